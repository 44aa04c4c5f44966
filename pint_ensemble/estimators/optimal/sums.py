"""One pulsar's share of the array's likelihood, for any red noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...noise.basis import Basis
from ...noise.family import PowerLaws
from ...noise.lapack import forward, triangle_of
from ...noise.precision import Precision
from ...values.pulsar import Pulsar
from ...values.shares import square_root
from .terms import Term

#: Red noise that adds less than this to a mode's variance is left out of the sums.
_NEGLIGIBLE_RATIO = 0.02
#: Beside the best measured direction, information this small is rounding.
_UNSEEN = 1e-14


@dataclass(frozen=True, eq=False)
class PulsarSums:
    """The TOAs reduced to a few rows of unit white noise: ``data = rows @ coefficients + noise``.

    So FᵀPF is rowsᵀ rows, and FᵀPr is rowsᵀ data. The columns are the clock's and then each other
    term's. ``rest_chi2`` is the χ² that no coefficients can change. If ``red`` is given, the pulsar
    has red noise of unknown spectrum, which uses the clock's columns.
    """

    rows: np.ndarray
    data: np.ndarray
    rest_chi2: float
    dof: int
    red: "RedModes | None"

    @classmethod
    def of(
        cls, pulsar: Pulsar, basis: Basis, terms: Sequence[Term], red: PowerLaws | None
    ) -> "PulsarSums":
        seen = [basis.columns(pulsar.mjd), *(term.columns(pulsar) for term in terms)]
        sizes = [basis.size, *(term.size for term in terms)]
        precision = Precision(pulsar)
        own, data = square_root(*precision.sums(np.hstack([c for c in seen if c is not None])))
        fit, modes = precision.fit(), None
        rest_chi2 = max(fit.chi2 - data @ data, 0.0)
        if red is not None:
            # The rows are turned so that as few as can be, the first ones, see the red noise.
            strength, axes = np.linalg.eigh(own[:, : basis.size] @ own[:, : basis.size].T)
            own, data = (axes[:, ::-1].copy().T @ values for values in (own, data))
            count = np.count_nonzero(strength > _UNSEEN * strength.max(initial=0))
            modes = RedModes.of(red, own[:count, : basis.size])
        rows = np.zeros((len(own), sum(sizes)))
        rows[:, np.repeat([columns is not None for columns in seen], sizes)] = own
        return cls(rows, data, rest_chi2, fit.dof, modes)

    def widened(self, factor: float) -> "PulsarSums":
        """With the variance of all its given noise larger by this factor."""
        scale, red = factor**-0.5, self.red and self.red.scaled(1 / factor)
        rows, data = scale * self.rows, scale * self.data
        return replace(self, rows=rows, data=data, rest_chi2=self.rest_chi2 / factor, red=red)

    def whitened(self, variance_us2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and data once the red noise has this variance at each frequency."""
        assert self.red is not None
        basis, count = self.red.family.basis, self.red.size
        seen = basis.to_fourier(self.rows[:count, : basis.size]) * np.sqrt(variance_us2).repeat(2)
        both = np.column_stack([self.rows, self.data])
        both[:count] = forward(triangle_of(np.vstack([np.eye(count), seen.T])), both[:count])
        return both[:, :-1], both[:, -1]


@dataclass(frozen=True, eq=False)
class RedModes:
    """For each index, the directions among a pulsar's first rows in which red noise is independent.

    They run from the strongest down. Every sweep reads all of the likelihood's tables, which are
    therefore kept in single precision.
    """

    family: PowerLaws
    strength: np.ndarray
    vectors: np.ndarray
    _tables: tuple[np.ndarray, ...] = field(init=False)

    def __post_init__(self) -> None:
        growth = 1 + self.family.rms_us[None, :, None] ** 2 * self.strength[:, None, :]
        tables = self.vectors.astype(np.float32), (0.5 / growth).astype(np.float32)
        object.__setattr__(self, "_tables", (*tables, -0.5 * np.log(growth).sum(axis=2)))

    @classmethod
    def of(cls, family: PowerLaws, rows: np.ndarray) -> "RedModes":
        seen = rows @ family.roots
        strength, vectors = np.linalg.eigh(seen @ seen.transpose(0, 2, 1))
        vectors = np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1])
        return cls(family, np.maximum(strength[:, ::-1], 0), vectors)

    @property
    def size(self) -> int:
        """The number of rows that see red noise."""
        return self.strength.shape[1]

    def scaled(self, factor: float) -> "RedModes":
        return replace(self, strength=factor * self.strength)

    def log_likelihood(self, left: np.ndarray) -> np.ndarray:
        """Of each red spectrum, given what the shared signals leave of the data in those rows."""
        vectors, weight, occam = self._tables
        squares = (vectors @ left.astype(np.float32))[:, :, None] ** 2
        return occam - (weight @ squares)[:, :, 0]

    def shares(self, index: int, rms: int) -> np.ndarray:
        """What part of each of the first modes' weight this spectrum takes away."""
        ratio = self.strength[index] * self.family.rms_us[rms] ** 2
        ratio = ratio[ratio > _NEGLIGIBLE_RATIO]
        return ratio / (1 + ratio)
