"""The range that holds the true stability of a clock, of which pulsars show a filtered part."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..inference.posterior import ClockPosterior
from ..signals.bases import fourier_columns
from ..values.estimate import Estimate
from ..values.posterior import SPECTRUM_QUANTILES

#: From series in µs, one a column, to a deviation at each τ, one a row.
Measure = Callable[[np.ndarray], np.ndarray]

_QUANTILES = np.array([*ndtr(np.array([-1.0, 0.0, 1.0])), 0.95])
_FAST_BANDS = 300


@dataclass(frozen=True, eq=False)
class Range:
    """At each τ: the 16th, 50th, 84th and 95th percentiles of the true deviation.

    ``own`` is the deviation of the estimate, and ``error`` the median one of its errors.
    ``resolved`` is true where the first stands out from the second. Elsewhere the lower
    percentiles come from the assumed form of the spectrum, and not from the pulsars.
    """

    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray
    limit: np.ndarray
    own: np.ndarray
    error: np.ndarray
    resolved: np.ndarray


def posterior_range(measure: Measure, estimate: Estimate, whole: Estimate, count: int) -> Range:
    """Measure draws from an estimate, which may have only some of the dates of ``whole``.

    Only the optimal method has a true posterior. Any other estimate may hold its errors already,
    so the range reaches down to its own deviation less theirs, in quadrature, which can be zero.
    """
    rng, offset = np.random.default_rng(0), estimate.offset_us[:, None]

    def percentiles(draws: np.ndarray) -> np.ndarray:
        return np.quantile(measure(draws), _QUANTILES, axis=1)

    own = measure(offset)[:, 0]
    if whole.posterior:
        fast = _faster_than_basis(estimate.mjd, whole, count, rng)
        ranges = percentiles(replace(estimate, unresolved_us=0.0).draw(count, rng) + fast)
        # One covariance has one mean spectrum, so at short τ its draws all agree, however little
        # is known there. Draws of the spectrum too hold the pulsars' red noise fixed instead.
        errors = (
            ClockPosterior(whole).draw_errors(count, rng)[np.isin(whole.mjd, estimate.mjd)] + fast
        )
        mixed = percentiles(offset + errors)
        ranges = np.array([np.minimum(ranges, mixed)[0], mixed[1], *np.maximum(ranges, mixed)[2:]])
        error = np.median(measure(errors), axis=1)
        resolved = own > error
        if whole.systematics:
            # An added error is no sign of instability, so it may raise only the upper end.
            bare = posterior_range(
                measure, _posterior_only(estimate), _posterior_only(whole), count
            )
            ranges[:2] = np.minimum(ranges[:2], [bare.lower, bare.median])
    else:
        ranges = percentiles(draws := estimate.draw(count, rng))
        error, large_error = percentiles(draws - offset)[1:3]
        excess = np.sqrt(np.maximum(own**2 - large_error**2, 0))
        ranges[0], resolved = np.minimum(ranges[0], excess), excess > 0
    lower, median, upper, limit = ranges
    return Range(lower, median, upper, limit, own, error, resolved)


def _posterior_only(estimate: Estimate) -> Estimate:
    count = estimate.root_us.shape[1] - sum(count for _, count in estimate.systematics)
    return replace(estimate, root_us=estimate.root_us[:, :count], systematics=())


def _faster_than_basis(
    mjd: np.ndarray, whole: Estimate, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the spectrum beyond the estimator's last frequency, were it to go on as it ends.

    They are nanoseconds of phase, but most of a deviation at τ of a few weeks.
    """
    power = np.log(ClockPosterior(whole).stored.spectrum_us2_day)
    last, period = power.shape[1], 2 * np.ptp(whole.mjd)
    rank = rng.standard_normal(count)
    # The quantiles are ragged from one frequency to the next, so the slope needs half an octave.
    earlier = int(last / np.sqrt(2))
    start, end = (
        np.interp(rank, ndtri(SPECTRUM_QUANTILES), power[:, k - 1]) for k in (earlier, last)
    )
    index = np.clip((start - end) / np.log(last / earlier), 2, 7)
    # What lies beyond the grid's Nyquist frequency is aliased, as it is in a clock's readings.
    edges = np.geomspace(last + 0.5, max(2 * len(whole.mjd), 2 * last), _FAST_BANDS + 1)
    harmonic = np.sqrt(edges[1:] * edges[:-1])
    variance = np.exp(end) * (harmonic[:, None] / last) ** -index * np.diff(edges)[:, None] / period
    coefficients = rng.normal(0, np.sqrt(variance).repeat(2, axis=0))
    return fourier_columns(mjd - mjd[0], harmonic / period) @ coefficients
