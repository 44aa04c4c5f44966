"""Everything that is inferred together: the signals, the background and each pulsar's red noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..algebra.lapack import solve_lower, symmetrise, syrk
from ..signals.bases import FourierBasis
from ..signals.gwb import Background
from ..signals.priors import Theta
from ..signals.signal import Signal
from ..signals.spectral_priors import SpectralPrior
from .pulsar import PulsarLikelihood, RedModes

_MAX_HIGH_LEVERAGE, _SLOW_COLUMNS = 12, 60


@dataclass(frozen=True, eq=False)
class Products:
    """The array's normal equations, and each pulsar's GᵀP[F r G] for the background's modes G."""

    equations: NormalEquations
    gwb: np.ndarray

    def copy(self) -> "Products":
        return Products(NormalEquations(self.equations.matrix.copy()), self.gwb.copy())


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """r = Mε + Σ F a + n in every pulsar, reduced once from the TOAs.

    The first signal is the target, whose posterior is wanted. Its columns are the Fourier
    ``basis``, which the red noise and the background use too. ``red_start`` is a first guess at the
    index and amplitude of each pulsar's red noise.
    """

    likelihoods: Sequence[PulsarLikelihood]
    basis: FourierBasis
    signals: Sequence[Signal]
    background: Background | None = None
    red_start: np.ndarray | None = None

    @property
    def target_prior(self) -> SpectralPrior:
        prior = self.signals[0].prior
        if not isinstance(prior, SpectralPrior):
            raise TypeError("The target must have a spectrum.")
        return prior

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each signal's coefficients stand."""
        ends = accumulate(signal.size for signal in self.signals)
        return [slice(end - s.size, end) for end, s in zip(ends, self.signals, strict=True)]

    @property
    def size(self) -> int:
        return self.blocks[-1].stop

    @cached_property
    def red(self) -> dict[int, RedModes]:
        """By the number of each pulsar whose red noise is unknown."""
        return {i: pulsar.red for i, pulsar in enumerate(self.likelihoods) if pulsar.red}

    @cached_property
    def high_leverage(self) -> list[int]:
        """Of those pulsars, the ones that would have most say in a slow signal."""
        if len(self.red) <= _MAX_HIGH_LEVERAGE:
            return list(self.red)
        variance = self.basis.frequency_per_day**-4
        root = self.basis.root(variance / (variance @ self.basis.post_fit_power))[:, :_SLOW_COLUMNS]
        slow = [pulsar.whitened[:, : len(root)] @ root for pulsar in self.likelihoods]
        equations = NormalEquations.of(np.pad(np.vstack(slow), ((0, 0), (0, 1))))
        factor = equations.condition(PhiInverse.of_variances(np.ones(root.shape[1]))).factor
        leverage = {i: np.sum(solve_lower(factor, slow[i].T) ** 2) for i in self.red}
        return sorted(sorted(leverage, key=leverage.__getitem__)[-_MAX_HIGH_LEVERAGE:])

    @cached_property
    def without_red(self) -> Products:
        return self.products([pulsar.whitened for pulsar in self.likelihoods])

    def products(self, whitened: Sequence[np.ndarray]) -> Products:
        """From rows like each pulsar's own."""
        matrix, gwb = np.zeros((self.size + 1,) * 2), []
        for pulsar, rows in enumerate(whitened):
            wide = self.expanded(pulsar, rows)
            syrk(matrix, wide[:, : self.size + 1])
            gwb.append(wide[:, self.size + 1 :].T @ wide)
        return Products(NormalEquations(matrix), np.array(gwb))

    def expanded(self, pulsar: int, rows: np.ndarray) -> np.ndarray:
        """Some of a pulsar's rows as [F r G], with the columns of all the signals."""
        wide = np.zeros((len(rows), self.size + 1 + self.gwb_modes.shape[1]))
        wide[:, self.likelihoods[pulsar].columns] = rows[:, :-1]
        wide[:, self.size] = rows[:, -1]
        wide[:, self.size + 1 :] = rows[:, : self.basis.size] @ self.gwb_modes
        return wide

    @property
    def gwb_modes(self) -> np.ndarray:
        return self.background.modes if self.background else np.empty((self.basis.size, 0))

    def red_log_likelihood(
        self, pulsar: int, coefficients: np.ndarray, gwb_coefficients: np.ndarray
    ) -> np.ndarray:
        """Of each red spectrum, given the signals and this pulsar's background."""
        likelihood, red = self.likelihoods[pulsar], self.red[pulsar]
        subtracted = np.append(-coefficients[likelihood.columns], 1)
        subtracted[: self.basis.size] -= self.gwb_modes @ gwb_coefficients
        return red.log_likelihood(likelihood.whitened[: red.size] @ subtracted)

    def add_red_inplace(self, products: Products, red: np.ndarray, pulsars: list[int]) -> None:
        """Put these pulsars' red spectra into their noise, by Woodbury's identity."""
        taken = [np.empty((0, self.size + 1))]
        for pulsar in pulsars:
            modes, whitened = self.red[pulsar], self.likelihoods[pulsar].whitened
            wide = self.expanded(pulsar, modes.woodbury(*red[pulsar]) @ whitened[: modes.size])
            products.gwb[pulsar] = self.without_red.gwb[pulsar] - wide[:, self.size + 1 :].T @ wide
            taken.append(wide[:, : self.size + 1])
        syrk(products.equations.matrix, np.vstack(taken), -1)

    def phi_inv(self, thetas: Sequence[Theta], numbers: Sequence[int]) -> PhiInverse:
        """Of the signals with these numbers."""
        return PhiInverse.joined([self.signals[n].prior.phi_inv(thetas[n]) for n in numbers])

    def each_alone(
        self, equations: NormalEquations, thetas: Sequence[Theta], numbers: list[int]
    ) -> Iterator[tuple[int, NormalEquations]]:
        """From the equations of all but the target, each chosen signal's with the rest integrated.

        The caller may change a signal's θ before it takes the next. Halving the signals again and
        again makes the whole cost about that of two factorisations.
        """
        order = numbers + [n for n in range(1, len(self.signals)) if n not in numbers]
        places = np.r_[(*(self.blocks[n] for n in order), self.size)] - self.basis.size

        def halved(
            order: list[int], equations: NormalEquations
        ) -> Iterator[tuple[int, NormalEquations]]:
            if len(order) == 1:
                yield order[0], equations
                return
            ends = np.cumsum([0, *(self.signals[n].size for n in order)])
            wanted = len(set(order) & set(numbers))
            middle = min(int(np.searchsorted(ends, ends[-1] / 2)), len(order) - 1, wanted)
            early, late = order[:middle], order[middle:]
            block = slice(ends[middle], ends[-1])
            yield from halved(early, equations.marginalise(block, self.phi_inv(thetas, late))[0])
            if middle < wanted:
                block = slice(0, ends[middle])
                yield from halved(
                    late, equations.marginalise(block, self.phi_inv(thetas, early))[0]
                )

        matrix = symmetrise(equations.matrix).take(places, 0).take(places, 1)
        return halved(order, NormalEquations(matrix))
