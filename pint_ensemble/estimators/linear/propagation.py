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
    def from_products(cls, mjd: np.ndarray, FPF: np.ndarray, FPr: np.ndarray) -> "SignalModel":
        """Average power laws over their posterior, given FᵀPF and FᵀPr on the grid.

        The prior is uniform in the rms, and in the spectral index from 2 to 6.
        """
        roots = [_power_law_root(mjd, index) for index in _INDICES]
        log_posterior = np.log(_RMS_US) + [
            _log_likelihood(root.T @ FPF @ root, root.T @ FPr) for root in roots
        ]
        power = special.softmax(log_posterior) @ _RMS_US**2
        root = np.hstack(
            [np.sqrt(weight) * root for weight, root in zip(power, roots, strict=True)]
        )
        return cls(mjd, root @ root.T)

    @classmethod
    def from_series(cls, mjd: np.ndarray, series: Sequence[Series]) -> "SignalModel":
        """The same, for pulsars whose products are in bins."""
        FPF, FPr = np.zeros((len(mjd), len(mjd))), np.zeros(len(mjd))
        for binned in series:
            spread = interpolation(mjd, binned.mjd).T
            FPF += spread @ (spread @ binned.FPF).T
            FPr += spread @ binned.FPr
        return cls.from_products(mjd, FPF, FPr)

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


def _log_likelihood(FPF: np.ndarray, FPr: np.ndarray) -> np.ndarray:
    """For each rms, when the coefficients behind these products are independent with that rms."""
    eigenvalues, modes = np.linalg.eigh(FPF)
    seen = eigenvalues > 1e-14 * max(eigenvalues[-1], 0)
    one_plus_snr2 = 1 + np.outer(_RMS_US**2, eigenvalues[seen])
    explained = np.outer(_RMS_US**2, (FPr @ modes[:, seen]) ** 2) / one_plus_snr2
    return 0.5 * np.sum(explained - np.log(one_plus_snr2), axis=1)
