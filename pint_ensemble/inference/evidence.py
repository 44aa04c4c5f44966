"""The Bayes factor for the target signal, with its Monte Carlo error.

It is the product of two: that for the target's smooth noise when it may have events, and that for
its events when it has no smooth noise. Every other clock has both under either hypothesis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from ..algebra.equations import NormalEquations
from ..signals.priors import Theta
from ..signals.spectral_priors import EvolvingPowerLaw, PowerLawGrid
from .chains import Runner
from .gibbs import GibbsChain, State
from .mixture import GridPosterior
from .model import ArrayModel
from .samples import Samples

#: With more coefficients than this, a sweep's likelihood is summed over amplitudes but not indices.
_CHEAP_SIZE = 100


@dataclass(frozen=True)
class Evidence:
    """ln p(data | target) / p(data | no target), and its standard error."""

    log_bayes_factor: float
    error: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainRatios:
    """From one chain with the target's smooth noise, and its continuation without.

    ``with_target`` and ``without`` are likelihood ratios on the grid of spectra, one for each of
    some sweeps. ``log_absence`` has a row for each of the second: the two estimates of
    `EventEquations.log_absence`, and the number of the target's events.
    """

    with_target: np.ndarray
    without: np.ndarray
    log_absence: np.ndarray


def evidence(
    model: ArrayModel, samples: Samples, states: Sequence[State], runner: Runner
) -> Evidence:
    """From the snapshots of some chains, and their last states. The error is their jackknife's."""
    if not states:
        exact = _ratio(model, Theta(), model.without_red.equations)[None]
        return Evidence(bridged(_grid(model, Theta()), exact, exact))

    def ratios(number: int) -> ChainRatios:
        work = partial(_chain_ratios, model, samples, states[number], runner)
        return runner.memoised(work, "evidence", number, states[number].count)

    def combined(chains: Sequence[ChainRatios]) -> float:
        with_target = np.concatenate([chain.with_target for chain in chains])
        without = np.concatenate([chain.without for chain in chains])
        unbiased, independent, count = np.vstack([chain.log_absence for chain in chains]).T
        log_absence = special.logsumexp(independent if count.all() else unbiased) - np.log(
            len(count)
        )
        smooth = bridged(_grid(model, states[0].thetas[0]), with_target, without)
        return smooth + model.shortlist.log_rest - float(log_absence)

    chains = list(runner.map(ratios, range(len(states))))
    left_out = [combined(chains[:i] + chains[i + 1 :]) for i in range(len(chains))]
    return Evidence(combined(chains), float(np.std(left_out) * np.sqrt(len(chains) - 1)))


def bridged(grid: PowerLawGrid, with_target: np.ndarray, without: np.ndarray) -> float:
    """The log Bayes factor for smooth noise whose rms is uniform in its logarithm.

    Bennett's bridge between the two sets of ratios gives the evidence for the grid's own prior.
    That prior is then swapped for the log-uniform one: the uniform prior that keeps error bars
    honest would make the evidence depend on its arbitrary upper end.
    """
    one, zero = (special.logsumexp(x + grid.log_prior, axis=(1, 2)) for x in (with_target, without))
    odds = np.log(len(one) / len(zero))

    def imbalance(guess: float) -> float:
        towards_zero = np.logaddexp.reduce(special.log_expit(guess - one - odds))
        return towards_zero - np.logaddexp.reduce(special.log_expit(zero - guess + odds))

    both = np.concatenate([one, zero])
    log_factor = optimize.brentq(imbalance, both.min() - 10, both.max() + 10)
    flat = special.logsumexp(with_target, axis=(1, 2)) - np.log(grid.log_prior.size)
    return float(log_factor + special.logsumexp(flat - one) - np.log(len(one)))


def _chain_ratios(model: ArrayModel, samples: Samples, state: State, runner: Runner) -> ChainRatios:
    """What shapes the spectrum, beyond what is summed, is drawn from its prior under the null."""
    settings, prior = runner.settings, model.target_prior
    chain = GibbsChain(model, replace(state, null=True))
    for _ in range(settings.null_warm_up):
        chain.sweep()
    rng, without, log_absence = np.random.default_rng(state.chain), [], []
    of_target = model.target_events
    for count in range(settings.null_sweeps):
        theta = Theta(index=count % len(prior.stationary.indices))
        if isinstance(prior, EvolvingPowerLaw):
            chance = prior.trend_prior
            early, late = divmod(int(rng.choice(chance.size, p=chance.ravel())), len(chance))
            theta = replace(theta, early=early, late=late)
        sweep = chain.sweep()
        without.append(_ratio(model, theta, sweep.smooth))
        estimates = sweep.events.log_absence(chain.state.events, of_target)
        log_absence.append([*estimates, of_target[sweep.numbers].sum()])
    with_target = [_ratio(model, s.theta, s.equations) for s in samples.snapshots[state.chain]]
    return ChainRatios(
        with_target=np.array(with_target),
        without=np.array(without),
        log_absence=np.array(log_absence),
    )


def _grid(model: ArrayModel, theta: Theta) -> PowerLawGrid:
    prior = model.target_prior
    if isinstance(prior, EvolvingPowerLaw):
        return prior.with_trend(theta, one_index=prior.size > _CHEAP_SIZE)
    return prior.stationary


def _ratio(model: ArrayModel, theta: Theta, equations: NormalEquations) -> np.ndarray:
    return GridPosterior(_grid(model, theta), equations).log_likelihood_ratio
