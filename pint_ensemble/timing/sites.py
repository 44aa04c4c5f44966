"""Observatories: their names, and the corrections that bring their clocks to UTC."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pint.observatory import Observatory, get_observatory

from ..clocktable import ClockTable
from ..errors import EnsembleError
from ..formats.clockfile import read_site_table
from .clocks import find_table, newer_table, require_cover


def find_site(code: str, origin: str) -> Any:
    """PINT's observatory for a code. PINT itself would go online for one that it does not know."""
    for name, aliases in Observatory.names_and_aliases().items():
        if code.lower() == name or code.lower() in aliases:
            return get_observatory(code)
    raise EnsembleError(
        f"{origin}: PINT knows no observatory {code!r}. Correct the code, or describe the site in "
        "a file named by $PINT_OBS_OVERRIDE."
    )


def site_correction_us(
    site: Any, mjd: np.ndarray, clock_dirs: tuple[str, ...], origin: np.ndarray | None
) -> tuple[np.ndarray, dict[str, str]]:
    """UTC minus the site's clock, by PINT's chain of tables, and the path of each table.

    Without ``origin``, the place of each TOA in its file, a table's end values hold beyond it.
    """
    total, paths = np.zeros(len(mjd)), {}
    for link in _chain(site):
        name = link["name"]
        folders = (*clock_dirs, *link["folders"])
        path = find_table(name, folders, needed_for=f"TOAs from {site.name}")
        table = _read(path, link)
        if origin is not None and not link.get("valid_beyond_ends"):
            if mjd.max() > table.span[1] and (newer := newer_table(name, folders)):
                path, table = newer, _read(newer, link)
            require_cover(table, mjd, origin)
        total += table(mjd)
        paths[name] = str(path)
    return total, paths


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


def _read(path: Path, link: dict[str, Any]) -> ClockTable:
    drop_last = bool(link.get("bogus_last_correction"))
    table = _parsed(path, hash(path.read_bytes()), link["dialect"], drop_last)
    return ClockTable(link["name"], table.mjd, table.offset_us)


@lru_cache(maxsize=32)
def _parsed(path: Path, contents: int, dialect: str, drop_last: bool) -> ClockTable:
    """Every pulsar needs the same long tables. ``contents`` tells a rewritten file apart."""
    return read_site_table(path, dialect, drop_last=drop_last)
