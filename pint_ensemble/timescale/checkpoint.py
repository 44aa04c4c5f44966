"""The state of the refit-and-filter loop between rounds, and the file that lets it resume."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import EnsembleError
from ..formats.atomic import write_files
from ..timing.rounds import Subject, par_text


@dataclass(frozen=True, eq=False)
class Progress:
    """The state between two rounds."""

    subjects: list[Subject]
    history: list[dict[str, Any]] = field(default_factory=list)
    offset: list[list[float]] | None = None  # the last round's dates and values


def save(path: Path, key: str, progress: Progress) -> None:
    models = {subject.label: par_text(subject.model) for subject in progress.subjects}
    state = {"key": key, "models": models, "history": progress.history, "offset": progress.offset}
    write_files(path.parent, {path.name: json.dumps(state)})


def resume(path: Path, key: str, fresh: Progress) -> Progress:
    """The saved state, if it is of this very run. A file that is no checkpoint is left alone."""
    if not path.exists():
        return fresh
    with suppress(ValueError, KeyError, TypeError, IsADirectoryError):
        state = json.loads(path.read_bytes())
        if state["key"] != key:
            return fresh
        subjects = [s.restored(state["models"][s.label]) for s in fresh.subjects]
        return Progress(subjects, state["history"], state["offset"])
    raise EnsembleError(f"{path} is not a checkpoint that can be resumed. Remove or rename it.")
