"""The Bayes factor for a common signal."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ...noise.family import Bands, Evolving, Modes, PowerLaws
from ...runtime.journal import Journal
from .model import Model
from .record import Snapshot
from .sampler import Chain

DETECTION_BAYES_FACTOR = 10.0
#: The null chain takes each of the default prior's eight spectra once.
_NULL_WARM_UP, _NULL_DRAWS, _FEWEST_DRAWS = 8, 8, 6
_CHEAP_SIZE = 100


def log_bayes_factor(family: PowerLaws, with_clock: np.ndarray, without: np.ndarray) -> float:
    """ln p(data | clock) / p(data | no clock), for an rms that is uniform in its logarithm.

    The arguments are likelihood ratios on the family's grid, one for each draw of the other
    spectra under either hypothesis. Bennett's bridge between the two sets gives the evidence for
    the family's own prior. That prior is then swapped for the log-uniform one: the uniform prior
    that keeps error bars honest would make the evidence depend on its arbitrary upper end.
    """
    one, zero = (
        special.logsumexp(x + family.log_prior, axis=(1, 2)) for x in (with_clock, without)
    )
    odds = np.log(len(one) / len(zero))

    def imbalance(guess: float) -> float:
        towards_zero = special.logsumexp(special.log_expit(guess - one - odds))
        return towards_zero - special.logsumexp(special.log_expit(zero - guess + odds))

    both = np.concatenate([one, zero])
    bridged = optimize.brentq(imbalance, both.min() - 10, both.max() + 10)
    flat = special.logsumexp(with_clock, axis=(1, 2)) - np.log(family.log_prior.size)
    return float(bridged + special.logsumexp(flat - one) - np.log(len(one)))


def sampled_log_bayes_factor(
    model: Model,
    with_clock: Sequence[Snapshot],
    map_each: Callable[..., Iterable],
    journal: Journal,
) -> float:
    """The evidence for a clock's smooth noise, from some sweeps and a chain with no clock.

    The amplitude is summed exactly, and so is the index if that is cheap. What else shapes the
    spectrum is drawn from its prior under the null hypothesis, which leaves that unchanged.
    """
    family = model.clock
    assert not isinstance(family, Bands)
    made: dict[tuple, PowerLaws] = {}

    def laws(state: np.ndarray) -> PowerLaws:
        if isinstance(family, PowerLaws):
            return family
        if family.basis.size > _CHEAP_SIZE:
            return family.member(state)
        trend = family.member(state).trend
        return made.setdefault(trend, replace(family.stationary, trend=trend))

    def ratio(state: np.ndarray, sums: np.ndarray) -> np.ndarray:
        modes = Modes(laws(state), sums[:, :-1])
        return modes.log_likelihood(sums[:, -1] @ modes.vectors)

    def null_ratios(number: int) -> list[np.ndarray]:
        chain, rng = Chain(model, number, with_clock=False), np.random.default_rng(number)
        for _ in chain.warm_up(_NULL_WARM_UP):
            journal.tick()
        states = np.zeros((_NULL_DRAWS, 4), int)
        if isinstance(family, Evolving):
            prior = family.trend_prior
            states[:, 0] = np.arange(_NULL_DRAWS) % len(family.indices)
            trends = rng.choice(prior.size, _NULL_DRAWS, p=prior.ravel())
            states[:, 1:3] = np.transpose(np.divmod(trends, len(prior)))
        return [ratio(state, chain.sweep().clock_sums) for state in states]

    # Draws with an event belong to another hypothesis, unless nearly all have one.
    smooth = [sweep for sweep in with_clock if not sweep.has_events]
    smooth = smooth if len(smooth) >= _FEWEST_DRAWS else list(with_clock)
    ones = list(map_each(lambda sweep: ratio(sweep.clock_state, sweep.clock_sums), smooth))
    zeros = np.concatenate(list(map_each(null_ratios, range(2))))
    return log_bayes_factor(laws(smooth[0].clock_state), np.array(ones), zeros)
