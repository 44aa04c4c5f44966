"""Finding the TOAs that their neighbours cannot account for."""

import numpy as np
from scipy.ndimage import median_filter

THRESHOLD = 5.0
_MIN_FOR_SCALE = 30
_SIGMA_PER_MEDIAN = 1.4826


def initial_outliers(mjd: np.ndarray, residual_us: np.ndarray, white_us: np.ndarray) -> np.ndarray:
    """A first guess at the variance to add, from a running median.

    A noise fit would bend to a gross outlier and then find nothing wrong with it. Later rounds
    release any TOA that the fitted noise accounts for.
    """
    order, loo_residual_us = np.argsort(mjd, kind="stable"), residual_us.copy()
    loo_residual_us[order] -= median_filter(residual_us[order], 7, mode="mirror")
    size = np.abs(loo_residual_us) / white_us
    return np.where(
        size > 2 * THRESHOLD * max(1, _SIGMA_PER_MEDIAN * np.median(size)), loo_residual_us**2, 0
    )


def reweigh(
    loo_residual_us: np.ndarray,
    variance_us2: np.ndarray,
    backend: np.ndarray,
    is_outlier: np.ndarray,
    white_us: np.ndarray,
) -> np.ndarray:
    """One round: the variance to add to each TOA, which for an outlier is its residual squared.

    Parameters
    ----------
    miss_us, variance_us2
        Each TOA's residual from what all the others predict, and its expected variance.
    is_outlier
        The outcome of the previous round.
    white_us
        The uncertainties before any fit. Outliers inflate a fit and hide in it, so the median
        miss sets the scale, but never below these.
    """
    size = np.abs(loo_residual_us) / np.sqrt(variance_us2)
    scale = np.ones(len(size))
    for chosen in [np.ones(len(size), bool), *(backend == label for label in np.unique(backend))]:
        predicted = size[chosen & (size > 1e-3)]
        if len(predicted) >= _MIN_FOR_SCALE:
            # One standard error is added, so that a low median does not raise false alarms.
            margin = 1 + 1.2 / np.sqrt(len(predicted))
            scale[chosen] = _SIGMA_PER_MEDIAN * np.median(predicted) * margin
    size = np.abs(loo_residual_us) / np.maximum(scale * np.sqrt(variance_us2), white_us)
    # A gross outlier spoils its neighbours' predictions, so the worst go first.
    worst_new = size[~is_outlier].max(initial=0)
    flagged = (size > THRESHOLD) & (is_outlier | (size >= worst_new / 2))
    return np.where(flagged, loo_residual_us**2, 0.0)
