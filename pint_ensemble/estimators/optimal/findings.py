"""What the joint posterior says, as JSON values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...noise.basis import Basis
from ...noise.family import Bands, PowerLaws
from ...noise.spectra import log10_amplitude
from .evidence import DETECTION_BAYES_FACTOR
from .joint import TermPosterior

SPECTRUM_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)


def detection(log_bayes_factor: float) -> dict[str, Any]:
    return {
        "log10_bayes_factor": log_bayes_factor / float(np.log(10)),
        "detected": bool(log_bayes_factor > np.log(DETECTION_BAYES_FACTOR)),
    }


def amplitude(
    family: PowerLaws | Bands, posterior: TermPosterior, probability: np.ndarray | None = None
) -> dict[str, Any]:
    """Quantiles of a term's expected rms over the span, and its power law if that was gridded."""
    rms = np.sqrt(posterior.variances @ family.basis.visible_power)
    values = _quantiles(rms, posterior.weights, (0.16, 0.5, 0.84, 0.95))
    names = ("rms_lower_us", "rms_us", "rms_upper_us", "rms_limit_95_us")
    found = dict(zip(names, values.tolist(), strict=True))
    if probability is not None and isinstance(family, PowerLaws):
        found |= power_law(family, probability)
    return found


def power_law(family: PowerLaws, probability: np.ndarray) -> dict[str, float]:
    """The posterior mean and standard deviation of the amplitude and the index."""
    index = np.broadcast_to(np.array(family.indices)[:, None], family.shape)
    found = {}
    for name, values in (("log10_amplitude", family.log10_amplitudes), ("index", index)):
        mean = np.sum(probability * values)
        # A value is known no better than the grid's step in index allows.
        likeliest = probability.sum(axis=0).argmax()
        step = np.abs(np.diff(values[:, likeliest])).max(initial=0)
        found[name] = float(mean)
        found[f"{name}_error"] = float(
            np.sqrt(np.sum(probability * (values - mean) ** 2) + step**2 / 12)
        )
    return found


def nearest_power_law(basis: Basis, variance: np.ndarray) -> dict[str, float]:
    """The power law that follows these variances best, with every octave weighted alike."""
    frequency = basis.frequency_per_day
    slope, level = np.polyfit(np.log(frequency), np.log(variance), 1, w=frequency**-0.5)
    amplitude = log10_amplitude(np.exp(level) * basis.period_days, 1.0, -slope)
    return {"log10_amplitude": amplitude, "index": float(-slope)}


def spectrum(basis: Basis, posterior: TermPosterior) -> np.ndarray:
    """`SPECTRUM_QUANTILES` of the one-sided power at each frequency, one row a quantile."""
    power = posterior.variances.T * basis.period_days
    return np.array([_quantiles(row, posterior.weights, SPECTRUM_QUANTILES) for row in power]).T


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Of positive values on a grid, each of which stands for the cell around it."""
    logs, cell = np.unique(np.log(values).round(9), return_inverse=True)
    mass = np.bincount(cell, weights)
    return np.exp(np.interp(levels, np.cumsum(mass) - mass / 2, logs))
