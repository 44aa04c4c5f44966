"""Draws from the posterior of the optimal method, each with a clock spectrum of its own."""

import numpy as np

from ..estimators.optimal.reuse import StoredSums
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
    return -sums.basis.columns(estimate.mjd) @ (coefficients - mean).T
