"""`replay`: the time scale that a laboratory would have kept in real time."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ..analysis.continuation import as_published
from ..analysis.prediction import offset_at
from ..analysis.steering import steered
from ..arrays.gather import Array, as_pulsars
from ..arrays.merge.stack import select
from ..arrays.reference import check_array
from ..clocks.given import as_clock
from ..clocks.tables import Folders
from ..errors import EnsembleError, warn_of
from ..noise.parameters import NoiseParameters
from ..values.clock import Clock
from ..values.pulsar import Pulsar
from ..values.remark import note
from ..values.result import Result
from ..values.series import as_mjd
from .clock_prior import is_learnt
from .options import BuildOptions
from .predict import positive_days
from .scale import Timescale
from .solve import solve

#: Until then a pulsar's spin and position take up nearly all that a clock does.
_JOINS_AFTER_DAYS, _JOINS_WITH_TOAS = 730.0, 12
_MIN_STEPS, _MAX_STEPS = 4, 20_000
#: A pulsar's noise is fitted again once its span has grown by this factor.
_NOISE_GROWTH = 1.25


def replay(
    items: Iterable[Any],
    every_days: float = 30.0,
    reference: Any = None,
    *,
    start: Any = None,
    method: str = "optimal",
    name: str = "PT",
    noise: str = "auto",
    noise_files: Folders = (),
    outliers: bool = True,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Timescale:
    """Steer a reference to the pulsars in real time: every date uses only earlier TOAs.

    On each date a scale is built from the TOAs so far, and its prediction sets the frequency
    correction that holds until the next. ``to_table()`` of the result lists those corrections.
    Noise that is fitted, and a prior that is learnt, use nothing later either. Noise that the
    models or the noise files give is held as given.

    Parameters
    ----------
    every_days
        The interval between corrections. The span of the TOAs may hold at most 20,000 of them.
    start
        No correction is made before this date, nor until two pulsars have two years of TOAs.
    items, reference, method, name, noise, noise_files, outliers, clock_dirs, jobs, executor
        As for `build_timescale`.
    **options
        The method's own, as for `build_timescale`.
    """
    step = positive_days(every_days, "every_days")
    start = None if start is None else float(as_mjd(start).max())
    choices = BuildOptions(
        method, name, reference, noise, noise_files, outliers, None, clock_dirs, options
    )
    series = as_clock(reference) if is_learnt(options) else None
    array = choices.array_of(as_pulsars(items, clock_dirs))
    joins = [_joins(pulsar) for pulsar in array.pulsars]
    mjd, first = _dates(array.pulsars, joins, step, start, array.reference.span[1])
    # Until the first correction the laboratory has its reference as it is.
    offset, uncertainty = np.zeros((2, len(mjd)))
    built, used = None, 0
    for k in tqdm(range(first, len(mjd) - 1), "replay", unit="step", disable=None, leave=False):
        so_far = _before(array, joins, mjd[k])
        count = sum(len(pulsar.mjd) for pulsar in so_far.pulsars)
        if built is None or used < count:
            if series:
                choices = replace(choices, reference=_until(series, mjd[k]), options=options)
            try:
                check_array(so_far.pulsars)
                built = _solve_after(built, so_far, choices, jobs=jobs, executor=executor)
            except EnsembleError as error:
                raise EnsembleError(
                    f"With the TOAs before MJD {mjd[k]:.0f}: {error} Or give a later start."
                ) from None
            used = count
        if k == first:
            uncertainty[k] = np.hypot(*offset_at(built.estimate, mjd[k : k + 1]))[0]
        past, following = slice(k + 1), slice(k + 1, k + 2)
        offset[following], uncertainty[following] = steered(
            mjd[past], offset[past], built.estimate, mjd[following]
        )
    assert built is not None
    estimate = as_published(mjd[first:], offset[first:], uncertainty[first:], built.estimate)
    summary = {
        **built.summary,
        "span_mjd": estimate.mjd[[0, -1]].round(3).tolist(),
        "replay": {"every_days": step, "corrections": len(estimate.mjd) - 1},
    }
    text = (
        f"Replayed every {step:g} days: each date is a prediction from earlier TOAs alone. Any "
        "noise that par files or noise files give was held as given, although it may have been "
        "fitted to later TOAs, and so were the clock tables and the ephemeris."
    )
    result = replace(built, estimate=estimate, summary=summary).with_remarks(note("replayed", text))
    warn_of(result.remarks)
    return Timescale(result)


def _solve_after(
    earlier: Result | None, array: Array, choices: BuildOptions, **running: Any
) -> Result:
    """Solve with the noise that an earlier result fitted, for the pulsars that have grown little.

    That is safe here, where each step only adds later TOAs to the same array. New back ends,
    outliers and the red noise are always fitted.
    """
    rows = {row["name"]: row for row in earlier.summary["pulsars"]} if earlier else {}
    known, fitted_over = {}, {}
    for pulsar in array.pulsars:
        if row := rows.get(pulsar.name):
            first, last = over = row.get("noise_fitted_mjd", [row["start_mjd"], row["end_mjd"]])
            if np.ptp([first, last, *pulsar.span]) <= _NOISE_GROWTH * (last - first):
                stored = NoiseParameters.from_json(row["fitted_noise"])
                others = {kind: law for kind, law in stored.processes.items() if kind != "red"}
                known[pulsar.name] = replace(stored, processes=others)
                fitted_over[pulsar.name] = {"noise_fitted_mjd": over}
    result = solve(array, choices, known=known, **running)[0]
    noted = [row | fitted_over.get(row["name"], {}) for row in result.summary["pulsars"]]
    return replace(result, summary={**result.summary, "pulsars": noted})


def _before(array: Array, joins: list[float], mjd: float) -> Array:
    """A timing model is linear and is fitted again, so it carries nothing from later TOAs."""

    def cut(pulsars: list[Pulsar]) -> list[Pulsar]:
        return [select(p, p.mjd < mjd) for p, at in zip(pulsars, joins, strict=True) if at < mjd]

    return replace(array, pulsars=cut(array.pulsars), as_given=cut(array.as_given))


def _joins(pulsar: Pulsar) -> float:
    """The date of the TOA with which a pulsar begins to count."""
    mjd = np.sort(pulsar.mjd)
    enough = mjd[_JOINS_WITH_TOAS - 1 :]
    return enough[enough >= mjd[0] + _JOINS_AFTER_DAYS].min(initial=np.inf)


def _dates(
    pulsars: Sequence[Pulsar],
    joins: list[float],
    step: float,
    start: float | None,
    reference_ends: float,
) -> tuple[np.ndarray, int]:
    """A grid from the first TOA to just past the last, and the row of the first correction."""
    spans = np.array([pulsar.span for pulsar in pulsars])
    shortest = np.ptp(spans) / _MAX_STEPS
    if step < shortest:
        raise EnsembleError(
            f"A replay has at most {_MAX_STEPS:,} steps, and these TOAs span {np.ptp(spans):.0f} "
            f"days. Give an every_days above {shortest:.3g}, not {step:g}."
        )
    mjd = spans.min() + step * np.arange(np.ptp(spans) // step + 2)
    mjd = mjd[mjd <= reference_ends]
    ready = max(sorted(joins)[1], -np.inf if start is None else start - 1e-6)
    first = max(int(np.searchsorted(mjd, ready, "right")), 2)
    if len(mjd) - first <= _MIN_STEPS:
        raise EnsembleError(
            f"A replay needs two pulsars with two years of TOAs, and then {_MIN_STEPS} steps of "
            f"{step:g} days. These TOAs span MJD {spans.min():.0f}-{spans.max():.0f}: give more, "
            "a shorter step or an earlier start."
        )
    return mjd, first


def _until(clock: Clock, mjd: float) -> Clock:
    rows = clock.mjd <= mjd
    return Clock(clock.mjd[rows], clock.offset[rows], name=clock.name, against=clock.against)
