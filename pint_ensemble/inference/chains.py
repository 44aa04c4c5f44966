"""Markov chains that run until they agree, in blocks that the cache can keep."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..algebra.lapack import recorded_jitter
from ..runtime import cache
from ..values.quadratic import remove_quadratic
from .convergence import Convergence, r_hat_and_size
from .events import shapes_of
from .gibbs import GibbsChain, State
from .model import ArrayModel
from .samples import Draw, Samples, Snapshot, Trace

Value = TypeVar("Value")

_BLOCK_SWEEPS, _WATCHED_DATES = 12, 12


@dataclass(frozen=True, kw_only=True)
class SamplerSettings:
    """How long the chains run. They stop once all three of the thresholds are met.

    ``max_error`` is the offset's Monte Carlo error, in units of its uncertainty. With fewer than
    ``threaded_size`` coefficients, threads would only wait for each other.
    """

    chains: int = 4
    warm_up: int = 24
    first_sweeps: int = 48
    max_sweeps: int = 1000
    max_r_hat: float = 1.1
    min_effective_size: float = 40.0
    max_error: float = 0.05
    snapshot_spacing: int = 8
    max_snapshots: int = 12
    null_sweeps: int = 8
    threaded_size: int = 100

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
            if count <= 0 or sweep.smooth is None or sweep.events is None:
                continue
            shapes = shapes_of(model.signals[0].events, state.events, model.basis.size)
            sizes, moved = sweep.events.mean(), shapes + sweep.smooth.gain
            mean = sweep.smooth.mean(sizes) + shapes @ sizes
            covariance = sweep.smooth.covariance + moved @ sweep.events.covariance @ moved.T
            numbers = [event.number for event in state.events]
            draw = Draw(
                mean=np.append(mean, sweep.others.mean(mean)),
                drawn=state.coefficients[: model.basis.size],
                thetas=list(state.thetas),
                gwb=state.gwb,
                events=list(zip(numbers, sweep.event_sizes.tolist(), strict=True)),
            )
            trace.draws.append(draw)
            trace.covariance.add(covariance)
            trace.red_probability.add(state.red_probability)
            if count % 2 and any(signal.name.startswith("site ") for signal in model.signals):
                gain = sweep.others.gain
                trace.others_covariance.add(sweep.others.covariance + gain @ covariance @ gain.T)
            if count % settings.snapshot_spacing == 0:
                trace.snapshots.append(Snapshot(count, draw, sweep.equations))
    trace.jitters = len(jitters)
    return state, trace


class Chains:
    """Several chains of one model, from different starts."""

    def __init__(self, model: ArrayModel, runner: Runner) -> None:
        self.model, self.settings = model, runner.settings
        self.runner = runner.part(model.target_prior, model.without_red.equations, self.settings)
        if model.basis.size <= self.settings.threaded_size:
            self.runner = replace(self.runner, map=map)
        self._states: list[State | int] = list(range(self.settings.chains))
        self._traces = [Trace() for _ in self._states]
        self._count = 0

    def pilot_run(self) -> Samples:
        """A short run, which `run` goes on from."""
        return self._run_to(self.settings.first_sweeps)

    def run(self, samples: Samples) -> Samples:
        """Until the chains agree or reach their limit."""
        settings = self.settings
        while samples.convergence and not settings.is_met_by(samples.convergence):
            if samples.convergence.sweeps >= settings.max_sweeps:
                break
            samples = self._run_to(min(samples.convergence.sweeps * 3 // 2, settings.max_sweeps))
        return samples

    def _run_to(self, draws: int) -> Samples:
        settings = self.settings

        def block(number: int, start: State | int, sweeps: int) -> tuple[State, Trace]:
            work = partial(advance, self.model, start, sweeps, settings)
            return self.runner.memoised(work, number, self._count, sweeps)

        while self._count < settings.warm_up + draws:
            sweeps = min(_BLOCK_SWEEPS, settings.warm_up + draws - self._count)
            numbers = range(settings.chains)
            blocks = self.runner.map(partial(block, sweeps=sweeps), numbers, list(self._states))
            for number, (state, trace) in enumerate(blocks):
                self._states[number] = state
                self._traces[number].extend(
                    trace, settings.snapshot_spacing, settings.max_snapshots
                )
            self._count += sweeps
        samples = Samples.pooled(self._traces)
        return replace(samples, convergence=self._convergence(samples))

    def _convergence(self, samples: Samples) -> Convergence:
        """Of the target at a dozen dates, and of its amplitude."""
        basis, chains = self.model.basis, self.settings.chains
        at_dates = remove_quadratic(basis.dense_mjd, basis.columns(basis.dense_mjd))
        at_dates = at_dates[np.linspace(0, len(at_dates) - 1, _WATCHED_DATES).astype(int)]
        amplitudes = [thetas[0].amplitude for thetas in samples.thetas]
        watched = np.column_stack([samples.drawn @ at_dates.T, amplitudes])
        r_hat, size = r_hat_and_size(watched.reshape(chains, -1, watched.shape[1]))
        means = samples.means[:, : basis.size] @ at_dates.T
        size_of_means = r_hat_and_size(means.reshape(chains, -1, _WATCHED_DATES))[1]
        conditional = np.sum(at_dates @ samples.conditional_covariance * at_dates, axis=1)
        scatter = means.var(axis=0)
        error = np.sqrt(np.mean(scatter / size_of_means / (conditional + scatter)))
        sweeps = len(means) // chains
        return Convergence(chains, sweeps, float(r_hat.max()), float(size.min()), float(error))
