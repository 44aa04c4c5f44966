"""Results kept on disk between runs. An entry is either whole and right, or it is ignored."""

import base64
import dataclasses
import hashlib
import io
import json
import os
import re
import sys
import tempfile
import time
import uuid
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

_IMPORTED_NS = time.time_ns()
_SETTLED_NS = 3 * 10**9
_LIMIT_BYTES = 4 * 2**30
#: A series this short is written into the tree, since a member of its own would cost far more.
_SHORT = 512
_LIBRARIES = ("pint-pulsar", "astropy", "astropy-iers-data", "pyerfa", "jplephem", "numpy", "scipy")
_OUR_FILES = re.compile(r"[0-9a-f]{64}\.(zip|\w+\.part)")


def folder() -> Path:
    """Where the cache is: $PINT_ENSEMBLE_CACHE, or the platform's place for caches."""
    chosen = os.environ.get("PINT_ENSEMBLE_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("pint-ensemble")


def digest(*values: Any) -> str:
    """A key for these values, this package's source and the versions of its libraries."""
    tree = _encode(values, _array_digest)
    return hashlib.sha256(json.dumps([_software(), tree]).encode()).hexdigest()


def file_digest(path: str | os.PathLike) -> str:
    """The SHA-256 of a file's contents."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def settled_digest(path: str | os.PathLike) -> str:
    """The same, but worked out only once for a file that has long been left alone."""
    status = Path(path).stat()
    # File times are coarse, so a recent file can change again and keep them.
    if time.time_ns() - status.st_ctime_ns < _SETTLED_NS:
        return file_digest(path)
    times = status.st_ctime_ns, status.st_mtime_ns
    return _digest_once(os.fspath(path), status.st_dev, status.st_ino, status.st_size, *times)


@lru_cache(maxsize=1024)
def _digest_once(path: str, *status: int) -> str:
    return file_digest(path)


def load(key: str) -> Any:
    """The value stored under a key, or None if there is none or it is damaged."""
    path = folder() / f"{key}.zip"
    try:
        with zipfile.ZipFile(path) as archive:
            # Reading a member whole is what checks its CRC.
            *label, tree = json.loads(archive.read("tree.json"))
            # A worker may run other software than the process that gave it the key.
            if label != [key, _software()]:
                return None
            value = _decode(tree, lambda entry: _array(archive, entry))
    except Exception:  # Damage can surface as almost any error, and the cure is always the same.
        return None
    with suppress(OSError):
        path.touch()
    return value


def _array(archive: zipfile.ZipFile, entry: int | str) -> np.ndarray:
    if isinstance(entry, str):
        return np.frombuffer(base64.b64decode(entry), "<f8").astype(float)
    return np.load(io.BytesIO(archive.read(f"{entry}.npy")))


def store(key: str, value: Any) -> None:
    """Keep a tree of our dataclasses, arrays and JSON values, if the cache can be written."""
    arrays: list[np.ndarray] = []

    def entry(array: np.ndarray) -> int | str:
        if array.dtype == float and array.ndim == 1 and len(array) <= _SHORT:
            return base64.b64encode(array.astype("<f8").tobytes()).decode()
        arrays.append(array)
        return len(arrays) - 1

    tree = json.dumps([key, _software(), _encode(value, entry)])
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(dir=folder(), prefix=f"{key}.", suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file, zipfile.ZipFile(file, "w") as archive:
                archive.writestr("tree.json", tree)
                for n, array in enumerate(arrays):
                    with archive.open(f"{n}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            Path(partial).replace(folder() / f"{key}.zip")
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim()


def entries() -> dict[Path, os.stat_result]:
    """The cache's own files. The folder may be one that the user also keeps other things in."""
    found = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        for path in folder().iterdir():
            if _OUR_FILES.fullmatch(path.name):
                with suppress(FileNotFoundError):
                    found[path] = path.stat()
    return found


def clear() -> None:
    """Delete every entry."""
    for path in entries():
        path.unlink(missing_ok=True)


def _trim() -> None:
    """Delete the entries that have gone unused the longest, down to the limit."""
    total = 0
    for path, status in sorted(entries().items(), key=lambda entry: -entry[1].st_mtime):
        total += status.st_size
        if total > _LIMIT_BYTES:
            path.unlink(missing_ok=True)


@cache
def _software() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = [sys.version, np.finfo(np.longdouble).nmant, *map(metadata.version, _LIBRARIES)]
    # After an edit, the code that is running may not be the code on disk.
    if any(_IMPORTED_NS < source.stat().st_ctime_ns <= time.time_ns() for source in sources):
        versions.append(uuid.uuid4())
    return hashlib.sha256(repr([*versions, *map(file_digest, sources)]).encode()).hexdigest()


def _array_digest(array: np.ndarray) -> list:
    if array.dtype == np.longdouble:  # Its padding bytes are arbitrary.
        array = np.stack([array, array - array.astype(float)]).astype(float)
    if array.dtype.hasobject:
        raise TypeError("cannot cache an array of objects")
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return [array.dtype.str, array.shape, hashlib.sha256(data.data).hexdigest()]


def _encode(value: Any, array: Callable[[np.ndarray], Any]) -> Any:
    """JSON in which every container is a list that starts with its kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return ["array", array(value)]
    if isinstance(value, Path):
        return ["path", str(value)]
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return [kind, [_encode(item, array) for item in value]]
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return ["class", [type(value).__module__, type(value).__name__, _encode(fields, array)]]
    if isinstance(value, Mapping):
        return ["dict", [[_encode(k, array), _encode(v, array)] for k, v in value.items()]]
    raise TypeError(f"cannot cache a {type(value).__name__}")


def _decode(tree: Any, array: Callable[[Any], np.ndarray]) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, body = tree
    if kind == "array":
        return array(body)
    if kind == "path":
        return Path(body)
    if kind == "dict":
        return {_decode(k, array): _decode(v, array) for k, v in body}
    if kind == "class":
        module, name, fields = body
        # A file must not be able to run code, so only our own dataclasses are made.
        if module.split(".")[0] != __name__.split(".")[0] or "__" in module:
            raise TypeError(f"{module} is not ours")
        cls = getattr(import_module(module), name)
        if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
            raise TypeError(f"{name} is not a dataclass")
        return cls(**_decode(fields, array))
    return {"list": list, "tuple": tuple}[kind](_decode(item, array) for item in body)
