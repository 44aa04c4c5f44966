"""Everything that is inferred together, and the algebra that takes one part out from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from .background import Background
from .clock import factorised, forward
from .events import Candidates
from .sums import PulsarSums
from .terms import ClockFamily, Term

Products = tuple[np.ndarray, np.ndarray]
_LEADING, _SLOW_COLUMNS = 12, 60


@dataclass(frozen=True, eq=False)
class Model:
    """The pulsars' sums, and the priors of what they share.

    The shared coefficients are the clock's and then each term's. Sums are kept as one symmetric
    matrix, whose last row and column belong to the data. ``red_start`` is a first guess at the
    state of each pulsar's red noise.
    """

    sums: Sequence[PulsarSums]
    clock: ClockFamily
    terms: Sequence[Term] = ()
    background: Background | None = None
    candidates: Candidates | None = None
    red_start: np.ndarray | None = None

    @cached_property
    def free_red(self) -> list[int]:
        return [i for i, own in enumerate(self.sums) if own.red is not None]

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each term's coefficients stand, counting from the end of the clock's."""
        ends = accumulate(term.size for term in self.terms)
        return [slice(end - term.size, end) for end, term in zip(ends, self.terms, strict=True)]

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """Each pulsar's rows, its data, and any shapes of the background."""
        shapes = self.background.rows if self.background else [own.rows[:, :0] for own in self.sums]
        return [
            np.column_stack([own.rows, own.data, more])
            for own, more in zip(self.sums, shapes, strict=True)
        ]

    @cached_property
    def width(self) -> int:
        """The number of shared coefficients, and one for the data."""
        return self.sums[0].rows.shape[1] + 1

    @cached_property
    def leading(self) -> list[int]:
        """Of the pulsars with free red noise, those that would have most say in a slow clock."""
        if len(self.free_red) <= _LEADING:
            return self.free_red
        basis = self.clock.basis
        variance = basis.frequency_per_day**-4
        root = basis.root(variance / (variance @ basis.visible_power))[:, :_SLOW_COLUMNS]
        seen = [own.rows[:, : basis.size] @ root for own in self.sums]
        stacked = np.vstack(seen)
        factor = factorised(stacked.T @ stacked, np.eye(root.shape[1]))
        leverage = {i: np.sum(forward(factor, seen[i].T) ** 2) for i in self.free_red}
        return sorted(sorted(leverage, key=leverage.__getitem__)[-_LEADING:])

    @cached_property
    def without_red(self) -> Products:
        return self.products(self.columns)

    def products(self, columns: Sequence[np.ndarray]) -> Products:
        """The array's sums from such columns, and each pulsar's for the background."""
        shared = np.vstack([own[:, : self.width] for own in columns])
        return shared.T @ shared, np.array([own[:, self.width :].T @ own for own in columns])

    def with_red(self, sums: Products, states: np.ndarray, pulsars: list[int]) -> Products:
        """The sums once these pulsars' red spectra are in their noise, by Woodbury's identity."""
        if not pulsars:
            return sums
        shared, less = self.products(
            [self.sums[i].explained(states[i]) @ self.columns[i] for i in pulsars]
        )
        each = sums[1].copy()
        each[pulsars] -= less
        return sums[0] - shared, each

    def terms_precision(self, states: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """Φ⁻¹ of all the terms, and its log determinant."""
        matrix, total = np.zeros((self.blocks[-1].stop,) * 2), 0.0
        for term, state, block in zip(self.terms, states, self.blocks, strict=True):
            matrix[block, block], log_determinant = term.precision(state)
            total += log_determinant
        return matrix, total

    def for_clock(
        self, sums: np.ndarray, states: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, "TermsGivenClock"]:
        """``[FᵀPF, FᵀPr]`` of the clock with the terms integrated out, and the way back to them."""
        n = self.clock.basis.size
        own = np.hstack([sums[:n, :n], sums[:n, -1:]])
        if not self.terms:
            return own, TermsGivenClock(np.empty((0, 0)), own[:0])
        factor = factorised(sums[n:-1, n:-1], self.terms_precision(states)[0])
        cross = forward(factor, np.hstack([sums[n:-1, :n], sums[n:-1, -1:]]))
        return own - cross[:, :-1].T @ cross, TermsGivenClock(factor, cross)


@dataclass(frozen=True, eq=False)
class TermsGivenClock:
    """The terms' posterior factor L, and L⁻¹ of their sums with the clock and the data."""

    factor: np.ndarray
    cross: np.ndarray

    def draw(self, clock: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Their coefficients. With no ``rng``, the means."""
        white = self.cross @ np.append(-clock, 1)
        return forward(self.factor, white + (rng.standard_normal(len(white)) if rng else 0), 1)

    def covariance(self, clock_covariance: np.ndarray) -> np.ndarray:
        inverse = forward(self.factor, np.eye(len(self.factor)))
        gain = inverse.T @ self.cross[:, :-1]
        return inverse.T @ inverse + gain @ clock_covariance @ gain.T
