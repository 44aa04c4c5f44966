"""Finding the rows of dates and numbers in a text, whatever separates them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...errors import FileFormatError
from ...values.series import PLAUSIBLE_MJD
from ..text import excerpt, is_number, plain_number, to_float
from .heading import tidy_names

_SEPARATORS = (";", "\t", "|", ",", " ")
_COMMENT = ("#", "%", "!", "//")
_GAPS = {"", "nan", "na", "n/a", "#n/a", "-", "--", "---", "null", "none", "*"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)")
_NINES = re.compile(r"[+-]?9{3,}([.,]9*0*)?")
_ISO_DAY = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?=$|[T ])", re.ASCII)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?", re.ASCII)
_DATE_WORD = re.compile(r"jd|dat[eu]|time|day|epoch|utc|^t\b", re.IGNORECASE)
_JULIAN_DAY_OF_MJD_0 = 2400000.5
_MJD_0 = datetime(1858, 11, 17, tzinfo=UTC)
_LINES_TRIED = 2000
#: Spreadsheets count days from 1900, which until 2036 looks like an MJD before 1995.
_SERIAL_DAYS_BELOW = 50_000


@dataclass(frozen=True)
class Rows:
    """A text's dated rows, and the lines above them.

    Attributes
    ----------
    heading
        The lines before the first row, without comment marks.
    titles
        For each column, the words above it. Empty if no line has a cell for each column.
    numbers, mjd, cells
        Each row's line number, date and cells.
    columns
        Which of the cells, other than the date's, hold numbers.
    later_comments
        The comments among the rows, by line number.
    """

    path: Path
    separator: str
    heading: list[str]
    titles: list[str]
    numbers: list[int]
    mjd: np.ndarray
    cells: list[list[str]]
    columns: list[int]
    later_comments: dict[int, str]

    def untitled_column(self) -> int | None:
        """The only column of numbers, or the first if it alone varies and is no second date."""
        first, *others = self.columns
        if not others:
            return first
        varies = [len({"".join(row[c : c + 1]) for row in self.cells}) > 1 for c in self.columns]
        if not varies[0] or any(varies[1:]) or np.all(np.abs(self.values(first) - self.mjd) < 40):
            return None
        return first

    def is_empty(self, column: int) -> bool:
        return all("".join(row[column : column + 1]).lower() in _GAPS for row in self.cells)

    def values(self, column: int) -> np.ndarray:
        """One column's numbers, with NaN in its gaps."""
        words = [row[column] if column < len(row) else "" for row in self.cells]
        self._require_decimal_commas(words)
        values = np.array(
            [
                np.nan
                if word.lower() in _GAPS
                else to_float(_with_point(word), f"{self.path}:{number}", "the offset")
                for number, word in zip(self.numbers, words, strict=True)
            ]
        )
        nines = np.array([_NINES.fullmatch(word) is not None for word in words])
        for row in np.flatnonzero(nines).tolist():
            if abs(values[row]) > 2 * np.nanmax(np.abs(values[~nines]), initial=0):
                raise FileFormatError(
                    f"{self.path}:{self.numbers[row]}: {words[row]} looks like a mark for a "
                    "missing reading. Write NaN there, or remove the row."
                )
        return values

    def _require_decimal_commas(self, words: list[str]) -> None:
        commas = [(n, word) for n, word in zip(self.numbers, words, strict=True) if "," in word]
        grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word) for _, word in commas)
        if commas and (any("." in word for word in words) or (grouped and self.separator != ";")):
            raise FileFormatError(
                f"{self.path}:{commas[0][0]}: the comma in {excerpt(commas[0][1])} may mark "
                "decimals or thousands. Write the numbers with decimal points alone."
            )


def read_rows(path: Path, lines: list[str]) -> Rows:
    """A line among the rows that is neither a row nor a comment is refused."""
    lines = [tidy_names(line) if "(" in line else line for line in lines]
    body = [(n, line) for n, line in enumerate(lines, 1) if _has_content(line)]
    separator, at = _layout(path, body[:_LINES_TRIED])
    split = [(n, _cells(line, separator)) for n, line in body]
    dates = {n: _date(cells, at) for n, cells in split}
    rows = [(n, cells) for n, cells in split if dates[n] is not None]
    (first, top), last = rows[0], rows[-1][0]
    above = [cells for n, cells in split if n < first]
    width = _width(rows, lines, separator)
    for number, cells in split:
        if dates[number] is None:
            numeric = len(cells) > 1 and any(is_number(_with_point(cell)) for cell in cells[1:])
            dated = re.match(r"\d[\d/.-]{2}", "".join(cells[at : at + 1]))
            # A row whose date is damaged may be the first.
            alike = number == first - 1 and len(cells) == width
            if (first < number < last and cells not in above) or (numeric and (dated or alike)):
                raise _undated(path, number, lines[number - 1])
        elif len(cells) > width and is_number(cells[width]):
            raise FileFormatError(
                f"{path}:{number}: this row has {len(cells)} numbers, and most have {width}. "
                "Correct it."
            )
    heading = [_bare(line) for line in lines[: first - 1] if line.strip()]
    columns = [
        column
        for column in range(width)
        if column != at
        and any(is_number(_with_point("".join(row[column : column + 1]))) for _, row in rows)
    ]
    numbers = [n for n, _ in rows]
    cells_of = _in_columns(path, lines, dict(rows), separator, width, columns)
    mjd = np.array([dates[n] for n in numbers])
    titles = _titles(heading, separator, width, at, _has_time(top, at))
    if titles and separator == "," and len(titles) < width:
        raise FileFormatError(
            f"{path}:{first}: the rows have more cells than the titles. If the commas mark "
            "decimals, separate the columns with semicolons."
        )
    if re.fullmatch("(?i)date|datum", "".join(titles[at : at + 1])) and (
        is_number(_with_point(top[at])) and mjd.max() < _SERIAL_DAYS_BELOW
    ):
        raise FileFormatError(
            f"{path}:{first}: these dates may be a spreadsheet's day numbers. Save them like "
            "2024-03-01, or title the column MJD if that is what they are."
        )
    # What stands before the date under no title is the index that pandas writes.
    columns = [c for c in columns if c > at or (titles and titles[c])]
    # A sentence may happen to have as many words as there are columns.
    is_prose = separator == " " and not _DATE_WORD.search("".join(titles[at : at + 1]))
    if len(titles) < width or (is_prose and len(columns) > 1):
        titles = []
    later = {n: _bare(lines[n - 1]) for n in range(first, last) if n not in dates}
    columns = columns or [at + 1]
    return Rows(path, separator, heading, titles, numbers, mjd, cells_of, columns, later)


def _width(rows: list[tuple[int, list[str]]], lines: list[str], separator: str) -> int:
    """How many cells a full row has. Between separators other than spaces, cells may be empty."""
    counts = [_cell_count(lines[n - 1], separator) for n, _ in rows]
    frequency = Counter(counts)
    usual = max(frequency, key=lambda count: (frequency[count], count))
    return max(len(cells) for (_, cells), n in zip(rows, counts, strict=True) if n == usual)


def _cell_count(line: str, separator: str) -> int:
    return len(_cells(line, separator, trim=False))


def _in_columns(
    path: Path,
    lines: list[str],
    rows: dict[int, list[str]],
    separator: str,
    width: int,
    columns: list[int],
) -> list[list[str]]:
    """Each row's cells. Where one is left out, only their places can show which it is."""

    def is_short(number: int) -> bool:
        cells = rows[number]
        if len(cells) >= width or _cell_count(lines[number - 1], separator) >= width:
            return False
        words = [_with_point(cells[c]) for c in columns if c < len(cells)]
        count = sum(is_number(word) or word.lower() in _GAPS for word in words)
        return 0 < count < len(columns)

    short = [number for number in rows if is_short(number)]
    full = [lines[n - 1] for n in rows if len(rows[n]) == width] if short else []
    edges = _shared_edges(full, width) if separator == " " else []
    placed = dict(rows)
    for number in short:
        placed[number] = [""] * width
        for word in list(re.finditer(r"\S+", lines[number - 1]))[: len(rows[number])]:
            under = [c for c, shared in enumerate(edges) if shared & _edges(word)]
            if len(under) != 1:
                raise FileFormatError(
                    f"{path}:{number}: this row has {len(rows[number])} cells, and most have "
                    f"{width}. Write NaN in the place of each missing number."
                )
            placed[number][under[0]] = word[0]
    return list(placed.values())


def _shared_edges(lines: list[str], width: int) -> list[set[tuple[str, int]]]:
    """Where each column starts, ends or has its points, if the table is padded to fixed widths."""
    words = [list(re.finditer(r"\S+", line))[:width] for line in lines]
    if len(lines) < 2 or any(len(row) < width for row in words):
        return []
    edges = [set.intersection(*map(_edges, column)) for column in zip(*words, strict=True)]
    # Numbers of one length line up under any separator, whichever of them a row lacks.
    gaps = {b.start() - a.end() for row in words for a, b in pairwise(row)}
    return edges if all(edges) and len(gaps) > 1 else []


def _edges(word: re.Match[str]) -> set[tuple[str, int]]:
    point = word.start() + len(word[0].partition(".")[0])
    return {("start", word.start()), ("end", word.end()), ("point", point)}


def _bare(line: str) -> str:
    return line.strip().lstrip("#%!/ ")


def _has_content(line: str) -> bool:
    start = line.lstrip(' \t"')
    is_comment = start.startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(start)
    return bool(line.strip(" \t,;|-=\"'")) and not is_comment


def _layout(path: Path, body: list[tuple[int, str]]) -> tuple[str, int]:
    """The separator and the column of dates that give most rows of a date and a number."""
    counts: Counter[tuple[str, int]] = Counter()
    for separator in _SEPARATORS:
        for _, line in body:
            cells = _cells(line, separator)
            at = next((i for i in range(3) if _date(cells, i) is not None), None)
            if at is not None and any(
                is_number(_with_point(cell)) for cell in cells[:at] + cells[at + 1 :]
            ):
                counts[separator, at] += 1
    if not counts:
        numbered = (row for row in body if re.match(r"""\s*["']?\d""", row[1]))
        raise _undated(path, *next(numbered, body[0] if body else (1, "")))
    return max(counts, key=lambda layout: counts[layout])


def _cells(line: str, separator: str, *, trim: bool = True) -> list[str]:
    line = re.sub(r"\s#(?!N/A).*", "", line)
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = re.sub(r"^ *\||\| *$", "", line).split("|") if separator == "|" else []
        cells = cells or line.split(separator)
    cells = [cell.strip(" \t'") for cell in cells]
    while trim and cells and not cells[-1]:
        cells.pop()
    return cells


def _titles(heading: list[str], separator: str, width: int, at: int, timed: bool) -> list[str]:
    """From the last line of the heading that has cells, and a line of units under it if any."""
    found: list[list[str]] = []
    for line in reversed([line for line in heading if _has_content(line)][-2:]):
        if separator == " " or separator not in line:
            cells = _spaced_titles(line, width - timed)
        else:
            cells = _cells(line, separator)
        if timed and len(cells) == width - 1:
            cells.insert(at + 1, "time")
        # The last columns may be empty throughout. Spaces do not show that it is the last ones.
        is_spaced = separator == " " or separator not in line
        is_wide = width == 2 and len(re.split(r"\s{2,}", line)) == len(cells)
        has_spare = len(cells) > width and (is_wide or not is_spaced)
        if has_spare and not found and _DATE_WORD.search(cells[at]):
            return cells
        if len(cells) == width:
            found.insert(0, cells)
            if not all(
                re.fullmatch(r"[(\[]?(\w{0,2}|days?|\w*sec\w*|mjd)[)\]]?", c) for c in cells
            ):
                break
        else:
            is_short = len(cells) < width and separator == "," and "," in line
            return cells if is_short and not found else []
    if len(found) == 2:
        return [f"{title} [{unit.strip('()[]')}]" for title, unit in zip(*found, strict=True)]
    return found[0] if found else []


def _spaced_titles(line: str, count: int) -> list[str]:
    """Titles that spaces separate. Where wide and single spaces are mixed, the wide ones do."""
    line = re.sub(r"\s+(-|–|/|in|minus)\s+", lambda m: f"\0{m[1]}\0", line)
    if line[0] not in "([":
        # A unit in brackets belongs to the title before it, and a difference of clocks does not.
        line = re.sub(r"\s+(?=[(\[])(?![(\[]\w\w+(\(\w+\))?\0?-\0?[A-Za-z])", "\0", line)
    cells = _cells(line, " ")
    phrases = re.split(r"\s{2,}|\t", line.strip())
    if '"' not in line and 1 < len(phrases) < len(cells):
        is_plain = len(cells) == count and not any(map(_is_phrase, phrases))
        cells = cells if is_plain else phrases
    return [cell.replace("\0", " ") for cell in cells]


def _is_phrase(words: str) -> bool:
    """Whether these may be one title, like 'clock offset' and unlike 'MJD offset_ns'."""
    return re.search(r"(?i)(?<!\S)(?!m?jd )[a-z.]+ [a-z]", words) is not None


def _has_time(cells: list[str], at: int) -> bool:
    return len(cells) > at + 1 and _TIME_OF_DAY.fullmatch(cells[at + 1]) is not None


def _date(cells: list[str], at: int) -> float | None:
    """From an MJD, a Julian date or an ISO date, whose time may stand in the next cell."""
    if at >= len(cells):
        return None
    if is_number(word := _with_point(cells[at])):
        number = float(plain_number(word))
        days = (number, number - _JULIAN_DAY_OF_MJD_0)
        mjd = next((d for d in days if PLAUSIBLE_MJD[0] <= d <= PLAUSIBLE_MJD[1]), None)
        if mjd is None or not _has_time(cells, at):
            return mjd
        word = f"{_MJD_0 + timedelta(mjd):%Y-%m-%d}"
    if not (day := _ISO_DAY.match(word)):
        return None
    time = cells[at + 1] if _has_time(cells, at) else word[day.end() + 1 :].removesuffix(" UTC")
    time = re.sub(r"^(?=\d:)", "0", time) or "00:00"
    try:
        moment = datetime.fromisoformat(f"{day[1]}-{day[2]:0>2}-{day[3]:0>2}T{time}")
    except ValueError:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_0) / timedelta(1)


def _with_point(word: str) -> str:
    return word.replace(",", ".") if word.count(",") == 1 and "." not in word else word


def _undated(path: Path, number: int, line: str) -> FileFormatError:
    return FileFormatError(
        f"{path}:{number}: cannot read {excerpt(line)} as a date and an offset. A date is an MJD "
        "or is written like 2024-03-01, and a comment starts with #."
    )
