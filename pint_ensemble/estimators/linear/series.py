"""One pulsar's residuals as a single achromatic series, and what that series owes to what."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...noise.precision import InverseCovariance, with_free_quadratic
from ...values.pulsar import Pulsar
from ...values.quadratic import remove_quadratic

# The room left for the common signal while the timing model is fitted, in units of a typical
# bin's variance: independent from bin to bin, and as a random walk, per typical interval.
_SHIELD_WHITE, _SHIELD_WALK = 10.0, 2.0


@dataclass(frozen=True, eq=False)
class Series:
    """Post-fit residuals in bins: ``value_us = response @ signal + noise``.

    Attributes
    ----------
    name
        The pulsar's.
    mjd, value_us, variance_us2
        The weighted mean date of each bin, its residual, and its variance without red noise.
    response
        What the fit leaves of a signal at those dates.
    noise_us2
        The covariance of the pulsar's own noise in the series, red noise included.
    FPF, FPr
        FᵀPF and FᵀPr, with F the indicators of the bins: all that the TOAs say of the signal.
    """

    name: str
    mjd: np.ndarray
    value_us: np.ndarray
    variance_us2: np.ndarray
    response: np.ndarray
    noise_us2: np.ndarray
    FPF: np.ndarray
    FPr: np.ndarray


def bin_numbers(mjd: np.ndarray, step_days: float) -> np.ndarray:
    """The nearest multiple of the step to each date, as a count of steps."""
    return np.floor(mjd / step_days + 0.5).astype(int)


def achromatic_series(pulsar: Pulsar, step_days: float) -> Series:
    """Refit the timing model, subtract the chromatic delays, and average the TOAs in bins.

    A plain fit would take much of the common signal for DMX steps and JUMPs: four fifths of it,
    with two bands an octave apart. So the fit allows for a large achromatic process, which is
    then left in the residuals.
    """
    _, bins = np.unique(bin_numbers(pulsar.mjd, step_days), return_inverse=True)
    weight = _toa_weights(pulsar, bins)
    total = np.bincount(bins, weight)
    mean = sparse.csr_array((weight / total[bins], (bins, np.arange(len(bins)))))
    mjd, identity = mean @ pulsar.mjd, np.eye(len(total))

    red = np.zeros_like(identity)
    for process in pulsar.noise.processes:
        if process.kind == "red":
            root = mean @ process.basis * np.sqrt(process.variance_us2)
            red += root @ root.T
    others = tuple(process for process in pulsar.noise.processes if process.kind != "red")
    without_red = replace(pulsar, noise=replace(pulsar.noise, processes=others))
    FPF, FPr = InverseCovariance(with_free_quadratic(without_red)).products(identity[bins])

    variance = 1 / np.maximum(np.diag(FPF), 1e-6 * total)
    # The post-fit residual of a process with covariance K, plus white noise N, is (N + K) P r.
    # Steep red noise ruins any form with the product of K and FᵀPF, so K is inverted,
    # and its quadratic, which is most of it and which the timing model takes anyway, is left out.
    kept = remove_quadratic(mjd, remove_quadratic(mjd, red).T) + _shield(mjd, variance, 1 / total)
    prior = np.linalg.inv(kept)
    gain = np.linalg.solve((prior + FPF).T, identity + prior.T / total).T
    response = gain @ FPF
    noise = response @ gain.T
    value = gain @ FPr
    if red.any():
        noise += response @ red @ response.T
        FPF, FPr = InverseCovariance(with_free_quadratic(pulsar)).products(identity[bins])
    return Series(pulsar.name, mjd, value, variance, response, noise, FPF, FPr)


def _toa_weights(pulsar: Pulsar, bins: np.ndarray) -> np.ndarray:
    """The weights of the best mean in each bin: TOAs that share an ECORR epoch count for less."""
    noise = pulsar.noise
    weight = noise.white_us**-2.0
    shared = noise.epoch >= 0
    epoch = noise.epoch[shared]
    _, group = np.unique(epoch * len(bins) + bins[shared], return_inverse=True)
    weight[shared] /= 1 + noise.ecorr_us[epoch] ** 2 * np.bincount(group, weight[shared])[group]
    return weight


def _shield(mjd: np.ndarray, variance_us2: np.ndarray, formal_us2: np.ndarray) -> np.ndarray:
    """The covariance of the achromatic process that shields the common signal from the fit."""
    # Bins that the timing model absorbs whole, such as one band under its own DMX, set no scale.
    measured = variance_us2 < 1e3 * formal_us2
    typical = np.median(variance_us2[measured] if measured.any() else formal_us2)
    intervals = (mjd - mjd[0]) / (np.ptp(mjd) or 1.0) * len(mjd)
    walk = np.minimum.outer(intervals, intervals)
    return typical * (_SHIELD_WHITE * np.eye(len(mjd)) + _SHIELD_WALK * walk)
