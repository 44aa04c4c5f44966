"""Everything that is inferred together: the signals, the background and each pulsar's red noise."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..algebra.lapack import solve_lower, syrk
from ..signals.bases import FourierBasis
from ..signals.events import Candidates
from ..signals.gwb import Background
from ..signals.priors import Prior, ScaledIdentity, Theta
from ..signals.signal import Signal
from ..signals.spectral_priors import PowerLawGrid, SpectralPrior
from ..values.epochs import Epochs
from .events import ActiveEvent, numbers_of
from .pulsar import PulsarLikelihood, RedModes

_MAX_HIGH_LEVERAGE, _SLOW_COLUMNS = 12, 60
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Products:
    """The array's normal equations, and each pulsar's GᵀP[F r G] for the background's modes G."""

    equations: NormalEquations
    gwb: np.ndarray

    def copy(self, into: "Products | None" = None) -> "Products":
        """Fresh memory for a large array costs ten times the copying, so give some to reuse."""
        if into is None:
            return Products(NormalEquations(self.equations.matrix.copy()), self.gwb.copy())
        into.equations.matrix[:], into.gwb[:] = self.equations.matrix, self.gwb
        return into


@dataclass(frozen=True, eq=False, kw_only=True)
class Shortlist:
    """The candidate events that the chains sample, and the ``events`` and ``sizes`` to start from.

    ``log_rest`` is what the target's other candidates add to its log Bayes factor.
    """

    candidates: Candidates = field(default_factory=Candidates.none)
    events: tuple[ActiveEvent, ...] = ()
    sizes: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_rest: float = 0.0

    @property
    def found(self) -> Candidates:
        return self.candidates[numbers_of(self.events)]


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """r = Mε + Σ F a + n in every pulsar, reduced once from the TOAs.

    The coefficients are each signal's, and then the size of each shortlisted event. The first
    signal is the target, whose evidence is wanted. Its columns are the Fourier ``basis``, which the
    red noise and the background use too. Without ``has_target`` it is held at zero.
    """

    likelihoods: Sequence[PulsarLikelihood]
    basis: FourierBasis
    signals: Sequence[Signal]
    background: Background | None = None
    shortlist: Shortlist = field(default_factory=Shortlist)
    has_target: bool = True

    def with_events(
        self, shortlist: Shortlist, map_each: Callable[..., Iterable] = map
    ) -> "ArrayModel":
        first, candidates = self.event_block.start, shortlist.candidates
        likelihoods = map_each(lambda p: p.with_events(candidates, first), self.likelihoods)
        return replace(self, likelihoods=list(likelihoods), shortlist=shortlist)

    @property
    def array(self) -> list[Epochs]:
        return [likelihood.pulsar.epochs for likelihood in self.likelihoods]

    @property
    def is_exact(self) -> bool:
        """Whether only a power law's amplitude and index are unknown, so nothing is sampled."""
        is_alone = not (self.red or self.background or self.signals[1:] or self.signals[0].events)
        return is_alone and isinstance(self.target_prior, PowerLawGrid)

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

    @cached_property
    def event_block(self) -> slice:
        return slice(self.blocks[-1].stop, self.blocks[-1].stop + len(self.shortlist.candidates))

    @property
    def size(self) -> int:
        return self.event_block.stop

    @cached_property
    def target_events(self) -> np.ndarray:
        """True for the candidates that are the target's."""
        prior = self.signals[0].events
        return self.shortlist.candidates.of_clock(prior.clock if prior else "")

    @cached_property
    def target_places(self) -> np.ndarray:
        """Of the target's coefficients and candidates."""
        return np.r_[: self.basis.size, self.event_block.start + np.flatnonzero(self.target_events)]

    def target_columns(self, mjd: np.ndarray) -> np.ndarray:
        """What each coefficient adds to the target at these dates."""
        events = self.shortlist.candidates[self.target_events]
        columns = np.zeros((len(mjd), self.size))
        columns[:, self.target_places] = np.hstack([self.basis.columns(mjd), events.shapes(mjd)])
        return columns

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
        slow = [pulsar.fourier @ root for pulsar in self.likelihoods]
        equations = NormalEquations.of(np.pad(np.vstack(slow), ((0, 0), (0, 1))))
        factor = equations.condition(PhiInverse.of_variances(np.ones(root.shape[1]))).factor
        leverage = {i: np.sum(solve_lower(factor, slow[i].T) ** 2) for i in self.red}
        return sorted(sorted(leverage, key=leverage.__getitem__)[-_MAX_HIGH_LEVERAGE:])

    @cached_property
    def without_red(self) -> Products:
        gwb = [self._expanded(i, pulsar.along_axes) for i, pulsar in enumerate(self.likelihoods)]
        parts = ((p.places, NormalEquations.of(p.whitened)) for p in self.likelihoods)
        equations = NormalEquations.summed(self.size, parts)
        return Products(equations, np.array([rows[:, self.size + 1 :].T @ rows for rows in gwb]))

    @property
    def gwb_modes(self) -> np.ndarray:
        return self.background.modes if self.background else np.empty((self.basis.size, 0))

    def red_log_likelihood(
        self, pulsar: int, coefficients: np.ndarray, gwb_coefficients: np.ndarray
    ) -> np.ndarray:
        """Of each red spectrum, given the signals and this pulsar's background."""
        likelihood, red = self.likelihoods[pulsar], self.red[pulsar]
        subtracted = np.append(-coefficients[likelihood.places], 1)
        subtracted[: self.basis.size] -= self.gwb_modes @ gwb_coefficients
        return red.log_likelihood(likelihood.along_axes @ subtracted)

    def add_red_inplace(self, products: Products, red: np.ndarray, pulsars: list[int]) -> None:
        """Put these pulsars' red spectra into their noise, by Woodbury's identity."""
        taken: list[np.ndarray] = []
        for pulsar in pulsars:
            woodbury = self.red[pulsar].woodbury(*red[pulsar])
            wide = self._expanded(pulsar, woodbury @ self.likelihoods[pulsar].along_axes)
            products.gwb[pulsar] = self.without_red.gwb[pulsar] - wide[:, self.size + 1 :].T @ wide
            taken.append(wide[:, : self.size + 1])
            if pulsar == pulsars[-1] or sum(map(len, taken)) > _ROWS_AT_ONCE:
                syrk(products.equations.matrix, np.vstack(taken), -1)
                taken = []

    def prior_given(self, number: int, thetas: Sequence[Theta]) -> Prior:
        """Of one signal, given the others' hyperparameters."""
        prior = self.signals[number].prior
        if not isinstance(prior, ScaledIdentity):
            return prior
        return prior.given([thetas[other] for other in self._in_population if other != number])

    @cached_property
    def _in_population(self) -> list[int]:
        priors = enumerate(signal.prior for signal in self.signals)
        return [n for n, p in priors if isinstance(p, ScaledIdentity) and p.populations is not None]

    def phi_inv(self, thetas: Sequence[Theta], numbers: Sequence[int]) -> PhiInverse:
        """Of the signals with these numbers."""
        return PhiInverse.joined([self.signals[n].prior.phi_inv(thetas[n]) for n in numbers])

    def _expanded(self, pulsar: int, rows: np.ndarray) -> np.ndarray:
        """Some of a pulsar's rows as [F r G], with the columns of all the coefficients."""
        wide = np.zeros((len(rows), self.size + 1 + self.gwb_modes.shape[1]))
        wide[:, self.likelihoods[pulsar].places] = rows[:, :-1]
        wide[:, self.size] = rows[:, -1]
        wide[:, self.size + 1 :] = rows[:, : self.basis.size] @ self.gwb_modes
        return wide
