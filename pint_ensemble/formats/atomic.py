"""Writing a set of files, all or nothing."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import OutputError


def require_writable(directory: str | Path) -> None:
    """Fail now, before any long work, if files cannot be written there. Leaves nothing behind."""
    path = Path(directory).absolute()
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    with _as_output_error(directory):
        Path(tempfile.mkdtemp(prefix=".writing-", dir=existing)).rmdir()


def write_files(directory: str | Path, files: Mapping[str, str | bytes | None]) -> None:
    """Write files by relative name, and remove those given as None.

    All are written aside first and then renamed into place. If any step fails, the earlier
    files are put back. Other files in the folder are not touched.
    """
    directory = Path(directory)
    with _as_output_error(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=directory) as aside:
            moves = []
            for number, (name, content) in enumerate(files.items()):
                target, new, old = directory / name, None, None
                if content is not None:
                    new = Path(aside, f"new{number}")
                    new.write_bytes(content.encode() if isinstance(content, str) else content)
                if target.exists():
                    old = Path(shutil.copy2(target, Path(aside, f"old{number}")))
                moves.append((target, new, old))
            done = []
            try:
                for target, new, old in moves:
                    done.append((target, old))
                    _put(new, target)
            except BaseException:
                for target, old in reversed(done):
                    _put(old, target)
                raise


def _put(source: Path | None, target: Path) -> None:
    if source is not None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    elif target.exists():
        target.unlink()


@contextmanager
def _as_output_error(directory: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot write to {directory}: {error.strerror or error}. "
            "Choose another output folder, or free this one; earlier output is unchanged."
        ) from error
