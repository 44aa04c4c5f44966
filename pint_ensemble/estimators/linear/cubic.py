"""The cubic fits behind σz (Matsakis, Taylor & Eubanks 1997), as linear operators."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...signals.spectra import DAY_US

_MIN_COVER = 0.1


@dataclass(frozen=True, eq=False)
class Windows:
    """The usable windows of one length.

    Attributes
    ----------
    tau_days
        Their length.
    terms
        Maps a series in µs to τ²c₃/(2√5) in each window, c₃ being the fitted cubic coefficient.
    weight
        1/var(c₃) of each window, scaled to a sum of 1.
    white
        The variance of each term, if the points are independent with the given variances.
    """

    tau_days: float
    terms: sparse.csr_array
    weight: np.ndarray
    white: np.ndarray

    def sigma_z(self, values_us: np.ndarray) -> np.ndarray:
        """σz = τ²√⟨c₃²⟩/(2√5) of a series, or of each column of a matrix."""
        return np.sqrt(self.weight @ (self.terms @ values_us) ** 2)

    def expected_sigma_z(self, covariance_us2: np.ndarray) -> float:
        """The rms of σz over series with this covariance."""
        variance = self.terms.multiply(self.terms @ covariance_us2).sum(axis=1)
        return float(np.sqrt(max(self.weight @ np.ravel(variance), 0)))

    def kept(self, response: np.ndarray, variance_us2: np.ndarray) -> float:
        """The mean fraction of a window's own cubic that survives a linear operation.

        ``variance_us2`` is that from which the windows were made.
        """
        passed = self.terms.multiply((self.terms @ response) * variance_us2).sum(axis=1)
        return float(self.weight @ (np.ravel(passed) / self.white))


def cubic_windows(mjd: np.ndarray, variance_us2: np.ndarray) -> list[Windows]:
    """Windows of length T, T/2, T/4, ... over dates in any order, the longest first.

    A window is usable if it has four or more distinct dates, which span at least τ/√2. A length
    whose usable windows cover under a tenth of T would describe only that part, and is left out.
    """
    dates = np.unique(mjd)
    if len(dates) < 4:
        return []
    counts = [2**k for k in range(int(np.log2(len(dates) / 4 / _MIN_COVER)) + 1)]
    levels = (_divide(mjd, dates, variance_us2, count) for count in counts)
    return [level for level in levels if level is not None]


def _divide(
    mjd: np.ndarray, dates: np.ndarray, variance_us2: np.ndarray, count: int
) -> Windows | None:
    tau = (dates[-1] - dates[0]) / count

    def number(when: np.ndarray) -> np.ndarray:
        return np.minimum(np.floor((when - dates[0]) / tau), count - 1)

    numbers, first, sizes = np.unique(number(dates), return_index=True, return_counts=True)
    usable = numbers[(sizes >= 4) & (dates[first + sizes - 1] - dates[first] >= tau / np.sqrt(2))]
    if len(usable) < _MIN_COVER * count:
        return None
    points = np.flatnonzero(np.isin(number(mjd), usable))
    window = np.searchsorted(usable, number(mjd[points]))
    weight = 1 / variance_us2[points]
    cubic = _monic_cubic((mjd[points] - dates[0]) / tau - usable[window] - 0.5, weight, window)
    norm = np.bincount(window, weight * cubic**2)
    scale = 1 / (2 * np.sqrt(5) * tau * DAY_US)
    entries = scale * weight * cubic / norm[window]
    terms = sparse.csr_array((entries, (window, points)), shape=(len(usable), len(mjd)))
    return Windows(float(tau), terms, norm / norm.sum(), scale**2 / norm)


def _monic_cubic(x: np.ndarray, weight: np.ndarray, window: np.ndarray) -> np.ndarray:
    """x³ less its weighted least-squares quadratic, in every window at once."""
    polynomials = [np.ones_like(x)]
    for _ in range(3):
        following = x * polynomials[-1]
        # The second pass removes what rounding left, which matters when dates nearly coincide.
        for lower in polynomials * 2:
            overlap = np.bincount(window, weight * lower * following)
            following -= lower * (overlap / np.bincount(window, weight * lower**2))[window]
        polynomials.append(following)
    return polynomials[-1]
