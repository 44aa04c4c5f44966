"""Reading enterprise-style noise dictionaries."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import FileFormatError
from .noise_limits import COUNT
from .text import excerpt, read_lines

# The EPTA gives each process's number of frequencies in a file of its own, by pulsar.
_COUNT_FILES = {"red_dict.json": "red", "dm_dict.json": "dm", "chrom_dict.json": "chromatic"}
#: Keys without a pulsar's name. The first is of the pulsars in its file; the rest are a sampler's.
_WIND, _OF_SAMPLER = "n_earth", ("nmodel", "lnlike", "lnpost", "lnprior")


@dataclass(frozen=True)
class Entry:
    """A number, and the ``path:line`` that gave it."""

    value: float
    place: str


@dataclass(frozen=True)
class NoiseDictionary:
    """Values by their full key, and numbers of frequencies by (pulsar, kind of process)."""

    entries: dict[str, Entry]
    counts: dict[tuple[str, str], Entry]


def read_noise_files(paths: str | os.PathLike | Iterable[str | os.PathLike]) -> NoiseDictionary:
    """Merge JSON files and folders of them, with any files of counts that lie beside them."""
    files = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        found = [path]
        if path.is_dir():
            found = sorted(
                file
                for file in path.rglob("*")
                if file.suffix.lower() == ".json" and not file.name.startswith(".")
            )
            if not found:
                raise FileFormatError(f"{path} holds no noise files. Their names end in .json.")
        beside = {file.with_name(name) for file in found for name in _COUNT_FILES}
        files += [*found, *sorted(file for file in beside if file.is_file())]
    merged = NoiseDictionary({}, {})
    for file in dict.fromkeys(files):
        kind = _COUNT_FILES.get(file.name)
        for key, entry in _read(file) if kind else _with_owners(_read(file)):
            if kind is None:
                _add(merged.entries, key, entry)
            elif not COUNT.allows(entry.value):
                raise FileFormatError(
                    f"{entry.place}: the number of frequencies must be a whole number from 1 to "
                    f"{COUNT.high}, or null. Correct it."
                )
            else:
                _add(merged.counts, (key, kind), entry)
    return merged


def _with_owners(entries: list[tuple[str, Entry]]) -> list[tuple[str, Entry]]:
    named = [(key, entry) for key, entry in entries if key not in (_WIND, *_OF_SAMPLER)]
    owners = dict.fromkeys(key.partition("_")[0] for key, _ in named)
    winds = [entry for key, entry in entries if key == _WIND]
    return named + [(f"{owner}_{_WIND}", entry) for owner in owners for entry in winds]


def _add(entries: dict, key: Any, entry: Entry) -> None:
    if (earlier := entries.setdefault(key, entry)).value != entry.value:
        raise FileFormatError(
            f"{entry.place}: this value differs from the one at {earlier.place}. "
            "Give only the files of one noise analysis."
        )


def _read(path: Path) -> list[tuple[str, Entry]]:
    text = "\n".join(read_lines(path))
    cure = 'A noise file is one JSON object, such as {"J1909-3744_430_ASP_efac": 1.1}.'
    try:
        # Pairs, because a dictionary would hide a repeated key.
        pairs = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except json.JSONDecodeError as error:
        raise FileFormatError(f"{path}:{error.lineno}: {error.msg}. {cure}") from None
    except RecursionError:
        pairs = None
    if not isinstance(pairs, tuple):
        raise FileFormatError(f"{path}:1: this is not a dictionary. {cure}")
    entries, position, line = [], 0, 1
    for key, value in pairs:
        if (found := text.find(f'"{key}"', position)) >= 0:
            position, line = found + 1, line + text.count("\n", position, found)
        if value is None and path.name in _COUNT_FILES:
            continue
        if not isinstance(value, float) or not math.isfinite(value):
            raise FileFormatError(f"{path}:{line}: {excerpt(key)} is not a finite number. {cure}")
        entries.append((key.strip(), Entry(value, f"{path}:{line}")))
    return entries
