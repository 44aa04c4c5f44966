"""Upper limits from σz on a gravitational-wave background with a flat spectrum of Ω_g."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..arguments import whole_number
from ..errors import EnsembleError
from ..signals.bases import fourier_columns
from ..signals.spectra import DAY_US, hellings_downs
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from .stability import estimate_sigma_z, estimate_windows

_HUBBLE_PER_DAY = (100 * u.km / u.s / u.Mpc).to_value(1 / u.day)
_CONFIDENCE = 0.95
_MIN_TRIALS = 20
_MAX_TRIALS = 10_000


@dataclass(frozen=True)
class BackgroundLimit:
    """Upper limits on Ω_g h², at a stated confidence of 95%.

    Attributes
    ----------
    calibrated
        The background that, added to the data, raises σz at the two longest τ 19 times in 20.
    recipe
        The limit of Rodin (2008), which takes the time scale to respond as one pulsar does.
    """

    calibrated: float
    recipe: float


def background_spectrum(frequency_per_day: np.ndarray, omega_h2: float) -> np.ndarray:
    """P(f) = H₀²Ω/(8π⁴f⁵), the one-sided spectrum of one pulsar's residuals, in µs² day."""
    return omega_h2 * (_HUBBLE_PER_DAY * DAY_US) ** 2 / (8 * np.pi**4 * frequency_per_day**5)


def background_sigma_z(tau_days: np.ndarray, omega_h2: float) -> np.ndarray:
    """The rms σz that the background gives one evenly sampled pulsar.

    A cubic fit over τ passes c₃ = 140 j₃(πfτ)/τ³ of a unit sinusoid, and ∫j₃²(x)/x⁵ dx = 1/2700.
    With P(f), that makes σz² = (49/1080) H₀²Ω τ².
    """
    return _HUBBLE_PER_DAY * np.sqrt(49 / 1080 * omega_h2) * tau_days


def recipe_limit(table: QTable) -> float:
    """The paper's limit: the line through σz plus twice its error, at the longest τ.

    The error is half the width of the 68% interval.
    """
    row = table[np.argmax(table["tau"])]
    bound = row["sigma_z"] + row["upper"] - row["lower"]
    return float(bound / background_sigma_z(row["tau"].to_value(u.day), 1.0)) ** 2


def draw_background(pulsars: Sequence[Pulsar], rng: np.random.Generator) -> list[np.ndarray]:
    """Each pulsar's delays in µs from one background of Ω_g h² = 1, pulsar terms included."""
    if unplaced := [pulsar.name for pulsar in pulsars if pulsar.position is None]:
        raise EnsembleError(f"a background needs sky positions: give one to {', '.join(unplaced)}.")
    start = min(pulsar.span[0] for pulsar in pulsars)
    period = 4 * (max(pulsar.span[1] for pulsar in pulsars) - start)
    frequency = (np.arange(96) + 0.5) / period
    deviation = np.sqrt(background_spectrum(frequency, 1.0) / period).repeat(2)
    mixing = np.linalg.cholesky(hellings_downs(np.array([pulsar.position for pulsar in pulsars])))
    coefficients = mixing @ rng.standard_normal((len(pulsars), len(deviation))) * deviation
    return [
        fourier_columns(pulsar.mjd - start, frequency) @ row
        for pulsar, row in zip(pulsars, coefficients, strict=True)
    ]


def check_trials(trials: int) -> None:
    """Refuse too few or too many trials before any long work."""
    if whole_number(trials, "The number of trials", 0, _MAX_TRIALS) < _MIN_TRIALS:
        raise EnsembleError(f"a 95% limit needs at least {_MIN_TRIALS} trials, not {trials}.")


def injection_limit(
    pulsars: Sequence[Pulsar],
    built: Estimate,
    estimator: Callable[[Sequence[Pulsar]], Estimate],
    *,
    trials: int,
    seed: int,
) -> BackgroundLimit:
    """Add backgrounds to the residuals and rebuild the time scale, to find the 95% point.

    The pulsars keep their noise models. The search is a Robbins-Monro staircase in ln Ω: a large
    step up after a background that goes unnoticed, and a small one down after one that does not.
    ``built`` is the scale as users get it, to which the paper's recipe is applied.
    """
    rng, observed = np.random.default_rng(seed), estimator(pulsars)
    longest = estimate_windows(observed)[-2:]

    def apparent_omega(estimate: Estimate) -> float:
        offset = np.interp(observed.mjd, estimate.mjd, estimate.offset_us)
        ratios = [w.sigma_z(offset) / background_sigma_z(np.array(w.tau_days), 1) for w in longest]
        return float(np.average(np.square(ratios), weights=[len(w.weight) for w in longest]))

    threshold = apparent_omega(observed)

    def noticed(omega_h2: float) -> bool:
        injected = [
            replace(pulsar, residual_us=pulsar.residual_us + np.sqrt(omega_h2) * delay)
            for pulsar, delay in zip(pulsars, draw_background(pulsars, rng), strict=True)
        ]
        return apparent_omega(estimator(injected)) > threshold

    omega = threshold
    while not all(noticed(omega) for _ in range(10)):
        omega *= 3
        if not 0 < omega < 1:
            raise EnsembleError("these data set no limit on Ω_g h²: use a longer span.")
    for trial in range(trials):
        # The gain is the inverse slope of the 5% tail, which falls as 1/Ω near the limit.
        omega *= np.exp((_CONFIDENCE - noticed(omega)) / (1 - _CONFIDENCE) / (trial + 20))
    return BackgroundLimit(float(omega), recipe_limit(estimate_sigma_z(built)))
