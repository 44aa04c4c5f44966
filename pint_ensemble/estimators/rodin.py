"""The ensemble pulsar time of Rodin (2008): Wiener filters on evenly resampled residuals."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..algebra.interpolation import interpolation
from ..errors import EnsembleError
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from ..values.remark import warning
from .linear.grid import MIN_POINTS, covered, step_grid
from .linear.propagation import SignalModel, covariance_root
from .linear.series import Series, achromatic_series
from .linear.wiener import CROSS_SPECTRA, Wiener

_SPAN_WORTH_ALL = 0.75
_SIMULATIONS = 200
_ROUNDING = 1e-9


def check(
    pulsars: Sequence[Pulsar],
    *,
    step_days: float = 10.0,
    span: tuple[float, float] | None = None,
    cross_spectrum: str = "real",
    bandwidth: float = 1.0,
    errors: str = "simulated",
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refuse unsuitable options. Returns the array's grid, and the members with their own grid."""
    if cross_spectrum not in CROSS_SPECTRA:
        raise EnsembleError(f"cross_spectrum must be 'real' or 'modulus', not {cross_spectrum!r}.")
    if errors not in ("simulated", "published"):
        raise EnsembleError(f"errors must be 'simulated' or 'published', not {errors!r}.")
    whole = step_grid(pulsars, step_days)
    spans = [covered(whole, *pulsar.span) for pulsar in pulsars]
    members, common = _common_span(spans) if span is None else _chosen_span(whole, spans, span)
    grid = whole[common]
    if not 0 < bandwidth < len(grid) / 2:
        raise EnsembleError(
            f"bandwidth must lie between 0 and {len(grid) / 2:g}, not {bandwidth:g}: try 1 to 4."
        )
    return whole, members, grid


def estimate(
    pulsars: Sequence[Pulsar],
    *,
    step_days: float = 10.0,
    span: tuple[float, float] | None = None,
    cross_spectrum: str = "real",
    bandwidth: float = 1.0,
    errors: str = "simulated",
) -> Estimate:
    """Equation (7) over a common span, with each pulsar's equation (4) as a part.

    Equation (5) takes the estimated spectra for the true ones, and may even be negative. So the
    covariances come from simulations, unless ``errors="published"`` asks for it in the parts.
    """
    whole, members, grid = check(
        pulsars,
        step_days=step_days,
        span=span,
        cross_spectrum=cross_spectrum,
        bandwidth=bandwidth,
        errors=errors,
    )
    all_series = [achromatic_series(pulsar, step_days) for pulsar in pulsars]
    series = [all_series[index] for index in members]
    residuals = np.array([_resampled(grid, binned.mjd, binned.value_us) for binned in series])
    for binned, row in zip(series, residuals, strict=True):
        # A fit with as many parameters as TOAs leaves rounding errors rather than exact zeros.
        if row.std() <= _ROUNDING * np.sqrt(binned.variance_us2.min()):
            raise EnsembleError(
                f"rodin cannot whiten the zero residuals of {binned.name}: leave it out."
            )
    design = partial(Wiener.from_residuals, cross_spectrum=cross_spectrum, bandwidth=bandwidth)
    wiener = design(residuals)
    root, *roots = _error_roots(grid, series, SignalModel.from_series(whole, all_series), design)

    names, warnings = [binned.name for binned in series], []
    weights = dict(zip(names, wiener.weights.tolist(), strict=True))
    findings = {
        "step_days": float(step_days),
        "cross_spectrum": cross_spectrum,
        "bandwidth": float(bandwidth),
        "weights": weights,
    }
    if left_out := [pulsar.name for pulsar in pulsars if pulsar.name not in names]:
        warnings.append(
            warning(
                "left-out-by-method",
                f"rodin needs a common span, and uses MJD {grid[0]:.0f}-{grid[-1]:.0f}. It leaves "
                f"out the pulsars that do not cover it: {', '.join(left_out)}. The other methods "
                "use all.",
            )
        )
    if errors == "published":
        posteriors = [wiener.posterior(index) for index in range(len(names))]
        roots = [_positive_root(posterior) for posterior in posteriors]
        means = [float(np.mean(np.diag(posterior))) for posterior in posteriors]
        findings["equation_5_variance_us2"] = dict(zip(names, means, strict=True))
        warnings.append(
            warning(
                "not-calibrated",
                "Each pulsar's own scale has the covariance of equation (5), less any negative "
                "eigenvalues. It is not calibrated: quote the errors from errors='simulated'.",
            )
        )
    parts = {
        name: Estimate.from_signal(grid, signal, part_root)
        for name, signal, part_root in zip(names, wiener.signals, roots, strict=True)
    }
    ensemble = wiener.weights @ wiener.signals
    return Estimate.from_signal(
        grid,
        ensemble,
        root,
        findings=findings,
        remarks=tuple(warnings),
        weights=weights,
        parts=parts,
    )


def _resampled(grid: np.ndarray, mjd: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation and a quadratic refit, of a series or of each column of a matrix."""
    return remove_quadratic(grid, interpolation(mjd, grid) @ values)


def _error_roots(
    grid: np.ndarray, series: Sequence[Series], model: SignalModel, design: Callable[..., Wiener]
) -> np.ndarray:
    """Factors of the covariance of the ensemble, and then of each pulsar's estimate.

    The filters are designed afresh for each simulated array. Holding them fixed would overstate
    the errors up to tenfold: they have a large gain wherever their own data happen to be weak.
    """
    rng = np.random.default_rng(0)

    def draw(covariance: np.ndarray) -> np.ndarray:
        root = covariance_root(covariance)
        return root @ rng.standard_normal((root.shape[1], _SIMULATIONS))

    signals, arrays = draw(model.covariance_us2), []
    for binned in series:
        seen = binned.response @ (interpolation(model.mjd, binned.mjd) @ signals)
        arrays.append(_resampled(grid, binned.mjd, seen + draw(binned.noise_us2)).T)
    estimates = []
    for residuals in np.stack(arrays, axis=1):
        wiener = design(residuals)
        estimates.append([wiener.weights @ wiener.signals, *wiener.signals])
    errors_us = np.stack(estimates, axis=2) - interpolation(model.mjd, grid) @ signals
    return errors_us / np.sqrt(_SIMULATIONS)


def _positive_root(matrix: np.ndarray) -> np.ndarray:
    """A factor of the nearest matrix that has no negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _chosen_span(
    whole: np.ndarray, spans: list[slice], span: tuple[float, float]
) -> tuple[np.ndarray, slice]:
    """The pulsars that cover these dates, and the steps between them."""
    if np.shape(span) != (2,) or not np.isfinite(span).all():
        raise EnsembleError(f"span must be a first and a last MJD, not {span!r}.")
    wanted = covered(whole, *span)
    members = np.flatnonzero([s.start <= wanted.start and s.stop >= wanted.stop for s in spans])
    if len(members) < 2 or wanted.stop - wanted.start < MIN_POINTS:
        raise EnsembleError(
            f"rodin needs at least {MIN_POINTS} steps from MJD {span[0]:g} to {span[1]:g}, and "
            "two pulsars that cover them all: change span, or leave it out."
        )
    return members, wanted


def _common_span(spans: list[slice]) -> tuple[np.ndarray, slice]:
    """The pulsars to use, and their span.

    The span is that with the most pulsar-years, counting the pulsars that cover all of it. But if
    the span common to every pulsar is at least three quarters as long, none is left out.
    """
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T
    count = (starts <= starts[:, None]).astype(int) @ (stops[:, None] >= stops)
    length = stops - starts[:, None]
    score = np.where((count >= 2) & (length >= MIN_POINTS), count * length, 0)
    if not score.any():
        raise EnsembleError(
            f"rodin needs two pulsars that share at least {MIN_POINTS} steps: "
            "add pulsars, shorten step_days or choose another method."
        )
    first, last = np.unravel_index(np.argmax(score), score.shape)
    start, stop = starts[first], stops[last]
    if stops.min() - starts.max() >= max(_SPAN_WORTH_ALL * (stop - start), MIN_POINTS):
        start, stop = starts.max(), stops.min()
    return np.flatnonzero((starts <= start) & (stops >= stop)), slice(start, stop)
