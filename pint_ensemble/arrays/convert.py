"""A release as files for unmodified PINT, or for tempo2."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import EnsembleError
from ..formats.clockfile import format_realization
from ..formats.par.file import read_par
from ..formats.par.stated import Stated
from ..formats.release import CONVERTED
from ..runtime.parallel import map_tasks
from ..values.pulsar import Pulsar
from ..values.remark import Remark, gathered, note

if TYPE_CHECKING:
    from ..timing.export import Program


def converted_files(
    pulsars: Sequence[Pulsar], program: "Program", jobs: int | None = None
) -> tuple[dict[str, str], list[Remark]]:
    """The files by relative name, and what had to be done to them."""
    done = map_tasks(partial(_convert, program), pulsars, jobs=jobs, progress="Converting")
    files: dict[str, str] = {}
    for pulsar, (its_files, _) in zip(pulsars, done, strict=True):
        if any(
            name.startswith("par/") and name.lower() in map(str.lower, files) for name in its_files
        ):
            raise EnsembleError(
                f"{pulsar.name} would take the file of another pulsar. Convert it by itself."
            )
        files |= its_files
    return files, gathered(remark for _, remarks in done for remark in remarks)


def require_no_inputs(directory: str | Path, inputs: Iterable[object]) -> None:
    """Refuse an output folder whose par/ or tim/ holds files that were read."""
    written = [Path(directory, name).resolve() for name in ("par", "tim")]
    for file in inputs:
        path = Path(str(file))
        if path.resolve().parent in written or path.parent.resolve() in written:
            raise EnsembleError(
                f"The new files would go beside the input {file}. Choose another folder."
            )


def _convert(program: "Program", pulsar: Pulsar) -> tuple[dict[str, str], list[Remark]]:
    from ..timing.export import write_pair
    from ..timing.from_files import load_pair

    info, files = pulsar.info, {}
    stated = Stated(**info.stated)
    model, toas, _ = load_pair(
        str(info.par),
        str(info.tim),
        ephem=info.ephem,
        clock_dirs=pulsar.clock_dirs,
        mjd_range=info.mjd_range,
        unknown_clocks=info.unknown_clocks,  # type: ignore[arg-type]
        stated=stated,
    )
    name = pulsar.clock.name[3:-1]
    if name != "TAI" and not name.removeprefix("BIPM").isdigit():
        # PINT takes only a name that starts with BIPM from a par file.
        name = name if name.startswith("BIPM") else f"BIPM_{name}"
        table = replace(pulsar.clock, name=f"TT({name})")
        model.CLOCK.value = table.name
        files[f"tai2tt_{name.lower()}.clk"] = format_realization(table, [CONVERTED])
    written = write_pair(model, toas, pulsar.residual_us, f"{CONVERTED} for {program}", program)
    remarks = [*written.remarks, *_uncertainty_notes(str(info.par), stated)]
    return files | written.files(pulsar.name), [remark.about(pulsar.name) for remark in remarks]


def _uncertainty_notes(par: str, stated: Stated) -> list[Remark]:
    if not (line := read_par(par, stated).clock_uncertainty):
        return []
    text = (
        "CLKUNC is left out, since only this package obeys it. Fits of the new files take "
        f"{line.value} as exact, so their error bars are too small."
    )
    return [note("ignored", text, f"{Path(par).name}:{line.number}")]
