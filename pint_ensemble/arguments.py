"""Users' arguments as plain values, with units converted and never dropped."""

import os
from numbers import Integral, Real
from typing import Any

from .errors import EnsembleError


def in_unit(value: Any, unit: str, what: str) -> Any:
    """A Quantity, or a list of them, as numbers in this unit. Anything else is left as it is."""
    if isinstance(value, list | tuple):
        return [in_unit(item, unit, what) for item in value]
    try:
        return value.to_value(unit) if hasattr(value, "to_value") else value
    except ValueError:
        raise EnsembleError(f"{what} must be convertible to {unit!r}, not {value!r}.") from None


def whole_number(value: Any, what: str, low: int, high: int) -> int:
    """A count that lies within its limits."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and low <= int(value) <= high):
        raise EnsembleError(f"{what} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def date_range(dates: Any) -> tuple[float, float] | None:
    """Two MJDs, from numbers, Quantities or Times."""
    if dates is None:
        return None
    try:
        first, last = (in_unit(getattr(d, "mjd", d), "day", "An MJD") for d in dates)
    except (TypeError, ValueError):
        first = last = None
    if not (isinstance(first, Real) and isinstance(last, Real) and first < last):
        raise EnsembleError(f"The MJD range must be two dates, the earlier first, not {dates}.")
    return float(first), float(last)


def require_path(value: Any, what: str, cure: str = "") -> None:
    """Refuse anything but text or a path."""
    if not isinstance(value, str | os.PathLike):
        raise EnsembleError(
            f"{what} must be text or a path, not {type(value).__name__}. {cure}".strip()
        )
