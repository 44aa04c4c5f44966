"""Speed and scale, each as a ratio measured side by side. The whole table takes half an hour.

    python benchmarks/speed.py [ROW...] [--data DIR] [--include PULSAR...]

The row "likelihood" needs enterprise-pulsar and six.
"""

import argparse
import os
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

from inputs import DATA
from speed_build import build, refine, wideband
from speed_likelihood import likelihood
from speed_measure import HEADER, Bench, run
from speed_noise import noise
from speed_scale import scale

ROWS = {row.__name__: row for row in (build, wideband, likelihood, noise, refine, scale)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--include", nargs="+", default=[], help="only these pulsars, for a trial")
    args = parser.parse_args()
    rows = list(dict.fromkeys(args.rows or ROWS))
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no row {', '.join(unknown)}: choose from {', '.join(ROWS)}")
    if "likelihood" in rows and not find_spec("enterprise"):
        parser.error("pip install enterprise-pulsar six, or name the rows other than likelihood")
    warnings.simplefilter("ignore")
    print(HEADER)
    with tempfile.TemporaryDirectory() as scratch:
        for name in rows:
            ROWS[name](Bench(args.data.resolve(), args.include, Path(scratch)))
    wall_s = run("-m", "pint_ensemble", "--help").wall_s
    print(f"\n`pint-ensemble --help` took {wall_s:.2f} s. There are {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
