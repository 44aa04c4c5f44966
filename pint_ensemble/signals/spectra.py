"""Spectra and spatial correlations."""

import numpy as np

YEAR_DAYS = 365.25
DAY_US = 86400e6
_YEAR_US = YEAR_DAYS * DAY_US


def power_law(frequency_per_day: np.ndarray, log10_amplitude: float, index: float) -> np.ndarray:
    """The one-sided spectrum A²/(12π²) (f·yr)^-γ yr³ of enterprise and PINT, in µs² day."""
    level = (10.0**log10_amplitude * _YEAR_US) ** 2 * YEAR_DAYS / (12 * np.pi**2)
    return level * (frequency_per_day * YEAR_DAYS) ** -index


def log10_amplitude(power_us2_day: float, frequency_per_day: float, index: float) -> float:
    """The amplitude of the power law that has the given power at one frequency."""
    return 0.5 * float(np.log10(power_us2_day / power_law(np.array(frequency_per_day), 0, index)))


def hellings_downs(positions: np.ndarray) -> np.ndarray:
    """The correlation of an isotropic background between unit vectors, 1 on the diagonal."""
    x = np.clip((1 - positions @ positions.T) / 2, 1e-300, 1)
    return 1.5 * x * np.log(x) - x / 4 + 0.5 + 0.5 * np.eye(len(positions))
