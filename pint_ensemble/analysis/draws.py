"""Draws from the posterior of the optimal method, each with a clock spectrum of its own."""

from dataclasses import replace

import numpy as np

from ..estimators.optimal.reuse import StoredSums, widened
from ..noise.family import Modes, normalised
from ..values.estimate import Estimate


def draw_errors(estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """Offsets less their posterior mean, one a column. A free spectrum is taken as a power law."""
    sums = StoredSums(estimate)
    family = sums.family
    information, signal = sums.total
    modes = Modes(family, information)
    projected = signal @ modes.vectors
    weights = normalised(modes.log_likelihood(projected) + family.log_prior)
    means = modes.variance * projected[:, None, :]
    mean = np.einsum("ijk,ik->j", modes.vectors, np.einsum("ia,iak->ik", weights, means))
    states = np.unravel_index(rng.choice(weights.size, count, p=weights.ravel()), weights.shape)
    drawn = rng.normal(means[states], np.sqrt(modes.variance[states]))
    coefficients = [modes.vectors[i] @ one for i, one in zip(states[0], drawn, strict=True)]
    errors = -sums.basis.columns(estimate.mjd) @ (coefficients - mean).T
    # The sums know nothing of steps, nor of the doubt where one pulsar stands alone.
    nothing = replace(estimate, root_us=estimate.root_us[:, :0])
    lost = widened(nothing, estimate, sums.filter(sums.names)).root_us
    return errors + lost @ rng.standard_normal((lost.shape[1], count))
