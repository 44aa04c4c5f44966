"""Long work that shows its progress, stops when asked, and resumes from where it got to."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, TypeVar

from . import cache

State = TypeVar("State")

_SAVE_EVERY_S = 5.0


class Stopped(Exception):
    """Ends a thread whose work is no longer wanted."""


@dataclass(frozen=True)
class Journal:
    """With a ``key``, the work's state is kept in the cache. ``tick`` is called after each step."""

    key: str | None = None
    tick: Callable[[], object] = lambda: None
    stop: Event = field(default_factory=Event)

    def part(self, *values: Any) -> "Journal":
        """For the part of the work that these values decide."""
        return replace(self, key=self.key and cache.digest(self.key, values))

    def run(self, steps: Callable[[State], Iterable], fresh: State) -> State:
        """Take the ``steps`` that remain from the saved state, or else from a fresh one.

        They change the state in place, which must be whole whenever they yield.
        """
        state = (self.key and cache.load(self.key)) or fresh
        saved_s, unsaved = time.monotonic(), False
        for _ in steps(state):
            self.tick()
            if self.stop.is_set():
                break
            if not (unsaved := time.monotonic() - saved_s < _SAVE_EVERY_S):
                self._save(state)
                saved_s = time.monotonic()
        if self.stop.is_set():
            self._save(state)
            raise Stopped
        if unsaved:
            self._save(state)
        return state

    def _save(self, state: Any) -> None:
        if self.key:
            cache.store(self.key, state)
