"""Every use of a private name of PINT, astropy or loguru. Tests hold each to its behaviour."""

import gc
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pint.observatory
import pint.solar_system_ephemerides
from astropy.coordinates import solar_system_ephemeris
from astropy.time import Time
from astropy.utils import iers
from loguru import logger
from pint.toa import FlagDict

from ...errors import EnsembleWarning, MissingDataError
from ...values.clocktable import ClockTable

# The ephemeris, the log and the warning filters belong to the process, so threads take turns.
_lock = threading.RLock()
_in_session = False


@contextmanager
def pint_session(verbose: bool = False) -> Iterator[None]:
    """Work with PINT, by default in silence, and leave its log as it was. Sessions may nest."""
    global _in_session
    with _lock:
        if _in_session:
            yield
            return
        core = logger._core  # type: ignore[attr-defined]
        activation = list(core.activation_list), dict(core.enabled)
        _in_session, collecting = True, gc.isenabled()
        # PINT has several small objects a TOA, which the collector would search again and again.
        gc.disable()
        try:
            with warnings.catch_warnings():
                if not verbose:
                    logger.disable("pint")
                    for category in (UserWarning, RuntimeWarning, DeprecationWarning):
                        warnings.simplefilter("ignore", category)
                    warnings.simplefilter("default", EnsembleWarning)
                # Astropy's first conversion from UTC would otherwise look for leap seconds online.
                with iers.conf.set_temp("auto_download", False):
                    Time(50000, format="mjd", scale="utc").tai  # noqa: B018
                yield
        finally:
            _in_session = False
            core.activation_list, core.enabled = activation
            if collecting:
                gc.enable()


@contextmanager
def using_kernel(name: str, path: str | None) -> Iterator[None]:
    """Make PINT take the ephemeris of this name from this file, for the time being."""
    with _lock, solar_system_ephemeris.set(path or "builtin"):
        loaded = pint.solar_system_ephemerides.loaded_ephems
        pint.solar_system_ephemerides.loaded_ephems = {name.lower(): path}
        try:
            yield
        finally:
            pint.solar_system_ephemerides.loaded_ephems = loaded


def download_kernel(name: str) -> Path:
    """The file that PINT finds for an ephemeris, by a download if need be."""
    with pint_session(), solar_system_ephemeris.set("builtin"):
        found = pint.solar_system_ephemerides.load_kernel(name)
        if found is True:
            found = solar_system_ephemeris.kernel.daf.file.name
        return Path(found)


def realization_in_memory(version: str) -> ClockTable | None:
    """The table that PINT loaded under this name, and will use until the process ends."""
    file = pint.observatory._bipm_clock_versions.get(version.lower())
    if file is None:
        return None
    table = _as_table(file)
    return ClockTable(f"TT({version.upper()})", table.mjd, table.offset_us - 32.184e6)


def site_tables_in_memory(site: Any) -> list[tuple[ClockTable, bool]] | None:
    """PINT's loaded tables from a site to UTC, each with whether it holds beyond its ends.

    None if PINT has not tried to load them all.
    """
    loaded = getattr(site, "_clock", None)
    files = list(loaded or [])
    if len(files) < sum(map(bool, getattr(site, "clock_files", []))):
        if loaded is None:
            return None
        raise MissingDataError(
            f"PINT failed to find a clock table for {site.name} earlier in this process, and has "
            "loaded that site's TOAs without it since. Supply the table, restart Python and load "
            "them again, or use pint_ensemble.get_model_and_toas."
        )
    if site.apply_gps2utc:
        files.append(pint.observatory._gps_clock)
    if any(file is None for file in files):
        return None
    files = [getattr(file, "clock_file", file) for file in files]
    return [(_as_table(file), file.valid_beyond_ends) for file in files]


def _as_table(file: Any) -> ClockTable:
    return ClockTable(Path(str(file.friendly_name)).name, file.time.mjd, file.clock.to_value("us"))


def scalar_times(like: Iterable[Time], jd1: np.ndarray, jd2: np.ndarray) -> np.ndarray:
    """One scalar Time a row, as a TOA table holds them, with the scale and place of ``like``.

    Astropy validates each Time that it makes, which costs more than all the timing physics.
    """
    times = np.empty(len(jd1), dtype=object)
    previous = None
    for row, template in enumerate(like):
        if template is not previous:
            previous, inner = template, template._time
            state = {key: value for key, value in vars(template).items() if key in _TIME_STATE}
            inner_state = {key: value for key, value in vars(inner).items() if key != "cache"}
        value = object.__new__(type(inner))
        value.__dict__ = {**inner_state, "_jd1": np.array(jd1[row]), "_jd2": np.array(jd2[row])}
        time = object.__new__(Time)
        time.__dict__ = {**state, "_time": value}
        times[row] = time
    return times


_TIME_STATE = ("_format", "_location", "location", "SCALES")


def flag_column(flags: Sequence[dict[str, str]]) -> np.ndarray:
    """PINT's column of flags, which takes over these dictionaries without checking them again."""
    column = np.empty(len(flags), dtype=object)
    for row, store in enumerate(flags):
        column[row] = entry = object.__new__(FlagDict)
        entry.store = store
    return column


def plain_flags(toas: Any) -> list:
    """The dictionaries inside a column of flags: much faster to read, and not to be changed."""
    return [getattr(entry, "store", entry) for entry in np.asarray(toas.table["flags"])]
