"""What every prior offers, and the simplest one. Hyperparameters lie on grids."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Protocol

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse

#: How unlike the members of a population may be: the deviations of the logarithm of their rms.
LOG_RMS_WIDTHS = (0.3, 0.6, 1.2, 2.4)


@dataclass(frozen=True)
class Theta:
    """A signal's hyperparameters, as places on its prior's grids. A prior uses those it has.

    ``early`` and ``late`` are the trends of the amplitude over the two halves of the span, and
    ``bands`` the amplitudes of a free spectrum.
    """

    amplitude: int = 0
    index: int = 0
    early: int = 0
    late: int = 0
    bands: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Amplitude:
    """The posterior of a signal's expected rms, and of whatever else its prior leaves free."""

    rms_lower_us: float
    rms_us: float
    rms_upper_us: float
    rms_limit_95_us: float
    improvement: float | None = None
    log10_amplitude: float | None = None
    log10_amplitude_error: float | None = None
    index: float | None = None
    index_error: float | None = None

    @classmethod
    def of(cls, rms_us: np.ndarray, weights: np.ndarray, **others: float) -> "Amplitude":
        lower, median, upper, limit = quantiles(rms_us, weights, (0.16, 0.5, 0.84, 0.95)).tolist()
        return cls(
            rms_lower_us=lower, rms_us=median, rms_upper_us=upper, rms_limit_95_us=limit, **others
        )

    def to_json(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self).items() if value is not None}


class Prior(Protocol):
    """Coefficients a ~ N(0, Φ(θ)), and a prior on θ."""

    @property
    def size(self) -> int:
        """The number of coefficients."""

    def initial(self, rms_us: float, index: int) -> Theta:
        """Where a chain starts: near this rms, with this shape of spectrum if there is a choice."""

    def phi_inv(self, theta: Theta) -> PhiInverse: ...

    def update(
        self,
        theta: Theta,
        equations: NormalEquations,
        rng: np.random.Generator,
        pivot: np.ndarray | None = None,
    ) -> Theta:
        """A Gibbs or Metropolis step, with the coefficients integrated out.

        ``pivot`` is the running mean of `pivot`, which tunes the proposals.
        """

    def pivot(self, theta: Theta, equations: NormalEquations) -> np.ndarray:
        """Each coefficient's part in what the data measure of the spectrum."""

    def summarise(self, thetas: Sequence[Theta], weights: np.ndarray) -> Amplitude: ...


@dataclass(frozen=True, eq=False)
class ScaledIdentity:
    """Independent coefficients that share one unknown standard deviation, from ``scales``.

    ``unit_rms_us`` is the signal's typical size at a scale of 1. All the signals that have
    ``populations`` draw their scales from one of its rows, and it is not known which.
    """

    size: int
    scales: np.ndarray
    log_prior: np.ndarray
    unit_rms_us: float = 1.0
    populations: np.ndarray | None = None

    def given(self, peers: Sequence[Theta]) -> "ScaledIdentity":
        """With the prior that follows from the scales of the population's other members."""
        if self.populations is None:
            return self
        logs = np.log(self.populations[:, [theta.amplitude for theta in peers]]).sum(axis=1)
        return replace(self, log_prior=np.log(np.exp(logs - logs.max()) @ self.populations))

    def initial(self, rms_us: float, index: int) -> Theta:
        likeliest = np.flatnonzero(self.log_prior == self.log_prior.max())
        return Theta(int(likeliest[len(likeliest) // 2]))

    def phi_inv(self, theta: Theta) -> PhiInverse:
        return PhiInverse.of_variances(np.full(self.size, self.scales[theta.amplitude] ** 2))

    def update(
        self,
        theta: Theta,
        equations: NormalEquations,
        rng: np.random.Generator,
        pivot: np.ndarray | None = None,
    ) -> Theta:
        log_ratio = equations.log_likelihood_ratios(self.scales**2)
        return Theta(draw_index(log_ratio + self.log_prior, rng))

    def pivot(self, theta: Theta, equations: NormalEquations) -> np.ndarray:
        return np.zeros(self.size)

    def summarise(self, thetas: Sequence[Theta], weights: np.ndarray) -> Amplitude:
        scales = self.scales[[theta.amplitude for theta in thetas]]
        return Amplitude.of(self.unit_rms_us * scales, weights)


def log_likelihood_ratio(variance: np.ndarray, hPh: np.ndarray, hPr: np.ndarray) -> np.ndarray:
    """For one column h whose coefficient has this prior variance, against no such signal."""
    snr2 = variance * np.maximum(hPh, 0)
    return (variance * hPr**2 / (1 + snr2) - np.log1p(snr2)) / 2


def log_student(distance: np.ndarray) -> np.ndarray:
    """Student's t with four degrees of freedom, up to a constant. Data can overrule its tails."""
    return -2.5 * np.log1p(distance**2 / 4)


def populations(values: np.ndarray, centres: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """Distributions over these values, with heavy tails: one row for each width and centre."""
    distance = (values - centres[:, None]) / np.array(widths)[:, None, None]
    density = np.exp(log_student(distance)).reshape(-1, len(values))
    return density / density.sum(axis=1, keepdims=True)


def draw_index(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    """A flat index, drawn by adding Gumbel noise: small changes of weight seldom change it."""
    return int(np.argmax(log_weights + rng.gumbel(size=log_weights.shape)))


def quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Of positive values on a grid, each of which stands for the cell around it."""
    logs, cell = np.unique(np.log(values).round(9), return_inverse=True)
    mass = np.bincount(cell, weights)
    return np.exp(np.interp(levels, np.cumsum(mass) - mass / 2, logs))
