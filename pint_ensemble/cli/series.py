"""The options of every command that takes a clock's series."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import EnsembleError

OPTIONS = "--series, --unit and --column"


def add_series_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a clock's file, if its heading does not say").add_argument
    add("--series", nargs=2, metavar=("NAME", "AGAINST"), help="it holds NAME - AGAINST")
    add("--unit", help="of its offsets, such as ns (default with --series: s)")
    add("--column", help="of its offsets: a title, or a number that counts from 1")


def is_described(args: argparse.Namespace) -> bool:
    return bool(args.series or args.unit or args.column)


def given_clock(given: str | None, args: argparse.Namespace) -> Any:
    """The `Clock` in a file that these options describe, or else the argument as it is."""
    from ..formats.series.file import read_clock

    if not is_described(args):
        return given
    if given is None or Path(given).is_dir():
        raise EnsembleError(f"{OPTIONS} describe a clock's file, and none was given.")
    name, against = args.series or (None, None)
    return read_clock(given, name=name, against=against, unit=args.unit, column=args.column)
