"""What a pulsar's own model leaves to be fitted."""

import numpy as np

from ..signals.bases import fourier_columns
from ..values.pulsar import Pulsar
from .components import PowerLaw, chromatic
from .epochs import find_epochs
from .precision import Rows

_SHORTEST_PERIOD_DAYS = 60.0
_MIN_FREQUENCIES = 8
#: A period longer than the span lets a series end elsewhere than it began.
_PERIOD_PER_SPAN = 1.2
_MIN_EXPOSED_DAYS = 10
_ESCAPING_FRACTION, _HARDLY_ABSORBED = 0.02, 0.8


def law_for(mjd: np.ndarray, max_frequencies: int) -> PowerLaw:
    """A law that reaches a 60-day period, or the Nyquist frequency of these days if lower."""
    period = _PERIOD_PER_SPAN * max(float(np.ptp(mjd)), 1.0)
    wanted = min(int(np.ceil(period / _SHORTEST_PERIOD_DAYS)), int(0.6 * days_among(mjd)))
    return PowerLaw(0, 0, min(max(wanted, _MIN_FREQUENCIES), max_frequencies), period, n_lower=2)


def days_among(mjd: np.ndarray) -> int:
    return len(np.unique(np.floor(mjd)))


def missing_white(pulsar: Pulsar) -> tuple[list[str], list[str]]:
    """The back ends with no EFAC or EQUAD, and those with shared epochs but no ECORR."""
    noise, white, ecorr = pulsar.noise, [], []
    has_ecorr = noise.epoch >= 0
    for process in noise.processes:
        if process.kind == "ecorr":
            has_ecorr = has_ecorr | process.basis.any(axis=1)
    labels, number = np.unique(pulsar.backend, return_inverse=True)
    for i, backend in enumerate(labels.tolist()):
        chosen = number == i
        if not noise.described[chosen].any():
            white.append(backend)
        if not has_ecorr[chosen].any() and find_epochs(pulsar.mjd[chosen]).max() >= 2:
            ecorr.append(backend)
    return white, ecorr


def shows_dispersion(pulsar: Pulsar) -> bool:
    """Whether a chromatic delay can be told from an achromatic one."""
    low, high = np.quantile(pulsar.frequency_mhz.clip(max=1e9), [0.02, 0.98])
    return bool(high >= 1.1 * low or pulsar.wideband is not None)


def needs_dm_process(pulsar: Pulsar, rows: Rows, timing: np.ndarray) -> bool:
    """Whether slow DM variations escape both the timing model and the noise on some days.

    Days are counted as well as weighed: DMX over the precise years says nothing of the others.
    """
    exposed = np.ones(len(pulsar.mjd), bool)
    for process in pulsar.noise.processes:
        if process.kind == "dm":
            exposed &= ~process.basis.any(axis=1)
    if not (exposed.any() and shows_dispersion(pulsar)):
        return False
    span = max(float(np.ptp(pulsar.mjd)), 1.0)
    period = min(max(span / 15, 300.0), span / 2)
    dm = PowerLaw(0, 0, chromatic_index=2.0)
    scale, dm_scale = chromatic(pulsar, 2), dm.dm_scale(pulsar)
    sinusoids = fourier_columns(pulsar.mjd, np.array([1 / period]))
    delays = rows.joined(sinusoids, sinusoids) * rows.joined(scale, dm_scale)[:, None]
    delays /= rows.white[:, None]
    post_fit = np.linalg.norm(delays - timing @ (timing.T @ delays), axis=1)[: len(scale)]
    if np.sum(post_fit[exposed] ** 2) > _ESCAPING_FRACTION * np.sum(delays**2):
        return True
    exposed &= post_fit * pulsar.noise.white_us > _HARDLY_ABSORBED * scale
    enough = min(_MIN_EXPOSED_DAYS, days_among(pulsar.mjd) / 2)
    return days_among(pulsar.mjd[exposed]) >= enough
