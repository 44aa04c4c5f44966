"""The figures and numbers of Rodin (2008), as Markdown tables and as benchmarks/out/paper-N.png.

python benchmarks/paper.py [--only simulation|data] [--data DIR]
"""

import argparse
import warnings
from pathlib import Path

from inputs import DATA
from paper_data import figures_2_to_5
from paper_simulation import figure_1

import pint_ensemble as pe

OUT = Path(__file__).with_name("out")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("simulation", "data"), help="figure 1, or 2 to 5")
    parser.add_argument("--data", type=Path, default=DATA, help="holds ktr94/ and clock/")
    parser.add_argument("--trials", type=int, default=7, help="for each point of figure 1")
    parser.add_argument("--injections", type=int, default=100, help="for each background limit")
    parser.add_argument("--jobs", type=int, help="processes for figure 1")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    OUT.mkdir(exist_ok=True)
    if args.only != "data":
        figure_1(OUT, args.trials, args.jobs)
        print()
    if args.only != "simulation":
        figures_2_to_5(args.data, OUT, args.injections)


if __name__ == "__main__":
    main()
