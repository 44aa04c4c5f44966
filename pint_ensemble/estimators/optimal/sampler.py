"""A seeded Markov chain over the clock's spectrum and events, the other terms and red noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ...noise.family import RMS_US, TRENDS, Bands, Evolving, Scales
from ...noise.lapack import add_products, factorised, forward, mirrored
from ...noise.spectra import YEAR_DAYS
from .background import BackgroundSums
from .clock import ClockFit
from .events import Event
from .model import Model, TermsGivenClock, without_first
from .population import Population, draw_index
from .terms import ClockFamily, Term

Fit = TypeVar("Fit")

_WINDOW_DAYS = 1.5 * YEAR_DAYS
_SPECTRA_A_SWEEP, _SWEEPS_A_WINDOW, _SWEEPS_A_CENSUS = 3, 5, 4
_LOG_RMS_STEP = np.log(RMS_US[1] / RMS_US[0])


@dataclass(frozen=True, eq=False)
class Sweep:
    """The state after one sweep, with the posteriors from which its signals were drawn.

    ``red_probability`` is each pulsar's conditional distribution of red spectra, which averages
    to the posterior with less scatter than the drawn states do.
    """

    clock_state: np.ndarray
    term_states: list[np.ndarray]
    background_state: int
    red_probability: np.ndarray
    clock_sums: np.ndarray
    clock: ClockFit | None
    terms: TermsGivenClock
    coefficients: np.ndarray
    event_sizes: np.ndarray


@dataclass(eq=False)
class State:
    """All that a chain's next sweep depends on, beside the model."""

    clock: np.ndarray
    terms: list[np.ndarray]
    background: int
    red: np.ndarray
    #: the coefficients last drawn: the clock's and the terms', and each pulsar's of the background
    shared: np.ndarray
    waves: np.ndarray
    #: each coefficient's part in what the data measure of the clock's spectrum
    pivot: np.ndarray
    count: int = 0
    events: tuple[Event, ...] = ()
    population: Population = field(default_factory=Population)
    red_prior: np.ndarray = field(default_factory=lambda: np.empty(0))
    red_probability: np.ndarray = field(default_factory=lambda: np.empty(0))


class Chain:
    """Gibbs sweeps, in which each spectrum is drawn with as many signals integrated out as can be.

    With ``with_clock=False`` the clock is held at zero, which is the null hypothesis. Every step
    uses the same random numbers whatever the data, so nearly equal data follow nearly the same
    path, and give nearly the same time scale. Given a ``state``, the chain goes on from there
    exactly as if it had never stopped.
    """

    def __init__(
        self, model: Model, number: int, state: State | None = None, *, with_clock: bool = True
    ) -> None:
        self._model, self._number, self._with_clock = model, number, with_clock
        self._each = model.without_red[1].copy()
        if state:
            self.state = state
        else:
            self._begin()
        self._update_sums(everyone=True)

    def _begin(self) -> None:
        model, pulsars = self._model, len(self._model.sums)
        self.state = state = State(
            clock=np.empty(0, int),
            terms=[_start(term.family, 0.03, 2) for term in model.terms],
            background=model.background.start if model.background else 0,
            red=np.zeros((pulsars, 2), int),
            shared=np.zeros(model.width - 1),
            waves=np.zeros((pulsars, model.background.shapes.shape[1] if model.background else 0)),
            pivot=np.zeros(model.clock.basis.size),
        )
        # Each pulsar begins with all that it shows booked as its own. Otherwise the clock takes
        # the noisiest one's wander, and the other pulsars' red noise cancels it for ever after.
        rms_us = 1.0
        if model.free_red:
            self._update_red(everyone=True)
            rms_us = float(np.quantile(RMS_US[state.red[model.free_red, 1]], 0.5, method="lower"))
        if (given := model.red_start) is not None:
            state.red = np.where(np.any(given, axis=1, keepdims=True), given, state.red)
        # The chains start far apart, about the most that could be common to the pulsars.
        state.clock = _start(model.clock, rms_us * 3.0 ** (self._number - 1), 2 * self._number + 2)

    def warm_up(self, sweeps: int) -> Iterator[None]:
        """What remains of these first sweeps, which tune the proposals. It yields after each."""
        state, family = self.state, self._model.clock
        for number in range(state.count, sweeps):
            sweep = self.sweep(all_dates=number in (sweeps // 4, sweeps // 2))
            if self._with_clock and not isinstance(family, Bands):
                prior = np.exp(family.log_diagonal(sweep.clock_state))
                ratio = prior * sweep.clock_sums.diagonal().clip(0)
                ratio *= RMS_US[sweep.clock_state[-1]] ** 2
                weight = (ratio / (1 + ratio)) ** 2 + 1e-300
                state.pivot += (weight / weight.sum() - state.pivot) / min(number + 1, 8)
            yield

    def sweep(self, all_dates: bool = False) -> Sweep:
        """``all_dates`` offers events everywhere, and not only in a few windows."""
        model, state, first = self._model, self.state, not self.state.count
        state.count += 1
        if model.free_red and not first:
            # The minor pulsars of a large array cost most of a sweep, and change the clock little.
            everyone = model.leading == model.free_red or state.count % _SWEEPS_A_CENSUS == 2
            self._update_red(everyone)
            self._update_sums(everyone)
        sums, background = self._sums
        if background:
            self._update_background(background, steps=0 if first else 1)
            sums = sums if model.free_red and not first else sums.copy()
            add_products(sums, background.explained(state.background), -1)
        if model.terms:
            self._update_terms(sums)
        clock_sums, terms = model.for_clock(sums, state.terms)
        fit, coefficients, sizes = None, np.zeros(len(clock_sums)), np.empty(0)
        if self._with_clock:
            fit = self._update_clock(clock_sums, all_dates)
            coefficients, sizes = fit.draw(self._rng(4))
        state.shared = np.append(coefficients, terms.draw(coefficients, rng := self._rng(5)))
        if background:
            state.waves = np.add(*background.draw(state.background, state.shared, rng))
        return Sweep(
            state.clock,
            list(state.terms),
            state.background,
            state.red_probability,
            clock_sums,
            fit,
            terms,
            coefficients,
            sizes,
        )

    def _rng(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self._with_clock, self._number, self.state.count, step])

    def _update_red(self, everyone: bool) -> None:
        """Of the leading pulsars, or of every pulsar and of their population."""
        model, rng, shared = self._model, self._rng(0), np.append(-self.state.shared, 1)
        pulsars = model.free_red if everyone else model.leading
        left = np.hstack([np.tile(shared, (len(pulsars), 1)), -self.state.waves[pulsars]])
        logs = np.array(list(map(model.red_log_likelihood, pulsars, left)))
        likelihood = np.exp((logs - logs.max(axis=(1, 2), keepdims=True)).clip(-80))
        if everyone:
            self.state.red_prior = self.state.population.update(likelihood, rng)
        weight = likelihood * self.state.red_prior
        probability = weight / weight.sum(axis=(1, 2), keepdims=True)
        if everyone:
            self.state.red_probability = probability
        # Exponential races, which a small change of the weights seldom decides otherwise.
        races = weight / rng.standard_exponential(weight.shape)
        drawn = races.reshape(len(weight), -1).argmax(axis=1)
        self.state.red[pulsars] = np.transpose(np.divmod(drawn, weight.shape[2]))

    def _update_sums(self, everyone: bool) -> None:
        model = self._model
        if everyone:
            minor = [i for i in model.free_red if i not in model.leading]
            self._minor_sums = model.without_red[0].copy()
            model.add_red((self._minor_sums, self._each), self.state.red, minor)
        sums, each = self._minor_sums.copy(), self._each
        model.add_red((sums, each), self.state.red, model.leading)
        self._sums = sums, BackgroundSums(model.background, each) if model.background else None

    def _update_background(self, sums: BackgroundSums, steps: int) -> None:
        assert self._model.background is not None
        left = sums.left_by(self.state.shared)
        state, _ = _metropolis(
            np.array([self.state.background]),
            self._model.background.scales.shape,
            lambda state: (sums.log_posterior(int(state[0]), left), None),
            [0] * steps,
            self._rng(1),
        )
        self.state.background = int(state[0])

    def _update_terms(self, sums: np.ndarray) -> None:
        """With the smooth part of the clock and all the terms' signals integrated out."""
        model, rng, n = self._model, self._rng(2), self._model.clock.basis.size
        rest = sums[n:, n:]
        if self._with_clock:
            rest, factor, cross = without_first(sums, model.clock.precision(self.state.clock)[0])
            if self.state.events and model.candidates:
                shapes = model.candidates.coefficients[:, [e.number for e in self.state.events]]
                reach = forward(factor, pulls := mirrored(sums[:n, :n]) @ shapes)
                own = shapes.T @ pulls - reach.T @ reach
                factor = factorised(own, np.diag([1 / e.variance for e in self.state.events]))
                add_products(rest, forward(factor, shapes.T @ sums[:n, n:] - reach.T @ cross), -1)
        order = rng.permutation(len(model.terms)).tolist()
        scaled = [number for number in order if isinstance(model.terms[number].family, Scales)]
        scaled.sort(key=lambda number: -model.terms[number].size)
        spectra = [number for number in order if number not in scaled][:_SPECTRA_A_SWEEP]
        for number, own in model.each_term_alone(rest, self.state.terms, spectra + scaled):
            term, state = model.terms[number], self.state.terms[number]
            self.state.terms[number] = _drawn_state(term, state, own[:-1, :-1], own[:-1, -1], rng)

    def _update_clock(self, sums: np.ndarray, all_dates: bool) -> ClockFit:
        family, candidates, rng = self._model.clock, self._model.candidates, self._rng(3)

        def evaluate(state: np.ndarray) -> tuple[float, ClockFit]:
            fit = ClockFit(sums, family.precision(state), candidates, self.state.events)
            return fit.log_likelihood + family.log_prior_at(state), fit

        def level(state: np.ndarray) -> int:
            """How strong a shape of spectrum is where the data measure it, in steps of the rms."""
            assert not isinstance(family, Bands)
            return round(self.state.pivot @ family.log_diagonal(state) / 2 / _LOG_RMS_STEP)

        axes = np.flatnonzero(np.array(family.shape) > 1).tolist()
        if isinstance(family, Evolving):
            axes = [0, 3, 1, 2, -1, 3, 0, 3]
        elif axes:
            axes *= 1 if isinstance(family, Bands) else 3
        self.state.clock, fit = _metropolis(
            self.state.clock,
            family.shape,
            evaluate,
            axes,
            rng,
            None if isinstance(family, Bands) else level,
        )
        if candidates is not None:
            first, last = family.basis.start_mjd - _WINDOW_DAYS, family.basis.end_mjd
            starts = rng.uniform(
                first, last, max(2, round((last - first) / _WINDOW_DAYS / _SWEEPS_A_WINDOW))
            )
            for k, start in enumerate(
                np.arange(first, last, _WINDOW_DAYS) if all_dates else starts
            ):
                fit.update_events(start, start + _WINDOW_DAYS, self._rng(6 + k))
            self.state.events = fit.events
        return fit


def _drawn_state(
    term: Term,
    state: np.ndarray,
    information: np.ndarray,
    signal: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """An exact Gibbs step for a term's scale, or a few Metropolis steps for its spectrum."""
    if isinstance(family := term.family, Scales):
        strength, modes = np.linalg.eigh(information, "U")
        prior = family.scale[:, None] ** 2
        ratio = prior * np.maximum(strength, 0)
        logs = prior * (signal @ modes) ** 2 / (1 + ratio) - np.log1p(ratio)
        return np.array([draw_index(logs.sum(axis=1) / 2 + family.log_prior, rng)])

    def evaluate(state: np.ndarray) -> tuple[float, None]:
        precision, log_determinant = term.precision(state)
        white = forward(factor := factorised(information, precision), signal)
        value = (white @ white + log_determinant) / 2 - np.log(factor.diagonal()).sum()
        return value + family.log_prior_at(state), None

    return _metropolis(state, family.shape, evaluate, [1, 0, 1], rng)[0]


def _metropolis(
    state: np.ndarray,
    shape: tuple[int, ...],
    evaluate: Callable[[np.ndarray], tuple[float, Fit]],
    axes: list[int],
    rng: np.random.Generator,
    level: Callable[[np.ndarray], int] | None = None,
) -> tuple[np.ndarray, Fit]:
    """Symmetric steps along each of these axes of a grid. Axis -1 stands for both trends.

    A step that changes the spectrum's shape takes the amplitude along, to keep its ``level``.
    """
    value, fit = evaluate(state)
    for axis in axes:
        size, threshold = rng.standard_normal() * (2, 7)[rng.integers(2)], -rng.exponential()
        trial, sign = state.copy(), 1 if size > 0 else -1
        if axis >= 0 and shape[axis] > 10:
            trial[axis] += sign * int(np.ceil(abs(size)))
        else:
            trial[[1, 2] if axis < 0 else axis] += sign * rng.choice([1, 1, 2])
            trial[-1] += round(rng.standard_normal() * (1 if level else 3))
            if level and np.all((trial >= 0) & (trial < shape), where=np.array(shape) < 10):
                trial[-1] += level(state) - level(trial)
        if np.all((trial >= 0) & (trial < shape)):
            proposed, its_fit = evaluate(trial)
            if proposed - value > threshold:
                state, value, fit = trial, proposed, its_fit
    return state, fit


def _start(family: ClockFamily | Scales, rms_us: float, index: int) -> np.ndarray:
    shape = np.array(family.shape)
    if isinstance(family, Scales):
        likeliest = np.flatnonzero(family.log_prior == family.log_prior.max())
        return likeliest[[len(likeliest) // 2]]
    state = np.minimum(np.searchsorted(RMS_US, rms_us), shape - 1)
    if not isinstance(family, Bands):
        state[0] = index % shape[0]
    if isinstance(family, Evolving):
        state[1:3] = np.searchsorted(TRENDS, 0)
    return state
