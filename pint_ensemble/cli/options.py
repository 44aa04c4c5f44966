"""The options of every command that loads pulsars."""

import argparse
from typing import Any


def add_loading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT and the options that say how to load it."""
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="a folder, searched recursively, or par files"
    )
    add = parser.add_argument_group("loading").add_argument
    add("--ephem", help="a name such as DE440, or a .bsp file (default: each par file's own)")
    add(
        "--clock-dir",
        action="append",
        default=[],
        metavar="DIR",
        help="a folder of clock tables or a copy of the IPTA repository; repeat it, earlier wins",
    )
    for option, purpose in (("--include", "load only these"), ("--exclude", "leave out these")):
        add(
            option,
            action="extend",
            nargs="+",
            default=[],
            metavar="PULSAR",
            help=f"{purpose} pulsars: names, or patterns such as 'J19*'",
        )
    add("--mjd-range", nargs=2, type=float, metavar=("FIRST", "LAST"), help="keep only these dates")
    add(
        "--unknown-clocks",
        choices=("fit", "drop", "refuse"),
        default="fit",
        help="what to do with TOAs whose clock was not measured (default: fit)",
    )
    for option, choices, purpose in (
        ("--dialect", ("pint", "tempo", "tempo2"), "the program that the files were written for"),
        ("--dm-series", ("taylor", "poly"), "what DM2 means in a file with no DM_SERIES"),
        ("--dm-convention", ("enterprise", "temponest"), "the normalisation of DM noise"),
    ):
        add(option, choices=choices, help=f"{purpose} (default: told from the files and TOAs)")
    add("--merge", action="store_true", help="join the inputs' copies of each pulsar")
    add(
        "--prefer",
        action="append",
        default=[],
        metavar="RELEASE",
        help="in a merge, keep this input's copy of an observation; repeat it, earlier wins",
    )
    add("--skip-bad", action="store_true", help="go on without the pulsars that cannot be loaded")
    add("--jobs", type=int, metavar="N", help="number of processes (default: one for each core)")
    add("--no-cache", action="store_true", help="neither read nor write the cache")
    add("--verbose", action="store_true", help="show PINT's log and warnings")


def loading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for ``load_pulsars(args.inputs, ...)``."""
    return {
        "ephem": args.ephem,
        "clock_dirs": args.clock_dir,
        "include": args.include,
        "exclude": args.exclude,
        "mjd_range": args.mjd_range,
        "unknown_clocks": args.unknown_clocks,
        "dialect": args.dialect,
        "dm_series": args.dm_series,
        "dm_convention": args.dm_convention,
        "merge": args.merge,
        "prefer": args.prefer,
        "skip_bad": args.skip_bad,
        "jobs": args.jobs,
        "cache": not args.no_cache,
        "progress": True,
        "verbose": args.verbose,
    }
