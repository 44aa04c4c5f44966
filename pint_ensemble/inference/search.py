"""The search of every date, shape and clock for events, and the shortlist that the chains sample.

It is a matched filter, hᵀC⁻¹r / √(hᵀC⁻¹h), for fixed spectra. The denominators are the scatter of
the same statistic over simulated data, and are exact near the events that it has found.

The shortlist is an importance sample. A candidate that is kept with the probability p has its prior
odds divided by p, so that shortlisting gains no evidence.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..algebra.equations import NormalEquations
from ..signals.events import EXCURSION, FREQUENCY_STEP, LOG_SIZE_PRIOR, Candidates, Projector
from ..signals.priors import log_likelihood_ratio
from ..signals.spectra import YEAR_DAYS
from ..values.event import TT
from .events import ActiveEvent, EventEquations, numbers_of, phi_inv_of
from .linear_filter import LinearFilter
from .model import Shortlist

_SIMULATIONS, _MAX_ROUNDS, _EVENTS_A_YEAR, _MIN_LIMIT = 48, 12, 2, 16
#: New events within these days of each other are tried in different rounds.
_APART_DAYS = 150.0
#: An event may be replaced by any candidate within these days.
_NEAR_DAYS = 400.0
#: So many candidates are kept for each event that is expected, and at least so many for each kind
#: of event of each clock.
_KEPT_AN_EVENT, _KEPT_A_KIND = 16, 3
#: A candidate is left out unless the data favour it by this log Bayes factor.
_MIN_LOG_FACTOR = 1.0
#: A rival of an event must add this much to the χ², were it of that event's scale of size.
_SEEN_SNR2 = 0.1
#: So many doubtful events are tried, if their log Bayes factor exceeds what noise often reaches.
_MAX_TENTATIVE, _TENTATIVE_LOG_FACTOR = 3, 4.0
#: Events within these days must add this much to the χ² of all other epochs, beside their largest.
_BRIEF_DAYS, _OTHER_EPOCHS = 20.0, 0.03


class Search:
    """With a filter that has no events."""

    def __init__(self, candidates: Candidates, smooth: LinearFilter) -> None:
        self.candidates, self.filter, self._array = candidates, smooth, smooth.model.array
        self._project = Projector(candidates, self._array)
        self._variances = self.candidates.variances
        whitened = []
        for i in smooth.pulsars:
            data = smooth.residual(i, np.zeros(smooth.size))
            noise = np.random.default_rng([1, i]).standard_normal((len(data), _SIMULATIONS))
            whitened.append(np.column_stack([data, noise]))
        prior_noise = np.random.default_rng(0).standard_normal((smooth.size, 1 + _SIMULATIONS))
        prior_noise[:, 0] = 0
        projected = self._project(smooth.solve(whitened, prior_noise))
        self._hPr, self._simulated = projected[:, 0].copy(), projected[:, 1:]
        self._columns: dict[int, np.ndarray] = {}
        self._ruled_out = np.zeros(len(self.candidates), bool)
        self.events: list[ActiveEvent] = []
        self._evaluate()

    def run(self, earlier: Shortlist | None = None, *, tentative: bool = False) -> Shortlist:
        """Find the most probable events, and then shortlist what else may have happened.

        The events of an ``earlier`` search are tried first. Spectra that were inferred without an
        event have taken up much of it. So a ``tentative`` search also starts the chains with a few
        doubtful events, which they drop again unless the spectra then fall.
        """
        limit = max(_MIN_LIMIT, int(_EVENTS_A_YEAR * np.ptp(self.candidates.mjd) / YEAR_DAYS))
        first = self._numbers(earlier.found) if earlier else []
        rejected: set[int] = set()
        for _ in range(_MAX_ROUNDS):
            proposed = sorted(set(first or self._proposals(rejected)) - set(self._columns))
            if not proposed:
                break
            self._add_columns(proposed)
            known, before = np.array(sorted(self._columns)), set(numbers_of(self.events).tolist())
            events = self._exact(known).improved(_renumbered(self.events, known), limit)
            self.events = [replace(event, number=int(known[event.number])) for event in events]
            self._drop_outliers()
            self._columns = {n: self._columns[n] for n in numbers_of(self.events).tolist()}
            self._evaluate()
            if set(self._columns) == before and not (first or self._ruled_out[proposed].any()):
                break
            first, rejected = [], set(proposed) - set(self._columns)
        for _ in range(_MAX_TENTATIVE * tentative):
            self._add_tentative()
        return self._shortlist()

    def _add_tentative(self) -> None:
        odds = self._log_factor + self.candidates.log_odds
        best = int(np.where(self._log_factor > _TENTATIVE_LOG_FACTOR, odds, -np.inf).argmax())
        if self._log_factor[best] > _TENTATIVE_LOG_FACTOR:
            self._add_columns([best])
            logs = log_likelihood_ratio(
                self._variances[best], self._hPh[best], self._residual[best]
            )
            self.events.append(ActiveEvent(best, int(np.argmax(logs + LOG_SIZE_PRIOR))))
            self._evaluate()

    def _drop_outliers(self) -> None:
        """Events can combine to fit one wild epoch. Rule out all that are near it."""
        candidates, numbers = self.candidates, numbers_of(self.events)
        known = np.array(sorted(self._columns))
        sizes = self._exact(known).sizes(_renumbered(self.events, known)).mean()
        array, found = self._array, candidates[numbers]
        mjd = np.concatenate([epochs.mjd for epochs in array])
        weight = np.concatenate([epochs.weight for epochs in array])
        for date, width in zip(found.mjd, found.width_days, strict=True):
            together = np.abs(found.mjd - date) < _BRIEF_DAYS + 2 * (found.width_days + width)
            delays = [found[together].delay(epochs, sizes[together]) for epochs in array]
            chi2 = weight * np.concatenate(delays) ** 2
            if chi2.sum() - chi2.max() < _OTHER_EPOCHS * chi2.max():
                days = np.abs(candidates.mjd - mjd[chi2.argmax()])
                self._ruled_out |= days < _BRIEF_DAYS + 4 * candidates.width_days
        self.events = [event for event in self.events if not self._ruled_out[event.number]]

    def _numbers(self, events: Candidates) -> list[int]:
        """Of the candidates that are like these."""
        every, numbers = self.candidates, []
        for n in range(len(events)):
            alike = (every.clock == events.clock[n]) & (every.kind == events.kind[n])
            alike &= every.backward == events.backward[n]
            distance = np.abs(every.mjd - events.mjd[n]) + np.abs(
                every.width_days - events.width_days[n]
            )
            numbers.append(int(np.where(alike, distance, np.inf).argmin()))
        return numbers

    def _add_columns(self, numbers: list[int]) -> None:
        """HᵀC⁻¹h of some candidates h."""
        chosen, whitened = self.candidates[np.array(numbers)], []
        for i, epochs in enumerate(self._array):
            delays = np.zeros((len(epochs.mjd), len(numbers)))
            seen, columns = chosen.design(epochs)
            delays[:, seen] = columns
            whitened.append(self.filter.whitened(i, delays))
        projected = self._project(self.filter.solve(whitened))
        self._columns |= {number: projected[:, k].copy() for k, number in enumerate(numbers)}

    def _exact(self, known: np.ndarray) -> EventEquations:
        HPH = np.array([self._columns[number][known] for number in known.tolist()])
        equations = NormalEquations.of_products(
            HPH.reshape(len(known), len(known)), self._hPr[known]
        )
        return EventEquations(self.candidates[known], equations)

    def _evaluate(self) -> None:
        """The matched filter's two sums for every candidate, given the events found so far."""
        numbers = numbers_of(self.events)
        cross = np.reshape([self._columns[n] for n in numbers.tolist()], (-1, len(self._hPr))).T
        phi_inv = phi_inv_of(self._variances, self.events).matrix
        self._covariance = np.linalg.inv(cross[numbers] + np.diag(phi_inv))
        self._gain = cross @ self._covariance
        self._sizes = self._covariance @ self._hPr[numbers]
        self._residual = self._hPr - cross @ self._sizes
        simulated = self._simulated - self._gain @ self._simulated[numbers]
        self._hPh = np.einsum("ij,ij->i", simulated, simulated) / _SIMULATIONS
        self._hPh += self._gain**2 @ phi_inv
        self._log_factor = _log_factor(self._variances, self._hPh, self._residual)
        self._log_factor[numbers] = self._log_factor[self._ruled_out] = -np.inf

    def _replacements(self, place: int) -> tuple[slice, np.ndarray]:
        """The candidates near one event, and the log odds of each if that one is taken out."""
        mjd = self.candidates.mjd[self.events[place].number]
        near = slice(*np.searchsorted(self.candidates.mjd, [mjd - _NEAR_DAYS, mjd + _NEAR_DAYS]))
        gain, variance = self._gain[near, place], self._covariance[place, place]
        hPh = self._hPh[near] + gain**2 / variance
        hPr = self._residual[near] + gain * self._sizes[place] / variance
        odds = _log_factor(self._variances[near], hPh, hPr) + self.candidates.log_odds[near]
        odds[self._ruled_out[near]] = -np.inf
        others = np.delete(numbers_of(self.events), place)
        odds[others[(others >= near.start) & (others < near.stop)] - near.start] = -np.inf
        return near, odds

    def _proposals(self, rejected: set[int]) -> list[int]:
        """The best replacement of each event, and the best few shapes at each new peak."""
        candidates, proposed = self.candidates, []
        for place in range(len(self.events)):
            near, odds = self._replacements(place)
            proposed.append(near.start + int(odds.argmax()))
        odds = self._log_factor + candidates.log_odds
        peaks = np.setdiff1d(np.flatnonzero(odds > 0), list(rejected)).astype(int)
        peaks = peaks[np.argsort(-odds[peaks])]
        while len(peaks):
            is_near = np.abs(candidates.mjd[peaks] - candidates.mjd[peaks[0]]) < _APART_DAYS
            near, peaks = peaks[is_near], peaks[~is_near]
            forms = 3 * candidates.clock[near] + candidates.kind[near]
            proposed += near[np.sort(np.unique(forms, return_index=True)[1])[:3]].tolist()
        return proposed

    def _shortlist(self) -> Shortlist:
        candidates, numbers = self.candidates, numbers_of(self.events)
        odds = np.exp(np.minimum(self._log_factor + candidates.log_odds, 0))
        weight = np.where(self._log_factor > _MIN_LOG_FACTOR, odds, 0)
        forms = 3 * candidates.clock + candidates.kind
        expected = np.bincount(forms, weight)
        kept = np.clip(_KEPT_AN_EVENT * expected, _KEPT_A_KIND, 3 * _KEPT_AN_EVENT)
        chance = weight * (kept / np.maximum(expected, 1e-300))[forms]
        alone_hPh = np.einsum("ij,ij->i", self._simulated, self._simulated) / _SIMULATIONS
        for place, event in enumerate(self.events):
            near, replacements = self._replacements(place)
            # Tempered, since the chains' spectra will differ from these.
            tempered = special.softmax(replacements) + special.softmax(replacements / 3)
            # One that a JUMP or a gap hides is no rival, and would keep its prior's huge variance.
            is_seen = self._variances[:, event.scale] * alone_hPh > _SEEN_SNR2
            chance[near] += _KEPT_AN_EVENT / 2 * tempered * is_seen[near]
            chance[[twin for twin in self._twins(event.number) if is_seen[twin]]] = 1
        chance[self._ruled_out], chance[numbers] = 0, 1
        chosen = _systematic_sample(
            chance.clip(max=1),
            np.lexsort((candidates.width_days * (candidates.kind == EXCURSION), forms)),
        )
        log_odds = candidates.log_odds[chosen] - np.log(chance[chosen].clip(max=1))
        of_tt = candidates.of_clock(TT)
        rest = odds[of_tt & (chance < 1e-12)].sum() - np.exp(candidates.log_odds[of_tt]).sum()
        return Shortlist(
            candidates=replace(candidates[chosen], log_odds=log_odds),
            events=tuple(_renumbered(self.events, chosen)),
            sizes=self._sizes,
            log_rest=float(rest),
        )

    def _twins(self, number: int) -> list[int]:
        """The same event in the clocks that could take it over: TT, or from TT any other."""
        candidates, of_tt = self.candidates, self.candidates.of_clock(TT)
        distance = np.abs(candidates.mjd - candidates.mjd[number])
        alike = (candidates.kind == candidates.kind[number]) & (of_tt != of_tt[number])
        alike &= distance <= candidates.width_days + candidates.width_days[number]
        if candidates.kind[number] in (EXCURSION, FREQUENCY_STEP):
            alike &= candidates.width_days == candidates.width_days[number]
        twins = np.flatnonzero(alike)[np.argsort(distance[alike])]
        forms = 2 * candidates.clock[twins] + candidates.backward[twins]
        return twins[np.unique(forms, return_index=True)[1]].tolist()


def _log_factor(variances: np.ndarray, hPh: np.ndarray, hPr: np.ndarray) -> np.ndarray:
    """The log Bayes factor of each candidate, over all the scales of its size."""
    logs = log_likelihood_ratio(variances.T, hPh, hPr) + LOG_SIZE_PRIOR[:, None]
    largest = logs.max(axis=0)
    return largest + np.log(np.exp((logs - largest).clip(-50)).sum(axis=0))


def _renumbered(events: Sequence[ActiveEvent], chosen: np.ndarray) -> list[ActiveEvent]:
    return [replace(event, number=int(np.searchsorted(chosen, event.number))) for event in events]


def _systematic_sample(chance: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The sorted numbers of some entries, each taken with its chance, and evenly spread."""
    cumulative = np.cumsum(np.where(chance < 1, chance, 0)[order])
    taken = order[np.diff(np.floor(cumulative + 0.5), prepend=0) > 0]
    return np.union1d(taken, np.flatnonzero(chance == 1))
