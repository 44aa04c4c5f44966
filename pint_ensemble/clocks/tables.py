"""Finding clock tables by name, on this machine or in the IPTA's repository."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import EnsembleError, MissingDataError
from ..formats.atomic import require_finished
from ..formats.clockfile import read_realization
from ..runtime.downloads import attempt, downloaded, downloads_under
from ..values.clocktable import TT_TAI, ClockTable
from ..values.dates import mjd_span

#: What PINT means by TT(BIPM), and uses for a par file that names no clock.
DEFAULT_CLOCK = "TT(BIPM2023)"
REPOSITORY_URL = "https://raw.githubusercontent.com/ipta/pulsar-clock-corrections/main/"
#: The time scales that come with the package, each in a folder. Released values never change.
SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_NAMES = ("pt2026", "pt2026b")
_REPOSITORY_FOLDERS = ("T2runtime/clock", "tempo/clock")
#: A clock folder may also be a copy of the repository, $TEMPO2, or what ``fetch clock`` makes.
_INNER_FOLDERS = (".", *_REPOSITORY_FOLDERS, "clock", "early")
_LINK_TABLE = re.compile(r"(?!tai2tt_|utc2tai[.]|[.])[^/\\]+[.]clk|time_\w+[.]dat")
_TWO_DIGIT_YEARS = {f"BIPM{year}": f"BIPM{year % 100:02}" for year in (1992, 2001, 2005, 2006)}
_CURE = "Supply a table that covers them with --clock-dir, or leave them out with --mjd-range."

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
        require_finished(folder)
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
    return replace(table, name=name)


def means_default(name: str | None) -> bool:
    """Whether a par file with this CLOCK leaves the edition of TT(BIPM) open."""
    return name is None or name.upper() == "TT(BIPM)"


def default_realization(last_mjd: float, clock_dirs: Folders) -> ClockTable:
    """PINT's default. For TOAs beyond its end, the newest TT(BIPM) on this machine instead."""
    table = find_realization(DEFAULT_CLOCK, clock_dirs)
    later = later_realizations(clock_dirs) if last_mjd > table.span[1] else []
    return find_realization(later[-1], clock_dirs) if later else table


def later_realizations(clock_dirs: Folders) -> list[str]:
    """The editions of TT(BIPM) after the default that are on this machine, the newest last."""
    files = [path.name for folder in _searched(clock_dirs) for path in folder.glob("tai2tt_*")]
    files += [url.rpartition("/")[2] for url in downloads_under(REPOSITORY_URL)]
    matches = (re.fullmatch(r"tai2tt_bipm(2\d{3})[.]clk", name) for name in files)
    names = {f"TT(BIPM{match[1]})" for match in matches if match}
    return sorted(name for name in names if name > DEFAULT_CLOCK)


def local_table(filename: str, clock_dirs: Folders) -> Path | None:
    """Look in the given folders, $PINT_CLOCK_OVERRIDE, this package and PINT's past downloads."""
    shipped = (SHIPPED / name / filename for name in SHIPPED_NAMES)
    return (
        supplied_table(filename, clock_dirs)
        or next((path for path in shipped if path.is_file()), None)
        or downloaded(f"{REPOSITORY_URL}{folder}/{filename}" for folder in _REPOSITORY_FOLDERS)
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


def _outside(table: ClockTable, mjd: np.ndarray) -> np.ndarray:
    first, last = table.span
    # Clock corrections move a TOA by far less than this, but can move it past an end row.
    margin = 1e-6
    return (mjd < first - margin) | (mjd > last + margin)


def _uncovered(table: ClockTable, mjd: np.ndarray, origin: np.ndarray | None) -> str:
    outside, (first, last) = _outside(table, mjd), table.span
    where = "" if origin is None else f"{origin[outside][0]}: "
    dates = mjd_span(mjd[outside].min(), mjd[outside].max(), 2)
    return (
        f"{where}{np.count_nonzero(outside)} TOAs, in {dates}, lie outside the clock table "
        f"{table.name}, which covers MJD {first:.2f} to {last:.2f}"
    )


def supplied_table(filename: str, clock_dirs: Folders) -> Path | None:
    """Look only where the user puts tables, and not among downloads."""
    paths = (folder / filename for folder in _searched(clock_dirs))
    return next((path for path in paths if path.is_file()), None)


def supplied_tables(clock_dirs: Folders) -> dict[str, Path]:
    """Every table there that may link a site to UTC, by name, and in order of precedence."""
    found: dict[str, Path] = {}
    for folder in _searched(clock_dirs):
        for path in sorted(folder.glob("*")):
            if is_link_table(path.name) and path.is_file():
                found.setdefault(path.name, path)
    return found


def downloaded_tables() -> dict[str, Path]:
    """The same among PINT's past downloads."""
    found = {url.rpartition("/")[2]: path for url, path in downloads_under(REPOSITORY_URL).items()}
    return {name: path for name, path in found.items() if is_link_table(name)}


def offered_table(filename: str) -> Path | None:
    """Download a table that one can do without, if the repository has it."""
    return _download(filename)


def is_link_table(filename: str) -> bool:
    """Whether a name is that of a table which may lie between a site and UTC."""
    return _LINK_TABLE.fullmatch(filename) is not None


def _searched(clock_dirs: Folders) -> list[Path]:
    folders = [
        Path(folder, inner) for folder in clock_folders(clock_dirs) for inner in _INNER_FOLDERS
    ]
    if override := os.environ.get("PINT_CLOCK_OVERRIDE"):
        folders.append(Path(override).absolute())
    return folders


def _download(filename: str) -> Path | None:
    """Into astropy's cache, under the address by which PINT would keep it too."""
    from astropy.utils.data import download_file

    url = f"{REPOSITORY_URL}{_REPOSITORY_FOLDERS[filename.endswith('.dat')]}/{filename}"
    return attempt(url, lambda: Path(download_file(url, cache="update", show_progress=False)))
