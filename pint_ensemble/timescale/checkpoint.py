"""The state of the refit-and-filter loop between rounds, and the file that lets it resume."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import EnsembleError
from ..formats.atomic import write_files
from ..timing.rounds import PulsarFit, par_text


@dataclass(frozen=True, eq=False)
class Progress:
    """The state between two rounds."""

    fits: list[PulsarFit]
    history: list[dict[str, Any]] = field(default_factory=list)
    offset: list[list[float]] | None = None  # the last round's dates and values

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier pickles have another name for the fits."""
        if "subjects" in state:
            state["fits"] = state.pop("subjects")
        vars(self).update(state)


def save(path: Path, key: str, progress: Progress) -> None:
    models = {fit.label: par_text(fit.model) for fit in progress.fits}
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
        fits = [s.restored(state["models"][s.label]) for s in fresh.fits]
        return Progress(fits, state["history"], state["offset"])
    raise EnsembleError(f"{path} is not a checkpoint that can be resumed. Remove or rename it.")
