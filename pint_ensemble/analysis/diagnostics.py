"""Checks of belief: which pulsars made a time scale, and whether they agree."""

from typing import Any

import numpy as np
from scipy import special

from ..estimators.optimal.reuse import StoredSums
from ..values.quadratic import remove_quadratic
from ..values.remark import Remark, warning

_DISAGREEMENT_P = 0.01
_DECISIVE_SIGMAS = 2.0


def weights(sums: StoredSums) -> np.ndarray:
    """Each pulsar's share of the estimate at each date: one row a pulsar, columns summing to 1.

    It is the pulsar's part of the variance that noise gives the estimate. For a plain weighted
    average that equals the usual weight, σ⁻² over the sum of σ⁻².
    """
    shapes, spread = _shapes(sums), _posterior_spread(sums, sums.information.sum(axis=0))
    gain = shapes @ spread @ sums.root.T
    shares = np.array([np.sum(gain @ own * gain, axis=1) for own in sums.information]).clip(0)
    return shares / shares.sum(axis=0)


def checks(sums: StoredSums) -> tuple[dict[str, Any], list[Remark]]:
    """Leave-one-out influence and the comparison of two half-arrays, with any warnings."""
    whole, share = sums.filter(sums.names), weights(sums).mean(axis=1)
    influence, warnings = [], []
    for name, weight in zip(sums.names, share.tolist(), strict=True):
        others = sums.without([name])
        shift = others.offset_us - whole.offset_us
        sigmas = float(np.sqrt(np.mean((shift / others.uncertainty_us) ** 2)))
        growth = float(np.median(others.uncertainty_us / whole.uncertainty_us))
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
    shapes, spreads, series = _shapes(sums), [], []
    for names in (first, second):
        information, signal = sums.of(names)
        spreads.append(_posterior_spread(sums, information))
        series.append(shapes @ spreads[-1] @ (signal @ sums.root))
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


def _shapes(sums: StoredSums) -> np.ndarray:
    """Series whose coefficients are independent, with unit variance, under the prior."""
    return remove_quadratic(sums.mjd, sums.basis.columns(sums.mjd)) @ sums.root


def _posterior_spread(sums: StoredSums, information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.eye(len(information)) + sums.root.T @ information @ sums.root)
