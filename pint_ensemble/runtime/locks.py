"""A working folder that one process has at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def sole_use_of(folder: Path, waiting: str) -> Iterator[None]:
    """Make the folder and lock it, printing ``waiting`` if another has it. Its user may remove it.

    Windows and some network file systems have no such locks, and there nobody waits.
    """
    if sys.platform == "win32":
        folder.mkdir(parents=True, exist_ok=True)
        yield
        return
    handle = None
    while handle is None:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if folder.is_symlink() or folder.is_file() or not folder.parent.is_dir():
                raise
        # The folder that we waited for may be gone by the time that we have it.
        with suppress(FileNotFoundError):
            handle = _locked(folder, waiting)
    try:
        yield
    finally:
        os.close(handle)


def _locked(folder: Path, waiting: str) -> int | None:
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                print(waiting, file=sys.stderr)
                fcntl.flock(handle, fcntl.LOCK_EX)
        return os.dup(handle) if os.path.samestat(os.fstat(handle), folder.stat()) else None
    finally:
        os.close(handle)
