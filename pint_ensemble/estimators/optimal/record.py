"""What is kept of one chain's sweeps, which is also all that it needs to go on."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .model import Model
from .sampler import Chain, State, Sweep
from .sites import SITE_PREFIX

_WARM_UP_SWEEPS, _MOST_SNAPSHOTS = 24, 12


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What the evidence needs of a sweep."""

    clock_state: np.ndarray
    clock_sums: np.ndarray
    has_events: bool


@dataclass(frozen=True, eq=False)
class Draw:
    """Of one sweep: the clock's mean and drawn coefficients, the terms' means, and the states."""

    mean: np.ndarray
    drawn: np.ndarray
    terms: np.ndarray
    clock_state: list[int]
    term_states: list[list[int]]
    background_state: int
    events: list[tuple[int, float]]


@dataclass(eq=False)
class Average:
    total: np.ndarray | float = 0.0
    count: int = 0

    def add(self, values: np.ndarray) -> None:
        self.total, self.count = self.total + values, self.count + 1

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.total) / max(self.count, 1)


@dataclass(eq=False)
class Record:
    """Of the chain with this ``number``. The snapshots are few, and evenly spread."""

    number: int
    state: State | None = None
    draws: list[Draw] = field(default_factory=list)
    within: Average = field(default_factory=Average)
    terms_within: Average = field(default_factory=Average)
    red_probability: Average = field(default_factory=Average)
    snapshots: list[Snapshot] = field(default_factory=list)
    spacing: int = 8

    @property
    def count(self) -> int:
        """Of all the chain's draws, of which ``draws`` may hold only the latest."""
        return self.within.count

    def advance(self, model: Model, draws: int) -> Iterator[None]:
        """Sweep until the ``count`` of draws is this, and yield after each sweep."""
        if self.count >= draws:
            return
        chain = Chain(model, self.number, self.state)
        self.state = chain.state
        yield from chain.warm_up(_WARM_UP_SWEEPS)
        has_sites = any(term.name.startswith(SITE_PREFIX) for term in model.terms)
        while self.count < draws:
            self._keep(chain.sweep(), has_sites)
            yield

    def _keep(self, sweep: Sweep, has_sites: bool) -> None:
        assert sweep.clock is not None
        numbers, mean = [event.number for event in sweep.clock.events], sweep.clock.draw(None)[0]
        self.draws.append(
            Draw(
                mean,
                sweep.coefficients,
                sweep.terms.draw(mean, None),
                sweep.clock_state.tolist(),
                [state.tolist() for state in sweep.term_states],
                sweep.background_state,
                list(zip(numbers, sweep.event_sizes.tolist(), strict=True)),
            )
        )
        self.red_probability.add(sweep.red_probability)
        self.within.add(covariance := sweep.clock.covariance)
        if has_sites and self.count % 2:
            self.terms_within.add(sweep.terms.covariance(covariance))
        if self.count % self.spacing == 0:
            self.snapshots.append(Snapshot(sweep.clock_state, sweep.clock_sums, bool(numbers)))
            if len(self.snapshots) == _MOST_SNAPSHOTS:
                self.snapshots, self.spacing = self.snapshots[1::2], 2 * self.spacing
