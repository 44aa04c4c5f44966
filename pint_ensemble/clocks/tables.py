"""Finding clock tables by name, on this machine or in the IPTA's repository."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import EnsembleError, MissingDataError
from ..formats.clockfile import read_realization
from ..runtime.downloads import attempt, downloaded
from ..values.clocktable import TT_TAI, ClockTable
from ..values.remark import Remark, warning

#: What PINT means by TT(BIPM), and uses for a par file that names no clock.
DEFAULT_CLOCK = "TT(BIPM2023)"
REPOSITORY_URL = "https://raw.githubusercontent.com/ipta/pulsar-clock-corrections/main/"
_REPOSITORY_FOLDERS = ("T2runtime/clock", "tempo/clock")
_TWO_DIGIT_YEARS = {f"BIPM{year}": f"BIPM{year % 100:02}" for year in (1992, 2001, 2005, 2006)}
_CURE = "Supply a table that covers them with --clock-dir, or leave them out with --mjd-range."
_MOST_HELD, _HELD_DAYS = 0.05, 100
#: This one ends in a placeholder row at that date, which PINT discards.
_HELD_UNTIL_MJD = {"eff2gps.clk": 60000}
_GAP_DAYS, _GAP_CHANGE_US, _PLACEHOLDER_MJD = 200, 0.1, 90000
#: This one says so in rows at MJD 0 and 99999, which PINT discards.
_ZERO_BEYOND_ENDS = ("leap2effix.clk",)

Folders = str | os.PathLike | Iterable[str | os.PathLike]


def clock_folders(clock_dirs: Folders) -> tuple[str, ...]:
    """Absolute paths, in order and without repeats, from one folder or several."""
    if isinstance(clock_dirs, str | os.PathLike):
        clock_dirs = [clock_dirs]
    paths = (Path(folder).expanduser().absolute() for folder in clock_dirs or ())
    return tuple(dict.fromkeys(map(str, paths)))


def existing_folders(clock_dirs: Folders) -> tuple[str, ...]:
    """The same, but refuse a mistyped folder, whose tables would silently come from elsewhere."""
    folders = clock_folders(clock_dirs)
    for folder in folders:
        if not Path(folder).is_dir():
            raise MissingDataError(f"The clock folder {folder} does not exist, or is not a folder.")
    return folders


def realization_name(name: str) -> str:
    """Turn "bipm2023" or "TT(BIPM2023)" into the latter."""
    match = re.fullmatch(r"TT\(([\w.+-]+)\)|([\w.+-]+)", str(name).strip().upper())
    if match is None or not isinstance(name, str):
        raise EnsembleError(
            f"{name!r} is not the name of a realization of TT, such as 'TT(BIPM2023)'. A table "
            "tai2tt_<name>.clk in a clock folder is named TT(<NAME>)."
        )
    if match[0] == "UTC":
        raise EnsembleError(
            "UTC is no realization of TT. Use TT(TAI), which differs by a known step."
        )
    version = match[1] or match[2]
    return DEFAULT_CLOCK if version == "BIPM" else f"TT({_TWO_DIGIT_YEARS.get(version, version)})"


def realization_file(name: str) -> str:
    """The name of the file that holds a realization."""
    return f"tai2tt_{realization_name(name)[3:-1].lower()}.clk"


def find_realization(name: str, clock_dirs: Folders = ()) -> ClockTable:
    """Read TT(name) afresh, from the first place that has it."""
    name = realization_name(name)
    if name == TT_TAI.name:
        return TT_TAI
    table = read_realization(find_table(realization_file(name), clock_dirs, needed_for=name))
    # A file in astropy's cache has lost its name.
    return ClockTable(name, table.mjd, table.offset_us)


def local_table(filename: str, clock_dirs: Folders) -> Path | None:
    """Look in the given folders, in $PINT_CLOCK_OVERRIDE, and among PINT's past downloads."""
    return supplied_table(filename, clock_dirs) or downloaded(
        f"{REPOSITORY_URL}{folder}/{filename}" for folder in _REPOSITORY_FOLDERS
    )


def find_table(filename: str, clock_dirs: Folders, *, needed_for: str) -> Path:
    """Find a table on this machine, or else download it."""
    path = local_table(filename, clock_dirs)
    if path is None and not re.match(r"tai2tt_(?!bipm\d)", filename):
        path = _download(filename)
    if path is None:
        searched = ", ".join(clock_folders(clock_dirs)) or "any clock folder (none was given)"
        raise MissingDataError(
            f"The clock table {filename}, needed for {needed_for}, is not in {searched}, and "
            "could not be downloaded. Name the folder that holds it with --clock-dir (clock_dirs "
            "in Python). Observatory and BIPM tables are at "
            "https://github.com/ipta/pulsar-clock-corrections."
        )
    return path


def newer_table(filename: str, clock_dirs: Folders) -> Path | None:
    """Refresh a downloaded table. One that the user supplied is never replaced."""
    return None if supplied_table(filename, clock_dirs) else _download(filename)


def require_cover(table: ClockTable, mjd: np.ndarray, origin: np.ndarray | None = None) -> None:
    """Refuse TOAs outside a table, where PINT would hold the end value and carry on."""
    if _outside(table, mjd).any():
        raise MissingDataError(f"{_uncovered(table, mjd, origin)}. {_CURE}")


def site_cover_warnings(
    table: ClockTable, mjd: np.ndarray, total: int, origin: np.ndarray | None = None
) -> list[Remark]:
    """The same for an observatory's table, but only warn of a few, near its end, among ``total``.

    Published releases have some TOAs beyond the last row that their observatory ever wrote.
    """
    if table.name in _ZERO_BEYOND_ENDS:
        return []
    outside, (first, last) = _outside(table, mjd), table.span
    remarks = _gap_warnings(table, mjd[~outside])
    if outside.any():
        until = max(last + _HELD_DAYS, _HELD_UNTIL_MJD.get(table.name, 0))
        near = first - _HELD_DAYS <= mjd.min() and mjd.max() <= until
        if not near or np.count_nonzero(outside) > _MOST_HELD * total:
            require_cover(table, mjd, origin)
        text = (
            f"{{count}} TOAs lie outside the clock table {table.name}, which covers MJD "
            f"{first:.2f} to {last:.2f}. They were given its end value, as in PINT, and any drift "
            f"of that clock will pass for a signal. {_CURE}"
        )
        places = [] if origin is None else [str(origin[outside][0])]
        remarks.append(warning("clock-held", text, *places, count=int(outside.sum())))
    return remarks


def _gap_warnings(table: ClockTable, mjd: np.ndarray) -> list[Remark]:
    """Long stretches with no row, over which the clock moved or which end in a placeholder."""
    moved = np.abs(np.diff(table.offset_us)) > _GAP_CHANGE_US
    open_ended = (table.mjd[1:] >= _PLACEHOLDER_MJD) & (table.offset_us[:-1] != 0)
    remarks = []
    for row in np.flatnonzero((np.diff(table.mjd) > _GAP_DAYS) & (moved | open_ended)):
        start, end = table.mjd[row : row + 2]
        if count := np.count_nonzero((mjd > start + 1) & (mjd < end - 1)):
            text = (
                f"{{count}} TOAs lie between MJD {start:.0f} and {end:.0f}, where the clock table "
                f"{table.name} has no rows, so their corrections are only interpolated. {_CURE}"
            )
            remarks.append(warning("clock-gap", text, count=int(count)))
    return remarks


def _outside(table: ClockTable, mjd: np.ndarray) -> np.ndarray:
    first, last = table.span
    # Clock corrections move a TOA by far less than this, but can move it past an end row.
    margin = 1e-6
    return (mjd < first - margin) | (mjd > last + margin)


def _uncovered(table: ClockTable, mjd: np.ndarray, origin: np.ndarray | None) -> str:
    outside, (first, last) = _outside(table, mjd), table.span
    where = "" if origin is None else f"{origin[outside][0]}: "
    return (
        f"{where}{np.count_nonzero(outside)} TOAs, from MJD {mjd[outside].min():.2f} to "
        f"{mjd[outside].max():.2f}, lie outside the clock table {table.name}, which covers "
        f"MJD {first:.2f} to {last:.2f}"
    )


def supplied_table(filename: str, clock_dirs: Folders) -> Path | None:
    """Look only where the user puts tables, and not among downloads."""
    folders = [
        Path(folder, inner)
        for folder in clock_folders(clock_dirs)
        for inner in (".", *_REPOSITORY_FOLDERS, "clock")
    ]
    if override := os.environ.get("PINT_CLOCK_OVERRIDE"):
        folders.append(Path(override).absolute())
    return next((folder / filename for folder in folders if (folder / filename).is_file()), None)


def _download(filename: str) -> Path | None:
    """Into astropy's cache, under the address by which PINT would keep it too."""
    from astropy.utils.data import download_file

    url = f"{REPOSITORY_URL}{_REPOSITORY_FOLDERS[filename.endswith('.dat')]}/{filename}"
    return attempt(url, lambda: Path(download_file(url, cache="update", show_progress=False)))
