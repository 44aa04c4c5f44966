"""The prior on a pulsar's red noise, learnt from the array as a whole.

One pulsar shows only a mode or two of a steep spectrum, so any fixed prior would set the error
bars: too wide for an array of quiet pulsars, or too narrow for a noisy one. Instead the pulsars
are drawn from one population, whose centre and width are unknown too. Its tails are heavy, so a
single very noisy pulsar costs the others nothing.
"""

from dataclasses import dataclass, field

import numpy as np

from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from .bases import FourierBasis
from .priors import LOG_RMS_WIDTHS, draw_index, populations
from .spectral_priors import RMS_US, PowerLawGrid

_INDICES = np.arange(1.0, 8.0)
_INDEX_WIDTHS = (0.7, 1.5, 4.0)
#: p(ln centre) ∝ centre^exponent: between uniform in the rms (1) and in its logarithm (0)
_CENTRE_EXPONENT = 0.5


def red_noise_grid(basis: FourierBasis) -> PowerLawGrid:
    """The red spectra. The population gives their prior, and not the grid."""
    return PowerLawGrid(basis, _INDICES.tolist(), 0.0)


def nearest_on_grid(grid: PowerLawGrid, pulsar: Pulsar) -> np.ndarray:
    """Roughly the index and amplitude of the red noise in a pulsar's model, or else zeros."""
    for process in pulsar.noise.processes:
        variance = process.variance_us2[::2]
        if process.kind == "red" and len(variance) > 1:
            index = np.log(variance[0] / variance[-1]) / np.log(len(variance))
            some = slice(None, None, 1 + len(pulsar.mjd) // 200)
            post_fit = remove_quadratic(pulsar.mjd[some], process.basis[some])
            rms_us = np.sqrt(np.mean(post_fit**2 @ process.variance_us2))
            rms_us *= (grid.basis.period_days / 2 / np.ptp(pulsar.mjd)) ** ((index - 1) / 2)
            return np.array([np.abs(_INDICES - index).argmin(), np.abs(RMS_US - rms_us).argmin()])
    return np.zeros(2, int)


_CENTRES = np.log(RMS_US[::2])
_RMS_CHOICES = populations(np.log(RMS_US), _CENTRES, LOG_RMS_WIDTHS)
_RMS_LOG_PRIOR = np.tile(_CENTRE_EXPONENT * _CENTRES, len(LOG_RMS_WIDTHS))
_INDEX_CHOICES = populations(_INDICES, _INDICES[1:-1], _INDEX_WIDTHS)


@dataclass(frozen=True, eq=False)
class Population:
    """The distributions from which the pulsars' indices and amplitudes are drawn."""

    index: np.ndarray = field(default_factory=lambda: _INDEX_CHOICES.mean(axis=0))
    amplitude: np.ndarray = field(default_factory=lambda: _RMS_CHOICES.mean(axis=0))

    @property
    def prior(self) -> np.ndarray:
        return np.outer(self.index, self.amplitude)

    def update(self, likelihood: np.ndarray, rng: np.random.Generator) -> "Population":
        """A Gibbs step, with the spectra summed out. The axes are pulsar, index and amplitude."""
        by_amplitude = np.log(self.index @ likelihood @ _RMS_CHOICES.T).sum(axis=0)
        amplitude = _RMS_CHOICES[draw_index(by_amplitude + _RMS_LOG_PRIOR, rng)]
        by_index = np.log(likelihood @ amplitude @ _INDEX_CHOICES.T).sum(axis=0)
        return Population(_INDEX_CHOICES[draw_index(by_index, rng)], amplitude)
