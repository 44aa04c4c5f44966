"""What is kept of the chains' sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..algebra.equations import NormalEquations
from ..signals.priors import Theta
from .convergence import Convergence
from .linear_filter import Hyperparameters
from .mixture import GridPosterior
from .model import ArrayModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Draw:
    """One sweep's hyperparameters, and the coefficients given those.

    ``coefficients`` has their mean as its first row, and then some independent draws.
    """

    coefficients: np.ndarray
    thetas: list[Theta]
    gwb: int


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The target's spectrum and equations in the sweep with this ``count``, for the evidence."""

    count: int
    theta: Theta
    equations: NormalEquations


@dataclass(eq=False)
class Trace:
    """Of one chain, or of a block of its sweeps.

    ``totals`` are sums over the draws, by the name that `Samples` has for their mean. ``jitters``
    counts the factorisations that had to be mended.
    """

    draws: list[Draw] = field(default_factory=list)
    totals: dict[str, np.ndarray] = field(default_factory=dict)
    snapshots: list[Snapshot] = field(default_factory=list)
    jitters: int = 0

    def add(self, **values: np.ndarray) -> None:
        self.totals |= {name: self.totals.get(name, 0) + value for name, value in values.items()}

    def extend(self, later: "Trace", spacing: int, max_snapshots: int) -> None:
        """The snapshots stay few, and evenly spread."""
        self.draws += later.draws
        self.jitters += later.jitters
        self.add(**later.totals)
        while len(self.draws) // spacing >= max_snapshots:
            spacing *= 2
        self.snapshots = [s for s in self.snapshots + later.snapshots if s.count % spacing == 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """The joint posterior. Lists and first axes run over the sweeps, one chain after another.

    Attributes
    ----------
    thetas, gwb, weights
        The hyperparameters, and the probability of each set of them.
    means, drawn
        All the coefficients given those: their mean, and some draws. An absent event has zeros.
    conditional_covariance
        Of the target's coefficients and events on average. That of ``means`` adds to it.
    smooth_products
        The matrix of the target's normal equations with all else integrated out, on average.
    red_probability
        The posterior of the spectra of each pulsar whose red noise is unknown.
    snapshots
        Each chain's.
    """

    thetas: list[list[Theta]]
    weights: np.ndarray
    means: np.ndarray
    drawn: np.ndarray
    conditional_covariance: np.ndarray
    smooth_products: np.ndarray
    gwb: list[int] = field(default_factory=list)
    red_probability: np.ndarray = field(default_factory=lambda: np.empty(0))
    snapshots: list[list[Snapshot]] = field(default_factory=list)
    jitters: int = 0
    convergence: Convergence | None = None

    @classmethod
    def pooled(cls, traces: Sequence[Trace]) -> "Samples":
        draws = [draw for trace in traces for draw in trace.draws]
        coefficients = np.array([draw.coefficients for draw in draws])

        def mean(name: str) -> np.ndarray:
            return np.sum([trace.totals[name] for trace in traces], axis=0) / len(draws)

        return cls(
            thetas=[draw.thetas for draw in draws],
            weights=np.full(len(draws), 1 / len(draws)),
            means=coefficients[:, 0],
            drawn=coefficients[:, 1:],
            conditional_covariance=mean("conditional_covariance"),
            smooth_products=mean("smooth_products"),
            gwb=[draw.gwb for draw in draws],
            red_probability=mean("red_probability"),
            snapshots=[trace.snapshots for trace in traces],
            jitters=sum(trace.jitters for trace in traces),
        )

    @classmethod
    def exact(cls, model: ArrayModel) -> "Samples":
        """Every spectrum of the target's grid. The one mean is their average."""
        grid, equations = model.target_prior.stationary, model.without_red.equations
        posterior = GridPosterior(grid, equations)
        return cls(
            thetas=[[Theta(amplitude, index)] for index, amplitude in np.ndindex(grid.shape)],
            weights=posterior.probability.ravel(),
            means=posterior.mean[None],
            drawn=np.empty((1, 0, grid.size)),
            conditional_covariance=posterior.covariance,
            smooth_products=equations.matrix,
        )

    def thetas_of(self, signal: int) -> list[Theta]:
        return [thetas[signal] for thetas in self.thetas]

    def red_variance_us2(self, model: ArrayModel, *, geometric: bool = False) -> np.ndarray:
        """The posterior mean at each frequency, one row a pulsar."""
        variance = np.zeros((len(model.likelihoods), model.basis.n_frequencies))
        for (pulsar, red), probability in zip(
            model.red.items(), self.red_probability, strict=False
        ):
            variance[pulsar] = red.grid.mean_variance(probability)
            if geometric:
                logs = probability.sum(axis=1) @ np.log(red.grid.unit_variances)
                variance[pulsar] = np.exp(
                    logs + probability.sum(axis=0) @ np.log(red.grid.rms_us**2)
                )
        return variance

    def typical_theta(self, signal: int) -> tuple[Theta, np.ndarray]:
        """The commonest shape of spectrum at its median amplitude, and the draws of that shape."""
        drawn = self.thetas_of(signal)
        shapes = [(theta.index, theta.early, theta.late) for theta in drawn]
        shape = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()
        alike = np.flatnonzero(shape == np.bincount(shape, self.weights).argmax())
        alike = alike[np.argsort([drawn[i].amplitude for i in alike], kind="stable")]
        cumulative = np.cumsum(self.weights[alike])
        return drawn[alike[np.searchsorted(cumulative, cumulative[-1] / 2)]], alike

    def typical(self, model: ArrayModel) -> Hyperparameters:
        """Values in the middle of the posterior, which one linear filter can use.

        Each event has its mean square size as its variance.
        """
        thetas = [self.typical_theta(number)[0] for number in range(len(model.signals))]
        scales = model.background.scales[self.gwb] if model.background else np.zeros(1)
        sizes = self.drawn[:, :, model.event_block].astype(float)
        return Hyperparameters(
            thetas=[thetas[0] if model.has_target else None, *thetas[1:]],
            gwb_scale=float(np.median(scales)),
            red_variance_us2=self.red_variance_us2(model, geometric=True),
            event_variances=np.mean(sizes**2, axis=(0, 1)) if sizes.size else np.empty(0),
        )
