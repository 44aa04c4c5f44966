"""The offset, rate and drift of a series: the part of a clock error that pulsars cannot see."""

import numpy as np


def quadratic_columns(mjd: np.ndarray) -> np.ndarray:
    """1, x and x² as columns, with x running from -1 to 1 over the dates."""
    x = (mjd - mjd.min()) / (np.ptp(mjd) or 1.0) * 2 - 1
    return np.vander(x, 3, increasing=True)


def remove_quadratic(mjd: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Subtract the least-squares quadratic from a series, or from each column of a matrix."""
    orthonormal = np.linalg.qr(quadratic_columns(mjd))[0]
    return values - orthonormal @ (orthonormal.T @ values)
