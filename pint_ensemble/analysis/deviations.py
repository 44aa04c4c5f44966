"""The Allan, modified Allan, Hadamard and time deviations, of a series and of a time scale."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..errors import EnsembleError
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.result import Result
from .continuation import latest
from .posterior_range import Measure, posterior_range
from .stability import estimate_windows, sigma_z_measure

#: Each kind's name in words, and in allantools. All are the overlapping estimators.
KINDS = {
    "sigma_z": ("σz", ""),
    "allan": ("Allan deviation", "oadev"),
    "modified": ("modified Allan deviation", "mdev"),
    "hadamard": ("Hadamard deviation", "ohdev"),
    "time": ("time deviation", "tdev"),
}
_DAY_S = 86400.0
_DRAWS = 400
_FEWEST_DATES = 5
#: An interval this many times the usual one is a gap, across which nothing is interpolated.
_GAP_STEPS = 3.5


def result_stability(result: Result, kind: str) -> QTable:
    """The stability of a scale's reference, by all that its pulsars now show."""
    whole = result.estimate
    return scale_stability(latest(whole), kind, detected=is_detected(result), published=whole)


def is_detected(result: Result) -> bool:
    """A scale that was not tested is judged at each τ alone."""
    return bool(result.summary["estimate"].get("detected", True))


def scale_stability(
    estimate: Estimate,
    kind: str,
    *,
    detected: bool = True,
    whole: Estimate | None = None,
    published: Estimate | None = None,
) -> QTable:
    """The range that holds the true deviation, or a limit, and then that of the filtered series.

    If ``estimate`` is the last build of a replayed or updated scale, that is ``published``.
    """
    if require_kind(kind) == "sigma_z":
        levels = estimate_windows(estimate)
        tau_days, measure = np.array([one.tau_days for one in levels]), sigma_z_measure(levels)
    else:
        tau_days, measure = _measure(estimate.mjd, kind)
    found = posterior_range(measure, estimate, whole or estimate, _DRAWS)
    error = found.error
    if published and latest(published) is not published:
        # What was published in real time also errs by its distance from what is now known.
        lag_us = np.interp(estimate.mjd, published.mjd, published.offset_us) - estimate.offset_us
        error = np.hypot(error, measure(remove_quadratic(estimate.mjd, lag_us)[:, None])[:, 0])
    is_limit, unit = ~(found.resolved & detected), _unit(kind)
    return QTable(
        {
            "tau": tau_days * u.day,
            "posterior_lower": np.where(is_limit, 0, found.lower) * unit,
            "posterior_upper": np.where(is_limit, found.limit, found.upper) * unit,
            "is_limit": is_limit,
            "posterior_median": found.median * unit,
            kind: found.own * unit,
            "error": error * unit,
        }
    )


def series_stability(mjd: np.ndarray, offset_us: np.ndarray, kind: str) -> QTable:
    """The deviation of a measured series, with the number of terms behind each value.

    Uneven dates are interpolated to their usual step, and the stretches between gaps are pooled.
    """
    step = float(np.median(np.diff(mjd)))
    factors = _octaves(round(np.ptp(mjd) / step) + 1)
    squares, terms = np.zeros((2, len(factors)))
    for rows in np.split(np.arange(len(mjd)), 1 + np.flatnonzero(np.diff(mjd) > _GAP_STEPS * step)):
        even = np.arange(mjd[rows[0]], mjd[rows[-1]] + step / 100, step)
        if len(own := _octaves(len(even))):
            deviation, count = _deviation(np.interp(even, mjd, offset_us), step, own, kind)
            squares[: len(own)] += count * deviation**2
            terms[: len(own)] += count
    if not (kept := terms > 0).any():
        raise _too_few(kind)
    return QTable(
        {
            "tau": factors[kept] * step * u.day,
            kind: np.sqrt(squares[kept] / terms[kept]) * _unit(kind),
            "terms": terms[kept].astype(int),
        }
    )


def kind_of(table: QTable) -> str:
    return next(kind for kind in KINDS if kind in table.colnames)


def require_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise EnsembleError(f"Unknown kind of stability {kind!r}: choose from {', '.join(KINDS)}.")
    return kind


def _measure(mjd: np.ndarray, kind: str) -> tuple[np.ndarray, Measure]:
    if not len(factors := _octaves(len(mjd))):
        raise _too_few(kind)
    step = float(mjd[1] - mjd[0])

    def measure(series_us: np.ndarray) -> np.ndarray:
        return np.transpose([_deviation(one, step, factors, kind)[0] for one in series_us.T])

    return factors * step, measure


def _octaves(count: int) -> np.ndarray:
    """The multiples of the step at which every kind has at least two terms."""
    return 2 ** np.arange(max((count - 2) // 3, 0).bit_length())


def _deviation(
    series_us: np.ndarray, step_days: float, factors: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    import allantools

    # allantools rounds τ times the rate, so it is given a step of one.
    function = getattr(allantools, KINDS[kind][1])
    _, deviation, _, count = function(1e-6 * series_us, rate=1.0, taus=factors.astype(float))
    return deviation / (1 if kind == "time" else step_days * _DAY_S), count


def _unit(kind: str) -> u.UnitBase:
    return u.s if kind == "time" else u.one


def _too_few(kind: str) -> EnsembleError:
    return EnsembleError(f"The {KINDS[kind][0]} needs {_FEWEST_DATES} dates with no gap between.")
