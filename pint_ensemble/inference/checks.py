"""Checks of belief: which pulsars made a time scale, and whether they agree."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from ..algebra.equations import NormalEquations
from ..algebra.lapack import solve_lower, solve_upper
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, warning
from .linear_filter import LinearFilter
from .posterior import ClockPosterior

_DISAGREEMENT_P = 0.01
_DECISIVE_SIGMAS = 2.0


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


def checks(posterior: ClockPosterior, linear: LinearFilter) -> Checks:
    names, whole = posterior.names, posterior.estimate.uncertainty_us
    weights, influence = posterior.weights(posterior.few_mjd).mean(axis=1), []
    for name, weight in zip(names, weights.tolist(), strict=True):
        shift_us, added_us = posterior.change_without([name])
        without = np.sqrt(whole**2 + np.sum(added_us**2, axis=1))
        sigmas = float(np.sqrt(np.mean((shift_us / without) ** 2)))
        ratio = float(np.median(without / whole))
        influence.append(Influence(name, weight, float(shift_us.std()), sigmas, ratio))
    ranked = np.argsort(-weights).tolist()
    # Dealt A B B A A B B..., so that the halves have about the same weight.
    first = sorted(ranked[0::4] + ranked[3::4])
    return Checks(influence, _halves(posterior, linear, first))


def _halves(posterior: ClockPosterior, linear: LinearFilter, first: list[int]) -> Halves:
    """Filter both with one prior Φ, under which their difference has a known covariance.

    The errors D₁ and D₂ are correlated by D₁Φ⁻¹D₂, since both halves shrink the same signals.
    """
    mjd, names = posterior.few_mjd, posterior.names
    columns = np.zeros((linear.size, len(mjd)))
    columns[: linear.model.size] = remove_quadratic(mjd, linear.model.target_columns(mjd)).T
    half, series, gains = linear.equations_of(first), [], []
    for equations in (half, NormalEquations(linear.equations.matrix - half.matrix)):
        conditional = equations.condition(linear.phi_inv)
        series.append(conditional.mean() @ columns)
        gains.append(solve_upper(conditional.factor, solve_lower(conditional.factor, columns)))
    phi_inv = linear.phi_inv.matrix
    shared = gains[0].T @ (phi_inv @ gains[1] if phi_inv.ndim == 2 else phi_inv[:, None] * gains[1])
    covariance = columns.T @ (gains[0] + gains[1]) - shared - shared.T
    sigma = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
    mean_square = np.mean(((series[0] - series[1]) / sigma) ** 2)
    # The mean of correlated z² is close to a scaled χ² with this many degrees of freedom.
    dof = 1 / np.mean((covariance / np.outer(sigma, sigma)) ** 2)
    return Halves(
        first=[names[i] for i in first],
        second=[name for i, name in enumerate(names) if i not in first],
        correlation=float(np.corrcoef(series)[0, 1]) if all(map(np.any, series)) else 0.0,
        difference_us=float(np.std(series[0] - series[1])),
        z_rms=float(np.sqrt(mean_square)),
        p_value=float(special.chdtrc(dof, dof * mean_square)),
    )
