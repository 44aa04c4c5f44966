"""From a posterior on basis coefficients to a series in time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..signals.bases import FourierBasis
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from .model import ArrayModel
from .samples import Samples

_POINTS_PER_SHORTEST_PERIOD = 12
_LONGEST_STEP_DAYS = 10.0
_INTERPOLATION_ERROR_US = 5e-4
_MAX_POINTS, _LARGE_ROOT, _INTERPOLATION_SHARE = 40_000, 1_000_000, 0.1


def grid_for(basis: FourierBasis, mean: np.ndarray, uncertainty_us: float) -> np.ndarray:
    """A uniform grid on which linear interpolation follows the series to half a nanosecond.

    Where that would make the covariance very large, a small part of the uncertainty is enough.
    """
    span = basis.end_mjd - basis.start_mjd
    steps = max(basis.n_frequencies * _POINTS_PER_SHORTEST_PERIOD // 2, span / _LONGEST_STEP_DAYS)
    steps = int(np.ceil(steps))
    while True:
        mjd = np.linspace(basis.start_mjd, basis.end_mjd, steps + 1)
        # The error midway between two points is an eighth of the second difference.
        bend = np.abs(np.diff(remove_quadratic(mjd, basis.columns(mjd) @ mean), 2)).max()
        large = 2 * steps * basis.size > _LARGE_ROOT
        allowed_us = max(_INTERPOLATION_ERROR_US, large * _INTERPOLATION_SHARE * uncertainty_us)
        if bend / 8 < allowed_us or 2 * steps > _MAX_POINTS:
            return mjd
        steps *= 2


def as_estimate(
    basis: FourierBasis, mjd: np.ndarray, mean: np.ndarray, covariance: np.ndarray, **others: Any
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


def mean_events(model: ArrayModel, samples: Samples) -> np.ndarray | None:
    """The part of the clock's mean coefficients that is due to events, if any were drawn."""
    candidates = model.signals[0].events
    if candidates is None or not any(samples.events):
        return None
    numbers, sizes = zip(*(event for events in samples.events for event in events), strict=True)
    return candidates.coefficients[:, numbers] @ sizes / len(samples.events)


def clock_series(model: ArrayModel, samples: Samples) -> Estimate:
    """The offset, with whatever of its events is too sharp for the basis put back."""
    basis, mean = model.basis, samples.means[:, : model.basis.size].mean(axis=0)
    typical_us = float(
        np.sqrt(np.sum(basis.post_fit @ samples.conditional_covariance * basis.post_fit))
    )
    mjd, scatter = grid_for(basis, mean, typical_us), samples.means[:, : basis.size] - mean
    variances = np.array([model.target_prior.variance(theta) for theta in samples.thetas_of(0)])
    unresolved = unresolved_rms_us(variances, samples.weights)
    candidates = model.signals[0].events
    if candidates is None or not any(samples.events):
        covariance = samples.conditional_covariance + scatter.T @ scatter / len(scatter)
        return as_estimate(basis, mjd, mean, covariance, unresolved_us=unresolved)
    smooth = as_estimate(basis, mjd, mean, samples.conditional_covariance, unresolved_us=unresolved)
    numbers = sorted({number for events in samples.events for number, _ in events})
    sizes = np.zeros((len(scatter), len(numbers)))
    for row, events in zip(sizes, samples.events, strict=True):
        row[np.searchsorted(numbers, [number for number, _ in events])] = [s for _, s in events]
    columns, shapes = basis.columns(mjd), candidates.blurred(mjd, numbers)
    sharp = remove_quadratic(mjd, shapes - columns @ candidates.coefficients[:, numbers])
    both = np.hstack([scatter, sizes - sizes.mean(axis=0)]) / np.sqrt(len(scatter))
    spread = remove_quadratic(mjd, np.hstack([columns, sharp])) @ np.transpose(
        np.linalg.qr(both, mode="r")
    )
    blurs = [
        remove_quadratic(mjd, rms * candidates.blur(mjd, number))
        for number, rms in zip(numbers, np.sqrt(np.mean(sizes**2, axis=0)), strict=True)
    ]
    root = np.hstack([smooth.root_us, spread, *blurs])
    if root.shape[1] > len(mjd):
        root = np.transpose(np.linalg.qr(root.T, mode="r"))
    squares, axes = np.linalg.eigh(root.T @ root)
    # The weakest directions together hold a negligible part of even the best date's variance.
    lost = np.cumsum(squares.clip(0)) / len(mjd) < 1e-4 * np.sum(root**2, axis=1).min()
    offset_us = smooth.offset_us - sharp @ sizes.mean(axis=0)
    return replace(smooth, offset_us=offset_us, root_us=root @ axes[:, ~lost])
