"""All that a load depends on beside its arguments, found as a fresh load would find it."""

import hashlib
import os
from pathlib import Path

from ..clocks.tables import (
    DEFAULT_CLOCK,
    downloaded_tables,
    later_realizations,
    local_table,
    means_default,
    realization_file,
    supplied_tables,
)
from ..formats.text import read_lines
from ..formats.tim.commands import MAX_INCLUDES, find_included
from ..runtime.cache import settled_digest
from ..timing.ephemerides import local_kernel

#: Each file that was read or looked for: its role, where it is, and a digest of its contents.
Files = list[tuple[str, str | None, str | None]]


def tim_files(path: Path) -> Files:
    """A tim file and all that it might INCLUDE, through the links as they point now."""
    found: Files = []
    waiting, seen = [path], {path}
    while waiting and len(found) <= MAX_INCLUDES:
        path = waiting.pop()
        content = path.read_bytes()
        found.append((str(path.resolve()), str(path), hashlib.sha256(content).hexdigest()))
        # Without its zeros, a word in UTF-16 is plain to see.
        if b"include" not in content.replace(b"\0", b"").lower():
            continue
        for line in read_lines(path):
            if line.lstrip()[:7].upper() == "INCLUDE" and len(line.split()) > 1:
                included = find_included(path, line)[1]
                found.append((line, str(included), None))
                if included and included not in seen:
                    seen.add(included)
                    waiting.append(included)
    return found


def clock_files(clock: str | None, clock_dirs: tuple[str, ...]) -> Files:
    """Every table that a chain might take, since a new one can change the best chain."""
    supplied = supplied_tables(clock_dirs)
    tables: dict[str, Path | None] = {**supplied}
    tables |= {
        f"downloaded {n}": path for n, path in downloaded_tables().items() if n not in tables
    }
    # This marks a folder as tempo2's.
    marks = sorted({path.with_name("utc2tai.clk") for path in supplied.values()})
    tables |= {str(mark): mark for mark in marks if mark.is_file()}
    if (name := realization_file(clock or DEFAULT_CLOCK)) != realization_file("TT(TAI)"):
        # The TZR TOA is on the default realization.
        for file in (name, realization_file(DEFAULT_CLOCK)):
            tables[file] = local_table(file, clock_dirs)
    for later in later_realizations(clock_dirs) if means_default(clock) else []:
        tables[later] = local_table(realization_file(later), clock_dirs)
    return [_entry(name, path) for name, path in tables.items()]


def ephemeris_files(ephem: str) -> Files:
    kernel = local_kernel(ephem)
    return [_entry(kernel.name, kernel.path)] if kernel else []


def site_files() -> Files:
    return [_entry("sites", os.environ.get("PINT_OBS_OVERRIDE") or None)]


def _entry(role: str, path: str | Path | None) -> tuple[str, str | None, str | None]:
    return (role, None, None) if path is None else (role, str(path), settled_digest(path))
