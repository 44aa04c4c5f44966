"""From an array to a result: each pulsar's noise, then the estimate, then its checks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from loky import cpu_count
from threadpoolctl import threadpool_limits

from ..analysis.comparison import anchored
from ..analysis.diagnostics import checks
from ..analysis.excursions import allow_for_excursions
from ..analysis.residuals import before_and_after
from ..arrays.gather import Array
from ..estimators import optimal
from ..estimators.optimal.reuse import StoredSums
from ..noise.fitting import NoiseFit, fit_noise
from ..noise.precision import with_free_quadratic
from ..runtime import cache
from ..runtime.parallel import map_tasks
from ..values.pulsar import Noise, Pulsar
from ..values.remark import Remark, gathered, note, remarks_to_json, warning
from ..values.result import Result
from ..version import __version__
from .choices import METHODS, Choices
from .summary import noise_summary, pulsar_summary

#: Without any fitting, residuals this much larger than the model expects mean it is incomplete.
_POOR_CHI2 = 2.0
_MOST_THREADS = 4


def solve(
    array: Array,
    choices: Choices,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    use_cache: bool = False,
) -> tuple[Result, Callable[[str], Noise]]:
    """Estimate the time scale of an array.

    Also returns a function from a pulsar's name to the noise that was used. The bases of all the
    red noise would take more memory than the data, so each is made when it is wanted.
    """
    task = partial(_complete, noise=choices.noise, outliers=choices.outliers, use_cache=use_cache)
    completed = map_tasks(task, array.pulsars, jobs=jobs, executor=executor, progress="noise")
    # What remains for each pulsar is linear algebra, for which threads are enough.
    threads = min(jobs or cpu_count(), _MOST_THREADS)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return _solve(array, completed, choices, pool.map if threads > 1 else map)


def _solve(
    array: Array,
    completed: Sequence[tuple[NoiseFit, dict[str, Any]]],
    choices: Choices,
    map_each: Callable[..., Iterable],
) -> tuple[Result, Callable[[str], Noise]]:
    fits = [fit for fit, _ in completed]
    pulsars = list(
        map_each(
            lambda p, fit: with_free_quadratic(fit.applied_to(_kept(p, choices.noise))),
            array.pulsars,
            fits,
        )
    )
    fit_red = [p.name for p in pulsars if choices.noise != "model" and not _has_red(p)]
    is_optimal, joint = choices.method == "optimal", None
    if is_optimal or fit_red:
        options = choices.options if is_optimal else {}
        joint = optimal.estimate(pulsars, fit_red=fit_red, map_each=map_each, **options)

    def whole(pulsar: Pulsar) -> Pulsar:
        return optimal.with_red_noise(pulsar, joint) if joint else pulsar

    if joint and is_optimal:
        estimate = joint
    else:
        estimate = METHODS[choices.method](list(map(whole, pulsars)), **choices.options)
    judged = list(map_each(lambda pulsar: before_and_after(whole(pulsar), estimate), pulsars))
    rows, tables, remarks = [], {}, [*array.remarks, *estimate.remarks]
    for pulsar, (fit, row), (residuals, chi2) in zip(pulsars, completed, judged, strict=True):
        tables[pulsar.name] = residuals
        rows.append(row | chi2 | noise_summary(pulsar.name, fit, joint))
        remarks += fit.remarks
    remarks += _poor_fits(rows) + _outlier_note(fits)
    found: dict[str, Any] = {}
    if estimate.shares:
        found, doubts = checks(StoredSums(estimate))
        remarks += doubts
    estimate, doubts = allow_for_excursions(estimate, pulsars, [fit.outliers for fit in fits])
    estimate = replace(estimate, residuals=tables)
    if array.anchor is not None:
        estimate = anchored(estimate, array.reference, array.anchor)
    summary = {
        "name": f"TT({choices.name})",
        "reference": array.reference.name,
        "anchor": array.anchor.name if array.anchor else None,
        "method": choices.method,
        "noise": choices.noise,
        "ephemerides": sorted({pulsar.ephemeris for pulsar in pulsars}),
        "span_mjd": [round(float(estimate.mjd[i]), 3) for i in (0, -1)],
        "versions": {"pint-ensemble": __version__}
        | {name: metadata.version(name) for name in ("pint-pulsar", "astropy", "numpy", "scipy")},
        **remarks_to_json(gathered(remarks + doubts)),
        "estimate": dict(estimate.findings),
        "checks": found,
        "pulsars": rows,
    }
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    result = Result(choices.name, estimate, array.reference, summary, array.clock_dirs)
    return result, lambda name: whole(by_name[name]).noise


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


def _poor_fits(rows: Sequence[Mapping[str, Any]]) -> list[Remark]:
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
        warning(
            "poor-fit",
            f"The reduced χ² is high for {', '.join(poor)}, so the error bars are too small. "
            "Fit the noise (--noise fit).",
        )
    ]


def _outlier_note(fits: Sequence[NoiseFit]) -> list[Remark]:
    if not (count := sum(len(fit.outliers) for fit in fits)):
        return []
    text = "Outliers were down-weighted: {count} TOAs, listed under their pulsars in the summary."
    return [note("outliers", text, count=count)]
