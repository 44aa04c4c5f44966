"""Band and group noise as a component that PINT's fitters can use. It is not registered."""

from collections.abc import Sequence

import numpy as np
from pint.models.noise_model import CorrelatedNoiseComponent
from pint.toa import TOAs

from ..formats.par.selected_noise import SelectedNoise
from ..signals.bases import fourier_columns
from ..signals.spectra import power_law
from ..values.pulsar import Process
from .private.shortcuts import flag_reader

_SPELLINGS = {"TNBANDNOISE": "TNBandNoise", "TNGROUPNOISE": "TNGroupNoise"}


class PLSelectedNoise(CorrelatedNoiseComponent):
    """tempo2's TNBandNoise and TNGroupNoise."""

    category = "pl_selected_noise"
    is_time_correlated = True

    def __init__(self, noises: Sequence[SelectedNoise]) -> None:
        super().__init__()
        self.selected_noises = tuple(noises)
        self.covariance_matrix_funcs += [self.selected_covariance]
        self.basis_funcs += [self.selected_basis_and_weights]

    def selected_processes(self, toas: TOAs) -> list[Process]:
        mjd, mhz = np.asarray(toas.table["mjd_float"]), np.asarray(toas.table["freq"])
        values, processes = flag_reader(toas), []
        for noise in self.selected_noises:
            low, high = noise.band_mhz or (-np.inf, np.inf)
            rows = values(noise.flag[0][1:]) == noise.flag[1] if noise.flag else mhz > low
            rows &= mhz <= high
            period = noise.period_days or max(float(np.ptp(mjd)), 1.0)
            frequency = np.arange(1, noise.n_frequencies + 1) / period
            basis = np.zeros((len(mjd), 2 * len(frequency)))
            basis[rows] = fourier_columns(mjd[rows] - mjd.min(), frequency)
            variance = power_law(frequency, noise.log10_amplitude, noise.index).repeat(2) / period
            processes.append(Process("system" if noise.flag else "band", basis, variance))
        return processes

    def selected_basis_and_weights(self, toas: TOAs) -> tuple[np.ndarray, np.ndarray]:
        processes = self.selected_processes(toas)
        weights = 1e-12 * np.concatenate([process.variance_us2 for process in processes])
        return np.hstack([process.basis for process in processes]), weights

    def get_noise_basis(self, toas: TOAs) -> np.ndarray:
        return self.selected_basis_and_weights(toas)[0]

    def get_noise_weights(self, toas: TOAs) -> np.ndarray:
        return self.selected_basis_and_weights(toas)[1]

    def selected_covariance(self, toas: TOAs) -> np.ndarray:
        basis, weights = self.selected_basis_and_weights(toas)
        return np.asarray(basis * weights @ basis.T)

    def print_par(self, format: str = "pint") -> str:
        """The lines as they were read. tempo2 and this package read them, and PINT skips them."""
        lines = (noise.line for noise in self.selected_noises)
        return "".join(f"{_SPELLINGS[line.key]} {line.value}\n" for line in lines)
