"""``pint-ensemble cache``: show or clear the cache."""

import argparse

from ..runtime import cache


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--clear", action="store_true", help="delete every entry")


def run(args: argparse.Namespace) -> int:
    entries = cache.entries()
    size = f"{len(entries)} entries, {sum(e.st_size for e in entries.values()) / 1e6:.1f} MB"
    if args.clear:
        cache.clear()
    print(f"{cache.folder()}: {'deleted ' if args.clear else ''}{size}")
    return 0
