"""Markov chains that run until they agree, in blocks that the cache can keep."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..algebra.lapack import recorded_jitter
from ..runtime import cache
from .convergence import Convergence, effective_size, r_hat_and_size
from .gibbs import GibbsChain, State, Sweep, random_numbers
from .model import ArrayModel
from .samples import Draw, Samples, Snapshot, Trace

Value = TypeVar("Value")

_BLOCK_SWEEPS, _DRAWS_A_SWEEP = 12, 4


@dataclass(frozen=True, kw_only=True)
class SamplerSettings:
    """How long the chains run. They stop once all three of the thresholds are met.

    ``max_error`` is the offset's Monte Carlo error, in units of its uncertainty. With fewer than
    ``threaded_size`` coefficients, threads would only wait for each other.
    """

    chains: int = 4
    warm_up: int = 12
    first_sweeps: int = 36
    max_sweeps: int = 1000
    max_r_hat: float = 1.1
    min_effective_size: float = 40.0
    max_error: float = 0.05
    snapshot_spacing: int = 8
    max_snapshots: int = 12
    pilot_sweeps: int = 12
    null_warm_up: int = 4
    null_sweeps: int = 8
    threaded_size: int = 400

    def is_met_by(self, convergence: Convergence) -> bool:
        return (
            convergence.r_hat < self.max_r_hat
            and convergence.effective_size > self.min_effective_size
            and convergence.error < self.max_error
        )


@dataclass(frozen=True)
class Runner:
    """How long work is done: what maps it over threads, and the key of its entries in the cache."""

    map: Callable[..., Iterable] = map
    key: str | None = None
    settings: SamplerSettings = field(default_factory=SamplerSettings)

    def part(self, *values: Any) -> "Runner":
        """For the part of the work that these values decide."""
        return replace(self, key=self.key and cache.digest(self.key, values))

    def memoised(self, function: Callable[[], Value], *values: Any) -> Value:
        key = self.part(*values).key
        value = cache.load(key) if key else None
        if value is None:
            value = function()
            if key:
                cache.store(key, value)
        return value


def advance(
    model: ArrayModel, start: State | int, sweeps: int, settings: SamplerSettings
) -> tuple[State, Trace]:
    """Some more sweeps from a state, or the first ones of the chain with this number."""
    trace = Trace()
    with recorded_jitter() as jitters:
        chain = (
            GibbsChain.start(model, start) if isinstance(start, int) else GibbsChain(model, start)
        )
        state = chain.state
        for _ in range(sweeps):
            sweep = chain.sweep(settings.warm_up)
            count = state.count - settings.warm_up
            if count > 0:
                _record(trace, model, state, sweep)
            if count > 0 and count % settings.snapshot_spacing == 0:
                trace.snapshots.append(Snapshot(count, state.thetas[0], sweep.smooth))
    trace.jitters = len(jitters)
    return state, trace


def pilot_run(model: ArrayModel, runner: Runner) -> Samples:
    """One short chain, which shows roughly where the posterior lies."""
    if model.is_exact:
        return Samples.exact(model)
    sweeps = runner.settings.pilot_sweeps
    work = partial(advance, model, 1, sweeps, replace(runner.settings, warm_up=sweeps // 2))
    return Samples.pooled([_for_model(runner, model).memoised(work, "pilot")[1]])


class Chains:
    """Several chains of one model, from different starts.

    ``watched`` has a row for each value, linear in the coefficients, on which they must agree.
    """

    def __init__(self, model: ArrayModel, watched: np.ndarray, runner: Runner) -> None:
        self.model, self.watched, self.runner = model, watched, _for_model(runner, model)
        self.settings = runner.settings
        #: where each chain has got to
        self.states: list[State] = []
        self._traces = [Trace() for _ in range(self.settings.chains)]

    def run(self) -> Samples:
        """Until the chains agree or reach their limit."""
        if self.model.is_exact:
            return Samples.exact(self.model)
        settings, draws = self.settings, self.settings.first_sweeps
        while True:
            self._advance_to(settings.warm_up + draws)
            samples = Samples.pooled(self._traces)
            convergence = self._convergence(samples)
            if settings.is_met_by(convergence) or draws >= settings.max_sweeps:
                return replace(samples, convergence=convergence)
            draws = min(draws + _BLOCK_SWEEPS * (1 + draws // 48), settings.max_sweeps)

    def _advance_to(self, total: int) -> None:
        settings = self.settings

        def block(number: int) -> tuple[State, Trace]:
            start = self.states[number] if self.states else number
            sweeps = min(_BLOCK_SWEEPS, total - count)
            work = partial(advance, self.model, start, sweeps, settings)
            return self.runner.memoised(work, number, count, sweeps)

        for count in range(self.states[0].count if self.states else 0, total, _BLOCK_SWEEPS):  # noqa: B007
            blocks = list(self.runner.map(block, range(settings.chains)))
            self.states = [state for state, _ in blocks]
            for trace, (_, later) in zip(self._traces, blocks, strict=True):
                trace.extend(later, settings.snapshot_spacing, settings.max_snapshots)

    def _convergence(self, samples: Samples) -> Convergence:
        """Of the watched values, and of the target's amplitude."""
        chains, drawn = self.settings.chains, samples.drawn @ self.watched.T
        amplitudes = [theta.amplitude for theta in samples.thetas_of(0)]
        values = np.column_stack([drawn[:, 0], *[amplitudes] * self.model.has_target])
        r_hat, size = r_hat_and_size(values.reshape(chains, -1, values.shape[1]))
        means = samples.means @ self.watched.T
        size_of_means = effective_size(means.reshape(chains, -1, means.shape[1]))
        variance = np.maximum(drawn.var(axis=(0, 1)), 1e-30)
        error = np.sqrt(np.mean(means.var(axis=0) / size_of_means / variance))
        sweeps = len(means) // chains
        return Convergence(chains, sweeps, float(r_hat.max()), float(size.min()), float(error))


def _for_model(runner: Runner, model: ArrayModel) -> Runner:
    if runner.key:
        pulsars = [(p.pulsar, p.efac) for p in model.likelihoods]
        parts = model.signals, model.background, model.has_target, model.shortlist
        runner = runner.part(pulsars, *parts, runner.settings)
    return replace(runner, map=map) if model.size <= runner.settings.threaded_size else runner


def _record(trace: Trace, model: ArrayModel, state: State, sweep: Sweep) -> None:
    normal = random_numbers(state, 8).standard_normal((model.size, 1 + _DRAWS_A_SWEEP))
    normal[:, 0] = 0
    coefficients = sweep.coefficients(normal).T
    trace.draws.append(Draw(coefficients=coefficients, thetas=list(state.thetas), gwb=state.gwb))
    # The target's covariance is its own given the events' sizes, plus what those sizes move.
    n, events = model.basis.size, np.flatnonzero(model.target_events)
    covariance = np.zeros((n + len(events),) * 2)
    if sweep.target:
        moved = np.vstack([sweep.target.gain(sweep.numbers), events[:, None] == sweep.numbers])
        covariance += moved @ sweep.sizes.covariance @ moved.T
        covariance[:n, :n] += sweep.target.covariance
    trace.add(
        conditional_covariance=covariance,
        smooth_products=sweep.smooth.matrix,
        red_probability=state.red_probability,
    )
