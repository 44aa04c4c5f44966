"""Writing into a user's folder, without losing anything that we could not write again."""

import hashlib
import itertools
import json
import os
from pathlib import Path

from ..errors import warn_of
from ..values.remark import warning
from .atomic import Files, sole_writer

#: In an output folder, the SHA-256 of each file as we last wrote it.
RECORD = ".pint-ensemble.json"


def write_outputs(directory: str | Path, files: Files) -> None:
    """As `write_files`, but replace or remove only files that we wrote and nobody has changed.

    Any other file in the way is kept as NAME.~1~, as by ``cp --backup=numbered``, with a warning.
    """
    directory = Path(directory)
    with sole_writer(directory) as write:
        earlier = _read_record(directory / RECORD)
        digests = {name: _digest(content) for name, content in files.items() if content is not None}
        backups = {}
        for name in files:
            if (directory / name).is_file():
                present = (directory / name).read_bytes()
                if _digest(present) not in (earlier.get(name), digests.get(name)):
                    backups[_backup_name(directory, name)] = present
        record = {name: digest for name, digest in earlier.items() if name not in files} | digests
        write({**backups, **files, RECORD: json.dumps(record, indent=1, sort_keys=True) + "\n"})
    if backups:
        text = (
            f"{directory} held files that were edited, or that we have no record of writing. They "
            f"are now {', '.join(backups)}. Delete them if you do not need them."
        )
        warn_of([warning("file-set-aside", text)], stacklevel=3)


def _read_record(path: Path) -> dict[str, str]:
    """A record that is missing or damaged vouches for nothing."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def _backup_name(directory: Path, name: str) -> str:
    names = (f"{name}.~{number}~" for number in itertools.count(1))
    return next(backup for backup in names if not os.path.lexists(directory / backup))
