"""Everything that is inferred together, and the algebra that takes one part out from the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...noise.lapack import add_products, backward, factorised, forward, inverted, mirrored
from .background import Background
from .events import Candidates
from .sums import PulsarSums
from .terms import ClockFamily, Term

Products = tuple[np.ndarray, np.ndarray]
_LEADING, _SLOW_COLUMNS, _FEWEST_MODES = 12, 60, 16


@dataclass(frozen=True, eq=False)
class Model:
    """The pulsars' sums, and the priors of what they share.

    The shared coefficients are the clock's and then each term's. Sums are kept as the upper
    triangle of one symmetric matrix, whose last column belongs to the data. ``red_start`` is a
    first guess at the state of each pulsar's red noise.
    """

    sums: Sequence[PulsarSums]
    clock: ClockFamily
    terms: Sequence[Term] = ()
    background: Background | None = None
    candidates: Candidates | None = None
    red_start: np.ndarray | None = None
    _in_modes: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)
    _taken: dict[tuple, tuple] = field(default_factory=dict, init=False)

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
        shared = np.zeros((self.width, self.width))
        for own in columns:
            add_products(shared, own[:, : self.width])
        return shared, np.array([own[:, self.width :].T @ own for own in columns])

    def red_log_likelihood(self, pulsar: int, coefficients: np.ndarray) -> np.ndarray:
        """Of each red spectrum, given the combination of the columns that the signals leave."""
        red = self.sums[pulsar].red
        assert red is not None
        return red.log_likelihood(np.dot(self.columns[pulsar][: red.size], coefficients))

    def add_red(self, sums: Products, states: np.ndarray, pulsars: list[int]) -> None:
        """Put these pulsars' red spectra into their noise, in place, by Woodbury's identity."""
        taken = [self._taken_by_red(i, *states[i].tolist()) for i in pulsars]
        ends = list(accumulate((len(modes) for _, modes in taken), initial=0))
        rows = np.empty((ends[-1], self.columns[0].shape[1]))
        for i, parts, start, end in zip(pulsars, taken, ends, ends[1:], strict=False):
            own = np.multiply(*parts, out=rows[start:end])
            np.subtract(self.without_red[1][i], own[:, self.width :].T @ own, out=sums[1][i])
        add_products(sums[0], rows[:, : self.width], -1)

    def _taken_by_red(self, pulsar: int, index: int, rms: int) -> tuple[np.ndarray, np.ndarray]:
        """Factors and rows, whose products this spectrum takes from those of the columns."""
        if (state := (pulsar, index, rms)) not in self._taken:
            red = self.sums[pulsar].red
            assert red is not None
            shares = red.shares(index, rms)
            # Rounding the count up lets many amplitudes use one product, whichever asks first.
            count = max(_FEWEST_MODES, 1 << (len(shares) - 1).bit_length())
            if (key := (pulsar, index, count)) not in self._in_modes:
                self._in_modes[key] = red.vectors[index, :count] @ self.columns[pulsar][: red.size]
            self._taken[state] = np.sqrt(shares)[:, None], self._in_modes[key][: len(shares)]
        return self._taken[state]

    def terms_precision(self, states: Sequence[np.ndarray], order: Sequence[int]) -> np.ndarray:
        """Φ⁻¹ of the terms with these numbers."""
        ends = [0, *accumulate(self.terms[number].size for number in order)]
        matrix = np.zeros((ends[-1],) * 2)
        for number, start, end in zip(order, ends, ends[1:], strict=False):
            matrix[start:end, start:end] = self.terms[number].precision(states[number])[0]
        return matrix

    def each_term_alone(
        self, sums: np.ndarray, states: Sequence[np.ndarray], numbers: list[int]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """From the sums of all terms, those of each chosen one with the others integrated out.

        The caller may change a term's state before it takes the next. Halving the terms again and
        again makes the whole cost about that of two factorisations.
        """
        order = numbers + [number for number in range(len(self.terms)) if number not in numbers]
        places = np.r_[(*(self.blocks[number] for number in order), -1)]
        ends = np.cumsum([0, *(self.terms[number].size for number in order)])
        prior = self.terms_precision(states, order)

        def within(first: int, last: int, sums: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
            start, end = ends[first], ends[last]
            if last - first == 1:
                yield (number := order[first]), sums
                prior[start:end, start:end] = self.terms[number].precision(states[number])[0]
                return
            middle = min(np.searchsorted(ends, (start + end) / 2), last - 1, len(numbers))
            early, late = slice(start, ends[middle]), slice(ends[middle], end)
            yield from within(first, middle, without_last(sums, prior[late, late])[0])
            if middle < len(numbers):
                yield from within(middle, last, without_first(sums, prior[early, early])[0])

        return within(0, len(order), mirrored(sums).take(places, 0).take(places, 1))

    def for_clock(
        self, sums: np.ndarray, states: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, "TermsGivenClock"]:
        """``[FᵀPF, FᵀPr]`` of the clock with the terms integrated out, and the way back to them."""
        rest, *given = without_last(sums, self.terms_precision(states, range(len(self.terms))))
        return mirrored(rest)[:-1], TermsGivenClock(*given)


def without_first(sums: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, ...]:
    """Integrate out the first coefficients, which have this Φ⁻¹.

    Returns the sums that remain, the factor R of those coefficients' posterior, and R⁻ᵀ of their
    sums with the rest.
    """
    n = len(precision)
    factor = factorised(sums[:n, :n], precision)
    add_products(rest := sums[n:, n:].copy(), cross := forward(factor, sums[:n, n:]), -1)
    return rest, factor, cross


def without_last(sums: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same for the coefficients just before the data."""
    n = len(sums) - 1 - len(precision)
    factor = factorised(sums[n:-1, n:-1], precision)
    rest, cross = sums[: n + 1, : n + 1].copy(), np.empty((len(precision), n + 1))
    rest[:n, n], rest[n, n] = sums[:n, -1], sums[-1, -1]
    cross[:, :n], cross[:, n] = sums[:n, n:-1].T, sums[n:-1, -1]
    add_products(rest, cross := forward(factor, cross), -1)
    return rest, factor, cross


@dataclass(frozen=True, eq=False)
class TermsGivenClock:
    """The terms' posterior factor R, and R⁻ᵀ of their sums with the clock and the data."""

    factor: np.ndarray
    cross: np.ndarray

    def draw(self, clock: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Their coefficients. With no ``rng``, the means."""
        white = self.cross @ np.append(-clock, 1)
        return backward(self.factor, white + (rng.standard_normal(len(white)) if rng else 0))

    def covariance(self, clock_covariance: np.ndarray) -> np.ndarray:
        gain = backward(self.factor, self.cross[:, :-1])
        return mirrored(inverted(self.factor)) + gain @ clock_covariance @ gain.T
