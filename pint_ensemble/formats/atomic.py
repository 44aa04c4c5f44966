"""Writing a set of files, all or nothing, even if the process is killed."""

import errno
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ..errors import FileFormatError, OutputError

#: The folder that holds the old and the new files while they change places.
_UNFINISHED = ".unfinished"
_ASIDE, _LIST = ".writing-", "files.json"

#: Contents by relative name. None stands for no such file.
Files = Mapping[str, str | bytes | None]


def require_writable(directory: str | Path) -> None:
    """Fail now, before any long work, if files cannot be written there. Leaves nothing behind."""
    path = Path(directory).absolute()
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    with _as_output_error(directory):
        Path(tempfile.mkdtemp(prefix=".trying-", dir=existing)).rmdir()


def require_finished(directory: str | Path) -> None:
    """Refuse a folder in which `write_files` is at work, or was killed."""
    if Path(directory, _UNFINISHED, _LIST).is_file():
        raise FileFormatError(
            f"{directory} is incomplete: the run that writes it was stopped, or is still at work. "
            "Wait for it, or run it again."
        )


def write_files(directory: str | Path, files: Files) -> None:
    """Write files by relative name, and remove those given as None. Others are not touched.

    All the old files leave before the first new one arrives, so that not even another program
    can meet a mixture. A failure puts the old ones back. After a kill the next call does so,
    and until then `require_finished` refuses the folder.
    """
    with sole_writer(Path(directory)) as write:
        write(files)


@contextmanager
def sole_writer(directory: Path) -> Iterator[Callable[[Files], None]]:
    """Hold a folder, with any killed run undone, to look at it before one call that writes."""
    with _as_output_error(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with _alone_in(directory), tempfile.TemporaryDirectory("", _ASIDE, directory) as aside:
            _undo(directory, Path(aside, "earlier"))
            yield partial(_write, directory, Path(aside, "stage"))


def _write(directory: Path, stage: Path, files: Files) -> None:
    stage.mkdir()
    for number, (name, content) in enumerate(files.items()):
        if (directory / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
        if content is not None:
            data = content.encode() if isinstance(content, str) else content
            (stage / f"new{number}").write_bytes(data)
    if len(files) == 1:
        _put(stage / "new0", directory / next(iter(files)))
    else:
        _exchange(directory, list(files), stage)


def _exchange(directory: Path, names: list[str], stage: Path) -> None:
    existed = {name: os.path.lexists(directory / name) for name in names}
    (stage / _LIST).write_text(json.dumps(existed), encoding="utf-8")
    try:
        journal = stage.rename(directory / _UNFINISHED)
        for number, name in enumerate(names):
            if existed[name]:
                (directory / name).replace(journal / f"old{number}")
        for number, name in enumerate(names):
            _put(journal / f"new{number}", directory / name)
        journal.rename(stage)
    except BaseException:
        _undo(directory, stage.with_name("failed"))
        raise


def _undo(directory: Path, waste: Path) -> None:
    """Put back the files of before an unfinished exchange. It may itself be cut short."""
    journal = directory / _UNFINISHED
    if not (journal / _LIST).is_file():
        return
    existed = json.loads((journal / _LIST).read_text(encoding="utf-8"))
    olds = {name: journal / f"old{number}" for number, name in enumerate(existed)}
    for name, old in olds.items():
        if os.path.lexists(old) or not existed[name]:
            with suppress(FileNotFoundError, NotADirectoryError):
                (directory / name).unlink()
    for name, old in olds.items():
        if os.path.lexists(old):
            old.replace(directory / name)
    journal.rename(waste)


def _put(source: Path, target: Path) -> None:
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    elif target.exists():
        target.unlink()


@contextmanager
def _alone_in(directory: Path) -> Iterator[None]:
    """Make two writers take turns, and sweep up after killed ones."""
    if sys.platform == "win32":  # It has no fcntl, and cannot open a folder.
        yield
        return
    import fcntl

    handle = os.open(directory, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(handle, fcntl.LOCK_EX)
            for leftover in directory.glob(f"{_ASIDE}*"):
                shutil.rmtree(leftover)
        yield
    finally:
        os.close(handle)


@contextmanager
def _as_output_error(directory: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot write to {directory}: {error.strerror or error}. "
            "Choose another output folder, or free this one; earlier output is unchanged."
        ) from error
