"""Equations (4) to (11) of Rodin (2008), for evenly sampled series: one row a pulsar.

Three places cannot be followed to the letter. W = 1 in equation (9) would make the Bessel argument
about 790, and keep only the middle few per cent of the data. Transforms of length n would make the
covariance matrices circulant and nearly singular. The paper's f_max = 2/Δt is read as the Nyquist
frequency, 1/(2Δt).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

CROSS_SPECTRA = ("real", "modulus")


def transforms(residuals: np.ndarray, bandwidth: float = 1.0) -> np.ndarray:
    """Equations (8) and (9): Fourier transforms under the zeroth prolate taper, with Σh² = 1.

    The paper's W is read as the time-bandwidth product. Padding to 2n keeps the lags from
    wrapping round, which would make the covariance matrices nearly singular.
    """
    from scipy.signal import windows  # It takes half a second, and no other method needs it.

    n = residuals.shape[1]
    taper = windows.dpss(n, bandwidth, Kmax=1, norm=2)[0]
    return fft.rfft(residuals * taper, 2 * n)


def signal_spectrum(spectra: np.ndarray, cross_spectrum: str) -> np.ndarray:
    """Equations (6) and (10), averaged over all pairs at a cost linear in the pulsars.

    The modulus of each pair's cross-spectrum is positive even for pure noise. The real part
    averages to the signal's spectrum, and the average is clipped at zero.
    """
    terms = np.abs(spectra) if cross_spectrum == "modulus" else spectra
    pairs = np.abs(terms.sum(axis=0)) ** 2 - np.sum(np.abs(terms) ** 2, axis=0)
    return np.maximum(pairs, 0) / (len(terms) * (len(terms) - 1))


def covariance(spectrum: np.ndarray) -> np.ndarray:
    """Equation (11): the lags 0 to n - 1, scaled so that lag 0 is the variance."""
    return fft.irfft(spectrum)[..., : spectrum.shape[-1] - 1]


@dataclass(frozen=True, eq=False)
class Wiener:
    """The filters of an array.

    Attributes
    ----------
    signal_lags, residual_lags
        The first column of Q_ss, and of each pulsar's Q_rr.
    whitened
        Q_rr⁻¹ r of each pulsar.
    """

    signal_lags: np.ndarray
    residual_lags: np.ndarray
    whitened: np.ndarray

    @classmethod
    def from_residuals(
        cls, residuals: np.ndarray, cross_spectrum: str, bandwidth: float = 1.0
    ) -> "Wiener":
        """Design the filters from the residuals' own spectra."""
        spectra = transforms(residuals, bandwidth)
        lags = covariance(np.abs(spectra) ** 2)
        whitened = [linalg.solve_toeplitz(*pair) for pair in zip(lags, residuals, strict=True)]
        return cls(covariance(signal_spectrum(spectra, cross_spectrum)), lags, np.array(whitened))

    @property
    def weights(self) -> np.ndarray:
        """The weights of equation (7): inverse to the mean square of the whitened data."""
        inverse = 1 / np.mean(self.whitened**2, axis=1)
        return inverse / inverse.sum()

    @cached_property
    def signals(self) -> np.ndarray:
        """Equation (4): each pulsar's Q_ss Q_rr⁻¹ r. Equation (7) is ``weights @ signals``."""
        return linalg.matmul_toeplitz(self.signal_lags, self.whitened.T).T

    def posterior(self, pulsar: int) -> np.ndarray:
        """Equation (5): one pulsar's D_ss."""
        Q_rr, Q_ss = (linalg.toeplitz(x) for x in (self.residual_lags[pulsar], self.signal_lags))
        return Q_ss - Q_ss @ np.linalg.solve(Q_rr, Q_ss)
