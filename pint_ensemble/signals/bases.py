"""Bases in time: the columns F from which a signal is made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy import fft

from ..algebra.lapack import qr_r
from ..values.quadratic import remove_quadratic

SHORTEST_PERIOD_DAYS = 60.0
_MIN_FREQUENCIES = 16
_RANK_TOLERANCE = 1e-7
_GROUPS_A_DAY = 1024


def fourier_columns(days: np.ndarray, frequency_per_day: np.ndarray) -> np.ndarray:
    """A sine and a cosine column for each frequency."""
    phase = 2 * np.pi * np.outer(days, frequency_per_day)
    return np.stack([np.sin(phase), np.cos(phase)], axis=2).reshape(len(days), -1)


class Basis(Protocol):
    """Functions of time. A displacement in space has a last axis of three."""

    def columns(self, mjd: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class NodeBasis:
    """Cubic splines through nodes, at which each column of ``shapes`` gives the values.

    Each column belongs to one of the nodes that have data, whose dates are ``seen_mjd``. Straight
    lines would follow a fast wander worse than TT's Fourier basis does, and so leave some to TT.
    """

    nodes: np.ndarray
    shapes: np.ndarray
    seen_mjd: np.ndarray

    def columns(self, mjd: np.ndarray) -> np.ndarray:
        return self._spline(mjd.clip(self.nodes[0], self.nodes[-1]))

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline  # Slow to import.

        return CubicSpline(self.nodes, self.shapes, bc_type="natural")


@dataclass(frozen=True)
class FourierBasis:
    """Harmonics of twice the span, so that a series need not end where it began.

    Over the span, those sines and cosines are twice redundant. ``columns`` are the combinations
    that do not vanish there: about half as many, which makes every solve several times cheaper.
    """

    start_mjd: float
    end_mjd: float
    n_frequencies: int

    @classmethod
    def for_epochs(cls, mjd: np.ndarray, most: int) -> "FourierBasis":
        """Reach a 60-day period, or the Nyquist frequency of the observing days if lower."""
        span = float(np.ptp(mjd))
        nyquist = len(np.unique(np.floor(mjd)))
        wanted = min(int(np.ceil(2 * span / SHORTEST_PERIOD_DAYS)), nyquist)
        return cls(float(mjd.min()), float(mjd.max()), min(max(wanted, _MIN_FREQUENCIES), most))

    @property
    def period_days(self) -> float:
        return 2 * (self.end_mjd - self.start_mjd)

    @property
    def frequency_per_day(self) -> np.ndarray:
        return np.arange(1, self.n_frequencies + 1) / self.period_days

    def fourier(self, mjd: np.ndarray) -> np.ndarray:
        """The sines and cosines themselves."""
        return fourier_columns(mjd - self.start_mjd, self.frequency_per_day)

    def columns(self, mjd: np.ndarray) -> np.ndarray:
        """The reduced basis. Dates within about a minute share its value at their mean."""
        group = np.unique(np.floor(mjd * _GROUPS_A_DAY), return_inverse=True)[1]
        return (self.fourier(np.bincount(group, mjd) / np.bincount(group)) @ self._rotation)[group]

    def to_fourier(self, sums: np.ndarray) -> np.ndarray:
        """Re-express the last axis of sums over ``columns`` as sums over ``fourier``."""
        return sums @ self._rotation.T

    def from_fourier(self, sums: np.ndarray) -> np.ndarray:
        """The inverse of `to_fourier`."""
        return sums @ self._rotation

    @property
    def size(self) -> int:
        """The number of ``columns``."""
        return self._rotation.shape[1]

    def root(self, variance: np.ndarray, level: np.ndarray | None = None) -> np.ndarray:
        """A triangular factor of the covariance of the coefficients of ``columns``.

        ``variance`` is that of the sine, and of the cosine, at each frequency. Such a series is
        filtered white noise, and ``level`` scales that noise at each of ``dense_mjd``.
        """
        scaled = np.sqrt(variance).repeat(2)[:, None] * self._rotation
        if level is not None:
            # Mirrored about the start, the level couples no sine to any cosine.
            moments = fft.dct(level**2, 1) / (2 * len(level) - 2)
            j, k = np.ogrid[1 : self.n_frequencies + 1, 1 : self.n_frequencies + 1]
            for rows, sign in ((scaled[0::2], -1), (scaled[1::2], 1)):
                rows[:] = np.linalg.cholesky(moments[abs(j - k)] + sign * moments[j + k]).T @ rows
        return qr_r(scaled).T

    @cached_property
    def post_fit_power(self) -> np.ndarray:
        """For unit variance at each frequency, the mean square left once a quadratic is removed."""
        left = remove_quadratic(self.dense_mjd, self.fourier(self.dense_mjd))
        return np.mean(left**2, axis=0).reshape(-1, 2).sum(axis=1)

    @cached_property
    def post_fit(self) -> np.ndarray:
        """V such that |V c|² is the mean square, less a quadratic, of the coefficients c."""
        left = remove_quadratic(self.dense_mjd, self.columns(self.dense_mjd))
        return np.asarray(np.linalg.qr(left / np.sqrt(len(left)), mode="r"))

    @property
    def dense_mjd(self) -> np.ndarray:
        """Even dates, some eight to the shortest period."""
        return np.linspace(self.start_mjd, self.end_mjd, 4 * self.n_frequencies + 64)

    @property
    @lru_cache(maxsize=16)  # noqa: B019  Equal bases share it, and a basis is three numbers.
    def _rotation(self) -> np.ndarray:
        _, singular, rows = np.linalg.svd(self.fourier(self.dense_mjd), full_matrices=False)
        kept = rows[singular > _RANK_TOLERANCE * singular[0]].T
        # Order the columns from slow to fast. Steep spectra are then nearly diagonal, and their
        # Cholesky factors stay accurate although the variances span fourteen decades.
        slowness = np.arange(1.0, self.n_frequencies + 1).repeat(2) ** -2
        rotation = kept @ np.linalg.svd(slowness[:, None] * kept, full_matrices=False)[2].T
        # An SVD's signs depend on the library, and seeded draws must not.
        return rotation * np.sign(slowness @ rotation)
