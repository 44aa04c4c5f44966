"""The evidence for the target's smooth noise, where the chains with and without it never meet.

Without the target, red noise and the sites take its signal, and give it up only slowly. So a chain
is led through a ladder of amplitudes (Neal 2001). Going up tends to give too little evidence, and
going down too much, so the two directions bracket the truth (Grosse et al. 2015).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..signals.priors import Theta
from ..signals.spectral_priors import EvolvingPowerLaw
from .gibbs import GibbsChain, State
from .model import ArrayModel
from .samples import Samples

#: In steps of the amplitudes' grid below the top. Most of the evidence is gained near the top.
_RUNGS = np.array([30, 25, 21, 18, 15, 13, 11, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0])


def typical_spectrum(model: ArrayModel, samples: Samples) -> tuple[Theta, float]:
    """The commonest shape of spectrum at its median amplitude, and ln of its prior over posterior.

    That turns the evidence for one shape into the evidence for them all.
    """
    prior, (top, alike) = model.target_prior, samples.typical_theta(0)
    amplitudes = [theta.amplitude for theta in samples.thetas_of(0)]
    log_uniform = np.exp(-prior.stationary.log_prior[0, amplitudes])
    chance = 1 / len(prior.stationary.indices)
    if isinstance(prior, EvolvingPowerLaw):
        chance *= prior.trend_prior[top.early, top.late]
    return top, float(np.log(chance * log_uniform.sum() / log_uniform[alike].sum()))


def annealed(model: ArrayModel, start: State, top: Theta, sweeps_a_rung: int) -> float:
    """The log Bayes factor for this shape of spectrum: upwards from a null state, or else down."""
    prior, chain = model.target_prior, GibbsChain(model, start)
    grid, index = prior.stationary, top.index
    if isinstance(prior, EvolvingPowerLaw):
        grid, index = prior.with_trend(top, one_index=True), 0

    def log_ratios(amplitude: int | None) -> np.ndarray:
        """Of every amplitude, after a sweep at this one or with no target."""
        chain.state.null = amplitude is None
        chain.state.thetas[0] = replace(top, amplitude=amplitude or 0)
        return grid.log_likelihood_ratios(index, chain.sweep(hold_target=True).smooth)

    ladder = np.unique((top.amplitude - _RUNGS).clip(0)).repeat(sweeps_a_rung).tolist()
    if start.null:
        *on_the_way, at_top = map(log_ratios, [None, *ladder])
    else:
        at_top, *on_the_way = map(log_ratios, [top.amplitude, *ladder[::-1]])
        on_the_way.reverse()
    # Each step is weighed by the draw from which the chain takes it.
    reached = [ratios[rung] for ratios, rung in zip(on_the_way, ladder, strict=True)]
    left = [ratios[rung] for ratios, rung in zip(on_the_way[1:], ladder, strict=False)]
    over_amplitudes = special.logsumexp(at_top - at_top[top.amplitude]) - np.log(len(at_top))
    return float(sum(reached) - sum(left) + over_amplitudes)
