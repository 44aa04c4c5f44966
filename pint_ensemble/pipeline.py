"""From pulsars to a result: one reference, complete noise, an estimate and its checks."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module, metadata
from typing import Any

import numpy as np
from loky import cpu_count
from threadpoolctl import threadpool_limits

from . import cache
from .analysis.comparison import anchored
from .analysis.diagnostics import checks
from .analysis.excursions import allow_for_excursions
from .analysis.residuals import before_and_after, residuals_key
from .clocktable import ClockTable
from .errors import EnsembleError
from .estimate import Estimate
from .estimators import optimal
from .estimators.reuse import StoredSums, has_sums
from .noise.fitting import NoiseFit, fit_noise
from .noise.precision import with_free_quadratic
from .parallel import map_tasks
from .pulsar import Noise, Pulsar
from .result import Result
from .summary import noise_summary, pulsar_summary
from .version import __version__

METHODS = ("optimal", "rodin", "average", "gls")
NOISE_MODES = ("auto", "model", "fit")
#: Without any fitting, residuals this much larger than the model expects mean it is incomplete.
_POOR_CHI2 = 2.0
_MOST_THREADS = 4


@dataclass(frozen=True)
class Recipe:
    """Every choice that affects the numbers."""

    name: str
    method: str
    noise: str
    outliers: bool
    reference: ClockTable
    anchor: ClockTable | None
    options: Mapping[str, Any] = field(default_factory=dict)


def check_choices(method: str, noise: str, options: Mapping[str, Any]) -> None:
    """Refuse a mistyped choice before any long work."""
    for label, value, allowed in (("method", method, METHODS), ("noise", noise, NOISE_MODES)):
        if value not in allowed:
            raise EnsembleError(f"Unknown {label} {value!r}: choose from {', '.join(allowed)}.")
    for key, value in options.items():
        parts = value if isinstance(value, tuple | list) else [value]
        if any(hasattr(part, "unit") or hasattr(part, "mjd") for part in parts):
            raise EnsembleError(f"Give {key} as plain numbers: days, or MJDs for dates.")
    known = set(inspect.signature(_estimator(method)).parameters) - {
        "pulsars",
        "fit_red",
        "map_each",
    }
    if unknown := set(options) - known:
        raise EnsembleError(
            f"The method {method!r} has no option {', '.join(sorted(unknown))}. "
            f"It takes {', '.join(sorted(known))}."
        )


def solve(
    pulsars: Sequence[Pulsar],
    recipe: Recipe,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    use_cache: bool = False,
) -> tuple[Result, Callable[[str], Noise]]:
    """Estimate the time scale from pulsars on its reference.

    Also returns a function from a pulsar's name to the noise that was used. The bases of all the
    red noise would take more memory than the data, so each is made when it is wanted.
    """
    task = partial(_complete, noise=recipe.noise, outliers=recipe.outliers, use_cache=use_cache)
    completed = map_tasks(task, pulsars, jobs=jobs, executor=executor, progress="noise")
    # What remains for each pulsar is linear algebra, for which threads are enough.
    threads = min(jobs or cpu_count(), _MOST_THREADS)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return _solve(pulsars, completed, recipe, pool.map if threads > 1 else map)


def _solve(
    pulsars: Sequence[Pulsar],
    completed: Sequence[tuple[NoiseFit, dict[str, Any]]],
    recipe: Recipe,
    map_each: Callable[..., Iterable],
) -> tuple[Result, Callable[[str], Noise]]:
    fits = [fit for fit, _ in completed]
    pulsars = list(
        map_each(
            lambda p, fit: with_free_quadratic(fit.applied_to(_kept(p, recipe.noise))),
            pulsars,
            fits,
        )
    )
    fit_red = [p.name for p in pulsars if recipe.noise != "model" and not _has_red(p)]
    is_optimal, joint = recipe.method == "optimal", None
    if is_optimal or fit_red:
        options = recipe.options if is_optimal else {}
        joint = optimal.estimate(pulsars, fit_red=fit_red, map_each=map_each, **options)

    def whole(pulsar: Pulsar) -> Pulsar:
        return optimal.with_red_noise(pulsar, joint) if joint else pulsar

    if joint and is_optimal:
        estimate = joint
    else:
        estimate = _estimator(recipe.method)(list(map(whole, pulsars)), **recipe.options)
    judged = list(map_each(lambda pulsar: before_and_after(whole(pulsar), estimate), pulsars))
    rows, arrays, warnings = [], dict(estimate.arrays), list(estimate.details.get("warnings", []))
    for pulsar, (fit, row), (residuals, chi2) in zip(pulsars, completed, judged, strict=True):
        arrays[residuals_key(pulsar.name)] = residuals
        rows.append(row | chi2 | noise_summary(pulsar.name, fit, joint))
        warnings += [f"{pulsar.name}: {warning}" for warning in fit.warnings]
    warnings += _poor_fits(rows)
    found: dict[str, Any] = {}
    if has_sums(estimate):
        found, doubts = checks(StoredSums(estimate))
        warnings += doubts
    estimate, doubts = allow_for_excursions(estimate, pulsars, [fit.outliers for fit in fits])
    estimate, warnings = replace(estimate, arrays=arrays), warnings + doubts
    if recipe.anchor is not None:
        estimate = anchored(estimate, recipe.reference, recipe.anchor)
    hidden = ("notes", "warnings", "pulsars", "red_noise")
    summary = {
        "name": f"TT({recipe.name})",
        "reference": recipe.reference.name,
        "anchor": recipe.anchor.name if recipe.anchor else None,
        "method": recipe.method,
        "noise": recipe.noise,
        "ephemerides": sorted({pulsar.ephemeris for pulsar in pulsars}),
        "span_mjd": [round(float(estimate.mjd[i]), 3) for i in (0, -1)],
        "versions": {"pint-ensemble": __version__}
        | {name: metadata.version(name) for name in ("pint-pulsar", "astropy", "numpy", "scipy")},
        "warnings": warnings,
        "notes": [*estimate.details.get("notes", []), *_outlier_note(fits)],
        "estimate": {key: value for key, value in estimate.details.items() if key not in hidden},
        "checks": found,
        "pulsars": rows,
    }
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    result = Result(recipe.name, estimate, recipe.reference, summary)
    return result, lambda name: whole(by_name[name]).noise


def _estimator(method: str) -> Callable[..., Estimate]:
    return import_module(f".estimators.{method}", __package__).estimate


def _kept(pulsar: Pulsar, noise: str) -> Pulsar:
    return replace(pulsar, noise=Noise.undescribed(pulsar.error_us)) if noise == "fit" else pulsar


def _has_red(pulsar: Pulsar) -> bool:
    return any(process.kind == "red" for process in pulsar.noise.processes)


def _complete(
    pulsar: Pulsar, *, noise: str, outliers: bool, use_cache: bool
) -> tuple[NoiseFit, dict[str, Any]]:
    """The work that needs no other pulsar: its noise fit and its summary."""
    key = cache.digest("noise", pulsar, noise, outliers) if use_cache else None
    if key and (cached := cache.load(key)):
        return cached
    kept = with_free_quadratic(_kept(pulsar, noise))
    done = fit_noise(kept, fit_missing=noise != "model", outliers=outliers), pulsar_summary(pulsar)
    if key:
        cache.store(key, done)
    return done


def _poor_fits(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    poor = [
        f"{row['name']} ({row['chi2_after'] / row['dof']:.1f})"
        for row in rows
        if row["dof"] > 0
        and row["chi2_after"]
        > max(_POOR_CHI2 * row["dof"], row["dof"] + 5 * np.sqrt(2 * row["dof"]))
    ]
    if not poor:
        return []
    return [
        f"The reduced χ² is high for {', '.join(poor)}, so the error bars are too small. "
        "Fit the noise (--noise fit)."
    ]


def _outlier_note(fits: Sequence[NoiseFit]) -> list[str]:
    if not (count := sum(len(fit.outliers) for fit in fits)):
        return []
    return [
        f"Outliers were down-weighted: {count} TOAs, listed under their pulsars in the summary."
    ]
