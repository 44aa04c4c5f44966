"""Families of spectra on a grid, and exact integration over a power law's amplitude."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .basis import Basis
from .spectra import log10_amplitude, power_law

#: An amplitude is the expected rms over the span, less a quadratic: 1 ns to 0.1 s.
RMS_US = np.logspace(-3, 5, 121)
#: How far the logarithm of a clock's noise amplitude may fall over half of the span.
TRENDS = 0.8 * np.arange(-1.0, 4.0)


@dataclass(frozen=True, eq=False)
class PowerLaws:
    """Power laws on a grid of index and rms, with the prior p(ln rms) ∝ rms^tilt.

    A tilt of 1 is uniform in rms and 0 is uniform in its logarithm. A state is the pair
    (number of the index, number of the rms). Over each half of the span the logarithm of the
    noise's amplitude falls evenly by ``trend``. ``spectrum``, if given, is the variance at each
    frequency up to a factor, and takes the place of a lone power law. ``knees``, if given, holds
    for each index the harmonic at which added white frequency noise equals that power law.
    """

    basis: Basis
    indices: Sequence[float]
    tilt: float
    rms_us: np.ndarray
    trend: tuple[float, float] = (0.0, 0.0)
    spectrum: np.ndarray | None = None
    knees: Sequence[float] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.indices), len(self.rms_us)

    @cached_property
    def log_prior(self) -> np.ndarray:
        """The log probability of every state."""
        weights = self.rms_us**self.tilt
        return np.full(self.shape, np.log(weights / weights.sum() / len(self.indices)))

    def log_prior_at(self, state: np.ndarray) -> float:
        return self.log_prior[state[0], state[1]]

    @cached_property
    def unit_variances(self) -> np.ndarray:
        """For each index, the variance at each frequency that gives an rms of 1 µs."""
        harmonic = np.arange(1.0, self.basis.n_frequencies + 1)
        shapes = harmonic ** -np.array(self.indices)[:, None] + self._white[:, None] / harmonic**2
        shapes = shapes if self.spectrum is None else self.spectrum[None]
        return shapes / (shapes @ self.basis.visible_power)[:, None]

    @cached_property
    def _white(self) -> np.ndarray:
        """For each index, the added noise's power over the power law's, at the first harmonic."""
        if self.knees is None:
            return np.zeros(len(self.indices))
        return np.array(self.knees) ** (2 - np.array(self.indices)) * np.isfinite(self.knees)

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
        first, second = self.trend

        def unscaled(dates: np.ndarray) -> np.ndarray:
            knots = np.linspace(self.basis.start_mjd, self.basis.end_mjd, 3)
            return np.exp(np.interp(dates, knots, [first, 0, -second]))

        return unscaled(mjd) / np.sqrt(np.mean(unscaled(self.basis.dense_mjd) ** 2))

    @cached_property
    def roots(self) -> np.ndarray:
        """For each index, a factor of the coefficients' covariance at an rms of 1 µs."""
        level = self.level(self.basis.dense_mjd) if any(self.trend) else None
        return np.array([self.basis.root(variance, level) for variance in self.unit_variances])

    @cached_property
    def _unit_precisions(self) -> list[tuple[np.ndarray, float]]:
        return [_invert(root) for root in self.roots]

    @cached_property
    def _log_diagonals(self) -> np.ndarray:
        return np.log(np.sum(self.roots**2, axis=2))

    def log_diagonal(self, state: np.ndarray) -> np.ndarray:
        """The log prior variance of each coefficient, at an rms of 1 µs."""
        return self._log_diagonals[state[0]]

    def variance(self, state: np.ndarray) -> np.ndarray:
        return self.unit_variances[state[0]] * self.rms_us[state[1]] ** 2

    def mean_variance(self, probability: np.ndarray) -> np.ndarray:
        """The variance at each frequency, averaged over the states."""
        return probability @ self.rms_us**2 @ self.unit_variances

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse prior covariance of the coefficients, and its log determinant."""
        matrix, log_determinant = self._unit_precisions[state[0]]
        rms = self.rms_us[state[1]]
        return matrix / rms**2, log_determinant - 2 * len(matrix) * np.log(rms)

    @cached_property
    def log10_amplitudes(self) -> np.ndarray:
        """The amplitude of every state's power law, in the convention of enterprise and PINT."""
        period, first = self.basis.period_days, self.unit_variances[:, 0] / (1 + self._white)
        unit = [
            log10_amplitude(variance * period, 1 / period, index)
            for variance, index in zip(first, self.indices, strict=True)
        ]
        return np.add.outer(unit, np.log10(self.rms_us))


@dataclass(frozen=True, eq=False)
class Evolving:
    """Power laws whose level may change with time, as that of a real clock does.

    A state is the numbers of the index, of the trend in each half of the span, and of the rms.
    """

    basis: Basis
    indices: Sequence[float]
    tilt: float
    knees: Sequence[float] | None = None
    _members: dict[tuple, PowerLaws] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.indices), len(TRENDS), len(TRENDS), len(RMS_US)

    @cached_property
    def stationary(self) -> PowerLaws:
        return PowerLaws(self.basis, self.indices, self.tilt, RMS_US, knees=self.knees)

    @cached_property
    def trend_prior(self) -> np.ndarray:
        """Half of all clocks are stationary. Most others improve, at a steady pace."""
        first, second = np.meshgrid(TRENDS, TRENDS, indexing="ij")
        weight = np.exp(-np.abs(first - second) / 1.6 - np.abs(first + second) / 4)
        weight *= np.where((first < 0) | (second < 0), 0.3, 1)
        steady = (first == 0) & (second == 0)
        return np.where(steady, 0.5, 0.5 * weight / weight[~steady].sum())

    def member(self, state: np.ndarray) -> PowerLaws:
        """The family of one index and trend. Each is costly, so it is made when first wanted."""
        if (key := tuple(state[:3])) not in self._members:
            trend = float(TRENDS[state[1]]), float(TRENDS[state[2]])
            own = slice(state[0], state[0] + 1)
            knees = self.knees and self.knees[own]
            self._members[key] = replace(
                self.stationary, indices=self.indices[own], knees=knees, trend=trend
            )
        return self._members[key]

    def log_prior_at(self, state: np.ndarray) -> float:
        own = self.stationary.log_prior[state[0], state[3]]
        return own + np.log(self.trend_prior[state[1], state[2]])

    def variance(self, state: np.ndarray) -> np.ndarray:
        """Averaged over the span."""
        return self.stationary.variance(state[[0, 3]])

    def log_diagonal(self, state: np.ndarray) -> np.ndarray:
        return self.member(state).log_diagonal(np.zeros(2, int))

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        return self.member(state).precision(np.array([0, state[3]]))


@dataclass(frozen=True, eq=False)
class Scales:
    """Independent coefficients that share one unknown standard deviation."""

    size: int
    scale: np.ndarray
    log_prior: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.scale),)

    def log_prior_at(self, state: np.ndarray) -> float:
        return self.log_prior[state[0]]

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        scale = self.scale[state[0]]
        return np.eye(self.size) / scale**2, -2 * self.size * np.log(scale)


@dataclass(frozen=True, eq=False)
class Bands:
    """A free spectrum: an independent level in each half octave, uniform in rms.

    A state is the number of each band's rms. The lowest band spans the first three harmonics,
    which the spin fit makes alike; within a band the spectrum falls as f⁻².
    """

    basis: Basis

    @cached_property
    def unit_variances(self) -> np.ndarray:
        harmonic = np.arange(1.0, self.basis.n_frequencies + 1)
        band = np.maximum(np.floor(2 * np.log2(harmonic / 4) + 1e-9), -1)
        # A last band of a few harmonics would be unconstrained: merge it with its neighbour.
        band = np.minimum(band, max(np.floor(2 * np.log2(harmonic[-1] / 4) - 0.5), -1))
        shapes = (band == np.unique(band)[:, None]) * harmonic**-2
        return shapes / (shapes @ self.basis.visible_power)[:, None]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(RMS_US),) * len(self.unit_variances)

    def log_prior_at(self, state: np.ndarray) -> float:
        # The lowest bands hold about one mode each, too few to tame a prior uniform up to 0.1 s.
        # Neighbouring levels are therefore tied, loosely, and only their mean is uniform in rms.
        levels = np.log(RMS_US[state])
        return float(levels.mean() - 0.5 * np.sum((np.diff(levels) / 1.5) ** 2))

    def variance(self, state: np.ndarray) -> np.ndarray:
        return RMS_US[state] ** 2 @ self.unit_variances

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        return _invert(self.basis.root(self.variance(state)))


def _invert(root: np.ndarray) -> tuple[np.ndarray, float]:
    inverse = linalg.lapack.dtrtri(root, lower=True)[0]
    return inverse.T @ inverse, -2 * float(np.log(np.abs(root.diagonal())).sum())


class Modes:
    """The directions in which a family's priors and the information FᵀPF are both diagonal.

    One eigendecomposition for each index makes every amplitude cost a dot product. Arrays run
    over index, then amplitude, then mode.
    """

    def __init__(self, family: PowerLaws, information: np.ndarray) -> None:
        roots = family.roots
        strength, vectors = np.linalg.eigh(roots.transpose(0, 2, 1) @ information @ roots)
        #: one column a mode, with unit prior variance at an rms of 1 µs
        self.vectors = roots @ vectors
        prior = family.rms_us[None, :, None] ** 2
        ratio = prior * np.maximum(strength, 0)[:, None, :]
        #: the posterior variance of each mode
        self.variance = prior / (1 + ratio)
        self._occam = -0.5 * np.log1p(ratio).sum(axis=2)

    def log_likelihood(self, projected: np.ndarray) -> np.ndarray:
        """Each state's log likelihood ratio to no process at all, given ``FᵀPr @ vectors``."""
        return self._occam + 0.5 * (self.variance @ projected[:, :, None] ** 2)[:, :, 0]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The first two moments of the coefficients, and the log likelihood ratio of each state."""

    mean: np.ndarray
    covariance: np.ndarray
    log_likelihood: np.ndarray


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Probabilities from their logarithms, up to a constant."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def wiener(family: PowerLaws, information: np.ndarray, signal: np.ndarray) -> Posterior:
    """Rodin's equations (4) and (5), averaged over the spectrum's posterior.

    For one spectrum Φ they read mean = D FᵀPr and D = (Φ⁻¹ + FᵀPF)⁻¹. The scatter of the means
    between spectra adds to the covariance.
    """
    modes = Modes(family, information)
    projected = signal @ modes.vectors
    log_likelihood = modes.log_likelihood(projected)
    weight = normalised(log_likelihood + family.log_prior)
    likely = weight > 1e-14
    means = ((modes.variance * projected[:, None, :]) @ modes.vectors.transpose(0, 2, 1))[likely]
    mean = weight[likely] @ means
    scatter = (means - mean) * np.sqrt(weight[likely])[:, None]
    within = np.hstack(list(modes.vectors * np.sqrt(weight[:, None, :] @ modes.variance)))
    return Posterior(mean, within @ within.T + scatter.T @ scatter, log_likelihood)
