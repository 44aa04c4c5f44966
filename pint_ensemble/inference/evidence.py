"""The Bayes factor for the target signal, with its Monte Carlo error.

It is the product of two: that for the target's smooth noise when it may have events, and that for
its events when it has no smooth noise. Every other clock has both under either hypothesis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from ..algebra.equations import NormalEquations
from ..signals.priors import Theta
from ..signals.spectral_priors import EvolvingPowerLaw, PowerLawGrid
from .annealing import annealed, typical_spectrum
from .chains import Runner
from .gibbs import GibbsChain, State
from .model import ArrayModel
from .samples import Samples

#: With more coefficients than this, a sweep's likelihood is summed over amplitudes but not indices.
_CHEAP_SIZE = 100
#: A bridge is trusted if its error is below this. A lower bound is enough above this log factor.
_BRIDGE_ERROR, _LOG_AMPLE = 1.0, np.log(1e4)
#: Annealing is repeated more slowly if its bracket reaches between these log Bayes factors.
_UNSETTLED, _SWEEPS_A_RUNG = np.log([10, 100]), (1, 4)
#: The upper end falls more slowly than the lower rises, so a wider bracket's middle is too high.
_WIDE_BRACKET = 6.0


@dataclass(frozen=True)
class Evidence:
    """ln p(data | target) / p(data | no target), and its standard error.

    Where it is overwhelming, only a lower bound may have been worked out.
    """

    log_bayes_factor: float
    error: float = 0.0
    is_lower_bound: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainRatios:
    """From one chain with the target's smooth noise, and its continuation without.

    ``with_target`` and ``without`` are likelihood ratios on the grid of spectra, one for each of
    some sweeps. ``log_absence`` has a row for each of the second: the two estimates of
    `EventEquations.log_absence`, and the number of the target's events. ``state`` is the last.
    """

    with_target: np.ndarray
    without: np.ndarray
    log_absence: np.ndarray
    state: State


def evidence(
    model: ArrayModel, samples: Samples, states: Sequence[State], runner: Runner
) -> Evidence:
    """From the snapshots of some chains, and their last states."""
    if not states:
        exact = _ratio(model, Theta(), model.without_red.equations)[None]
        return Evidence(bridged(_grid(model, Theta()), exact, exact))

    def ratios(number: int) -> ChainRatios:
        work = partial(_chain_ratios, model, samples, states[number], runner)
        return runner.memoised(work, "evidence", number, states[number].count)

    def for_events(some: list[int]) -> float:
        unbiased, independent, count = np.vstack([chains[i].log_absence for i in some]).T
        total = special.logsumexp(independent if count.all() else unbiased)
        return model.shortlist.log_rest - float(total - np.log(len(count)))

    def by_bridge(some: list[int]) -> float:
        with_target = np.concatenate([chains[i].with_target for i in some])
        return bridged(grid, with_target, np.concatenate([chains[i].without for i in some]))

    def bracket(sweeps_a_rung: int) -> tuple[float, float, float]:
        """From two chains each way: its ends, and the lower one's scatter."""
        top, log_shapes = typical_spectrum(model, samples)

        def one_way(start: State) -> float:
            work = partial(annealed, model, start, top, sweeps_a_rung)
            return runner.memoised(work, "anneal", start.chain, start.count, top, sweeps_a_rung)

        starts = [chain.state for chain in chains[:2]] + list(states[-2:])
        up, down = log_shapes + np.reshape(list(runner.map(one_way, starts)), (2, -1))
        return _log_mean(up), -_log_mean(-down), float(up.std())

    numbers, grid = list(range(len(states))), _grid(model, states[0].thetas[0])
    chains = list(runner.map(ratios, numbers))
    with_target, without = (
        [special.logsumexp(getattr(chain, name) + grid.log_prior, axis=(1, 2)) for chain in chains]
        for name in ("with_target", "without")
    )
    if np.concatenate(with_target).min() <= np.concatenate(without).max() and (
        _jackknife(by_bridge, numbers)[1] < _BRIDGE_ERROR
    ):
        return Evidence(*_jackknife(lambda some: by_bridge(some) + for_events(some), numbers))
    # A bridge has too little to stand on. Ratios from the null's side alone are unbiased, and so
    # seldom too large, though usually far too small.
    logs = [_log_mean(chain.without) for chain in chains]
    surest = min(logs) + min(for_events([number]) for number in numbers)
    if surest > _LOG_AMPLE:
        bound = _jackknife(lambda some: _log_mean(np.take(logs, some)) + for_events(some), numbers)
        # One lucky chain widens the jackknife, but does not lower what every chain shows.
        return Evidence(bound[0], min(bound[1], max(bound[0] - surest, 0.0)), is_lower_bound=True)
    log_events, events_error = _jackknife(for_events, numbers)
    for sweeps_a_rung in _SWEEPS_A_RUNG:
        low, high, scatter = bracket(sweeps_a_rung)
        middle = (low + high) / 2 + log_events
        error = math.hypot((high - low) / 2, scatter, events_error)
        lower = Evidence(low + log_events, math.hypot(scatter, events_error), is_lower_bound=True)
        if lower.log_bayes_factor - lower.error > _UNSETTLED[1] and high - low > _WIDE_BRACKET:
            return lower
        if middle + error < _UNSETTLED[0] or middle - error > _UNSETTLED[1]:
            break
    return Evidence(middle, error)


def _jackknife(statistic: Callable[[list[int]], float], numbers: list[int]) -> tuple[float, float]:
    left_out = [statistic([other for other in numbers if other != i]) for i in numbers]
    return statistic(numbers), float(np.std(left_out) * np.sqrt(len(numbers) - 1))


def _log_mean(logs: np.ndarray) -> float:
    return float(special.logsumexp(logs) - np.log(logs.size))


def bridged(grid: PowerLawGrid, with_target: np.ndarray, without: np.ndarray) -> float:
    """The log Bayes factor for smooth noise whose rms is uniform in its logarithm.

    Bennett's bridge between the two sets of ratios gives the evidence for the grid's own prior.
    That prior is then swapped for the log-uniform one: the uniform prior that keeps error bars
    honest would make the evidence depend on its arbitrary upper end.
    """
    from scipy import optimize  # Slow to import, and a cached build needs none of it.

    one, zero = (special.logsumexp(x + grid.log_prior, axis=(1, 2)) for x in (with_target, without))
    odds = np.log(len(one) / len(zero))

    def imbalance(guess: float) -> float:
        towards_zero = np.logaddexp.reduce(special.log_expit(guess - one - odds))
        return towards_zero - np.logaddexp.reduce(special.log_expit(zero - guess + odds))

    both = np.concatenate([one, zero])
    log_factor = optimize.brentq(imbalance, both.min() - 10, both.max() + 10)
    flat = special.logsumexp(with_target, axis=(1, 2)) - np.log(grid.log_prior.size)
    return float(log_factor + special.logsumexp(flat - one) - np.log(len(one)))


def _chain_ratios(model: ArrayModel, samples: Samples, state: State, runner: Runner) -> ChainRatios:
    """What shapes the spectrum, beyond what is summed, is drawn from its prior under the null."""
    settings, prior = runner.settings, model.target_prior
    coefficients = state.coefficients.copy()
    coefficients[model.blocks[0]] = 0
    chain = GibbsChain(model, replace(state, null=True, coefficients=coefficients))
    for _ in range(settings.null_warm_up):
        chain.sweep()
    rng, without, log_absence = np.random.default_rng(state.chain), [], []
    of_target = model.target_events
    for count in range(settings.null_sweeps):
        theta = Theta(index=count % len(prior.stationary.indices))
        if isinstance(prior, EvolvingPowerLaw):
            chance = prior.trend_prior
            early, late = divmod(int(rng.choice(chance.size, p=chance.ravel())), len(chance))
            theta = replace(theta, early=early, late=late)
        sweep = chain.sweep()
        without.append(_ratio(model, theta, sweep.smooth))
        estimates = sweep.events.log_absence(chain.state.events, of_target)
        log_absence.append([*estimates, of_target[sweep.numbers].sum()])
    with_target = [_ratio(model, s.theta, s.equations) for s in samples.snapshots[state.chain]]
    return ChainRatios(
        with_target=np.array(with_target),
        without=np.array(without),
        log_absence=np.array(log_absence),
        state=chain.state,
    )


def _grid(model: ArrayModel, theta: Theta) -> PowerLawGrid:
    prior = model.target_prior
    if isinstance(prior, EvolvingPowerLaw):
        return prior.with_trend(theta, one_index=prior.size > _CHEAP_SIZE)
    return prior.stationary


def _ratio(model: ArrayModel, theta: Theta, equations: NormalEquations) -> np.ndarray:
    grid = _grid(model, theta)
    return np.array([grid.log_likelihood_ratios(i, equations) for i in range(len(grid.indices))])
