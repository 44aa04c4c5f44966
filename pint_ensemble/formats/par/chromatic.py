"""Delays that depend on frequency or come and go, from tempo2's keywords to PINT's components."""

import math
import re
from dataclasses import replace

from ..noise_limits import CHROMATIC_INDEX
from .lines import Sheet

#: The delay in seconds of a unit of DM at 1 MHz, as TEMPO, tempo2 and PINT all have it.
DISPERSION_S = 1 / 2.41e-4

_YEAR_DAYS = 365.25
_CHROMATIC_INDEX = 4.0
#: A larger chromatic measure cannot be a delay in seconds.
_MAX_CHROMATIC_S = 0.1


def convert_chromatic(sheet: Sheet) -> None:
    """Annual terms, events, and the chromatic series and jumps."""
    _annual_dm(sheet)
    _events(sheet)
    windows = [key.replace("CHROMX", "CMX") for key in sheet.matching(r"CHROMX_\d+")]
    for key in sheet.matching(r"CHROMX.*"):
        sheet.note("converted", key, "CHROMX is read as CMX.")
        sheet.rename(key, key.replace("CHROMX", "CMX"))
    series = sheet.matching(r"CM\d{0,2}") if sheet.tempo2 else []
    epoch = sheet.word("DMEPOCH") or sheet.word("PEPOCH")
    if epoch and {*series} - {"CM"} and "CMEPOCH" not in sheet:
        sheet.put("CMEPOCH", epoch)
    _chromatic_unit(sheet, [key for key in series + windows if sheet.number(key)])
    if sheet.matching(r"TNCHROMAMP|CMX_\d+") and "CM" not in sheet:
        sheet.put("CM", 0)  # PINT keeps the chromatic index with this.
    _fdjump_scale(sheet)


def seconds_per_cm(index: float) -> float:
    """The delay at 1400 MHz of PINT's unit of chromatic measure."""
    return DISPERSION_S / 1400.0**index


def _chromatic_unit(sheet: Sheet, keys: list[str]) -> None:
    """tempo2 once had a polynomial in PINT's unit. It now has seconds, in a series like DM's."""
    if not keys:
        return
    older = {}
    for key in keys:
        if key.startswith("CMX"):
            older[key] = replace(sheet.single[key], key=f"CMX_{int(key[4:]):04}")
        else:
            older[key] = sheet.single[key].scaled(math.factorial(int(key[2:] or 0)))
    if "TNCHROMIDX" not in sheet and not keys[-1].startswith("CMX"):
        sheet.single |= older
        sheet.warn("assumed", keys[0], "with no TNChromIdx, CM has PINT's index and unit. Add it.")
        return
    if max(abs(sheet.number(key)) for key in keys) > _MAX_CHROMATIC_S:
        sheet.single |= older
        sheet.note(
            "converted", keys[0], "too large for seconds, so read as by tempo2 of June 2023."
        )
        return
    index = float(sheet.word("TNCHROMIDX") or _CHROMATIC_INDEX)
    if not CHROMATIC_INDEX.allows(index):
        raise sheet.error("TNCHROMIDX", CHROMATIC_INDEX.refusal("TNCHROMIDX", index))
    for key in keys:
        line = older[key] if sheet.polynomial else sheet.single[key]
        sheet.single[key] = line.scaled(1 / seconds_per_cm(index))
    sheet.ambiguous(
        list(older.values()),
        "CM and CHROMX are seconds at 1400 MHz, as in tempo2 2025.02.1",
        "CM and CHROMX have PINT's unit, as in tempo2 of June 2023",
        "Fit them, or write the file for PINT.",
        warns=not all(map(sheet.is_free, keys)),
    )


def _fdjump_scale(sheet: Sheet) -> None:
    scale = sheet.single.pop("FDJUMP_SCALE", None)
    if scale and scale.value not in ("LINEAR", "LOG"):
        raise sheet.error(scale, "FDJUMP_SCALE must be LINEAR or LOG. Correct it.")
    jumps = [line for line in sheet.masks if re.fullmatch(r"FDJUMP\d+|FD\d+JUMP", line.key)]
    if scale:
        sheet.note("converted", scale, "FDJUMP_SCALE is read as FDJUMPLOG.")
        if jumps:
            sheet.put("FDJUMPLOG", "N" if scale.value == "LINEAR" else "Y")
    elif jumps and sheet.tempo2 and "FDJUMPLOG" not in sheet:
        sheet.put("FDJUMPLOG", "N")
        sheet.ambiguous(
            [replace(jumps[0], key="FDJUMPLOG", value="Y", selector=())],
            "FDJUMP goes by powers of the frequency, as in tempo2 of June 2023",
            "FDJUMP goes by powers of the frequency's logarithm, as in PINT",
            "Add FDJUMP_SCALE LINEAR or LOG.",
        )


def _annual_dm(sheet: Sheet) -> None:
    if not (keys := sheet.matching("DM_[SC]1YR")):
        return
    if sheet.matching("DMWX.*") or "DMEPOCH" not in sheet:
        raise sheet.error(keys[0], "annual DM terms need DMEPOCH and no DMWX lines. Correct this.")
    sheet.put("DMWXEPOCH", sheet.word("DMEPOCH"))
    sheet.put("DMWXFREQ_0001", 1 / _YEAR_DAYS)
    for key, new in (("DM_S1YR", "DMWXSIN_0001"), ("DM_C1YR", "DMWXCOS_0001")):
        if key in sheet:
            sheet.note("converted", key, "the annual DM terms are carried over to DMWaveX.")
            sheet.rename(key, new)
        else:
            sheet.put(new, 0)


def _events(sheet: Sheet) -> None:
    for key in sheet.matching(r"GAUSEP_\d+"):
        n = key.removeprefix("GAUSEP_")
        amplitude, width = sheet.number(f"GAUSAMP_{n}"), abs(sheet.number(f"GAUSSIG_{n}"))
        if not (amplitude and width):
            continue
        sheet.note("converted", key, "the Gaussian event is carried over to CHROMGAUSS.")
        # tempo2 adds the event to the phase, and PINT to the delay.
        sheet.put(f"CHROMGAUSS_SIGN_{n}", -math.copysign(1, amplitude))
        for old, new, value in (
            ("EP", "EPOCH", sheet.word(key)),
            ("AMP", "LOGAMP", math.log10(abs(amplitude))),
            ("SIG", "LOGSIG", math.log10(width)),
            ("INDEX", "CHROMIDX", -sheet.number(f"GAUSINDEX_{n}")),
        ):
            sheet.put(f"CHROMGAUSS_{new}_{n}", value, sheet.is_free(f"GAUS{old}_{n}"))
            sheet.single.pop(f"GAUS{old}_{n}", None)
    for key in sheet.matching(r"GAUS.*"):
        sheet.give_up(sheet.single.pop(key), "the event lacks an epoch, an amplitude or a width")
