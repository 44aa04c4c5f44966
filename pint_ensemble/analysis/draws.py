"""Draws from the posterior of the optimal method, each with a clock spectrum of its own."""

import numpy as np

from ..estimate import Estimate
from ..estimators.reuse import StoredSums
from ..estimators.terms import clock_family
from ..noise.family import Modes, PowerLaws, normalised


def draw_errors(estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """Offsets less their posterior mean, one a column. A free spectrum is taken as a power law."""
    sums, prior = StoredSums(estimate), estimate.details["prior"]
    family = clock_family(sums.basis, "powerlaw" if prior == "free" else prior)
    assert isinstance(family, PowerLaws)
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
