"""Checks of belief: which pulsars made a time scale, and whether they agree."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special

from ..estimators.optimal.reuse import StoredSums
from ..values.remark import Remark, warning

_DISAGREEMENT_P = 0.01
_DECISIVE_SIGMAS = 2.0
_INFERRED_AFRESH = 3


def weights(sums: StoredSums) -> np.ndarray:
    """Each pulsar's share of the estimate at each date of the grid."""
    return sums.weights(sums.mjd)


def checks(
    sums: StoredSums, map_each: Callable[..., Iterable] = map
) -> tuple[dict[str, Any], list[Remark]]:
    """Leave-one-out influence and the comparison of two half-arrays, with any warnings."""
    share, influence, warnings = sums.weights(sums.few_mjd).mean(axis=1), [], []
    for name, weight, (shift, without, whole) in zip(
        sums.names, share.tolist(), _left_out(sums, map_each), strict=True
    ):
        sigmas = float(np.sqrt(np.mean((shift / without) ** 2)))
        growth = float(np.median(without / whole))
        influence.append(
            {
                "name": name,
                "weight": weight,
                "shift_us": float(shift.std()),
                "shift_sigma": sigmas,
                "uncertainty_ratio": growth,
            }
        )
        if weight > max(0.5, 1.6 / len(share)) or sigmas > _DECISIVE_SIGMAS:
            warnings.append(
                warning(
                    "dominant-pulsar",
                    f"{name} dominates the time scale: it has {weight:.0%} of the weight, and "
                    f"leaving it out moves the result by {1e3 * shift.std():.0f} ns rms "
                    f"({sigmas:.1f}σ). Its own noise may pass for a clock error.",
                )
            )
    ranked = [sums.names[i] for i in np.argsort(-share)]
    # Dealt A B B A A B B..., so that the halves have about the same weight.
    first = sorted(ranked[0::4] + ranked[3::4])
    halves = _compare_halves(sums, first, sorted(set(ranked) - set(first)))
    if halves["p_value"] < _DISAGREEMENT_P:
        warnings.append(
            warning(
                "halves-disagree",
                f"The two halves of the array disagree (p = {halves['p_value']:.1g}). Some "
                "pulsar's noise is understated, or the signal is not the same in all pulsars.",
            )
        )
    return {"influence": influence, "halves": halves}, warnings


def _compare_halves(sums: StoredSums, first: list[str], second: list[str]) -> dict[str, Any]:
    """Filter both with one prior Φ, under which their difference has a known covariance.

    The errors D₁ and D₂ are correlated by D₁Φ⁻¹D₂, since both halves shrink the same signal.
    """
    shapes, spreads, series = sums.shapes(sums.few_mjd), [], []
    for names in (first, second):
        chosen = [sums.names.index(name) for name in names]
        rows = np.vstack([sums.seen[i] for i in chosen])
        spreads.append(np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows))
        signal = np.concatenate([sums.data[i] for i in chosen]) @ rows
        series.append(shapes @ (spreads[-1] @ signal))
    one, two = spreads
    covariance = one + two - one @ two - two @ one
    sigma = np.sqrt(np.sum(shapes @ covariance * shapes, axis=1))
    mean_square = np.mean(((series[0] - series[1]) / sigma) ** 2)
    # The mean of correlated z² is close to a scaled χ² with this many degrees of freedom.
    mixing = (shapes.T / sigma**2) @ shapes @ covariance
    dof = np.trace(mixing) ** 2 / np.sum(mixing * mixing.T)
    return {
        "first": first,
        "second": second,
        "correlation": float(np.corrcoef(series)[0, 1]) if all(map(np.any, series)) else 0.0,
        "difference_us": float(np.std(series[0] - series[1])),
        "z_rms": float(np.sqrt(mean_square)),
        "p_value": float(special.chdtrc(dof, dof * mean_square)),
    }


def _left_out(sums: StoredSums, map_each: Callable[..., Iterable]) -> list[tuple[np.ndarray, ...]]:
    """For each pulsar, the shift without it, and the uncertainty without it and with it.

    The clock's spectrum is inferred afresh only for those that move the scale most.
    """
    shapes, spread = sums.shapes(sums.few_mjd), sums.spread
    mean = spread @ (np.concatenate(sums.data) @ np.vstack(sums.seen))
    sigma = np.sqrt(np.sum(shapes @ spread * shapes, axis=1))

    def held(seen: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, ...]:
        reach = spread @ seen.T
        gain = np.linalg.solve(np.eye(len(seen)) - seen @ reach, (across := shapes @ reach).T).T
        added = np.sum(gain * across, axis=1).clip(0)
        return gain @ (data - seen @ mean), np.sqrt(sigma**2 + added), sigma

    def afresh(name: str) -> tuple[np.ndarray, ...]:
        others = sums.without([name])
        return others.offset_us - whole.offset_us, others.uncertainty_us, whole.uncertainty_us

    found, whole = list(map_each(held, sums.seen, sums.data)), sums.filter(sums.names)
    most = np.argsort([-shift.std() for shift, _, _ in found])[:_INFERRED_AFRESH]
    for i, exact in zip(most, map_each(afresh, [sums.names[i] for i in most]), strict=True):
        found[i] = exact
    return found
