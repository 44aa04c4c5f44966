"""The inputs of a command that makes a scale: par and tim files, or tables of residuals."""

import argparse
from typing import TYPE_CHECKING

from ..errors import EnsembleError
from .options import loading_options

if TYPE_CHECKING:
    from ..values.pulsar import Pulsar

_NEED_TIMING_MODELS = ["iterate", "ephem", "unknown_clocks", "dialect", "dm_series"]
_NEED_TIMING_MODELS += ["dm_convention", "merge", "prefer", "skip_bad"]


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tables of residuals").add_argument
    add("--residuals", action="store_true", help="the inputs are tables or feather files")
    add("--clock", help="what the residuals were formed against, such as 'TT(BIPM2023)'")
    add(
        "--columns",
        help="if the heading does not say: every title, as in 'mjd residual_us error_us' or "
        "general2's '{sat} {post} {err}', or some, as in 'residual=dt,error=sig'",
    )
    add(
        "--residual-units",
        metavar="UNIT[,UNIT]",
        help="of the residuals and their uncertainties, if the titles do not say: us, or s,us",
    )


def read_inputs(args: argparse.Namespace) -> "list[Pulsar]":
    return _read_tables(args) if args.residuals else _load_files(args)


def _load_files(args: argparse.Namespace) -> "list[Pulsar]":
    from ..arrays.load import load_pulsars

    if args.clock or args.columns or args.residual_units:
        raise EnsembleError(
            "--clock, --columns and --residual-units need --residuals. For a folder of clock "
            "tables, use --clock-dir."
        )
    return load_pulsars(args.inputs, **loading_options(args))


def _read_tables(args: argparse.Namespace) -> "list[Pulsar]":
    from ..arrays.residuals import read_residuals

    for name in _NEED_TIMING_MODELS:
        if getattr(args, name, None) not in (None, False, [], "fit"):
            option = "--" + name.replace("_", "-")
            raise EnsembleError(f"{option} is for par and tim files, and not for --residuals.")
    return read_residuals(
        args.inputs,
        clock=args.clock,
        columns=args.columns,
        units=args.residual_units,
        include=args.include,
        exclude=args.exclude,
        mjd_range=args.mjd_range,
        clock_dirs=args.clock_dir,
    )
