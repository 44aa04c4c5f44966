"""``pint-ensemble update``"""

import argparse
import re
from pathlib import Path

from ..errors import EnsembleError
from .options import add_loading_arguments, loading_options
from .series import add_series_arguments, given_clock


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "INPUT holds every pulsar with all of its TOAs, old and new. The ephemeris, the clock "
        "folders and the choices of build are those of the published scale."
    )
    parser.add_argument("scale", metavar="DIR", help="the published scale")
    add_loading_arguments(parser)
    add = parser.add_argument_group("the new edition").add_argument
    add("--out", required=True, type=Path, metavar="NEW", help="the folder to write into")
    add("--reference", help="a longer series of the same reference, if the stored one ends")
    add("--noise-file", action="append", default=[], metavar="PATH", help="if those have moved")
    add("--predict-days", type=float, metavar="N", help="add a prediction to the clock files")
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..arrays.load import load_pulsars
    from ..formats.atomic import require_writable
    from ..timescale.predict import positive_days
    from ..timescale.scale import Timescale

    old, reference = Timescale.read(args.scale), given_clock(args.reference, args)
    require_another_folder(args.scale, args.out)
    require_writable(args.out)
    if args.predict_days:
        positive_days(args.predict_days, "--predict-days")
    if args.ephem is None and re.fullmatch(r"DE\d+", used := " ".join(old.summary["ephemerides"])):
        args.ephem = used
    args.clock_dir += [folder for folder in old._result.clock_dirs if Path(folder).is_dir()]
    new = old.update(
        load_pulsars(args.inputs, **loading_options(args)),
        reference=reference,
        noise_files=args.noise_file,
        jobs=args.jobs,
        cache=not args.no_cache,
    )
    new.write(args.out, predict_days=args.predict_days)
    print(new, *new.summary["notes"], f"\nWritten to {args.out}.", sep="\n")
    return 0


def require_another_folder(published: str, out: Path) -> None:
    folder = Path(published) if Path(published).is_dir() else Path(published).parent
    if out.exists() and out.samefile(folder):
        raise EnsembleError(f"{out} holds the published scale. Give --out another folder.")
