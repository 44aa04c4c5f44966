"""Public data sets, fetched from fixed commits and checked file by file."""

import hashlib
import http.client
import os
import shutil
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path

from tqdm import tqdm

from ..errors import EnsembleError, MissingDataError
from ..formats.atomic import require_writable, write_files
from ..runtime import cache

_LOCAL_COPY = "PINT_ENSEMBLE_DATA"
_HOST = "https://raw.githubusercontent.com"
_CONNECTIONS = 4
_TIMEOUT_S = 30.0
_PAUSES_S = (1.0, 4.0)


@dataclass(frozen=True)
class File:
    """One file of a data set: its path inside the set, and what it must hold."""

    path: str
    size: int
    sha256: str


@dataclass(frozen=True)
class Dataset:
    """A public data set.

    Attributes
    ----------
    options
        What `pint-ensemble build` needs for it, with {} for its folder.
    source
        Its folder on GitHub, as owner/repository/commit/path.
    elsewhere
        The folder, in the same form, of each file that is not under ``source``.
    """

    name: str
    content: str
    credit: str
    options: Sequence[str]
    source: str
    elsewhere: Mapping[str, str] = field(default_factory=dict)

    @property
    def files(self) -> list[File]:
        lines = (files(__package__) / "checksums" / f"{self.name}.txt").read_text().splitlines()
        return [File(path, int(size), sha256) for sha256, size, path in map(str.split, lines)]

    def url(self, file: File) -> str:
        folder = self.elsewhere.get(file.path, self.source)
        return f"{_HOST}/{folder}/{urllib.parse.quote(file.path)}"


_TEMPONEST = "LindleyLentati/TempoNest/3dabc3bba037d3d4a8b66b0264ba25be4d171a96/Examples/Example3"
_EPTA = "golamshaifullah/EPTADR2_tutorial/cd4787d24be191ff5e29915c03c0e33d1d5fda89"
_IPTA = "ipta/pulsar-clock-corrections"
DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "ktr94",
            "B1855+09 and B1937+21 at Arecibo, 1984-1992: the TOAs of Rodin (2008)",
            "Kaspi, Taylor & Ryba 1994, ApJ 428, 713",
            ("{}", "--ephem", "DE421"),
            f"{_TEMPONEST}/Example3a",
            dict.fromkeys(("1939.kaspi.par", "1939.kaspi.nodm.tim"), f"{_TEMPONEST}/Example3b"),
        ),
        Dataset(
            "ng9",
            "NANOGrav nine-year data: 38 pulsars at Arecibo and Green Bank, with noise models",
            "NANOGrav Collaboration 2015, ApJ 813, 65",
            ("{}",),
            "nanograv/enterprise/568650bd94d8b8ccccc451d21115cad2b79b7a75/enterprise/datafiles/ng9",
        ),
        Dataset(
            "ppta-dr1e",
            "Parkes extended first release: 20 pulsars, 1994-2011",
            "Manchester et al. 2013, PASA 30, 17; Reardon et al. 2016, MNRAS 455, 1751",
            ("{}",),
            "danielreardon/ppta_dr2_ephemerides/e245507f337282e9f4ffd6fd54f9b50a64b983c0/partim/dr1e",
        ),
        Dataset(
            "epta-dr2",
            "EPTA second release, DR2full: 25 pulsars at five sites, 1996-2021, with noise files",
            "EPTA Collaboration 2023, A&A 678, A48",
            ("{}", "--clock-dir", "{}/clockfiles"),
            f"{_EPTA}/data/EPTA_DR2",
            {"LICENSE": _EPTA},
        ),
        Dataset(
            "clock",
            "Observatory, GPS and TT(BIPM) tables that cover the sets above",
            "IPTA pulsar-clock-corrections (BSD 3-clause), the observatories and the BIPM",
            ("INPUT", "--clock-dir", "{}"),
            f"{_IPTA}/7a337a7dd2b69af21a956a5eb7c0599a277d60af",
            {"T2runtime/clock/jb2gps.clk": f"{_IPTA}/0e088f27cae5113cc82a1cbdf2c89f2ca739e941"},
        ),
    )
}


def fetch(name: str, directory: str | os.PathLike | None = None) -> Path:
    """The folder of a public data set, with every file checked against its SHA-256.

    If the folder that $PINT_ENSEMBLE_DATA names has the set, that copy is used and is never
    written to. Otherwise the set is downloaded, once. `pint-ensemble datasets` says whom to cite.

    Parameters
    ----------
    name
        "ktr94", "ng9", "ppta-dr1e" or "epta-dr2"; or "clock", for ``clock_dirs``.
    directory
        The set is put in ``directory/name``. By default it is kept with the cache.
    """
    if name not in DATASETS:
        raise EnsembleError(f"Unknown data set {name!r}: choose from {', '.join(DATASETS)}.")
    dataset, local = DATASETS[name], _local_copy(name)
    if local is not None and (absent := _absent(dataset, local)):
        raise MissingDataError(
            f"{local / absent[0].path} is missing{_more(absent)}. Complete that copy, or unset "
            f"${_LOCAL_COPY} to download the set."
        )
    folder = default_folder(name) if directory is None else Path(directory, name).expanduser()
    if folder != local and (absent := _absent(dataset, folder)):
        _complete(dataset, absent, folder, local)
    return folder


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
    url = dataset.url(file)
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
