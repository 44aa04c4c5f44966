"""A gravitational-wave background: a series in each pulsar, with Hellings-Downs correlations.

The correlation matrix (the overlap reduction function, or ORF) is split into a few eigenvectors,
chosen to be exact for the most sensitive pulsars, and a remainder that is uncorrelated. That keeps
the cost linear in the pulsars.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .bases import FourierBasis
from .priors import log_student
from .spectra import YEAR_DAYS, hellings_downs, power_law

#: The strain at 1/yr and index 13/3. The arrays measured 2.0 to 2.5e-15 in 2023.
MEASURED_STRAIN, STRAIN_LOG_WIDTH = 2.3e-15, 0.3
GWB_INDEX = 13 / 3
_MAX_EIGENVECTORS, _MIN_MODES, _MAX_MODES = 12, 12, 26


@dataclass(frozen=True, eq=False)
class Background:
    """Its hyperparameter is a place in ``scales``, which are multiples of the measured strain.

    Attributes
    ----------
    modes
        The strongest shapes in time, each of unit prior variance, as Fourier coefficients.
    rms_us
        Their rms at the measured strain.
    orf_eigenvectors, uncorrelated
        The correlation between pulsars is the square of the first, plus this diagonal.
    """

    modes: np.ndarray
    rms_us: float
    orf_eigenvectors: np.ndarray
    uncorrelated: np.ndarray
    scales: np.ndarray = field(default_factory=lambda: np.exp(0.15 * np.arange(-20, 50)))

    @classmethod
    def of(
        cls,
        basis: FourierBasis,
        positions: Sequence[np.ndarray | None],
        whitened_fourier: Sequence[np.ndarray],
        n_modes: int | None = None,
    ) -> "Background":
        """``whitened_fourier`` holds the basis in each pulsar's whitened rows."""
        power = power_law(basis.frequency_per_day, np.log10(MEASURED_STRAIN), GWB_INDEX)
        root = basis.root(power / basis.period_days)
        _, sizes, mixtures = np.linalg.svd(basis.post_fit @ root)
        count = n_modes or int(np.clip(basis.period_days / 2 / YEAR_DAYS, _MIN_MODES, _MAX_MODES))
        modes = root @ mixtures[:count].T
        directions = np.array([np.zeros(3) if p is None else p for p in positions])
        placed = directions.any(axis=1)
        earth_term = hellings_downs(directions) - np.eye(len(directions)) / 2
        earth_term *= np.outer(placed, placed)
        snr2 = np.array([np.sum((rows @ modes) ** 2, axis=0) for rows in whitened_fourier])
        weight = np.sqrt(1e-6 + np.sum(snr2 / (1 + snr2), axis=1))
        values, vectors = np.linalg.eigh(earth_term * np.outer(weight, weight))
        kept = np.flatnonzero(values > 1e-9 * values[-1])[-_MAX_EIGENVECTORS:]
        vectors = earth_term @ (weight[:, None] * vectors[:, kept]) / np.sqrt(values[kept])
        # An eigenvector's sign depends on the library, and seeded draws must not.
        vectors *= np.where(np.sqrt(np.arange(1, len(weight) + 1)) @ vectors < 0, -1, 1)
        rms_us = float(np.linalg.norm(sizes[:count]))
        return cls(modes, rms_us, vectors, 1 - np.sum(vectors**2, axis=1))

    @property
    def log_prior(self) -> np.ndarray:
        return log_student(np.log(self.scales) / STRAIN_LOG_WIDTH)
