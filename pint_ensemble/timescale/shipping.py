"""The files of a scale that comes with the package."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import replace

from ..arrays.catalogue import DATASETS, Dataset
from ..clocks.site_events import site_events
from ..errors import EnsembleError
from ..formats.clockfile import format_realization
from ..formats.store import result_files
from ..values.result import Result
from ..version import MADE_BY, __version__, table_meta
from .abridge import abridged

MAX_BYTES = 5_000_000


def shipped_files(result: Result, datasets: list[str], command: str) -> dict[str, bytes]:
    """``datasets`` are the names of what ``command`` fetched to build the scale."""
    if (built_by := result.summary["versions"]["pint-ensemble"]) != __version__:
        raise EnsembleError(
            f"TT({result.name}) was built by pint-ensemble {built_by}, and this is {__version__}. "
            "Build it again, so that the release which ships it can rebuild it."
        )
    first, last = result.summary["span_mjd"]
    about = {
        "command": command,
        "data": {name: _commits(DATASETS[name]) for name in datasets},
        "credit": {name: DATASETS[name].credit for name in datasets},
        "cite": (
            f"TT({result.name}), a time scale from {result.pulsar_count} pulsars over MJD "
            f"{first:.0f}-{last:.0f}. The pint-ensemble developers, {MADE_BY}. Please also cite "
            "the data, as under credit."
        ),
    }
    short = abridged(result)
    short = replace(short, summary={**short.summary, **about})
    checksum = {"sha256": _checksum(format_realization(short.table, []))}
    checksum["sha256_of"] = "the lines of either clock file that do not start with #"
    files = result_files(short, about | checksum, compact=True)
    del files["summary.json"]  # The arrays' file has it too, in a tenth of the room.
    files["site-events.ecsv"] = _events(result, about)
    return {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}


def _checksum(clock_file: str) -> str:
    """As ``grep -v '^#' FILE | sha256sum`` gives it."""
    rows = (line for line in clock_file.splitlines(keepends=True) if not line.startswith("#"))
    return hashlib.sha256("".join(rows).encode()).hexdigest()


def _commits(dataset: Dataset) -> str:
    """Each repository and commit that its files come from."""
    sources = dataset.source, *dataset.elsewhere.values()
    return " ".join(dict.fromkeys("/".join(source.split("/")[:3]) for source in sources))


def _events(result: Result, about: Mapping[str, object]) -> str:
    table, text = site_events(result), io.StringIO()
    table.meta |= table_meta(against=f"TT({result.name})", **about)
    table.write(text, format="ascii.ecsv")
    return text.getvalue()
