"""Observatories: their names, and the corrections that bring their clocks to UTC."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pint.observatory import Observatory, get_observatory

from ..clocks.tables import find_table, newer_table
from ..errors import EnsembleError
from ..formats.clockfile import read_site_table
from ..values.clocktable import ClockTable


def find_site(code: str, origin: str) -> Any:
    """PINT's observatory for a code. PINT itself would go online for one that it does not know."""
    for name, aliases in Observatory.names_and_aliases().items():
        if code.lower() == name or code.lower() in aliases:
            return get_observatory(code)
    raise EnsembleError(
        f"{origin}: PINT knows no observatory {code!r}. Correct the code, or describe the site in "
        "a file named by $PINT_OBS_OVERRIDE."
    )


class Link(NamedTuple):
    """One of the tables that lead from a site's clock to UTC."""

    table: ClockTable
    path: str
    holds_beyond_ends: bool


def site_links(site: Any, clock_dirs: tuple[str, ...], until_mjd: float = -np.inf) -> list[Link]:
    """PINT's chain of tables for a site, whose sum is UTC minus the site's clock.

    A downloaded table that ends before ``until_mjd`` is refreshed if it can be.
    """
    links = []
    for entry in _chain(site):
        name, holds = entry["name"], bool(entry.get("valid_beyond_ends"))
        folders = (*clock_dirs, *entry["folders"])
        path = find_table(name, folders, needed_for=f"TOAs from {site.name}")
        table = _read(path, entry)
        if not holds and until_mjd > table.span[1] and (newer := newer_table(name, folders)):
            path, table = newer, _read(newer, entry)
        links.append(Link(table, str(path), holds))
    return links


def _chain(site: Any) -> list[dict[str, Any]]:
    chain = []
    for entry in getattr(site, "clock_files", []):
        folder = str(site.clock_dir or "PINT")
        if folder.upper() in ("TEMPO", "TEMPO2"):
            folder = os.environ.get(folder.upper(), "PINT")
        chain.append(
            {
                "dialect": site.clock_fmt,
                "folders": [] if folder.upper() == "PINT" else [folder],
                "bogus_last_correction": site.bogus_last_correction,
                **(entry if isinstance(entry, dict) else {"name": entry}),
            }
        )
    if site.apply_gps2utc:
        chain.append({"name": "gps2utc.clk", "dialect": "tempo2", "folders": []})
    return chain


def _read(path: Path, entry: dict[str, Any]) -> ClockTable:
    drop_last = bool(entry.get("bogus_last_correction"))
    table = _parsed(path, hash(path.read_bytes()), entry["dialect"], drop_last)
    return ClockTable(entry["name"], table.mjd, table.offset_us)


@lru_cache(maxsize=32)
def _parsed(path: Path, contents: int, dialect: str, drop_last: bool) -> ClockTable:
    """Every pulsar needs the same long tables. ``contents`` tells a rewritten file apart."""
    return read_site_table(path, dialect, drop_last=drop_last)
