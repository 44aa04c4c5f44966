"""From an array to a result: each pulsar's noise, then the estimate, then its checks."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
from loky import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..analysis.comparison import anchored
from ..analysis.lost_turns import lost_turns
from ..analysis.residuals import before_and_after
from ..analysis.shared_outliers import lie_on_events, shared_outliers
from ..arrays.gather import Array
from ..estimators import optimal
from ..inference.chains import Runner
from ..inference.preparation import Earlier
from ..noise.fitting import NoiseFit, resolve_achromatic_dips
from ..noise.parameters import NoiseParameters
from ..noise.precision import fits_poorly
from ..values.estimate import Estimate
from ..values.pulsar import Noise, Pulsar
from ..values.remark import Remark, gathered, note, remarks_to_json, warning
from ..values.result import Result
from ..version import __version__
from .noise_fits import NoiseFitter
from .options import METHODS, BuildOptions
from .summary import noise_summary, pulsar_summary

_MAX_THREADS = 4
_ROUNDED_ABOVE = 200_000


def solve(
    array: Array,
    choices: BuildOptions,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    use_cache: bool = False,
    known: Mapping[str, NoiseParameters] | None = None,
    exact_reference: bool = False,
) -> tuple[Result, Callable[[str], Noise]]:
    """Estimate the time scale of an array, or with ``exact_reference`` only its sites' clocks.

    ``known`` holds noise that was fitted earlier, by pulsar.

    Also returns a function from a pulsar's name to the noise that was used. The bases of all the
    red noise would take more memory than the data, so each is made when it is wanted.
    """
    fitter = NoiseFitter(
        noise=choices.noise,
        outliers=choices.outliers,
        known=known or {},
        jobs=jobs,
        executor=executor,
        use_cache=use_cache,
    )
    # On its own clock, a pulsar's fit serves for every reference. A pulsar scale is no such clock:
    # it holds part of the pulsar's noise, so each round of a user's loop would fit another.
    pairs = zip(array.as_given, array.pulsars, strict=True)
    alone = fitter.fit([given if given.clock.corrects is None else moved for given, moved in pairs])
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

        # The model's own numbers go into each key, so this only turns the cache on.
        runner = Runner(map_each, "chains" if use_cache else None)
        options = None
        if choices.method == "optimal":
            options = optimal.OptimalOptions(**choices.options, exact_reference=exact_reference)
        elif choices.noise != "model":  # The other methods take their red noise from this fit.
            options = optimal.OptimalOptions(prior="powerlaw", terms=())
        pulsars, fits, joint = _fitted_jointly(array.pulsars, alone, fitter, options, runner)
        return _result(array, pulsars, fits, joint, choices, runner)


def _fitted_jointly(
    given: Sequence[Pulsar],
    alone: Mapping[str, NoiseFit],
    fitter: NoiseFitter,
    options: optimal.OptimalOptions | None,
    runner: Runner,
) -> tuple[list[Pulsar], list[NoiseFit], optimal.OptimalFit | None]:
    """The pulsars with their noise, the fits that gave it, and the joint posterior.

    A clock's event inflates the noise that is fitted to each pulsar alone, or passes for outliers.
    So the search for events sees the outliers that pulsars share at their full weight, and the
    noise is then fitted again without what it found.
    """
    fits = resolve_achromatic_dips([alone[pulsar.name] for pulsar in given])
    if options is None:
        return list(runner.map(fitter.applied, given, fits)), fits, None
    fit_red = [pulsar.name for pulsar in given if fitter.noise != "model"]
    shared = shared_outliers(given, [fit.outliers for fit in fits])
    pulsars = list(runner.map(fitter.applied, given, fits, shared))
    problem = optimal.prepare(pulsars, options, fit_red, runner)
    events_us = {pulsar.name: problem.events_us(pulsar) for pulsar in pulsars}
    felt = [
        pulsar
        for pulsar, fit in zip(given, fits, strict=True)
        if pulsar.name in problem.felt
        or lie_on_events(pulsar, fit.outliers, events_us[pulsar.name])
    ]
    if (felt and (fitter.outliers or fit_red)) or any(shared):
        cleaned = [replace(p, residual_us=p.residual_us - events_us[p.name]) for p in felt]
        earlier = Earlier.of(problem.model, {pulsar.name for pulsar in felt})
        del problem  # The noise fits need its memory.
        refitted = dict(alone) | fitter.fit(cleaned)
        first, fits = fits, resolve_achromatic_dips([refitted[pulsar.name] for pulsar in given])
        for i, (before, fit) in enumerate(zip(first, fits, strict=True)):
            if shared[i] or (fit.parameters, fit.outliers) != (before.parameters, before.outliers):
                pulsars[i] = fitter.applied(given[i], fit)
                earlier.likelihoods.pop(given[i].name, None)
        problem = optimal.prepare(pulsars, options, fit_red, runner, earlier)
    return pulsars, fits, optimal.fit(problem, runner)


def _result(
    array: Array,
    pulsars: Sequence[Pulsar],
    fits: Sequence[NoiseFit],
    joint: optimal.OptimalFit | None,
    choices: BuildOptions,
    runner: Runner,
) -> tuple[Result, Callable[[str], Noise]]:
    chosen = joint if choices.method == "optimal" else None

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
        rows.append(row | chi2 | noise_summary(pulsar.name, fit, joint))
        remarks += fit.remarks
    remarks += _poor_fits(rows, chosen.summary.efacs if chosen else ()) + _outlier_note(fits)
    remarks = lost_turns(pulsars) + remarks
    if chosen:
        remarks += optimal.OptimalOptions(**choices.options).left_out(pulsars)
        remarks += chosen.checks.warnings() if chosen.checks else []
        estimate = replace(estimate, findings=chosen.summary.to_json(remarks))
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
        **remarks_to_json(gathered(remarks)),
        "estimate": dict(estimate.findings),
        "checks": chosen.checks.to_json() if chosen and chosen.checks else {},
        "pulsars": rows,
    }
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    result = Result(choices.name, estimate, array.reference, summary, array.clock_dirs)
    return result, lambda name: with_red(by_name[name]).noise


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
