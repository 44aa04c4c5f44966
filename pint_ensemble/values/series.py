"""Dates and durations as users hold them, turned into plain arrays."""

from datetime import date
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from ..errors import EnsembleError

#: The years 1941 to 2132. Any other number is more likely a year, a Julian date or a count.
PLAUSIBLE_MJD = (30_000.0, 100_000.0)
_RATE_INTERVALS = 9


def as_days(dates: Any) -> Any:
    """MJDs, if these are Times, datetimes or ISO dates. Anything else is left as it is."""
    first = _first(dates)
    if isinstance(first, Time):
        return dates.mjd if isinstance(dates, Time) else [one.mjd for one in dates]
    if _kind(dates) == "M":
        return np.subtract(dates, np.datetime64("1858-11-17")) / np.timedelta64(1, "D")
    if isinstance(first, date) or (isinstance(first, str) and first[4:5] == "-"):
        try:
            return as_days(np.asarray(dates, "datetime64[us]"))
        except ValueError as error:
            raise EnsembleError(f"Dates in words must be like 2024-03-01: {error}") from None
    return dates


def as_numbers(label: str, values: Any, unit: u.UnitBase, *, gaps: bool = False) -> np.ndarray:
    """Numbers in this unit. With ``gaps``, masked values become NaN and are not refused."""
    # In pandas, mask is a method.
    if callable(mask := getattr(values, "mask", False)):
        mask = False
    if np.any(mask) and not gaps:
        raise EnsembleError(f"{label} has masked values: remove those points.")
    if _kind(values) == "M":
        raise EnsembleError(f"{label} must be numbers or a Quantity of time, not dates.")
    try:
        if isinstance(values, TimeDelta):
            values = values.to(unit)
        elif _kind(values) == "m":
            values = np.asarray(values) / np.timedelta64(1, "s") * u.s
        numbers = np.asarray(u.Quantity(values, unit, dtype=float).value)
    except (TypeError, ValueError) as error:
        raise EnsembleError(f"{label} must be numbers or a Quantity of time: {error}") from error
    if np.isinf(numbers).any() or (np.isnan(numbers).any() and not gaps):
        raise EnsembleError(f"{label} has values that are not finite: remove those points.")
    return np.where(mask, np.nan, numbers)


def as_mjd(dates: Any) -> np.ndarray:
    """Dates of any kind as MJDs, in their own shape."""
    mjd = as_numbers("mjd", as_days(dates), u.day)
    if (odd := (mjd < PLAUSIBLE_MJD[0]) | (mjd > PLAUSIBLE_MJD[1])).any():
        raise EnsembleError(
            f"{mjd[odd].flat[0]:.10g} is not a likely MJD. Give MJDs, such as 60000, or a Time."
        )
    return mjd


def local_rate(mjd: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """A clock's rate in each interval between readings. It is a median, which a jump leaves be."""
    from scipy.ndimage import median_filter

    return median_filter(np.diff(offset) / np.diff(mjd), _RATE_INTERVALS, mode="mirror")


def nearest_readings(mjd: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of the reading that is nearest to each wanted date."""
    return np.searchsorted((mjd[1:] + mjd[:-1]) / 2, wanted)


def moved_to(
    wanted: np.ndarray, mjd: np.ndarray, offset: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """These rows' readings, carried to the wanted dates at the clock's rate.

    Unlike an interpolated value, each keeps the whole noise of one reading.
    """
    rate = local_rate(mjd, offset)[np.minimum(rows, len(mjd) - 2)]
    return offset[rows] + rate * (wanted - mjd[rows])


def _first(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype.kind in "OU" and values.size:
        return values.flat[0]
    return values[0] if isinstance(values, list | tuple) and values else values


def _kind(values: Any) -> str:
    """NumPy's letter for the type. Its dates and durations would pass for plain counts of ticks."""
    return getattr(getattr(_first(values), "dtype", None), "kind", "")
