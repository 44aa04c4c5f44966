"""The error of a linear estimate: the noise that it passes, plus the signal that it loses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from ...algebra.interpolation import interpolation
from ...values.estimate import Estimate
from ...values.quadratic import remove_quadratic
from .series import Series

_INDICES = (2, 3, 4, 5, 6)
_RMS_US = np.geomspace(1e-6, 1e6, 400)


@dataclass(frozen=True, eq=False)
class SignalModel:
    """How large the common signal may be: its covariance on a grid, without a quadratic.

    It sizes the error bars, and has no part in any estimate.
    """

    mjd: np.ndarray
    covariance_us2: np.ndarray

    @classmethod
    def from_sums(
        cls, mjd: np.ndarray, information: np.ndarray, projection: np.ndarray
    ) -> "SignalModel":
        """Average power laws over their posterior, given FᵀPF and FᵀPr on the grid.

        The prior is uniform in the rms, and in the spectral index from 2 to 6.
        """
        roots = [_power_law_root(mjd, index) for index in _INDICES]
        log_posterior = np.log(_RMS_US) + [
            _log_likelihood(root.T @ information @ root, root.T @ projection) for root in roots
        ]
        power = special.softmax(log_posterior) @ _RMS_US**2
        root = np.hstack([np.sqrt(share) * root for share, root in zip(power, roots, strict=True)])
        return cls(mjd, root @ root.T)

    @classmethod
    def from_series(cls, mjd: np.ndarray, series: Sequence[Series]) -> "SignalModel":
        """The same, for pulsars whose sums are in bins."""
        information, projection = np.zeros((len(mjd), len(mjd))), np.zeros(len(mjd))
        for one in series:
            spread = interpolation(mjd, one.mjd).T
            information += spread @ (spread @ one.information).T
            projection += spread @ one.projection
        return cls.from_sums(mjd, information, projection)

    def estimate(
        self,
        mjd: np.ndarray,
        signal_us: np.ndarray,
        response: np.ndarray,
        noise_us2: np.ndarray,
        **others: Any,
    ) -> Estimate:
        """Wrap up an estimate that is ``response @ (the signal on this model's grid) + noise``."""
        lost = response - interpolation(self.mjd, mjd).toarray()
        covariance = noise_us2 + lost @ self.covariance_us2 @ lost.T
        covariance = remove_quadratic(mjd, remove_quadratic(mjd, covariance).T)
        return Estimate.from_signal(mjd, signal_us, covariance_root(covariance), **others)

    def combine(
        self, mjd: np.ndarray, terms: Iterable[tuple[Any, Series]], **others: Any
    ) -> Estimate:
        """The estimate Σ gain @ series, for pairs of a gain matrix and a pulsar's series."""
        signal, noise = np.zeros(len(mjd)), np.zeros((len(mjd), len(mjd)))
        response = np.zeros((len(mjd), len(self.mjd)))
        for gain, series in terms:
            signal += gain @ series.value_us
            noise += gain @ (gain @ series.noise_us2).T
            response += gain @ series.response @ interpolation(self.mjd, series.mjd)
        return self.estimate(mjd, signal, response, noise, **others)


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A factor with few columns, by a pivoted Cholesky decomposition."""
    negligible = 1e-6 * np.median(np.diag(covariance))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance, tol=negligible, lower=True)
    return np.tril(factor)[np.argsort(pivots), :rank]


def _power_law_root(mjd: np.ndarray, index: float) -> np.ndarray:
    """White noise summed index/2 times, without its quadratic and with unit rms."""
    lag = np.arange(1, len(mjd))
    impulse = np.cumprod(np.concatenate([[1], (index / 2 + lag - 1) / lag]))
    root = remove_quadratic(mjd, linalg.toeplitz(impulse, np.zeros(len(mjd))))
    return root * np.sqrt(len(mjd)) / np.linalg.norm(root)


def _log_likelihood(information: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """For each rms, when the coefficients behind these sums are independent with that rms."""
    strength, modes = np.linalg.eigh(information)
    seen = strength > 1e-14 * max(strength[-1], 0)
    growth = 1 + np.outer(_RMS_US**2, strength[seen])
    explained = np.outer(_RMS_US**2, (projection @ modes[:, seen]) ** 2) / growth
    return 0.5 * np.sum(explained - np.log(growth), axis=1)
