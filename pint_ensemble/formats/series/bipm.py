"""The layouts of the BIPM's own files: TTBIPM.YYYY, and UTC - UTC(k) for each laboratory."""

import re
from itertools import takewhile
from pathlib import Path

from ...errors import FileFormatError
from ...values.clock import clock_name
from ..text import is_number
from .heading import tidy_names
from .rows import Rows

_SCALE = r"(TT\(BIPM\d+\))"
_EAL_COLUMN = re.compile(rf"2nd.*{_SCALE} *- *EAL.*microsecond")
_DEFINITION = re.compile(rf"{_SCALE}\s+(?:has\s+been\s+established|is\s+a\s+realization)")
_LABORATORY_TITLES = re.compile(
    r"[\s#]*(MJD +\[(?:UTCr?|TAI) ?- ?(?:UTC|TA)\(\w+\)\] ?/ ?ns)((?: +u[AB]?(?:/ns)?)*)"
    r"(?: +(?i:notes?))?\s*"
)
_MJD_OF_2000 = 51544


def realization_in(rows: Rows) -> str | None:
    """Which TT(BIPM) a TTBIPM file holds. The column headings of TTBIPM.2024 say 2022."""
    text = "\n".join(rows.heading)
    column = _EAL_COLUMN.search(text)
    if column is None:
        return None
    defined = {clock_name(name) for name in _DEFINITION.findall(text)}
    names = defined or {clock_name(column[1])}
    name = max(names)
    year = re.fullmatch(r"TT\(BIPM(\d{4})\)", name)
    last_year = 2000 + (rows.mjd.max() - _MJD_OF_2000) / 365.25
    if len(names) > 1 or (not defined and year and last_year > int(year[1]) + 1.5):
        raise FileFormatError(
            f"{rows.path}:1: the heading says {' and '.join(sorted(names))}, and the dates end in "
            f"{int(last_year)}, so the realization is in doubt. Use the BIPM's whole file."
        )
    return name


def laboratory_columns(path: Path, lines: list[str]) -> list[str]:
    """A laboratory's file with only its dates and offsets. Any other file is left as it is.

    Its early rows have no uncertainties, and some rows have notes.
    """
    titles = (_LABORATORY_TITLES.fullmatch(tidy_names(line)) for line in lines[:100])
    start, title = next(((n, found) for n, found in enumerate(titles) if found), (0, None))
    if title is None:
        return lines
    full = 1 + len(title[2].split())
    kept = [*lines[:start], title[1]]
    for number, line in enumerate(lines[start + 1 :], start + 2):
        words = line.split()
        cells = list(takewhile(lambda word: is_number(word) or word == "-", words[1:]))
        if not words or not (words[0][0].isdigit() or cells):
            kept.append(f"# {line}")
        elif full > 2 and len(cells) == full - 1:
            raise FileFormatError(
                f"{path}:{number}: this row lacks one of its {full} numbers. Write - in its place."
            )
        elif full == 2 or (full == 1 and len(cells) > 1):
            return lines
        else:
            kept.append(" ".join(words[:2]))
    return kept
