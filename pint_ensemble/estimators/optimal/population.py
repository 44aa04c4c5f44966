"""The prior on a pulsar's red noise, learnt from the array as a whole.

One pulsar shows only a mode or two of a steep spectrum, so any fixed prior would set the error
bars: too wide for an array of quiet pulsars, or too narrow for a noisy one. Instead the pulsars
are drawn from one population, whose centre and width are unknown too. Its tails are heavy, so a
single very noisy pulsar costs the others nothing.
"""

from dataclasses import dataclass, field

import numpy as np

from ...noise.basis import Basis
from ...noise.family import RMS_US, PowerLaws
from ...values.pulsar import Pulsar
from ...values.quadratic import remove_quadratic

_INDICES = np.arange(1.0, 8.0)
_LOG_RMS_WIDTHS = (0.3, 0.6, 1.2, 2.4)
_INDEX_WIDTHS = (0.7, 1.5, 4.0)
#: p(ln centre) ∝ centre^tilt: between uniform in the rms (1) and in its logarithm (0)
_CENTRE_TILT = 0.5


def red_family(basis: Basis) -> PowerLaws:
    """The grid of red spectra. Its own prior is not used."""
    return PowerLaws(basis, _INDICES.tolist(), 0.0, RMS_US)


def nearest_state(family: PowerLaws, pulsar: Pulsar) -> np.ndarray:
    """Roughly the state of the red noise that a pulsar's model gives it, or the quietest state."""
    for process in pulsar.noise.processes:
        if process.kind == "red" and len(variance := process.variance_us2[::2]) > 1:
            index = np.log(variance[0] / variance[-1]) / np.log(len(variance))
            some = slice(None, None, 1 + len(pulsar.mjd) // 200)
            left = remove_quadratic(pulsar.mjd[some], process.basis[some])
            rms_us = np.sqrt(np.mean(left**2 @ process.variance_us2))
            rms_us *= (family.basis.period_days / 2 / np.ptp(pulsar.mjd)) ** ((index - 1) / 2)
            return np.array([np.abs(_INDICES - index).argmin(), np.abs(RMS_US - rms_us).argmin()])
    return np.zeros(2, int)


def _student(values: np.ndarray, centres: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    """Student's t with four degrees of freedom, one row for each width and centre."""
    distance = (values - centres[:, None]) / np.array(widths)[:, None, None]
    density = ((1 + distance**2 / 4) ** -2.5).reshape(-1, len(values))
    return density / density.sum(axis=1, keepdims=True)


_CENTRES = np.log(RMS_US[::2])
_RMS_CHOICES = _student(np.log(RMS_US), _CENTRES, _LOG_RMS_WIDTHS)
_RMS_LOG_PRIOR = np.tile(_CENTRE_TILT * _CENTRES, len(_LOG_RMS_WIDTHS))
_INDEX_CHOICES = _student(_INDICES, _INDICES[1:-1], _INDEX_WIDTHS)


@dataclass(eq=False)
class Population:
    """A chain's state of the population: the distribution that the indices are drawn from."""

    index: np.ndarray = field(default_factory=lambda: _INDEX_CHOICES.mean(axis=0))

    def update(self, likelihood: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a new population with each pulsar's spectrum summed out, and return its prior.

        ``likelihood`` runs over pulsar, index and rms; the prior over index and rms.
        """
        by_rms = np.log(self.index @ likelihood @ _RMS_CHOICES.T).sum(axis=0)
        rms = _RMS_CHOICES[draw_index(by_rms + _RMS_LOG_PRIOR, rng)]
        by_index = np.log(likelihood @ rms @ _INDEX_CHOICES.T).sum(axis=0)
        self.index = _INDEX_CHOICES[draw_index(by_index, rng)]
        return np.outer(self.index, rms)


def draw_index(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    """A flat index, drawn by adding Gumbel noise: small changes of weight seldom change it."""
    return int(np.argmax(log_weights + rng.gumbel(size=log_weights.shape)))
