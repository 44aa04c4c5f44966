"""``pint-ensemble fetch``: download a public data set."""

import argparse
import shlex
import sys
from pathlib import Path

from ..arrays.datasets import DATASETS, default_folder, fetch
from ..clocks.tables import SHIPPED_NAMES
from ..formats.recipe import how_to_load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help=", ".join([*DATASETS, *SHIPPED_NAMES]))
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="put the set in DIR/NAME (default: the copy in $PINT_ENSEMBLE_DATA, or the cache)",
    )


def run(args: argparse.Namespace) -> int:
    folder = fetch(args.name, args.out)
    if args.name in SHIPPED_NAMES:
        print(how_to_load(args.name.upper(), folder), file=sys.stderr)
        print(folder)
        return 0
    dataset = DATASETS[args.name]
    words = [dataset.command, *(option.format(folder) for option in dataset.options)]
    for inner, other in dataset.brings.items():
        # Nothing is added to a local copy, so there the other set stays beside it.
        if not (folder / inner).is_dir() and (beside := default_folder(other)).is_dir():
            words += ["--clock-dir", str(beside)]
    words += ["--out", "out"] if dataset.command == "build" else []
    print(
        dataset.content,
        *([f"Left out:    {dataset.omits}"] if dataset.omits else []),
        f"Please cite: {dataset.credit}",
        f"To use it:   pint-ensemble {shlex.join(words)}",
        sep="\n",
        file=sys.stderr,
    )
    # Alone on standard output, so that $(pint-ensemble fetch NAME) is the folder.
    print(folder)
    return 0
