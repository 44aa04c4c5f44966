"""The target's events, as further columns that are mixtures of its own."""

from collections.abc import Sequence

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..algebra.lapack import solve_lower, symmetrise
from ..signals.events import ActiveEvent, EventPrior
from ..signals.priors import draw_index, log_likelihood_ratio


def with_columns(equations: NormalEquations, shapes: np.ndarray) -> NormalEquations:
    """With the columns ``F @ shapes`` added just before the data. F are the first ones."""
    if not shapes.size:
        return equations
    mixing = np.pad(shapes, ((0, equations.size - len(shapes)), (0, 0)))
    return equations.transformed(np.hstack([np.eye(equations.size), mixing]))


def phi_inv_of(events: Sequence[ActiveEvent]) -> PhiInverse:
    return PhiInverse.of_variances(np.array([event.variance for event in events]))


def shapes_of(prior: EventPrior | None, events: Sequence[ActiveEvent], size: int) -> np.ndarray:
    return prior.coefficients[:, [e.number for e in events]] if prior else np.empty((size, 0))


def update_events(
    prior: EventPrior,
    events: tuple[ActiveEvent, ...],
    equations: NormalEquations,
    factor: np.ndarray,
    window: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[ActiveEvent, ...]:
    """A Gibbs step between no event and any one within these dates, unless there are more."""
    numbers = np.arange(*np.searchsorted(prior.mjd, window))
    numbers = numbers[prior.allowed[numbers]]
    others = [event for event in events if event.number not in numbers]
    if len(events) - len(others) > 1 or not len(numbers):
        return events
    shapes = prior.coefficients[:, [*(event.number for event in others), *numbers]]
    whole = equations.transformed(shapes).matrix
    FPF_events = np.column_stack([equations.FPF @ shapes, equations.FPr])
    whitened_cross = solve_lower(factor, FPF_events)
    beside_smooth = NormalEquations(symmetrise(whole - whitened_cross.T @ whitened_cross))
    alone = beside_smooth.marginalise(slice(0, len(others)), phi_inv_of(others))[0]
    floor = 1e-12 * np.abs(whole.diagonal()[len(others) : -1])
    hPh = np.maximum(alone.matrix.diagonal()[:-1], floor)
    variance = prior.variances[numbers]
    odds = log_likelihood_ratio(variance, hPh[:, None], alone.FPr[:, None])
    chosen = draw_index(np.append(odds + prior.log_prior[numbers], 0), rng)
    if chosen < odds.size:
        number = int(numbers[chosen // odds.shape[1]])
        others.append(ActiveEvent(number, float(variance.flat[chosen])))
    return tuple(sorted(others))
