"""Public data sets, fetched from fixed commits and checked file by file."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from ..clocks.superseded import SUPERSEDED
from ..clocks.tables import SHIPPED, SHIPPED_NAMES
from ..errors import EnsembleError, MissingDataError, warn_of
from ..formats.atomic import require_writable, write_files
from ..formats.first_scale import FIRST_NAME
from ..formats.outputs import write_outputs
from ..runtime import cache
from ..runtime.locks import sole_use_of
from ..values.remark import warning
from . import github
from .catalogue import DATASETS, Dataset, File

_LOCAL_COPY = "PINT_ENSEMBLE_DATA"


def fetch(name: str, directory: str | os.PathLike | None = None) -> Path:
    """The folder of a public data set, with every file checked against its SHA-256.

    If the folder that $PINT_ENSEMBLE_DATA names has the set, that copy is used and is never
    written to. Otherwise the set is downloaded, once. `pint-ensemble datasets` says whom to cite.
    A download waits when the host asks, for up to an hour at a time, and resumes if it is stopped.

    Parameters
    ----------
    name
        A release such as "ktr94", "ng9" or "ipta-dr2"; or "clock", for ``clock_dirs``, which a
        download completes with "clock-early". `pint-ensemble datasets` lists them all.
        "pt2026b" is the time scale that comes with the package, for `Timescale.read`, and needs
        no download. "pt2026" is the one that it supersedes.
        "ipta-dr2" leaves out J1713+0747, and `pint-ensemble datasets` says where that is.
    directory
        The set is put in ``directory/name``. By default it is kept with the cache.
    """
    if name in SHIPPED_NAMES:
        warn_of([SUPERSEDED] if name == FIRST_NAME else [])
        return _shipped(name, directory)
    if name not in DATASETS:
        names = ", ".join([*DATASETS, *SHIPPED_NAMES])
        raise EnsembleError(f"Unknown data set {name!r}: choose from {names}.")
    folder = default_folder(name) if directory is None else Path(directory, name).expanduser()
    _provide(name, folder)
    for inner, other in DATASETS[name].brings.items() if not _is_local(name, folder) else ():
        try:
            _provide(other, folder / inner)
        except MissingDataError as error:
            warn_of([warning("fetch-incomplete", f"{name} is here, but not {other}. {error}")])
    return folder


def _shipped(name: str, directory: str | os.PathLike | None) -> Path:
    if not (SHIPPED / name).is_dir():
        raise MissingDataError(f"{SHIPPED / name} is missing. Install pint-ensemble again.")
    if directory is None:
        return SHIPPED / name
    folder = Path(directory, name).expanduser()
    write_outputs(folder, {path.name: path.read_bytes() for path in (SHIPPED / name).iterdir()})
    return folder


def _provide(name: str, folder: Path) -> None:
    dataset, local = DATASETS[name], _local_copy(name)
    if local is not None and (absent := _absent(dataset, local)):
        raise MissingDataError(
            f"{local / absent[0].path} is missing{_more(absent)}. Complete that copy, or unset "
            f"${_LOCAL_COPY} to download the set."
        )
    if not _is_local(name, folder) and _absent(dataset, folder):
        require_writable(folder)
        work = folder.with_name(f".{folder.name}.part")
        with sole_use_of(work, f"Waiting for another fetch of {name} into {folder}."):
            _complete(dataset, folder, work / "files", local)
            shutil.rmtree(work)


def default_folder(name: str) -> Path:
    """Where `fetch` finds a set, or would put it."""
    return _local_copy(name) or cache.folder() / "data" / name


def _local_copy(name: str) -> Path | None:
    if not (chosen := os.environ.get(_LOCAL_COPY)):
        return None
    if not (root := Path(chosen).expanduser()).is_dir():
        raise MissingDataError(
            f"${_LOCAL_COPY} is {chosen}, which is not a folder. Set it to the folder that holds "
            f"{name}/, or unset it to download the set."
        )
    return root / name if (root / name).is_dir() else None


def _is_local(name: str, folder: Path) -> bool:
    """Whether this is the user's own copy, by whatever path."""
    return (local := _local_copy(name)) is not None and folder.resolve() == local.resolve()


def _absent(dataset: Dataset, folder: Path) -> list[File]:
    """The files that a folder lacks. One that differs may be a user's edit, so it is refused."""
    files = dataset.files
    # Another fetch may add files meanwhile, so only those that were there at first are judged.
    absent = [file for file in files if not (folder / file.path).exists()]
    changed = [file for file in files if file not in absent and not _holds(folder, file)]
    if changed:
        raise EnsembleError(
            f"{folder / changed[0].path} differs from the published file{_more(changed)}. Restore "
            "it, or move it away and fetch again. To use an edited copy, load its folder directly."
        )
    return absent


def _holds(folder: Path, file: File) -> bool:
    path = folder / file.path
    return path.is_file() and cache.file_digest(path) == file.sha256


def _more(others: Sequence[File]) -> str:
    return f" (one of {len(others)} such files)" if len(others) > 1 else ""


def _complete(dataset: Dataset, folder: Path, aside: Path, local: Path | None) -> None:
    """Gather the files aside: half a release would load without complaint, and mislead."""
    absent = _absent(dataset, folder)
    if not absent:
        return
    _gather(dataset, [file for file in absent if not _holds(aside, file)], aside, local)
    if not folder.exists():
        aside.rename(folder)
        return
    for file in absent:
        (folder / file.path).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(aside / file.path, folder / file.path)


def _gather(dataset: Dataset, files: list[File], aside: Path, local: Path | None) -> None:
    total = sum(file.size for file in files)
    with tqdm(desc=dataset.name, total=total, unit="B", unit_scale=True, disable=None) as bar:

        def keep(file: File, content: bytes) -> None:
            write_files(aside, {file.path: content})
            bar.update(file.size)

        if local:
            for file in files:
                keep(file, (local / file.path).read_bytes())
            return
        try:
            github.download(dataset, files, keep)
        except ConnectionError as error:
            raise MissingDataError(
                f"Could not download {error}. Fetch again to resume, or set ${_LOCAL_COPY} to a "
                f"folder that holds a copy of {dataset.name}/."
            ) from None
