"""The joint posterior of the clock, the optional terms and the pulsars' red noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...noise.family import Modes, PowerLaws, normalised, wiener
from .evidence import log_bayes_factor
from .sampler import Chain, Draw, blocks, posterior_factor
from .sums import PulsarSums
from .terms import Term

#: These keep the Monte Carlo error of the offset under a tenth of its uncertainty.
_PULSAR_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 1200, 80, 400
_NULL_DRAWS = 16


@dataclass(frozen=True, eq=False)
class TermPosterior:
    """The moments of a term's first series, and a weighted sample of its spectra."""

    mean: np.ndarray
    covariance: np.ndarray
    variances: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Joint:
    """The terms' posteriors in order, and the probability of every red and clock power law."""

    terms: list[TermPosterior]
    median_states: list[np.ndarray]
    red_probability: dict[int, np.ndarray]
    clock_probability: np.ndarray | None
    log_bayes_factor: float | None


class _Mixture:
    """Gaussians of equal weight."""

    def __init__(self) -> None:
        self._means: list[np.ndarray] = []
        self._total: np.ndarray | float = 0.0

    def add(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self._means.append(mean)
        self._total = self._total + covariance

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = np.mean(self._means, axis=0)
        scatter = np.array(self._means) - mean
        return mean, (self._total + scatter.T @ scatter) / len(scatter)


def infer(sums: Sequence[PulsarSums], terms: Sequence[Term]) -> Joint:
    """Average the Wiener filter over draws of every unknown spectrum.

    A power-law clock spectrum is integrated exactly within each draw. If nothing else is
    unknown, that is the whole answer and no random number is used.
    """
    family = terms[0].family
    gridded = family if isinstance(family, PowerLaws) else None
    exact = gridded and len(terms) == 1 and all(pulsar.red is None for pulsar in sums)
    # With few pulsars, clock and red noise trade places slowly, and sweeps are cheap.
    count = int(np.clip(_PULSAR_DRAWS // len(sums), _FEWEST_DRAWS, _MOST_DRAWS))
    count = 1 if exact else count if gridded else 2 * count
    draws = Chain(sums, terms, with_clock=not exact).draws(count, 1)
    mixtures = [_Mixture() for _ in terms]
    states, reds, ratios = [], [], []
    for draw in draws:
        states.append(draw.states)
        reds.append(draw.red_probability)
        if gridded:
            clock = wiener(gridded, *clock_sums(draw.information, draw.signal, terms, draw.states))
            mixtures[0].add(clock.mean, clock.covariance)
            ratios.append(clock.log_likelihood)
        if len(terms) > 1 or not gridded:
            for number, moments in enumerate(_conditional_moments(draw, terms)):
                if number or not gridded:
                    mixtures[number].add(*moments)
    posteriors = [
        TermPosterior(
            *mixture.moments(),
            np.array([term.family.variance(state[number]) for state in states]),
            np.full(count, 1 / count),
        )
        for number, (term, mixture) in enumerate(zip(terms, mixtures, strict=True))
    ]
    red_probability = {i: np.mean([red[i] for red in reds], axis=0) for i in reds[0]}
    medians = [np.median(own, axis=0).astype(int) for own in zip(*states, strict=True)]
    if not gridded:
        return Joint(posteriors, medians, red_probability, None, None)
    probability = np.mean([normalised(ratio + gridded.log_prior) for ratio in ratios], axis=0)
    variances = np.array([gridded.variance(np.array(s)) for s in np.ndindex(gridded.shape)])
    posteriors[0] = TermPosterior(*mixtures[0].moments(), variances, probability.ravel())
    null_ratios = ratios if exact else _null_ratios(gridded, sums, terms)
    evidence = log_bayes_factor(gridded, np.array(ratios), np.array(null_ratios))
    return Joint(posteriors, medians, red_probability, probability, evidence)


def _null_ratios(
    family: PowerLaws, sums: Sequence[PulsarSums], terms: Sequence[Term]
) -> list[np.ndarray]:
    ratios = []
    for draw in Chain(sums, terms, with_clock=False).draws(_NULL_DRAWS, 2):
        information, signal = clock_sums(draw.information, draw.signal, terms, draw.states)
        modes = Modes(family, information)
        ratios.append(modes.log_likelihood(signal @ modes.vectors))
    return ratios


def clock_sums(
    information: np.ndarray, signal: np.ndarray, terms: Sequence[Term], states: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The clock's sums, with the other terms counted as noise."""
    if len(terms) == 1:
        return information, signal
    own, rest = slice(terms[0].size), slice(terms[0].size, None)
    factor = posterior_factor(information[rest, rest], terms[1:], states[1:])
    cross = linalg.solve_triangular(factor, information[rest, own], lower=True)
    white = linalg.solve_triangular(factor, signal[rest], lower=True)
    return information[own, own] - cross.T @ cross, signal[own] - cross.T @ white


def _conditional_moments(draw: Draw, terms: Sequence[Term]) -> list[tuple[np.ndarray, np.ndarray]]:
    factor = posterior_factor(draw.information, terms, draw.states)
    inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
    white = inverse @ draw.signal
    firsts = [
        inverse[:, block][:, : term.family.basis.size]
        for term, block in zip(terms, blocks(terms), strict=True)
    ]
    return [(white @ root, root.T @ root) for root in firsts]
