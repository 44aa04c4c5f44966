"""The most probable noise parameters of one pulsar, and the evidence for its components."""

from typing import Any

import numpy as np
from scipy import special

from ..signals.spectra import YEAR_DAYS
from .components import ChromaticEvent, PowerLaw
from .likelihood import PIVOT_HARMONIC, NoiseLikelihood

_LOG_EFAC_WIDTH = 0.7
_LEVEL_WIDTH = 4.0
_INDEX_CENTRE, _INDEX_WIDTH, _INDEX_BOUNDS = 3.5, 2.0, (1.0, 7.0)
_MAX_STEPS = 80
_MAX_STEP_SIZE = 1.5
#: A step that promises less than this, in log probability, moves the parameters by 0.1σ in all.
_NEGLIGIBLE = 0.005


class NoisePosterior:
    """The likelihood times weak priors, which matter only where the data say little.

    EFAC is log-normal about 1. EQUAD and ECORR are half-Cauchy on the scale of the back end's
    uncertainties, so a few lucky TOAs cannot drive them to zero and take over the weights.
    """

    def __init__(self, likelihood: NoiseLikelihood) -> None:
        self.likelihood, pulsar = likelihood, likelihood.pulsar
        n_white = len(likelihood.white)
        scales = [
            np.log(np.median(pulsar.error_us[pulsar.backend == backend]))
            for backend in likelihood.white + likelihood.ecorr
        ]
        centre, width = (
            [0.0] * n_white + scales,
            [_LOG_EFAC_WIDTH] * n_white + [np.inf] * len(scales),
        )
        self._n_white = len(centre)
        level = np.log(np.sum(pulsar.noise.white_us**-2.0) ** -0.5)
        for law in likelihood.laws.values():
            centre += [level if isinstance(law, PowerLaw) else 0.0, _INDEX_CENTRE]
            width += [1.0 if isinstance(law, ChromaticEvent) else _LEVEL_WIDTH, _INDEX_WIDTH]
        self._centre, self._width = np.array(centre), np.array(width)
        self._is_cauchy = np.isinf(self._width)
        self.start = self._centre - self._is_cauchy
        self._bounds = self._centre[:, None] + [-8.0, 16.0]
        self._bounds[:n_white] = np.log([0.1, 100])
        self._bounds[self._n_white + 1 :: 2] = _INDEX_BOUNDS

    def _prior(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and minus its second derivatives."""
        d = x - self._centre
        fraction = special.expit(2 * d)
        value = self._is_cauchy * (d - np.logaddexp(0, 2 * d)) - 0.5 * (d / self._width) ** 2
        slope = self._is_cauchy * (1 - 2 * fraction) - d / self._width**2
        return value.sum(), slope, self._is_cauchy * 4 * fraction * (1 - fraction) + self._width**-2

    def _value(self, x: np.ndarray) -> float:
        try:
            return self.likelihood.solve(x).log_likelihood + self._prior(x)[0]
        except np.linalg.LinAlgError:  # An absurd trial spectrum.
            return -np.inf

    def _derivatives(self, x: np.ndarray, white: bool) -> tuple[np.ndarray, np.ndarray]:
        gradient, curvature = self.likelihood.derivatives(x, white)
        _, slope, bend = self._prior(x)
        return gradient + slope, curvature + np.diag(bend)

    def maximise(
        self, x: np.ndarray, *, white: bool = True, negligible: float = _NEGLIGIBLE
    ) -> tuple[np.ndarray, bool]:
        """Damped Newton steps. Without ``white`` only the laws move, which needs no TOAs."""
        low, high = self._bounds.T
        x = x.clip(low, high)
        value, moving = self._value(x), white | (np.arange(len(x)) >= self._n_white)
        for _ in range(_MAX_STEPS):
            gradient, curvature = self._derivatives(x, white)
            free = moving & ((x > low) | (gradient > 0)) & ((x < high) | (gradient < 0))
            gradient, curvature = gradient[free], curvature[np.ix_(free, free)]
            promised = gradient @ np.linalg.solve(curvature, gradient) / 2
            if promised < negligible:
                return x, True
            for damping in (0, 1, 10, 100, 1e3, 1e5):
                step = np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient)
                # Far from the optimum the cost is exponential, and Newton's steps are too short.
                if not damping and promised > 50:
                    step *= 1 + np.minimum(2 * np.abs(step), 1)
                trial = x.copy()
                trial[free] += step.clip(-_MAX_STEP_SIZE, _MAX_STEP_SIZE)
                trial = trial.clip(low, high)
                if (reached := self._value(trial)) > value:
                    break
            else:
                # Rounding hides the last gains.
                return x, bool(promised < 0.5)
            x, value = trial, reached
        return x, False

    def log_evidence(self, x: np.ndarray) -> float:
        """Laplace's approximation at a maximum, with the white noise held. Up to a constant."""
        laws = slice(self._n_white, None)
        curvature = self._derivatives(x, white=False)[1][laws, laws]
        volume = np.linalg.slogdet(curvature)[1] / 2 + np.log(self._width[laws]).sum()
        return float(self._value(x) - volume)

    def uncertainties(self, x: np.ndarray) -> dict[str, Any]:
        """Standard deviations from the curvature, laid out like the parameters."""
        likelihood, covariance = self.likelihood, np.linalg.inv(self._derivatives(x, True)[1])
        efac, equad, ecorr, _ = likelihood.split(np.sqrt(np.diag(covariance)) * np.exp(x))
        white: dict[str, dict[str, float]] = {}
        for backend, a, b in zip(likelihood.white, efac, equad, strict=True):
            white[backend] = {"efac": float(a), "equad_us": float(b)}
        for backend, value in zip(likelihood.ecorr, ecorr, strict=True):
            white.setdefault(backend, {})["ecorr_us"] = float(value)
        processes = {}
        places = likelihood.split(np.arange(len(x)))[3]
        for (name, law), place in zip(likelihood.laws.items(), places, strict=True):
            if name != "red" and isinstance(law, PowerLaw):
                assert law.period_days is not None
                block = covariance[np.ix_(place, place)]
                lever = np.log(PIVOT_HARMONIC / law.period_days * YEAR_DAYS)
                by_both = np.array([1, lever / 2]) / np.log(10)
                processes[name] = {
                    "log10_amplitude": float(np.sqrt(by_both @ block @ by_both)),
                    "index": float(np.sqrt(block[1, 1])),
                }
        return {"white": white, "processes": processes}
