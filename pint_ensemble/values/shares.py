"""What the optimal method keeps, so that it can filter again without the TOAs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

Prior = str | tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares:
    """Each pulsar's share of the clock's likelihood, and the spectra that were found.

    Attributes
    ----------
    pulsars, prior, n_frequencies
        The pulsars in the order of the arrays, and the clock's prior and basis.
    information, signal
        Each pulsar's FᵀPF and FᵀPr in the sines and cosines, with its red noise at the posterior
        mean and the most probable signals of the other terms taken out.
    array_information, array_signal
        The same for the whole array with the other terms integrated out, if there are any.
    spectrum_us2_day
        Quantiles of the clock's one-sided power at each frequency.
    red_variance_us2
        The posterior mean variance of each pulsar's fitted red noise at each frequency.
    other_terms_us
        The most probable signal of the other terms at each pulsar's TOAs.
    """

    pulsars: list[str]
    prior: Prior
    n_frequencies: int
    information: np.ndarray
    signal: np.ndarray
    spectrum_us2_day: np.ndarray
    red_variance_us2: np.ndarray
    array_information: np.ndarray | None = None
    array_signal: np.ndarray | None = None
    other_terms_us: Mapping[str, np.ndarray] = field(default_factory=dict)
