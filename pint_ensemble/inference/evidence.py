"""The Bayes factor for the target signal."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..algebra.equations import NormalEquations
from ..signals.priors import Theta
from ..signals.spectral_priors import EvolvingPowerLaw, PowerLawGrid
from .chains import Runner
from .gibbs import GibbsChain
from .mixture import GridPosterior
from .model import ArrayModel
from .samples import Samples

_NULL_WARM_UP, _MIN_DRAWS, _CHEAP_SIZE = 8, 6, 100


def bridged(grid: PowerLawGrid, with_target: np.ndarray, without: np.ndarray) -> float:
    """ln p(data | target) / p(data | no target), for an rms that is uniform in its logarithm.

    The arguments are likelihood ratios on the grid, one for each draw of the other hyperparameters
    under either hypothesis. Bennett's bridge between the two sets gives the evidence for the
    grid's own prior. That prior is then swapped for the log-uniform one: the uniform prior that
    keeps error bars honest would make the evidence depend on its arbitrary upper end.
    """
    one, zero = (special.logsumexp(x + grid.log_prior, axis=(1, 2)) for x in (with_target, without))
    odds = np.log(len(one) / len(zero))

    def imbalance(guess: float) -> float:
        towards_zero = special.logsumexp(special.log_expit(guess - one - odds))
        return towards_zero - special.logsumexp(special.log_expit(zero - guess + odds))

    both = np.concatenate([one, zero])
    log_factor = optimize.brentq(imbalance, both.min() - 10, both.max() + 10)
    flat = special.logsumexp(with_target, axis=(1, 2)) - np.log(grid.log_prior.size)
    return float(log_factor + special.logsumexp(flat - one) - np.log(len(one)))


def log_bayes_factor(
    model: ArrayModel, prior: PowerLawGrid | EvolvingPowerLaw, samples: Samples, runner: Runner
) -> float:
    """The evidence for the target's smooth noise, from some sweeps and from chains without it.

    The amplitude is summed exactly, and so is the index if that is cheap. What else shapes the
    spectrum is drawn from its prior under the null hypothesis, which leaves that unchanged.
    """

    def grid_of(theta: Theta) -> PowerLawGrid:
        if isinstance(prior, PowerLawGrid):
            return prior
        return prior.with_trend(theta, one_index=prior.size > _CHEAP_SIZE)

    def ratio(theta: Theta, equations: NormalEquations) -> np.ndarray:
        return GridPosterior(grid_of(theta), equations).log_likelihood_ratio

    def null_ratios(number: int) -> list[np.ndarray]:
        chain, count = GibbsChain.start(model, number, null=True), runner.settings.null_sweeps
        for _ in range(_NULL_WARM_UP):
            chain.sweep()
        thetas = [Theta(index=k % len(prior.stationary.indices)) for k in range(count)]
        if isinstance(prior, EvolvingPowerLaw):
            rng, chance = np.random.default_rng(number), prior.trend_prior
            trends = np.divmod(rng.choice(chance.size, count, p=chance.ravel()), len(chance))
            thetas = [replace(t, early=a, late=b) for t, a, b in zip(thetas, *trends, strict=True)]
        return [ratio(theta, chain.sweep().equations) for theta in thetas]

    if samples.convergence is None:
        exact = ratio(Theta(), model.without_red.equations)[None]
        return bridged(prior.stationary, exact, exact)
    # Draws with an event belong to another hypothesis, unless nearly all have one.
    smooth = [snapshot for snapshot in samples.snapshots if not snapshot.draw.events]
    smooth = smooth if len(smooth) >= _MIN_DRAWS else samples.snapshots
    ones = list(runner.map(lambda s: ratio(s.draw.thetas[0], s.equations), smooth))
    zeros = np.concatenate(list(runner.map(null_ratios, range(2))))
    return bridged(grid_of(smooth[0].draw.thetas[0]), np.array(ones), zeros)
