"""A table of planned observations: a row for each pulsar, or for each of its sites."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ..errors import FileFormatError
from .residuals.cells import Cells, read_cells, split_titles
from .residuals.text import _SERIAL_DAYS_BELOW, _dates, _numbers, _position, _require
from .residuals.titles import Title, candidates, unit_of
from .text import excerpt, is_number, read_lines

#: Beside the titles that a table of residuals may have too.
_TITLES = {
    "cadence": "cadence|interval",
    "start": "(?:mjd)?(?:start|first|begin)(?:mjd|year|date)?",
    "end": "(?:mjd)?(?:end|last|finish|stop)(?:mjd|year|date)?",
    "amplitude": "(?:tn)?red(?:noise)?(?:log10)?(?:a|amp|amplitude)|log10(?:a|amplitude)",
    "index": "(?:tn)?red(?:noise)?(?:index|gam|gamma)|gamma",
}
_SHARED = {"name", "site", "ra", "dec", "error"}
_REQUIRED = ("error", "cadence", "start", "end")
_EXAMPLE = "name site cadence_days error_us red_log10_amplitude red_index start end"
_YEARS, _MJD_OF_2000 = (1967, 2130), 51544.0
_MIN_CADENCE_DAYS, _MIN_TOAS, _ERRORS_US = 0.5, 10, (1e-4, 1e4)


@dataclass(frozen=True)
class Campaign:
    """One row. ``red`` is a log10 amplitude and an index, and ``place`` is its file and line."""

    name: str
    place: str
    position: tuple | None
    site: str
    mjd: np.ndarray
    error_us: float
    red: tuple[float, float] | None


def is_planned_table(path: Path) -> bool:
    """Whether an input is a file of no kind that holds real data."""
    return path.is_file() and path.suffix.lower() not in (".par", ".tim", ".feather")


def read_planned(path: Path) -> list[Campaign]:
    text = read_lines(path)
    is_ecsv = "".join(text[:1]).startswith("# %ECSV")
    return _campaigns(read_cells(path, (), {}) if is_ecsv else _cells(path, text))


def planned_row(row: Mapping[str, Any], number: int) -> list[Campaign]:
    """From a row given in Python, whose keys are the titles. Values may be Quantities or Times."""
    titles, words = [], []
    for key, value in row.items():
        title, value = Title.parse(str(key)), getattr(value, "mjd", value)
        if hasattr(value, "unit"):
            kinds = [unit for unit in (u.day, u.deg) if value.unit.is_equivalent(unit)]
            value = value.to(kinds[0]) if kinds else value
            title, value = replace(title, unit=str(value.unit)), value.value
        titles.append(title)
        words.append("" if value is None or np.ma.is_masked(value) else str(value))
    return _campaigns(Cells(Path("planned pulsar"), " ", number, titles, [number], [words], []))


def _cells(path: Path, text: list[str]) -> Cells:
    """The titles are on the first line that has most of the required ones, and may follow a #."""
    lines = [(n, line) for n, line in enumerate(text, 1) if re.search(r"\w", line)]
    headings = [
        (n, separator, [Title.parse(t) for t in _split(line.lstrip("#% "), separator)])
        for n, line in lines[:200]
        for separator in "\t;|, "
        if separator in line
    ]
    headings = [heading for heading in headings if len(_columns(heading[2])) > 2]
    if not headings:
        raise FileFormatError(
            f"{path}:1: no line titles the columns of planned pulsars, as '{_EXAMPLE}' would."
        )
    title_line, separator, titles = max(headings, key=lambda heading: len(_columns(heading[2])))
    numbers, rows = [], []
    for n, line in lines:
        row = _split(line, separator)
        if n <= title_line or line.lstrip('" ').startswith("#") or line == text[title_line - 1]:
            continue
        if len(row) > len(titles) or (separator == " " and len(row) < len(titles)):
            raise FileFormatError(
                f"{path}:{n}: {excerpt(line)} has {len(row)} cells, but there are {len(titles)} "
                "titles. Write - for an empty cell, and start any comment with #."
            )
        numbers.append(n)
        rows.append(row + [""] * (len(titles) - len(row)))
    if not rows:
        raise FileFormatError(f"{path}:{title_line}: no rows follow the titles. Add a pulsar.")
    return Cells(path, separator, title_line, titles, numbers, rows, [])


def _split(line: str, separator: str) -> list[str]:
    try:
        return split_titles(line, separator)
    except csv.Error:
        return [line]


def _columns(titles: list[Title]) -> dict[str, list[int]]:
    found = {key: at for key, at in candidates(titles, {}).items() if key in _SHARED}
    for key, pattern in _TITLES.items():
        if at := [i for i, title in enumerate(titles) if re.fullmatch(pattern, title.key)]:
            found[key] = at
    return found


def _campaigns(cells: Cells) -> list[Campaign]:
    found, place = _columns(cells.titles), f"{cells.path}:{cells.title_line}"
    needed = {*_REQUIRED, *found} | ({"ra", "dec"} if "name" not in found else set())
    for key in sorted(needed):
        if (count := len(found.get(key, []))) != 1:
            raise FileFormatError(
                f"{place}: {'several columns' if count else 'no column'} could give the {key}. "
                f"Title the columns like '{_EXAMPLE}'."
            )
    at = {key: columns[0] for key, columns in found.items()}
    for column, title in enumerate(cells.titles):
        # Noise under a title that is not understood would be left out of the forecast.
        if column not in at.values() and re.search("red|noise|jitter|equad|ecorr|efac", title.key):
            raise FileFormatError(
                f"{place}: the column {excerpt(title.text)} is not understood. Give white noise as "
                "error_us, and red noise as red_log10_amplitude and red_index."
            )
    rows = [["" if word.lower() in ("-", "--", "none") else word for word in r] for r in cells.rows]
    cells = replace(cells, rows=rows)
    error_us = _times(cells, at["error"], u.us, None)
    likely = (error_us >= _ERRORS_US[0]) & (error_us <= _ERRORS_US[1])
    _require(cells, likely, at["error"], "is not an uncertainty from 0.1 ns to 10 ms")
    cadence = _times(cells, at["cadence"], u.day, u.day)
    _require(cells, cadence >= _MIN_CADENCE_DAYS, at["cadence"], "is less than half a day")
    campaigns = []
    for i, (number, row) in enumerate(zip(cells.numbers, rows, strict=True)):
        one = replace(cells, title_line=number, numbers=[number], rows=[row])
        first, last = _mjd(one, at["start"]), _mjd(one, at["end"])
        mjd = np.arange(first, last + 1e-6, cadence[i])
        enough = np.array([len(mjd) >= _MIN_TOAS])
        _require(one, enough, at["end"], f"leaves fewer than {_MIN_TOAS} TOAs after the start")
        name, site, ra, dec = (row[at[k]] if k in at else "" for k in ("name", "site", "ra", "dec"))
        position = _position(one, at, ra, dec) if ra or dec or not name else None
        where = f"{cells.path}:{number}"
        name = name or f"{ra} {dec}"
        campaigns.append(Campaign(name, where, position, site, mjd, error_us[i], _red(one, at)))
    return campaigns


def _times(cells: Cells, column: int, wanted: u.UnitBase, bare: u.UnitBase | None) -> np.ndarray:
    title = cells.titles[column]
    unit = unit_of(title.unit) if title.unit else bare
    if unit is None or not unit.is_equivalent(wanted):
        raise FileFormatError(
            f"{cells.path}:{cells.title_line}: {excerpt(title.text)} needs a unit of time that is "
            "known, as in error_us, error_ns or cadence_days."
        )
    return unit.to(wanted, _numbers(cells, column))


def _mjd(one: Cells, column: int) -> float:
    """From a calendar year with any fraction, or any date that a table of residuals may have."""
    word = one.rows[0][column].replace(",", ".")
    is_date = is_number(word) or re.match(r"\d{4}-\d\d-\d\d|[\d .']{6,7}(\.\d*)?$", word)
    _require(one, np.array([bool(is_date)]), column, "is not an MJD, a year or like 2030-01-31")
    if is_number(word) and re.match(r"\d{4}(\.|$)", word) and _YEARS[0] <= float(word) <= _YEARS[1]:
        return _MJD_OF_2000 + (float(word) - 2000) * 365.25
    mjd = _dates(one, column)
    title = one.titles[column].text.lower()
    if is_number(word) and "mjd" not in title:
        fault = "may be a spreadsheet's day number; if it is an MJD, title it start_mjd or end_mjd"
        _require(one, mjd >= _SERIAL_DAYS_BELOW, column, fault)
    return float(mjd[0])


def _red(one: Cells, at: Mapping[str, int]) -> tuple[float, float] | None:
    given = [at[key] for key in ("amplitude", "index") if key in at and one.rows[0][at[key]]]
    if not given:
        return None
    _require(one, np.array([len(given) == 2]), given[0], "needs both an amplitude and an index")
    amplitude, index = (_numbers(one, column) for column in given)
    fault = "is not the log10 of an amplitude, such as -14.5"
    _require(one, (amplitude > -22) & (amplitude <= -6), at["amplitude"], fault)
    _require(one, (index >= 0) & (index <= 7), at["index"], "is not an index from 0 to 7")
    return float(amplitude[0]), float(index[0])
