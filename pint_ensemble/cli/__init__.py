"""The ``pint-ensemble`` command.

Each subcommand is a module with ``add_arguments(parser)`` and ``run(args) -> int``. Only the one
that is asked for is imported, so that ``--help`` answers at once.
"""

import argparse
import atexit
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Any, TextIO

from ..errors import EnsembleError, EnsembleWarning, printable
from ..version import __version__

_COMMANDS = {
    "demo": "simulate an array, recover its clock error and load the result back",
    "build": "make a time scale from par and tim files",
    "world": "fetch the public releases, and make one time scale from them all",
    "sites": "find the faults of observatories' clocks, and write corrected tables",
    "check": "load pulsars and report on each",
    "convert": "rewrite par and tim files for unmodified PINT, or for tempo2",
    "update": "add later TOAs to a published time scale",
    "predict": "carry a time scale beyond its last date",
    "compare": "compare a time scale with another realization of TT",
    "stability": "print and plot σz, or an Allan, Hadamard or time deviation",
    "forecast": "say how good a scale real or planned pulsars will give",
    "simulate": "write par and tim files with a known clock error",
    "datasets": "list the public data sets",
    "fetch": "download a public data set",
    "cache": "show or clear the cache",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status."""
    # The colours of PINT's log would be spelt out like any other control codes.
    os.environ.setdefault("LOGURU_COLORIZE", "0")
    if argv is None:  # The process is ours. Collecting garbage took a fifth of a cached build.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    with redirect_stdout(_AsText(sys.stdout)), redirect_stderr(_AsText(sys.stderr)):
        return _run(sys.argv[1:] if argv is None else argv)


def _run(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="pint-ensemble", description="Make a time scale from pulsars, for PINT and tempo2."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=purpose, description=purpose)
        if name in argv[:1]:
            command = import_module(f".{name}", __package__)
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    args = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", EnsembleWarning)
        warnings.showwarning = _show_warning
        try:
            return args.run(args)
        except (EnsembleError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
        except Exception:
            if not getattr(args, "verbose", False):
                raise
            traceback.print_exc()  # Python itself would print it after the streams are put back.
            return 1


class _AsText:
    """A stream on which no name from a user's file acts as a control code, or fails to encode."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        # A progress bar begins each of its writes with a carriage return.
        start = "\r" if text.startswith("\r") else ""
        encoding = self.stream.encoding or "utf-8"
        plain = printable(text.removeprefix(start)).encode(encoding, "backslashreplace")
        self.stream.write(start + plain.decode(encoding))
        return len(text)

    def flush(self) -> None:
        self.stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
