"""`read_clock`: the one reader of users' clocks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...arguments import require_path
from ...errors import EnsembleError, FileFormatError
from ...values.clock import Clock, clock_name, has_unit
from ...values.clocktable import TT_TAI
from ...values.series import as_numbers
from ..clockfile import read_realization
from ..text import excerpt, read_lines
from . import bipm, heading
from .heading import Difference
from .meaning import stated_by, stated_in_rows
from .rows import Rows, read_rows

_HOW_TO_STATE = (
    "Put a line such as '# LAB - TT(TAI) [ns]' at the top, or give name=, against= and unit= to "
    "read_clock (--series and --unit on the command line)."
)
_PLACEHOLDER_MJD = 90_000
_OFFSETS = re.compile("offset|phase", re.IGNORECASE)
#: No time link is this good, while the fractional frequencies of atomic clocks are all smaller.
_MIN_LIKELY_OFFSET_S = 1e-11


@dataclass(frozen=True)
class _Series:
    """Dates and numbers, with as much of their meaning as their source states."""

    mjd: Any
    values: np.ndarray
    difference: Difference | None
    unit: str | None


@dataclass(frozen=True)
class _Options:
    """What the user says of a series: the clocks named, the column, and whether a unit is given."""

    clocks: list[str]
    column: str | None
    unit_given: bool


def read_clock(
    source: Any,
    *,
    name: str | None = None,
    against: str | None = None,
    unit: Any = None,
    column: str | int | None = None,
) -> Clock:
    """Read a clock's series from a file or an astropy table.

    Parameters
    ----------
    source
        Text with a column of dates and one of offsets, a tempo2 clock table, a TTBIPM file, the
        BIPM's file for a laboratory, or a table. A heading such as "UTC - UTC(LAB) [ns]" states
        the sign and the unit.
    name, against
        The two clocks. If the source does not name them, its numbers are name - against, and are
        seconds unless a unit is stated. If it does, its own sign holds. In a TTBIPM file,
        ``name="EAL"`` chooses that scale.
    unit
        Such as "ns". It must agree with any that the source states.
    column
        The title of the offsets, or their column's number, where several columns could be they.
        The first column is 1, even if it holds the dates.
    """
    name, against = (None if one is None else clock_name(one) for one in (name, against))
    given = [one for one in (name, against) if one]
    options = _Options(given, None if column is None else str(column), unit is not None)
    folders: tuple[str, ...] = ()
    if isinstance(source, Table):
        where, offered = "The table", [_from_table("The table", source, options)]
    else:
        require_path(source, "A clock's series", "Or give an astropy table, or use Clock.")
        path = Path(source).expanduser()
        where, offered = f"{path}:1", _from_file(path, options)
        folders = (str(path.absolute().parent),)
    series, sign, name, against = _oriented(where, offered, name, against)
    offset = sign * series.values
    if stated := _agreed_unit(where, series.unit, unit):
        offset = offset * stated
    elif len(given) < 2:
        raise FileFormatError(f"{where}: the unit of the offsets is not stated. {_HOW_TO_STATE}")
    elif 0 < np.nanmax(np.abs(offset), initial=0) < _MIN_LIKELY_OFFSET_S:
        raise FileFormatError(
            f"{where}: the numbers are all below {_MIN_LIKELY_OFFSET_S:g}, as fractional "
            "frequencies are. If they are time offsets, give unit= (--unit on the command line)."
        )
    try:
        return Clock(series.mjd, offset, name=name, against=against, clock_dirs=folders)
    except EnsembleError as error:
        raise FileFormatError(f"{where.removesuffix(':1')}: {error}") from None


def _from_file(path: Path, options: _Options) -> list[_Series]:
    lines = read_lines(path)
    if "".join(lines[:1]).startswith("# %ECSV"):
        try:
            table = Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
        except (ValueError, KeyError, TypeError) as error:
            raise FileFormatError(f"{path}:1: this ECSV table is damaged ({error}).") from None
        return [_from_table(f"{path}:1", table, options)]
    if difference := heading.tempo2_difference(lines, surely_tempo2=path.suffix.lower() == ".clk"):
        if options.column not in (None, "2"):
            raise FileFormatError(
                f"{path}:1: a tempo2 table has its offsets in column 2. Leave out column=."
            )
        return [_from_tempo2(path, lines, difference)]
    rows = read_rows(path, bipm.laboratory_columns(path, lines))
    if scale := bipm.realization_in(rows):
        if options.column is not None:
            raise FileFormatError(
                f"{path}:1: in a TTBIPM file the clocks' names choose the column. Leave out "
                f"column=, and name {scale} or EAL."
            )
        less_eal, less_tai = rows.values(1), rows.values(2)
        return [
            _Series(rows.mjd, less_tai, (scale, TT_TAI.name), "us"),
            _Series(rows.mjd, less_tai - less_eal, ("EAL", TT_TAI.name), "us"),
            _Series(rows.mjd, less_eal, (scale, "EAL"), "us"),
        ]
    return [_from_rows(rows, options)]


def _from_tempo2(path: Path, lines: list[str], difference: Difference) -> _Series:
    if re.match(r"\s*#\s*TAI\s+TT\((?!TAI\))", lines[0], re.IGNORECASE):
        table = read_realization(path)
        return _Series(table.mjd, table.offset_us, (table.name, TT_TAI.name), "us")
    # Rows at MJD 0 and 99999, and our own spare row, are there only for programs that interpolate.
    unmeasured = re.compile(r"\s*-?\d{1,4}(\.\d*)?\s|.*# spare row")
    rows = read_rows(path, ["" if unmeasured.match(line) else _two_words(line) for line in lines])
    units = heading.units_in(lines[0]) or {"s"}
    kept = np.flatnonzero(rows.mjd < _PLACEHOLDER_MJD)
    kept = kept[np.argsort(rows.mjd[kept], kind="stable")]
    mjd = rows.mjd[kept]
    # Two rows on one date are a step.
    mjd = mjd + 1e-7 * (np.arange(len(mjd)) - np.searchsorted(mjd, mjd))
    return _Series(mjd, -rows.values(1)[kept], difference, units.pop())


def _two_words(line: str) -> str:
    """As in tempo2, what follows two numbers is a comment, and so is a line of words."""
    return " ".join(line.partition("#")[0].split()[:2]) if re.match(r"\s*\d", line) else ""


def _from_rows(rows: Rows, options: _Options) -> _Series:
    titles = {c: "".join(rows.titles[c : c + 1]) for c in rows.columns}
    for c, title in enumerate(rows.titles):
        # If the column of offsets is empty, another must not stand in for it.
        names_clocks = heading.differences_in(title, options.clocks, title=True)
        if (names_clocks or _OFFSETS.search(title)) and rows.is_empty(c):
            titles[c] = title
    column = None if rows.titles or options.column is not None else rows.untitled_column()
    if column is None:
        column = _choose(f"{rows.path}:1", titles, options)
    stated = stated_in_rows(
        rows, column, titles[column], options.clocks, unit_given=options.unit_given
    )
    return _Series(rows.mjd, rows.values(column), *stated)


def _from_table(where: str, table: Table, options: _Options) -> _Series:
    dated = (c for c in table.colnames if isinstance(table[c], Time) or heading.is_date_title(c))
    if len(table.colnames) < 2:
        raise FileFormatError(f"{where} needs a column of dates and one of offsets.")
    dates = next(dated, table.colnames[0])
    titles = {c: title for c, title in enumerate(table.colnames) if title != dates}
    title = titles[_choose(where, titles, options)]
    values, notes = table[title], [*map(str, table.meta.get("comments", []))]
    notes.append(values.info.description or "")
    if {"name", "against"} <= table.meta.keys():
        notes.append(f"{table.meta['name']} - {table.meta['against']}".upper())
    difference, unit = stated_by(
        where, title, notes, options.clocks, unit_given=options.unit_given or has_unit(values)
    )
    seconds = as_numbers(title, values, u.s, gaps=True)
    if has_unit(values):
        unit = str(values.unit)
        seconds = (seconds * u.s).to_value(unit)
    return _Series(table[dates], seconds, difference, unit)


def _choose(where: str, titles: Mapping[int, str], options: _Options) -> int:
    """Which column holds the offsets, from the title of each that holds numbers."""
    if options.column is not None:
        wanted = heading.tidy_names(options.column)
        left = [c for c, title in titles.items() if wanted in (title, *title.split()[:1])]
        left = left or [c for c in titles if wanted == str(c + 1)]
    else:
        left = [c for c, title in titles.items() if heading.may_be_offsets(title)]
        names = (rf"(?<!\w){re.escape(one)}(?![^\W_])" for one in options.clocks)
        for word in (*names, _OFFSETS.pattern):
            left = [c for c in left if re.search(word, titles[c], re.IGNORECASE)] or left
    if len(left) != 1:
        listed = (f"{c + 1} {excerpt(title) if title else ''}" for c, title in titles.items())
        raise FileFormatError(
            f"{where}: cannot tell which column holds the time offsets, among "
            f"{', '.join(map(str.strip, listed))}. Give its number or its title as column= "
            "(--column on the command line)."
        )
    return left[0]


def _oriented(
    where: str, offered: list[_Series], name: str | None, against: str | None
) -> tuple[_Series, int, str, str]:
    """The series that was asked for, and the sign that makes it name - against."""
    if (stated := offered[0].difference) is None:
        if name is None or against is None:
            raise FileFormatError(
                f"{where}: the series does not say which clock minus which it is. {_HOW_TO_STATE}"
            )
        return offered[0], 1, name, against
    ways = [(s, 1, *s.difference) for s in offered if s.difference]
    ways += [(series, -1, other, one) for series, _, one, other in ways]
    # Unless told otherwise, the clock is the one that is further from TT.
    ways.sort(key=lambda way: (f"({name})" in way[3], _distance(way[2]) < _distance(way[3])))
    named = {way[2] for way in ways}
    for series, sign, one, other in ways:
        if against in (None, other) and (name == one or name not in named):
            return series, sign, name or one, other
    raise FileFormatError(
        f"{where}: the series is {' - '.join(stated)}, so it does not give {name or 'a clock'} "
        f"against {against or 'another'}. Leave those arguments out, or correct the heading."
    )


def _distance(name: str) -> int:
    nearest_first = (r"TT\(TAI\)", r"TT\(BIPM", r"UTC\(GPS\)", r"(UTC|TA|TT)\(", "")
    return next(i for i, start in enumerate(nearest_first) if re.match(start, name))


def _agreed_unit(where: str, stated: str | None, given: Any) -> u.UnitBase | None:
    try:
        units = {u.Unit(one) for one in (stated, given) if one is not None}
        [unit.to(u.s) for unit in units]
    except (TypeError, ValueError):
        raise EnsembleError(f"{given!r} is not a unit of time, such as 's' or 'ns'.") from None
    if len(units) > 1:
        raise FileFormatError(f"{where}: the offsets are stated to be in {stated}, not {given}.")
    return next(iter(units), None)
