"""A seeded Markov chain over the spectra of the shared terms and of each pulsar's red noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, combinations

import numpy as np
from scipy import linalg

from ...noise.family import RMS_US, PowerLaws, normalised
from .population import Population, draw_index
from .sums import PulsarSums
from .terms import Term

_WARM_UP_SWEEPS = 40
_STEPS_PER_DIMENSION = 2


@dataclass(frozen=True, eq=False)
class Draw:
    """One set of spectra, with the array's sums under its red noise.

    ``red_probability`` is each pulsar's conditional distribution of red spectra, which averages
    to the posterior with less scatter than the drawn states do.
    """

    states: list[np.ndarray]
    red_probability: dict[int, np.ndarray]
    information: np.ndarray
    signal: np.ndarray


def blocks(terms: Sequence[Term]) -> list[slice]:
    """Where each term's coefficients stand."""
    ends = accumulate(term.size for term in terms)
    return [slice(end - term.size, end) for end, term in zip(ends, terms, strict=True)]


def posterior_factor(
    information: np.ndarray, terms: Sequence[Term], states: Sequence[np.ndarray]
) -> np.ndarray:
    """The lower Cholesky factor of Φ⁻¹ + FᵀPF, for the terms that ``information`` covers."""
    return _factor(information, terms, states)[0]


def _factor(
    information: np.ndarray, terms: Sequence[Term], states: Sequence[np.ndarray]
) -> tuple[np.ndarray, float]:
    """With it, the log determinant of Φ⁻¹."""
    matrix, total = information.copy(), 0.0
    for term, state, block in zip(terms, states, blocks(terms), strict=True):
        precision, log_determinant = term.precision(state)
        matrix[block, block] += precision
        total += log_determinant
    return linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False), total


def log_posterior(
    information: np.ndarray, signal: np.ndarray, terms: Sequence[Term], states: Sequence[np.ndarray]
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log prior of some spectra plus their log likelihood ratio to no signal at all.

    Also returns L, the `posterior_factor`, and L⁻¹FᵀPr, from which the signals can be drawn.
    """
    factor, log_determinant = _factor(information, terms, states)
    # At this size, solve_triangular spends longer on its checks than on the solve.
    white = linalg.blas.dtrsv(factor, signal, lower=True)
    value = (white @ white + log_determinant) / 2 - np.log(factor.diagonal()).sum()
    for term, state in zip(terms, states, strict=True):
        value += term.family.log_prior_at(state)
    return value, factor, white


class Chain:
    """Gibbs sweeps: red spectra given the signals, each term's spectrum, then all the signals.

    With ``with_clock=False`` the first term is held at zero, which is the null hypothesis.
    Every sweep uses the same random numbers whatever the data, so nearly equal data follow
    nearly the same path, and give nearly the same time scale.
    """

    def __init__(
        self, sums: Sequence[PulsarSums], terms: Sequence[Term], *, with_clock: bool = True
    ) -> None:
        self._sums, self._terms, self._blocks = sums, terms, blocks(terms)
        self._first = 0 if with_clock else 1
        self._rng = np.random.default_rng(self._first)
        self._coefficients = np.zeros(self._blocks[-1].stop)
        self._free_red = [i for i, pulsar in enumerate(sums) if pulsar.red is not None]
        self._population = Population()
        self._red = np.zeros((len(sums), 2), int)
        self._probability: dict[int, np.ndarray] = {}
        self._information = np.zeros((len(self._coefficients),) * 2)
        self._signal = np.zeros_like(self._coefficients)
        self._states = [_start(term) for term in terms]
        self._places = [_place(pulsar.place) for pulsar in sums]
        self._add_up()

    def draws(self, count: int, sweeps_apart: int) -> Iterator[Draw]:
        """Warm up, then give ``count`` draws."""
        red_only = self._first == len(self._terms)
        if not red_only:
            self._warm_up()
        for _ in range(count):
            for _ in range(1 if red_only else sweeps_apart):
                self._sweep()
            yield Draw(list(self._states), dict(self._probability), self._information, self._signal)

    def _warm_up(self) -> None:
        # The first signals come from a generous clock prior. Starting from zero instead would
        # book a strong common signal as every pulsar's own, a state that is slow to leave.
        self._draw_signals()
        for _ in range(_WARM_UP_SWEEPS):
            self._sweep()

    def _sweep(self) -> None:
        if self._free_red:
            self._update_red_noise()
        if self._first < len(self._terms):
            for number in range(self._first, len(self._terms)):
                self._update_spectrum(number)
            self._draw_signals()

    def _update_red_noise(self) -> None:
        logs = [self._sums[i].red_log_likelihood(self._coefficients) for i in self._free_red]
        likelihoods = np.array([normalised(log) for log in logs])
        prior = self._population.update(likelihoods, self._rng)
        for i, log, likelihood in zip(self._free_red, logs, likelihoods, strict=True):
            self._probability[i] = likelihood * prior / np.sum(likelihood * prior)
            self._red[i] = divmod(draw_index(log + np.log(prior), self._rng), prior.shape[1])
        self._add_up()

    def _add_up(self) -> None:
        self._information = np.zeros_like(self._information)
        self._signal = np.zeros_like(self._signal)
        for pulsar, state, place in zip(self._sums, self._red, self._places, strict=True):
            information, signal = pulsar.given_red(state)
            self._information[place] += information
            self._signal[pulsar.place] += signal

    def _update_spectrum(self, number: int) -> None:
        """Metropolis steps with the term's own coefficients integrated out, then a draw of them."""
        term, block, rng = self._terms[number], self._blocks[number], self._rng
        information = self._information[block, block]
        self._coefficients[block] = 0
        signal = self._signal[block] - self._information[block] @ self._coefficients

        def evaluate(state: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            return log_posterior(information, signal, [term], [state])

        shape = np.array(term.family.shape)
        state, current = self._states[number], evaluate(self._states[number])
        for axis in np.tile(np.flatnonzero(shape > 1), _STEPS_PER_DIMENSION):
            trial = state + _jump(axis, shape, rng)
            threshold = -rng.exponential()
            if np.all((trial >= 0) & (trial < shape)):
                proposed = evaluate(trial)
                if proposed[0] - current[0] > threshold:
                    state, current = trial, proposed
        self._states[number] = state
        self._coefficients[block] = self._draw(*current[1:])

    def _draw_signals(self) -> None:
        """Offer two terms each other's spectra, then draw all the signals together."""
        active = slice(self._blocks[self._first].start, None)
        terms, states = self._terms[self._first :], self._states[self._first :]
        evaluate = partial(
            log_posterior, self._information[active, active], self._signal[active], terms
        )
        current = evaluate(states)
        # A feature that either of two terms could hold will not pass between them in small steps.
        pairs = [
            (a, b)
            for a, b in combinations(range(len(terms)), 2)
            if terms[a].family.shape == terms[b].family.shape
        ]
        if pairs:
            (a, b), swapped = pairs[self._rng.integers(len(pairs))], list(states)
            swapped[a], swapped[b] = states[b], states[a]
            if (proposed := evaluate(swapped))[0] - current[0] > -self._rng.exponential():
                self._states[self._first :], current = swapped, proposed
        self._coefficients[active] = self._draw(*current[1:])

    def _draw(self, factor: np.ndarray, white: np.ndarray) -> np.ndarray:
        noisy = white + self._rng.standard_normal(len(white))
        return linalg.blas.dtrsv(factor, noisy, lower=True, trans=1)


def _start(term: Term) -> np.ndarray:
    shape = np.array(term.family.shape)
    rms_us = 1.0 if term.name == "clock" else 0.03
    state = np.minimum(np.searchsorted(RMS_US, rms_us), shape - 1)
    if isinstance(term.family, PowerLaws):
        state[0] = shape[0] // 2
    return state


def _jump(axis: int, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A symmetric proposal along one axis. A change of index takes the amplitude along."""
    jump = np.zeros(len(shape), int)
    size = rng.standard_normal() * rng.choice([2, 6])
    jump[axis] = np.sign(size) * np.ceil(abs(size))
    if shape[axis] < len(RMS_US):
        jump[axis] = np.sign(size)
        jump[-1] = np.round(size)
    return jump


def _place(numbers: np.ndarray) -> tuple:
    """An index for a pulsar's block of the array's matrix: slices if possible, being faster."""
    if numbers[-1] == len(numbers) - 1:
        return (slice(len(numbers)),) * 2
    return np.ix_(numbers, numbers)
