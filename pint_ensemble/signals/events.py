"""Steps and excursions of the clock: their shapes, their prior, and what a chain found of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..values.event import ClockEvent
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from .bases import FourierBasis
from .signal import observatory
from .sites import daily_weights, site_dates
from .spectra import DAY_US, YEAR_DAYS

_PHASE, _FREQUENCY, _EXCURSION = KINDS = ("phase step", "frequency step", "excursion")
_WIDTHS_DAYS = (10.0, 20.0, 40.0)
#: An event's size is Gaussian, with any one of these deviations: in µs, or µs a day.
_SIZES_US = np.geomspace(0.1, 30, 5)
_RATES = DAY_US * np.geomspace(2e-15, 6e-13, 5)
#: Of each kind, one is expected in this time.
_YEARS_APART = 60.0
_LISTED_PROBABILITY, _BLUR_DATES = 0.9, 8
#: A second witness must have this share of the best one's weight, within these days of a step.
_WITNESS_SHARE, _WITNESS_DAYS = 0.03, 120.0
_SAME_DAYS = {_PHASE: 90.0, _FREQUENCY: 300.0, _EXCURSION: 90.0}


@dataclass(frozen=True, order=True)
class ActiveEvent:
    """The number of a candidate, and the prior variance of its size."""

    number: int
    variance: float


def _second_counts(weights: np.ndarray) -> np.ndarray:
    """Whether the second best witness, along the first axis, has weight enough beside the best."""
    second, best = np.sort([np.zeros(weights.shape[1:]), *weights], axis=0)[-2:]
    return second > _WITNESS_SHARE * best


class EventPrior:
    """Every event that the clock may have had, in order of date.

    ``coefficients`` has a column for each: what the clock's basis can draw of it. The data are
    compared with that, and the time scale gets the whole shape.
    """

    def __init__(self, basis: FourierBasis, pulsars: Sequence[Pulsar]) -> None:
        dense = basis.dense_mjd
        self.step_days = step = dense[1] - dense[0]
        forms = [(_PHASE, 0.0, 1, 1), (_FREQUENCY, 0.0, 2, 1)]
        forms += [(_EXCURSION, width, 2, len(_WIDTHS_DAYS)) for width in _WIDTHS_DAYS]
        rows = sorted(
            (mjd, kind, width, stride * step / YEAR_DAYS / _YEARS_APART / share)
            for kind, width, stride, share in forms
            for mjd in dense[2:-3:stride] + step / 2
        )
        self.mjd, self.kind, self.width_days, expected = map(np.array, zip(*rows, strict=True))
        #: whether each may be drawn at all
        self.allowed = self._has_coincidence(pulsars)
        # The basis cannot date a step to better than a quarter of its shortest period, and no
        # data can date it within a gap between them.
        dates, reach = np.unique(np.concatenate([p.mjd for p in pulsars])), 2 * step
        self._first = dates[(np.searchsorted(dates, self.mjd - reach) - 1).clip(0)]
        self._last = dates[np.searchsorted(dates, self.mjd + reach).clip(max=len(dates) - 1)]
        sizes = np.where((self.kind == _FREQUENCY)[:, None], _RATES, _SIZES_US)
        #: one row a candidate, one column a prior variance
        self.variances, self.log_prior = sizes**2, np.log(expected / sizes.shape[1])[:, None]
        inverse = np.linalg.pinv(basis.columns(dense), rcond=1e-4)
        inverse = remove_quadratic(dense, inverse.T).T
        numbers = np.array_split(np.arange(len(rows)), 1 + len(rows) // 1000)
        self.coefficients = np.hstack([inverse @ self.shapes(dense, some) for some in numbers])

    def shapes(self, mjd: np.ndarray, numbers: Sequence[int] | np.ndarray) -> np.ndarray:
        """Some candidates of unit size, one a column."""
        days, kind = mjd[:, None] - self.mjd[numbers], self.kind[numbers]
        bump = np.exp(-0.5 * np.minimum((days / np.maximum(self.width_days[numbers], 1)) ** 2, 99))
        step = np.clip(days / self.step_days + 0.5, 0, 1)
        return np.where(kind == _PHASE, step, np.where(kind == _EXCURSION, bump, days.clip(0)))

    def blurred(self, mjd: np.ndarray, numbers: Sequence[int]) -> np.ndarray:
        """The shapes on average, when each phase step may lie anywhere between its two dates."""
        first, last = self._first[numbers], self._last[numbers]
        ramp = np.clip((mjd[:, None] - first) / (last - first), 0, 1)
        return np.where(self.kind[numbers] == _PHASE, ramp, self.shapes(mjd, numbers))

    def blur(self, mjd: np.ndarray, number: int) -> np.ndarray:
        """A factor of the covariance about that average."""
        if self.kind[number] != _PHASE:
            return np.empty((len(mjd), 0))
        share = self.blurred(mjd, [number])
        steps = share > (np.arange(_BLUR_DATES) + 0.5) / _BLUR_DATES
        return (steps - share) / np.sqrt(_BLUR_DATES)

    def _has_coincidence(self, pulsars: Sequence[Pulsar]) -> np.ndarray:
        """What one pulsar alone could see may be its own glitch, and likewise for one site."""
        is_bump = self.kind == _EXCURSION
        edges = self.mjd + np.outer(
            [-1, 0, 1], np.where(is_bump, 2 * self.width_days, _WITNESS_DAYS)
        )
        sites = list(site_dates(pulsars))
        sides = np.zeros((len(pulsars), len(sites), 2, len(self.mjd)))
        for own, pulsar in zip(sides, pulsars, strict=True):
            for side, site in zip(own, sites, strict=True):
                days, each = daily_weights(pulsar, observatory(pulsar) == site)
                side[:] = np.diff(
                    np.append(0, np.cumsum(each))[np.searchsorted(days, edges)], axis=0
                )

        def has_two(witnesses: np.ndarray) -> np.ndarray:
            weights = np.where(is_bump, witnesses.sum(axis=1), witnesses.min(axis=1))
            return _second_counts(weights)

        # An array that is nearly all from one site counts that site's events as the clock's.
        is_lone = ~_second_counts(sides.sum(axis=(0, 2, 3)))
        return has_two(sides.sum(axis=1)) & (is_lone | has_two(sides.sum(axis=0)))

    def listed(self, drawn: Sequence[Sequence[tuple[int, float]]]) -> list[ClockEvent]:
        """The events that nearly all draws have, from each draw's (number, size of the signal).

        Sizes are given for the offset, which is minus the signal.
        """
        rows = [(draw, *event) for draw, events in enumerate(drawn) for event in events]
        table, found = np.reshape(rows, (-1, 3)), []
        for kind in KINDS:
            own = table[self.kind[table[:, 1].astype(int)] == kind]
            while len(own):
                mjd = self.mjd[own[:, 1].astype(int)]
                near = np.abs(mjd - np.unique(mjd)[:, None]) <= _SAME_DAYS[kind]
                best = max(near, key=lambda chosen: len(set(own[chosen, 0])))
                if (probability := len(set(own[best, 0])) / len(drawn)) < _LISTED_PROBABILITY:
                    break
                event = self._described(kind, own[best], probability)
                found += [event] if abs(event.size) > 2 * event.size_error else []
                own = own[~best]
        return sorted(found, key=lambda event: event.mjd)

    def _described(self, kind: str, rows: np.ndarray, probability: float) -> ClockEvent:
        numbers, draw = rows[:, 1].astype(int), np.unique(rows[:, 0], return_inverse=True)[1]
        size = -np.bincount(draw, rows[:, 2]) / (DAY_US if kind == _FREQUENCY else 1)
        weight = np.abs(rows[:, 2])
        mjd = np.bincount(draw, weight * self.mjd[numbers]) / np.bincount(draw, weight)
        vague = np.mean(self._last[numbers] - self._first[numbers]) / np.sqrt(12)
        if kind == _PHASE:
            mjd += np.mean((self._first + self._last)[numbers] / 2 - self.mjd[numbers])
        return ClockEvent(
            kind=kind,
            mjd=float(np.median(mjd)),
            mjd_error=float(np.hypot(mjd.std(), vague if kind == _PHASE else self.step_days / 2)),
            size=float(size.mean()),
            size_error=float(size.std()),
            unit="s/s" if kind == _FREQUENCY else "us",
            width_days=float(np.median(self.width_days[numbers])) or None,
            probability=probability,
        )
