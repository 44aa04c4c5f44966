"""From whatever a user hands in to an array: pulsars on one reference, with their given noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ..clocks.by_site import remarks_in_brief
from ..clocks.given import find_clock, gap_warnings, is_name
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError
from ..formats.noisefile import read_noise_files
from ..values.clocktable import ClockTable
from ..values.pulsar import Pulsar
from ..values.remark import Remark, gathered
from .given_noise import with_given_noise
from .reference import check_array, choose_reference, doubts_about_default, folders_of, on_reference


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
    remarks = check_array(pulsars)
    if reference is None or is_name(reference):
        table, chosen = choose_reference(pulsars, reference, folders)
    else:
        table = find_clock(reference, (*folders, *folders_of(pulsars)))
        chosen = gap_warnings(table, np.concatenate([pulsar.mjd for pulsar in pulsars]))
    remarks += chosen + (doubts_about_default(table) if reference is None else [])
    remarks += [remark for pulsar in pulsars for remark in pulsar.info.release_remarks]
    said = remarks_in_brief(pulsars)
    remarks += [r for r in said if r.level == "warning" or r.code == "slower-way"]
    if noise_files:
        pulsars, read = with_given_noise(pulsars, read_noise_files(noise_files))
        remarks += read
    folders = (*folders, *folders_of(pulsars))
    anchored = None if anchor is None else find_clock(anchor, folders)
    moved = [on_reference(pulsar, table) for pulsar in pulsars]
    return Array(moved, pulsars, table, anchored, folders, gathered(remarks))


def as_pulsars(items: Iterable[Any], clock_dirs: Folders) -> list[Pulsar]:
    """Extract the items that are PINT objects, in order."""
    pulsars = []
    for item in as_list(items):
        if not isinstance(item, Pulsar):
            from ..timing.extract import as_pair, extract

            item = extract(*as_pair(item), clock_dirs=clock_dirs)
        pulsars.append(item)
    return pulsars


def as_list(items: Iterable[Any]) -> list[Any]:
    """The items, taking a lone pulsar as a list of one so that the error is about that."""
    if isinstance(items, str | PathLike):
        raise EnsembleError(f"Expected pulsars, but got a path: pass load_pulsars({str(items)!r}).")
    if not isinstance(items, Iterable):
        return [items]
    items = list(items)
    return [items] if len(items) == 2 and any(hasattr(i, "ntoas") for i in items) else items
