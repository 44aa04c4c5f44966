"""A new edition of a time scale: later dates are added, and published ones stay as they were."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.clock_noise import LEARNT
from ..analysis.comparison import anchored, check_anchor
from ..analysis.continuation import FRESH, as_published, grid_error, latest
from ..analysis.prediction import offset_at
from ..analysis.steering import steered
from ..arrays.gather import as_pulsars
from ..arrays.reference import folders_of
from ..clocks.given import find_clock, is_name
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError, MissingDataError
from ..estimators.optimal.options import default_terms
from ..values.clocktable import ClockTable
from ..values.dates import mjd_span
from ..values.estimate import SITE_PREFIX, Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, note, warning
from ..values.result import Result
from .cached_result import build_result
from .differences import differences
from .options import BuildOptions

_SAME_REFERENCE_US = 1e-3
_MIN_OVERLAP = 0.5
_MAX_MOVED_SIGMA = 5.0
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
    """Build afresh with the recorded choices, and go on from the published curve towards that.

    Nothing that the last edition fitted is used again, so nothing can be stale.
    """
    if "derived" in old.summary:
        raise EnsembleError(
            f"This is {old.summary['derived']}. Update the scale that it came from, and derive it "
            "again."
        )
    remembered = (folder for folder in old.clock_dirs if Path(folder).is_dir())
    folders = existing_folders([*existing_folders(clock_dirs), *remembered])
    pulsars = as_pulsars(items, folders)
    table = _longer_reference(old.reference, reference, old.estimate.mjd, pulsars, folders)
    choices = _recorded_choices(old, reference, noise_files)
    anchor = _anchor_at_hand(old.summary.get("anchor"), pulsars, folders)
    choices = replace(choices, reference=table, anchor=anchor, clock_dirs=folders)
    array = choices.array_of(pulsars)
    _require_overlap(old, array.pulsars)
    remarks = differences(old, array.pulsars)
    built = build_result(array, choices, **running)

    estimate = _joined(old.estimate, built.estimate, table.span[1])
    editions = old.summary.get("editions") or [_edition(1, old.summary)]
    summary = {
        **built.summary,
        "anchor": old.summary.get("anchor"),
        "span_mjd": estimate.mjd[[0, -1]].round(3).tolist(),
    }
    edition = _edition(len(editions) + 1, summary) | _past_moved(old.estimate, built.estimate)
    summary["editions"] = [*editions, edition]
    remarks += [_account(editions[-1], edition), *_past_disagrees(old.estimate, built.estimate)]
    folders = tuple(dict.fromkeys((*built.clock_dirs, *old.clock_dirs)))
    result = replace(built, estimate=estimate, summary=summary, clock_dirs=folders)
    if summary["anchor"] and anchor is None:
        result = _anchored_to_itself(result)
    return result.with_remarks(*remarks)


def _joined(was: Estimate, fresh: Estimate, reference_ends: float) -> Estimate:
    later = _later_dates(was.mjd, fresh.mjd[-1], reference_ends)
    offset, uncertainty = steered(was.mjd, was.offset_us, fresh, later)
    mjd = np.r_[was.mjd, later]
    missed = np.r_[np.zeros(len(was.mjd)), grid_error(fresh, mjd[len(was.mjd) - 1 :])[1:]]
    uncertainty = np.hypot(np.r_[was.uncertainty_us, uncertainty], missed)
    return as_published(mjd, np.r_[was.offset_us, offset], uncertainty, fresh, missed)


def _account(last: Mapping[str, Any], edition: Mapping[str, Any]) -> Remark:
    """What the edition adds, and what it would have revised."""
    start, end = last["published_to_mjd"], edition["published_to_mjd"]
    added = f"adds {mjd_span(start, end)}" if end > start else "adds no dates"
    if joining := [name for name in edition["pulsars"] if name not in last["pulsars"]]:
        added += f", takes in {', '.join(joining)}"
    text = (
        f"Edition {edition['edition']} {added}, and keeps the earlier dates as published. A fresh "
        f"build would have moved them by {1e3 * edition['past_moved_rms_us']:.0f} ns rms and "
        f"{1e3 * edition['past_moved_max_us']:.0f} ns at most, beyond a quadratic."
    )
    return note("updated", text)


def _past_disagrees(was: Estimate, fresh: Estimate) -> list[Remark]:
    offset_us, uncertainty_us = offset_at(fresh, was.mjd)
    moved_us = np.abs(remove_quadratic(was.mjd, offset_us - was.offset_us))
    # The two grids draw one step a little differently.
    change_us = np.interp(was.mjd, fresh.mjd, np.abs(np.gradient(fresh.offset_us)))
    sigma = moved_us / np.sqrt(was.uncertainty_us**2 + uncertainty_us**2 + change_us**2)
    if sigma.max() <= _MAX_MOVED_SIGMA:
        return []
    row = sigma.argmax()
    text = (
        f"At MJD {was.mjd[row]:.0f} the published offset differs from a fresh build by "
        f"{1e3 * moved_us[row]:.0f} ns, or {sigma[row]:.0f}σ. It stays as it was. To study the "
        "past, use the part 'fresh' or build a new scale."
    )
    return [warning("past-disagrees", text)]


def _anchor_at_hand(
    name: str | None, pulsars: Sequence[Pulsar], folders: tuple[str, ...]
) -> ClockTable | None:
    """Only its name is stored, and its table may end before the new TOAs."""
    if not (name and name.startswith("TT(") and pulsars):
        return None
    spans = np.array([pulsar.span for pulsar in pulsars])
    try:
        anchor = find_clock(name, (*folders, *folders_of(pulsars)))
        check_anchor(anchor, spans.min(), spans.max())
    except EnsembleError:
        return None
    return anchor


def _anchored_to_itself(result: Result) -> Result:
    """The new dates go on with the published quadratic, so only the fresh part needs an anchor."""
    estimate, table = result.estimate, result.table
    fresh = anchored(estimate.parts[FRESH], result.reference, table)
    text = (
        f"The anchor {result.summary['anchor']} is not at hand for all these dates, so the part "
        "'fresh' takes its offset, rate and drift from the published scale."
    )
    result = replace(result, estimate=replace(estimate, parts={FRESH: fresh}))
    return result.with_remarks(note("assumed", text))


def _recorded_choices(old: Result, reference: Any, noise_files: Folders) -> BuildOptions:
    """A prior that was learnt from the reference is learnt again from its longer series."""
    summary = old.summary
    recorded = summary.get("choices") or {"options": _options_of_format_1(latest(old.estimate))}
    options = recorded["requested"] if "requested" in recorded else _as_requested(recorded, summary)
    learnt = recorded.get("prior_learnt", False)
    if learnt and not (reference is None or is_name(reference)):
        options = {**options, "prior": LEARNT}
    noise_files = noise_files or recorded.get("noise_files", ())
    # Since choices are recorded, given noise without files came with the pulsars themselves.
    unrecorded = not noise_files and "noise_files" not in recorded
    if unrecorded and any(row.get("given_noise") for row in summary["pulsars"]):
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
        options=options,
        prior_learnt=learnt,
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
    # Stored readings serve for as long as the new series has none.
    kept = stored.mjd[: np.searchsorted(stored.mjd, max(published[-1], table.span[0])) + 1]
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


def _require_overlap(old: Result, pulsars: Sequence[Pulsar]) -> None:
    """The stored scale has no TOAs, so the items must hold the earlier ones too."""
    first, last = old.estimate.mjd[[0, -1]]
    spans = np.array([pulsar.span for pulsar in pulsars])
    if min(spans.max(), last) - max(spans.min(), first) < _MIN_OVERLAP * (last - first):
        raise EnsembleError(
            f"These TOAs span MJD {spans.min():.0f}-{spans.max():.0f}, and TT({old.name}) "
            f"{first:.0f}-{last:.0f}. An update needs each pulsar's earlier TOAs together with its "
            "new ones, since a timing model takes up all of a short stretch."
        )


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
