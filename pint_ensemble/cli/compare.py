"""``pint-ensemble compare``"""

import argparse

from .series import add_series_arguments, given_clock


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scale", metavar="DIR", help="a folder written by build, or by fetch pt2026b")
    add("other", metavar="OTHER", help="a name such as 'TT(BIPM2023)', a clock's file, or a folder")
    add("--mjd-range", nargs=2, type=float, metavar=("FIRST", "LAST"), help="compare these dates")
    add("--clock-dir", action="append", default=[], metavar="DIR", help="a folder of clock tables")
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..formats.first_scale import is_first_scale
    from ..timescale.first_scale import compare_first_scale
    from ..timescale.scale import Timescale

    other = given_clock(args.other, args)
    if is_first_scale(args.scale):
        print(compare_first_scale(args.scale, other, args.mjd_range, args.clock_dir))
        print("Without its covariance, TT(PT2026) gives no amplitude, nor z for part of its span.")
        return 0
    print(Timescale.read(args.scale).compare(other, args.mjd_range, clock_dirs=args.clock_dir))
    return 0
