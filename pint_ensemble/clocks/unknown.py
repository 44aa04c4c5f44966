"""Stretches over which a clock was not measured, and how wrong it may then be.

A stretch and its size follow from the tables alone, so that all pulsars agree on them.

The sizes are meant to be generous. Those of assumed zeros are judgements, from how measured clocks
of that kind behaved.

- Interpolated. Rows are over five usual spacings apart (at least 30 days, at most 200), and the TOA
  is over a day from both. Size: the 95th percentile of the error of the same interpolation on
  nearby measured dates. If it is more, half the change that the drift on each side does not
  explain, or what a change of that drift could hide.
- Interpolated, at a step. The clock stepped between two rows, and a straight line gives the TOA
  over 0.5 µs of the step. Size: half the step.
- Held. The TOA is beyond the last real row. Rows before MJD 30000 or after 90000, and a lone end
  row at a multiple of 1000, are placeholders. Size: the same percentile for holding a value 30, 300
  or 3000 days. Beyond 300 days an observatory gets at least 10 µs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .links import Cover, Link

#: Beyond a table's end the doubt grows, so that time is cut into stretches at these distances.
_HELD_DAYS = (0.0, 30.0, 300.0, np.inf)
_FARTHEST_DAYS = 3000.0
#: Observatories' clocks run from under 1 to some tens of microseconds from UTC.
_FREE_US = 10.0
#: For a clock that a table of zeros declares to be kept on time, or one slaved to a GPS receiver.
_DECLARED_US, _ON_GPS_US = 1.0, 0.05
#: Until each date, how far time laboratories strayed from UTC, going by UTC(NIST) and GPS.
_LABORATORY_US = {46500.0: 4.0, 49000.0: 1.0, 51700.0: 0.3, np.inf: 0.05}
_MIN_US, _PERCENTILE, _NEARBY_DAYS, _MIN_DAYS = 0.01, 95, 1000.0, 10


@dataclass(frozen=True)
class Stretch:
    """Dates on which a clock is unknown. ``table`` is the one that falls short, if there is one."""

    clock: str
    first_mjd: float
    last_mjd: float
    cover: Cover
    size_us: float
    table: str | None

    @property
    def name(self) -> str:
        first, last = f"{self.first_mjd:.0f}", f"{self.last_mjd:.0f}"
        if np.isinf(self.first_mjd):
            return self.clock if np.isinf(self.last_mjd) else f"{self.clock} before MJD {last}"
        if np.isinf(self.last_mjd):
            return f"{self.clock} after MJD {first}"
        if self.last_mjd - self.first_mjd < 2:
            first, last = f"{self.first_mjd:.2f}", f"{self.last_mjd:.2f}"
        return f"{self.clock} from MJD {first} to {last}"


Stretches = Iterator[tuple[Stretch, np.ndarray]]


def in_table(clock: str, link: Link, mjd: np.ndarray, *, laboratory: bool) -> Stretches:
    """The unknown stretches of a table that hold some of these dates, each with a mask of them."""
    cover, rows = link.cover(mjd), link.rows
    inside = np.isin(cover, (Cover.GAP, Cover.ASSUMED))
    for row in np.unique(link.interval(mjd[inside])):
        first, last = rows.mjd[row : row + 2].tolist()
        within = inside & (link.interval(mjd) == row)
        kind = Cover(cover[within][0])
        wander_us = _wander_us(link, first, last, (last - first) / 2, bridged=True)
        size = max(_hidden_us(link, row), wander_us)
        if kind == Cover.ASSUMED:
            size = max(size, _DECLARED_US)
        yield Stretch(clock, first, last, kind, _rounded(size), rows.name), within
    for end, way in zip(rows.span, (-1, 1), strict=True):
        distance = np.where(cover == Cover.HELD, way * (mjd - end), 0)
        for near, far in pairwise(_HELD_DAYS):
            if (within := (distance > near) & (distance <= far)).any():
                first, last = sorted((end + way * near, end + way * far))
                size = _wander_us(link, end, end, min(far, _FARTHEST_DAYS), bridged=False)
                if np.isinf(far):
                    size = max(size, _laboratory_us(first) if laboratory else _FREE_US)
                yield Stretch(clock, first, last, Cover.HELD, _rounded(size), rows.name), within


def of_laboratory(clock: str, mjd: np.ndarray, table: str | None) -> Stretches:
    """A laboratory's clock that is taken for UTC. ``table`` is one that holds zeros for it."""
    for first, last in pairwise((-np.inf, *_LABORATORY_US)):
        if (within := (mjd >= first) & (mjd < last)).any():
            yield Stretch(clock, first, last, Cover.ASSUMED, _LABORATORY_US[last], table), within


def of_site(clock: str, mjd: np.ndarray, table: str | None, *, on_gps: bool) -> Stretches:
    """An observatory's clock that no table measures. ``table`` is one that holds zeros for it."""
    size = _ON_GPS_US if on_gps else _DECLARED_US if table else _FREE_US
    yield Stretch(clock, -np.inf, np.inf, Cover.ASSUMED, size, table), np.ones(len(mjd), bool)


def _hidden_us(link: Link, row: int) -> float:
    """The error of a straight line after this row, if the clock was reset or changed its rate."""
    if not link.gaps[row]:
        return abs(link.steps_us[row]) / 2
    first, last = link.rows.mjd[row : row + 2].tolist()
    days, drifts_us = last - first, []
    for end, way in ((first, -1), (last, 1)):
        lags = way * np.linspace(0, days, 30)
        value = link.measured_us(end + lags, resets=False)
        seen = np.isfinite(value)
        if np.count_nonzero(seen) >= _MIN_DAYS:
            drifts_us.append(days * np.polyfit(lags[seen], value[seen], 1)[0])
    change_us = link.rows.offset_us[row + 1] - link.rows.offset_us[row]
    drifts_us = drifts_us or [0.0]
    return max(abs(change_us - np.mean(drifts_us)) / 2, np.ptp(drifts_us) / 4)


def _wander_us(link: Link, first: float, last: float, days: float, *, bridged: bool) -> float:
    """How wrong it would have been to do the same on nearby dates where the clock was measured.

    That is to hold a value for ``days``, or if ``bridged`` to interpolate from as far on each side.
    A reset would show at the ends of a gap, so those of other dates count only for a held value.
    """
    reach = max(_NEARBY_DAYS, 4 * days)
    start, end = link.rows.span
    dates = np.arange(max(start, first - reach), min(end, last + reach))
    value = link.measured_us(dates, resets=not bridged)
    lag = int(np.ceil(days))
    # A short table is tried over a shorter time, and the error scaled up as a steady drift.
    while lag >= 1:
        error = value[lag:] - value[:-lag]
        error = (error[lag:] - error[:-lag]) / 2 if bridged else error
        if np.count_nonzero(np.isfinite(error)) >= max(_MIN_DAYS, lag / 2):
            return _typical(error[np.isfinite(error)]) * max(1.0, days / lag)
        lag //= 2
    return _DECLARED_US


def _typical(values_us: np.ndarray) -> float:
    """Twice the rms of a normal variable, but not swayed by a clock's rare resets."""
    return float(np.percentile(np.abs(values_us), _PERCENTILE))


def _laboratory_us(mjd: float) -> float:
    return next(size for until, size in _LABORATORY_US.items() if mjd < until)


def _rounded(size_us: float) -> float:
    return float(f"{max(size_us, _MIN_US):.2g}")
