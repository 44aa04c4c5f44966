"""From a pulsar's TOAs to its epochs. This is the only step whose cost grows with the TOAs."""

from dataclasses import replace

import numpy as np

from ..noise.precision import InverseCovariance
from ..signals.bases import FourierBasis
from ..signals.red_noise import nearest_on_grid, red_noise_grid
from ..values.epochs import Epochs, ReducedPulsar
from ..values.pulsar import Pulsar


def reduced(pulsar: Pulsar, basis: FourierBasis, fit_red: bool) -> ReducedPulsar:
    """With ``fit_red``, any red noise that the pulsar has is only a first guess."""
    epochs, number = Epochs.of(pulsar)
    index, amplitude = nearest_on_grid(red_noise_grid(basis), pulsar).tolist()
    inverse_covariance = InverseCovariance(without_red(pulsar) if fit_red else pulsar)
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
