"""Loading one pulsar, and keeping it in the cache for as long as its files are unchanged."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..clocks.provenance import Policy
from ..clocks.tables import local_table
from ..errors import EnsembleError
from ..formats.par.file import ParFile
from ..runtime import cache as disk
from ..timing.ephemerides import DEFAULT_EPHEMERIS
from ..timing.private.process import process_changes
from ..values.pulsar import Pulsar
from .sources import Files, clock_files, ephemeris_files, site_files, tim_files


@dataclass(frozen=True)
class Request:
    """One pulsar to load. ``key`` covers all that is known before its tim file is read."""

    par: ParFile
    tim: Path
    ephem: str | None
    clock_dirs: tuple[str, ...]
    mjd_range: tuple[float, float] | None
    key: str
    cache: bool
    verbose: bool
    unknown_clocks: Policy

    @property
    def ephemeris(self) -> str:
        return self.ephem or self.par.ephem or DEFAULT_EPHEMERIS


def load_one(request: Request) -> Pulsar | EnsembleError:
    from ..timing.failures import pints_reason
    from ..timing.from_files import load_pulsar

    started, changes = time.time_ns(), process_changes()
    before = _files(request) if request.cache else []
    try:
        pulsar = load_pulsar(
            request.par,
            request.tim,
            request.ephem,
            request.clock_dirs,
            request.mjd_range,
            verbose=request.verbose,
            unknown_clocks=request.unknown_clocks,
        )
    except EnsembleError as error:
        return type(error)(str(error))  # Its traceback would keep all the TOAs in memory.
    except Exception as error:  # It must not hide what is wrong with the other pulsars.
        if request.verbose:
            raise
        if isinstance(error, MemoryError):
            reason = "there is too little memory. Use fewer --jobs, or a shorter --mjd-range"
        else:
            reason = pints_reason(error) or "the cause is one that pint-ensemble does not know"
            reason += ". Use --verbose to see where, and report it if the files are sound"
        return EnsembleError(f"{request.par.path} cannot be loaded with {request.tim}: {reason}.")
    files = _files(request)
    key = disk.digest(request.key, files, changes)
    pulsar = replace(pulsar, info=replace(pulsar.info, key=key))
    if request.cache and files and files == before and _is_final(pulsar, request, files, started):
        disk.store(request.key, pulsar)
    return pulsar


def recall(request: Request) -> Pulsar | None:
    """The cached pulsar, if a fresh load would find the same files with the same contents."""
    pulsar = disk.load(request.key)
    if not isinstance(pulsar, Pulsar) or not (files := _files(request)):
        return None
    key = disk.digest(request.key, files, process_changes())
    return pulsar if pulsar.info.key == key else None


def _files(request: Request) -> Files:
    """None at all if one cannot be read. The load itself will then say why."""
    try:
        return [
            *tim_files(request.tim),
            *clock_files(request.par.clock, request.clock_dirs),
            *_stated_tables(request),
            *ephemeris_files(request.ephemeris),
            *site_files(),
        ]
    except (OSError, EnsembleError):
        return []


def _stated_tables(request: Request) -> Files:
    """CLK_CORR_CHAIN may name any file, and a warning says if it is missing."""
    names = [name for name in request.par.clock_chain if "/" not in name]
    paths = {name: local_table(name, request.clock_dirs) for name in names}
    return [
        (name, str(path), disk.settled_digest(path)) if path else (name, None, None)
        for name, path in paths.items()
    ]


def _is_final(pulsar: Pulsar, request: Request, files: Files, started_ns: int) -> bool:
    """Whether the same files are sure to give the same pulsar again."""
    from ..timing.sites import may_improve

    info, watched = pulsar.info, {path for _, path, _ in files}
    read = {*info.tim_files, *info.clock_files.values(), info.ephemeris_file} - {None}
    # A file may have been changed while it was being read, and then changed back.
    with suppress(OSError):
        steady = all(Path(str(path)).stat().st_ctime_ns < started_ns for path in read)
        return (
            steady
            and read <= watched
            and not may_improve(pulsar, request.clock_dirs, request.par.clock_chain)
        )
    return False
