"""The network that the tables at hand make: those on disk, or those in PINT's memory."""

import re
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ..formats.clockfile import Header, read_header, read_site_table
from ..runtime.cache import settled_digest
from ..values.clocktable import ClockTable
from .links import GPS, NIST, UTC, Link
from .network import PARIS, Network, Site, Step
from .tables import (
    downloaded_tables,
    find_table,
    is_link_table,
    local_table,
    newer_table,
    offered_table,
    supplied_table,
    supplied_tables,
)

GPS_TABLE = "gps2utc.clk"
#: tempo's format names no clocks. These tables lead to UTC(NIST) until a date, and then to GPS.
TO_NIST_UNTIL = {
    "time_ao.dat": 50155.0,
    "time_pks.dat": 50844.7,
    "time_vla.dat": 49305.0,
    "time_gb140.dat": np.inf,
    "time_gb853.dat": np.inf,
}
#: What the IPTA's repository has for these clocks, and PINT does not use.
_UNUSED_BY_PINT = {"UTC(PKS)": "time_pks.dat", "UTC(SRT)": "srt2gps.clk"}


def network_of(
    site: Site, clock_dirs: tuple[str, ...], stated: tuple[str, ...], mjd: np.ndarray
) -> Network:
    """From the tables on disk. ``stated`` are the names of those that the par file asks for.

    PINT's own tables are downloaded if nothing stands in for them, and refreshed if they were
    downloaded and end before the last of ``mjd``.
    """
    folders = (*clock_dirs, *site.folders)
    supplied = supplied_tables(folders)
    paths = supplied | {n: path for n, path in downloaded_tables().items() if n not in supplied}
    for name in wanted_tables(site, clock_dirs, stated, mjd.min()):
        paths |= {name: path} if (path := offered_table(name)) else {}
    headers = {name: read_header(path) for name, path in paths.items() if name.endswith(".clk")}
    usual = {n: h for n, h in headers.items() if h and (n in stated or h.badness <= 1)}
    offered = [{h.start, h.end} for name, h in usual.items() if name in supplied]
    dialects = dict(zip(site.tables, site.dialects, strict=True))
    pints_names = []
    for name in (*site.tables, *[GPS_TABLE] * site.through_gps):
        starts = [GPS] if name == GPS_TABLE else site.names if len(site.tables) == 1 else []
        path = supplied_table(name, folders)
        # tempo2's folder has stale tables in tempo's format, which tempo2 itself never reads.
        stale = path and dialects.get(name) == "tempo" and (path.parent / "utc2tai.clk").exists()
        if (stale or not path) and any({s, e} in offered for s in starts for e in (GPS, UTC)):
            paths.pop(name, None)
            continue
        if path is None:
            path = find_table(name, folders, needed_for=f"TOAs from {site.name}")
            link = _read(name, path, dialects.get(name, "tempo2"), name in site.tables[:-1])
            if not link.is_steps and mjd.max() > link.rows.span[1]:
                path = newer_table(name, folders) or path
        paths[name] = path
        headers[name] = read_header(paths[name]) if dialects.get(name) != "tempo" else None
        pints_names.append(name)

    clock, steps = _pints_steps(site, {name: headers[name] for name in pints_names})
    for name in paths:
        if name in pints_names:
            continue
        if header := headers.get(name):
            if header.start.startswith("TT(") or header.end.startswith("TT("):
                continue  # The par file chooses the realization, which is reached from UTC.
            ends = [clock if end in site.names else end for end in (header.start, header.end)]
            step = Step(ends[0], ends[1], name, rank=1 + header.badness)
            steps += [step, step.reversed()]
        elif name in TO_NIST_UNTIL and _clock_of_table(name) in site.names:
            dialects[name] = "tempo"
            steps += _by_era(Step(clock, GPS, name, rank=50))

    def located(step: Step) -> Step:
        name = str(step.name)
        in_house = {step.start, step.end} <= site.neighbours | {clock}
        # Earlier folders win among equals.
        rank = -100.0 if name in stated else step.rank + 1e-6 * list(paths).index(name)
        return replace(
            step,
            path=paths[name],
            read=partial(_read, name, paths[name], dialects.get(name, "tempo2"), in_house),
            rank=rank,
            stated=name in stated,
            required=name in stated or name in pints_names,
        )

    return Network(site, clock, tuple(map(located, steps)))


def wanted_tables(
    site: Site, clock_dirs: tuple[str, ...], stated: tuple[str, ...], first_mjd: float
) -> list[str]:
    """Tables beyond PINT's that are worth a download, for a user who relies on downloads."""
    if clock_dirs or any(supplied_table(name, ()) for name in (*site.tables, GPS_TABLE)):
        return []
    unused = [_UNUSED_BY_PINT[clock] for clock in site.names if clock in _UNUSED_BY_PINT]
    names = [*stated, *(name for name in unused if first_mjd < TO_NIST_UNTIL.get(name, np.inf))]
    return [name for name in names if is_link_table(name) and not local_table(name, ())]


def pints_tables(
    site: Site, clock_dirs: tuple[str, ...], *, download: bool = False
) -> list[ClockTable] | None:
    """PINT's tables for a site in its order, if they are all on this machine."""
    wanted = [*zip(site.tables, site.dialects, strict=True)]
    folders, tables = (*clock_dirs, *site.folders), []
    for name, dialect in wanted + [(GPS_TABLE, "tempo2")] * site.through_gps:
        needed_for = f"TOAs from {site.name}"
        path = (
            find_table(name, folders, needed_for=needed_for)
            if download
            else local_table(name, folders)
        )
        if path is None:
            return None
        tables.append(_read(name, path, dialect, False).table)
    return tables


def network_in_memory(site: Site, tables: list[ClockTable]) -> Network:
    """From the tables that PINT itself has applied, in its order."""
    names = [*site.tables, *[GPS_TABLE] * site.through_gps]
    clock, steps = _pints_steps(site, dict.fromkeys(names))
    links = {
        name: Link(replace(table, name=name), in_house=name in site.tables[:-1])
        for name, table in zip(names, tables, strict=True)
    }
    steps = [replace(step, read=partial(links.__getitem__, str(step.name))) for step in steps]
    return Network(site, clock, tuple(steps))


def _pints_steps(site: Site, headers: dict[str, Header | None]) -> tuple[str, list[Step]]:
    """The name of the site's clock, and PINT's chain, which holds whatever the headers omit."""
    tables = [name for name in site.tables if name in headers]
    clock = here = _clock_of(site)
    steps = []
    for name in tables:
        header, sign, end = headers[name], 1, None
        if header:
            sign = -1 if header.start in (GPS, UTC) or header.end in (here, *site.names) else 1
            end = header.end if sign > 0 else header.start
        if end is None or end in (GPS, here) or not end.startswith("UTC("):
            last = GPS if site.through_gps else UTC
            end = last if name == tables[-1] else _clock_of_table(tables[tables.index(name) + 1])
        steps += _by_era(Step(here, end, name, sign=sign))
        here = end
    if GPS_TABLE in headers:
        header = headers[GPS_TABLE]
        steps.append(Step(GPS, UTC, GPS_TABLE, sign=-1 if header and header.end == GPS else 1))
    return clock, steps


def _clock_of(site: Site) -> str:
    """Sites that share their first table share their clock, and so its name."""
    return _clock_of_table(site.tables[0]) if site.tables else site.names[0]


def _clock_of_table(name: str) -> str:
    """By custom a table's name starts with its clock, as in pks2gps.clk and time_ao.dat."""
    clock = f"UTC({re.sub(r'^time_|2[^2]*$|[.].*', '', Path(name).stem).upper()})"
    return PARIS[0] if clock in PARIS else clock


def _by_era(step: Step) -> list[Step]:
    if (until := TO_NIST_UNTIL.get(str(step.name))) is None:
        return [step]
    return [replace(step, dates=(until, np.inf)), replace(step, end=NIST, dates=(-np.inf, until))]


def _read(name: str, path: Path, dialect: str, in_house: bool) -> Link:
    try:
        contents = settled_digest(path)
    except OSError:  # The reader says what is wrong with it.
        contents = ""
    return _parsed(name, path, contents, dialect, in_house)


@lru_cache(maxsize=64)
def _parsed(name: str, path: Path, contents: str, dialect: str, in_house: bool) -> Link:
    """Every pulsar needs the same long tables. ``contents`` tells a rewritten file apart."""
    table = read_site_table(path, dialect, placeholders=True)
    return Link(replace(table, name=name), in_house)
