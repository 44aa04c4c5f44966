"""From whatever a user hands in to an array: pulsars on one reference, with their given noise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..clocks.by_site import remarks_in_brief
from ..clocks.given import find_clock, gap_warnings, is_name
from ..clocks.superseded import superseded_warnings
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError
from ..formats.noisefile import read_noise_files
from ..formats.residuals.enterprise import is_enterprise_pulsar, read_feather, record_of
from ..values.clocktable import ClockTable
from ..values.pulsar import Pulsar
from ..values.remark import Remark, gathered, warning
from ..values.residuals import UNNAMED, StatedClock, require_named
from .given_noise import with_given_noise
from .reference import (
    check_array,
    choose_reference,
    default_reference_warnings,
    folders_of,
    jump_warnings,
    on_reference,
)
from .residuals import pulsar_of

#: The notes on single pulsars that are repeated for the whole array.
_NOTES_SHOWN = ("slower-way", "design-assumed")


@dataclass(frozen=True)
class Array:
    """Pulsars in order of name and on one reference, with what there is to say about them.

    ``as_given`` has each still on its own clock. ``anchor`` is the realization that will give the
    scale its offset, rate and drift.
    """

    pulsars: list[Pulsar]
    as_given: list[Pulsar]
    reference: ClockTable
    anchor: ClockTable | None
    clock_dirs: tuple[str, ...]
    remarks: list[Remark]


def gather(
    pulsars: Sequence[Pulsar],
    reference: Any,
    anchor: Any,
    noise_files: Folders,
    clock_dirs: Folders,
) -> Array:
    """Check the pulsars, put them on the reference, and give them the noise in the files."""
    # Each copy takes in whatever a user has written to its pulsar's info.
    pulsars = sorted((replace(pulsar) for pulsar in pulsars), key=lambda p: p.name)
    folders = existing_folders(clock_dirs)
    pulsars = _with_clock_tables(pulsars, folders)
    remarks = check_array(pulsars)
    if any(pulsar.clock.name == UNNAMED.name for pulsar in pulsars):
        table, chosen = _assumed_reference(pulsars, reference, folders)
        pulsars = [replace(pulsar, clock=table) for pulsar in pulsars]
    elif reference is None or is_name(reference):
        table, chosen = choose_reference(pulsars, reference, folders)
    else:
        table = find_clock(reference, (*folders, *folders_of(pulsars)))
        require_named(table, "pulsars on a named clock cannot join it")
        mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
        chosen = gap_warnings(table, mjd) + jump_warnings(table, mjd)
    remarks += chosen
    if reference is None and table.name != UNNAMED.name:
        remarks += default_reference_warnings(table)
    if anchor is not None:
        require_named(table, "it cannot be anchored to another")
    remarks += [remark for pulsar in pulsars for remark in pulsar.info.release_remarks]
    said = remarks_in_brief(pulsars)
    remarks += [r for r in said if r.level == "warning" or r.code in _NOTES_SHOWN]
    if noise_files:
        pulsars, read = with_given_noise(pulsars, read_noise_files(noise_files))
        remarks += read
    folders = (*folders, *folders_of(pulsars))
    anchored = None if anchor is None else find_clock(anchor, folders)
    remarks += superseded_warnings([table, anchored])
    moved = [on_reference(pulsar, table) for pulsar in pulsars]
    return Array(moved, pulsars, table, anchored, folders, gathered(remarks))


def _with_clock_tables(pulsars: Sequence[Pulsar], clock_dirs: Folders) -> list[Pulsar]:
    """With the table of each clock that was only stated."""
    tables: dict[Any, ClockTable] = {}
    resolved = []
    for pulsar in pulsars:
        if isinstance(pulsar.clock, StatedClock):
            given = pulsar.clock.given
            key = given if isinstance(given, str) else id(given)
            if key not in tables:
                tables[key] = find_clock(given, (*existing_folders(clock_dirs), *pulsar.clock_dirs))
            pulsar = replace(pulsar, clock=tables[key])
        resolved.append(pulsar)
    return resolved


def _assumed_reference(
    pulsars: Sequence[Pulsar], reference: Any, folders: Sequence[str]
) -> tuple[ClockTable, list[Remark]]:
    """Residuals that name no clock cannot be moved, so they must be on the reference already."""
    if named := [pulsar for pulsar in pulsars if pulsar.clock.name != UNNAMED.name]:
        unnamed = next(pulsar for pulsar in pulsars if pulsar.clock.name == UNNAMED.name)
        raise EnsembleError(
            f"{named[0].name} is on {named[0].clock.name}, but the residuals of {unnamed.name} "
            "name no clock. Name it with clock= (--clock) when you read them."
        )
    table = (
        UNNAMED if reference is None else find_clock(reference, (*folders, *folders_of(pulsars)))
    )
    if table.name == UNNAMED.name:
        return table, []
    text = (
        f"The residuals name no clock, so they are taken to be on the reference, {table.name}, "
        "already. If they are not, the clock file is wrong: name theirs with clock= (--clock)."
    )
    return table, [warning("assumed", text)]


def as_pulsars(items: Iterable[Any], clock_dirs: Folders) -> list[Pulsar]:
    """Each item as a `Pulsar`, in order."""
    return _with_clock_tables([_as_pulsar(item, clock_dirs) for item in as_list(items)], clock_dirs)


def _as_pulsar(item: Any, clock_dirs: Folders) -> Pulsar:
    if isinstance(item, Pulsar):
        return item
    if is_enterprise_pulsar(item):
        return pulsar_of(record_of(item))
    if isinstance(item, str | PathLike):
        if Path(item).suffix.lower() != ".feather":
            raise _not_pulsars(item)
        return pulsar_of(read_feather(Path(item)))
    from ..timing.clock_uncertainty import without_uncertainty
    from ..timing.extract import as_pair, extract

    model, toas = as_pair(item)
    return extract(without_uncertainty(model), toas, clock_dirs=clock_dirs)


def as_list(items: Iterable[Any]) -> list[Any]:
    """The items, taking a lone pulsar as a list of one so that the error is about that."""
    if isinstance(items, str | PathLike):
        raise _not_pulsars(items)
    if not isinstance(items, Iterable):
        return [items]
    items = list(items.values() if isinstance(items, Mapping) else items)
    return [items] if len(items) == 2 and any(hasattr(i, "ntoas") for i in items) else items


def _not_pulsars(path: str | PathLike) -> EnsembleError:
    return EnsembleError(
        f"Expected pulsars, but got a path: pass load_pulsars({str(path)!r}), or for tables of "
        "residuals call read_residuals."
    )
