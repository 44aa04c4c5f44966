"""Everything that is inferred together, and the algebra that takes one part out from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from .background import Background, BackgroundSums
from .clock import factorised, forward
from .events import Candidates
from .sums import PulsarSums
from .terms import ClockFamily, Term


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
    def _without_red(self) -> tuple[np.ndarray, np.ndarray]:
        return self.products(self.columns)

    def products(self, columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The array's sums from such columns, and each pulsar's for the background."""
        shared = np.vstack([own[:, : self.width] for own in columns])
        return shared.T @ shared, np.array([own[:, self.width :].T @ own for own in columns])

    def given_red(self, states: np.ndarray) -> tuple[np.ndarray, BackgroundSums | None]:
        """The sums with these red spectra included in the noise, by the Woodbury identity."""
        explained = [
            own.explained(state) @ columns
            for own, state, columns in zip(self.sums, states, self.columns, strict=True)
        ]
        (shared, each), (less_shared, less_each) = self._without_red, self.products(explained)
        background = BackgroundSums(self.background, each - less_each) if self.background else None
        return shared - less_shared, background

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
