"""One pulsar's likelihood of the shared signals, for any red noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..signals.events import Candidates
from ..signals.signal import Signal
from ..signals.spectral_priors import PowerLawGrid
from ..values.epochs import ReducedPulsar
from ..values.quadratic import remove_quadratic

#: Red noise that adds less than this to a mode's variance is left out.
_NEGLIGIBLE_SNR2 = 0.02
#: Beside the best measured direction, one that is seen this weakly is rounding.
_UNSEEN = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class PulsarLikelihood:
    """A reduced pulsar with the columns of a model. The matrices' rows have unit white noise.

    Attributes
    ----------
    data, rest_chi2
        As in `ReducedPulsar`, once the noise is multiplied by ``efac``.
    design, events, places
        The columns of the signals and of the candidate events that this pulsar sees, and their
        places among the model's coefficients. The Fourier basis is first.
    axes, fourier
        The directions among the rows in which that basis lies, and the basis along them.
    red
        If its red noise is unknown, how each spectrum would change the rows along those axes.
    """

    pulsar: ReducedPulsar
    efac: float = 1.0
    data: np.ndarray
    rest_chi2: float
    design: np.ndarray
    events: np.ndarray
    places: np.ndarray
    axes: np.ndarray
    fourier: np.ndarray
    red: "RedModes | None"

    @classmethod
    def of(
        cls, pulsar: ReducedPulsar, signals: Sequence[Signal], red_grid: PowerLawGrid
    ) -> "PulsarLikelihood":
        designs = [signal.design(pulsar.epochs) for signal in signals]
        seen = np.repeat([design is not None for design in designs], [s.size for s in signals])
        design = np.hstack([design for design in designs if design is not None])
        design = _whitened(pulsar, design)
        axes, sizes, _ = np.linalg.svd(design[:, : red_grid.size], full_matrices=False)
        axes = axes[:, sizes > _UNSEEN * sizes.max(initial=0)]
        fourier = axes.T @ design[:, : red_grid.size]
        return cls(
            pulsar=pulsar,
            data=pulsar.whitened[:, -1].astype(float),
            rest_chi2=pulsar.rest_chi2,
            design=design,
            events=design[:, :0],
            places=np.flatnonzero(seen),
            axes=axes,
            fourier=fourier,
            red=RedModes.of(red_grid, fourier) if pulsar.red_start else None,
        )

    def from_epochs(self, delays: np.ndarray) -> np.ndarray:
        """Delays at the epochs, in the whitened rows."""
        return _whitened(self.pulsar, delays / self.efac)

    def to_epochs(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of that."""
        pulsar = self.pulsar
        return remove_quadratic(pulsar.epochs.mjd, pulsar.whitened[:, :-1].T @ rows) / self.efac

    @property
    def whitened(self) -> np.ndarray:
        """[F r]."""
        return np.column_stack([self.design, self.events, self.data])

    @cached_property
    def along_axes(self) -> np.ndarray:
        return self.axes.T @ self.whitened

    def with_events(self, candidates: Candidates, first_place: int) -> "PulsarLikelihood":
        numbers, columns = candidates.design(self.pulsar.epochs)
        places = np.append(self.places[: self.design.shape[1]], first_place + numbers)
        return replace(self, events=self.from_epochs(columns), places=places)

    def rescaled(self, efac: float) -> "PulsarLikelihood":
        """With all of its given noise larger by this factor."""
        ratio = self.efac / efac
        if ratio == 1:
            return self
        names = "data", "design", "events", "fourier"
        scaled = {name: ratio * getattr(self, name) for name in names}
        red = self.red and replace(self.red, eigenvalues=ratio**2 * self.red.eigenvalues)
        return replace(self, efac=efac, rest_chi2=ratio**2 * self.rest_chi2, red=red, **scaled)


def _whitened(pulsar: ReducedPulsar, delays: np.ndarray) -> np.ndarray:
    # The spin fit takes a quadratic of the TOAs' own dates, which the epochs' only approach.
    return pulsar.whitened[:, :-1] @ remove_quadratic(pulsar.epochs.mjd, delays)


@dataclass(frozen=True, eq=False)
class RedModes:
    """For each index, the directions along a pulsar's axes in which red noise is independent.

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

    def log_likelihood(self, residual: np.ndarray) -> np.ndarray:
        """Of each red spectrum, given what the shared signals leave along the axes."""
        vectors, weight, log_determinant = self._tables
        squares = (vectors @ residual.astype(np.float32))[:, :, None] ** 2
        return -log_determinant / 2 - (weight @ squares)[:, :, 0]

    def woodbury(self, index: int, amplitude: int) -> np.ndarray:
        """U such that this spectrum turns the rows' inverse covariance from 1 into 1 - UᵀU."""
        snr2 = self.eigenvalues[index] * self.grid.rms_us[amplitude] ** 2
        snr2 = snr2[snr2 > _NEGLIGIBLE_SNR2]
        wiener_gain = snr2 / (1 + snr2)
        return np.sqrt(wiener_gain)[:, None] * self.vectors[index, : len(snr2)]
