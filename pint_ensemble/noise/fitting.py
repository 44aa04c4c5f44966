"""Fitting one pulsar's white noise and DM variations, and down-weighting its outliers."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning
from .basis import Basis
from .likelihood import PIVOT_HARMONIC, NoiseLikelihood
from .outliers import gross, reweigh
from .parameters import NoiseParameters, PowerLaw, apply_parameters, find_epochs
from .precision import Rows, orthonormalise
from .spectra import YEAR_DAYS

_MOST_FREQUENCIES = 80
_MOST_OUTLIER_ROUNDS = 12
_LOG_EFAC_WIDTH = 0.7
_INDEX_CENTRE, _INDEX_WIDTH, _INDEX_BOUNDS = 3.5, 2.0, (1.0, 7.0)


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """Fitted parameters, their standard deviations, and the variance added to outliers."""

    parameters: NoiseParameters = field(default_factory=NoiseParameters)
    uncertainties: dict[str, Any] = field(default_factory=dict)
    outliers: list[dict[str, Any]] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def applied_to(self, pulsar: Pulsar) -> Pulsar:
        """The pulsar with this noise added to what its model gave."""
        pulsar = apply_parameters(pulsar, self.parameters)
        white_us = pulsar.noise.white_us.copy()
        for outlier in self.outliers:
            white_us[outlier["row"]] = np.hypot(white_us[outlier["row"]], outlier["added_us"])
        return replace(pulsar, noise=replace(pulsar.noise, white_us=white_us))


def fit_noise(pulsar: Pulsar, *, fit_missing: bool = True, outliers: bool = True) -> NoiseFit:
    """Find the most probable values of the noise parameters that the pulsar lacks.

    A red process is always fitted with them and then left out. It stands for the pulsar's red
    noise and the clock together, which only the whole array can separate, and it keeps both from
    passing as white noise or as outliers.
    """
    basis = Basis.for_epochs(pulsar.mjd, _MOST_FREQUENCIES)
    laws = {"red": PowerLaw(0, 0, basis.n_frequencies, basis.period_days)}
    white, ecorr = _missing_white(pulsar) if fit_missing else ([], [])
    if fit_missing and _needs_dm_process(pulsar, basis):
        laws["dm"] = replace(laws["red"], chromatic_index=2.0)
    if not (white or ecorr or "dm" in laws or outliers):
        return NoiseFit()
    likelihood = NoiseLikelihood(pulsar, white, ecorr, laws)
    posterior = _Posterior(likelihood, pulsar)
    if outliers:
        post_fit_us = likelihood.residual[: len(pulsar.mjd)]
        likelihood.extra_us2 = gross(pulsar.mjd, post_fit_us, pulsar.noise.white_us)
    x, converged = posterior.maximise(posterior.start)
    found = []
    if outliers:
        for number in range(_MOST_OUTLIER_ROUNDS):
            miss, variance = likelihood.leave_one_out(x)
            before = likelihood.extra_us2 > 0
            extra = reweigh(miss, variance, pulsar.backend, before, pulsar.noise.white_us)
            if np.array_equal(extra > 0, before) and (number or not before.any()):
                break
            likelihood.extra_us2 = extra
            x, converged = posterior.maximise(x)
        found = [
            {
                "row": int(row),
                "mjd": float(pulsar.mjd[row]),
                "frequency_mhz": float(min(pulsar.frequency_mhz[row], 1e9)),
                "backend": str(pulsar.backend[row]),
                "miss_us": float(miss[row]),
                "expected_us": float(np.sqrt(variance[row])),
                "added_us": float(np.sqrt(likelihood.extra_us2[row])),
            }
            for row in np.flatnonzero(likelihood.extra_us2)
        ]
    fitted = likelihood.parameters(x)
    kept = {kind: law for kind, law in fitted.processes.items() if kind != "red"}
    doubt = warning("noise-not-converged", "the noise fit did not converge; check its residuals.")
    remarks = [] if converged else [doubt.about(pulsar.name)]
    return NoiseFit(replace(fitted, processes=kept), posterior.uncertainties(x), found, remarks)


def _missing_white(pulsar: Pulsar) -> tuple[list[str], list[str]]:
    """The back ends with no EFAC or EQUAD, and those with shared epochs but no ECORR."""
    noise, white, ecorr = pulsar.noise, [], []
    has_ecorr = noise.epoch >= 0
    for process in noise.processes:
        if process.kind == "ecorr":
            has_ecorr = has_ecorr | process.basis.any(axis=1)
    for backend in np.unique(pulsar.backend).tolist():
        chosen = pulsar.backend == backend
        if not noise.described[chosen].any():
            white.append(backend)
        if not has_ecorr[chosen].any() and find_epochs(pulsar.mjd[chosen]).max() >= 2:
            ecorr.append(backend)
    return white, ecorr


def _needs_dm_process(pulsar: Pulsar, basis: Basis) -> bool:
    """Whether slow DM variations escape the timing model, and can be told from red noise."""
    if any(process.kind == "dm" for process in pulsar.noise.processes):
        return False
    low, high = np.quantile(pulsar.frequency_mhz.clip(max=1e9), [0.02, 0.98])
    if high < 1.1 * low and pulsar.wideband is None:
        return False
    rows = Rows(pulsar)
    slow = PowerLaw(0, 0, min(basis.n_frequencies, 30), basis.period_days, 2.0)
    delays = rows.basis(slow.process("dm", pulsar)) / rows.white[:, None]
    timing = orthonormalise(rows.design / rows.white[:, None])[0]
    return bool(np.sum((timing.T @ delays) ** 2) < 0.98 * np.sum(delays**2))


class _Posterior:
    """The likelihood times weak priors, which matter only where the data say little.

    EFAC is log-normal about 1. EQUAD and ECORR are half-Cauchy on the scale of the back end's
    uncertainties, so a few lucky TOAs cannot drive them to zero and take over the weights.
    """

    def __init__(self, likelihood: NoiseLikelihood, pulsar: Pulsar) -> None:
        self._likelihood = likelihood
        n_white, n_laws = len(likelihood.white), len(likelihood.laws)
        scales = [
            np.log(np.median(pulsar.error_us[pulsar.backend == backend]))
            for backend in likelihood.white + likelihood.ecorr
        ]
        level = np.log(np.sum(pulsar.noise.white_us**-2.0) ** -0.5)
        self._centre = np.array([0.0] * n_white + scales + [level, _INDEX_CENTRE] * n_laws)
        self._width = np.array(
            [_LOG_EFAC_WIDTH] * n_white + [np.inf] * len(scales) + [4.0, _INDEX_WIDTH] * n_laws
        )
        self._is_cauchy = np.isinf(self._width)
        self.start = self._centre - self._is_cauchy
        self._bounds = self._centre[:, None] + [-8.0, 16.0]
        self._bounds[:n_white] = np.log([0.1, 100])
        self._bounds[n_white + len(scales) + 1 :: 2] = _INDEX_BOUNDS

    def _prior(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and minus its second derivatives."""
        d = x - self._centre
        share = special.expit(2 * d)
        value = self._is_cauchy * (d - np.logaddexp(0, 2 * d)) - 0.5 * (d / self._width) ** 2
        slope = self._is_cauchy * (1 - 2 * share) - d / self._width**2
        return value.sum(), slope, self._is_cauchy * 4 * share * (1 - share) + self._width**-2

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        return self._likelihood.information(x) + np.diag(self._prior(x)[2])

    def maximise(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """L-BFGS-B, in units of roughly each parameter's own uncertainty."""
        unit = np.minimum(np.diag(self._curvature(start)) ** -0.5, 1).clip(0.02)

        def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._likelihood(scaled * unit)
            prior, slope, _ = self._prior(scaled * unit)
            return -(value + prior), -(gradient + slope) * unit

        result = optimize.minimize(
            cost,
            start / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=self._bounds / unit[:, None],
            options={"gtol": 2e-3, "ftol": 1e-13, "maxiter": 500, "maxcor": 30},
        )
        # The line search also gives up at the optimum, once rounding hides the last gains.
        x = result.x * unit
        free = (x > self._bounds[:, 0] + 1e-9) & (x < self._bounds[:, 1] - 1e-9)
        return x, bool(result.success or np.abs(result.jac[free]).max(initial=0) < 0.3)

    def uncertainties(self, x: np.ndarray) -> dict[str, Any]:
        """Standard deviations from the curvature, laid out like the parameters."""
        likelihood, covariance = self._likelihood, np.linalg.inv(self._curvature(x))
        efac, equad, ecorr, _ = likelihood.split(np.sqrt(np.diag(covariance)) * np.exp(x))
        white: dict[str, dict[str, float]] = {}
        for backend, a, b in zip(likelihood.white, efac, equad, strict=True):
            white[backend] = {"efac": float(a), "equad_us": float(b)}
        for backend, value in zip(likelihood.ecorr, ecorr, strict=True):
            white.setdefault(backend, {})["ecorr_us"] = float(value)
        processes = {}
        places = likelihood.split(np.arange(len(x)))[3]
        for (kind, law), place in zip(likelihood.laws.items(), places, strict=True):
            if kind != "red":
                assert law.period_days is not None
                block = covariance[np.ix_(place, place)]
                lever = np.log(PIVOT_HARMONIC / law.period_days * YEAR_DAYS)
                by_both = np.array([1, lever / 2]) / np.log(10)
                processes[kind] = {
                    "log10_amplitude": float(np.sqrt(by_both @ block @ by_both)),
                    "index": float(np.sqrt(block[1, 1])),
                }
        return {"white": white, "processes": processes}
