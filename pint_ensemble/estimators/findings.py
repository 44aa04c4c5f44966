"""What the joint posterior says, as JSON values and sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..estimate import Estimate
from ..noise.basis import Basis
from ..noise.family import Bands, PowerLaws
from .evidence import DETECTION_BAYES_FACTOR
from .joint import TermPosterior
from .terms import SITE_PREFIX

SPECTRUM_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
#: A series has some tens of independent points, so noise alone seldom reaches this.
_FEATURE_SIGMAS = 4.0


def detection(log_bayes_factor: float) -> dict[str, Any]:
    return {
        "log10_bayes_factor": log_bayes_factor / float(np.log(10)),
        "detected": bool(log_bayes_factor > np.log(DETECTION_BAYES_FACTOR)),
    }


def amplitude(
    family: PowerLaws | Bands, posterior: TermPosterior, probability: np.ndarray | None = None
) -> dict[str, Any]:
    """Quantiles of a term's expected rms over the span, and its power law if that was gridded."""
    rms = np.sqrt(posterior.variances @ family.basis.visible_power)
    values = _quantiles(rms, posterior.weights, (0.16, 0.5, 0.84, 0.95))
    names = ("rms_lower_us", "rms_us", "rms_upper_us", "rms_limit_95_us")
    found = dict(zip(names, values.tolist(), strict=True))
    if probability is not None and isinstance(family, PowerLaws):
        found |= power_law(family, probability)
    return found


def power_law(family: PowerLaws, probability: np.ndarray) -> dict[str, float]:
    """The posterior mean and standard deviation of the amplitude and the index."""
    index = np.broadcast_to(np.array(family.indices)[:, None], family.shape)
    found = {}
    for name, values in (("log10_amplitude", family.log10_amplitudes), ("index", index)):
        mean = np.sum(probability * values)
        # A value is known no better than the grid's step in index allows.
        likeliest = probability.sum(axis=0).argmax()
        step = np.abs(np.diff(values[:, likeliest])).max(initial=0)
        found[name] = float(mean)
        found[f"{name}_error"] = float(
            np.sqrt(np.sum(probability * (values - mean) ** 2) + step**2 / 12)
        )
    return found


def spectrum(basis: Basis, posterior: TermPosterior) -> np.ndarray:
    """`SPECTRUM_QUANTILES` of the one-sided power at each frequency, one row a quantile."""
    power = posterior.variances.T * basis.period_days
    return np.array([_quantiles(row, posterior.weights, SPECTRUM_QUANTILES) for row in power]).T


def site_notes(sites: Sequence[str], clock: Estimate, parts: Mapping[str, Estimate]) -> list[str]:
    """Say whose clock each significant feature belongs to."""
    if len(sites) == 1:
        return [
            f"All TOAs come from {sites[0]}, so an error in its clock and an error in TT "
            "cannot be told apart."
        ]
    if not parts:
        return []
    notes = []
    for name, series in [("TT", clock), *parts.items()]:
        sigmas = np.abs(series.offset_us) / series.uncertainty_us
        peak = int(np.argmax(sigmas))
        if sigmas[peak] > _FEATURE_SIGMAS:
            site = name.removeprefix(SITE_PREFIX)
            owner = "TT: the sites share it" if series is clock else f"the site {site}, not to TT"
            notes.append(
                f"A feature of {series.offset_us[peak]:+.2f} µs ({sigmas[peak]:.0f}σ) near "
                f"MJD {series.mjd[peak]:.0f} belongs to {owner}."
            )
    return notes or [
        f"Neither TT nor any site's clock shows a feature above {_FEATURE_SIGMAS:.0f}σ."
    ]


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]), levels)]
