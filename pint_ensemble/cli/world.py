"""``pint-ensemble world``: fetch the public releases, and make one time scale from them all."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder to write into")
    add("--name", default="PT", help="the result is TT(NAME) (default: PT)")
    add("--reference", default="TT(TAI)", help="the realization to correct (default: TT(TAI))")
    add("--data", type=Path, metavar="DIR", help="where to keep the releases (default: as fetch)")
    add("--jobs", type=int, metavar="N", help="number of processes (default: one for each core)")


def run(args: argparse.Namespace) -> int:
    from ..arrays.world import load_world
    from ..formats.atomic import require_writable
    from ..formats.clockfile import check_name
    from ..timescale.build import build_timescale
    from .brief import held_warnings
    from .build import write_and_tell

    check_name(args.name)
    require_writable(args.out)
    # Pulsars cannot see an offset, a rate or a drift, and TT(BIPM) has the best ones.
    options = {"reference": args.reference, "anchor": "TT(BIPM2023)", "jobs": args.jobs}
    with held_warnings() as held:
        pulsars = load_world(args.data, jobs=args.jobs)
        scale = build_timescale(pulsars, name=args.name, cache=True, **options)
        write_and_tell(scale, args.out, held, cache=True)
    return 0
