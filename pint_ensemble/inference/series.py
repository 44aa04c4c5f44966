"""From the posterior of the coefficients to the target's series in time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..signals.bases import FourierBasis
from ..signals.events import PHASE_STEP, Candidates
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.remark import warning
from .model import ArrayModel
from .samples import Samples

_POINTS_PER_SHORTEST_PERIOD, _LONGEST_STEP_DAYS = 12, 10.0
_INTERPOLATION_ERROR_US = 5e-4
_MAX_POINTS, _LARGE_ROOT, _MAX_ROOT = 40_000, 1_000_000, 4_000_000
#: The error of interpolation that is allowed in a large scale, and beside an event, in sigmas.
_LARGE_SIGMAS, _EVENT_SIGMAS = 0.1, 0.3
_DATES_IN_A_GAP = 8


def clock_series(model: ArrayModel, samples: Samples, grid: np.ndarray | None = None) -> Estimate:
    """The offset and its covariance, over all the spectra and events that were drawn.

    Unless a ``grid`` is given, it is as fine as the series needs.
    """
    basis, n = model.basis, model.basis.size
    means = samples.means[:, model.target_places]
    mean = means.mean(axis=0)
    covariance = samples.conditional_covariance + (means - mean).T @ (means - mean) / len(means)
    drawn = covariance.diagonal() > 0
    mean, covariance = mean[drawn], covariance[np.ix_(drawn, drawn)]
    events = model.shortlist.candidates[model.target_events][drawn[n:]]

    def columns(mjd: np.ndarray) -> np.ndarray:
        return np.hstack([basis.columns(mjd), snapped(events, mjd).shapes(mjd)])

    dense = remove_quadratic(basis.dense_mjd, columns(basis.dense_mjd))
    sigma_us = float(np.sqrt(np.median(np.sum(dense @ covariance * dense, axis=1))))
    epochs = np.concatenate([pulsar.pulsar.epochs.mjd for pulsar in model.likelihoods])
    mjd = _grid(basis, mean[:n], sigma_us) if grid is None else grid
    max_points = min(_MAX_POINTS, _MAX_ROOT // n) if grid is None else len(grid)
    mjd, misses = _sharpened(mjd, events, mean[n:], epochs, sigma_us, max_points)
    variances = np.array([model.target_prior.variance(theta) for theta in samples.thetas_of(0)])
    unresolved_us = unresolved_rms_us(variances, samples.weights)
    series = as_estimate(mjd, columns(mjd), mean, covariance, unresolved_us=unresolved_us)
    rms_us = np.sqrt(mean**2 + covariance.diagonal())[n:]
    dating = remove_quadratic(mjd, dating_root(events, snapped(events, mjd), rms_us, mjd))
    series = replace(series, root_us=np.hstack([series.root_us, dating]))
    if misses.max() > 2 * sigma_us:
        text = (
            f"The scale's grid, with {mjd[1] - mjd[0]:.2g} days between points, cannot follow its "
            f"step near MJD {epochs[misses.argmax()]:.2f}. TOAs within one point of that date may "
            f"be corrected wrongly, by up to {misses.max():.2g} µs. Correct the step in the "
            "reference."
        )
        series = replace(series, remarks=(warning("step-unresolved", text),))
    return series


def as_estimate(
    mjd: np.ndarray, columns: np.ndarray, mean: np.ndarray, covariance: np.ndarray, **others: Any
) -> Estimate:
    """The offset that removes the signal with these coefficients."""
    scale = np.sqrt(np.diag(covariance))
    squares, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(squares, 0))
    return Estimate.from_signal(mjd, columns @ mean, columns @ root, **others)


def unresolved_rms_us(variance: np.ndarray, weights: np.ndarray) -> float:
    """The rms above the basis's last frequency, were each weighted spectrum to go on as it ends."""
    last = variance.shape[1]
    index = np.log(variance[:, -2] / variance[:, -1]) / np.log(last / (last - 1))
    return float(np.sqrt(weights @ (variance[:, -1] * last / np.maximum(index - 1, 1))))


def snapped(events: Candidates, mjd: np.ndarray) -> Candidates:
    """With each step's gap narrowed to points of this grid, so that it ends where the gap does."""
    first = np.searchsorted(mjd, events.mjd - events.width_days).clip(max=len(mjd) - 1)
    last = np.searchsorted(mjd, events.mjd + events.width_days, "right") - 1
    fits = (events.kind == PHASE_STEP) & (last > first)
    return replace(
        events,
        mjd=np.where(fits, (mjd[first] + mjd[last]) / 2, events.mjd),
        width_days=np.where(fits, (mjd[last] - mjd[first]) / 2, events.width_days),
    )


def dating_root(
    events: Candidates, shown: Candidates, rms_us: np.ndarray, mjd: np.ndarray
) -> np.ndarray:
    """A factor of the error that comes of not knowing where in its gap each step lies.

    It is the error of the series that has the events as they are ``shown``.
    """
    is_step = events.kind == PHASE_STEP
    chance, mean = (each[is_step].shapes(mjd) + each.backward[is_step] for each in (events, shown))
    inside = np.any((chance > 0) & (chance < 1), axis=0)
    steps = chance[:, inside, None] > (np.arange(_DATES_IN_A_GAP) + 0.5) / _DATES_IN_A_GAP
    errors = rms_us[is_step][inside, None] * (steps - mean[:, inside, None])
    # Near an end of the gap none of those dates is on the near side, though the step may be.
    rest = np.minimum(chance, 1 - chance)[:, inside] * (steps.all(axis=2) | ~steps.any(axis=2))
    tails = rms_us[is_step][inside] * np.sqrt(rest)
    return np.hstack([errors.reshape(len(mjd), -1) / np.sqrt(_DATES_IN_A_GAP), tails])


def _grid(basis: FourierBasis, mean: np.ndarray, sigma_us: float) -> np.ndarray:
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
        is_large = 2 * steps * basis.size > _LARGE_ROOT
        allowed_us = max(_INTERPOLATION_ERROR_US, is_large * _LARGE_SIGMAS * sigma_us)
        if bend / 8 < allowed_us or 2 * steps > _MAX_POINTS:
            return mjd
        steps *= 2


def _sharpened(
    mjd: np.ndarray,
    events: Candidates,
    sizes: np.ndarray,
    epochs: np.ndarray,
    sigma_us: float,
    max_points: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The grid, halved until it follows the events at every epoch, and by how much it misses."""
    exact = events.shapes(epochs) @ sizes
    while True:
        misses = np.abs(np.interp(epochs, mjd, snapped(events, mjd).shapes(mjd) @ sizes) - exact)
        if 2 * len(mjd) > max_points or misses.max() < _EVENT_SIGMAS * sigma_us:
            return mjd, misses
        mjd = np.linspace(mjd[0], mjd[-1], 2 * len(mjd) - 1)
