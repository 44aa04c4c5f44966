"""One pulsar's marginal likelihood as a function of its noise parameters, with its gradient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from ..values.pulsar import Pulsar
from .parameters import NoiseParameters, PowerLaw, White, apply_parameters
from .precision import Rows, Whitener, orthonormalise
from .spectra import log10_amplitude

#: Spectra are parametrised at this harmonic, where level and slope are least correlated.
PIVOT_HARMONIC = 6


@dataclass(frozen=True, eq=False)
class _Solved:
    """The linear algebra at one point. T stacks the timing model and every process's basis."""

    whiten: Whitener
    whitened: np.ndarray  # W T
    variance: np.ndarray  # of each TOA, or DM
    ecorr: np.ndarray
    scale: np.ndarray  # prior standard deviations of T's coefficients; 1 where already included
    inverse_factor: np.ndarray  # G with GᵀG the posterior covariance of the coefficients
    coefficients: np.ndarray
    leftover: np.ndarray  # W (r - T coefficients)
    log_likelihood: float


class NoiseLikelihood:
    """ln p(r | x), with the timing model and all process coefficients integrated out.

    x holds ln EFAC and ln EQUAD for each back end in ``white``, ln ECORR for each in ``ecorr``,
    and then the log standard deviation at the pivot and the index of each of ``laws``. The rest
    of the pulsar's noise is held. ``extra_us2`` is added to the variances of outliers.
    """

    def __init__(
        self,
        pulsar: Pulsar,
        white: Sequence[str],
        ecorr: Sequence[str],
        laws: Mapping[str, PowerLaw],
    ) -> None:
        self.white, self.ecorr, self.laws = list(white), list(ecorr), dict(laws)
        epochs = NoiseParameters({backend: White(ecorr_us=1.0) for backend in ecorr})
        pulsar = apply_parameters(pulsar, epochs)
        self._rows = rows = Rows(pulsar)
        self._error2 = rows.pad(pulsar.error_us**2)
        self._held_ecorr = pulsar.noise.ecorr_us
        self._white_group = rows.pad(_numbered(pulsar.backend, white), -1)
        self._ecorr_group = np.full(len(self._held_ecorr), -1)
        member = pulsar.noise.epoch >= 0
        self._ecorr_group[pulsar.noise.epoch[member]] = _numbered(pulsar.backend[member], ecorr)

        # An orthonormal timing basis keeps the normal equations below well conditioned.
        timing = orthonormalise(rows.design / rows.white[:, None])[0]
        free = [rows.basis(law.process(kind, pulsar)) for kind, law in laws.items()]
        others = np.hstack([rows.roots(pulsar.noise.processes), *free]) / rows.white[:, None]
        residual = rows.residual / rows.white
        self._columns = np.hstack([timing, others - timing @ (timing.T @ others)])
        self._columns *= rows.white[:, None]
        self.residual = (residual - timing @ (timing.T @ residual)) * rows.white
        self._has_prior = np.arange(self._columns.shape[1]) >= timing.shape[1]
        ends = self._columns.shape[1] - np.cumsum([0, *(b.shape[1] for b in free[::-1])])[::-1]
        self._law_columns = [slice(a, b) for a, b in pairwise(ends)]
        self._log_harmonic = [
            np.log(np.arange(1, law.n_frequencies + 1) / PIVOT_HARMONIC).repeat(2)
            for law in laws.values()
        ]
        self.extra_us2 = np.zeros(rows.n_toas)
        self._white_key = b""

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Views of x: ln EFAC, ln EQUAD, ln ECORR, and a row (level, index) for each law."""
        w, e = len(self.white), len(self.ecorr)
        return x[:w], x[w : 2 * w], x[2 * w : 2 * w + e], x[2 * w + e :].reshape(-1, 2)

    def parameters(self, x: np.ndarray) -> NoiseParameters:
        """The parameters that x stands for."""
        efac, equad, ecorr, spectra = self.split(x)
        white = {
            backend: White(float(np.exp(a)), float(np.exp(b)))
            for backend, a, b in zip(self.white, efac, equad, strict=True)
        }
        for backend, value in zip(self.ecorr, ecorr, strict=True):
            white[backend] = replace(white.get(backend, White()), ecorr_us=float(np.exp(value)))
        processes = {}
        for (kind, law), (level, index) in zip(self.laws.items(), spectra, strict=True):
            assert law.period_days is not None
            power, pivot = np.exp(2 * level) * law.period_days, PIVOT_HARMONIC / law.period_days
            amplitude = log10_amplitude(power, pivot, index)
            processes[kind] = replace(law, log10_amplitude=amplitude, index=float(index))
        return NoiseParameters(white, processes)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood, and its gradient ½ (αᵀ ∂C α - tr P ∂C) with α = P r."""
        solved = self._solve(x)
        gradient = np.zeros_like(x)
        efac, equad, ecorr, spectra = self.split(gradient)
        if self.white or self.ecorr:
            alpha, diagonal, spread = self._row_terms(solved)
            per_row = alpha**2 - diagonal
            by_efac, by_equad = self._white_derivatives(x, solved)
            efac += _group_sums(self._white_group, per_row * by_efac, len(efac))
            equad += _group_sums(self._white_group, per_row * by_equad, len(equad))
            if self.ecorr:
                whiten = solved.whiten
                trace = whiten.epoch_weight / whiten.growth
                trace -= np.sum(whiten.epoch_sums(spread) ** 2, axis=1)
                per_epoch = (whiten.epoch_sums(alpha) ** 2 - trace) * solved.ecorr**2
                ecorr += _group_sums(self._ecorr_group, per_epoch, len(ecorr))
        second_moment = solved.coefficients**2 + np.sum(solved.inverse_factor**2, axis=0)
        excess = second_moment / solved.scale**2 - 1
        for row, columns, log_f in zip(spectra, self._law_columns, self._log_harmonic, strict=True):
            row += excess[columns].sum(), -0.5 * excess[columns] @ log_f
        return solved.log_likelihood, gradient

    def information(self, x: np.ndarray) -> np.ndarray:
        """The average information ½ (∂C α)ᵀ P (∂C α), an estimate of the curvature."""
        solved = self._solve(x)
        alpha = solved.whiten.transpose(solved.leftover)
        pushes = [
            2 * derivative * alpha * (self._white_group == group)
            for derivative in self._white_derivatives(x, solved)
            for group in range(len(self.white))
        ]
        per_epoch = 2 * solved.ecorr**2 * solved.whiten.epoch_sums(alpha)
        for group in range(len(self.ecorr)):
            pushes.append(np.append(per_epoch * (self._ecorr_group == group), 0)[self._rows.epoch])
        for columns, log_f in zip(self._law_columns, self._log_harmonic, strict=True):
            basis, coefficients = self._columns[:, columns], solved.coefficients[columns]
            pushes += [2 * basis @ coefficients, -basis @ (coefficients * log_f)]
        white = solved.whiten(np.array(pushes).T)
        explained = solved.inverse_factor @ (solved.whitened.T @ white)
        return 0.5 * (white.T @ white - explained.T @ explained)

    def leave_one_out(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each TOA's residual from what all the others predict, and its expected variance."""
        alpha, diagonal, _ = self._row_terms(solved := self._solve(x))
        n = self._rows.n_toas
        # A TOA that its own JUMP or DMX fits exactly cannot be predicted at all.
        diagonal = np.maximum(diagonal[:n], 1e-9 / solved.variance[:n])
        return alpha[:n] / diagonal, 1 / diagonal - self.extra_us2

    def _solve(self, x: np.ndarray) -> _Solved:
        efac, equad, ecorr, spectra = self.split(x)
        key = np.concatenate([efac, equad, ecorr, self.extra_us2]).tobytes()
        if key != self._white_key:
            self._white_key, self._white_terms = key, self._whiten(efac, equad, ecorr)
        whiten, variance, ecorr_us, whitened, residual, gram, projected = self._white_terms
        scale = np.ones(len(gram))
        for (level, index), columns, log_f in zip(
            spectra, self._law_columns, self._log_harmonic, strict=True
        ):
            scale[columns] = np.exp(level - index / 2 * log_f)
        normal = gram * np.outer(scale, scale)
        # The second term is at the level of rounding, and matters only for absurd trial spectra.
        normal[np.diag_indices_from(normal)] += self._has_prior + 1e-14 * np.diag(normal)
        factor = linalg.cholesky(normal, lower=True, check_finite=False)
        inverse_factor = linalg.lapack.dtrtri(factor, lower=True)[0] * scale
        coefficients = inverse_factor.T @ (inverse_factor @ projected)
        leftover = residual - whitened @ coefficients
        chi2 = leftover @ leftover + np.sum((coefficients / scale)[self._has_prior] ** 2)
        log_determinant = whiten.log_determinant + 2 * np.log(np.diag(factor)).sum()
        value = -0.5 * float(chi2 + log_determinant)
        return _Solved(
            whiten,
            whitened,
            variance,
            ecorr_us,
            scale,
            inverse_factor,
            coefficients,
            leftover,
            value,
        )

    def _whiten(self, efac: np.ndarray, equad: np.ndarray, ecorr: np.ndarray) -> tuple:
        variance, group = self._rows.white**2, self._white_group
        free = group >= 0
        variance[free] = np.exp(2 * efac)[group[free]] * (
            self._error2[free] + np.exp(2 * equad)[group[free]]
        )
        variance += self._rows.pad(self.extra_us2)
        ecorr_us, free = self._held_ecorr.copy(), self._ecorr_group >= 0
        ecorr_us[free] = np.exp(ecorr)[self._ecorr_group[free]]
        whiten = Whitener(np.sqrt(variance), self._rows.epoch, ecorr_us)
        whitened, residual = whiten(self._columns), whiten(self.residual)
        gram, projected = whitened.T @ whitened, whitened.T @ residual
        return whiten, variance, ecorr_us, whitened, residual, gram, projected

    def _row_terms(self, solved: _Solved) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """α, the diagonal of P, and Z with P = N⁻¹ - ZZᵀ."""
        spread = solved.whiten.transpose(solved.whitened @ solved.inverse_factor.T)
        diagonal = solved.whiten.inverse_diagonal() - np.einsum("ij,ij->i", spread, spread)
        return solved.whiten.transpose(solved.leftover), diagonal, spread

    def _white_derivatives(self, x: np.ndarray, solved: _Solved) -> tuple[np.ndarray, np.ndarray]:
        """Half the derivative of each variance by its ln EFAC, and by its ln EQUAD."""
        efac, equad, _, _ = self.split(x)
        by_equad = np.append(np.exp(2 * (efac + equad)), 0)[self._white_group]
        return solved.variance - self._rows.pad(self.extra_us2), by_equad


def _numbered(labels: np.ndarray, chosen: Sequence[str]) -> np.ndarray:
    numbers = np.full(len(labels), -1)
    for number, label in enumerate(chosen):
        numbers[labels == label] = number
    return numbers


def _group_sums(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(group + 1, values, count + 1)[1:]
