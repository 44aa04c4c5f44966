"""The files of a data set from GitHub, in as few requests as it allows."""

import hashlib
import tarfile
import urllib.parse
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import IO

from tqdm import tqdm

from ..errors import OutputError
from ..runtime import http
from .catalogue import Dataset, File

_FILE_HOST = "https://raw.githubusercontent.com"
_ARCHIVE_HOST = "https://codeload.github.com"
#: An archive holds a whole repository, which is worth reading only in place of many requests.
_MIN_FILES_FOR_ARCHIVE = 10
#: We stop reading it after this many unpacked bytes, for each file wanted and in all.
_MAX_ARCHIVE_BYTES_PER_FILE, _MAX_ARCHIVE_BYTES = 20_000_000, 2_000_000_000

Keep = Callable[[File, bytes], None]


def download(dataset: Dataset, files: Sequence[File], keep: Keep) -> None:
    """Hand each file to ``keep`` once it has the right SHA-256, or raise a `ConnectionError`."""
    by_commit: dict[tuple[str, ...], dict[str, File]] = {}
    for file in files:
        *commit, path = dataset.origin(file).split("/", 3)
        by_commit.setdefault(tuple(commit), {})[path] = file
    for (owner, repository, sha), wanted in by_commit.items():
        if len(wanted) >= _MIN_FILES_FOR_ARCHIVE:
            _from_archive(f"{_ARCHIVE_HOST}/{owner}/{repository}/tar.gz/{sha}", wanted, keep)
        for file in wanted.values():
            url = f"{_FILE_HOST}/{urllib.parse.quote(dataset.origin(file))}"
            try:
                content = http.get(url, partial(_verified, file))
            except OSError as error:
                raise ConnectionError(f"{url}: {error}") from None
            keep(file, content)


def _from_archive(url: str, wanted: dict[str, File], keep: Keep) -> None:
    """Take from ``wanted`` the files that the archive gives. The others can be asked for singly."""
    try:
        failure = http.get(url, partial(_unpack, wanted, keep))
    except http.RateLimitError as error:
        raise ConnectionError(f"{url}: {error}") from None
    except OSError:
        return
    if failure:
        raise failure


def _unpack(wanted: dict[str, File], keep: Keep, response: IO[bytes]) -> OutputError | None:
    """Read only as far as is needed. A failure to write is returned, since no retry cures it."""
    budget = min(_MAX_ARCHIVE_BYTES_PER_FILE * len(wanted), _MAX_ARCHIVE_BYTES)
    options = {"desc": "archive", "disable": None, "leave": False}
    try:
        with (
            tqdm.wrapattr(response, "read", **options) as counted,
            tarfile.open(fileobj=counted, mode="r|gz") as archive,
        ):
            for member in archive:
                # The archive's names only choose among our own, and are never written to.
                path = member.name.partition("/")[2]
                if member.offset_data + member.size > budget:
                    break
                stream = archive.extractfile(member) if member.isfile() else None
                if stream and path in wanted:
                    content = stream.read(wanted[path].size + 1)
                    if _is_published(wanted[path], content):
                        keep(wanted.pop(path), content)
                if not wanted:
                    break
    except OutputError as error:
        return error
    except (tarfile.TarError, zlib.error, EOFError) as error:
        raise OSError(f"the archive is damaged ({error})") from None
    return None


def _verified(file: File, response: IO[bytes]) -> bytes:
    content = response.read(file.size + 1)
    if len(content) < file.size:
        raise OSError(f"it ended after {len(content)} of {file.size} bytes")
    if not _is_published(file, content):
        raise OSError("it is not the published file (its SHA-256 differs)")
    return content


def _is_published(file: File, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == file.sha256
