"""Residuals as users hold them, checked and turned into the fields of a `Pulsar`."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..errors import EnsembleError
from .clocktable import ClockTable
from .info import Info
from .remark import Remark, note, warning
from .series import as_mjd, as_numbers
from .site_names import UNKNOWN_SITE, observatories_of, site_name

#: The clock of residuals that name none. Its difference from TAI is not known.
UNNAMED = ClockTable("an unnamed clock", np.empty(0), np.empty(0))

_YEAR_DAYS = 365.25
_LARGEST_LIKELY_ERROR_US = 1e4
_LIKELY_SCATTER_OVER_ERROR = (1e-2, 1e5)
_LIKELY_MHZ = (5.0, 1e6)


@dataclass(frozen=True, eq=False)
class StatedClock(ClockTable):
    """A clock as the user gave it. Its table is found by a build, which knows the folders."""

    given: Any = None

    def __call__(self, mjd: np.ndarray) -> np.ndarray:
        raise EnsembleError(f"The table of {self.name} is looked up only by build_timescale.")


def require_named(reference: ClockTable, purpose: str) -> None:
    """Refuse whatever needs the reference's difference from TAI, if that is not known."""
    if reference.name == UNNAMED.name:
        raise EnsembleError(
            f"The residuals name no clock, so the scale has no reference, and {purpose}. Name "
            "the clock against which they were formed, as in clock='TT(BIPM2023)' for "
            "read_residuals or from_residuals (--clock), and build again. The offset itself "
            "needs none: see to_table()."
        )


def spin_and_astrometry(days: np.ndarray) -> np.ndarray:
    """The shapes that spin, position and proper motion give to residuals."""
    years = (days - days.mean())[:, None] / _YEAR_DAYS
    phase = 2 * np.pi * (days * (1 / _YEAR_DAYS))
    annual = np.column_stack([np.sin(phase), np.cos(phase)])
    return np.hstack([years ** np.arange(3), annual, years * annual])


def pulsar_fields(
    mjd: Any,
    residual: Any,
    error: Any,
    *,
    position: Any,
    site: Any,
    backend: Any,
    frequency: Any,
    design: Any,
    clock: Any,
) -> dict[str, Any]:
    """All but the name and the noise, from the arguments of `Pulsar.from_residuals`."""
    mjd = as_mjd(mjd)
    if mjd.ndim != 1 or not len(mjd):
        raise EnsembleError("mjd must be a row of dates, one for each TOA.")
    residual_us = 1e6 * as_numbers("residual", residual, u.s)
    if residual_us.shape != mjd.shape:
        raise EnsembleError(f"There are {len(mjd)} dates, but {residual_us.size} residuals.")
    error_us = 1e6 * _for_each_toa("error", as_numbers("error", error, u.s), len(mjd))
    typed = _labels("site", UNKNOWN_SITE if site is None else site, len(mjd))
    spellings, number = np.unique(typed, return_inverse=True)
    sites = np.array([site_name(spelling) for spelling in spellings])[number]
    backends = _labels("backend", "" if backend is None else backend, len(mjd))
    remarks = _unit_warnings(residual_us, error_us)
    if design is None:
        text = (
            "With no design matrix, only spin, position and proper motion are allowed for, and "
            "not the rest of the timing model. Whatever its jumps, orbit, parallax or DM terms "
            "took of the clock's signal is missing from the scale and from its uncertainty."
        )
        remarks.append(note("design-assumed", text))
    return {
        "mjd": mjd.copy(),
        "residual_us": residual_us,
        "error_us": error_us,
        "design": spin_and_astrometry(mjd) if design is None else _design(design, len(mjd)),
        "frequency_mhz": _frequency_mhz(frequency, len(mjd)),
        "backend": np.where(backends == "", sites, backends),
        "site": sites,
        "position": None if position is None else _unit_vector(position),
        "clock": stated_clock(clock),
        "ephemeris": "unknown",
        "info": Info(remarks=tuple(remarks), observatories=observatories_of(np.unique(sites))),
    }


def stated_clock(clock: Any) -> ClockTable:
    if clock is None:
        return UNNAMED
    if isinstance(clock, ClockTable):
        return clock
    name = clock if isinstance(clock, str) else getattr(clock, "name", "a clock")
    return StatedClock(name, np.empty(0), np.empty(0), given=clock)


def _for_each_toa(label: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape not in ((), (count,)):
        raise EnsembleError(
            f"{label} must be one value, or one for each of the {count} TOAs, but has the shape "
            f"{values.shape}."
        )
    return np.broadcast_to(values, count).copy()


def _labels(label: str, values: Any, count: int) -> np.ndarray:
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(str), "")
    return np.char.strip(_for_each_toa(label, np.asarray(values).astype(str), count))


def _frequency_mhz(frequency: Any, count: int) -> np.ndarray:
    """As in a tim file, zero stands for an infinite frequency."""
    try:
        given = u.Quantity(np.inf if frequency is None else frequency, u.MHz, dtype=float).value
    except (TypeError, ValueError) as error:
        raise EnsembleError(f"frequency must be numbers in MHz or a Quantity: {error}") from None
    mhz = _for_each_toa("frequency", np.where(given == 0, np.inf, given), count)
    likely = (mhz >= _LIKELY_MHZ[0]) & ((mhz <= _LIKELY_MHZ[1]) | hasattr(frequency, "unit"))
    if not (likely := likely | np.isposinf(mhz)).all():
        raise EnsembleError(
            f"{mhz[~likely][0]:g} MHz is not a likely observing frequency. Bare numbers are in "
            "MHz: state any other unit."
        )
    return mhz


def _design(design: Any, count: int) -> np.ndarray:
    """The size of a column does not matter, since its parameter is free."""
    try:
        matrix = np.array(getattr(design, "value", design), dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != count or not matrix.size:
        raise EnsembleError(
            f"design must be a matrix with one row for each of the {count} TOAs, and one column "
            "for each fitted parameter. From PINT, pass model.designmatrix(toas)[0]."
        )
    return 1e6 * matrix


def _unit_vector(position: Any) -> np.ndarray:
    from astropy.coordinates import SkyCoord

    cure = (
        "position must be a SkyCoord, an ICRS unit vector, or a right ascension and declination "
        "as Quantities or like ('19:09:47.4', '-37:44:14')"
    )
    try:
        if not isinstance(position, SkyCoord) and len(position) == 2:
            sexagesimal = all(isinstance(angle, str) and ":" in angle for angle in position)
            units = {"unit": ("hourangle", "deg")} if sexagesimal else {}
            position = SkyCoord(*position, **units)
        if isinstance(position, SkyCoord):
            position = position.icrs.represent_as("unitspherical").to_cartesian().xyz.value
        vector = np.array(position, dtype=float).reshape(3)
    except (TypeError, ValueError) as error:
        raise EnsembleError(f"{cure}: {error}") from None
    if not abs(np.linalg.norm(vector) - 1) < 1e-2:
        raise EnsembleError(f"{cure}, not {vector}.")
    return vector / np.linalg.norm(vector)


def _unit_warnings(residual_us: np.ndarray, error_us: np.ndarray) -> list[Remark]:
    """Numbers in microseconds that were taken for seconds, in one column or in both."""
    typical_us, scatter_us = float(np.median(error_us)), float(residual_us.std())
    low, high = (typical_us * ratio for ratio in _LIKELY_SCATTER_OVER_ERROR)
    if typical_us <= _LARGEST_LIKELY_ERROR_US and (low <= scatter_us <= high or not scatter_us):
        return []
    text = (
        f"The residuals have an rms of {scatter_us:.3g} µs and a median uncertainty of "
        f"{typical_us:.3g} µs, which is unlikely. Check the unit of each: bare numbers are seconds."
    )
    return [warning("unlikely-units", text)]
