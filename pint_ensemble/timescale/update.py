"""A new edition of a time scale: later dates are added, and published ones stay as they were."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.continuation import as_published, latest
from ..analysis.prediction import continued, offset_at
from ..arrays.gather import Array, as_pulsars
from ..clocks.given import find_clock
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError, MissingDataError
from ..estimators.optimal.options import default_terms
from ..noise.parameters import NoiseParameters
from ..values.clocktable import ClockTable
from ..values.estimate import SITE_PREFIX, Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, note, warning
from ..values.result import Result
from .options import BuildOptions
from .solve import solve

#: A pulsar's noise is fitted again once its span has grown by this factor.
_NOISE_GROWTH = 1.25
_SAME_REFERENCE_US = 1e-3
_MIN_OVERLAP = 0.5
#: Tables and par files that change can move a TOA's date by about this much.
_MARGIN_DAYS = 1e-3


def update(
    old: Result,
    items: Iterable[Any],
    reference: Any,
    noise_files: Folders,
    clock_dirs: Folders,
    **running: Any,
) -> Result:
    """Build afresh with the recorded choices, and go on from the published curve towards that."""
    if "derived" in old.summary:
        raise EnsembleError(
            f"This is {old.summary['derived']}. Update the scale that it came from, and derive it "
            "again."
        )
    folders = (*existing_folders(clock_dirs), *old.clock_dirs)
    pulsars = as_pulsars(items, clock_dirs)
    table = _longer_reference(old.reference, reference, old.estimate.mjd, pulsars, folders)
    choices = _recorded_choices(old, table, noise_files, clock_dirs)
    array = choices.array_of(pulsars)
    remarks = _check_items(old, array.pulsars)
    built = solve_after(old, array, choices, **running)
    was, fresh = old.estimate, built.estimate
    later = _later_dates(was.mjd, fresh.mjd[-1], table.span[1])
    offset, uncertainty = continued(was.mjd, was.offset_us, fresh, later)
    estimate = as_published(
        np.r_[was.mjd, later],
        np.r_[was.offset_us, offset],
        np.r_[was.uncertainty_us, uncertainty],
        fresh,
    )
    editions = old.summary.get("editions") or [_edition(1, old.summary)]
    summary = {
        **built.summary,
        "anchor": old.summary.get("anchor"),
        "span_mjd": estimate.mjd[[0, -1]].round(3).tolist(),
    }
    moved = _past_moved(was, fresh)
    summary["editions"] = [*editions, _edition(len(editions) + 1, summary) | moved]
    added = f"adds MJD {was.mjd[-1]:.0f}-{later[-1]:.0f}" if len(later) else "adds no dates"
    text = (
        f"Edition {len(editions) + 1} {added}, and keeps the earlier ones as published. A fresh "
        f"build would have moved them by {1e3 * moved['past_moved_rms_us']:.0f} ns rms and "
        f"{1e3 * moved['past_moved_max_us']:.0f} ns at most, beyond a quadratic."
    )
    folders = tuple(dict.fromkeys((*built.clock_dirs, *folders)))
    result = replace(built, estimate=estimate, summary=summary, clock_dirs=folders)
    return result.with_remarks(*remarks, note("updated", text))


def solve_after(
    earlier: Result | None, array: Array, choices: BuildOptions, **running: Any
) -> Result:
    """Solve with the noise that an earlier result fitted, for the pulsars that have grown little.

    New back ends, outliers and the red noise are always fitted.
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


def _recorded_choices(
    old: Result, reference: ClockTable, noise_files: Folders, clock_dirs: Folders
) -> BuildOptions:
    summary = old.summary
    recorded = summary.get("choices") or {"options": _options_of_format_1(latest(old.estimate))}
    options = recorded["requested"] if "requested" in recorded else _as_requested(recorded, summary)
    noise_files = noise_files or recorded.get("noise_files", ())
    if not noise_files and any(row.get("given_noise") for row in summary["pulsars"]):
        raise EnsembleError(
            f"TT({old.name}) was built with noise files, and does not record where they are. Name "
            "them again with noise_files (--noise-file)."
        )
    return BuildOptions(
        summary["method"],
        old.name,
        reference,
        summary["noise"],
        noise_files,
        recorded.get("outliers", True),
        clock_dirs=clock_dirs,
        options=options,
    )


def _as_requested(recorded: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """Earlier releases recorded the terms as resolved, so the default ones count as not named."""
    options, rows = dict(recorded["options"]), summary["pulsars"]
    sites = {row.get("observatories", {}).get(s, s) for row in rows for s in row["sites"]}
    if set(options.get("terms", ["none"])) == set(default_terms(len(rows), len(sites))):
        del options["terms"]
    return options


def _options_of_format_1(estimate: Estimate) -> dict[str, Any]:
    """That format holds no choices, so they are read from what was found."""
    found = estimate.findings
    if estimate.posterior is None:
        return {key: found[key] for key in ("cross_spectrum", "errors") if key in found}
    terms = {"sites" if name.startswith(SITE_PREFIX) else name for name in found["terms"]}
    return {"prior": estimate.posterior.prior, "terms": sorted(terms)}


def _longer_reference(
    stored: ClockTable,
    given: Any,
    published: np.ndarray,
    pulsars: Sequence[Pulsar],
    folders: tuple[str, ...],
) -> ClockTable:
    """The stored reference up to the last published date, and the given one after it."""
    last = max((pulsar.span[1] for pulsar in pulsars), default=published[-1])
    if given is None and last <= stored.span[1]:
        return stored
    short = MissingDataError(
        f"The reference {stored.name} ends at MJD {stored.span[1]:.0f}, and the TOAs go on to MJD "
        f"{last:.0f}. Give its longer series as reference (--reference)."
    )
    if given is None and not stored.name.startswith("TT("):
        raise short
    try:
        table = find_clock(stored.name if given is None else given, folders)
    except MissingDataError:
        if given is None:
            raise short from None
        raise
    if table.name != stored.name:
        raise EnsembleError(
            f"This scale corrects {stored.name}, and cannot go on from {table.name}. Give a longer "
            f"series of {stored.name}, or build a new scale."
        )
    if not len(stored.mjd):
        return stored
    kept = stored.mjd[: np.searchsorted(stored.mjd, published[-1]) + 1]
    shared = kept[(kept >= max(table.span[0], published[0])) & (kept <= table.span[1])]
    if (change := np.abs(table(shared) - stored(shared))).max(initial=0) > _SAME_REFERENCE_US:
        raise EnsembleError(
            f"This series of {table.name} differs from the one that was published with the scale, "
            f"by {1e3 * change.max():.1f} ns at MJD {shared[change.argmax()]:.0f}. Check its sign "
            "and unit. If the past was revised, build a new scale."
        )
    new = table.mjd > kept[-1]
    offset_us = np.r_[stored.offset_us[: len(kept)], table.offset_us[new]]
    return replace(stored, mjd=np.r_[kept, table.mjd[new]], offset_us=offset_us)


def _check_items(old: Result, pulsars: Sequence[Pulsar]) -> list[Remark]:
    """The stored scale has no TOAs, so the items must hold the earlier ones too."""
    first, last = old.estimate.mjd[[0, -1]]
    spans = np.array([pulsar.span for pulsar in pulsars])
    if min(spans.max(), last) - max(spans.min(), first) < _MIN_OVERLAP * (last - first):
        raise EnsembleError(
            f"These TOAs span MJD {spans.min():.0f}-{spans.max():.0f}, and TT({old.name}) "
            f"{first:.0f}-{last:.0f}. An update needs each pulsar's earlier TOAs together with its "
            "new ones, since a timing model takes up all of a short stretch."
        )
    counts = {name: len(p.mjd) for p in pulsars for name in (p.name, *p.info.aliases)}
    remarks = []
    if fewer := [r["name"] for r in old.summary["pulsars"] if counts.get(r["name"], 0) < r["ntoa"]]:
        text = (
            f"The last edition had TOAs of {', '.join(fewer)} that this one lacks, so they do not "
            "inform the new dates. Give every pulsar with all of its TOAs, unless that was meant."
        )
        remarks.append(warning("update-differs", text))
    if (now := sorted({p.ephemeris for p in pulsars})) != old.summary["ephemerides"]:
        text = (
            f"The last edition used {', '.join(old.summary['ephemerides'])}, and this one "
            f"{', '.join(now)}. Their difference enters the new dates; choose one with --ephem."
        )
        remarks.append(warning("update-differs", text))
    return remarks


def _later_dates(mjd: np.ndarray, last_toa: float, reference_ends: float) -> np.ndarray:
    """The grid goes on at its own step, just far enough to hold the last TOA."""
    step = (mjd[-1] - mjd[0]) / (len(mjd) - 1)
    later = mjd[-1] + step * np.arange(1, np.ceil((last_toa - _MARGIN_DAYS - mjd[-1]) / step) + 1)
    return later[later <= reference_ends]


def _past_moved(was: Estimate, fresh: Estimate) -> dict[str, float]:
    moved = remove_quadratic(was.mjd, offset_at(fresh, was.mjd)[0] - was.offset_us)
    return {
        "past_moved_rms_us": float(moved.std()),
        "past_moved_max_us": float(np.abs(moved).max()),
        "past_moved_max_sigma": float(np.abs(moved / was.uncertainty_us).max()),
    }


def _edition(number: int, summary: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "edition": number,
        "published_to_mjd": summary["span_mjd"][1],
        "pulsars": [row["name"] for row in summary["pulsars"]],
        "ntoa": sum(row["ntoa"] for row in summary["pulsars"]),
    }
