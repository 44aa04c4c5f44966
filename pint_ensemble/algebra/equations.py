"""The Gaussian update: Rodin (2008), eqs. (4) and (5). Every filter in the package ends here."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .lapack import cholesky, cholesky_inverse, solve_lower, solve_upper, symmetrise, syrk

_NOTHING = np.empty(0)
_ROUNDINGS = np.logspace(-17, 1, 19)


class PhiInverse(NamedTuple):
    """Φ⁻¹, the inverse prior covariance of some coefficients. A diagonal one is a vector."""

    matrix: np.ndarray
    log_determinant: float

    @classmethod
    def of_variances(cls, variances: np.ndarray) -> "PhiInverse":
        return cls(1 / variances, -float(np.log(variances).sum()))

    @classmethod
    def of_root(cls, root: np.ndarray) -> "PhiInverse":
        """From a lower triangular factor of Φ."""
        inverse = linalg.lapack.dtrtri(root, lower=True)[0]
        return cls(inverse.T @ inverse, -2 * float(np.log(np.abs(root.diagonal())).sum()))

    @classmethod
    def joined(cls, parts: "list[PhiInverse]") -> "PhiInverse":
        """Of independent blocks of coefficients."""
        matrices = [part.matrix for part in parts]
        log_determinant = sum(part.log_determinant for part in parts)
        if len(parts) == 1:
            return parts[0]
        if all(matrix.ndim == 1 for matrix in matrices):
            return cls(np.concatenate([_NOTHING, *matrices]), log_determinant)
        squares = [np.diag(matrix) if matrix.ndim == 1 else matrix for matrix in matrices]
        return cls(linalg.block_diag(*squares), log_determinant)


@dataclass(frozen=True, eq=False)
class Conditional:
    """The posterior of a block of coefficients a, given the spectra and any other coefficients b.

    With F the block's columns and G the others', its covariance is D = (Φ⁻¹ + FᵀPF)⁻¹ and its mean
    is D FᵀP(r - Gb). ``factor`` is R, with RᵀR = D⁻¹, and ``whitened_cross`` is R⁻ᵀFᵀP[G r].
    """

    factor: np.ndarray
    whitened_cross: np.ndarray
    log_determinant: float

    def mean(self, others: np.ndarray = _NOTHING) -> np.ndarray:
        """Eq. (4)."""
        return solve_upper(self.factor, self.whitened_cross @ np.append(-others, 1))

    def draw(self, rng: np.random.Generator, others: np.ndarray = _NOTHING) -> np.ndarray:
        whitened = self.whitened_cross @ np.append(-others, 1)
        return solve_upper(self.factor, whitened + rng.standard_normal(len(whitened)))

    def draws(self, normal: np.ndarray, others: np.ndarray) -> np.ndarray:
        """From unit white noise, given as many columns of the other coefficients."""
        whitened = self.whitened_cross[:, -1:] - self.whitened_cross[:, :-1] @ others
        return solve_upper(self.factor, whitened + normal)

    @property
    def covariance(self) -> np.ndarray:
        """Eq. (5)."""
        return symmetrise(cholesky_inverse(self.factor))

    def gain(self, others: np.ndarray) -> np.ndarray:
        """How the mean moves with the other coefficients that have these numbers."""
        return -solve_upper(self.factor, self.whitened_cross[:, others])

    @property
    def log_likelihood_ratio(self) -> float:
        """The marginal likelihood over that with a = 0, when b = 0."""
        whitened = self.whitened_cross[:, -1]
        log_volume = np.log(self.factor.diagonal()).sum()
        return float((whitened @ whitened + self.log_determinant) / 2 - log_volume)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """FᵀPF and FᵀPr, which enterprise calls TNT and TNr.

    ``matrix`` is [F r]ᵀP[F r], of which only the upper triangle is read or kept up to date.
    """

    matrix: np.ndarray

    @classmethod
    def of(cls, whitened: np.ndarray) -> "NormalEquations":
        """From the rows [F r] of a problem with unit white noise."""
        matrix = np.zeros((whitened.shape[1],) * 2)
        syrk(matrix, whitened)
        return cls(matrix)

    @classmethod
    def summed(
        cls, size: int, parts: "Iterable[tuple[np.ndarray, NormalEquations]]"
    ) -> "NormalEquations":
        """Of independent data, each with equations for the coefficients at some sorted places."""
        matrix = np.zeros((size + 1, size + 1))
        for places, part in parts:
            places = np.append(places, size)
            # Runs of adjacent places are added as blocks, which is several times faster.
            edges = np.flatnonzero(np.diff(places, prepend=-2, append=-2) != 1).tolist()
            runs = [(slice(a, b), slice(places[a], places[b - 1] + 1)) for a, b in pairwise(edges)]
            for (rows, to_rows), (columns, to_columns) in combinations_with_replacement(runs, 2):
                matrix[to_rows, to_columns] += part.matrix[rows, columns]
        return cls(matrix)

    @property
    def size(self) -> int:
        return len(self.matrix) - 1

    @property
    def FPF(self) -> np.ndarray:
        return symmetrise(self.matrix[:-1, :-1])

    @property
    def FPr(self) -> np.ndarray:
        return self.matrix[:-1, -1]

    def condition(self, phi_inv: PhiInverse) -> Conditional:
        """The posterior of all the coefficients."""
        factor = cholesky(self.matrix[:-1, :-1], phi_inv.matrix)
        return Conditional(factor, solve_lower(factor, self.FPr)[:, None], phi_inv.log_determinant)

    def log_likelihood_ratios(self, variances: np.ndarray) -> np.ndarray:
        """For each of these variances, if all the coefficients are independent and share it.

        One rotation makes FᵀPF tridiagonal and leaves FᵀPr along its last axis, at a third of the
        cost of an eigendecomposition. Each variance then costs one tridiagonal factorisation.
        """
        size = self.size
        if not size:
            return np.zeros(len(variances))
        work = int(linalg.lapack.dsytrd_lwork(size + 1)[0])
        _, diagonal, beside, *_ = linalg.lapack.dsytrd(self.matrix, lwork=work)
        diagonal, FPr2, beside = diagonal[:-1], beside[-1] ** 2, np.append(beside[:-1], 0)
        # Rounding leaves directions that no data measure slightly negative.
        for floor in _ROUNDINGS * np.abs(diagonal).max():
            both = 1 + np.outer(variances, diagonal + floor), np.outer(variances, beside)
            pivots, _, failed = linalg.lapack.dpttrf(np.append(both[0], 1), both[1].ravel())
            if not failed:
                pivots = pivots[:-1].reshape(-1, size)
                return (variances * FPr2 / pivots[:, -1] - np.log(pivots).sum(axis=1)) / 2
        raise np.linalg.LinAlgError("The matrix is not positive definite.")

    def marginalise(
        self, block: slice, phi_inv: PhiInverse
    ) -> tuple["NormalEquations", Conditional]:
        """The equations of the rest with this block integrated out, and the way back to it."""
        conditional, rest = self.conditional(block, phi_inv), self.without(block)
        syrk(rest.matrix, conditional.whitened_cross, -1)
        return rest, conditional

    def conditional(self, block: slice, phi_inv: PhiInverse) -> Conditional:
        """The posterior of one block of the coefficients, given the rest."""
        factor = cholesky(self.matrix[block, block], phi_inv.matrix)
        cross = np.hstack([self.matrix[: block.start, block].T, self.matrix[block, block.stop :]])
        return Conditional(factor, solve_lower(factor, cross), phi_inv.log_determinant)

    def without(self, block: slice) -> "NormalEquations":
        """The equations of the rest when this block is zero."""
        start, stop = block.start, block.stop
        rest = np.zeros((len(self.matrix) - (stop - start),) * 2)
        rest[:start, :start] = self.matrix[:start, :start]
        rest[:start, start:] = self.matrix[:start, stop:]
        rest[start:, start:] = self.matrix[stop:, stop:]
        return NormalEquations(rest)

    def only(self, places: np.ndarray) -> "NormalEquations":
        """The equations of some coefficients, in this order, when the others are zero."""
        places = np.append(places, self.size)
        matrix = self.matrix if np.all(np.diff(places) > 0) else symmetrise(self.matrix)
        return NormalEquations(matrix.take(places, 0).take(places, 1))

    def transformed(self, mixing: np.ndarray) -> "NormalEquations":
        """The equations of the columns ``F @ mixing``."""
        return self.of_products(mixing.T @ self.FPF @ mixing, self.FPr @ mixing)

    def square_root(self, negligible: float = 0.0) -> np.ndarray:
        """The fewest whitened rows [F r] that give these equations, by pivoted Cholesky."""
        FPF = self.FPF
        negligible = max(negligible, 1e-14 * FPF.diagonal().max())
        factor, pivots, rank, _ = linalg.lapack.dpstrf(FPF, tol=negligible, lower=True)
        if not rank:
            return np.empty((0, self.size + 1))
        lower = np.tril(factor)[:, :rank]
        data = linalg.solve_triangular(lower[:rank], self.FPr[pivots[:rank] - 1], lower=True)
        return np.column_stack([lower[np.argsort(pivots)].T, data])

    @classmethod
    def of_products(cls, FPF: np.ndarray, FPr: np.ndarray) -> "NormalEquations":
        """With rᵀPr, which no posterior depends on, taken as zero."""
        matrix = np.zeros((len(FPr) + 1,) * 2)
        matrix[:-1, :-1], matrix[:-1, -1] = FPF, FPr
        return cls(matrix)
