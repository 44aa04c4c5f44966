"""σz, the stability of a clock whose offset, rate and drift are unknown."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtri, ndtr

from ..errors import EnsembleError, warn_of
from ..estimators.linear.cubic import Windows, cubic_windows
from ..estimators.linear.series import achromatic_series
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from ..values.remark import warning
from ..values.series import as_days, as_numbers
from ..version import table_meta
from .posterior_range import Measure, posterior_range

_ONE_SIGMA = ndtr(np.array([-1.0, 0.0, 1.0]))
_DRAWS = 1000
_MAX_BINS = 1000
_MOSTLY_ABSORBED = 0.5


def sigma_z(mjd: Any, offset: Any = None, uncertainty: Any = None) -> QTable:
    """σz of an uneven, weighted series (Matsakis, Taylor & Eubanks 1997).

    Parameters
    ----------
    mjd
        The dates, in any order: numbers in days, a Quantity, a Time or NumPy datetimes. Or a
        `Pulsar` alone, for the σz of its post-fit residuals without their chromatic delays.
    offset
        The clock's error at each date. Bare numbers are seconds.
    uncertainty
        One for all or one each. Only their ratios matter: they weight the fits.

    Returns
    -------
    QTable
        One row for each ``tau`` of T, T/2, T/4, ..., the shortest first: ``sigma_z``, and the
        ``lower`` and ``upper`` ends of its 68% confidence interval.

    Examples
    --------
    >>> mjd = np.arange(50000.0, 53650.0, 10.0)
    >>> table = sigma_z(mjd, np.random.default_rng(0).normal(0, 1e-7, len(mjd)))
    >>> table.colnames
    ['tau', 'sigma_z', 'lower', 'upper']
    """
    if isinstance(mjd, Pulsar):
        if offset is not None or uncertainty is not None:
            raise EnsembleError("sigma_z takes a Pulsar alone: it has its own residuals.")
        return pulsar_sigma_z(mjd)
    if offset is None:
        raise EnsembleError("sigma_z needs dates and offsets, or a Pulsar.")
    days = as_numbers("mjd", as_days(mjd), u.day)
    offset_us = as_numbers("offset", offset, u.s) * 1e6
    error_us = as_numbers("uncertainty", 1 if uncertainty is None else uncertainty, u.s) * 1e6
    if days.ndim != 1 or offset_us.shape != days.shape or error_us.shape not in ((), days.shape):
        raise EnsembleError(
            "sigma_z needs one offset and one uncertainty for each date, but the shapes are "
            f"{days.shape}, {offset_us.shape} and {error_us.shape}."
        )
    if np.any(error_us <= 0):
        raise EnsembleError("every uncertainty must be positive; give none for equal weights.")
    levels = _windows("the series", days, np.broadcast_to(error_us**2, days.shape))
    return _table(levels, remove_quadratic(days, offset_us))


def pulsar_sigma_z(pulsar: Pulsar) -> QTable:
    """σz of a pulsar's achromatic post-fit residuals against its clock, in bins of a day or so."""
    first, last = pulsar.span
    series = achromatic_series(pulsar, max(1.0, (last - first) / _MAX_BINS))
    levels = _windows(pulsar.name, series.mjd, series.variance_us2)
    if absorbed := [
        f"{level.tau_days:.0f}"
        for level in levels
        if level.kept(series.response, series.variance_us2) < _MOSTLY_ABSORBED
    ]:
        text = (
            f"the timing fit absorbs most of a cubic at τ = {', '.join(absorbed)} "
            "days, so σz and its interval there understate the pulsar's noise, and limit no "
            "background. Quote other τ, or fit fewer parameters."
        )
        warn_of([warning("absorbed-by-fit", text).about(pulsar.name)], stacklevel=3)
    return _table(levels, series.value_us)


def estimate_sigma_z(estimate: Estimate, whole: Estimate | None = None) -> QTable:
    """σz of a time scale against its reference, and the 16th, 50th and 84th posterior percentiles.

    ``whole`` is the scale as built, if the estimate has only some of its dates.
    """
    levels = estimate_windows(estimate)
    table = _table(levels, estimate.offset_us)
    found = posterior_range(sigma_z_measure(levels), estimate, whole or estimate, _DRAWS)
    for name in ("lower", "median", "upper"):
        table[f"posterior_{name}"] = getattr(found, name) * u.one
    return table


def sigma_z_measure(levels: list[Windows]) -> Measure:
    return lambda series_us: np.array([level.sigma_z(series_us) for level in levels])


def estimate_windows(estimate: Estimate) -> list[Windows]:
    """The windows on a time scale's grid, weighted by its uncertainty, the shortest first."""
    variance = estimate.uncertainty_us**2
    weighted = np.all(variance > 0)
    return _windows("the time scale", estimate.mjd, variance if weighted else variance * 0 + 1)


def _windows(label: str, mjd: np.ndarray, variance_us2: np.ndarray) -> list[Windows]:
    levels = cubic_windows(mjd, variance_us2)
    if not levels:
        raise EnsembleError(f"σz fits cubics, so {label} needs at least four distinct dates.")
    return levels[::-1]


def _table(levels: list[Windows], values_us: np.ndarray) -> QTable:
    sigma = np.array([level.sigma_z(values_us) for level in levels])
    freedom = _degrees_of_freedom(levels, sigma)
    lower, upper = (sigma * np.sqrt(freedom / chdtri(freedom, p)) for p in _ONE_SIGMA[::2])
    return QTable(
        {
            "tau": [level.tau_days for level in levels] * u.day,
            "sigma_z": sigma * u.one,
            "lower": lower * u.one,
            "upper": upper * u.one,
        },
        meta=table_meta(),
    )


def _degrees_of_freedom(levels: list[Windows], sigma: np.ndarray) -> np.ndarray:
    """Satterthwaite's count for each weighted mean of c₃².

    White noise gives one a window. Red noise is alike in all windows, so unequal weights give
    fewer. The white level is taken from the length with the most windows, and any excess is red.
    """
    white = np.array([level.weight @ level.white for level in levels])
    fullest = np.argmax([len(level.weight) for level in levels])
    scale = sigma[fullest] ** 2 / white[fullest]
    counts = []
    for level, red in zip(levels, np.maximum(sigma**2 - scale * white, 0), strict=True):
        contributions = level.weight * (scale * level.white + red)
        counts.append(
            1 / np.sum((contributions / contributions.sum()) ** 2)
            if contributions.any()
            else len(contributions)
        )
    return np.array(counts)
