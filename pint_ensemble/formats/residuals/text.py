"""From a table's cells to each pulsar's residuals. No column and no unit of time is guessed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ...errors import EnsembleError, FileFormatError
from ...values.series import PLAUSIBLE_MJD, as_days
from ..text import excerpt, to_float
from .cells import Cells, read_cells, split_titles
from .record import Record
from .titles import QUANTITIES, Title, candidates, unit_of

_REQUIRED = {"mjd": "dates", "residual": "residuals", "error": "uncertainties"}
_OF_WHOLE_TABLE = ("name", "site", "backend", "ra", "dec", "clock")
_PULSAR_NAME = re.compile(r"(?<![A-Za-z\d])[JB]\d{4}[+-]\d{2,4}[A-Za-z]?(?![A-Za-z\d])")
_JULIAN_DAY_OF_MJD_0 = 2400000.5
#: Spreadsheets count days from 1900, which until 2036 looks like an MJD before 1995.
_SERIAL_DAYS_BELOW = 50_000


@dataclass(frozen=True)
class Layout:
    """What the user says of the columns: all their titles or those of some, and units of time."""

    listed: Sequence[str] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, u.UnitBase] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: Any, units: Any) -> "Layout":
        """From the arguments of `read_residuals`."""
        if isinstance(columns, str):
            text = re.sub(r"\\[nt]", " ", columns)
            columns = [t for part in re.split("[,;]", text) for t in split_titles(part, " ")]
            if columns and all("=" in title for title in columns):
                columns = dict(title.split("=", 1) for title in columns)
        chosen = dict(columns) if isinstance(columns, Mapping) else {}
        if unknown := chosen.keys() - set(QUANTITIES):
            raise EnsembleError(
                f"There is no column {', '.join(sorted(unknown))}: choose from "
                f"{', '.join(QUANTITIES)}."
            )
        listed = [] if chosen or columns is None else [str(title) for title in columns]
        return cls(listed, chosen, _units_of_time(units))


def _units_of_time(units: Any) -> dict[str, u.UnitBase]:
    if units is None:
        return {}
    if not isinstance(units, Mapping):
        each = list(units) if isinstance(units, list | tuple) else str(units).split(",")
        each = each * 2 if len(each) == 1 else each
        units = dict(zip(("residual", "error", "more"), each, strict=False))
    found = {quantity: unit_of(str(unit)) for quantity, unit in units.items()}
    times = {key: unit for key, unit in found.items() if unit and unit.is_equivalent(u.s)}
    if len(times) < len(found) or times.keys() - {"residual", "error"}:
        raise EnsembleError(
            "Give one unit of time, such as us, or those of the residuals and of their "
            f"uncertainties, such as s,us; not {', '.join(map(str, units.values()))}."
        )
    return times


def read_table(path: Path, layout: Layout) -> list[Record]:
    """The pulsars in one file, in order of first mention."""
    cells = read_cells(path, layout.listed, layout.chosen)
    at = _find_columns(cells, layout)
    columns = {"mjd": _dates(cells, at["mjd"])}
    for quantity in ("residual", "error"):
        unit = _unit_of_time(cells, at[quantity], layout.units.get(quantity))
        columns[quantity] = unit.to(u.s, _numbers(cells, at[quantity]))
    _require(cells, columns["error"] > 0, at["error"], "is not a positive uncertainty")
    if "frequency" in at:
        unit = _stated_unit(cells, at["frequency"], u.MHz) or u.MHz
        columns["frequency"] = unit.to(u.MHz, _numbers(cells, at["frequency"], infinite=True))
    if design := [i for i, title in enumerate(cells.titles) if title.is_design]:
        columns["design"] = np.column_stack([_numbers(cells, i) for i in design])
    labels = _labels(cells, at)
    columns |= {key: labels[key] for key in ("site", "backend") if key in labels}
    in_file_name = _PULSAR_NAME.search(path.name)
    names = labels.get("name", np.full(len(cells.rows), (in_file_name or [path.stem])[0]))
    if "name" in at:
        _require(cells, names != "", at["name"], "is no pulsar's name")
    records = []
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        ra, dec, clock = (_one_value(cells, labels, key, rows) for key in ("ra", "dec", "clock"))
        own = {key: values[rows] for key, values in columns.items()}
        position = _position(cells, at, ra, dec) if ra or dec else None
        records.append(Record(name, str(path), own, position, clock))
    return records


def _find_columns(cells: Cells, layout: Layout) -> dict[str, int]:
    found = candidates(cells.titles, layout.chosen)
    place = f"{cells.path}:{cells.title_line}"
    titles = excerpt(", ".join(title.text for title in cells.titles))
    for quantity in (*_REQUIRED, *layout.chosen, *found):
        if (count := len(found.get(quantity, []))) != 1:
            raise FileFormatError(
                f"{place}: {'several' if count else 'none'} of the titles {titles} could stand "
                f"for the {_REQUIRED.get(quantity, quantity)}. Say which does with --columns "
                f"{quantity}=TITLE (in Python, columns={{{quantity!r}: TITLE}})."
            )
    at = {quantity: columns[0] for quantity, columns in found.items()}
    # Under these titles, a different label in every row is that of the observation.
    for quantity, key in (("site", "obs"), ("name", "name")):
        if (
            quantity in at
            and cells.titles[at[quantity]].key == key
            and quantity not in layout.chosen
        ):
            labels = {row[at[quantity]] for row in cells.rows}
            if len(labels) == len(cells.rows) > 2:
                del at[quantity]
    return at


def _require(cells: Cells, good: np.ndarray, column: int, fault: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        raise FileFormatError(
            f"{cells.path}:{cells.numbers[row]}: {excerpt(cells.rows[row][column])} under "
            f"{excerpt(cells.titles[column].text)} {fault}. Correct it, or start the line with #."
        )


def _numbers(cells: Cells, column: int, *, infinite: bool = False) -> np.ndarray:
    """With decimal points or decimal commas, and any marks between thousands."""
    words = [re.sub(r"(?<=\d)[ '’\u202f](?=\d{3})", "", row[column]) for row in cells.rows]
    if any("," in word for word in words):
        words = _with_points(cells, column, words)
    what = f"each value under {excerpt(cells.titles[column].text)}"
    return np.array(
        [
            np.inf if infinite and word == "inf" else to_float(word, f"{cells.path}:{n}", what)
            for n, word in zip(cells.numbers, words, strict=True)
        ]
    )


def _with_points(cells: Cells, column: int, words: list[str]) -> list[str]:
    def all_like(pattern: str) -> bool:
        return all(re.fullmatch(rf"[+-]?{pattern}([eE][+-]?\d+)?", word) for word in words if word)

    grouped = all_like(r"(\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?")
    decimal = all_like(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?")
    if decimal and (not grouped or cells.separator == ";"):
        return [word.replace(".", "").replace(",", ".") for word in words]
    if grouped and not decimal:
        return [word.replace(",", "") for word in words]
    if grouped or any("." in word for word in words):
        fault = "has a comma that may mark decimals or thousands"
        _require(cells, np.array(["," not in word for word in words]), column, fault)
    return [word.replace(",", ".") for word in words]


def _dates(cells: Cells, column: int) -> np.ndarray:
    """From MJDs, Julian dates or dates like 2024-03-01T12:00."""
    words = [row[column] for row in cells.rows]
    iso = np.array([re.match(r"\d{4}-\d\d-\d\d", word) is not None for word in words])
    if iso[0]:
        _require(cells, iso, column, "is not a date like the first")
        try:
            return as_days([re.sub(r"Z$|\+00:?00$| UTC$", "", word) for word in words])
        except EnsembleError as error:
            raise FileFormatError(f"{cells.path}:{cells.numbers[0]}: {error}") from None
    days = _numbers(cells, column)
    mjd = np.where(days > _JULIAN_DAY_OF_MJD_0, days - _JULIAN_DAY_OF_MJD_0, days)
    likely = (mjd >= PLAUSIBLE_MJD[0]) & (mjd <= PLAUSIBLE_MJD[1])
    _require(cells, likely, column, "is not a likely MJD")
    title = cells.titles[column]
    if title.key.startswith("date") and "mjd" not in title.text.lower():
        fault = "may be a spreadsheet's day number; if it is an MJD, title the column MJD"
        _require(cells, np.full(len(mjd), days.max() >= _SERIAL_DAYS_BELOW), column, fault)
    return mjd


def _stated_unit(cells: Cells, column: int, kind: u.UnitBase) -> u.UnitBase | None:
    title = cells.titles[column]
    if title.unit is None:
        return None
    unit = unit_of(title.unit)
    if unit is None or not unit.is_equivalent(kind):
        raise FileFormatError(
            f"{cells.path}:{cells.title_line}: the unit of {excerpt(title.text)} must be one "
            f"like {kind}, not {excerpt(title.unit)}. Convert the column, or correct its title."
        )
    return unit


def _unit_of_time(cells: Cells, column: int, given: u.UnitBase | None) -> u.UnitBase:
    stated, title = _stated_unit(cells, column, u.us), cells.titles[column].text
    place = f"{cells.path}:{cells.title_line}"
    if stated and given and stated != given:
        raise FileFormatError(
            f"{place}: {excerpt(title)} is in {stated}, but {given} was given as its unit. "
            "Leave that option out, or correct the title."
        )
    if not (stated or given):
        raise FileFormatError(
            f"{place}: {excerpt(title)} has no unit. Title it like {excerpt(title + '_us')}, or "
            "give --residual-units (units= in Python)."
        )
    return stated or given


def _labels(cells: Cells, at: Mapping[str, int]) -> dict[str, np.ndarray]:
    """Words for each row, from a column or from a line such as '# site: gbt'."""
    labels: dict[str, np.ndarray] = {}
    for number, key, value in cells.statements:
        for quantity in candidates([Title.parse(key)], {}).keys() & set(_OF_WHOLE_TABLE):
            # Above a table, a source is more often a citation, and a name the table's own.
            is_citation = key.lower() == "source" and not _PULSAR_NAME.search(value)
            if is_citation or (key.lower() == "name" and " " in value):
                continue
            if quantity in labels and quantity not in at and labels[quantity][0] != value:
                raise FileFormatError(
                    f"{cells.path}:{number}: the {quantity} was given as {labels[quantity][0]} "
                    "above. Give each row's in a column, or split the file."
                )
            labels[quantity] = np.full(len(cells.rows), value)
    for quantity in at.keys() & set(_OF_WHOLE_TABLE):
        labels[quantity] = np.array([row[at[quantity]] for row in cells.rows])
    return labels


def _one_value(
    cells: Cells, labels: Mapping[str, np.ndarray], quantity: str, rows: np.ndarray
) -> str | None:
    filled = [row for row in rows if quantity in labels and labels[quantity][row]]
    for row in filled:
        if labels[quantity][row] != labels[quantity][filled[0]]:
            raise FileFormatError(
                f"{cells.path}:{cells.numbers[row]}: this {quantity} differs from the one on line "
                f"{cells.numbers[filled[0]]}. Give each pulsar only one."
            )
    return str(labels[quantity][filled[0]]) if filled else None


def _position(cells: Cells, at: Mapping[str, int], ra: str | None, dec: str | None) -> tuple:
    """Each angle with its unit, which only a sexagesimal one does not have to state."""
    place, angles = f"{cells.path}:{cells.title_line}", []
    for quantity, word, letters in (("ra", ra, "hms"), ("dec", dec, "dms")):
        parts = (word or "").replace(",", ".").split(":")
        if len(parts) > 1:
            angles.append("".join(map("".join, zip(parts, letters, strict=False))))
        elif word and quantity in at and (unit := _stated_unit(cells, at[quantity], u.deg)):
            angles.append(to_float(parts[0], place, quantity) * unit)
        elif word and re.search("deg|rad|[hd].*m", word):
            angles.append(word)
        else:
            raise FileFormatError(
                f"{place}: give both ra and dec, like 19:09:47.4 and -37:44:14, or in columns "
                "titled like ra_deg."
            )
    return tuple(angles)
