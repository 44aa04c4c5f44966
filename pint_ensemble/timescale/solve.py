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
from ..analysis.diagnostics import checks
from ..analysis.excursions import allow_for_excursions
from ..analysis.residuals import before_and_after
from ..arrays.gather import Array
from ..estimators import optimal
from ..estimators.optimal.reuse import StoredSums
from ..estimators.optimal.terms import link_terms
from ..noise.fitting import NoiseFit, fit_noise, settle_doubts
from ..noise.parameters import NoiseParameters, apply_parameters
from ..noise.precision import with_free_quadratic
from ..runtime import cache
from ..runtime.journal import Journal
from ..runtime.parallel import map_tasks
from ..values.estimate import Estimate
from ..values.pulsar import Noise, Process, Pulsar
from ..values.remark import Remark, gathered, note, remarks_to_json, warning
from ..values.result import Result
from ..version import __version__
from .choices import METHODS, Choices
from .summary import noise_summary, pulsar_summary

_MOST_THREADS = 4
_ROUNDED_ABOVE = 200_000
#: After any of these warnings, a common signal is not claimed for the clock.
_DOUBTS = {"dominant-pulsar", "halves-disagree", "poor-fit", "sampler-not-converged"}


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
    fits = settle_doubts([by_name[pulsar.name] for pulsar in array.pulsars])
    # What remains for each pulsar is linear algebra, for which threads are enough.
    threads = min(jobs or cpu_count(), _MOST_THREADS)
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
        journal = Journal(key, bar.update)
        try:
            return _solve(array, fits, choices, map_each, journal)
        finally:  # After an interrupt, the pool would otherwise wait for whole chains.
            journal.stop.set()


def _solve(
    array: Array,
    fits: Sequence[NoiseFit],
    choices: Choices,
    map_each: Callable[..., Iterable],
    journal: Journal,
) -> tuple[Result, Callable[[str], Noise]]:
    pulsars = list(
        map_each(
            lambda p, fit: with_free_quadratic(fit.applied_to(_kept(p, choices.noise))),
            array.pulsars,
            fits,
        )
    )
    fit_red = [pulsar.name for pulsar in pulsars if choices.noise != "model"]
    is_optimal, joint = choices.method == "optimal", None
    if is_optimal or fit_red:
        options = choices.options if is_optimal else {"prior": "powerlaw", "terms": ()}
        joint = optimal.estimate(
            pulsars, fit_red=fit_red, map_each=map_each, journal=journal, **options
        )

    def whole(pulsar: Pulsar) -> Pulsar:
        return optimal.with_red_noise(pulsar, joint) if joint else pulsar

    if joint and is_optimal:
        estimate = joint
    else:
        estimate = METHODS[choices.method](list(map(whole, pulsars)), **choices.options)
    judged = list(map_each(lambda pulsar: before_and_after(whole(pulsar), estimate), pulsars))
    rows, tables, remarks = [], {}, [*array.remarks, *estimate.remarks]
    described = map_each(pulsar_summary, array.pulsars)
    for pulsar, fit, row, (residuals, chi2) in zip(pulsars, fits, described, judged, strict=True):
        tables[pulsar.name] = residuals
        rows.append(row | chi2 | noise_summary(pulsar.name, fit, joint))
        remarks += fit.remarks
    remarks += _poor_fits(rows, estimate.findings.get("noise_widened_by", ())) + _outlier_note(fits)
    found: dict[str, Any] = {}
    if estimate.shares:
        # The checks filter with a smooth prior, under which subsets would disagree about an event.
        smooth = replace(estimate, shares=estimate.shares.less_events())
        found, doubts = checks(StoredSums(smooth), map_each)
        remarks += doubts
    estimate, doubts = allow_for_excursions(estimate, pulsars, [fit.outliers for fit in fits])
    estimate = _rounded(replace(estimate, residuals=tables))
    if array.anchor is not None:
        estimate = anchored(estimate, array.reference, array.anchor)
    findings = dict(estimate.findings)
    if findings.get("attribution") == "clock" and _DOUBTS & {remark.code for remark in remarks}:
        findings["attribution"] = "common signal"
    summary = {
        "name": f"TT({choices.name})",
        "reference": array.reference.name,
        "anchor": array.anchor.name if array.anchor else None,
        "method": choices.method,
        "noise": choices.noise,
        "choices": choices.to_json(estimate),
        "ephemerides": sorted({pulsar.ephemeris for pulsar in pulsars}),
        "span_mjd": [round(float(estimate.mjd[i]), 3) for i in (0, -1)],
        "versions": {"pint-ensemble": __version__}
        | {name: metadata.version(name) for name in ("pint-pulsar", "astropy", "numpy", "scipy")},
        **remarks_to_json(gathered(remarks + doubts)),
        "estimate": findings,
        "checks": found,
        "pulsars": rows,
    }
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    result = Result(choices.name, estimate, array.reference, summary, array.clock_dirs)
    return result, lambda name: whole(by_name[name]).noise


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
    links = [term.columns(kept) for term in link_terms([kept])]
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

    shares = estimate.shares and replace(estimate.shares, other_terms_us={}, events=None)
    if estimate.root_us.size > _ROUNDED_ABOVE:
        estimate = replace(estimate, root_us=single(estimate.root_us))
        if shares and shares.axes is not None:
            shares = replace(shares, axes=single(shares.axes))
    tables = estimate.residuals
    if sum(table.size for table in tables.values()) > _ROUNDED_ABOVE:
        tables = {name: np.vstack([table[:1], single(table[1:])]) for name, table in tables.items()}
    return replace(estimate, shares=shares, residuals=tables)


def _poor_fits(rows: Sequence[Mapping[str, Any]], widened: Collection[str]) -> list[Remark]:
    remarks = []
    for was_widened, effect in (
        (True, "so the noise was scaled up to match, which is only a rough cure"),
        (False, "so the error bars are too small"),
    ):
        poor = [
            f"{row['name']} ({row['chi2_after'] / row['dof']:.1f})"
            for row in rows
            if (row["name"] in widened) == was_widened
            and (was_widened or optimal.fits_poorly(row["chi2_after"], row["dof"]))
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
