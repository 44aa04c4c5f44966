"""The background's part of the likelihood, at a cost that is linear in the pulsars."""

import numpy as np

from ..algebra.lapack import cholesky, solve_lower, solve_upper
from ..signals.gwb import Background

#: A pulsar's uncorrelated part is left out where it takes less than this of a mode's weight.
_NEGLIGIBLE_GAIN = 1e-3
#: Few enough to stay in the processor's cache.
_COLUMNS_AT_ONCE = 128


class BackgroundEquations:
    """The normal equations of the background's modes G in every pulsar, under given red noise.

    ``products[p]`` is GᵀP[F r G] of pulsar p. Each pulsar's modes are turned to make GᵀPG diagonal.
    An ``amplitude`` is a place in the background's scales.
    """

    def __init__(self, background: Background, products: np.ndarray) -> None:
        self._background, count = background, background.modes.shape[1]
        eigenvalues, self._axes = np.linalg.eigh(products[:, :, -count:])
        self._eigenvalues = np.maximum(eigenvalues, 0)
        self._cross = products[:, :, :-count]
        self._solved: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def GPr(self, coefficients: np.ndarray) -> np.ndarray:
        """Along each pulsar's axes, once the shared signals are taken out of the residuals."""
        return ((self._cross @ np.append(-coefficients, 1))[:, None] @ self._axes)[:, 0]

    def log_posterior(self, amplitude: int, GPr: np.ndarray) -> float:
        """With every pulsar's series integrated out."""
        weight, factor = self._solve(amplitude)
        whitened = self._whitened(amplitude, GPr)
        uncorrelated = np.sum(self._variance(amplitude) * weight * GPr**2) + np.log(weight).sum()
        log_volume = np.log(self._background.scales[amplitude] * factor.diagonal()).sum()
        log_ratio = (uncorrelated + whitened @ whitened) / 2 - log_volume
        return self._background.log_prior[amplitude] + log_ratio

    def woodbury(self, amplitude: int) -> np.ndarray:
        """U such that the background takes UᵀU from the products of [F r]."""
        weight, factor = self._solve(amplitude)
        felt, weighted = weight < 1 - _NEGLIGIBLE_GAIN, self._axes * weight[:, None]
        sizes = np.sqrt(self._variance(amplitude) * weight)[felt, None]
        rows = np.empty((len(factor) + len(sizes), self._cross.shape[2]))
        for start in range(0, rows.shape[1], _COLUMNS_AT_ONCE):
            some = slice(start, start + _COLUMNS_AT_ONCE)
            turned = self._axes.transpose(0, 2, 1) @ self._cross[:, :, some]
            rows[: len(factor), some] = solve_lower(
                factor, self._to_eigenvectors(weighted @ turned)
            )
            rows[len(factor) :, some] = sizes * turned[felt]
        return rows

    def draw(
        self, amplitude: int, coefficients: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each pulsar's coefficients of the modes, given the shared signals."""
        weight, factor = self._solve(amplitude)
        GPr = self.GPr(coefficients)
        whitened = self._whitened(amplitude, GPr) + rng.standard_normal(len(factor))
        by_eigenvector = solve_upper(factor, whitened).reshape(-1, GPr.shape[1])
        correlated = self._background.orf_eigenvectors @ by_eigenvector
        variance = self._variance(amplitude) * weight
        turned = (correlated[:, None] @ self._axes)[:, 0]
        uncorrelated = variance * (GPr - self._eigenvalues * turned)
        normal = rng.standard_normal(uncorrelated.shape)[:, None] @ self._axes
        uncorrelated += np.sqrt(variance) * normal[:, 0]
        return correlated + (self._axes @ uncorrelated[:, :, None])[:, :, 0]

    def _variance(self, amplitude: int) -> np.ndarray:
        """Of each pulsar's uncorrelated part."""
        return self._background.scales[amplitude] ** 2 * self._background.uncorrelated[:, None]

    def _whitened(self, amplitude: int, GPr: np.ndarray) -> np.ndarray:
        weight, factor = self._solve(amplitude)
        projected = self._to_eigenvectors(self._axes @ (weight * GPr)[:, :, None])
        return solve_lower(factor, projected[:, 0])

    def _to_eigenvectors(self, values: np.ndarray) -> np.ndarray:
        """From an array over pulsar, mode and column, to a row for each eigenvector and mode."""
        summed = self._background.orf_eigenvectors.T @ values.reshape(len(values), -1)
        return summed.reshape(-1, values.shape[2])

    def _solve(self, amplitude: int) -> tuple[np.ndarray, np.ndarray]:
        """The weight that the uncorrelated part leaves each mode, and the correlated's factor."""
        if amplitude not in self._solved:
            vectors, axes = self._background.orf_eigenvectors, self._axes
            (n, rank), count = vectors.shape, axes.shape[1]
            weight = 1 / (1 + self._variance(amplitude) * self._eigenvalues)
            blocks = (axes * (weight * self._eigenvalues)[:, None]) @ axes.transpose(0, 2, 1)
            pairs = (vectors[:, :, None] * vectors[:, None]).reshape(n, -1)
            GPG = (pairs.T @ blocks.reshape(n, -1)).reshape(rank, rank, count, count)
            GPG = GPG.transpose(0, 2, 1, 3).reshape(rank * count, -1)
            phi_inv = np.full(len(GPG), self._background.scales[amplitude] ** -2)
            self._solved[amplitude] = weight, cholesky(GPG, phi_inv)
        return self._solved[amplitude]
