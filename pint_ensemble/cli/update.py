"""``pint-ensemble update``"""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import EnsembleError
from .brief import held_warnings, tell
from .inputs import add_table_arguments, read_inputs
from .options import add_loading_arguments
from .series import add_series_arguments, given_clock

#: The options of loading that a scale records, by the names that they have here.
_REPEATED = ["ephem", "mjd_range", "include", "exclude", "unknown_clocks", "dialect", "dm_series"]
_REPEATED += ["dm_convention", "merge", "prefer", "skip_bad"]
_REPEATED += ["residuals", "clock", "columns", "residual_units"]
_LAST_MJD = 99999.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "INPUT holds every pulsar with all of its TOAs, old and new. The choices of build are "
        "those of the published scale. So are the options of loading, unless you give them, but "
        "a range of dates loses its end."
    )
    parser.add_argument("scale", metavar="DIR", help="the published scale")
    add_loading_arguments(parser)
    add = parser.add_argument_group("the new edition").add_argument
    add("--out", required=True, type=Path, metavar="NEW", help="the folder to write into")
    add("--reference", help="a longer series of the same reference, if the stored one ends")
    add("--noise-file", action="append", default=[], metavar="PATH", help="if those have moved")
    add("--predict-days", type=float, metavar="N", help="add a prediction to the clock files")
    add_table_arguments(parser)
    add_series_arguments(parser)
    parser.set_defaults(unknown_clocks=None)


def run(args: argparse.Namespace) -> int:
    from ..formats.atomic import require_writable
    from ..timescale.predict import positive_days
    from ..timescale.scale import Timescale

    old, reference = Timescale.read(args.scale), given_clock(args.reference, args)
    require_another_folder(args.scale, args.out)
    require_writable(args.out)
    if args.predict_days:
        positive_days(args.predict_days, "--predict-days")
    repeated = ", ".join(_repeat_loading(args, old.summary))
    loading = f"Loaded as for the published scale: {repeated}.\n" * bool(repeated)
    args.clock_dir += [folder for folder in old._result.clock_dirs if Path(folder).is_dir()]
    with held_warnings() as held:
        try:
            new = old.update(
                read_inputs(args),
                reference=reference,
                noise_files=args.noise_file,
                jobs=args.jobs,
                cache=not args.no_cache,
            )
        except EnsembleError:
            print(loading, end="")  # An option that the user did not type may be the cause.
            raise
        new.write(args.out, predict_days=args.predict_days)
        tell(new, held, args.out)
    print(f"{loading}\nWritten to {args.out}.")
    return 0


def _repeat_loading(args: argparse.Namespace, summary: Mapping[str, Any]) -> list[str]:
    """Fill in each option that was not given and that all the pulsars shared, and list those."""
    first, *others = (row.get("loading", _known_of(row)) for row in summary["pulsars"])
    shared = {key: v for key, v in first.items() if all(row.get(key) == v for row in others)}
    if "mjd_range" in shared:
        shared["mjd_range"] = [shared["mjd_range"][0], _LAST_MJD]
    tables = args.residuals or shared.get("residuals")
    if not tables and re.fullmatch(r"DE\d+", used := " ".join(summary["ephemerides"])):
        shared.setdefault("ephem", used)
    repeated = {key: shared[key] for key in _REPEATED if shared.get(key) and not getattr(args, key)}
    vars(args).update(repeated)
    args.unknown_clocks = args.unknown_clocks or "fit"
    return [f"--{key.replace('_', '-')}{_as_typed(value)}" for key, value in repeated.items()]


def _known_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """What the earlier formats tell of how a pulsar was loaded."""
    known = {"unknown_clocks": row.get("unknown_clocks"), "merge": bool(row.get("sources"))}
    return known | row.get("stated", {})


def _as_typed(value: Any) -> str:
    words = value if isinstance(value, list) else [] if value is True else [value]
    return "".join(f" {word}" for word in words)


def require_another_folder(published: str, out: Path) -> None:
    folder = Path(published) if Path(published).is_dir() else Path(published).parent
    if out.exists() and out.samefile(folder):
        raise EnsembleError(f"{out} holds the published scale. Give --out another folder.")
