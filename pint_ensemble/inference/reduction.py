"""From a pulsar's TOAs to its epochs. This is the only step whose cost grows with the TOAs."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..algebra.equations import NormalEquations
from ..algebra.lapack import syrk
from ..noise.precision import InverseCovariance
from ..signals.bases import FourierBasis
from ..signals.red_noise import nearest_on_grid, red_noise_grid
from ..values.epochs import Epochs, ReducedPulsar
from ..values.pulsar import Pulsar


class ByEpoch(InverseCovariance):
    def epoch_equations(self, number: np.ndarray) -> NormalEquations:
        """ZᵀPZ and ZᵀPr, where Z has a column of ones for the TOAs of each of these numbers."""
        shape = len(self._rows.residual), number.max() + 1
        rows, weight = np.arange(len(number)), self._rows.white[: len(number)] ** -2.0
        Z = sparse.csr_array((np.ones(len(number)), (rows, number)), shape)
        weighted = sparse.csr_array((weight, (rows, number)), shape)
        shared = sparse.csr_array(self._whiten.epoch_sums(weighted))
        ecorr = sparse.diags_array(self._pulsar.noise.ecorr_us**2 / self._whiten.one_plus_snr2)
        matrix = np.zeros((shape[1] + 1,) * 2)
        ZPZ = matrix[:-1, :-1]
        ZPZ[np.diag_indices(shape[1])] = np.bincount(number, weight)
        if shared.nnz:
            ZPZ -= (shared.T @ ecorr @ shared).toarray()
        syrk(ZPZ, (Z.T @ self._whiten.transpose(self._timing)).T, -1)
        if len(self._triangle):
            roots = (Z.T @ self._whiten.transpose(self._roots)).T
            syrk(ZPZ, linalg.solve_triangular(self._triangle, roots, trans="T"), -1)
        matrix[:-1, -1] = np.bincount(number, self.solve(self._rows.residual))
        return NormalEquations(matrix)


def reduced(pulsar: Pulsar, basis: FourierBasis, fit_red: bool) -> ReducedPulsar:
    """With ``fit_red``, any red noise that the pulsar has is only a first guess."""
    epochs, number = Epochs.of(pulsar)
    index, amplitude = nearest_on_grid(red_noise_grid(basis), pulsar).tolist()
    inverse_covariance = ByEpoch(without_red(pulsar) if fit_red else pulsar)
    # ZᵀPZ is a difference, whose rounding errors go with the white noise's weight.
    rounding = 1e-12 * np.bincount(number, pulsar.noise.white_us**-2.0).max()
    whitened = inverse_covariance.epoch_equations(number).square_root(rounding)
    fit = inverse_covariance.fit()
    return ReducedPulsar(
        name=pulsar.name,
        epochs=epochs,
        whitened=whitened,
        rest_chi2=max(fit.chi2 - float(whitened[:, -1] @ whitened[:, -1]), 0.0),
        dof=fit.dof,
        red_start=(index, amplitude) if fit_red else None,
    )


def without_red(pulsar: Pulsar) -> Pulsar:
    others = tuple(process for process in pulsar.noise.processes if process.kind != "red")
    return replace(pulsar, noise=replace(pulsar.noise, processes=others))
