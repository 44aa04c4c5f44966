"""Checking that pulsars form an array, and bringing them to one realization of TT."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.ndimage import percentile_filter

from ..clocks.tables import find_realization, realization_name, require_cover
from ..errors import EnsembleError, MissingDataError
from ..values.clocktable import TT_TAI, ClockTable
from ..values.pulsar import Pulsar
from ..values.remark import Remark, note, warning
from ..values.series import local_rate

_ARCMINUTE = np.radians(1 / 60)
_MIN_SPAN_DAYS = 30
#: A jump is this many times the upper quartile of the changes in the intervals around it.
_JUMP_RATIO, _INTERVALS_AROUND = 15, 41
_MIN_JUMP_US = 0.01
_MAX_JUMPS_NAMED = 5


def check_array(pulsars: Sequence[Pulsar]) -> list[Remark]:
    """Refuse what cannot give a time scale, and return warnings about the rest."""
    if len(pulsars) < 2:
        raise EnsembleError(
            f"A time scale needs at least two pulsars, but got {len(pulsars)}: one pulsar's own "
            "noise cannot be told from a clock error. Add more pulsars."
        )
    for one, other in combinations(pulsars, 2):
        if same_pulsar(one, other):
            raise EnsembleError(
                f"{one.name} and {other.name} are the same pulsar, whose noise would pass for a "
                "clock error if it counted twice. Leave one out, or merge them (--merge, or "
                "pe.merge in Python)."
            )
    for pulsar in pulsars:
        if np.ptp(pulsar.mjd) < _MIN_SPAN_DAYS or len(pulsar.mjd) < 5:
            raise EnsembleError(
                f"{pulsar.name} has {len(pulsar.mjd)} TOAs over {np.ptp(pulsar.mjd):.0f} days, too "
                "few to say anything about a clock. Leave it out (--exclude)."
            )
    ordered = sorted(pulsars, key=lambda pulsar: pulsar.span)
    latest = ordered[0]
    for pulsar in ordered[1:]:
        if pulsar.span[0] >= latest.span[1]:
            raise EnsembleError(
                f"The spans do not overlap: {latest.name} ends at MJD {latest.span[1]:.0f}, and "
                f"the next pulsar, {pulsar.name}, starts at MJD {pulsar.span[0]:.0f}. Add a pulsar "
                "that bridges them, or build a scale for each part."
            )
        latest = max(latest, pulsar, key=lambda p: p.span[1])
    if len(ephemerides := _names_by([p.ephemeris for p in pulsars], pulsars)) > 1:
        return [
            warning(
                "mixed-ephemerides",
                f"The pulsars use different ephemerides: {'; '.join(ephemerides)}. Their "
                "differences leak into the time scale; load all with one (--ephem).",
            )
        ]
    return []


def choose_reference(
    pulsars: Sequence[Pulsar], name: str | None, clock_dirs: Sequence[str]
) -> tuple[ClockTable, list[Remark]]:
    """The named realization, or the shared one, or the newest TT(BIPM); with a note if needed."""
    folders = [*clock_dirs, *folders_of(pulsars)]
    clocks = {pulsar.clock.name: pulsar.clock for pulsar in pulsars}
    if name is not None:
        name = realization_name(name)
        if name in clocks and not clock_dirs:
            return clocks[name], []
        return find_realization(name, folders), []
    originals = {name: _original(clock, folders) for name, clock in clocks.items()}
    notes = [
        note(
            "original-reference",
            f"TOAs on {name}, a scale made from pulsars, were returned to its reference "
            f"{original.name}, since filtering twice would fit noise.",
        )
        for name, original in originals.items()
        if original.name != name
    ]
    chosen, remarks = _shared([originals[pulsar.clock.name] for pulsar in pulsars], pulsars)
    return chosen, notes + remarks


def _original(clock: ClockTable, folders: Sequence[str]) -> ClockTable:
    """The reference behind a pulsar scale. Any other clock is itself, as is one whose is lost."""
    if isinstance(clock.corrects, str):
        with suppress(MissingDataError):
            return find_realization(clock.corrects, folders)
    return clock.corrects if isinstance(clock.corrects, ClockTable) else clock


def _shared(
    tables: Sequence[ClockTable], pulsars: Sequence[Pulsar]
) -> tuple[ClockTable, list[Remark]]:
    clocks = {table.name: table for table in tables}
    if len(clocks) == 1:
        return tables[0], []
    years = {
        int(match[1]) + (0 if len(match[1]) == 4 else 1900 if match[1] > "50" else 2000): clock
        for clock in clocks.values()
        if (match := re.fullmatch(r"TT\(BIPM(\d\d|\d{4})\)", clock.name))
    }
    listed = "; ".join(_names_by([table.name for table in tables], pulsars))
    if not years and TT_TAI.name not in clocks:
        raise EnsembleError(f"The pulsars are on different clocks: {listed}. Name a reference.")
    chosen = years[max(years)] if years else TT_TAI
    text = f"The pulsars were on different clocks ({listed}); all now use {chosen.name}."
    return chosen, [note("mixed-clocks", text)]


def default_reference_warnings(reference: ClockTable) -> list[Remark]:
    """TOAs that are already on a pulsar scale hold only what its filter left."""
    if re.fullmatch(r"TT\((TAI|BIPM\d*)\)|UTC.*|UNCORR", reference.name):
        return []
    return [
        warning(
            "filtered-twice",
            f"The reference is the TOAs' own clock, {reference.name}. If that was made from these "
            "pulsars, filtering again fits noise and understates the uncertainty: name the "
            "original reference (--reference), or use refine.",
        )
    ]


def jump_warnings(series: ClockTable, mjd: np.ndarray) -> list[Remark]:
    """Name the readings of a user's clock that are far from their neighbours, within these dates.

    Pulsars cannot correct so quick a change, so a wrong reading would pass into the clock files.
    """
    if len(series.mjd) < 8 or np.any(np.diff(series.mjd) <= 0):
        return []
    days = np.diff(series.mjd)
    change_us = np.abs(np.diff(series.offset_us) - days * local_rate(series.mjd, series.offset_us))
    # A clock wanders further in a gap, at most as a random walk of frequency does.
    scaled_us = change_us / np.maximum(days / np.median(days), 1) ** 1.5
    usual_us = percentile_filter(scaled_us, 75, _INTERVALS_AROUND, mode="mirror")
    jumps = (scaled_us > _JUMP_RATIO * usual_us) & (change_us > _MIN_JUMP_US)
    jumps &= (series.mjd[1:] >= mjd.min()) & (series.mjd[:-1] <= mjd.max())
    if not jumps.any():
        return []
    # A wrong reading makes two jumps, one to it and one back. The first reading makes only one.
    rows = 1 + np.flatnonzero(jumps & ~np.r_[False, jumps[:-1]])
    rows = rows[np.argsort(-change_us[rows - 1], kind="stable")]
    if not jumps[1]:
        rows[rows == 1] = 0
    dates = ", ".join(f"{date:.10g}" for date in series.mjd[rows[:_MAX_JUMPS_NAMED]])
    more = len(rows[_MAX_JUMPS_NAMED:])
    text = (
        f"The series of {series.name} jumps at MJD {dates}{f' and {more} more' if more else ''}, "
        f"by up to {change_us[jumps].max():.3g} µs. The result follows these readings, and no "
        "uncertainty allows for them. Remove any that is wrong, and take out known steps."
    )
    return [warning("reference-jump", text)]


def on_reference(pulsar: Pulsar, reference: ClockTable) -> Pulsar:
    """A clock that reads later makes every arrival, and so every residual, later by as much."""
    try:
        require_cover(reference, pulsar.mjd)
    except MissingDataError as error:
        raise MissingDataError(f"{pulsar.name}: {error}") from None
    shift = reference(pulsar.mjd) - pulsar.clock(pulsar.mjd)
    return replace(pulsar, residual_us=pulsar.residual_us + shift, clock=reference)


def folders_of(pulsars: Sequence[Pulsar]) -> list[str]:
    """The clock folders with which the pulsars were loaded."""
    return list(dict.fromkeys(folder for pulsar in pulsars for folder in pulsar.clock_dirs))


def same_pulsar(one: Pulsar, other: Pulsar) -> bool:
    """Whether they share a name, or a position and a spin."""
    if _names(one) & _names(other):
        return True
    if one.info.spin_hz and other.info.spin_hz:
        return together(one, other) and abs(one.info.spin_hz / other.info.spin_hz - 1) < 1e-5
    if np.array_equal(one.mjd, other.mjd) and np.ptp(one.residual_us) > 1e-2:
        return np.array_equal(one.residual_us, other.residual_us) and together(one, other)
    # A cluster's pulsars lie close together too, but are told apart by a last letter.
    prefixes, letters = (
        {one.name[0], other.name[0]},
        {p.name[-1].strip("0123456789") for p in (one, other)},
    )
    return prefixes == {"B", "J"} and len(letters) == 1 and together(one, other)


def together(one: Pulsar, other: Pulsar) -> bool:
    if one.position is None or other.position is None:
        return False
    return bool(np.linalg.norm(one.position - other.position) < _ARCMINUTE)


def _names(pulsar: Pulsar) -> set[str]:
    names = [pulsar.name, *pulsar.info.aliases]
    return {re.sub(r"^(PSR)?[ _]*[JB]?(?=\d{4}[+-])", "", name.upper()) for name in names}


def _names_by(labels: Sequence[str], pulsars: Sequence[Pulsar]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for label, pulsar in zip(labels, pulsars, strict=True):
        groups.setdefault(label, []).append(pulsar.name)
    return [
        f"{label} for {', '.join(names) if len(names) < 4 else f'{len(names)} pulsars'}"
        for label, names in groups.items()
    ]
