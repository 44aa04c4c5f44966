"""A par file, respelled so that PINT reads it as its author's program did."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FileFormatError
from ...values.remark import Remark, note
from ..tim.file import TimFile, lone_dates, observatory_code
from .binary import convert_binary
from .chromatic import convert_chromatic
from .dmmodel import DmNodes, bind_dmmodel, check_dmmodel
from .flags import convert_flags
from .limits import check_limits
from .lines import Ambiguity, Line, Sheet, read_sheet
from .masks import Selection, convert_masks
from .noise import convert_noise, convert_white_noise
from .selected_noise import SelectedNoise, bind_selected_noise, read_selected_noise
from .series import complete_series
from .settings import convert_settings
from .stated import NOTHING_STATED, Stated

# START and FINISH are often a TOA's own date, rounded as it was written.
_MARGIN_DAYS = 1e-8


@dataclass(frozen=True)
class ParFile:
    """A timing model as text. It is ready for PINT once `bind` has matched it with its TOAs.

    Attributes
    ----------
    aliases
        The pulsar's other names in the file.
    single, masks, nodes, tempo2, approximate, ambiguities, stated
        As in `Sheet`.
    uncorrected
        Whether CLK UNCORR forbids site clock corrections.
    remarks
        What was converted or ignored, and what could not be honoured.
    dm_nodes
        The DMMODEL, once it is bound.
    selected_noise
        The band and group noise.
    clock_chain
        The clock tables that CLK_CORR_CHAIN names, in the order of its lines and words.
    clock_uncertainty
        The CLKUNC line, which names a pulsar scale whose uncertainty a fit is to allow for.
    """

    path: Path
    name: str
    aliases: list[str]
    single: dict[str, Line]
    masks: list[Line]
    nodes: list[Line]
    tempo2: bool
    approximate: bool
    ambiguities: list[Ambiguity]
    stated: Stated
    uncorrected: bool
    remarks: list[Remark]
    dm_nodes: DmNodes | None = None
    clock_chain: tuple[str, ...] = ()
    selected_noise: tuple[SelectedNoise, ...] = ()
    clock_uncertainty: Line | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier pickles lack some fields, or have another name for the ambiguities."""
        lacking = {"ambiguities": state.pop("doubts", []), "stated": NOTHING_STATED, "remarks": []}
        vars(self).update(lacking | state)

    @property
    def ephem(self) -> str | None:
        return self._word("EPHEM")

    @property
    def clock(self) -> str | None:
        return self._word("CLOCK")

    @property
    def ntoa(self) -> int | None:
        return None if (word := self._word("NTOA")) is None else round(float(word))

    @property
    def tres_us(self) -> float | None:
        return None if (word := self._word("TRES")) is None else float(word)

    @property
    def lines(self) -> list[Line]:
        return [*self.single.values(), *self.masks]

    def select(self, tim: TimFile) -> TimFile:
        """The TOAs within START and FINISH. As in tempo2, each counts only with a fit flag."""
        mjd = tim.mjd + np.array([float(flags.get("to", 0)) for flags in tim.flags]) / 86400
        keep, remarks = np.ones(len(tim), bool), list(tim.remarks)
        for key, sign, side in (("START", -1, "before"), ("FINISH", 1, "after")):
            if line := self.single.get(key):
                beyond = sign * (mjd - float(line.value))
                place = f"{self.path.name}:{line.number}"
                if line.free and (count := np.count_nonzero(beyond > _MARGIN_DAYS)):
                    keep &= beyond <= _MARGIN_DAYS
                    text = f"{{count}} TOAs {side} {key} are left out."
                    remarks.append(note("toas-left-out", text, place, count=int(count)))
                elif count := np.count_nonzero(beyond > 0.01):
                    text = f"{{count}} TOAs {side} {key} are kept: it has no fit flag."
                    remarks.append(note("ignored", text, place, count=int(count)))
        if not keep.any():
            raise FileFormatError(
                f"{self.path}:{(self.single.get('START') or self.single['FINISH']).number}: no "
                "TOAs lie between START and FINISH. Correct them, or remove their fit flags."
            )
        remarks += [] if self.tempo2 else tim.unlike_pint
        on_utc = tim.on_utc | self.uncorrected
        return replace(tim, remarks=remarks, on_utc=on_utc).select(keep)

    def bind(self, tim: TimFile) -> tuple["ParFile", TimFile]:
        """Finish the conversions that need both files, and return new copies of the two."""
        tim = replace(tim, flags=[dict(flags) for flags in tim.flags])
        sheet = Sheet(
            self.path, dict(self.single), list(self.masks), self.nodes, tempo2=self.tempo2
        )
        convert_flags(sheet, tim)
        dm_nodes = bind_dmmodel(sheet, tim)
        selection = Selection(tim, self.tempo2)
        convert_white_noise(sheet, selection)
        convert_masks(sheet, selection)
        bound = replace(
            self,
            single=sheet.single,
            masks=sheet.masks,
            nodes=[],
            dm_nodes=dm_nodes,
            selected_noise=bind_selected_noise(self.selected_noise, sheet, selection),
            ambiguities=[*self.ambiguities, *sheet.ambiguities],
            remarks=[*self.remarks, *sheet.remarks, *lone_dates(tim)],
        )
        return bound, tim

    def _word(self, key: str) -> str | None:
        return self.single[key].value if key in self.single else None


def read_par(path: str | os.PathLike[str], stated: Stated = NOTHING_STATED) -> ParFile:
    """Read a par file of PINT, TEMPO or tempo2."""
    sheet = read_sheet(Path(path), stated)
    uncorrected = sheet.word("CLOCK") == "UNCORR"
    check_limits(sheet)
    for convert in (
        convert_settings,
        convert_binary,
        check_dmmodel,
        convert_chromatic,
        complete_series,
        convert_noise,
    ):
        convert(sheet)
    chain = sheet.single.pop("CLK_CORR_CHAIN", None)
    if site := sheet.word("TZRSITE"):
        sheet.put("TZRSITE", observatory_code(site))
    masks = [
        replace(line, selector=("TEL", observatory_code(line.selector[1])))
        if line.selector[0] == "TEL"
        else line
        for line in sheet.masks
    ]
    names = [sheet.single.pop(key) for key in ("PSRJ", "PSR", "PSRB") if key in sheet]
    if not names:
        sheet.note("assumed", None, "there is no PSR line, so the pulsar goes by the file's name.")
    name = names[0].value if names else sheet.path.stem
    sheet.single["PSR"] = names[0] if names else Line("PSR", "_".join(name.split()))
    return ParFile(
        path=sheet.path,
        name=name,
        aliases=[line.value for line in names if line.value != name],
        single=sheet.single,
        masks=masks,
        nodes=sheet.nodes,
        tempo2=sheet.tempo2,
        approximate=sheet.approximate,
        ambiguities=sheet.ambiguities,
        stated=stated,
        uncorrected=uncorrected,
        selected_noise=read_selected_noise(sheet),
        remarks=list(sheet.remarks),
        clock_chain=tuple(chain.value.split()) if chain else (),
        clock_uncertainty=sheet.single.pop("CLKUNC", None),
    )
