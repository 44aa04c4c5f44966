"""`Clock`: a user's own clock, as a series of readings against another."""

import re
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..errors import EnsembleError
from .clocktable import TT_TAI
from .dates import mjd_span
from .quadratic import remove_quadratic
from .series import as_mjd, as_numbers

_TT_MINUS_TAI_S = 32.184
_LARGEST_OFFSET_S = 0.5
_LARGEST_WANDER_S = 1e-3


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Clock:
    """A clock's readings against another, linear between the dates.

    Parameters
    ----------
    mjd
        The dates, in any order: MJDs, a Time, datetimes or ISO dates.
    offset
        name - against, so positive when this clock is ahead. Bare numbers are seconds. Dates with
        a NaN or masked offset are gaps.
    name
        Such as "LAB" or "UTC(OP)".
    against
        A realization of TT, "TAI", "UTC", or a clock from which tempo2 tables lead to those.
    clock_dirs
        Further folders in which to look for such tables.

    Examples
    --------
    >>> Clock([60000, 60001, 60002], [0, 2e-9, 3e-9], name="LAB", against="TT(TAI)")
    <Clock LAB - TT(TAI): 3 dates, MJD 60000-60002>
    """

    mjd: np.ndarray
    offset: u.Quantity
    name: str
    against: str
    clock_dirs: tuple[str, ...]

    def __init__(
        self, mjd: Any, offset: Any, *, name: str, against: str, clock_dirs: tuple[str, ...] = ()
    ) -> None:
        name, against = clock_name(name), clock_name(against)
        if name in (against, TT_TAI.name):
            raise EnsembleError(
                f"A clock named {name} cannot be given against {against}. Name your own clock, "
                "such as LAB, and give the offset as LAB minus the other."
            )
        days, seconds = _in_order(as_mjd(mjd), as_numbers("offset", offset, u.s, gaps=True))
        # Every clock is taken as a realization of TT, so this constant says nothing about it.
        if abs(abs(median := np.median(seconds)) - _TT_MINUS_TAI_S) < 0.05:
            seconds = seconds - np.sign(median) * _TT_MINUS_TAI_S
        _require_plausible(f"{name} - {against}", days, seconds, has_unit(offset))
        days.flags.writeable = seconds.flags.writeable = False
        folders = [clock_dirs] if not isinstance(clock_dirs, list | tuple) else clock_dirs
        vars(self).update(
            mjd=days,
            offset=seconds << u.s,
            name=name,
            against=against,
            clock_dirs=tuple(map(str, folders)),
        )

    def __repr__(self) -> str:
        return (
            f"<Clock {self.name} - {self.against}: {len(self.mjd)} dates, "
            f"{mjd_span(self.mjd[0], self.mjd[-1])}>"
        )


def clock_name(name: str) -> str:
    """In upper case. TAI and UTC tick alike, and both are TT(TAI) here."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w ().+-]{0,47}", name.strip(), re.ASCII):
        raise EnsembleError(
            f"{name!r} cannot name a clock: use up to 48 letters, digits and brackets, such as "
            "LAB or UTC(OP)."
        )
    name = re.sub(r"^(BIPM\d*)$", r"TT(\1)", name.strip().upper())
    name = re.sub(r"^(UTC|TA|TT) *\( *(\S+?) *\)$", r"\1(\2)", name)
    # BIPM writes two digits of the year, and the tables of PINT and tempo2 four.
    name = re.sub(r"^TT\(BIPM(0[34]|[1-8]\d)\)$", r"TT(BIPM20\1)", name)
    return {"TAI": TT_TAI.name, "UTC": TT_TAI.name, "GPS": "UTC(GPS)"}.get(name, name)


def has_unit(values: Any) -> bool:
    return getattr(values, "unit", None) is not None


def _in_order(mjd: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if mjd.ndim != 1 or mjd.shape != seconds.shape:
        raise EnsembleError(
            f"A clock needs one offset for each date, but the shapes are {mjd.shape} and "
            f"{seconds.shape}."
        )
    mjd, seconds = np.unique(np.c_[mjd, seconds][np.isfinite(seconds)], axis=0).T.copy()
    if len(mjd) < 2:
        raise EnsembleError("A clock needs an offset on at least two dates.")
    if (twice := np.diff(mjd) == 0).any():
        raise EnsembleError(
            f"MJD {mjd[1:][twice][0]:.12g} has two different offsets. Keep one, or give the times "
            "of day."
        )
    return mjd, seconds


def _require_plausible(label: str, mjd: np.ndarray, seconds: np.ndarray, stated: bool) -> None:
    largest = np.abs(seconds).max()
    if stated and largest > _LARGEST_OFFSET_S:
        raise EnsembleError(
            f"{label} reaches {largest:.3g} s. Check the unit, and take out leap seconds and any "
            "other whole seconds."
        )
    wander = remove_quadratic(mjd, seconds).std()
    if not stated and (largest > _LARGEST_OFFSET_S or wander > _LARGEST_WANDER_S):
        raise EnsembleError(
            f"{label} reaches {largest:.3g}, which is not likely in seconds. State the unit."
        )
