"""The ensemble pulsar time of Rodin (2008): Wiener filters on evenly resampled residuals."""

from collections.abc import Sequence

import numpy as np

from ..errors import EnsembleError
from ..estimate import Estimate
from ..pulsar import Pulsar
from ..quadratic import remove_quadratic
from .grid import FEWEST_POINTS, covered, interpolation, step_grid
from .propagation import SignalModel
from .series import achromatic_series
from .wiener import CROSS_SPECTRA, Wiener, transforms

_SPAN_WORTH_ALL = 0.75


def estimate(
    pulsars: Sequence[Pulsar], *, step_days: float = 10.0, cross_spectrum: str = "real"
) -> Estimate:
    """Equation (7) over a common span, with each pulsar's equation (4) as a part.

    Equation (5) takes the estimated spectra for the true ones, and may even be negative. Its
    diagonal is kept in each part's arrays, and the covariances are propagated instead.
    """
    if cross_spectrum not in CROSS_SPECTRA:
        raise EnsembleError(f"cross_spectrum must be 'real' or 'modulus', not {cross_spectrum!r}.")
    whole = step_grid(pulsars, step_days)
    spans = [covered(whole, *pulsar.span) for pulsar in pulsars]
    members, common = _common_span(spans)
    grid = whole[common]
    every = [achromatic_series(pulsar, step_days) for pulsar in pulsars]
    model = SignalModel.from_series(whole, every)
    series = [every[index] for index in members]
    resampling = [remove_quadratic(grid, interpolation(s.mjd, grid).toarray()) for s in series]
    residuals = np.array([m @ s.value_us for m, s in zip(resampling, series, strict=True)])
    if flat := [s.name for s, row in zip(series, residuals, strict=True) if not row.any()]:
        raise EnsembleError(f"rodin cannot whiten the zero residuals of {flat[0]}: leave it out.")
    wiener = Wiener.from_spectra(residuals, transforms(residuals), cross_spectrum)

    terms, parts = [], {}
    for index, (one, weight) in enumerate(zip(series, wiener.weights, strict=True)):
        gain = wiener.gain(index)
        arrays = {"equation_5_variance_us2": np.diag(wiener.posterior(gain)).copy()}
        gain = gain @ resampling[index]
        parts[one.name] = model.combine(grid, [(gain, one)], arrays=arrays)
        terms.append((weight * gain, one))
    details = {
        "step_days": float(step_days),
        "cross_spectrum": cross_spectrum,
        "weights": dict(zip(parts, wiener.weights.tolist(), strict=True)),
        "warnings": [],
    }
    if left_out := [pulsar.name for pulsar in pulsars if pulsar.name not in parts]:
        details["warnings"] = [
            f"rodin needs a common span, and uses MJD {grid[0]:.0f}-{grid[-1]:.0f}. It leaves out "
            f"the pulsars that do not cover it: {', '.join(left_out)}. The other methods use all."
        ]
    return model.combine(grid, terms, details=details, parts=parts)


def _common_span(spans: list[slice]) -> tuple[np.ndarray, slice]:
    """The pulsars to use, and their span.

    The span is that with the most pulsar-years, counting the pulsars that cover all of it. But if
    the span common to every pulsar is at least three quarters as long, none is left out.
    """
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T
    count = (starts <= starts[:, None]).astype(int) @ (stops[:, None] >= stops)
    length = stops - starts[:, None]
    score = np.where((count >= 2) & (length >= FEWEST_POINTS), count * length, 0)
    if not score.any():
        raise EnsembleError(
            f"rodin needs two pulsars that share at least {FEWEST_POINTS} steps: "
            "add pulsars, shorten step_days or choose another method."
        )
    first, last = np.unravel_index(np.argmax(score), score.shape)
    start, stop = starts[first], stops[last]
    if stops.min() - starts.max() >= max(_SPAN_WORTH_ALL * (stop - start), FEWEST_POINTS):
        start, stop = starts.max(), stops.min()
    return np.flatnonzero((starts <= start) & (stops >= stop)), slice(start, stop)
