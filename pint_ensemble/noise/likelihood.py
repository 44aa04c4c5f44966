"""One pulsar's marginal likelihood as a function of its noise parameters, with its derivatives."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from ..algebra.lapack import cholesky_inverse, symmetrise
from ..signals.spectra import log10_amplitude
from ..values.pulsar import Pulsar
from .components import ChromaticEvent, NoiseComponent, PowerLaw, SolarWind
from .epochs import observations
from .parameters import NoiseParameters, White, apply_parameters
from .precision import Rows, orthonormalise
from .products import Block, Part, WhiteProducts

#: Spectra are parametrised at this harmonic, where level and slope are least correlated.
PIVOT_HARMONIC = 6


@dataclass(frozen=True, eq=False)
class Solved:
    """The linear algebra at one point. T stacks the timing model and each component."""

    products: list[WhiteProducts]
    gram: np.ndarray  # TᵀN⁻¹T
    scale: np.ndarray  # prior standard deviations of T's coefficients; 1 where already included
    factor: np.ndarray  # L, with (LLᵀ)⁻¹ the covariance of the coefficients in units of those
    coefficients: np.ndarray  # in the same units
    alpha: np.ndarray  # P r
    log_likelihood: float
    diagonals: dict[WhiteProducts, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def covariance(self) -> np.ndarray:
        return symmetrise(cholesky_inverse(self.factor.T))


def shape_of(component: NoiseComponent, pulsar: Pulsar) -> tuple[np.ndarray, np.ndarray]:
    """Base and slope of a component's variances, ``base * exp(2 level - index * slope)``."""
    if isinstance(component, PowerLaw):
        harmonics = component.harmonics
        return np.diff(harmonics, prepend=0).repeat(2), np.log(harmonics / PIVOT_HARMONIC).repeat(2)
    variance = component.variance(pulsar)
    return variance, np.zeros(len(variance))


class NoiseLikelihood:
    """ln p(r | x), with the timing model and all process coefficients integrated out.

    x holds ln EFAC and ln EQUAD for each back end in ``white``, ln ECORR for each in ``ecorr``,
    and then the level and the index of each of ``laws``, as in `shape_of`. The rest of the
    pulsar's noise is held. ``extra_us2`` is added to the variances of outliers.
    """

    def __init__(
        self,
        pulsar: Pulsar,
        white: Sequence[str],
        ecorr: Sequence[str],
        laws: Mapping[str, NoiseComponent],
        timing: np.ndarray | None = None,
    ) -> None:
        self.white, self.ecorr = list(white), list(ecorr)
        epochs = NoiseParameters({backend: White(ecorr_us=1.0) for backend in ecorr})
        self.pulsar = pulsar = apply_parameters(pulsar, epochs)
        self.rows = rows = Rows(pulsar)
        number = observations(pulsar)
        first = np.unique(number, return_index=True)[1]
        #: the date of each observation
        self.mjd = pulsar.mjd[first]
        self._number = rows.joined(number, number)
        epoch = pulsar.noise.epoch[first]
        self._held_ecorr = np.append(pulsar.noise.ecorr_us, 0)[epoch]
        self._ecorr_group = np.where(epoch < 0, -1, _numbered(pulsar.backend[first], ecorr))
        self._white_group = rows.pad(_numbered(pulsar.backend, white), -1)
        self._error2 = rows.pad(pulsar.error_us**2)

        # An orthonormal timing basis keeps the normal equations below well conditioned.
        timing = timing_basis(rows) if timing is None else timing
        others = np.column_stack([rows.roots(pulsar.noise.processes), rows.residual])
        others /= rows.white[:, None]
        others -= timing @ (timing.T @ others)
        self.residual = others[:, -1] * rows.white
        dense = np.hstack([timing, others[:, :-1]])
        dense *= rows.white[:, None]
        self.n_timing, self._n_dense = timing.shape[1], dense.shape[1]
        # The products over observations whose white noise is held are worked out only once.
        is_free = (np.bincount(self._number, self._white_group >= 0) > 0) | (self._ecorr_group >= 0)
        is_toa = np.arange(len(dense)) < rows.n_toas
        chosen = [np.flatnonzero(is_free[self._number] == free) for free in (True, False)]
        self._parts = [Part(some, self._number, is_toa, dense) for some in chosen if len(some)]
        self._products: dict[Part, WhiteProducts] = {}
        self.extra_us2 = np.zeros(rows.n_toas)
        self._take({name: (component, self.block(component)) for name, component in laws.items()})

    def _take(self, components: dict[str, tuple[NoiseComponent, Block]]) -> None:
        self._components, self.laws = (
            components,
            {name: component for name, (component, _) in components.items()},
        )
        self.blocks = [block for _, block in components.values()]
        ends = np.cumsum([self._n_dense, *(block.size for block in self.blocks)])
        self._places = [slice(a, b) for a, b in pairwise(ends)]
        self._shapes = [shape_of(component, self.pulsar) for component in self.laws.values()]
        self._size = int(ends[-1])
        self._last: tuple[bytes, Solved] | None = None

    def block(self, component: NoiseComponent, columns: np.ndarray | None = None) -> Block:
        """A component on these rows, with its own functions of time unless others are given."""
        scale = self.rows.joined(component.scale(self.pulsar), component.dm_scale(self.pulsar))
        return Block(
            scale, component.columns(self.pulsar, self.mjd) if columns is None else columns
        )

    def with_component(
        self, name: str, component: NoiseComponent, block: Block
    ) -> "NoiseLikelihood":
        """A likelihood with one more law, which shares this one's products."""
        other = copy.copy(self)
        other._take({**self._components, name: (component, block)})
        return other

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
        processes, events, wind = {}, [], None
        for (name, law), (level, index) in zip(self.laws.items(), spectra, strict=True):
            if isinstance(law, PowerLaw):
                assert law.period_days is not None
                power, pivot = np.exp(2 * level) * law.period_days, PIVOT_HARMONIC / law.period_days
                amplitude = log10_amplitude(power, pivot, index)
                processes[name] = replace(law, log10_amplitude=amplitude, index=float(index))
            elif isinstance(law, SolarWind):
                wind = SolarWind(*(float(np.exp(level) * v) for v in (law.density, law.spread)))
            elif isinstance(law, ChromaticEvent):
                fitted = self.solve(x).coefficients * self.solve(x).scale
                coefficients = fitted[self._places[list(self.laws).index(name)]]
                events.append(replace(law, amplitude_us=float(coefficients[0])))
        return NoiseParameters(white, processes, tuple(events), wind)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood and its gradient."""
        return self.solve(x).log_likelihood, self.derivatives(x)[0]

    def derivatives(self, x: np.ndarray, white: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The gradient ½ (αᵀ ∂C α - tr P ∂C) with α = P r, and an estimate of the curvature.

        That is the average information ½ (∂C α)ᵀ P (∂C α), and what the logarithms add to it
        where that is positive. Without ``white``, only the laws' entries are filled.
        """
        solved, start = self.solve(x), len(x) - 2 * len(self.laws)
        gradient, curvature = np.zeros(len(x)), np.zeros((len(x), len(x)))
        by_law = np.zeros((self._size, len(x) - start))
        excess = solved.coefficients**2 + solved.covariance.diagonal() - 1
        for i, (place, (_, slope)) in enumerate(zip(self._places, self._shapes, strict=True)):
            jacobian = np.column_stack([np.full(len(slope), 2.0), -slope])
            by_law[place, 2 * i : 2 * i + 2] = jacobian
            values, vectors = np.linalg.eigh(-0.5 * jacobian.T * excess[place] @ jacobian)
            pair = slice(start + 2 * i, start + 2 * i + 2)
            curvature[pair, pair] = vectors * values.clip(0) @ vectors.T
        gradient[start:] = 0.5 * excess @ by_law
        pushes = by_law * solved.coefficients[:, None]
        spread = solved.covariance @ pushes
        curvature[start:, start:] += 0.5 * pushes.T @ (pushes - spread)
        if white and start:
            gradient[:start], XNX, cross = self._white_derivatives(x, solved)
            cross *= solved.scale
            curvature[:start, :start] = 0.5 * (XNX - cross @ solved.covariance @ cross.T)
            curvature[:start, :start] += np.diag((-2 * gradient[:start]).clip(0))
            curvature[:start, start:] = 0.5 * cross @ spread
            curvature[start:, :start] = curvature[:start, start:].T
        return gradient, curvature

    def leave_one_out(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each TOA's residual from what all the others predict, and its expected variance."""
        solved, n = self.solve(x), self.rows.n_toas
        diagonal = np.empty(len(solved.alpha))
        for products in solved.products:
            part = self._diagonals(solved, products)[0]
            # A TOA that its own JUMP or DMX fits exactly cannot be predicted at all.
            diagonal[products.part.rows] = np.maximum(part, 1e-7 / products.variance)
        return solved.alpha[:n] / diagonal[:n], 1 / diagonal[:n] - self.extra_us2

    def cross(self, products: Sequence[WhiteProducts], block: Block) -> np.ndarray:
        """TᵀN⁻¹ times a block."""
        return np.vstack(
            [sum(p.pair(other, block) for p in products) for other in [None, *self.blocks]]
        )

    def transposed(self, block: Block, values: np.ndarray) -> np.ndarray:
        """The block's transpose times a vector."""
        return np.asarray(self.by_observation(block.scale * values) @ block.columns)

    def by_observation(self, values: np.ndarray) -> np.ndarray:
        """Add up the rows of each observation."""
        return np.bincount(self._number, values)

    def solve(self, x: np.ndarray) -> Solved:
        """The most probable coefficients. The last solution is remembered."""
        key = x.tobytes() + self.extra_us2.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._solve(x)
        return self._last[1]

    def _solve(self, x: np.ndarray) -> Solved:
        products = self._weigh(x)
        scale = np.ones(self._size)
        for (level, index), place, (base, slope) in zip(
            self.split(x)[3], self._places, self._shapes, strict=True
        ):
            scale[place] = np.sqrt(base) * np.exp(level - index / 2 * slope)
        if self._last is not None and self._last[1].products == products:
            gram = self._last[1].gram
        else:
            gram = self._gram(products)
        has_prior = np.arange(self._size) >= self.n_timing
        factor = scaled_cholesky(gram, scale, has_prior)
        weighted, alpha = np.empty((2, len(self.residual)))
        for white in products:
            weighted[white.part.rows] = white.inverse(self.residual[white.part.rows])
        projected = np.concatenate(
            [
                sum(weighted[part.rows] @ part.dense for part in self._parts),
                *(self.transposed(block, weighted) for block in self.blocks),
            ]
        )
        coefficients = linalg.cho_solve((factor, True), scale * projected, check_finite=False)
        fitted, post_fit = coefficients * scale, self.residual.copy()
        for block, place in zip(self.blocks, self._places, strict=True):
            post_fit -= block.scale * (block.columns @ fitted[place])[self._number]
        for white in products:
            post_fit[white.part.rows] -= white.part.dense @ fitted[: self._n_dense]
            alpha[white.part.rows] = white.inverse(post_fit[white.part.rows])
        value = post_fit @ alpha + np.sum(coefficients[has_prior] ** 2)
        value += (
            sum(white.log_determinant for white in products) + 2 * np.log(np.diag(factor)).sum()
        )
        return Solved(products, gram, scale, factor, coefficients, alpha, -0.5 * float(value))

    def _gram(self, products: Sequence[WhiteProducts]) -> np.ndarray:
        gram, places = np.empty((self._size, self._size)), [slice(self._n_dense), *self._places]
        gram[places[0], places[0]] = sum(white.dense_gram for white in products)
        for i, block in enumerate(self.blocks, 1):
            for other, place in zip([None, *self.blocks[:i]], places, strict=False):
                gram[place, places[i]] = sum(white.pair(other, block) for white in products)
                gram[places[i], place] = gram[place, places[i]].T
        return gram

    def _weigh(self, x: np.ndarray) -> list[WhiteProducts]:
        efac, equad, ecorr, _ = (np.append(np.exp(values), 0) for values in self.split(x))
        group = self._white_group
        scaled = efac[group] ** 2 * (self._error2 + equad[group] ** 2)
        variance = np.where(group < 0, self.rows.white**2, scaled) + self.rows.pad(self.extra_us2)
        ecorr_us = np.where(self._ecorr_group < 0, self._held_ecorr, ecorr[self._ecorr_group])
        for part in self._parts:
            wanted, old = (
                (variance[part.rows], ecorr_us[part.observations]),
                self._products.get(part),
            )
            if old is None or not all(map(np.array_equal, wanted, (old.variance, old.ecorr_us))):
                self._products[part] = WhiteProducts(part, *wanted)
        return list(self._products.values())

    def _diagonals(self, solved: Solved, products: WhiteProducts) -> tuple[np.ndarray, np.ndarray]:
        if products not in solved.diagonals:
            covariance = solved.covariance * solved.scale * solved.scale[:, None]
            solved.diagonals[products] = products.diagonals(covariance, self.blocks)
        return solved.diagonals[products]

    def _white_derivatives(
        self, x: np.ndarray, solved: Solved
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, and XᵀN⁻¹X and XᵀN⁻¹T for the columns X = ∂C α."""
        efac, equad, ecorr, _ = self.split(x)
        products, count = solved.products[0], 2 * len(efac) + len(ecorr)
        part, (by_row, by_observation) = products.part, self._diagonals(solved, products)
        alpha, group = solved.alpha[part.rows], self._white_group[part.rows]
        rows = np.flatnonzero(group >= 0)
        # Half the derivative of each variance by its ln EFAC, and by its ln EQUAD.
        by_efac = (products.variance - self.rows.pad(self.extra_us2)[part.rows])[rows]
        by_equad = np.exp(2 * (efac + equad))[group[rows]]
        shared = self._ecorr_group[part.observations]
        total, epochs = part.add_up(alpha * part.is_toa), np.flatnonzero(shared >= 0)
        members = np.flatnonzero((shared[part.number] >= 0) & part.is_toa)
        places = [group[rows], len(efac) + group[rows]]
        excess = (alpha**2 - by_row)[rows]
        by_ecorr = (products.ecorr_us**2 * (total**2 - by_observation))[epochs]
        gradient = np.bincount(
            np.concatenate([*places, 2 * len(efac) + shared[epochs]]),
            np.concatenate([excess * by_efac, excess * by_equad, by_ecorr]),
            count,
        )
        pushed = (products.ecorr_us**2 * total)[part.number[members]]
        values = 2 * np.concatenate([alpha[rows] * by_efac, alpha[rows] * by_equad, pushed])
        columns = np.concatenate([*places, 2 * len(efac) + shared[part.number[members]]])
        pushes = sparse.csr_array(
            (values, (np.concatenate([rows, rows, members]), columns)), (len(alpha), count)
        )
        return gradient, *products.of_sparse(pushes, self.blocks)


def timing_basis(rows: Rows) -> np.ndarray:
    """The timing model, orthonormal once the rows are divided by their uncertainties."""
    return orthonormalise(rows.design / rows.white[:, None])[0]


def scaled_cholesky(gram: np.ndarray, scale: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of the normal equations, for coefficients in units of ``scale``."""
    normal = gram * scale
    normal *= scale[:, None]
    # The second term is at the level of rounding, and matters only for absurd trial spectra.
    normal[np.diag_indices_from(normal)] += prior + 2e-14 * normal.diagonal()
    return linalg.cholesky(normal.T, lower=True, overwrite_a=True, check_finite=False)


def _numbered(labels: np.ndarray, chosen: Sequence[str]) -> np.ndarray:
    names, row = np.unique(labels, return_inverse=True)
    numbers = {label: number for number, label in enumerate(chosen)}
    return np.array([numbers.get(name, -1) for name in names])[row]
