"""From an array to a result: each pulsar's noise, then the estimate, then its checks."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from loky import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..analysis.comparison import anchored
from ..analysis.excursions import allow_for_excursions
from ..analysis.residuals import before_and_after
from ..arrays.gather import Array
from ..estimators import optimal
from ..inference.chains import Runner
from ..noise.fitting import NoiseFit, fit_noise, resolve_achromatic_dips
from ..noise.parameters import NoiseParameters, apply_parameters
from ..noise.precision import fits_poorly, with_free_quadratic
from ..runtime import cache
from ..runtime.parallel import map_tasks
from ..signals.clocks import link_clocks
from ..signals.signal import Epochs
from ..values.estimate import Estimate
from ..values.pulsar import Noise, Process, Pulsar
from ..values.remark import Remark, gathered, note, remarks_to_json, warning
from ..values.result import Result
from ..version import __version__
from .choices import METHODS, Choices
from .summary import noise_summary, pulsar_summary

_MAX_THREADS = 4
_ROUNDED_ABOVE = 200_000


def solve(
    array: Array,
    choices: Choices,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    use_cache: bool = False,
    known: Mapping[str, NoiseParameters] | None = None,
) -> tuple[Result, Callable[[str], Noise]]:
    """Estimate the time scale of an array.

    ``known`` holds noise that was fitted earlier, by pulsar.

    Also returns a function from a pulsar's name to the noise that was used. The bases of all the
    red noise would take more memory than the data, so each is made when it is wanted.
    """
    task = partial(_fitted, choices=(choices.noise, choices.outliers), use_cache=use_cache)
    # On its own clock, a pulsar's fit serves for every reference. The long tasks go first, so that
    # none is left to run alone at the end.
    ordered = sorted(array.as_given, key=lambda pulsar: -pulsar.design.size)
    tasks = [(pulsar, (known or {}).get(pulsar.name)) for pulsar in ordered]
    done = map_tasks(task, tasks, jobs=jobs, executor=executor, progress="noise")
    by_name = {pulsar.name: fit for pulsar, fit in zip(ordered, done, strict=True)}
    fits = resolve_achromatic_dips([by_name[pulsar.name] for pulsar in array.pulsars])
    # What remains for each pulsar is linear algebra, for which threads are enough.
    threads = min(jobs or cpu_count(), _MAX_THREADS)
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(threads) as pool,
        tqdm(desc="filter", unit=" steps", disable=None, leave=False, delay=1) as bar,
    ):

        def map_each(function: Callable, *columns: Iterable) -> Iterator:
            for value in (pool.map if threads > 1 else map)(function, *columns):
                bar.update()
                yield value

        chosen = choices.noise, choices.method == "optimal" and choices.options
        key = cache.digest("chains", array.pulsars, fits, chosen) if use_cache else None
        return _solve(array, fits, choices, Runner(map_each, key))


def _solve(
    array: Array, fits: Sequence[NoiseFit], choices: Choices, runner: Runner
) -> tuple[Result, Callable[[str], Noise]]:
    def with_fit(pulsar: Pulsar, fit: NoiseFit) -> Pulsar:
        return with_free_quadratic(fit.applied_to(_kept(pulsar, choices.noise)))

    pulsars = list(runner.map(with_fit, array.pulsars, fits))
    fit_red = [pulsar.name for pulsar in pulsars if choices.noise != "model"]
    # The other methods take only the red noise from the joint fit.
    joint = chosen = None
    if choices.method == "optimal":
        options = optimal.OptimalOptions(**choices.options)
        joint = chosen = optimal.fit(pulsars, options, fit_red, runner)
    elif fit_red:
        options = optimal.OptimalOptions(prior="powerlaw", terms=())
        joint = optimal.fit(pulsars, options, fit_red, runner)

    def with_red(pulsar: Pulsar) -> Pulsar:
        return joint.with_red_noise(pulsar) if joint else pulsar

    def post_fit(pulsar: Pulsar) -> tuple[np.ndarray, dict[str, Any]]:
        others_us = chosen.others_us[pulsar.name] if chosen else 0.0
        return before_and_after(with_red(pulsar), estimate, others_us)

    if chosen:
        estimate = chosen.estimate
    else:
        estimate = METHODS[choices.method](list(map(with_red, pulsars)), **choices.options)
    rows, tables, remarks = [], {}, [*array.remarks, *estimate.remarks]
    if joint and not chosen:
        remarks += joint.summary.warnings(runner.settings)
    described = list(runner.map(pulsar_summary, array.pulsars))
    for pulsar, fit, row, (residuals, chi2) in zip(
        pulsars, fits, described, runner.map(post_fit, pulsars), strict=True
    ):
        tables[pulsar.name] = residuals
        rows.append(row | chi2 | noise_summary(pulsar.name, fit, joint.estimate if joint else None))
        remarks += fit.remarks
    remarks += _poor_fits(rows, chosen.summary.efacs if chosen else ()) + _outlier_note(fits)
    if chosen:
        remarks += chosen.checks.warnings()
        estimate = replace(estimate, findings=chosen.summary.to_json(remarks))
    estimate, warnings = allow_for_excursions(estimate, pulsars, [fit.outliers for fit in fits])
    estimate = _rounded(replace(estimate, residuals=tables))
    if array.anchor is not None:
        estimate = anchored(estimate, array.reference, array.anchor)
    summary = {
        "name": f"TT({choices.name})",
        "reference": array.reference.name,
        "anchor": array.anchor.name if array.anchor else None,
        "method": choices.method,
        "noise": choices.noise,
        "choices": choices.to_json(chosen.summary if chosen else None),
        "ephemerides": sorted({pulsar.ephemeris for pulsar in pulsars}),
        "span_mjd": [round(float(estimate.mjd[i]), 3) for i in (0, -1)],
        "versions": {"pint-ensemble": __version__}
        | {name: metadata.version(name) for name in ("pint-pulsar", "astropy", "numpy", "scipy")},
        **remarks_to_json(gathered(remarks + warnings)),
        "estimate": dict(estimate.findings),
        "checks": chosen.checks.to_json() if chosen else {},
        "pulsars": rows,
    }
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    result = Result(choices.name, estimate, array.reference, summary, array.clock_dirs)
    return result, lambda name: with_red(by_name[name]).noise


def _kept(pulsar: Pulsar, noise: str) -> Pulsar:
    return replace(pulsar, noise=Noise.undescribed(pulsar.error_us)) if noise == "fit" else pulsar


def _fitted(
    task: tuple[Pulsar, NoiseParameters | None], *, choices: tuple, use_cache: bool
) -> NoiseFit:
    """The work that needs no other pulsar. ``known`` parameters are kept and not fitted again."""
    (pulsar, known), (noise, outliers) = task, choices
    key = cache.digest("noise", pulsar, known, choices) if use_cache else None
    if key and (cached := cache.load(key)):
        return cached
    kept = with_free_quadratic(_kept(pulsar, noise))
    # A clock that was not measured must not pass for this pulsar's own noise, or for outliers.
    epochs = Epochs.of_toas(kept)
    links = [link.design(epochs) for link in link_clocks([epochs])]
    unknown = [Process("clock", c, np.ones(c.shape[1])) for c in links if c is not None]
    kept = replace(kept, noise=replace(kept.noise, processes=(*kept.noise.processes, *unknown)))
    if known:
        kept = apply_parameters(kept, known)
    fit = fit_noise(kept, fit_missing=noise != "model", outliers=outliers)
    if known:
        white, processes = fit.parameters.white, fit.parameters.processes
        both = replace(
            known, white={**known.white, **white}, processes={**known.processes, **processes}
        )
        fit = replace(fit, parameters=both)
    if key:
        cache.store(key, fit)
    return fit


def _rounded(estimate: Estimate) -> Estimate:
    """With its large arrays in single precision, which halves the stored scale."""

    def single(array: np.ndarray) -> np.ndarray:
        return array.astype(np.float32).astype(float)

    posterior = estimate.posterior
    if estimate.root_us.size > _ROUNDED_ABOVE:
        estimate = replace(estimate, root_us=single(estimate.root_us))
        if posterior and posterior.axes is not None:
            posterior = replace(posterior, axes=single(posterior.axes))
    tables = estimate.residuals
    if sum(table.size for table in tables.values()) > _ROUNDED_ABOVE:
        tables = {name: np.vstack([table[:1], single(table[1:])]) for name, table in tables.items()}
    return replace(estimate, posterior=posterior, residuals=tables)


def _poor_fits(rows: Sequence[Mapping[str, Any]], rescaled: Collection[str]) -> list[Remark]:
    remarks = []
    for was_rescaled, effect in (
        (True, "so the noise was scaled up to match, which is only a rough cure"),
        (False, "so the error bars are too small"),
    ):
        poor = [
            f"{row['name']} ({row['chi2_after'] / row['dof']:.1f})"
            for row in rows
            if (row["name"] in rescaled) == was_rescaled
            and (was_rescaled or fits_poorly(row["chi2_after"], row["dof"]))
        ]
        if poor:
            text = f"The reduced χ² is high for {', '.join(poor)}, {effect}."
            remarks.append(warning("poor-fit", f"{text} Fit the noise (--noise fit)."))
    return remarks


def _outlier_note(fits: Sequence[NoiseFit]) -> list[Remark]:
    if not (count := sum(len(fit.outliers) for fit in fits)):
        return []
    text = "Outliers were down-weighted: {count} TOAs, listed under their pulsars in the summary."
    return [note("outliers", text, count=count)]
