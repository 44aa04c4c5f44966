"""Gibbs steps among the candidate events, with their sizes and every smooth signal integrated out.

A chain has a fixed number of slots, each empty or holding one event. A slot is drawn anew from all
the candidates of all the clocks, so one step can add an event, drop it, move it, or hand it from TT
to a site. The odds are scaled so that the number of events has a Poisson prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..algebra.equations import Conditional, NormalEquations, PhiInverse
from ..algebra.lapack import cholesky, solve_lower, symmetrise
from ..signals.events import LOG_SIZE_PRIOR, Candidates
from ..signals.priors import draw_index, log_likelihood_ratio

_PAIR_DAYS = 500.0


@dataclass(frozen=True)
class ActiveEvent:
    """The number of a candidate, and the place of its size's prior variance on the grid."""

    number: int
    scale: int


Slots = tuple[ActiveEvent | None, ...]


def active(slots: Sequence[ActiveEvent | None]) -> list[ActiveEvent]:
    return [event for event in slots if event]


def numbers_of(slots: Sequence[ActiveEvent | None]) -> np.ndarray:
    return np.array([event.number for event in slots if event], int)


def phi_inv_of(variances: np.ndarray, slots: Sequence[ActiveEvent | None]) -> PhiInverse:
    return PhiInverse.of_variances(np.array([variances[e.number, e.scale] for e in active(slots)]))


class EventEquations:
    """HᵀPH and HᵀPr of the candidates' columns H, where P allows for every smooth signal."""

    def __init__(self, candidates: Candidates, equations: NormalEquations) -> None:
        self.candidates, self._matrix = candidates, symmetrise(equations.matrix)
        self._variances = candidates.variances
        self._log_prior = candidates.log_odds[:, None] + LOG_SIZE_PRIOR
        self._known: dict[frozenset, np.ndarray] = {}

    def sizes(self, slots: Sequence[ActiveEvent | None]) -> Conditional:
        """The posterior of these events' sizes."""
        places = np.append(numbers_of(slots), -1)
        equations = NormalEquations(self._matrix[np.ix_(places, places)])
        return equations.condition(phi_inv_of(self._variances, slots))

    def log_odds(self, others: Sequence[ActiveEvent | None]) -> np.ndarray:
        """Of one more event beside these: a row a candidate, and a column a scale of size."""
        key = frozenset(active(others))
        if key not in self._known:
            cross = self._whitened_cross(others)
            hPh = self._matrix.diagonal()[:-1] - np.sum(cross[:, :-1] ** 2, axis=0)
            hPr = self._matrix[:-1, -1] - cross[:, -1] @ cross[:, :-1]
            odds = self._log_prior + log_likelihood_ratio(
                self._variances, hPh[:, None], hPr[:, None]
            )
            odds[numbers_of(others)] = -np.inf
            self._known[key] = odds
        return self._known[key]

    def update(self, slots: Slots, rng: np.random.Generator) -> Slots:
        """Each slot in turn, and then some pairs of neighbouring events."""
        events = list(slots)
        for slot in range(len(events)):
            events[slot] = None
            odds = self.log_odds(events) - np.log(events.count(None))
            # Inverting one uniform number is far cheaper here than a race among all the entries.
            cumulative = np.cumsum(np.exp(np.append(odds, 0) - max(odds.max(), 0)))
            chosen = int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
            if chosen < odds.size:
                events[slot] = ActiveEvent(*divmod(chosen, odds.shape[1]))
        window = (self.candidates.mjd / _PAIR_DAYS + rng.random()) // 1
        filled: dict[float, list[int]] = {}
        for slot, event in enumerate(events):
            if event:
                filled.setdefault(window[event.number], []).append(slot)
        for label, together in sorted(filled.items()):
            if len(together) > 1:
                pair = rng.permutation(together)[:2].tolist()
                self._update_pair_inplace(events, pair, np.flatnonzero(window == label), rng)
        return tuple(events)

    def improved(self, events: Sequence[ActiveEvent], limit: int) -> list[ActiveEvent]:
        """Add, replace and drop events until no one such change makes them more probable."""
        events = list(events)
        for _ in range(4 * limit):
            before = set(events)
            for event in [*([None] if len(events) < limit else []), *events]:
                events = [other for other in events if other != event]
                odds = self.log_odds(events)
                if odds.max() > 0:
                    events.append(ActiveEvent(*divmod(int(odds.argmax()), odds.shape[1])))
            if set(events) == before:
                break
        return events

    def log_absence(self, slots: Slots, chosen: np.ndarray) -> tuple[float, float]:
        """Two estimates of ln P(none of the ``chosen`` candidates happened), from one draw.

        The first is unbiased, but is zero if the draw has two of them. The second takes the events
        to be independent, and serves when no draw is free of them.
        """
        others = [event for event in active(slots) if not chosen[event.number]]
        events = [event for event in active(slots) if chosen[event.number]]
        one = special.logsumexp(np.append(self.log_odds(others)[chosen], 0))
        independent = 0.0
        for event in events:
            odds = self.log_odds([other for other in slots if other != event])
            independent += special.logsumexp(np.append(odds[~chosen], 0))
            independent -= special.logsumexp(np.append(odds, 0))
        return float(-one if len(events) < 2 else -np.inf), float(independent)

    def _whitened_cross(self, events: Sequence[ActiveEvent | None]) -> np.ndarray:
        """U such that these events take UᵀU from the products of [H r]."""
        numbers = numbers_of(events)
        rows = self._matrix[numbers]
        factor = cholesky(rows[:, numbers], phi_inv_of(self._variances, events).matrix)
        return solve_lower(factor, rows)

    def _update_pair_inplace(
        self,
        events: list[ActiveEvent | None],
        pair: list[int],
        numbers: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Draw two events at once, so that both ends of a fault can change hands together."""
        scales = [event.scale for event in active([events[slot] for slot in pair])]
        others = [event for slot, event in enumerate(events) if slot not in pair]
        numbers = np.setdiff1d(numbers, numbers_of(others))
        places = np.append(numbers, -1)
        cross = self._whitened_cross(others)[:, places]
        matrix = self._matrix[np.ix_(places, places)] - cross.T @ cross
        hPh, hPr, between = matrix.diagonal()[:-1].clip(0), matrix[:-1, -1], matrix[:-1, :-1]
        first, second = self._variances[numbers][:, scales].T
        gain = between * (first / (1 + first * hPh))[:, None]
        odds = log_likelihood_ratio(second, hPh - gain * between, hPr - gain * hPr[:, None])
        odds += log_likelihood_ratio(first, hPh, hPr)[:, None]
        odds += np.add.outer(*[self.candidates.log_odds[numbers]] * 2)
        np.fill_diagonal(odds, -np.inf)
        places = numbers[list(divmod(draw_index(odds, rng), len(numbers)))]
        for slot, number, scale in zip(pair, places.tolist(), scales, strict=True):
            events[slot] = ActiveEvent(number, scale)
