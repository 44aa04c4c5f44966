"""From a posterior on basis coefficients to a series in time."""

from typing import Any

import numpy as np

from ...noise.basis import Basis
from ...values.estimate import Estimate
from ...values.quadratic import remove_quadratic

_POINTS_PER_SHORTEST_PERIOD = 12
_LONGEST_STEP_DAYS = 10.0
_INTERPOLATION_ERROR_US = 5e-4
_MOST_POINTS = 40_000


def grid_for(basis: Basis, mean: np.ndarray) -> np.ndarray:
    """A uniform grid on which linear interpolation follows the series to half a nanosecond."""
    span = basis.end_mjd - basis.start_mjd
    steps = max(basis.n_frequencies * _POINTS_PER_SHORTEST_PERIOD // 2, span / _LONGEST_STEP_DAYS)
    steps = int(np.ceil(steps))
    while True:
        mjd = np.linspace(basis.start_mjd, basis.end_mjd, steps + 1)
        # The error midway between two points is an eighth of the second difference.
        bend = np.abs(np.diff(remove_quadratic(mjd, basis.columns(mjd) @ mean), 2)).max()
        if bend / 8 < _INTERPOLATION_ERROR_US or 2 * steps > _MOST_POINTS:
            return mjd
        steps *= 2


def as_estimate(
    basis: Basis, mjd: np.ndarray, mean: np.ndarray, covariance: np.ndarray, **others: Any
) -> Estimate:
    """The offset that removes the signal with these coefficients."""
    columns = basis.columns(mjd)
    scale = np.sqrt(np.diag(covariance))
    squares, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(squares, 0))
    return Estimate.from_signal(mjd, columns @ mean, columns @ root, **others)


def unresolved_rms_us(variance: np.ndarray, weights: np.ndarray) -> float:
    """The rms above the basis's last frequency, were each weighted spectrum to go on as it ends."""
    last = variance.shape[1]
    index = np.log(variance[:, -2] / variance[:, -1]) / np.log(last / (last - 1))
    return float(np.sqrt(weights @ (variance[:, -1] * last / np.maximum(index - 1, 1))))
