"""The Allan, modified Allan, Hadamard and time deviations, of a series and of a time scale."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..errors import EnsembleError
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.result import Result
from ..version import table_meta
from .continuation import latest
from .posterior_range import Measure, posterior_range
from .sampling import Sampled, on_even_grid
from .stability import estimate_windows, sigma_z_measure

#: Each kind's name in words, and the order of its differences. All estimators are overlapping.
KINDS = {
    "sigma_z": ("σz", 3),
    "allan": ("Allan deviation", 2),
    "modified": ("modified Allan deviation", 2),
    "hadamard": ("Hadamard deviation", 3),
    "time": ("time deviation", 2),
}
_DAY_S = 86400.0
_DRAWS = 400
_MIN_DATES, _MIN_TERMS = 5, 2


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
        tau_days, measure = np.array([level.tau_days for level in levels]), sigma_z_measure(levels)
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
        },
        meta=table_meta(),
    )


def series_stability(mjd: np.ndarray, offset_us: np.ndarray, kind: str) -> QTable:
    """The deviation of a measured series, with the number of terms behind each value.

    A term that needs a missing reading is left out, as in allantools' ``gradev``. The table's
    ``meta["notes"]`` say how the dates differ from an even grid.
    """
    if len(mjd) < _MIN_DATES:
        raise _too_few(kind)
    sampled = on_even_grid(mjd, offset_us)
    rows = []
    for factor in _octaves(int(sampled.index[-1]) + 1).tolist():
        terms_us = _terms(sampled.index, sampled.offset_us, factor, kind)
        if len(terms_us) >= _MIN_TERMS:
            tau_days = factor * sampled.step_days
            rows.append((tau_days, _deviation(terms_us, tau_days, kind), len(terms_us)))
    if not rows:
        raise _too_few(kind)
    taus, deviations, counts = map(np.array, zip(*rows, strict=True))
    columns = {"tau": taus * u.day, kind: deviations * _unit(kind), "terms": counts}
    return QTable(columns, meta=table_meta(notes=_sampling_notes(sampled)))


def _sampling_notes(sampled: Sampled) -> list[str]:
    notes = {
        f"On a grid of {sampled.step_days:.6g} days, {sampled.n_missing} readings are missing. "
        "Terms that need them are left out.": sampled.n_missing,
        f"The dates are uneven: {sampled.n_moved} readings were carried to the nearest point of "
        "the grid at the clock's rate.": sampled.n_moved,
        f"Another reading is nearer to the grid than {sampled.n_unused} of them, which are left "
        "out.": sampled.n_unused,
    }
    return [text for text, count in notes.items() if count]


def kind_of(table: QTable) -> str:
    return next(kind for kind in KINDS if kind in table.colnames)


def require_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise EnsembleError(f"Unknown kind of stability {kind!r}: choose from {', '.join(KINDS)}.")
    return kind


def _measure(mjd: np.ndarray, kind: str) -> tuple[np.ndarray, Measure]:
    factors = _octaves(len(mjd))
    if not len(factors):
        raise _too_few(kind)
    step, index = float(mjd[1] - mjd[0]), np.arange(len(mjd))

    def measure(series_us: np.ndarray) -> np.ndarray:
        return np.array(
            [_deviation(_terms(index, series_us, m, kind), m * step, kind) for m in factors]
        )

    return factors * step, measure


def _octaves(count: int) -> np.ndarray:
    """The multiples of the step at which every kind has at least two terms."""
    return 2 ** np.arange(max((count - 2) // 3, 0).bit_length())


def _terms(index: np.ndarray, series_us: np.ndarray, factor: int, kind: str) -> np.ndarray:
    """The differences whose mean square is the variance, wherever no reading is missing.

    ``index`` is each row's point on the grid, and τ is ``factor`` steps.
    """
    for _ in range(KINDS[kind][1]):
        _, early, late = np.intersect1d(index + factor, index, True, return_indices=True)
        index, series_us = index[early], series_us[late] - series_us[early]
    if kind in ("allan", "hadamard"):
        return series_us
    sums = np.insert(np.cumsum(series_us, axis=0), 0, 0, axis=0)
    starts = np.arange(len(index) - factor + 1)
    starts = starts[index[starts + factor - 1] - index[starts] == factor - 1]
    return (sums[starts + factor] - sums[starts]) / factor


def _deviation(terms_us: np.ndarray, tau_days: float, kind: str) -> np.ndarray:
    rms_s = 1e-6 * np.sqrt(np.mean(terms_us**2, axis=0))
    if kind == "time":
        return rms_s / np.sqrt(6)
    return rms_s / np.sqrt(6 if kind == "hadamard" else 2) / (tau_days * _DAY_S)


def _unit(kind: str) -> u.UnitBase:
    return u.s if kind == "time" else u.one


def _too_few(kind: str) -> EnsembleError:
    return EnsembleError(
        f"The {KINDS[kind][0]} needs {_MIN_DATES} evenly spaced dates. σz takes any dates."
    )
