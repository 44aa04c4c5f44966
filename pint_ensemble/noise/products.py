"""Products with N⁻¹, the inverse of the white noise and ECORR, reduced by observation.

A component's columns are a factor for each row times functions of time, and an observation's rows
share their time. So its products need sums over each observation, and dense algebra only after.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse


@dataclass(frozen=True, eq=False)
class Block:
    """The columns ``scale[:, None] * columns[observation]``."""

    scale: np.ndarray
    columns: np.ndarray

    @property
    def size(self) -> int:
        return self.columns.shape[1]


class Part:
    """Some whole observations. ``dense`` are the columns that have no such form."""

    def __init__(
        self, rows: np.ndarray, observation: np.ndarray, is_toa: np.ndarray, dense: np.ndarray
    ) -> None:
        self.rows, self.is_toa = rows, is_toa[rows]
        self.dense = dense if len(rows) == len(dense) else dense[rows]
        self.observations, self.number = np.unique(observation[rows], return_inverse=True)
        self._times: WeakKeyDictionary[Block, np.ndarray] = WeakKeyDictionary()
        self._order = np.argsort(self.number, kind="stable")
        self._starts = np.append(0, np.cumsum(np.bincount(self.number)))

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """The sum over each observation."""
        return np.bincount(self.number, values, len(self.observations))

    def adder(self, weights: np.ndarray) -> sparse.csr_array:
        """The matrix that makes weighted sums over each observation."""
        shape = len(self.observations), len(self.rows)
        return sparse.csr_array((weights[self._order], self._order, self._starts), shape)

    def times(self, block: Block) -> np.ndarray:
        """A block's functions of time at these observations."""
        if block not in self._times:
            self._times[block] = _rows_of(block.columns, self.observations)
        return self._times[block]


class WhiteProducts:
    """A part under one white noise. Products of blocks are remembered."""

    def __init__(self, part: Part, variance: np.ndarray, ecorr_us: np.ndarray) -> None:
        self.part, self.variance, self.ecorr_us = part, variance, ecorr_us
        self._weight = 1 / variance
        self._toa_weight = self._weight * part.is_toa
        self._total = part.add_up(self._toa_weight)
        self._one_plus_snr2 = 1 + ecorr_us**2 * self._total
        self._shrink = ecorr_us**2 / self._one_plus_snr2
        self.log_determinant = float(np.log(variance).sum() + np.log(self._one_plus_snr2).sum())
        self._scales: dict[Block, np.ndarray] = {}
        self._pairs: dict[tuple[Block | None, Block], np.ndarray] = {}
        if ecorr_us.any():
            means = part.adder(self._toa_weight * self._shrink[part.number]) @ part.dense
            self._dense = part.adder(-1.0 * part.is_toa).T @ means
            self._dense += part.dense
            self._dense *= self._weight[:, None]
        else:
            self._dense = part.dense * self._weight[:, None]

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """N⁻¹ times a vector."""
        means = self._shrink * self.part.add_up(self._toa_weight * values)
        return self._weight * values - self._toa_weight * means[self.part.number]

    @cached_property
    def dense_gram(self) -> np.ndarray:
        """From whitened columns, since a matrix times its own transpose takes half the time."""
        part, root = self.part, np.sqrt(self._weight)
        white = part.dense * root[:, None]
        if self.ecorr_us.any():
            shrink = self.ecorr_us**2 / (self._one_plus_snr2 + np.sqrt(self._one_plus_snr2))
            means = part.adder(self._toa_weight * shrink[part.number]) @ part.dense
            white -= part.adder(root * part.is_toa).T @ means
        return white.T @ white

    def pair(self, first: Block | None, second: Block) -> np.ndarray:
        """firstᵀ N⁻¹ second, where None stands for the dense columns."""
        if (first, second) not in self._pairs:
            part, scale = self.part, second.scale[self.part.rows]
            if first is None:
                used = np.flatnonzero(part.add_up(scale != 0) * part.times(second).any(axis=1))
                left = part.adder(scale)[used] @ self._dense
                product = left.T @ _rows_of(part.times(second), used)
            else:
                weight = part.add_up(self._scale(first) * scale)
                used = np.flatnonzero(weight * part.times(second).any(axis=1))
                left, right = (_rows_of(part.times(block), used) for block in (first, second))
                if first is second:
                    left = right = right * np.sqrt(np.abs(weight[used, None]))
                else:
                    right = right * weight[used, None]
                product = left.T @ right
            self._pairs[first, second] = product
        return self._pairs[first, second]

    def by_observation(
        self, scale: np.ndarray, blocks: Sequence[Block], gather: sparse.csr_array
    ) -> tuple[np.ndarray, np.ndarray]:
        """gᵀN⁻¹[dense, blocks] and gᵀN⁻¹g, for g within each bin into which ``gather`` adds."""
        part, scale = self.part, scale[self.part.rows]
        gather = gather[:, part.observations]
        sums = [(gather @ part.adder(scale)) @ self._dense]
        sums += [
            gather.multiply(part.add_up(scale * self._scale(b))) @ part.times(b) for b in blocks
        ]
        return np.hstack(sums), gather @ part.add_up(scale * self.inverse(scale))

    def of_sparse(
        self, columns: sparse.csr_array, blocks: Sequence[Block]
    ) -> tuple[np.ndarray, np.ndarray]:
        """XᵀN⁻¹X and XᵀN⁻¹[dense, blocks]."""
        part = self.part
        sums = part.adder(self._toa_weight * np.sqrt(self._shrink)[part.number]) @ columns
        XNX = columns.T @ columns.multiply(self._weight[:, None]) - sums.T @ sums
        cross = [columns.T @ self._dense]
        cross += [(part.adder(self._scale(b)) @ columns).T @ part.times(b) for b in blocks]
        return XNX.toarray(), np.hstack(cross)

    def diagonals(
        self, covariance: np.ndarray, blocks: Sequence[Block]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of P = N⁻¹ - N⁻¹T covariance TᵀN⁻¹: the diagonal, and uᵀPu for each observation."""
        part, ends = self.part, np.cumsum([self._dense.shape[1], *(b.size for b in blocks)])
        dense = slice(ends[0])
        # A quadratic form needs only one triangle, with the terms off its diagonal doubled.
        half = 2 * covariance[dense, dense] - np.diag(covariance.diagonal()[dense])
        spread = linalg.blas.dtrmm(1.0, half.T, self._dense.T).T
        rows = self._weight - self._toa_weight**2 * self._shrink[part.number]
        whole = self._total / self._one_plus_snr2
        scales = [self._scale(block) for block in blocks]
        totals = [part.add_up(scale * part.is_toa) for scale in scales]
        for i, block in enumerate(blocks):
            used = np.flatnonzero(part.add_up(scales[i] != 0) * part.times(block).any(axis=1))
            mixed = (
                _rows_of(part.times(block), used) @ covariance[ends[i] : ends[i + 1], : ends[i + 1]]
            )
            spread += part.adder(2 * scales[i])[used].T @ mixed[:, dense]
            for j, other in enumerate(blocks[: i + 1]):
                form = np.zeros(len(whole))
                form[used] = (1 + (i != j)) * _row_products(
                    mixed[:, ends[j] : ends[j + 1]], _rows_of(part.times(other), used)
                )
                rows -= scales[i] * scales[j] * form[part.number]
                whole -= totals[i] * totals[j] * form
        adder = part.adder(1.0 * part.is_toa)
        rows -= _row_products(spread, self._dense)
        return rows, whole - _row_products(adder @ spread, adder @ self._dense)

    def _scale(self, block: Block) -> np.ndarray:
        if block not in self._scales:
            self._scales[block] = self.inverse(block.scale[self.part.rows])
        return self._scales[block]


def _rows_of(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return matrix if len(rows) == len(matrix) else matrix[rows]


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->i", first, second))
