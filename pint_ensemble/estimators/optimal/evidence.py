"""The Bayes factor for a common signal."""

import numpy as np
from scipy import optimize, special

from ...noise.family import PowerLaws

DETECTION_BAYES_FACTOR = 10.0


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
