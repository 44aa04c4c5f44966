"""The array with its hyperparameters held at typical values, which makes it a linear filter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..algebra.lapack import solve_lower, syrk
from ..signals.priors import Theta
from .gwb import BackgroundEquations
from .model import ArrayModel
from .samples import Samples


@dataclass(frozen=True, eq=False)
class PlugInEstimate:
    """With the red noise at its posterior mean, and the other spectra at their medians.

    Attributes
    ----------
    per_pulsar, combined
        As in `StoredPosterior`. The background's uncorrelated part counts as noise, and the most
        probable signal of the rest of it is taken out.
    coefficients, gwb_coefficients
        The most probable signals, and each pulsar's background in the Fourier basis.
    chi2
        Of each pulsar, once those are taken out.
    """

    per_pulsar: list[np.ndarray]
    combined: np.ndarray
    coefficients: np.ndarray
    gwb_coefficients: np.ndarray
    chi2: np.ndarray


def red_variance_us2(model: ArrayModel, samples: Samples) -> np.ndarray:
    """The posterior mean at each frequency, one row a pulsar."""
    variance = np.zeros((len(model.likelihoods), model.basis.n_frequencies))
    for row, (pulsar, red) in enumerate(model.red.items()):
        variance[pulsar] = red.grid.mean_variance(samples.red_probability[row])
    return variance


def plug_in(
    model: ArrayModel, samples: Samples, map_each: Callable[..., Iterable]
) -> PlugInEstimate:
    background, n, size = model.background, model.basis.size, model.size
    target, variance = samples.means[:, :n].mean(axis=0), red_variance_us2(model, samples)
    whitened = list(map_each(lambda p, v: p.with_red_noise(v), model.likelihoods, variance))
    products = model.products(whitened)
    if background:
        amplitude, gwb = int(np.median(samples.gwb)), BackgroundEquations(background, products.gwb)
        syrk(products.equations.matrix, gwb.woodbury(amplitude), -1)
    places = [[(theta.amplitude, theta.index) for theta in thetas] for thetas in samples.thetas]
    thetas = [Theta(*pair) for pair in np.median(places, axis=0).astype(int).tolist()]
    phi_inv = model.phi_inv(thetas, range(1, len(thetas)))
    equations, others = products.equations.marginalise(slice(n, size), phi_inv)
    coefficients = np.append(target, others.mean(target))
    correlated = uncorrelated = np.empty((len(whitened), 0))
    if background:
        correlated, uncorrelated = gwb.draw(amplitude, coefficients, None)
    factor = np.linalg.cholesky(
        np.diag(phi_inv.matrix) if phi_inv.matrix.ndim == 1 else phi_inv.matrix
    ).T
    per_pulsar, chi2 = [], np.zeros(len(whitened))
    for i, rows in enumerate(whitened):
        rows, modes = np.hsplit(model.expanded(i, rows), [size + 1])
        rows[:, -1] -= modes @ correlated[i]
        if background:
            noise = background.scales[amplitude] * np.sqrt(background.uncorrelated[i]) * modes
            axes, sizes, _ = np.linalg.svd(noise, full_matrices=False)
            rows -= axes * (1 - (1 + sizes**2) ** -0.5) @ (axes.T @ rows)
        chi2[i] = model.likelihoods[i].rest_chi2 + np.sum((rows @ np.append(-coefficients, 1)) ** 2)
        rows[:, n:-1] = solve_lower(factor, rows[:, n:-1].T).T
        per_pulsar.append(rows)
    gwb_coefficients = (correlated + uncorrelated) @ model.gwb_modes.T
    return PlugInEstimate(per_pulsar, equations.square_root(), coefficients, gwb_coefficients, chi2)
