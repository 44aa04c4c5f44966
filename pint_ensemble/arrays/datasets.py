"""Public data sets, fetched from fixed commits and checked file by file."""

import hashlib
import http.client
import os
import shutil
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ..clocks.tables import SHIPPED
from ..errors import EnsembleError, MissingDataError, warn_of
from ..formats.atomic import require_writable, write_files
from ..runtime import cache
from ..values.remark import warning
from .catalogue import DATASETS, Dataset, File

SHIPPED_NAME = "pt2026"
_LOCAL_COPY = "PINT_ENSEMBLE_DATA"
_HOST = "https://raw.githubusercontent.com"
_CONNECTIONS = 4
_TIMEOUT_S = 30.0
_PAUSES_S = (1.0, 4.0)


def fetch(name: str, directory: str | os.PathLike | None = None) -> Path:
    """The folder of a public data set, with every file checked against its SHA-256.

    If the folder that $PINT_ENSEMBLE_DATA names has the set, that copy is used and is never
    written to. Otherwise the set is downloaded, once. `pint-ensemble datasets` says whom to cite.

    Parameters
    ----------
    name
        A release such as "ktr94", "ng9" or "ipta-dr2"; or "clock", for ``clock_dirs``, which a
        download completes with "clock-early". `pint-ensemble datasets` lists them all.
        "pt2026" is the time scale that comes with the package, and needs no download.
    directory
        The set is put in ``directory/name``. By default it is kept with the cache.
    """
    if name == SHIPPED_NAME:
        return SHIPPED if directory is None else _copy_shipped(Path(directory, name).expanduser())
    if name not in DATASETS:
        raise EnsembleError(f"Unknown data set {name!r}: choose from {', '.join(DATASETS)}.")
    folder = default_folder(name) if directory is None else Path(directory, name).expanduser()
    _provide(name, folder)
    for inner, other in DATASETS[name].brings.items() if folder != _local_copy(name) else ():
        try:
            _provide(other, folder / inner)
        except MissingDataError as error:
            warn_of([warning("fetch-incomplete", f"{name} is here, but not {other}. {error}")])
    return folder


def _copy_shipped(folder: Path) -> Path:
    write_files(folder, {path.name: path.read_bytes() for path in SHIPPED.iterdir()})
    return folder


def _provide(name: str, folder: Path) -> None:
    dataset, local = DATASETS[name], _local_copy(name)
    if local is not None and (absent := _absent(dataset, local)):
        raise MissingDataError(
            f"{local / absent[0].path} is missing{_more(absent)}. Complete that copy, or unset "
            f"${_LOCAL_COPY} to download the set."
        )
    if folder != local and (absent := _absent(dataset, folder)):
        _complete(dataset, absent, folder, local)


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


def _absent(dataset: Dataset, folder: Path) -> list[File]:
    """The files that a folder lacks. One that differs may be a user's edit, so it is refused."""
    absent = [file for file in dataset.files if not _holds(folder, file)]
    if changed := [file for file in absent if (folder / file.path).exists()]:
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


def _complete(dataset: Dataset, absent: list[File], folder: Path, local: Path | None) -> None:
    """Gather the files aside: half a release would load without complaint, and mislead."""
    require_writable(folder)
    aside = folder.with_name(f".{folder.name}.part")
    wanted = [file for file in absent if not _holds(aside, file)]
    total = sum(file.size for file in wanted)
    with (
        ThreadPoolExecutor(_CONNECTIONS) as pool,
        tqdm(desc=dataset.name, total=total, unit="B", unit_scale=True, disable=None) as bar,
    ):
        # When one file fails, map cancels those that have not started.
        for size in pool.map(partial(_obtain, dataset, aside, local), wanted):
            bar.update(size)
    if not folder.exists():
        aside.rename(folder)
        return
    for file in absent:
        (folder / file.path).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(aside / file.path, folder / file.path)
    shutil.rmtree(aside)


def _obtain(dataset: Dataset, aside: Path, local: Path | None, file: File) -> int:
    content = (local / file.path).read_bytes() if local else _download(dataset, file)
    write_files(aside, {file.path: content})
    return file.size


def _download(dataset: Dataset, file: File) -> bytes:
    url = f"{_HOST}/{urllib.parse.quote(dataset.origin(file))}"
    for pause in (*_PAUSES_S, None):
        try:
            return _read(url, file)
        except (OSError, http.client.HTTPException) as error:
            fault = str(error.reason if type(error) is urllib.error.URLError else error)
            if pause is None or getattr(error, "code", None) == http.HTTPStatus.NOT_FOUND:
                break
            time.sleep(pause)
    raise MissingDataError(
        f"Could not download {url}: {fault}. Fetch again to resume, or set ${_LOCAL_COPY} to a "
        f"folder that holds a copy of {dataset.name}/."
    )


def _read(url: str, file: File) -> bytes:
    with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
        content = response.read(file.size + 1)
    if len(content) < file.size:
        raise OSError(f"it ended after {len(content)} of {file.size} bytes")
    if hashlib.sha256(content).hexdigest() != file.sha256:
        raise OSError("it is not the published file (its SHA-256 differs)")
    return content
