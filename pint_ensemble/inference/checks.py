"""Checks of belief: which pulsars made a time scale, and whether they agree."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..values.estimate import Estimate
from ..values.remark import Remark, warning
from .posterior import ClockPosterior

_DISAGREEMENT_P = 0.01
_DECISIVE_SIGMAS = 2.0
_INFERRED_AFRESH = 3


@dataclass(frozen=True)
class Influence:
    """A pulsar's mean weight, and what leaving it out does to the offset and its uncertainty."""

    name: str
    weight: float
    shift_us: float
    shift_sigma: float
    uncertainty_ratio: float


@dataclass(frozen=True, kw_only=True)
class Halves:
    """The difference between the scales of two half-arrays, and its significance."""

    first: list[str]
    second: list[str]
    correlation: float
    difference_us: float
    z_rms: float
    p_value: float


@dataclass(frozen=True)
class Checks:
    influence: list[Influence]
    halves: Halves

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def warnings(self) -> Iterator[Remark]:
        for pulsar in self.influence:
            is_heavy = pulsar.weight > max(0.5, 1.6 / len(self.influence))
            if is_heavy or pulsar.shift_sigma > _DECISIVE_SIGMAS:
                text = (
                    f"{pulsar.name} dominates the time scale: it has {pulsar.weight:.0%} of the "
                    f"weight, and leaving it out moves the result by {1e3 * pulsar.shift_us:.0f} "
                    f"ns rms ({pulsar.shift_sigma:.1f}σ). Its own noise may pass for a clock error."
                )
                yield warning("dominant-pulsar", text)
        if self.halves.p_value < _DISAGREEMENT_P:
            text = (
                f"The two halves of the array disagree (p = {self.halves.p_value:.1g}). Some "
                "pulsar's noise is understated, or the signal is not the same in all pulsars."
            )
            yield warning("halves-disagree", text)


def checks(
    estimate: Estimate, events: np.ndarray | None, map_each: Callable[..., Iterable] = map
) -> Checks:
    """The clock's ``events`` are taken out, since a smooth prior makes subsets disagree on one."""
    posterior = ClockPosterior(estimate)
    if events is not None:
        per_pulsar = [rows.astype(float) for rows in posterior.stored.per_pulsar]
        for rows in per_pulsar:
            rows[:, -1] -= rows[:, : len(events)] @ events
        smooth = replace(posterior.stored, per_pulsar=per_pulsar, combined=None)
        posterior = ClockPosterior(replace(estimate, posterior=smooth))
    weights, influence = posterior.weights(posterior.few_mjd).mean(axis=1), []
    for name, weight, (shift, without, whole) in zip(
        posterior.names, weights.tolist(), _left_out(posterior, map_each), strict=True
    ):
        sigmas = float(np.sqrt(np.mean((shift / without) ** 2)))
        ratio = float(np.median(without / whole))
        influence.append(Influence(name, weight, float(shift.std()), sigmas, ratio))
    ranked = [posterior.names[i] for i in np.argsort(-weights)]
    # Dealt A B B A A B B..., so that the halves have about the same weight.
    first = sorted(ranked[0::4] + ranked[3::4])
    return Checks(influence, _halves(posterior, first, sorted(set(ranked) - set(first))))


def _halves(posterior: ClockPosterior, first: list[str], second: list[str]) -> Halves:
    """Filter both with one prior Φ, under which their difference has a known covariance.

    The errors D₁ and D₂ are correlated by D₁Φ⁻¹D₂, since both halves shrink the same signal.
    """
    shapes = posterior.standard_columns(posterior.few_mjd)
    (first_mean, one), (second_mean, two) = (
        posterior.standard_posterior([posterior.names.index(name) for name in names])
        for names in (first, second)
    )
    series = [shapes @ first_mean, shapes @ second_mean]
    covariance = one + two - one @ two - two @ one
    sigma = np.sqrt(np.sum(shapes @ covariance * shapes, axis=1))
    mean_square = np.mean(((series[0] - series[1]) / sigma) ** 2)
    # The mean of correlated z² is close to a scaled χ² with this many degrees of freedom.
    mixing = (shapes.T / sigma**2) @ shapes @ covariance
    dof = np.trace(mixing) ** 2 / np.sum(mixing * mixing.T)
    return Halves(
        first=first,
        second=second,
        correlation=float(np.corrcoef(series)[0, 1]) if all(map(np.any, series)) else 0.0,
        difference_us=float(np.std(series[0] - series[1])),
        z_rms=float(np.sqrt(mean_square)),
        p_value=float(special.chdtrc(dof, dof * mean_square)),
    )


def _left_out(
    posterior: ClockPosterior, map_each: Callable[..., Iterable]
) -> list[tuple[np.ndarray, ...]]:
    """For each pulsar, the shift without it, and the uncertainty without it and with it.

    The clock's spectrum is inferred afresh only for those that move the scale most.
    """
    shapes, names = posterior.standard_columns(posterior.few_mjd), posterior.names
    mean, covariance = posterior.standard_posterior(range(len(names)))
    sigma = np.sqrt(np.sum(shapes @ covariance * shapes, axis=1))

    def fixed(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        design, cross = rows[:, :-1], covariance @ rows[:, :-1].T
        across = shapes @ cross
        gain = np.linalg.solve(np.eye(len(rows)) - design @ cross, across.T).T
        added = np.sum(gain * across, axis=1).clip(0)
        return gain @ (rows[:, -1] - design @ mean), np.sqrt(sigma**2 + added), sigma

    def afresh(name: str) -> tuple[np.ndarray, ...]:
        others = posterior.filter(set(names) - {name})
        return others.offset_us - whole.offset_us, others.uncertainty_us, whole.uncertainty_us

    changes, whole = list(map_each(fixed, posterior.standardised)), posterior.filter(names)
    largest = np.argsort([-shift.std() for shift, _, _ in changes])[:_INFERRED_AFRESH]
    for i, exact in zip(largest, map_each(afresh, [names[i] for i in largest]), strict=True):
        changes[i] = exact
    return changes
