"""``pint-ensemble forecast``"""

import argparse
import io
import warnings
from pathlib import Path
from typing import Any

from ..errors import EnsembleError, EnsembleWarning
from .options import add_loading_arguments, loading_options
from .series import add_series_arguments, given_clock


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loading_arguments(parser)
    parser.epilog = (
        "An INPUT may also be a table of planned pulsars, with the columns name (or ra and dec), "
        "site, cadence_days, error_us, red_log10_amplitude, red_index, start and end."
    )
    add = parser.add_argument_group("the forecast").add_argument
    add("--years", type=float, default=0, metavar="N", help="repeat the last year for so long")
    add(
        "--prior",
        nargs="+",
        help="the clock to assume: LOG10_AMPLITUDE INDEX (default: -14.5 4), Allan deviations at "
        "one day such as white=1e-15 flicker=5e-16, or a clock's file, whose noise is learnt",
    )
    add(
        "--term",
        action="append",
        choices=("background", "ephemeris", "site-noise", "none"),
        help="allow for this; may be repeated (default: all three)",
    )
    add(
        "--noise",
        default="model",
        choices=("model", "auto", "fit"),
        help="model (default) takes the par files' noise, and auto also fits what is missing",
    )
    add("--noise-file", action="append", default=[], metavar="PATH", help="as for build")
    add(
        "--site-wander-ns",
        type=float,
        default=100.0,
        metavar="RMS",
        help="of each site's clock, unless it is fitted (default: 100)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the forecast into a .png, .pdf or .svg")
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..arrays.load import load_pulsars
    from ..formats.atomic import write_files
    from ..formats.planned import is_planned_table
    from ..timescale.forecast import forecast

    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise EnsembleError(
            f"--plot needs a file that ends in .png, .pdf or .svg, not {args.plot}."
        )
    options = _prior(args)
    tables = [path for path in args.inputs if is_planned_table(Path(path))]
    files = [path for path in args.inputs if path not in tables]
    if not files and (args.include or args.exclude or args.mjd_range):
        raise EnsembleError("--include, --exclude and --mjd-range are for par and tim files only.")
    real = load_pulsars(files, **loading_options(args)) if files else []
    with warnings.catch_warnings():
        # They are printed with the figures, so that a saved copy has them.
        warnings.simplefilter("ignore", EnsembleWarning)
        plan = forecast(
            [*real, *tables],
            args.years,
            terms=args.term and [name for name in args.term if name != "none"],
            noise=args.noise,
            noise_files=args.noise_file,
            site_wander=1e-9 * args.site_wander_ns,
            jobs=args.jobs,
            cache=not args.no_cache,
            **options,
        )
    print(plan)
    if args.plot:
        image = io.BytesIO()
        plan.plot().savefig(image, format=args.plot.suffix[1:].lower(), dpi=130)
        write_files(args.plot.parent, {args.plot.name: image.getvalue()})
    return 0


def _prior(args: argparse.Namespace) -> dict[str, Any]:
    from ..clocks.given import as_clock

    words = args.prior
    if not words:
        return {}
    if len(words) == 1 and Path(words[0]).is_file():
        return {"prior": as_clock(given_clock(words[0], args))}
    try:
        if "=" in words[0]:
            return {"prior": {name: float(size) for name, size in (w.split("=") for w in words)}}
        amplitude, index = map(float, words)
    except ValueError:
        raise EnsembleError(
            "--prior takes two numbers such as -14 4, noises such as white=1e-15 "
            "random_walk=2e-16, or the file of a clock."
        ) from None
    return {"prior": (amplitude, index)}
