"""Score tests: what a component that a noise model lacks would explain, without fitting it."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .likelihood import NoiseLikelihood, scaled_cholesky
from .products import Block

#: An achromatic delay that is free in every bin of this length can follow any clock.
_CLOCK_BIN_DAYS = 5.0
_NEARLY_ALL = 1 - 1e-6


class ScoreTest:
    """FᵀPF and FᵀPr for further columns F, under a fitted noise model."""

    def __init__(self, likelihood: NoiseLikelihood, x: np.ndarray) -> None:
        self.likelihood, self._solved = likelihood, likelihood.solve(x)

    def products(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        solved = self._solved
        explained = self._whitened(self.likelihood.cross(solved.products, block).T)
        FNF = sum(products.pair(block, block) for products in solved.products)
        return FNF - explained @ explained.T, self.likelihood.transposed(block, solved.alpha)

    def binned(
        self, scale: np.ndarray, bins: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For columns F that are ``scale`` within each bin: FᵀPr, and FᵀPF as diag(w) - YYᵀ.

        Returns FᵀPr, w and Y. ``bins`` numbers the observations.
        """
        gather, (cross, weight) = _gatherer(bins), self._by_bin(scale, bins, self.likelihood.blocks)
        FPr = gather @ self.likelihood.by_observation(scale * self._solved.alpha)
        return FPr, weight, self._whitened(cross)

    def beyond_any_clock(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
        """FᵀPF and FᵀPr of some blocks, once any achromatic delay at all is taken out.

        What is left lies in the differences between TOAs of nearly the same date, and no error of
        a clock can make it.
        """
        likelihood, solved = self.likelihood, self._solved
        cross = np.hstack([likelihood.cross(solved.products, block) for block in blocks])
        FNF = np.block(
            [[sum(p.pair(a, b) for p in solved.products) for b in blocks] for a in blocks]
        )
        FPr = np.concatenate([likelihood.transposed(block, solved.alpha) for block in blocks])
        means, factor, mean_residual, removed = self._without_clock
        block_means = self._bin_means(blocks)[0][:, -len(FPr) :]
        cross = (cross - means.T @ block_means) * solved.scale[:, None]
        explained = linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        FPr += explained.T @ removed - block_means.T @ mean_residual
        return FNF - block_means.T @ block_means - explained.T @ explained, FPr

    @cached_property
    def _without_clock(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The bins' means, the factor without them, and what they take from the solution."""
        likelihood, solved = self.likelihood, self._solved
        means, root = self._bin_means(likelihood.blocks)
        sums = _gatherer(self._clock_bins) @ likelihood.by_observation(self._ones * solved.alpha)
        prior = np.where(np.arange(len(solved.scale)) < likelihood.n_timing, 1e-8, 1.0)
        factor = scaled_cholesky(solved.gram - means.T @ means, solved.scale, prior)
        removed = solved.scale * (means.T @ (sums / root))
        return means, factor, sums / root, linalg.solve_triangular(factor, removed, lower=True)

    def _bin_means(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
        sums, weight = self._by_bin(self._ones, self._clock_bins, blocks)
        root = np.sqrt(weight / _NEARLY_ALL)
        return sums / root[:, None], root

    @cached_property
    def _clock_bins(self) -> np.ndarray:
        return np.unique(self.likelihood.mjd // _CLOCK_BIN_DAYS, return_inverse=True)[1]

    @cached_property
    def _ones(self) -> np.ndarray:
        return self.likelihood.rows.pad(np.ones(self.likelihood.rows.n_toas))

    def _by_bin(
        self, scale: np.ndarray, bins: np.ndarray, blocks: list[Block]
    ) -> tuple[np.ndarray, np.ndarray]:
        parts = [p.by_observation(scale, blocks, _gatherer(bins)) for p in self._solved.products]
        return np.sum([sums for sums, _ in parts], axis=0), np.sum([w for _, w in parts], axis=0)

    def _whitened(self, cross: np.ndarray) -> np.ndarray:
        """Y with YYᵀ the part of FᵀN⁻¹F that the model explains, from FᵀN⁻¹T."""
        scaled = (cross * self._solved.scale).T
        return linalg.solve_triangular(
            self._solved.factor, scaled, lower=True, check_finite=False
        ).T


def _gatherer(bins: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
