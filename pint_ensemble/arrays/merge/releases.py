"""`merge`: one pulsar from each set of copies."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...clocks.tables import Folders
from ...errors import EnsembleError
from ...runtime import cache as disk
from ...runtime.parallel import map_tasks
from ...values.clocktable import TT_TAI
from ...values.merging import Merger, Rule, Source
from ...values.pulsar import Pulsar
from ...values.remark import Remark
from ..gather import as_list, as_pulsars
from ..inputs import release_folder
from ..reference import choose_reference, folders_of, on_reference, same_pulsar, together
from .duplicates import AS_GIVEN, Recordings, find_matches, goes_by, in_order, lost_to
from .provenance import info_of, name_of, sources_of, totals


def merge(
    items: Iterable[Any],
    *,
    prefer: str | Sequence[str] = (),
    window_minutes: float = 60.0,
    clock_dirs: Folders = (),
) -> list[Pulsar]:
    """Join the copies of each pulsar, so that it has one timing model and each observation once.

    Pulsars are known by their position and spin, so B and J names meet. The copies share one spin,
    position and orbit, and each keeps its own offset, JUMPs, FD terms and DM offset.

    Parameters
    ----------
    items
        As for `build_timescale`, from any number of releases. None is changed.
    prefer
        The releases whose copy of an observation is kept, best first. Each is the name of an
        input, a par file or a folder above it; "given" means the order of the items. Otherwise
        each observatory's TOAs come from the release that ends last there.
    window_minutes
        TOAs of two releases are one observation if they come from one observatory, in one band,
        within this time.
    clock_dirs
        Folders of clock tables, for PINT objects.

    Returns
    -------
    list of Pulsar
        In order of name. ``info["sources"]`` tells what each took from each release.
    """
    items = as_list(items)
    pulsars = [
        _named(p, item) for p, item in zip(as_pulsars(items, clock_dirs), items, strict=True)
    ]
    return merge_pulsars(pulsars, prefer, window_minutes)


def merge_pulsars(
    pulsars: Sequence[Pulsar],
    prefer: str | Sequence[str],
    window_minutes: float = Rule.window_minutes,
    *,
    jobs: int | None = 1,
    executor: Executor | None = None,
    cache: bool = False,
    progress: bool = True,
) -> list[Pulsar]:
    """As `merge`, for pulsars whose releases are named. PINT objects survive only in one job."""
    rule, groups = _rule(prefer, window_minutes, pulsars), _groups(pulsars)
    done, tasks = {}, {}
    for n, group in enumerate(groups):
        key = _key(group, rule) if cache and len(group) > 1 else None
        if len(group) == 1:
            done[n] = merge_copies(group, rule)
        elif key and (kept := disk.load(key)):
            done[n] = kept
        else:
            tasks[n] = group, rule, key
    # Long tasks first, so that none is left to run alone at the end.
    order = sorted(tasks, key=lambda n: -sum(copy.design.size for copy in groups[n]))
    label = "Merging" if progress else None
    made = map_tasks(
        _merged, [tasks[n] for n in order], jobs=jobs, executor=executor, progress=label
    )
    done.update(zip(order, made, strict=True))
    merged = [done[n][0] for n in range(len(groups))]
    found = [difference for n in range(len(groups)) for difference in done[n][1]]
    remarks: list[Remark] = totals(merged)
    if found:
        from .disagreement import disagreements

        remarks += disagreements(found)
    return sorted(
        (_with_release_remarks(pulsar, remarks) for pulsar in merged),
        key=lambda pulsar: pulsar.name,
    )


def _key(copies: Sequence[Pulsar], rule: Rule) -> str:
    """The clock stands for any table that had to be found."""
    return disk.digest("merge", list(copies), rule, _on_one_clock(copies)[0].clock)


def _merged(task: tuple[list[Pulsar], Rule, str | None]) -> tuple[Pulsar, list]:
    copies, rule, key = task
    result = merge_copies(copies, rule)
    if key:
        disk.store(key, result)
    return result


def merge_copies(copies: Sequence[Pulsar], rule: Rule) -> tuple[Pulsar, list]:
    """One pulsar from its copies, and their differences on the observations that they share."""
    if len(copies) == 1:
        (copy,) = copies
        sources = copy.info.sources or sources_of(copies, [np.full(len(copy.mjd), -1)])
        merger = copy.merger or Merger((_source(copy),), rule)
        return replace(copy, merger=merger, info=replace(copy.info, sources=sources)), []
    # These import PINT, which pulsars with one copy can do without.
    from .disagreement import differences
    from .join import join

    _require_mergeable(copies)
    given = _with_unique_releases(in_order(copies, rule))
    copies, name = _on_one_clock([_checked(copy) for copy in given]), name_of(given)
    recordings = [Recordings.in_(copy) for copy in copies]
    matches = find_matches(copies, recordings, rule)
    winners = lost_to(recordings, matches)
    joined = join(copies, [winner < 0 for winner in winners])
    sources = sources_of(copies, winners, joined.pieces_of)
    ephemerides = {c.ephemeris for c, row in zip(copies, sources, strict=True) if row["ntoa"]}
    pulsar = replace(
        joined.pulsar,
        name=name,
        ephemeris=" and ".join(sorted(ephemerides)),
        clock_dirs=tuple(folders_of(copies)),
        merger=Merger(tuple(map(_source, given)), rule),
        info=info_of(joined.pulsar, copies, sources, joined.remarks),
    )
    if joined.shifts_us is None or len({copy.ephemeris for copy in copies}) > 1:
        return pulsar, []
    return pulsar, differences(name, copies, recordings, joined.shifts_us, matches)


def _rule(prefer: str | Sequence[str], window_minutes: float, pulsars: Sequence[Pulsar]) -> Rule:
    if not (isinstance(window_minutes, Real) and 0 <= float(window_minutes) <= 1440):
        raise EnsembleError(f"window_minutes must be from 0 to 1440, not {window_minutes!r}.")
    names = tuple(map(str, prefer if isinstance(prefer, list | tuple) else [prefer]))
    for name in names:
        if name != AS_GIVEN and not any(goes_by(pulsar, name) for pulsar in pulsars):
            known = ", ".join(sorted({str(pulsar.info.release) for pulsar in pulsars}))
            raise EnsembleError(f"There is no release {name} to prefer. Choose from {known}.")
    return Rule(names, float(window_minutes))


def _named(pulsar: Pulsar, item: Any) -> Pulsar:
    """With a name for its release, and with the PINT objects that it came from."""
    if pulsar.merger is None and pulsar.info.release is None:
        first, last = pulsar.span
        file = pulsar.info.par or ("" if isinstance(item, Pulsar) else _tim_of(item))
        name = release_folder(Path(file)).name if Path(file).is_file() else ""
        name = name or f"MJD{first:.0f}-{last:.0f}"
        pulsar = replace(pulsar, info=replace(pulsar.info, release=name))
    if not isinstance(item, Pulsar):
        source = _source(pulsar)
        source.pair.append(item)
        pulsar = replace(pulsar, merger=Merger((source,), Rule()))
    return pulsar


def _tim_of(item: Any) -> str:
    from ...timing.extract import as_pair

    return str(as_pair(item)[1].filename)


def _source(copy: Pulsar) -> Source:
    source = Source(copy.name, copy.info, copy.clock_dirs)
    source.pair.extend(copy.merger.sources[0].pair if copy.merger else [])
    return source


def _groups(pulsars: Sequence[Pulsar]) -> list[list[Pulsar]]:
    same = np.zeros((len(pulsars), len(pulsars)), bool)
    for n, pulsar in enumerate(pulsars):
        same[n, :n] = [same_pulsar(pulsar, other) for other in pulsars[:n]]
    count, label = connected_components(same, directed=False) if pulsars else (0, None)
    return [[pulsars[n] for n in np.flatnonzero(label == group).tolist()] for group in range(count)]


def _require_mergeable(copies: Sequence[Pulsar]) -> None:
    placed = [copy for copy in copies if copy.position is not None]
    for copy in placed:
        if not together(copy, placed[0]):
            raise EnsembleError(
                f"{placed[0].name} in {placed[0].info.release} and {copy.name} in "
                f"{copy.info.release} share a name but not a position. Correct or rename one."
            )
    for copy in copies:
        if len(copy.info.sources) > 1:
            raise EnsembleError(
                f"{copy.name} is merged already, and meets another copy. Load the releases with "
                "merge=False, and merge them all in one call."
            )


def _with_unique_releases(copies: Sequence[Pulsar]) -> list[Pulsar]:
    """Releases of one name are numbered."""
    names = [copy.info.release for copy in copies]
    return [
        replace(copy, info=replace(copy.info, release=f"{names[n]}.{earlier + 1}"))
        if (earlier := names[:n].count(names[n]))
        else copy
        for n, copy in enumerate(copies)
    ]


def _checked(copy: Pulsar) -> Pulsar:
    """Without a shared model that no longer has its rows, as after a user has cut the arrays."""
    if copy.shared_model and len(copy.shared_model.geometry) != len(copy.mjd):
        return replace(copy, shared_model=None)
    return copy


def _on_one_clock(copies: Sequence[Pulsar]) -> list[Pulsar]:
    """The one that an array of them would take, or TT(TAI) if that does not cover them all."""
    try:
        clock = choose_reference(copies, None, ())[0]
        return [on_reference(copy, clock) for copy in copies]
    except EnsembleError:
        return [on_reference(copy, TT_TAI) for copy in copies]


def _with_release_remarks(pulsar: Pulsar, remarks: Sequence[Remark]) -> Pulsar:
    """Every pulsar carries these, so that they reach the summary of any selection."""
    release = tuple(dict.fromkeys((*pulsar.info.release_remarks, *remarks)))
    return replace(pulsar, info=replace(pulsar.info, release_remarks=release))
