"""Finding the heading and the rows of a table of residuals, whatever separates its columns."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...errors import FileFormatError
from ..text import excerpt, is_number, read_lines
from .titles import Title, candidates, is_unit, unit_of

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!)+\s*""")
_GENERAL2_START, _GENERAL2_END = "Starting general2 plugin", "Finished general2 plugin"
_STATEMENT = re.compile(r"""["']?(\w+)\s*[:=][\s,;"']*([^\s,;"'](?:[^,;"']*[^\s,;"'])?)[\s,;"']*""")
_DATE = re.compile(r"\d{5}|\d\d[,. ]\d{3}[,.]|\d[eE]\+?0*[46]\b|\d+[-/.]\d+[-/.]\d")
_HEADING_LINES = 2000

Line = tuple[int, str]


@dataclass(frozen=True)
class Cells:
    """A table as text.

    Attributes
    ----------
    title_line, numbers
        The line numbers of the titles and of each row.
    statements
        What lines such as ``# pulsar: J1909-3744`` say: the line number, key and value of each.
    """

    path: Path
    separator: str
    title_line: int
    titles: list[Title]
    numbers: list[int]
    rows: list[list[str]]
    statements: list[tuple[int, str, str]]


def read_cells(path: Path, listed: Sequence[str], chosen: Mapping[str, str]) -> Cells:
    """``listed`` has a title for every column, and ``chosen`` the titles of some quantities."""
    text = read_lines(path)
    if "".join(text[:1]).startswith("# %ECSV"):
        return _read_ecsv(path, text)
    lines = [(n, line) for n, line in enumerate(text, 1) if re.search(r"\w", line)]
    starts = [n for n, line in lines if _GENERAL2_START in line]
    if starts:
        ends = [n for n, line in lines if _GENERAL2_END in line]
        if len(starts) > 1 or not ends:
            raise FileFormatError(
                f"{path}:{starts[-1]}: the file must hold one whole run of general2, down to "
                f"{_GENERAL2_END!r}. Run it again, into a file for each pulsar."
            )
        lines = [(n, line) for n, line in lines if starts[0] < n < ends[0] or line[0] == "#"]
    first = next((n for n, line in lines if _is_row(line)), None)
    if first is None:
        raise FileFormatError(f"{path}:1: there are no rows of an MJD, a residual and an error.")
    above = [(n, line) for n, line in lines if n < first][-_HEADING_LINES:]
    heading = _find_heading(above, chosen, general2=bool(starts))
    if listed:
        titles = [Title.parse(title, general2=bool(starts)) for title in listed]
        _require_same_columns(path, heading, titles)
        heading = (heading[0] if heading else _line_above_rows(above, first)), titles
    if heading is None:
        raise FileFormatError(
            f"{path}:{first}: no line above this one titles the columns, as 'mjd residual_us "
            "error_us' would. Add one, or list them with --columns (columns= in Python). For "
            "the output of general2, give its format, such as '{sat} {post} {err}'."
        )
    title_line, titles = heading
    repeated = {_bare(line) for n, line in above if n == title_line or _is_units(line)}
    body = [
        (n, line)
        for n, line in lines
        if n > title_line and not _COMMENT.match(line) and _bare(line) not in repeated
    ]
    separator = _separator(dict(lines)[first], len(titles))
    rows = [_row(path, n, line, separator, len(titles)) for n, line in body]
    remarks = [(n, line) for n, line in lines if n <= title_line or _COMMENT.match(line)]
    stated = [(n, _STATEMENT.fullmatch(_bare(line))) for n, line in remarks]
    statements = [(n, match[1], match[2]) for n, match in stated if match]
    numbers = [n for n, _ in body]
    return Cells(path, separator, max(title_line, 1), titles, numbers, rows, statements)


def split_titles(line: str, separator: str) -> list[str]:
    """Among spaces, a unit in brackets stays with the title before it."""
    if separator != " ":
        return _split(line, separator)
    joined = re.sub(r"\s+(?=[(\[])", "", line)
    return _split(joined, " ")


def _bare(line: str) -> str:
    mark = _COMMENT.match(line)
    if mark is None:
        return line.strip(" ")
    return ('"' * mark[0].count('"') + line[mark.end() :]).strip(" ")


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s#(?!N/A).*", "", line)
    if separator == " ":
        line = " ".join(line.split())
    elif separator == "|":
        line = line.strip().removeprefix("|")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(line: str) -> bool:
    """Whether it holds a date and two more numbers, and is not a sentence that happens to."""
    return _DATE.search(line) is not None and _is_numeric(line, 3)


def _is_numeric(line: str, least: int) -> bool:
    words = [word for word in re.split(r"""[\s,;|"']+""", line) if word]
    count = sum(is_number(word) or _DATE.match(word) is not None for word in words)
    return count >= least and 3 * count >= len(words) and not _COMMENT.match(line)


def _line_above_rows(above: Sequence[Line], first: int) -> int:
    """With no heading to mark their start, a damaged first row must not pass for a title."""
    for number, line in reversed(above):
        if not _is_numeric(line, 2):
            break
        first = number
    return first - 1


def _is_units(line: str) -> bool:
    words = re.findall(r"\w+", _bare(line))
    return sum(map(is_unit, words)) >= 2 and all(is_unit(w) or w == "units" for w in words)


def _find_heading(
    above: Sequence[Line], chosen: Mapping[str, str], *, general2: bool
) -> tuple[int, list[Title]] | None:
    """The line that titles most quantities, and of equals the last, with any units under it."""
    best, most = None, 2
    for index, (number, line) in enumerate(above):
        for separator in reversed(_SEPARATORS):
            texts = split_titles(_bare(line), separator)
            titles = [Title.parse(text, general2=general2) for text in texts]
            found = candidates(titles, chosen).keys()
            count = len(found & {"mjd", "residual", "error"})
            if count >= most and (separator == " " or separator in line):
                below = above[index + 1][1] if index + 1 < len(above) else ""
                best, most = (number, _with_units(titles, below, separator)), count
    return best


def _with_units(titles: list[Title], line: str, separator: str) -> list[Title]:
    """Among spaces, units can be matched to titles only if each has one, or a dash."""
    units = _split(_bare(line), separator) if _is_units(line) else []
    if separator == " " and len(units) != len(titles):
        return titles
    units += [""] * len(titles)
    return [
        replace(title, unit=unit) if is_unit(unit) and not title.unit else title
        for title, unit in zip(titles, units, strict=False)
    ]


def _require_same_columns(
    path: Path, heading: tuple[int, list[Title]] | None, listed: Sequence[Title]
) -> None:
    """A list of columns may stand in for a heading, but must not silently contradict one."""
    if heading is None:
        return
    own, given = candidates(heading[1], {}), candidates(listed, {})
    for quantity in own.keys() & given.keys():
        theirs, ours = heading[1][own[quantity][0]], listed[given[quantity][0]]
        same_unit = theirs.unit is None or unit_of(theirs.unit) == unit_of(ours.unit or "")
        if own[quantity] != given[quantity] or not same_unit:
            raise FileFormatError(
                f"{path}:{heading[0]}: the title {excerpt(theirs.text)} contradicts the columns "
                "that were listed. Leave out --columns (columns=), or correct one of the two."
            )


def _separator(row: str, width: int) -> str:
    """The first that gives a cell for each title, or failing that the first that is there."""
    counts = {separator: len(_split(row, separator)) for separator in _SEPARATORS}
    fitting = [separator for separator, count in counts.items() if count == width]
    return next(iter(fitting or [s for s, count in counts.items() if count > 2]), " ")


def _row(path: Path, number: int, line: str, separator: str, width: int) -> list[str]:
    cells = _split(line, separator)
    if len(cells) > width or (len(cells) < width and separator == " "):
        hint = " If commas mark decimals, put semicolons between the columns." * (separator == ",")
        raise FileFormatError(
            f"{path}:{number}: {excerpt(line)} has {len(cells)} cells, but there are {width} "
            f"titles. Give each column one title, and start any comment with #.{hint}"
        )
    return cells + [""] * (width - len(cells))


def _read_ecsv(path: Path, text: list[str]) -> Cells:
    try:
        table = Table.read([line for line in text if line.strip()], format="ascii.ecsv")
    except Exception as error:  # A damaged header fails in YAML or in astropy, in many ways.
        raise FileFormatError(f"{path}:1: this ECSV file is damaged: {error}") from None
    titles, columns = [], []
    for name, column in table.columns.items():
        values = column.mjd if isinstance(column, Time) else column
        unit = getattr(values, "unit", None)
        words = np.ma.filled(np.ma.array(values, subok=False).astype(str), "")
        words = np.where(getattr(values, "mask", False), "", words)
        for part in words.reshape(len(table), -1).T if len(table) else []:
            title = Title.parse(name)
            titles.append(replace(title, unit=str(unit)) if unit else title)
            columns.append(part.tolist())
    if not columns:
        raise FileFormatError(f"{path}:{len(text)}: the table has no rows.")
    title_line, *numbers = (n for n, line in enumerate(text, 1) if line.strip()[:1] not in "#")
    statements = [(1, str(key), str(value)) for key, value in table.meta.items()]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Cells(path, " ", title_line, titles, numbers, rows, statements)
