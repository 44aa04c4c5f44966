"""Loading one pulsar, and keeping it in the cache for as long as its files are unchanged."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache as memoize
from pathlib import Path

from ..clocks.account import Policy
from ..clocks.tables import local_table, supplied_table
from ..errors import EnsembleError
from ..formats.par.file import ParFile
from ..runtime import cache as disk
from ..timing.ephemerides import DEFAULT_EPHEMERIS, local_kernel
from ..values.pulsar import Pulsar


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
    from ..timing.from_files import load_pulsar

    started = time.time_ns()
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
        return EnsembleError(
            f"{request.par.path}: loading failed with {type(error).__name__}: {error}. "
            "Use --verbose to see where."
        )
    info = pulsar.info
    read = [*info.tim_files, *info.clock_files.values(), info.ephemeris_file]
    files = [file for file in read if file is not None]
    digests = [
        _kernel_digest(file, Path(file).stat().st_ctime_ns)
        if file == info.ephemeris_file
        else disk.file_digest(file)
        for file in files
    ]
    key = disk.digest(request.key, digests)
    pulsar = replace(pulsar, info=replace(info, key=key))
    # A file that changed while it was being read may not be the one that was digested.
    steady = all(Path(file).stat().st_ctime_ns < started for file in files)
    # `recall` does not look in a folder that is named in an observatory's own description.
    watched = all(
        str(local_table(name, request.clock_dirs)) == path
        for name, path in info.clock_files.items()
    )
    # A downloaded table that fell short may have been extended by the next run.
    final = all(
        supplied_table(name, request.clock_dirs)
        for name in info.clock_files
        if any(name in remark.text for remark in info.remarks if remark.code.startswith("clock-"))
    )
    if request.cache and steady and watched and final:
        disk.store(request.key, pulsar)
    return pulsar


@memoize
def _kernel_digest(path: str, changed_ns: int) -> str:
    """An ephemeris can take longer to digest than a pulsar takes to load."""
    return disk.file_digest(path)


def recall(request: Request, digest: Callable[..., str]) -> Pulsar | None:
    """The cached pulsar, if every file that a fresh load would read still has the same contents."""
    pulsar, kernel = disk.load(request.key), local_kernel(request.ephemeris)
    if not isinstance(pulsar, Pulsar) or kernel is None:
        return None
    tables = {name: local_table(name, request.clock_dirs) for name in pulsar.info.clock_files}
    files = [*pulsar.info.tim_files, *tables.values(), kernel.path]
    with suppress(OSError):
        key = disk.digest(request.key, [digest(file) for file in files if file is not None])
        if key == pulsar.info.key:
            paths = {name: str(path) for name, path in tables.items()}
            info = replace(pulsar.info, clock_files=paths, ephemeris_file=kernel.path)
            return replace(pulsar, info=info)
    return None
