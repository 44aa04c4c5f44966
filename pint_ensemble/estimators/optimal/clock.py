"""The clock's posterior for one spectrum and one set of events: Rodin's (4) and (5)."""

from collections.abc import Sequence

import numpy as np

from ...noise.lapack import backward, factorised, forward, inverted, mirrored
from .events import Candidates, Event
from .population import draw_index


class ClockFit:
    """Given the sums ``[FᵀPF, FᵀPr]`` as one matrix, with all else integrated out."""

    def __init__(
        self,
        sums: np.ndarray,
        precision: tuple[np.ndarray, float],
        candidates: Candidates | None = None,
        events: Sequence[Event] = (),
    ) -> None:
        self._information, self._signal = sums[:, :-1], sums[:, -1]
        self._candidates = candidates
        self._factor = factorised(self._information, precision[0])
        self._white = forward(self._factor, self._signal)
        self._smooth = (self._white @ self._white + precision[1]) / 2
        self._smooth -= np.log(self._factor.diagonal()).sum()
        self.set_events(events)

    def set_events(self, events: Sequence[Event]) -> None:
        self.events = tuple(events)
        #: the log likelihood ratio to no clock signal at all
        self.log_likelihood = self._smooth
        if events:
            self._shapes, pulls, self._reach, signal = self._beside_smooth(
                [e.number for e in events]
            )
            variance = np.array([event.variance for event in events])
            information = self._shapes.T @ pulls - self._reach.T @ self._reach
            self._event_factor = factorised(information, np.diag(1 / variance))
            self._event_white = forward(self._event_factor, signal)
            self.log_likelihood += self._event_white @ self._event_white / 2
            self.log_likelihood -= np.log(np.sqrt(variance) * self._event_factor.diagonal()).sum()

    def update_events(self, first_mjd: float, last_mjd: float, rng: np.random.Generator) -> None:
        """A Gibbs step between no event and any one within these dates, unless there are more."""
        assert self._candidates is not None
        numbers = np.arange(*np.searchsorted(self._candidates.mjd, [first_mjd, last_mjd]))
        numbers = numbers[self._candidates.allowed[numbers]]
        others = [event for event in self.events if event.number not in numbers]
        if len(self.events) - len(others) > 1 or not len(numbers):
            return
        self.set_events(others)
        shapes, pulls, reach, signal = self._beside_smooth(numbers)
        whole = np.sum(shapes * pulls, axis=0)
        information = whole - np.sum(reach**2, axis=0)
        if others:
            cross = forward(self._event_factor, self._shapes.T @ pulls - self._reach.T @ reach)
            information -= np.sum(cross**2, axis=0)
            signal = signal - self._event_white @ cross
        variance = self._candidates.variances[numbers]
        growth = 1 + variance * np.maximum(information, 1e-12 * np.abs(whole))[:, None]
        odds = (variance * signal[:, None] ** 2 / growth - np.log(growth)) / 2
        chosen = draw_index(np.append(odds + self._candidates.log_prior[numbers], 0), rng)
        if chosen < odds.size:
            event = Event(int(numbers[chosen // odds.shape[1]]), float(variance.flat[chosen]))
            self.set_events(sorted([*others, event]))

    def draw(self, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
        """The whole signal's coefficients, and the events' sizes. With no ``rng``, their means."""
        white = self._white + (rng.standard_normal(len(self._white)) if rng else 0)
        if not self.events:
            return backward(self._factor, white), np.empty(0)
        sizes = self._event_white + (rng.standard_normal(len(self.events)) if rng else 0)
        sizes = backward(self._event_factor, sizes)
        return backward(self._factor, white - self._reach @ sizes) + self._shapes @ sizes, sizes

    @property
    def covariance(self) -> np.ndarray:
        """Of the whole signal's coefficients."""
        covariance = mirrored(inverted(self._factor))
        if self.events:
            moved = self._shapes - backward(self._factor, self._reach)
            root = forward(self._event_factor, moved.T)
            covariance += root.T @ root
        return covariance

    def _beside_smooth(self, numbers: Sequence[int] | np.ndarray) -> tuple[np.ndarray, ...]:
        """Candidates T, FᵀPF T, R⁻ᵀ of that, and their signal beside the smooth part."""
        assert self._candidates is not None
        shapes = self._candidates.coefficients[:, numbers]
        pulls = self._information @ shapes
        reach = forward(self._factor, pulls)
        return shapes, pulls, reach, self._signal @ shapes - self._white @ reach
