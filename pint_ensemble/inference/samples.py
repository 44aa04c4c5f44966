"""What is kept of the chains' sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..algebra.equations import NormalEquations
from ..signals.priors import Theta
from ..signals.spectral_priors import PowerLawGrid
from .convergence import Convergence
from .mixture import GridPosterior


@dataclass(frozen=True, eq=False, kw_only=True)
class Draw:
    """One sweep's hyperparameters, the coefficients' mean given those, and the target's draw."""

    mean: np.ndarray
    drawn: np.ndarray
    thetas: list[Theta]
    gwb: int
    events: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The target's equations in the sweep with this ``count``, for the evidence."""

    count: int
    draw: Draw
    equations: NormalEquations


@dataclass(eq=False)
class Average:
    total: np.ndarray | float = 0.0
    count: int = 0

    def add(self, total: np.ndarray | float, count: int = 1) -> None:
        self.total, self.count = self.total + total, self.count + count

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.total) / max(self.count, 1)


@dataclass(eq=False)
class Trace:
    """Of one chain, or of a block of its sweeps. ``jitters`` counts the mended factorisations."""

    draws: list[Draw] = field(default_factory=list)
    covariance: Average = field(default_factory=Average)
    others_covariance: Average = field(default_factory=Average)
    red_probability: Average = field(default_factory=Average)
    snapshots: list[Snapshot] = field(default_factory=list)
    jitters: int = 0

    def extend(self, later: "Trace", spacing: int, max_snapshots: int) -> None:
        """The snapshots stay few, and evenly spread."""
        self.draws += later.draws
        self.jitters += later.jitters
        for name in ("covariance", "others_covariance", "red_probability"):
            average = getattr(later, name)
            getattr(self, name).add(average.total, average.count)
        while len(self.draws) // spacing >= max_snapshots:
            spacing *= 2
        self.snapshots = [s for s in self.snapshots + later.snapshots if s.count % spacing == 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """The joint posterior. Lists and first axes run over the draws, which have these ``weights``.

    ``means`` are the coefficients given each draw's hyperparameters. The target's covariance is
    that of those means, plus ``conditional_covariance``.
    """

    means: np.ndarray
    drawn: np.ndarray
    conditional_covariance: np.ndarray
    thetas: list[list[Theta]]
    weights: np.ndarray
    gwb: list[int] = field(default_factory=list)
    events: list[list[tuple[int, float]]] = field(default_factory=list)
    others_covariance: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    red_probability: np.ndarray = field(default_factory=lambda: np.empty(0))
    snapshots: list[Snapshot] = field(default_factory=list)
    jitters: int = 0
    convergence: Convergence | None = None

    @classmethod
    def pooled(cls, traces: Sequence[Trace]) -> "Samples":
        draws = [draw for trace in traces for draw in trace.draws]
        return cls(
            means=np.array([draw.mean for draw in draws]),
            drawn=np.array([draw.drawn for draw in draws]),
            conditional_covariance=np.mean([t.covariance.mean for t in traces], axis=0),
            thetas=[draw.thetas for draw in draws],
            weights=np.full(len(draws), 1 / len(draws)),
            gwb=[draw.gwb for draw in draws],
            events=[draw.events for draw in draws],
            others_covariance=np.mean([t.others_covariance.mean for t in traces], axis=0),
            red_probability=np.mean([t.red_probability.mean for t in traces], axis=0),
            snapshots=[snapshot for trace in traces for snapshot in trace.snapshots],
            jitters=sum(trace.jitters for trace in traces),
        )

    @classmethod
    def exact(cls, grid: PowerLawGrid, equations: NormalEquations) -> "Samples":
        """Every spectrum of the grid, with its probability. The one mean is their average."""
        posterior = GridPosterior(grid, equations)
        return cls(
            means=posterior.mean[None],
            drawn=np.empty((0, grid.size)),
            conditional_covariance=posterior.covariance,
            thetas=[[Theta(amplitude, index)] for index, amplitude in np.ndindex(grid.shape)],
            weights=posterior.probability.ravel(),
        )

    def thetas_of(self, signal: int) -> list[Theta]:
        return [thetas[signal] for thetas in self.thetas]
