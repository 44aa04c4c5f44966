"""A clock's white, flicker and random-walk frequency noise, as a prior for the estimator."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np

from ..errors import EnsembleError
from ..signals.spectra import DAY_US, log10_amplitude
from .deviations import series_stability

#: The prior that is learnt from the reference's own series.
LEARNT = "clock"
#: For S_y = h f^(2 - index), with days as the unit: the index, and the Allan and Hadamard
#: variances at one day for h = 1 (Riley 2008, Handbook of Frequency Stability Analysis).
_NOISES = {
    "white": (2.0, 1 / 2, 1 / 2),
    "flicker": (3.0, 2 * np.log(2), np.log(256 / 27) / 2),
    "random_walk": (4.0, 2 * np.pi**2 / 3, np.pi**2 / 3),
}
_MIN_OCTAVES = 4
_SWEEPS = 40
_MIN_LOG10_AMPLITUDE = -21.9


def as_power_laws(allan_at_one_day: Mapping[str, Any]) -> list[tuple[float, float]]:
    """(log10 amplitude, index) of each noise, from its own Allan deviation at τ = 1 day."""
    sizes = allan_at_one_day.values()
    if set(allan_at_one_day) - set(_NOISES) or not (
        all(isinstance(size, Real) and 0 <= float(size) < 1e-8 for size in sizes) and any(sizes)
    ):
        raise EnsembleError(
            f"A clock's noise is the Allan deviation at one day of each of {', '.join(_NOISES)}, "
            f"such as {{'white': 1e-15, 'random_walk': 2e-17}}, not {dict(allan_at_one_day)}."
        )
    laws = []
    for name, (index, allan, _) in _NOISES.items():
        if size := allan_at_one_day.get(name):
            power_us2_day = size**2 / allan * (DAY_US / (2 * np.pi)) ** 2
            amplitude = log10_amplitude(power_us2_day, 1.0, index)
            laws.append((max(amplitude, _MIN_LOG10_AMPLITUDE), index))
    return laws


def learn_noise(mjd: np.ndarray, offset_us: np.ndarray) -> dict[str, float]:
    """Each noise's Allan deviation at one day, from a series' Hadamard variances.

    Each level is its posterior median given the others, so a noise that the series is too short
    to show gets about the largest size that it could hide, and not zero. White phase noise, as
    from a time link, is fitted and left out.
    """
    table = series_stability(mjd, offset_us, "hadamard")
    tau, measured = table["tau"].to_value(u.day), table["hadamard"].value ** 2
    if len(tau) < _MIN_OCTAVES or not measured.all():
        raise EnsembleError(
            "The reference's series is too short or too plain to show its noise. Give the noise "
            "as prior={'white': ..., 'flicker': ..., 'random_walk': ...}."
        )
    dof = np.maximum(0.8 * np.array(table["terms"]) * tau[0] / tau, 1)
    noises = [hadamard / allan * tau ** (index - 3) for index, allan, hadamard in _NOISES.values()]
    shapes = np.array([*noises, tau**-2])
    largest = np.min(measured / shapes, axis=1)
    levels = largest / len(largest)
    for _ in range(_SWEEPS):
        for k, shape in enumerate(shapes):
            trial = largest[k] * np.logspace(-5, 4, 900)
            model = levels @ shapes + np.outer(trial - levels[k], shape)
            # The variances are χ²-distributed, and the prior is uniform in the deviation.
            log_chance = (np.log(trial) - (np.log(model) + measured / model) @ dof) / 2
            below = np.cumsum(np.exp(log_chance - log_chance.max()))
            levels[k] = trial[np.searchsorted(below, below[-1] / 2)]
    return dict(zip(_NOISES, np.sqrt(levels).tolist(), strict=False))
