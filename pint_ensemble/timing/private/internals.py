"""Small uses of the private names of PINT, astropy and loguru. Tests hold each to its behaviour."""

import copy
import gc
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.coordinates
import numpy as np
import pint.observatory
import pint.solar_system_ephemerides
from astropy.coordinates import EarthLocation, solar_system_ephemeris
from astropy.time import Time
from astropy.utils import iers
from loguru import logger
from pint.toa import FlagDict

from ...errors import EnsembleWarning, MissingDataError, printable
from ...formats.recipe import corrected_reference
from ...values.clocktable import ClockTable
from .process import require_extended_precision
from .trust import confirmed

# The ephemeris, the log and the warning filters belong to the process, so threads take turns.
_lock = threading.RLock()
_in_session = False


@contextmanager
def pint_session(verbose: bool = False) -> Iterator[None]:
    """Work with PINT, by default in silence, and leave its log as it was. Sessions may nest."""
    global _in_session
    require_extended_precision()
    with _lock:
        if _in_session:
            yield
            return
        _in_session, collecting = True, gc.isenabled()
        # PINT has several small objects a TOA, which the collector would search again and again.
        gc.disable()
        try:
            with warnings.catch_warnings(), _as_text() if verbose else _without_log():
                if not verbose:
                    for category in (UserWarning, RuntimeWarning, DeprecationWarning):
                        warnings.simplefilter("ignore", category)
                    warnings.simplefilter("default", EnsembleWarning)
                # Astropy's first conversion from UTC would otherwise look for leap seconds online.
                with iers.conf.set_temp("auto_download", False):
                    Time(50000, format="mjd", scale="utc").tai  # noqa: B018
                yield
        finally:
            _in_session = False
            if collecting:
                gc.enable()


@contextmanager
def _as_text() -> Iterator[None]:
    """PINT's log and warnings quote users' files. Loguru has no public way to undo a patcher."""
    core: Any = getattr(logger, "_core", None)
    patcher, show = getattr(core, "patcher", None), warnings.showwarning

    def patch(record: Any) -> None:
        if patcher:
            patcher(record)
        record["message"] = printable(record["message"])

    def show_as_text(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        text = printable(str(message))
        show(message if text == str(message) else text, *args, **kwargs)

    logger.configure(patcher=patch)
    warnings.showwarning = show_as_text
    try:
        yield
    finally:
        warnings.showwarning = show
        logger.configure(patcher=patcher or (lambda record: None))
        if hasattr(core, "patcher"):
            core.patcher = patcher


@contextmanager
def _without_log() -> Iterator[None]:
    """Loguru has no public way to tell whether the user had disabled PINT's log already."""
    core: Any = getattr(logger, "_core", None)
    before = {name: copy.copy(getattr(core, name, None)) for name in ("activation_list", "enabled")}
    logger.disable("pint")
    try:
        yield
    finally:
        if None in before.values():
            logger.enable("pint")
        else:
            vars(core).update(before)


@contextmanager
def using_kernel(name: str, path: str | None) -> Iterator[None]:
    """Make PINT take the ephemeris of this name from this file, in this thread, for a while.

    Astropy's choice of ephemeris belongs to the process, and any thread may change it. So it is
    neither set nor consulted, and other threads go on as before.
    """
    thread, module = threading.get_ident(), pint.solar_system_ephemerides
    with _lock:
        load, locate = module.load_kernel, astropy.coordinates.get_body_barycentric_posvel

        def load_kernel(ephem: str, *args: Any, **kwargs: Any) -> Any:
            ours = threading.get_ident() == thread and ephem.lower() == name.lower()
            return path if ours else load(ephem, *args, **kwargs)

        def position(body: Any, time: Time, ephemeris: str | None = None) -> Any:
            if ephemeris is None and threading.get_ident() == thread:
                # Astropy opens a kernel of its own for any string but the very one that it holds.
                ephemeris = "".join(list(path or "builtin"))
            return locate(body, time, ephemeris)

        module.load_kernel, astropy.coordinates.get_body_barycentric_posvel = load_kernel, position
        try:
            yield
        finally:
            module.load_kernel, astropy.coordinates.get_body_barycentric_posvel = load, locate


def download_kernel(name: str) -> Path:
    """The file that PINT finds for an ephemeris, by a download if need be."""
    with pint_session(), solar_system_ephemeris.set("builtin"):
        found = pint.solar_system_ephemerides.load_kernel(name)
        if found is True:
            found = solar_system_ephemeris.kernel.daf.file.name
        return Path(found)


def realization_in_memory(version: str) -> ClockTable | None:
    """The table that PINT loaded under this name, and will use until the process ends."""
    if not _memory_is_readable():
        return None
    file = pint.observatory._bipm_clock_versions.get(version.lower())
    if file is None:
        return None
    table = _as_table(file)
    corrects = corrected_reference((file.leading_comment or "").splitlines())
    return ClockTable(f"TT({version.upper()})", table.mjd, table.offset_us - 32.184e6, corrects)


def _memory_is_readable() -> bool:
    names = ("_bipm_clock_versions", "_gps_clock")
    return confirmed("finding clock tables", lambda: set(names) <= vars(pint.observatory).keys())


def site_tables_in_memory(site: Any) -> list[tuple[ClockTable, bool]] | None:
    """PINT's loaded tables from a site to UTC, each with whether it holds beyond its ends.

    None if PINT has not tried to load them all.
    """
    if not _memory_is_readable():
        return None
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
    make = _cloned if confirmed("making times", _clones_agree) else _validated
    return make(like, jd1, jd2)


def _clones_agree() -> bool:
    place = EarthLocation.from_geocentric(6e6, 1e6, 2e6, unit="m")
    like = [Time(55000.0, 0.3, format="pulsar_mjd", location=place, precision=9)]
    days = np.array([2456000.0]), np.array([0.1])
    ours, theirs = (make(like, *days)[0] for make in (_cloned, _validated))
    shown = [(time.format, time.location, time.value, time.jd2) for time in (ours.copy(), theirs)]
    return shown[0] == shown[1]


def _validated(like: Iterable[Time], jd1: np.ndarray, jd2: np.ndarray) -> np.ndarray:
    times = np.empty(len(jd1), dtype=object)
    for row, template in enumerate(like):
        kept = {name: getattr(template, name) for name in ("scale", "location", "precision")}
        times[row] = Time(jd1[row], jd2[row], format="jd", **kept).replicate(template.format)
    return times


def _cloned(like: Iterable[Time], jd1: np.ndarray, jd2: np.ndarray) -> np.ndarray:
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
    bare = confirmed("making flags", lambda: vars(FlagDict(f="A")) == {"store": {"f": "A"}})
    for row, store in enumerate(flags):
        if bare:
            column[row] = entry = object.__new__(FlagDict)
            entry.store = store
        else:
            column[row] = FlagDict(store)
    return column


def plain_flags(toas: Any) -> list:
    """The dictionaries inside a column of flags: much faster to read, and not to be changed."""
    return [getattr(entry, "store", entry) for entry in np.asarray(toas.table["flags"])]
