"""The even grid on which a clock was read, from dates that may be rounded, missing or uneven."""

from dataclasses import dataclass

import numpy as np

from ..values.series import moved_to

#: How far an interval may be from a whole number of steps, in steps: first if the step is the
#: usual interval, and then if it is a half, a third, a quarter or a fifth of that.
_TOLERANCES = (0.3, 0.05, 0.05, 0.05, 0.05)
_MIN_FRACTION_ON_GRID = 0.9
_MAX_DATES_SEARCHED = 1000
#: Dates nearer than this many steps to the grid are not called uneven.
_EVEN_WITHIN = 0.01


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """At most one reading for each point of an even grid. No value is interpolated.

    Attributes
    ----------
    index
        Each reading's point, in increasing order from 0.
    n_moved, n_unused
        How many readings were taken off the grid and moved to it, and how many were left out
        because another was nearer to their point.
    """

    step_days: float
    index: np.ndarray
    offset_us: np.ndarray
    n_moved: int
    n_unused: int

    @property
    def n_missing(self) -> int:
        return int(self.index[-1]) + 1 - len(self.index)


def on_even_grid(mjd: np.ndarray, offset_us: np.ndarray) -> Sampled:
    """From at least three dates, in increasing order."""
    days = mjd - mjd[0]
    step, origin = _phased(days, _step(np.diff(days)))
    index = np.rint((days - origin) / step).astype(np.int64)
    by_distance = np.argsort(np.abs(days - origin - step * index), kind="stable")
    index, first = np.unique(index[by_distance], return_index=True)
    rows = by_distance[first]
    step, origin = np.polyfit(index, days[rows], 1)
    grid = origin + step * index
    apart = days[rows] - grid
    values = moved_to(grid, days, offset_us, rows)
    n_moved = int(np.sum(np.abs(apart) > _EVEN_WITHIN * step))
    # Even readings whose dates were only rounded stay as they are. If the dates are true, the
    # clock's rate makes the series far rougher than it is once the readings are moved.
    may_be_rounded = np.ptp(apart) <= 1.2 * _last_digit(mjd)
    if may_be_rounded and _roughness(index, offset_us[rows]) <= 1.25 * _roughness(index, values):
        values, n_moved = offset_us[rows], 0
    return Sampled(
        step_days=float(step),
        index=index - index[0],
        offset_us=values,
        n_moved=n_moved,
        n_unused=len(mjd) - len(rows),
    )


def _roughness(index: np.ndarray, values: np.ndarray) -> float:
    """The scatter of the rate from one reading to the next."""
    return float(np.linalg.norm(np.diff(np.diff(values) / np.diff(index))))


def _step(intervals: np.ndarray) -> float:
    """The longest step of which nearly all intervals are multiples, or else the usual interval."""
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    step = usual
    for divisor, tolerance in enumerate(_TOLERANCES, 1):
        steps = intervals / usual * divisor
        if np.mean(np.abs(steps - np.rint(steps)) < tolerance) >= _MIN_FRACTION_ON_GRID:
            step = usual / divisor
            break
    # Rounding cancels in a sum of intervals. Each pass lets the steps in longer gaps be counted.
    for longest in (len(_TOLERANCES), 30, 1000):
        counts = np.rint(intervals / step)
        counted = counts <= longest
        step = float(intervals[counted].sum() / counts[counted].sum())
    return step


def _phased(days: np.ndarray, step: float) -> tuple[float, float]:
    """The step near this one, and the origin, that put the dates closest to a grid."""
    some = days[:: 1 + len(days) // _MAX_DATES_SEARCHED]
    frequencies = np.array([1 / step])
    if abs(np.exp(2j * np.pi * some / step).mean()) < 0.95:
        reach = min(4 + np.sqrt(len(days)), days[-1] / step / 10, 200)
        cycles = np.arange(-int(8 * reach), int(8 * reach) + 1) / 8
        frequencies = frequencies + cycles / days[-1]
    phasors = np.exp(2j * np.pi * np.outer(frequencies, some)).mean(axis=1)
    best = np.argmax(np.abs(phasors))
    return 1 / frequencies[best], np.angle(phasors[best]) / (2 * np.pi * frequencies[best])


def _last_digit(mjd: np.ndarray) -> float:
    """The power of ten to which the dates were written, in days, or 0 if they have all digits."""
    units = (10.0**-digits for digits in range(10))
    return next(
        (unit for unit in units if np.abs(mjd - unit * np.rint(mjd / unit)).max() < 3e-11), 0.0
    )
