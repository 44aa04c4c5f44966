"""The joint posterior: chains that run until they agree, and the average of their filters."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ...noise.family import Bands, PowerLaws, normalised, wiener
from ...noise.lapack import mirrored
from ...runtime.journal import Journal
from ...values.quadratic import remove_quadratic
from .convergence import r_hat_and_size
from .evidence import log_bayes_factor, sampled_log_bayes_factor
from .model import Model
from .record import Record

_CHAINS, _FIRST_SWEEPS, _MOST_SWEEPS = 4, 48, 1000
#: The chains stop once all three hold. The error is in units of the offset's uncertainty.
GOOD_R_HAT, GOOD_SIZE, GOOD_ERROR = 1.1, 40.0, 0.05
_WATCHED_DATES = 12
#: With a smaller basis, threads would only wait for each other.
_THREADED_SIZE = 100


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and effective size, and the offset's Monte Carlo error in its own sigmas."""

    chains: int
    sweeps: int
    r_hat: float
    effective_size: float
    error: float

    @property
    def is_good(self) -> bool:
        return (
            self.r_hat < GOOD_R_HAT and self.effective_size > GOOD_SIZE and self.error < GOOD_ERROR
        )


@dataclass(frozen=True, eq=False)
class Joint:
    """What was inferred. Lists and first axes run over the draws, which have these ``weights``.

    ``means`` are the clock's coefficients given each draw's spectra, and ``within`` is their
    covariance on average. The terms' moments include the scatter between draws.
    """

    means: np.ndarray
    within: np.ndarray
    clock_states: np.ndarray
    weights: np.ndarray
    events: list[list[tuple[int, float]]] = field(default_factory=list)
    term_states: list[np.ndarray] = field(default_factory=list)
    terms_mean: np.ndarray | None = None
    terms_covariance: np.ndarray | None = None
    background_states: np.ndarray | None = None
    red_probability: np.ndarray | None = None
    convergence: Convergence | None = None
    log_bayes_factor: float | None = None
    #: the clock's coefficients as they were drawn
    drawn: np.ndarray | None = None


class Inference:
    """The exact answer if only a power law's amplitude and index are unknown, or else a sample."""

    def __init__(
        self,
        model: Model,
        map_each: Callable[..., Iterable] = map,
        journal: Journal | None = None,
    ) -> None:
        self._model = model
        self._journal = (journal or Journal()).part(model.clock, model.without_red[0])
        self._map = map_each if model.clock.basis.size > _THREADED_SIZE else map
        sampled = model.free_red or model.terms or model.background
        self._exact = isinstance(model.clock, PowerLaws) and not sampled
        self._records = [] if self._exact else [Record(n) for n in range(_CHAINS)]

    def first_look(self) -> Joint:
        """A short run, which `finish` goes on from."""
        if self._exact:
            return self._integrated()
        self._advance(_FIRST_SWEEPS)
        return self._pooled()

    def finish(self, joint: Joint) -> Joint:
        """Run until the chains have converged or reach their limit, and add the evidence."""
        while (now := joint.convergence) and not now.is_good and now.sweeps < _MOST_SWEEPS:
            self._advance(min(now.sweeps * 3 // 2, _MOST_SWEEPS))
            joint = self._pooled()
        if self._exact or isinstance(self._model.clock, Bands):
            return joint
        snapshots = [one for record in self._records for one in record.snapshots]
        evidence = sampled_log_bayes_factor(self._model, snapshots, self._map, self._journal)
        return replace(joint, log_bayes_factor=evidence)

    def _advance(self, draws: int) -> None:
        """Each length is saved apart, so that a resumed run judges the chains at the same ones."""

        def advanced(record: Record) -> Record:
            journal = self._journal.part(record.number, draws)
            more = journal.run(lambda r: r.advance(self._model, draws), replace(record, draws=[]))
            return replace(more, draws=record.draws + more.draws)

        self._records = list(self._map(advanced, self._records))

    def _integrated(self) -> Joint:
        model, family = self._model, self._model.clock
        assert isinstance(family, PowerLaws)
        sums = mirrored(model.without_red[0])
        found = wiener(family, sums[:-1, :-1], sums[:-1, -1])
        ratio = found.log_likelihood[None]
        return Joint(
            found.mean[None],
            found.covariance,
            np.array(list(np.ndindex(family.shape))),
            normalised(found.log_likelihood + family.log_prior).ravel(),
            log_bayes_factor=log_bayes_factor(family, ratio, ratio),
        )

    def _pooled(self) -> Joint:
        def joined(name: str) -> list:
            return [getattr(draw, name) for record in self._records for draw in record.draws]

        def averaged(name: str) -> np.ndarray:
            return np.mean([getattr(record, name).mean for record in self._records], axis=0)

        means, within, terms = np.array(joined("mean")), averaged("within"), joined("terms")
        states = np.array(joined("clock_state"))
        return Joint(
            means,
            within,
            states,
            np.full(len(means), 1 / len(means)),
            joined("events"),
            [np.array(own) for own in zip(*joined("term_states"), strict=True)],
            np.mean(terms, axis=0),
            averaged("terms_within") + np.cov(terms, rowvar=False) if self._model.terms else None,
            np.array(joined("background_state")),
            averaged("red_probability"),
            self._convergence(means, drawn := np.array(joined("drawn")), within, states),
            drawn=drawn,
        )

    def _convergence(
        self, means: np.ndarray, drawn: np.ndarray, within: np.ndarray, states: np.ndarray
    ) -> Convergence:
        """Of the offset at a dozen dates, and of the clock's amplitude."""
        basis = self._model.clock.basis
        shapes = remove_quadratic(basis.dense_mjd, basis.columns(basis.dense_mjd))
        shapes = shapes[np.linspace(0, len(shapes) - 1, _WATCHED_DATES).astype(int)]
        level = states.mean(axis=1) if isinstance(self._model.clock, Bands) else states[:, -1]
        watched = np.column_stack([drawn @ shapes.T, level])
        r_hat, size = r_hat_and_size(watched.reshape(_CHAINS, -1, watched.shape[1]))
        series = means @ shapes.T
        worth = r_hat_and_size(series.reshape(_CHAINS, -1, _WATCHED_DATES))[1]
        total = np.sum(shapes @ within * shapes, axis=1) + series.var(axis=0)
        error = np.sqrt(np.mean(series.var(axis=0) / worth / total))
        return Convergence(
            _CHAINS, len(means) // _CHAINS, float(r_hat.max()), float(size.min()), float(error)
        )
