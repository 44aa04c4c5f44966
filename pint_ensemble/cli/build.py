"""``pint-ensemble build``"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import EnsembleError
from ..values.remark import Remark
from .brief import held_warnings, tell
from .inputs import add_table_arguments, read_inputs
from .options import add_loading_arguments
from .series import add_series_arguments, given_clock

if TYPE_CHECKING:
    from ..timescale.scale import Timescale


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loading_arguments(parser)
    add = parser.add_argument_group("the time scale").add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder to write into")
    add("--name", default="PT", help="the result is TT(NAME) (default: PT)")
    add("--method", default="optimal", choices=("optimal", "rodin", "average", "gls"))
    add(
        "--reference",
        help="what to correct: 'TT(TAI)', say, or a clock's file (default: the TOAs')",
    )
    add("--anchor", help="the realization that gives offset, rate and drift (default: reference)")
    add(
        "--prior",
        nargs="+",
        help="the clock's spectrum: evolving (default), powerlaw, free, LOG10_AMPLITUDE INDEX, "
        "clock (learnt from the reference's series), or Allan deviations at one day such as "
        "white=1e-15 flicker=5e-16 random_walk=2e-16",
    )
    add(
        "--term",
        action="append",
        choices=("background", "ephemeris", "site-noise", "dipole", "sites", "none"),
        help="fit this with the clock; may be repeated (default: the first three)",
    )
    add(
        "--iterate", action="store_true", help="refit and filter until converged; writes par/, tim/"
    )
    add_noise_arguments(parser)
    add_table_arguments(parser)
    add_series_arguments(parser)


def add_noise_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("noise").add_argument
    add(
        "--noise",
        default="auto",
        choices=("auto", "model", "fit"),
        help="auto (default) keeps the par files' noise and fits what is missing",
    )
    add(
        "--noise-file",
        action="append",
        default=[],
        metavar="PATH",
        help="an enterprise-style noise dictionary, or a folder of them; may be repeated",
    )
    add("--keep-outliers", action="store_true", help="give outliers their full weight")


def run(args: argparse.Namespace) -> int:
    with held_warnings() as held:
        return _build(args, held)


def _build(args: argparse.Namespace, held: list[Remark]) -> int:
    from ..arrays.convert import require_no_inputs
    from ..formats.atomic import require_writable
    from ..timescale.build import build_timescale
    from ..timescale.options import BuildOptions

    options, reference = _method_options(args), given_clock(args.reference, args)
    BuildOptions(args.method, args.name, reference, args.noise, args.noise_file, options=options)
    require_writable(args.out)
    pulsars = read_inputs(args)
    options |= {
        "method": args.method,
        "name": args.name,
        "reference": reference,
        "anchor": args.anchor,
        "noise": args.noise,
        "noise_files": args.noise_file,
        "outliers": not args.keep_outliers,
        "jobs": args.jobs,
        "cache": not args.no_cache,
    }
    if not args.iterate:
        write_and_tell(build_timescale(pulsars, **options), args.out, held, not args.no_cache)
        return 0
    from ..timescale.refine import refine

    require_no_inputs(args.out, [f for p in pulsars for f in (p.info.par, *p.info.tim_files)])
    refined = refine(pulsars, checkpoint=args.out / "checkpoint.json", **options)
    refined.write(args.out)
    print(refined)
    _tell(refined.timescale, args.out, held)
    return 0 if refined.converged else 1


def write_and_tell(scale: "Timescale", out: Path, held: list[Remark], cache: bool) -> None:
    """Write a scale's folder, and print its verdict and how to use it."""
    from ..formats.outputs import write_outputs
    from ..timescale.scale import output_files

    write_outputs(out, output_files(scale._result, out, report=True, cache=cache))
    _tell(scale, out, held)


def _tell(scale: "Timescale", out: Path, held: list[Remark]) -> None:
    from ..formats.recipe import how_to_load
    from ..values.residuals import UNNAMED

    tell(scale, held, out)
    if scale.reference == UNNAMED.name:
        print(f"\nThe offset is in {out / 'timescale.ecsv'}. There is no clock file or report,")
        print("since the residuals name no clock: name it with --clock, such as 'TT(BIPM2023)'.")
        return
    print(f"\nWritten to {out}; open {out / 'report.html'} to see it.\n")
    print(how_to_load(scale.name, out))


def _method_options(args: argparse.Namespace) -> dict[str, Any]:
    if (args.term or args.prior) and args.method != "optimal":
        raise EnsembleError("--term and --prior need --method optimal.")
    options: dict[str, Any] = {}
    if args.term:
        options["terms"] = [name for name in args.term if name != "none"]
    if args.prior in (["evolving"], ["powerlaw"], ["free"], ["clock"]):
        options["prior"] = args.prior[0]
    elif args.prior:
        try:
            if "=" in args.prior[0]:
                sizes = dict(word.split("=") for word in args.prior)
                return options | {"prior": {name: float(size) for name, size in sizes.items()}}
            amplitude, index = map(float, args.prior)
        except ValueError:
            raise EnsembleError(
                "--prior takes evolving, powerlaw, free, clock, two numbers such as -14 4, or "
                "noises such as white=1e-15 random_walk=2e-16."
            ) from None
        options["prior"] = amplitude, index
    return options
