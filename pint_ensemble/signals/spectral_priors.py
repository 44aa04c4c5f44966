"""Priors on the spectrum of a Fourier series, and the Metropolis steps that explore them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from .bases import FourierBasis
from .priors import Amplitude, Theta, draw_index
from .spectra import log10_amplitude, power_law

#: An amplitude is the expected rms over the span, less a quadratic: 1 ns to 0.1 s.
RMS_US = np.logspace(-3, 5, 121)
#: How far the logarithm of a clock's noise amplitude may fall over half of the span.
LOG_AMPLITUDE_DROPS = 0.8 * np.arange(-1.0, 4.0)
_STEADY = 1
_LOG_RMS_STEP = np.log(RMS_US[1] / RMS_US[0])

#: From θ and a signed size of step to a proposal, or to None if that is off the grid.
Move = Callable[[Theta, int], Theta | None]


@dataclass(frozen=True, eq=False)
class PowerLawGrid:
    """Power laws on a grid of index and rms, with the prior p(ln rms) ∝ rms^prior_exponent.

    Attributes
    ----------
    prior_exponent
        1 is uniform in the rms, and 0 is uniform in its logarithm.
    log_amplitude_drop
        How far the logarithm of the noise's amplitude falls over each half of the span.
    spectrum
        The variance at each frequency up to a factor, if it is not that of a lone power law.
    knees
        For each index, the harmonic at which added white frequency noise equals the power law.
    copies
        The number of independent series that share the spectrum.
    """

    basis: FourierBasis
    indices: Sequence[float]
    prior_exponent: float
    rms_us: np.ndarray = field(default_factory=lambda: RMS_US)
    log_amplitude_drop: tuple[float, float] = (0.0, 0.0)
    spectrum: np.ndarray | None = None
    knees: Sequence[float] | None = None
    copies: int = 1

    @property
    def size(self) -> int:
        return self.copies * self.basis.size

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.indices), len(self.rms_us)

    @property
    def stationary(self) -> "PowerLawGrid":
        return self

    @cached_property
    def log_prior(self) -> np.ndarray:
        """The log probability of every index and amplitude."""
        weights = self.rms_us**self.prior_exponent
        return np.full(self.shape, np.log(weights / weights.sum() / len(self.indices)))

    @cached_property
    def unit_variances(self) -> np.ndarray:
        """For each index, the variance at each frequency that gives an rms of 1 µs."""
        harmonic = np.arange(1.0, self.basis.n_frequencies + 1)
        shapes = harmonic ** -np.array(self.indices)[:, None] + self._white[:, None] / harmonic**2
        shapes = shapes if self.spectrum is None else self.spectrum[None]
        return shapes / (shapes @ self.basis.post_fit_power)[:, None]

    @cached_property
    def roots(self) -> np.ndarray:
        """For each index, a factor of the coefficients' covariance at an rms of 1 µs."""
        level = self.level(self.basis.dense_mjd) if any(self.log_amplitude_drop) else None
        return np.array([self.basis.root(variance, level) for variance in self.unit_variances])

    @cached_property
    def log10_amplitudes(self) -> np.ndarray:
        """The amplitude of every power law, in the convention of enterprise and PINT."""
        period = self.basis.period_days
        first = self.unit_variances[:, 0] / (1 + self._white)
        unit = [
            log10_amplitude(variance * period, 1 / period, index)
            for variance, index in zip(first, self.indices, strict=True)
        ]
        return np.add.outer(unit, np.log10(self.rms_us))

    def laws(self, number: int, amplitude: float) -> np.ndarray:
        """The rows (log10 amplitude, index) that add up to one index's spectrum."""
        index, white, period = self.indices[number], self._white[number], self.basis.period_days
        rows = [(amplitude, index)]
        if white:
            power = white * power_law(np.array(1 / period), amplitude, index)
            rows.append((log10_amplitude(float(power), 1 / period, 2.0), 2.0))
        return np.array(rows)

    def level(self, mjd: np.ndarray) -> np.ndarray:
        """The noise's amplitude at each date, over that of a stationary series of the same rms."""
        early, late = self.log_amplitude_drop

        def unscaled(dates: np.ndarray) -> np.ndarray:
            knots = np.linspace(self.basis.start_mjd, self.basis.end_mjd, 3)
            return np.exp(np.interp(dates, knots, [early, 0, -late]))

        return unscaled(mjd) / np.sqrt(np.mean(unscaled(self.basis.dense_mjd) ** 2))

    def variance(self, theta: Theta) -> np.ndarray:
        """At each frequency."""
        return self.unit_variances[theta.index] * self.rms_us[theta.amplitude] ** 2

    def mean_variance(self, probability: np.ndarray) -> np.ndarray:
        """The same, averaged over the grid."""
        return probability @ self.rms_us**2 @ self.unit_variances

    def log_diagonal(self, theta: Theta) -> np.ndarray:
        """The log prior variance of each coefficient, at an rms of 1 µs."""
        return self._log_diagonals[theta.index]

    def initial(self, rms_us: float, index: int) -> Theta:
        amplitude = min(int(np.searchsorted(RMS_US, rms_us)), len(self.rms_us) - 1)
        return Theta(amplitude, index % len(self.indices))

    def phi_inv(self, theta: Theta) -> PhiInverse:
        matrix, log_determinant = self._unit_phi_inv[theta.index]
        rms = self.rms_us[theta.amplitude]
        return PhiInverse(matrix / rms**2, log_determinant - 2 * len(matrix) * np.log(rms))

    def log_prior_at(self, theta: Theta) -> float:
        return self.log_prior[theta.index, theta.amplitude]

    def update(
        self,
        theta: Theta,
        equations: NormalEquations,
        rng: np.random.Generator,
        pivot: np.ndarray | None = None,
    ) -> Theta:
        if self.shape == (1, 1):
            return theta
        index = partial(_reshaped, self, {"index": len(self.indices)}, pivot, rng)
        theta = metropolis(theta, partial(_log_posterior, self, equations), [index] * 2, rng)
        return replace(theta, amplitude=self.drawn_amplitude(theta.index, equations, rng))

    def drawn_amplitude(
        self, index: int, equations: NormalEquations, rng: np.random.Generator
    ) -> int:
        """An exact Gibbs step, for a given index."""
        return draw_index(self.log_likelihood_ratios(index, equations) + self.log_prior[index], rng)

    def log_likelihood_ratios(self, index: int, equations: NormalEquations) -> np.ndarray:
        """Of each amplitude, against no signal at all."""
        root = self.roots[index]
        root = np.kron(np.eye(self.copies), root) if self.copies > 1 else root
        return equations.transformed(root).log_likelihood_ratios(self.rms_us**2)

    def pivot(self, theta: Theta, equations: NormalEquations) -> np.ndarray:
        variance = np.exp(self.log_diagonal(theta)) * RMS_US[theta.amplitude] ** 2
        snr2 = variance * equations.matrix.diagonal()[:-1].clip(0)
        weight = (snr2 / (1 + snr2)) ** 2 + 1e-300
        return weight / weight.sum()

    def summarise(self, thetas: Sequence[Theta], weights: np.ndarray) -> Amplitude:
        probability = np.zeros(self.shape)
        places = [theta.index for theta in thetas], [theta.amplitude for theta in thetas]
        np.add.at(probability, places, weights)
        law = self.power_law_moments(probability) if self.spectrum is None else {}
        return Amplitude.of(self.rms_us[places[1]], weights, **law)

    def power_law_moments(self, probability: np.ndarray) -> dict[str, float]:
        """The mean and standard deviation of the log10 amplitude and of the index."""
        index = np.broadcast_to(np.array(self.indices)[:, None], self.shape)
        likeliest = probability.sum(axis=0).argmax()
        moments: dict[str, float] = {}
        for name, values in (("log10_amplitude", self.log10_amplitudes), ("index", index)):
            mean = np.sum(probability * values)
            # A value is known no better than the grid's step in index allows.
            step = np.diff(np.sort(values[:, likeliest])).max(initial=0)
            variance = np.sum(probability * (values - mean) ** 2) + step**2 / 12
            moments |= {name: float(mean), f"{name}_error": float(np.sqrt(variance))}
        return moments

    @cached_property
    def _white(self) -> np.ndarray:
        """For each index, the added noise's power over the power law's, at the first harmonic."""
        if self.knees is None:
            return np.zeros(len(self.indices))
        return np.array(self.knees) ** (2 - np.array(self.indices)) * np.isfinite(self.knees)

    @cached_property
    def _unit_phi_inv(self) -> list[PhiInverse]:
        return [PhiInverse.joined([PhiInverse.of_root(root)] * self.copies) for root in self.roots]

    @cached_property
    def _log_diagonals(self) -> np.ndarray:
        return np.log(np.sum(self.roots**2, axis=2))


@dataclass(frozen=True, eq=False)
class EvolvingPowerLaw:
    """Power laws whose level may change with time, as that of a real clock does."""

    stationary: PowerLawGrid
    _members: dict[tuple, PowerLawGrid] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return self.stationary.size

    @cached_property
    def trend_prior(self) -> np.ndarray:
        """Half of all clocks are stationary. Most others improve, at a steady pace."""
        early, late = np.meshgrid(LOG_AMPLITUDE_DROPS, LOG_AMPLITUDE_DROPS, indexing="ij")
        weight = np.exp(-np.abs(early - late) / 1.6 - np.abs(early + late) / 4)
        weight *= np.where((early < 0) | (late < 0), 0.3, 1)
        steady = (early == 0) & (late == 0)
        return np.where(steady, 0.5, 0.5 * weight / weight[~steady].sum())

    def with_trend(self, theta: Theta, *, one_index: bool = False) -> PowerLawGrid:
        """The power laws that have θ's trend. Each is costly, so it is made when first wanted."""
        key = theta.early, theta.late, theta.index if one_index else None
        if key not in self._members:
            grid = self.stationary
            chosen = slice(theta.index, theta.index + 1) if one_index else slice(None)
            early, late = LOG_AMPLITUDE_DROPS[[theta.early, theta.late]].tolist()
            self._members[key] = replace(
                grid,
                indices=grid.indices[chosen],
                knees=grid.knees and grid.knees[chosen],
                log_amplitude_drop=(early, late),
            )
        return self._members[key]

    def variance(self, theta: Theta) -> np.ndarray:
        """At each frequency, averaged over the span."""
        return self.stationary.variance(theta)

    def log_diagonal(self, theta: Theta) -> np.ndarray:
        return self.with_trend(theta, one_index=True).log_diagonal(Theta())

    def initial(self, rms_us: float, index: int) -> Theta:
        return replace(self.stationary.initial(rms_us, index), early=_STEADY, late=_STEADY)

    def phi_inv(self, theta: Theta) -> PhiInverse:
        return self.with_trend(theta, one_index=True).phi_inv(Theta(theta.amplitude))

    def log_prior_at(self, theta: Theta) -> float:
        trend = np.log(self.trend_prior[theta.early, theta.late])
        return self.stationary.log_prior_at(theta) + trend

    def update(
        self,
        theta: Theta,
        equations: NormalEquations,
        rng: np.random.Generator,
        pivot: np.ndarray | None = None,
    ) -> Theta:
        count = len(LOG_AMPLITUDE_DROPS)
        index, early, late, both = (
            partial(_reshaped, self, lengths, pivot, rng)
            for lengths in (
                {"index": len(self.stationary.indices)},
                {"early": count},
                {"late": count},
                {"early": count, "late": count},
            )
        )
        moves = [index, early, late, both, index]
        theta = metropolis(theta, partial(_log_posterior, self, equations), moves, rng)
        grid = self.with_trend(theta, one_index=True)
        return replace(theta, amplitude=grid.drawn_amplitude(0, equations, rng))

    def pivot(self, theta: Theta, equations: NormalEquations) -> np.ndarray:
        return self.with_trend(theta, one_index=True).pivot(Theta(theta.amplitude), equations)

    def mean_drop(self, thetas: Sequence[Theta]) -> tuple[float, float]:
        """The posterior mean of the fall in log amplitude over each half of the span."""
        places = [(theta.early, theta.late) for theta in thetas]
        early, late = LOG_AMPLITUDE_DROPS[places].mean(axis=0).tolist()
        return early, late

    def summarise(self, thetas: Sequence[Theta], weights: np.ndarray) -> Amplitude:
        improvement = float(np.exp(sum(self.mean_drop(thetas))))
        return replace(self.stationary.summarise(thetas, weights), improvement=improvement)


@dataclass(frozen=True, eq=False)
class FreeSpectrum:
    """An amplitude for each half octave.

    The lowest band spans the first three harmonics, which the spin fit makes alike. Within a band
    the spectrum falls as f⁻². ``stationary`` are the power laws that stand in for it wherever a
    grid of spectra is needed.
    """

    basis: FourierBasis
    stationary: PowerLawGrid

    @property
    def size(self) -> int:
        return self.basis.size

    @cached_property
    def unit_variances(self) -> np.ndarray:
        harmonic = np.arange(1.0, self.basis.n_frequencies + 1)
        band = np.maximum(np.floor(2 * np.log2(harmonic / 4) + 1e-9), -1)
        # A last band of a few harmonics would be unconstrained: merge it with its neighbour.
        band = np.minimum(band, max(np.floor(2 * np.log2(harmonic[-1] / 4) - 0.5), -1))
        shapes = (band == np.unique(band)[:, None]) * harmonic**-2
        return shapes / (shapes @ self.basis.post_fit_power)[:, None]

    def variance(self, theta: Theta) -> np.ndarray:
        return RMS_US[list(theta.bands)] ** 2 @ self.unit_variances

    def initial(self, rms_us: float, index: int) -> Theta:
        amplitude = min(int(np.searchsorted(RMS_US, rms_us)), len(RMS_US) - 1)
        return _with_bands([amplitude] * len(self.unit_variances))

    def phi_inv(self, theta: Theta) -> PhiInverse:
        return PhiInverse.of_root(self.basis.root(self.variance(theta)))

    def log_prior_at(self, theta: Theta) -> float:
        # The lowest bands hold about one mode each, too few to tame a prior uniform up to 0.1 s.
        # Neighbouring levels are therefore tied, loosely, and only their mean is uniform in rms.
        levels = np.log(RMS_US[list(theta.bands)])
        return float(levels.mean() - 0.5 * np.sum((np.diff(levels) / 1.5) ** 2))

    def update(
        self,
        theta: Theta,
        equations: NormalEquations,
        rng: np.random.Generator,
        pivot: np.ndarray | None = None,
    ) -> Theta:
        def moved(band: int, theta: Theta, step: int) -> Theta | None:
            bands = list(theta.bands)
            bands[band] += step
            return _with_bands(bands) if 0 <= bands[band] < len(RMS_US) else None

        moves = [partial(moved, band) for band in range(len(theta.bands))]
        return metropolis(theta, partial(_log_posterior, self, equations), moves, rng)

    def pivot(self, theta: Theta, equations: NormalEquations) -> np.ndarray:
        return np.zeros(self.size)

    def summarise(self, thetas: Sequence[Theta], weights: np.ndarray) -> Amplitude:
        variances = np.array([self.variance(theta) for theta in thetas])
        return Amplitude.of(np.sqrt(variances @ self.basis.post_fit_power), weights)


SpectralPrior = PowerLawGrid | EvolvingPowerLaw | FreeSpectrum


def metropolis(
    theta: Theta,
    log_posterior: Callable[[Theta], float],
    moves: Iterable[Move],
    rng: np.random.Generator,
) -> Theta:
    """One symmetric step of each move, some short and some long."""
    value = log_posterior(theta)
    for move in moves:
        size = rng.standard_normal() * (2, 7)[rng.integers(2)]
        threshold = -rng.exponential()
        trial = move(theta, int(np.sign(size) * np.ceil(abs(size))))
        if trial is None:
            continue
        proposed = log_posterior(trial)
        if proposed - value > threshold:
            theta, value = trial, proposed
    return theta


def _log_posterior(prior: SpectralPrior, equations: NormalEquations, theta: Theta) -> float:
    conditional = equations.condition(prior.phi_inv(theta))
    return conditional.log_likelihood_ratio + prior.log_prior_at(theta)


def _with_bands(bands: list[int]) -> Theta:
    """Its ``amplitude`` is the sum of the bands', which the test of convergence watches."""
    return Theta(sum(bands), bands=tuple(bands))


def _rescaled(theta: Theta, step: int) -> Theta | None:
    amplitude = theta.amplitude + step
    return replace(theta, amplitude=amplitude) if 0 <= amplitude < len(RMS_US) else None


def _reshaped(
    prior: PowerLawGrid | EvolvingPowerLaw,
    lengths: dict[str, int],
    pivot: np.ndarray | None,
    rng: np.random.Generator,
    theta: Theta,
    step: int,
) -> Theta | None:
    """A short step of the fields in ``lengths``, which are those of their grids.

    The amplitude goes along, so that the spectrum keeps its level where the data measure it.
    """
    stride = int(np.sign(step)) * (1, 1, 2)[rng.integers(3)]
    rescaling = round(rng.standard_normal() * (3 if pivot is None else 1))
    moved = {name: getattr(theta, name) + stride for name in lengths}
    if not all(0 <= moved[name] < length for name, length in lengths.items()):
        return None
    trial = replace(theta, **moved)
    if pivot is not None:
        before, after = (
            round(pivot @ prior.log_diagonal(either) / 2 / _LOG_RMS_STEP)
            for either in (theta, trial)
        )
        rescaling += before - after
    return _rescaled(trial, rescaling)
