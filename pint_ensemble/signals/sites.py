"""When each observatory observed, and how well."""

from collections.abc import Sequence

import numpy as np

from ..values.pulsar import Pulsar
from .signal import observatory

_JITTER_US = 0.1


def daily_weights(pulsar: Pulsar, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days of some TOAs, and roughly what each day is worth, since none beats the jitter."""
    days, number = np.unique(pulsar.mjd[rows].round(), return_inverse=True)
    formal = np.bincount(number, pulsar.noise.white_us[rows] ** -2.0, len(days))
    return days, 1 / (1 / formal + _JITTER_US**2)


def site_dates(pulsars: Sequence[Pulsar]) -> dict[str, np.ndarray]:
    """The sorted dates on which each observatory has a TOA."""
    mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
    names = np.concatenate([observatory(pulsar) for pulsar in pulsars])
    return {name: np.sort(mjd[names == name]) for name in np.unique(names).tolist()}
