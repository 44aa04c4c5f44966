"""Clock tables as text: realizations of TT, and the observatories' tables of tempo and tempo2."""

import re
import textwrap
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import EnsembleError, FileFormatError
from ..values.clocktable import ClockTable
from .recipe import corrected_reference
from .text import read_lines

_TT_MINUS_TAI_S = 32.184
_SPARE, _ADDED = "# spare row", "# added"
_ROW_START = re.compile(r"""\s*["']?[-+−]?\.?\d""")
_TEMPO_ROWS_MJD = (39000, 100000)
_LORAN_US = 818.8
#: Where an observatory has joined one log to the next, they may overlap by this much.
_OVERLAP_DAYS = 1.0


def check_name(name: str) -> str:
    """Return the name of a new time scale in upper case, or refuse it."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise EnsembleError(
            f"{name!r} cannot name a time scale: use a letter, then up to 31 letters, digits or "
            "underscores, such as PT or PT26."
        )
    name = name.upper()
    if name.startswith("BIPM") or name in ("TAI", "TT", "UTC"):
        raise EnsembleError(
            f"The name {name} would shadow a real time scale or its table. Choose one that is not "
            "TAI, TT or UTC and does not start with BIPM, such as PT."
        )
    return name


def format_realization(table: ClockTable, comments: list[str]) -> str:
    """Write a table in the format of tempo2, which PINT also reads."""
    lines = [f"# TAI {table.name}", *_comment_lines(comments)]
    seconds = _TT_MINUS_TAI_S + 1e-6 * table.offset_us
    lines += [f"{mjd:.6f} {value:.13f}" for mjd, value in zip(table.mjd, seconds, strict=True)]
    # PINT discards the last row of a table whose name sorts before "bipm2019".
    lines.append(f"{table.mjd[-1] + 1:.6f} {seconds[-1]:.13f} {_SPARE}")
    return "\n".join(lines) + "\n"


def format_site_table(table: ClockTable, clocks: list[str], comments: list[str]) -> str:
    """Write the second of two clocks minus the first, in the format of tempo2."""
    rows = map(_tempo2_row, table.mjd.tolist(), table.offset_us.tolist())
    return "\n".join([f"# {' '.join(clocks)}", *_comment_lines(comments), *rows]) + "\n"


def rewritten_site_table(
    path: Path, dialect: str, table: ClockTable, origin: np.ndarray, comments: list[str]
) -> str:
    """A table's text with new rows and more comments, and all else as it was.

    ``origin`` has each row's number among those that `read_site_table` gives with placeholders,
    or -1 for one that is added.
    """
    lines, is_tempo = [_ascii(line) for line in read_lines(path)], dialect == "tempo"
    rows = _tempo_rows(path, lines) if is_tempo else _tempo2_rows(path, lines, _OVERLAP_DAYS)
    places, old_us = rows[0] - 1, rows[2].tolist()
    in_file = np.sort(places).tolist()
    following = dict(zip(in_file, [*in_file[1:], len(lines)], strict=True))
    heading = 0 if is_tempo else 1
    text = [*lines[:heading], *_comment_lines(comments), *lines[heading : in_file[0]]]
    site = max(_in_columns(lines[place])[34:35] for place in in_file)
    for mjd, value_us, row in zip(
        table.mjd.tolist(), table.offset_us.tolist(), origin, strict=True
    ):
        if row < 0:
            start = f"{mjd:9.3f}{0:12.3f}{_tempo_field(value_us)} {site:1}" + " " * 15
            text.append(f"{start if is_tempo else _tempo2_row(mjd, value_us)} {_ADDED}")
            continue
        line = lines[places[row]]
        if is_tempo:
            line = _in_columns(line).ljust(33)
            second = float(line[21:33].strip() or 0) + value_us - old_us[row]
            text.append(line[:21] + _tempo_field(second) + line[33:])
        else:
            rest = re.sub(r"^\s*[^\s#]+\s+[^\s#]+\s*", "", line)
            text.append(f"{_tempo2_row(mjd, value_us)} {rest}".rstrip())
        text += lines[places[row] + 1 : following[places[row]]]
    return "\n".join(text) + "\n"


def _tempo2_row(mjd: float, value_us: float) -> str:
    return f"{np.format_float_positional(mjd, min_digits=5)} {1e-6 * value_us:.14f}"


def _tempo_field(value_us: float) -> str:
    """Twelve columns, of which the first is blank."""
    for decimals in (5, 4, 3):
        if len(field := f" {value_us:11.{decimals}f}") == 12:
            return field
    raise EnsembleError(
        f"tempo's format cannot hold {value_us:.0f} µs to a nanosecond. Take the whole "
        "milliseconds out of the table, and put them in the tim files."
    )


def _in_columns(line: str) -> str:
    """A row of tempo's, put right if a long value has pushed the rest along."""
    return line[:21] + line[22:] if re.fullmatch(r" +-\d\d+\.\d+ ", line[21:35]) else line


def _comment_lines(comments: list[str]) -> list[str]:
    """tempo2 reads into a line buffer of fixed size."""
    parts = [part for comment in comments for part in comment.splitlines() or [""]]
    plain = [re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], part) for part in parts]
    return [f"# {piece}".rstrip() for part in plain for piece in _wrapped(part) or [""]]


def _ascii(line: str) -> str:
    """PINT reads in the locale's encoding. Every character keeps its column."""
    return line.encode("ascii", "replace").decode()


def _wrapped(comment: str) -> list[str]:
    return textwrap.wrap(comment, 200, break_on_hyphens=False)  # Pulsars' names have hyphens.


def read_realization(path: str | Path) -> ClockTable:
    """Read a table of TT(name) - TAI. As in PINT, ``tai2tt_<name>.clk`` holds TT(name)."""
    path = Path(path)
    lines = read_lines(path)
    header = re.match(r"\s*#\s*TAI\s+TT\((\S+)\)", lines[0] if lines else "", re.IGNORECASE)
    if header is None:
        raise FileFormatError(f"{path}:1: a table of TT must start with the line '# TAI TT(NAME)'.")
    number, mjd, seconds = _tempo2_rows(path, lines)
    stray = np.abs(seconds - _TT_MINUS_TAI_S) > 0.5
    if stray.any():
        raise FileFormatError(
            f"{path}:{number[stray][0]}: {seconds[stray][0]:g} is not TT - TAI. The second column "
            "is in seconds, and includes the 32.184 s."
        )
    named = re.fullmatch(r"tai2tt_(.+)\.clk", path.name, re.IGNORECASE)
    name = (named or header)[1].upper()
    # The older BIPM tables end in a row that is not a measurement, which PINT also discards.
    old_bipm = re.fullmatch(r"BIPM\d+", name) and name <= "BIPM2019"
    if old_bipm or lines[number[-1] - 1].rstrip().endswith(_SPARE):
        mjd, seconds = mjd[:-1], seconds[:-1]
    if len(mjd) < 2:
        raise FileFormatError(f"{path}:{number[-1]}: a table of TT needs at least two rows.")
    return ClockTable(
        f"TT({name})",
        mjd,
        1e6 * (seconds - _TT_MINUS_TAI_S),
        corrected_reference(lines[: number[0]]),
    )


def listed_pulsars(path: str | Path) -> list[str]:
    """The pulsars that the comments of one of our own clock files name, over one line or more."""
    comments = "\n".join(takewhile(lambda line: line.startswith("#"), read_lines(path)))
    listed = re.search(r"(?m)^# pulsars: (.*(?:\n# [^:\n]*$)*)", comments)
    return listed[1].replace("#", " ").split() if listed else []


class Header(NamedTuple):
    """A table holds ``end`` minus ``start``. tempo2 avoids one of great ``badness`` if it can."""

    start: str
    end: str
    badness: float


def read_header(path: Path) -> Header | None:
    """The first line of a tempo2 table, or None if the file does not start with one."""
    try:
        with path.open("rb") as file:
            start = file.read(1024)
    except OSError:
        return None
    # Names are in ASCII, so this undoes any encoding.
    text = start.replace(b"\0", b"").decode("ascii", "ignore").upper()
    match = re.match(r"[ \t]*#[ \t]*([!-~]+)[ \t]+([!-~]+)[ \t]*(\d+\.?\d*)?", text)
    return Header(match[1], match[2], float(match[3] or 1)) if match else None


def read_site_table(path: str | Path, dialect: str, *, placeholders: bool = False) -> ClockTable:
    """Read the corrections to an observatory's clock, or to GPS time, named after the file.

    ``dialect`` is "tempo" or "tempo2". Rows at MJD 0 are kept only with ``placeholders``.
    """
    path = Path(path)
    lines = read_lines(path)
    if dialect == "tempo":
        _, mjd, offset_us = _tempo_rows(path, lines)
    else:
        if not "".join(lines[:1]).lstrip().startswith("#"):
            raise FileFormatError(
                f"{path}:1: a tempo2 table starts with its two clocks, as in '# UTC(PKS) UTC(GPS)'."
            )
        _, mjd, seconds = _tempo2_rows(path, lines, _OVERLAP_DAYS)
        offset_us = 1e6 * seconds
        if lines[0].upper().lstrip("# \t").split()[:2] == ["UTC(AO)", "UTC(NIST)"]:
            # This table was made from tempo's, without tempo's rule for the LORAN signal.
            offset_us[(mjd < 46000) & (np.abs(offset_us + _LORAN_US) < 50)] += _LORAN_US
    keep = (mjd != 0) | placeholders
    if not keep.any():
        raise FileFormatError(f"{path}:{len(lines)}: the table has no usable rows.")
    return ClockTable(path.name, mjd[keep], offset_us[keep])


def _tempo2_rows(
    path: Path, lines: list[str], overlap_days: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Line numbers, MJDs and seconds. Whatever follows the two numbers is a comment."""
    rows = []
    for number, line in enumerate(lines, 1):
        words = line.split(None, 2)
        try:
            rows.append((number, float(words[0]), float(words[1])))
        except (ValueError, IndexError):
            if _ROW_START.match(line):
                rows.append((number, *_unusual_row(path, number, line)))
    return _ordered(path, rows, overlap_days)


def _unusual_row(path: Path, number: int, line: str) -> tuple[float, float]:
    """A row with a Fortran exponent or a comment joined on. PINT would skip any other."""
    try:
        mjd, value = line.partition("#")[0].lower().replace("d", "e").split()[:2]
        return float(mjd), float(value)
    except ValueError:
        raise FileFormatError(
            f"{path}:{number}: cannot read {line.strip()[:60]!r}. A row is an MJD and a correction "
            "in seconds, with decimal points and a space between; a comment starts with #."
        ) from None


def _tempo_rows(path: Path, lines: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Line numbers, MJDs and microseconds, from tempo's fixed columns."""
    rows, sites = [], set()
    for number, line in enumerate(lines, 1):
        if line.upper().split()[:1] == ["INCLUDE"]:
            raise FileFormatError(f"{path}:{number}: put the included rows in the table itself.")
        if not _ROW_START.match(line):
            continue
        line = _in_columns(line)
        fields = line[:9], line[9:21], line[21:33]
        try:
            mjd, first, second = (float(field) if field.strip() else 0.0 for field in fields)
            # Shifted columns would cut a number in two, and both halves might still be numbers.
            whole = line[:33].split() == " ".join(fields).split() and not line[33:34].strip()
        except ValueError:
            whole = False
        if not whole or not line[9:33].strip():
            raise FileFormatError(
                f"{path}:{number}: cannot read {line.strip()[:60]!r}. In tempo's format the MJD "
                "fills columns 1-9, and two offsets in microseconds columns 10-21 and 22-33."
            )
        sites.update(line[34:35].lower().split())
        if len(sites) > 1:
            raise FileFormatError(
                f"{path}:{number}: the table mixes the sites {' and '.join(sorted(sites))} "
                "(column 35). Keep the rows of one."
            )
        if mjd == 0 or _TEMPO_ROWS_MJD[0] <= mjd <= _TEMPO_ROWS_MJD[1]:
            # A first offset above 800 µs includes the delay of a LORAN signal, as in tempo.
            rows.append((number, mjd, second - (first - _LORAN_US if first > 800 else first)))
    return _ordered(path, rows)


def _ordered(
    path: Path, rows: list[tuple[int, float, float]], overlap_days: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not rows:
        raise FileFormatError(f"{path}:1: no rows of an MJD and a correction were found.")
    number, mjd, value = np.array(rows).T.copy()
    number = number.astype(int)
    for bad, fault in (
        (~np.isfinite(mjd + value), "holds a value that is not finite"),
        (mjd < np.maximum.accumulate(mjd) - overlap_days, "is earlier than the one before it"),
    ):
        if bad.any():
            raise FileFormatError(f"{path}:{number[bad][0]}: this row {fault}. Correct the table.")
    order = np.argsort(mjd, kind="stable")
    return number[order], mjd[order], value[order]
