"""One pulsar's share of the array's likelihood, for any red noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ...noise.basis import Basis
from ...noise.family import PowerLaws
from ...noise.precision import Precision
from ...values.pulsar import Pulsar
from ...values.shares import square_root
from .terms import Term

#: Red noise that adds less than this to a mode's variance is left out of the sums.
_NEGLIGIBLE_RATIO = 0.02


@dataclass(frozen=True, eq=False)
class PulsarSums:
    """The TOAs reduced to a few rows of unit white noise: ``data = rows @ coefficients + noise``.

    So FᵀPF is rowsᵀ rows, and FᵀPr is rowsᵀ data. The columns are the clock's and then each other
    term's. ``rest_chi2`` is the χ² that no coefficients can change. If ``red`` is given, the pulsar
    has red noise of unknown spectrum in that family, which uses the clock's columns.
    """

    rows: np.ndarray
    data: np.ndarray
    rest_chi2: float
    dof: int
    red: PowerLaws | None

    @classmethod
    def of(
        cls, pulsar: Pulsar, basis: Basis, terms: Sequence[Term], red: PowerLaws | None
    ) -> "PulsarSums":
        seen = [basis.columns(pulsar.mjd), *(term.columns(pulsar) for term in terms)]
        sizes = [basis.size, *(term.size for term in terms)]
        precision = Precision(pulsar)
        own, data = square_root(*precision.sums(np.hstack([c for c in seen if c is not None])))
        rows = np.zeros((len(own), sum(sizes)))
        rows[:, np.repeat([columns is not None for columns in seen], sizes)] = own
        fit = precision.fit()
        sums = cls(rows, data, max(fit.chi2 - data @ data, 0.0), fit.dof, red)
        if red is not None:
            sums._modes  # noqa: B018  Made here, where pulsars are worked on in parallel.
        return sums

    def widened(self, factor: float) -> "PulsarSums":
        """With the variance of all its given noise larger by this factor."""
        scale = factor**-0.5
        rest = self.rest_chi2 / factor
        return replace(self, rows=scale * self.rows, data=scale * self.data, rest_chi2=rest)

    @cached_property
    def _modes(self) -> "_RedModes":
        assert self.red is not None
        return _RedModes(self.red, self.rows[:, : self.red.basis.size])

    def red_log_likelihood(self, left: np.ndarray) -> np.ndarray:
        """Each red spectrum's log likelihood, given what the shared signals leave of the data."""
        modes = self._modes
        squares = (modes.single @ left.astype(np.float32))[:, :, None] ** 2
        return modes.occam - 0.5 * (modes.weight @ squares)[:, :, 0]

    def explained(self, state: np.ndarray) -> np.ndarray:
        """E such that this red spectrum turns the rows' unit weights into 1 - EᵀE."""
        assert self.red is not None
        ratio = self._modes.strength[state[0]] * self.red.rms_us[state[1]] ** 2
        ratio = ratio[ratio > _NEGLIGIBLE_RATIO]
        return np.sqrt(ratio / (1 + ratio))[:, None] * self._modes.vectors[state[0], : len(ratio)]

    def whitened(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and data when noise is added, whose clock coefficients have this root."""
        seen = self.rows[:, : len(root)] @ root
        factor = np.transpose(np.linalg.qr(np.vstack([np.eye(len(seen)), seen.T]), mode="r"))
        both = np.column_stack([self.rows, self.data])
        both = linalg.solve_triangular(factor, both, lower=True) if len(both) else both
        return both[:, :-1], both[:, -1]


class _RedModes:
    """For each index, the directions among the rows in which red noise is independent.

    They run from the strongest down. Every sweep reads all of the likelihood's tables, which are
    therefore kept in single precision.
    """

    def __init__(self, red: PowerLaws, rows: np.ndarray) -> None:
        seen = rows @ red.roots
        strength, vectors = np.linalg.eigh(seen @ seen.transpose(0, 2, 1))
        self.strength = np.maximum(strength[:, ::-1], 0)
        self.vectors = np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1])
        self.single = self.vectors.astype(np.float32)
        growth = 1 + red.rms_us[None, :, None] ** 2 * self.strength[:, None, :]
        self.weight = (1 / growth).astype(np.float32)
        self.occam = -0.5 * np.log(growth).sum(axis=2)
