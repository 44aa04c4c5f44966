"""P: a pulsar's inverse noise covariance, with its timing model marginalised."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ..algebra.equations import NormalEquations
from ..algebra.lapack import qr_r, syrk
from ..values.pulsar import Process, Pulsar
from ..values.quadratic import quadratic_columns
from .epochs import observations

#: A DM this uncertain, in pc/cm³, only holds the place of a narrowband TOA among wideband ones.
UNMEASURED_DM = 1e5
_RANK_TOLERANCE = 1e-11
_GRAM_FLOOR = 1e-14
#: Processes this far above the white noise, in variance, lose digits in the normal equations.
_STIFF = 1e10
#: Over one second, a sinusoid of a week changes by less than this.
_SMOOTH = 2e-5
#: Residuals this much larger in variance than a noise model expects mean that it is incomplete.
_POOR_CHI2 = 2.0
_SPIN = ("Offset", "PHOFF", "F0", "F1")


class Whitener:
    """W with WᵀW = N⁻¹, for a diagonal N plus one ECORR block an epoch."""

    def __init__(self, white: np.ndarray, epoch: np.ndarray, ecorr: np.ndarray) -> None:
        self._weight = 1 / white
        rows = np.flatnonzero(epoch >= 0)
        self._members = sparse.csr_array(
            (self._weight[rows], (rows, epoch[rows])), shape=(len(white), len(ecorr))
        )
        #: uᵀN⁻¹u for each epoch's indicator u, were there no ECORR
        self.epoch_weight = np.bincount(epoch[rows], self._weight[rows] ** 2, len(ecorr))
        #: the factor by which ECORR raises the variance of each epoch's mean
        self.one_plus_snr2 = 1 + ecorr**2 * self.epoch_weight
        self._shrink = ecorr**2 / (self.one_plus_snr2 + np.sqrt(self.one_plus_snr2))
        self.log_determinant = float(2 * np.log(white).sum() + np.log(self.one_plus_snr2).sum())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._shrink_epochs((values.T * self._weight).T)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        """Wᵀ values."""
        return (self._shrink_epochs(values).T * self._weight).T

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of N⁻¹."""
        shared = self._members.power(2) @ (self._shrink * (1 + self.one_plus_snr2**-0.5))
        return self._weight**2 * (1 - shared)

    def epoch_sums(self, values: np.ndarray) -> np.ndarray:
        """Add up the rows of each epoch."""
        return self._members.sign().T @ values

    def _shrink_epochs(self, values: np.ndarray) -> np.ndarray:
        if not len(self._shrink):
            return values
        shrunk = self._members @ ((self._members.T @ values).T * -self._shrink).T
        shrunk += values
        return shrunk


class Rows:
    """A pulsar's TOAs, followed by its wideband DMs if it has any, as one linear problem."""

    def __init__(self, pulsar: Pulsar) -> None:
        self.n_toas = len(pulsar.mjd)
        #: the TOAs whose DMs were measured
        self.with_dm = np.empty(0, int)
        self.residual, self.design = pulsar.residual_us, pulsar.design
        self.white, self.epoch = pulsar.noise.white_us, pulsar.noise.epoch
        if (dm := pulsar.wideband) is not None:
            self.with_dm = np.flatnonzero(dm.error < UNMEASURED_DM)
            self.residual = self.joined(self.residual, dm.residual)
            self.design = self.joined(self.design, dm.design)
            self.white = self.joined(self.white, dm.error)
            self.epoch = self.pad(self.epoch, -1)

    def joined(self, values: np.ndarray, dm_values: np.ndarray | None) -> np.ndarray:
        """Values on all rows, from each TOA's own and its DM's, which are zero if not given."""
        if dm_values is None or not len(self.with_dm):
            return self.pad(values)
        return np.concatenate([values, dm_values[self.with_dm]])

    def pad(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Extend values at the TOAs over the DM rows."""
        missing = len(self.residual) - len(values)
        if not missing:
            return values
        return np.concatenate([values, np.full((missing, *values.shape[1:]), fill, values.dtype)])

    def basis(self, process: Process) -> np.ndarray:
        """A process's basis on all rows."""
        return self.joined(process.basis, process.dm_basis)

    def roots(self, processes: tuple[Process, ...]) -> np.ndarray:
        """Columns whose outer products sum to the covariance of the processes."""
        roots = np.hstack([np.empty((len(self.residual), 0)), *map(self.basis, processes)])
        roots *= np.sqrt(np.concatenate([[], *(p.variance_us2 for p in processes)]))
        return roots


def orthonormalise(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with ``design @ R = Q`` orthonormal, leaving out degenerate directions.

    This is an SVD of the scaled columns, in two passes over their Gram matrix: one pass resolves
    seven decades of singular values, and two are several times faster than LAPACK's SVD.
    """
    if not design.size:
        return design, np.empty((0, 0))
    gram = design.T @ design
    norm = np.sqrt(np.diag(gram))
    norm[norm == 0] = 1
    squares, vectors = np.linalg.eigh(gram / np.outer(norm, norm))
    floor = _GRAM_FLOOR * max(squares[-1], 1)
    first = vectors / np.sqrt(np.maximum(squares, floor)) / norm[:, None]
    nearly = design @ first
    squares, vectors = np.linalg.eigh(nearly.T @ nearly)
    kept = squares > _RANK_TOLERANCE**2 / _GRAM_FLOOR
    second = vectors[:, kept] / np.sqrt(squares[kept])
    return nearly @ second, first @ second


def with_free_quadratic(pulsar: Pulsar) -> Pulsar:
    """Add the parts of a quadratic that the timing model does not fit, as when F1 is frozen.

    Spin parameters come from earlier fits against some clock, so they cannot vouch for its rate.
    """
    wanted = orthonormalise(quadratic_columns(pulsar.mjd))[0]
    names = pulsar.info.parameters[: pulsar.design.shape[1]]
    spin = [number for number, name in enumerate(names) if name in _SPIN]
    # The spin columns alone nearly always settle it, at a small part of the cost.
    for design in (pulsar.design[:, spin], pulsar.design):
        fitted = orthonormalise(design)[0]
        axes, sizes, _ = np.linalg.svd(wanted - fitted @ (fitted.T @ wanted), full_matrices=False)
        # They are polynomials in barycentric time, and so miss these by about 1e-5.
        missing = axes[:, sizes > 1e-3]
        if not missing.size:
            return pulsar
    dm = pulsar.wideband
    if dm is not None:
        dm = replace(dm, design=np.hstack([dm.design, np.zeros_like(missing)]))
    return replace(pulsar, design=np.hstack([pulsar.design, missing]), wideband=dm)


def fits_poorly(chi2: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Whether a χ² is both twice and five sigma more than expected."""
    return (dof > 0) & (chi2 > np.maximum(_POOR_CHI2 * dof, dof + 5 * np.sqrt(2 * np.abs(dof))))


@dataclass(frozen=True, eq=False)
class Fit:
    """The generalised least-squares solution of residual = design @ step + noise.

    ``timing_us`` is ``design @ step``, ``processes_us`` the most probable realization of each
    kind of process, and ``whitened`` what is left of each TOA, with white noise and ECORR
    scaled to unit variance.
    """

    step: np.ndarray
    step_covariance: np.ndarray
    timing_us: np.ndarray
    processes_us: dict[str, np.ndarray]
    whitened: np.ndarray
    chi2: float
    dof: int


class InverseCovariance:
    """P, kept as an orthonormal timing model and a triangle: the cost is linear in the TOAs."""

    def __init__(self, pulsar: Pulsar) -> None:
        self._pulsar, self._rows = pulsar, Rows(pulsar)
        self._whiten = Whitener(self._rows.white, self._rows.epoch, pulsar.noise.ecorr_us)
        self._timing, self._to_step = orthonormalise(self._whiten(self._rows.design))
        self._roots = self._whiten(self._rows.roots(pulsar.noise.processes))
        self._overlap = self._timing.T @ self._roots
        self._roots -= self._timing @ self._overlap
        # Each coefficient's prior is one more row, which asks that it be zero.
        prior = np.eye(self._roots.shape[1])
        normal = self._roots.T @ self._roots + prior
        self._stiff = normal.diagonal().max(initial=0) > _STIFF
        if self._stiff:
            self._triangle = qr_r(np.vstack([self._roots, prior]))
        else:
            self._triangle = linalg.cholesky(normal, check_finite=False)

    def _post_fit(self, values: np.ndarray) -> np.ndarray:
        """Z with ZᵀZ = valuesᵀ P values: whitened rows, then minus the process coefficients."""
        return self._project(self._whiten(self._rows.pad(values)), self._timing, self._roots)

    def _project(self, white: np.ndarray, timing: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """What the best fit leaves. Errors of that fit reach ZᵀZ only in the second order."""
        post_fit = np.zeros((len(white) + len(self._triangle), *white.shape[1:]))
        rows, prior = post_fit[: len(white)], post_fit[len(white) :]
        np.subtract(white, timing @ (timing.T @ white), out=rows)
        for _ in range(1 + (self._stiff or white.ndim == 1) if len(prior) else 0):
            gradient = roots.T @ rows + prior
            step = linalg.cho_solve((self._triangle, False), gradient, check_finite=False)
            rows -= roots @ step
            prior -= step
        return post_fit

    def products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """FᵀPF and FᵀPr, for columns F at the TOAs.

        It is faster where observations have many sub-bands, if F is the same for all of them.
        """
        number = observations(self._pulsar)
        if 2 * (number.max() + self._timing.shape[1] + len(self._triangle)) < len(number):
            shared = columns[np.unique(number, return_index=True)[1]]
            change = shared[number]
            change -= columns
            if (np.abs(change, out=change) <= _SMOOTH * np.abs(shared).max(axis=0)).all():
                return self._products_by_observation(shared, number)
        post_fit = self._post_fit(columns)
        return post_fit.T @ post_fit, post_fit.T @ self._post_fit(self._rows.residual)

    def _products_by_observation(
        self, shared: np.ndarray, number: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows are rotated into each observation's mean, and a triangle for all the rest."""
        n, size = self._rows.n_toas, self._timing.shape[1]
        ones = self._whiten(self._rows.pad(np.ones(n)))[:n]
        norm = np.sqrt(np.bincount(number, ones**2))
        means = sparse.csr_array(
            (ones / norm[number], (number, np.arange(n))), (len(norm), len(self._timing))
        )
        whole = np.column_stack([self._timing, self._roots, self._whiten(self._rows.residual)])
        across = means @ whole
        whole -= means.T @ across
        rotated = np.vstack([across, qr_r(whole)])
        white = np.zeros((len(rotated), shared.shape[1] + 1))
        white[: len(norm), :-1], white[:, -1] = shared * norm[:, None], rotated[:, -1]
        post_fit = self._project(white, rotated[:, :size], rotated[:, size:-1])
        products = post_fit.T @ post_fit
        return products[:-1, :-1], products[:-1, -1]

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

    def solve(self, values: np.ndarray) -> np.ndarray:
        """P values, at the TOAs."""
        post_fit = self._post_fit(values)[: len(self._rows.residual)]
        return self._whiten.transpose(post_fit)[: self._rows.n_toas]

    def log_likelihood(self) -> float:
        """Up to a constant that depends on the white noise and the timing model alone."""
        post_fit = self._post_fit(self._rows.residual)
        return float(-post_fit @ post_fit / 2 - np.log(np.abs(np.diag(self._triangle))).sum())

    def fit(self, subtract_us: np.ndarray | None = None) -> Fit:
        """Fit the timing model and the processes to the residuals, less a known signal."""
        residual, n = self._rows.residual, self._rows.n_toas
        if subtract_us is not None:
            residual = residual - self._rows.pad(subtract_us)
        post_fit = self._post_fit(residual)
        coefficients = -post_fit[len(residual) :]
        timing = self._timing.T @ self._whiten(residual) - self._overlap @ coefficients
        spread = self._to_step
        if len(self._triangle):
            leak = linalg.solve_triangular(self._triangle, self._overlap.T, trans="T").T
            spread = np.hstack([spread, spread @ leak])
        realizations: dict[str, np.ndarray] = {}
        for process in self._pulsar.noise.processes:
            its_coefficients, coefficients = np.split(coefficients, [len(process.variance_us2)])
            delay = process.basis @ (its_coefficients * np.sqrt(process.variance_us2))
            realizations[process.kind] = realizations.get(process.kind, 0) + delay
        step = self._to_step @ timing
        return Fit(
            step=step,
            step_covariance=spread @ spread.T,
            timing_us=self._pulsar.design @ step,
            processes_us=realizations,
            whitened=post_fit[:n],
            chi2=float(post_fit @ post_fit),
            dof=len(residual) - self._timing.shape[1],
        )
