"""The smoother of Rodin (2008): a Burg extension at both ends, then a Kaiser low-pass."""

from dataclasses import replace

import numpy as np
from scipy import signal

from ..errors import EnsembleError
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.remark import note

_KAISER_BETA = 5.0
_PREDICTED = 1e-4
#: The smoother is a dense matrix, so its memory grows as the square of this.
_MAX_DATES = 5000


def smooth(estimate: Estimate, period_days: float = 640.0) -> Estimate:
    """Keep the periods longer than ``period_days``, in the estimate and in each of its parts.

    The default is the paper's: 1/32 of the Nyquist frequency of 10-day steps. The covariance goes
    through the same filter, so it is the error of the clock difference smoothed alike. It does
    not include the faster variations that are taken out.
    """
    mjd = estimate.mjd
    step = float(mjd[1] - mjd[0])
    if len(mjd) > _MAX_DATES:
        raise EnsembleError(
            f"A scale of at most {_MAX_DATES:,} dates can be smoothed, and this has {len(mjd):,}. "
            "Make it with a longer step."
        )
    if not 2 * step < period_days < np.inf:
        raise EnsembleError(
            f"a grid of {step:.4g}-day steps holds no period shorter than {2 * step:.4g} days: "
            f"smooth with a longer period than that, not {period_days:g}."
        )
    matrix = remove_quadratic(mjd, smoothing_matrix(estimate.offset_us, step / period_days))
    root = matrix @ estimate.root_us
    if estimate.unresolved_us:
        root = np.hstack([root, estimate.unresolved_us * remove_quadratic(mjd, matrix.T).T])
    axes, singular, _ = np.linalg.svd(root, full_matrices=False)
    text = (
        f"Smoothed to periods above {period_days:g} days. The uncertainty is that of the clock "
        "difference smoothed alike, and leaves out faster variations."
    )
    return replace(
        estimate,
        offset_us=matrix @ estimate.offset_us,
        root_us=(axes * singular)[:, singular > 1e-6 * singular.max(initial=0)],
        unresolved_us=0.0,
        systematics=(),
        sites={},
        remarks=(*estimate.remarks, note("smoothed", text)),
        parts={name: smooth(part, period_days) for name, part in estimate.parts.items()},
    )


def smoothing_matrix(values: np.ndarray, cutoff_per_step: float) -> np.ndarray:
    """The smoother as a matrix, with the autoregression that these values give.

    The series is forecast n/2 steps each way with an autoregression of order n/2, and the filter
    is as long as those extensions allow.
    """
    n, reach = len(values), len(values) // 2
    coefficients = burg(values, reach)
    extended = np.vstack([np.eye(n), np.zeros((reach, n))])
    for row in range(n, n + reach):
        extended[row] = coefficients[::-1] @ extended[row - len(coefficients) : row]
    extended = np.vstack([extended[n:][::-1, ::-1], extended])
    taps = signal.firwin(2 * reach + 1, cutoff_per_step, window=("kaiser", _KAISER_BETA), fs=1)
    return signal.fftconvolve(extended, taps[:, None], mode="valid", axes=0)


def burg(values: np.ndarray, order: int) -> np.ndarray:
    """Burg's coefficients a, which predict x[t] as a[0] x[t-1] + a[1] x[t-2] + ...

    The order stops short once the series is predicted to 1%. Past that point a smooth series
    fits rounding errors, and the forecast magnifies every other series without bound.
    """
    forward, backward, coefficients = values[1:], values[:-1], np.empty(0)
    unexplained = 1.0
    while len(coefficients) < order and unexplained > _PREDICTED and forward.any():
        reflection = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
        forward, backward = (
            (forward - reflection * backward)[1:],
            (backward - reflection * forward)[:-1],
        )
        unexplained *= 1 - reflection**2
    return coefficients
