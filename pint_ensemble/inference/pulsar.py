"""One pulsar's likelihood of the shared signals, for any red noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.equations import NormalEquations
from ..algebra.lapack import qr_r, solve_lower
from ..noise.precision import InverseCovariance
from ..signals.signal import Epochs, Signal
from ..signals.spectral_priors import PowerLawGrid
from ..values.pulsar import Pulsar

#: Red noise that adds less than this to a mode's variance is left out.
_NEGLIGIBLE_SNR2 = 0.02
#: Beside the best measured direction, information this small is rounding.
_UNSEEN = 1e-14


@dataclass(frozen=True, eq=False)
class PulsarLikelihood:
    """The TOAs reduced to a few rows [F r] with unit white noise.

    Attributes
    ----------
    whitened
        Those rows, with the columns of the signals that this pulsar sees. The Fourier basis is
        first.
    columns
        The place of each of F's columns among the coefficients of all the signals.
    rest_chi2, dof
        The χ² that no coefficients can change, and the degrees of freedom of the whole.
    red
        If its red noise is unknown, how each spectrum on the Fourier basis would change the rows.
    """

    whitened: np.ndarray
    columns: np.ndarray
    rest_chi2: float
    dof: int
    red: "RedModes | None"

    @classmethod
    def of(
        cls, pulsar: Pulsar, signals: Sequence[Signal], red_grid: PowerLawGrid | None
    ) -> "PulsarLikelihood":
        epochs = Epochs.of_toas(pulsar)
        designs = [signal.design(epochs) for signal in signals]
        seen = np.repeat([design is not None for design in designs], [s.size for s in signals])
        inverse_covariance = InverseCovariance(pulsar)
        design = np.hstack([design for design in designs if design is not None])
        whitened = NormalEquations.of_products(*inverse_covariance.products(design)).square_root()
        fit, red = inverse_covariance.fit(), None
        rest_chi2 = max(fit.chi2 - whitened[:, -1] @ whitened[:, -1], 0.0)
        if red_grid is not None:
            # The rows are turned so that as few as can be, the first ones, see the red noise.
            fourier = whitened[:, : red_grid.size]
            eigenvalues, axes = np.linalg.eigh(fourier @ fourier.T)
            whitened = axes[:, ::-1].copy().T @ whitened
            count = np.count_nonzero(eigenvalues > _UNSEEN * eigenvalues.max(initial=0))
            red = RedModes.of(red_grid, whitened[:count, : red_grid.size])
        return cls(whitened, np.flatnonzero(seen), rest_chi2, fit.dof, red)

    def rescaled(self, efac: float) -> "PulsarLikelihood":
        """With all of its given noise larger by this factor."""
        if efac == 1:
            return self
        red = self.red and replace(self.red, eigenvalues=self.red.eigenvalues / efac**2)
        rest_chi2 = self.rest_chi2 / efac**2
        return replace(self, whitened=self.whitened / efac, rest_chi2=rest_chi2, red=red)

    def with_red_noise(self, variance_us2: np.ndarray) -> np.ndarray:
        """The whitened rows once the red noise has this variance at each frequency."""
        whitened = self.whitened.copy()
        if self.red is not None and variance_us2.any():
            basis, count = self.red.grid.basis, self.red.size
            red = basis.to_fourier(whitened[:count, : basis.size]) * np.sqrt(variance_us2).repeat(2)
            factor = qr_r(np.vstack([np.eye(count), red.T]))
            whitened[:count] = solve_lower(factor, whitened[:count])
        return whitened


@dataclass(frozen=True, eq=False)
class RedModes:
    """For each index, the directions among a pulsar's first rows in which red noise is independent.

    They run from the strongest down. Every sweep reads all of the likelihood's tables, which are
    therefore kept in single precision.
    """

    grid: PowerLawGrid
    eigenvalues: np.ndarray
    vectors: np.ndarray
    _tables: tuple[np.ndarray, ...] = field(init=False)

    def __post_init__(self) -> None:
        one_plus_snr2 = 1 + self.grid.rms_us[None, :, None] ** 2 * self.eigenvalues[:, None, :]
        tables = self.vectors.astype(np.float32), (0.5 / one_plus_snr2).astype(np.float32)
        log_determinant = np.log(one_plus_snr2).sum(axis=2)
        object.__setattr__(self, "_tables", (*tables, log_determinant))

    @classmethod
    def of(cls, grid: PowerLawGrid, whitened_fourier: np.ndarray) -> "RedModes":
        roots = whitened_fourier @ grid.roots
        eigenvalues, vectors = np.linalg.eigh(roots @ roots.transpose(0, 2, 1))
        vectors = np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1])
        return cls(grid, np.maximum(eigenvalues[:, ::-1], 0), vectors)

    @property
    def size(self) -> int:
        """The number of rows that see red noise."""
        return self.eigenvalues.shape[1]

    def log_likelihood(self, residual: np.ndarray) -> np.ndarray:
        """Of each red spectrum, given what the shared signals leave in those rows."""
        vectors, weight, log_determinant = self._tables
        squares = (vectors @ residual.astype(np.float32))[:, :, None] ** 2
        return -log_determinant / 2 - (weight @ squares)[:, :, 0]

    def woodbury(self, index: int, amplitude: int) -> np.ndarray:
        """U such that this spectrum turns the rows' inverse covariance from 1 into 1 - UᵀU."""
        snr2 = self.eigenvalues[index] * self.grid.rms_us[amplitude] ** 2
        snr2 = snr2[snr2 > _NEGLIGIBLE_SNR2]
        wiener_gain = snr2 / (1 + snr2)
        return np.sqrt(wiener_gain)[:, None] * self.vectors[index, : len(snr2)]
