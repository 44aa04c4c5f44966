"""Loading a data release: in parallel, and from the cache wherever nothing has changed."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..arguments import date_range
from ..clocks.provenance import Policy, check_policy
from ..clocks.tables import Folders, existing_folders
from ..errors import EnsembleError, MissingDataError, OutOfRangeError, warn_of
from ..formats.par.file import read_par
from ..formats.par.stated import Stated
from ..formats.release import Pair
from ..runtime import cache as disk
from ..runtime.parallel import map_tasks
from ..timing.ephemerides import find_kernel, is_kernel_file
from ..values.pulsar import Pulsar
from ..values.remark import Remark, note, warning
from .cached_pulsar import Request, load_one, recall
from .inputs import find_copies
from .merge import releases

File = str | os.PathLike


@dataclass(frozen=True)
class Loaded:
    """The pulsars that loaded, a message for each that did not, and notes on the release."""

    pulsars: list[Pulsar]
    failures: dict[str, str]
    notes: list[Remark]


def load_pulsars(
    inputs: File | Iterable[File],
    ephem: File | None = None,
    clock_dirs: Folders = (),
    *,
    include: str | Sequence[str] = (),
    exclude: str | Sequence[str] = (),
    mjd_range: Sequence[float] | None = None,
    unknown_clocks: Policy = "fit",
    dialect: str | None = None,
    dm_series: str | None = None,
    dm_convention: str | None = None,
    merge: bool = False,
    prefer: str | Sequence[str] = (),
    skip_bad: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = True,
    progress: bool = True,
    verbose: bool = False,
) -> list[Pulsar]:
    """Load par and tim files, ready for `build_timescale`.

    Parameters
    ----------
    inputs
        Folders, which are searched recursively, or par files. Each folder is a release.
    ephem
        A name such as "DE440", or a .bsp file. By default, each par file's own.
    clock_dirs
        Folders of clock tables, or copies of the IPTA clock repository. Earlier ones win.
    include, exclude
        Pulsars' names, or patterns such as "J19*".
    mjd_range
        Keep only the TOAs from the first MJD to the second.
    unknown_clocks
        For TOAs whose way to UTC was not measured: "fit" loads them and has the unknown clock
        integrated out, "drop" leaves them out, and "refuse" raises.
    dialect
        "pint", "tempo" or "tempo2": the program for which the files were written.
    dm_series
        "taylor" or "poly": the meaning of DM2 and higher terms in a file with no DM_SERIES.
    dm_convention
        "enterprise" (which is PINT's) or "temponest": the normalisation of TNDMAMP.
    merge, prefer
        Whether to join the releases' copies of each pulsar, and whose copy of an observation to
        keep, as in `merge`. Otherwise every copy is returned.
    skip_bad
        Warn of the pulsars that cannot be loaded and go on, where the default is to raise.
    jobs, executor
        How many processes to use (by default, one a core), or an executor to use instead.
    cache
        Whether to reuse and keep results on disk.
    progress, verbose
        Whether to show a progress bar, and PINT's own log.
    """
    include, exclude = _patterns(include), _patterns(exclude)
    pulsars, errors, notes = _load_all(
        inputs,
        ephem,
        clock_dirs,
        include=include,
        exclude=exclude,
        mjd_range=mjd_range,
        unknown_clocks=unknown_clocks,
        dialect=dialect,
        dm_series=dm_series,
        dm_convention=dm_convention,
        merge=merge,
        prefer=prefer,
        jobs=jobs,
        executor=executor,
        cache=cache,
        progress=progress,
        verbose=verbose,
    )
    if errors and not (skip_bad and pulsars):
        raise _combined(errors, can_skip=bool(pulsars))
    skipped = [warning("skipped", f"Skipped {name}: {error}") for name, error in errors.items()]
    warn_of(skipped)
    # Every pulsar carries these, so that they reach the summary of any selection.
    release = (*notes, *skipped)
    # An update repeats the selection. Each pulsar's info holds the other arguments already.
    selection = {"include": include, "exclude": exclude, "skip_bad": bool(skip_bad)}
    extra = {"loading": selection} if any(selection.values()) else {}
    return [replace(p, info=replace(p.info, release_remarks=release, extra=extra)) for p in pulsars]


def _patterns(given: str | Iterable[str] | None) -> list[str]:
    """One pattern or several, as a list."""
    return [given] if isinstance(given, str) else list(map(str, given or ()))


def load_each(
    inputs: File | Iterable[File],
    ephem: File | None = None,
    clock_dirs: Folders = (),
    **options: Any,
) -> Loaded:
    """As `load_pulsars`, but a pulsar that fails is always listed, and never raised."""
    options.pop("skip_bad", None)
    pulsars, errors, notes = _load_all(inputs, ephem, clock_dirs, **options)
    return Loaded(pulsars, {name: str(error) for name, error in errors.items()}, notes)


def _load_all(
    inputs: File | Iterable[File],
    ephem: File | None,
    clock_dirs: Folders,
    *,
    include: str | Sequence[str] = (),
    exclude: str | Sequence[str] = (),
    mjd_range: Sequence[float] | None = None,
    unknown_clocks: Policy = "fit",
    dialect: str | None = None,
    dm_series: str | None = None,
    dm_convention: str | None = None,
    merge: bool = False,
    prefer: str | Sequence[str] = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = True,
    progress: bool = True,
    verbose: bool = False,
) -> tuple[list[Pulsar], dict[str, EnsembleError], list[Remark]]:
    check_policy(unknown_clocks)
    stated = Stated(dialect, dm_series, dm_convention)
    folders, dates = existing_folders(clock_dirs), date_range(mjd_range)
    if prefer and not merge:
        raise EnsembleError("A release can be preferred only in a merge: add --merge (merge=True).")
    copies, notes = find_copies(inputs, folders, include, exclude, merge=merge)
    pairs = {name: c.files for name, c in copies.items() if isinstance(c.files, Pair)}
    errors = {name: EnsembleError(c.files) for name, c in copies.items() if name not in pairs}
    if ephem is not None:
        ephem = os.fspath(Path(ephem).expanduser().absolute() if is_kernel_file(ephem) else ephem)
    if (sites := os.environ.get("PINT_OBS_OVERRIDE")) and not Path(sites).is_file():
        raise MissingDataError(f"$PINT_OBS_OVERRIDE names {sites}, which is no file. Correct it.")
    found: dict[str, Pulsar | EnsembleError] = {}
    requests = {}
    for name, pair in pairs.items():
        try:
            par, tim = read_par(Path(pair.par).absolute(), stated), Path(pair.tim).absolute()
            key = disk.digest("pulsar", par, tim, dates, unknown_clocks, ephem)
            request = Request(par, tim, ephem, folders, dates, key, cache, verbose, unknown_clocks)
            if cache and (pulsar := recall(request)):
                found[name] = pulsar
            else:
                # Here, so that the workers do not all download the same kernel.
                find_kernel(request.ephemeris)
                requests[name] = request
        except EnsembleError as error:
            found[name] = error
    # Long tasks first, so that none is left to run alone at the end.
    names = sorted(requests, key=lambda name: -requests[name].tim.stat().st_size)
    label = "Loading" if progress else None
    tasks = [requests[name] for name in names]
    results = map_tasks(load_one, tasks, jobs=jobs, executor=executor, progress=label)
    found.update(zip(names, results, strict=True))

    pulsars = []
    for name, pair in pairs.items():
        if isinstance(result := found[name], EnsembleError):
            errors[name] = result
        else:
            remarks = (*pair.remarks, *result.info.remarks)
            info = replace(result.info, release=copies[name].release, remarks=remarks)
            pulsars.append(replace(result, clock_dirs=folders, info=info))
    if merge and pulsars:
        if outside := [name for name in errors if isinstance(errors[name], OutOfRangeError)]:
            text = f"Left out {', '.join(outside)}, with no TOAs on the dates that were asked for."
            notes.append(note("toas-left-out", text))
            errors = {name: error for name, error in errors.items() if name not in outside}
        pulsars = releases.merge_pulsars(
            pulsars, prefer, jobs=jobs, executor=executor, cache=cache, progress=progress
        )
        notes += pulsars[0].info.release_remarks
    return pulsars, errors, notes


def _combined(errors: dict[str, EnsembleError], *, can_skip: bool) -> EnsembleError:
    """One error for them all, in which a shared fault is told once."""
    names: dict[str, list[str]] = {}
    for name, error in errors.items():
        names.setdefault(str(error).removeprefix(f"{name}: "), []).append(name)
    lines = [
        f"{group[0]}{f' and {len(group) - 1} more' if group[1:] else ''}: {message}"
        for message, group in names.items()
    ]
    kinds = {type(error) for error in errors.values()}
    if can_skip and kinds != {MissingDataError}:
        lines.append("To go on without what cannot be loaded, use --skip-bad (skip_bad in Python).")
    return (kinds.pop() if len(kinds) == 1 else EnsembleError)("\n".join(lines))
