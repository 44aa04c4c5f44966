"""Whatever a user gives as a clock, as a table against TAI."""

import os
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..errors import EnsembleError, FileFormatError, MissingDataError
from ..formats.clockfile import read_header
from ..formats.series.file import read_clock
from ..values.clock import Clock
from ..values.clocktable import TT_TAI, ClockTable
from ..values.dates import mjd_span
from ..values.remark import Remark, warning
from .tables import Folders, clock_folders, find_realization, find_table, supplied_tables

SERIES_SUFFIXES = (".clk", ".txt", ".csv", ".tsv", ".ecsv", ".dat")
_GPS = "UTC(GPS)"


def is_name(given: Any) -> bool:
    """Whether this names a realization of TT, and is not a clock or its file."""
    if not isinstance(given, str):
        return False
    is_file = os.path.isfile(given) or given.lower().endswith(SERIES_SUFFIXES)  # noqa: PTH113
    return not is_file and not {"/", os.sep} & set(given)


def as_clock(given: Any) -> Clock:
    if not isinstance(given, Clock | Table | str | os.PathLike):
        raise EnsembleError(
            f"This {type(given).__name__} is not the name of a realization of TT, such as "
            "'TT(BIPM2023)', nor a Clock. A clock's file must be text or a path."
        )
    return given if isinstance(given, Clock) else read_clock(given)


def find_clock(given: Any, clock_dirs: Folders = ()) -> ClockTable:
    """From the name of a realization, a `Clock`, or anything that `read_clock` reads."""
    if isinstance(given, ClockTable):
        return given
    if is_name(given):
        return find_realization(given, clock_dirs)
    clock = as_clock(given)
    folders = clock_folders([*clock_folders(clock_dirs), *clock.clock_dirs])
    if (table := _against_tai(clock, folders, frozenset())) is None:
        raise MissingDataError(
            f"{clock.name} is given against {clock.against}, and no tempo2 table in "
            f"{', '.join(folders) or 'any clock folder (none was given)'} leads from that to TAI, "
            f"UTC or TT over MJD {clock.mjd[0]:.0f}-{clock.mjd[-1]:.0f}. Name the folder of such "
            "a table with --clock-dir (clock_dirs in Python)."
        )
    return table


def gap_warnings(reference: ClockTable, mjd: np.ndarray) -> list[Remark]:
    """Between distant readings the reference is a straight line, and not the clock."""
    if not (inside := reference.in_gaps(mjd)).any():
        return []
    text = (
        f"{{count}} TOAs, in {mjd_span(mjd[inside].min(), mjd[inside].max())}, lie in "
        f"gaps of the series of {reference.name}. There the offset is from a straight line "
        "between its readings, and says nothing of the clock itself."
    )
    return [warning("reference-gap", text, count=int(inside.sum()))]


def _against_tai(clock: Clock, folders: tuple[str, ...], passed: frozenset) -> ClockTable | None:
    """By the chain of tables that covers most of the clock's dates."""
    if clock.against.startswith("TT("):
        others = [find_realization(clock.against, folders)]
    elif clock.against == _GPS:
        # Its header leads to UTC(USNO), which PINT and tempo2 both take for UTC.
        gps = read_clock(find_table("gps2utc.clk", folders, needed_for=_GPS), name=_GPS)
        others = [ClockTable(_GPS, gps.mjd, gps.offset.to_value(u.us))]
    else:
        since = passed | {clock.name, clock.against}
        chains = (_against_tai(link, folders, since) for link in _links(clock, folders, since))
        others = [table for table in chains if table is not None]

    other = max(others, key=lambda t: np.ptp(np.clip(clock.mjd, *t.span)), default=TT_TAI)
    # A link may have few rows. The user's clock keeps its own dates, so that its gaps still show.
    mjd = np.union1d(clock.mjd, other.mjd) if passed else clock.mjd
    mjd = mjd[
        (mjd >= max(clock.mjd[0], other.span[0])) & (mjd <= min(clock.mjd[-1], other.span[1]))
    ]
    if not others or len(mjd) < 2:
        return None
    own_us = np.interp(mjd, clock.mjd, clock.offset.to_value(u.us))
    return ClockTable(clock.name, mjd, own_us + other(mjd))


def _links(clock: Clock, folders: tuple[str, ...], passed: frozenset) -> list[Clock]:
    """The tempo2 tables that lead on from what this clock is measured against."""
    links = []
    for path in supplied_tables(folders).values():
        header = read_header(path) if path.suffix == ".clk" else None
        ends = {header.start, header.end} if header else set()
        if clock.against in ends and ends - passed:
            # Some tables hold only placeholders, and so lead nowhere.
            with suppress(FileFormatError):
                links.append(read_clock(path, name=clock.against))
    return links
