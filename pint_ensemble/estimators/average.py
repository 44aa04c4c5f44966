"""The weighted average of Petit & Tavella (1996), with weights 1/σz²."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..algebra.interpolation import interpolation
from ..errors import EnsembleError
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import quadratic_columns
from ..values.remark import warning
from .linear.cubic import cubic_windows
from .linear.grid import MIN_POINTS, array_span, covered, step_grid
from .linear.propagation import SignalModel
from .linear.series import Series, achromatic_series

_TAU_OVER_SPAN = 0.25
_GAP_DAYS = 60.0
_WEIGHT_IN_GAP = 1e-4
_MIN_KEPT = 0.01
_STEP_DAYS = 10.0


def check(pulsars: Sequence[Pulsar], *, step_days: float = _STEP_DAYS) -> None:
    """Refuse a step that does not suit these pulsars."""
    array_span(pulsars, step_days)


def estimate(pulsars: Sequence[Pulsar], *, step_days: float = _STEP_DAYS) -> Estimate:
    """Average the resampled residuals wherever there are any. Each pulsar's series is a part.

    Every pulsar has its own offset, rate and drift. They are solved for with the average, so that
    it takes no step when a pulsar joins or leaves. On a common span this is the plain average.
    """
    grid = step_grid(pulsars, step_days)
    all_series = [achromatic_series(pulsar, step_days) for pulsar in pulsars]
    series = [binned for binned in all_series if len(binned.mjd) >= MIN_POINTS]
    if not series:
        raise EnsembleError(
            f"average needs a pulsar with TOAs in {MIN_POINTS} steps: shorten step_days."
        )
    tau_days = _TAU_OVER_SPAN * float(np.ptp(grid))
    sigma = np.array([_expected_sigma_z(binned, tau_days) for binned in series])
    weights = sigma**-2 / np.sum(sigma**-2)

    model = SignalModel.from_series(grid, all_series)
    normal, projections, parts = np.zeros((len(grid), len(grid))), [], {}
    for binned, weight in zip(series, weights, strict=True):
        span = covered(grid, binned.mjd[0], binned.mjd[-1])
        resampling = interpolation(binned.mjd, grid[span])
        parts[binned.name] = model.combine(grid[span], [(resampling, binned)])
        metric = weight * _metric(grid[span], binned.mjd, max(_GAP_DAYS, step_days))
        normal[span, span] += metric
        projections.append((span, metric @ resampling))
    inverse = linalg.pinvh(normal, rtol=1e-12)
    named = dict(zip(parts, weights.tolist(), strict=True))
    findings = {
        "step_days": float(step_days),
        "tau_days": tau_days,
        "sigma_z": dict(zip(parts, sigma.tolist(), strict=True)),
        "weights": named,
    }
    text = "average leaves out {}, whose TOAs fall in fewer than {} steps."
    remarks = tuple(
        warning("left-out-by-method", text.format(binned.name, MIN_POINTS))
        for binned in all_series
        if binned.name not in parts
    )
    terms = (
        (inverse[:, span] @ projection, binned)
        for (span, projection), binned in zip(projections, series, strict=True)
    )
    return model.combine(
        grid, terms, findings=findings, remarks=remarks, weights=named, parts=parts
    )


def _expected_sigma_z(series: Series, tau_days: float) -> float:
    """The σz that the pulsar's noise model predicts, extended as white noise beyond its span.

    A measured σz would hold the common signal too, and at long τ it rests on a few windows.
    It is divided by the part of a signal that the timing fit leaves. Otherwise a pulsar would
    look steadier, and weigh more, the more of everything its fit absorbs.
    """
    levels = cubic_windows(series.mjd, series.variance_us2)[::-1]
    tau = np.array([level.tau_days for level in levels])
    noise = np.array([level.expected_sigma_z(series.noise_us2) for level in levels])
    kept = np.array([level.kept(series.response, series.variance_us2) for level in levels])
    white = np.sqrt([level.weight @ level.white for level in levels])
    sigma = np.maximum(noise / np.maximum(kept, _MIN_KEPT), white)
    whitened = np.interp(np.log(tau_days), np.log(tau), np.log(sigma * tau**1.5))
    return float(np.exp(whitened) / tau_days**1.5)


def _metric(grid: np.ndarray, mjd: np.ndarray, gap_days: float) -> np.ndarray:
    """W with xᵀWx the sum of squares of x about its best quadratic.

    Points far from any TOA count only where no other pulsar has one either.
    """
    nearest = np.rint(np.interp(grid, mjd, np.arange(len(mjd)))).astype(int)
    weight = np.where(np.abs(grid - mjd[nearest]) > gap_days, _WEIGHT_IN_GAP, 1.0)
    root = np.sqrt(weight)[:, None]
    fitted = root * np.linalg.qr(root * quadratic_columns(grid))[0]
    return np.diag(weight) - fitted @ fitted.T
