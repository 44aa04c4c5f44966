"""``pint-ensemble datasets``: list the public data sets."""

import argparse

from ..arrays.datasets import DATASETS, default_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    for name, dataset in DATASETS.items():
        folder, megabytes = default_folder(name), sum(file.size for file in dataset.files) / 1e6
        where = f"in {folder}" if folder.is_dir() else f"get it with: pint-ensemble fetch {name}"
        print(f"{name:<17}{dataset.content}")
        omits = [f"Left out: {dataset.omits}"] if dataset.omits else []
        for line in (*omits, f"Credit: {dataset.credit}", f"{megabytes:.2g} MB, {where}"):
            print(f"{'':<17}{line}")
    return 0
