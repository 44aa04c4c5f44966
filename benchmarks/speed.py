"""Speed and scale, each as a ratio measured side by side.

    python benchmarks/speed.py [ROW...] [--data DIR] [--world DIR] [--full] [--include PULSAR...]

The rows "wideband", "refine", "noise", "tempo2" and "likelihood" run only when named. The last two
need tempo2 with $TEMPO2, and enterprise-pulsar with six.
"""

import argparse
import os
import sys
import tempfile
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

from inputs import DATA
from speed_measure import HEADER, Bench

#: Each row, with the module in which it is a function.
USUAL = dict.fromkeys(("size", "world", "rebuild", "update", "sites"), "speed_releases")
USUAL |= {"ng9": "speed_build", "small": "speed_scale", "scale": "speed_scale"}
ROWS = USUAL | dict.fromkeys(("wideband", "refine", "tempo2"), "speed_build")
ROWS |= {"noise": "speed_noise", "likelihood": "speed_likelihood"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    add("--data", type=Path, default=DATA)
    add("--world", type=Path, metavar="DIR", help="keep the world in DIR/out and DIR/cache")
    add("--full", action="store_true", help="plain PINT on all pulsars, and larger simulations")
    add("--include", nargs="+", default=[], help="only these pulsars, for a trial; not the world's")
    args = parser.parse_args()
    rows = list(dict.fromkeys(args.rows or USUAL))
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no row {', '.join(unknown)}: choose from {', '.join(ROWS)}")
    if args.world and (args.world / "cache").exists():
        parser.error(f"{args.world / 'cache'} exists, so the build would not be cold")
    warnings.simplefilter("ignore")
    print(HEADER, flush=True)
    start, failed = time.perf_counter(), False
    with tempfile.TemporaryDirectory() as scratch:
        world = args.world and args.world.resolve()
        bench = Bench(args.data.resolve(), args.include, Path(scratch), args.full, world)
        for name in rows:
            try:
                getattr(import_module(ROWS[name]), name)(bench)
            except Exception:  # The other rows are still worth having.
                failed = True
                traceback.print_exc()
    print(f"\nThis took {time.perf_counter() - start:.0f} s. There are {os.cpu_count()} cores.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
