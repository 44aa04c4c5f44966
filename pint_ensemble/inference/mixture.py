"""The exact sum over a grid of power laws, when nothing else is unknown."""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..algebra.equations import NormalEquations
from ..signals.spectral_priors import PowerLawGrid


class GridPosterior:
    """Rodin's (4) and (5) for every spectrum of a grid at once, and their average.

    It works in the modes in which both Φ and FᵀPF are diagonal. One eigendecomposition for each
    index then makes every amplitude cost a dot product. Arrays run over index, amplitude and mode.

    Attributes
    ----------
    modes
        For each index, one column a mode, with unit prior variance at an rms of 1 µs.
    means, variances
        The posterior of each mode's coefficient.
    log_likelihood_ratio
        Of each spectrum, against no signal at all.
    """

    def __init__(self, grid: PowerLawGrid, equations: NormalEquations) -> None:
        self.grid, roots = grid, grid.roots
        eigenvalues, vectors = np.linalg.eigh(roots.transpose(0, 2, 1) @ equations.FPF @ roots)
        self.modes = roots @ vectors
        prior = grid.rms_us[None, :, None] ** 2
        one_plus_snr2 = 1 + prior * np.maximum(eigenvalues, 0)[:, None, :]
        self._projected = (equations.FPr @ self.modes)[:, None, :]
        self.variances = prior / one_plus_snr2
        explained = (self.variances @ self._projected.transpose(0, 2, 1) ** 2)[:, :, 0]
        self.log_likelihood_ratio = (explained - np.log(one_plus_snr2).sum(axis=2)) / 2

    @cached_property
    def means(self) -> np.ndarray:
        return self.variances * self._projected

    @cached_property
    def probability(self) -> np.ndarray:
        return softmax(self.log_likelihood_ratio + self.grid.log_prior)

    @cached_property
    def mean(self) -> np.ndarray:
        by_index = np.einsum("ia,iak->ik", self.probability, self.means)
        return np.einsum("ijk,ik->j", self.modes, by_index)

    @property
    def covariance(self) -> np.ndarray:
        """The mean of the conditional covariances, plus the covariance of the means."""
        likely = self.probability > 1e-14
        means = (self.means @ self.modes.transpose(0, 2, 1))[likely]
        scatter = (means - self.mean) * np.sqrt(self.probability[likely])[:, None]
        root = np.hstack(list(self.modes * np.sqrt(self.probability[:, None, :] @ self.variances)))
        return root @ root.T + scatter.T @ scatter

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Coefficients, one draw a row, each with a spectrum of its own."""
        flat = rng.choice(self.probability.size, count, p=self.probability.ravel())
        spectra = np.unravel_index(flat, self.probability.shape)
        drawn = rng.normal(self.means[spectra], np.sqrt(self.variances[spectra]))
        return np.array([self.modes[i] @ row for i, row in zip(spectra[0], drawn, strict=True)])
