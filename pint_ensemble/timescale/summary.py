"""The JSON description of a pulsar, as in summary.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..estimators.optimal import OptimalFit
from ..noise.fitting import NoiseFit
from ..noise.parameters import PowerLaw
from ..noise.precision import InverseCovariance
from ..values.pulsar import Noise, Pulsar
from ..values.remark import remarks_to_json
from .fingerprint import fingerprint

_NOT_SHOWN = (
    "key",
    "parameters",
    "release_remarks",
    "release_notes",
    "release_warnings",
    "ephem",
    "mjd_range",
    "spin_hz",
    "table_steps",
)


def pulsar_summary(pulsar: Pulsar) -> dict[str, Any]:
    """Counts, dates, the post-fit rms and what loading found."""
    first, last = pulsar.span
    whitened = _whitened(pulsar)
    return {
        "name": pulsar.name,
        "ntoa": len(pulsar.mjd),
        "wrms_us": _rms_us(pulsar, whitened),
        "start_mjd": first,
        "end_mjd": last,
        "sites": np.unique(pulsar.site).tolist(),
        "clock": pulsar.clock.name,
        "ephemeris": pulsar.ephemeris,
        **remarks_to_json([]),
        **{key: value for key, value in pulsar.info.items() if key not in _NOT_SHOWN},
        "loading": loading_choices(pulsar),
        "fingerprint": fingerprint(pulsar, whitened),
    }


def post_fit_rms_us(pulsar: Pulsar) -> float:
    """The weighted rms after a weighted least-squares fit of the timing model alone."""
    return _rms_us(pulsar, _whitened(pulsar))


def _whitened(pulsar: Pulsar) -> np.ndarray:
    white = Noise.undescribed(pulsar.noise.white_us)
    return InverseCovariance(replace(pulsar, noise=white)).fit().whitened


def _rms_us(pulsar: Pulsar, whitened: np.ndarray) -> float:
    return float(np.sqrt(np.sum(whitened**2) / np.sum(pulsar.noise.white_us**-2.0)))


def loading_choices(pulsar: Pulsar) -> dict[str, Any]:
    """The arguments with which it was read and merged, but for any that had their defaults."""
    merger = pulsar.merger
    info = merger.sources[0].info if merger else pulsar.info
    choices = {
        "ephem": info.ephem,
        "mjd_range": info.mjd_range and list(info.mjd_range),
        "unknown_clocks": info.unknown_clocks != "fit" and info.unknown_clocks,
        **info.stated,
        **pulsar.info.extra.get("loading", {}),
    }
    given = {key: value for key, value in choices.items() if value}
    if merger:
        rule = merger.rule
        given |= {"merge": True, "prefer": list(rule.prefer), "window_minutes": rule.window_minutes}
    return given


def noise_summary(name: str, fit: NoiseFit, joint: OptimalFit | None) -> dict[str, Any]:
    """What was fitted for one pulsar, alone and together with the clock, and its outliers."""
    parameters, red = fit.parameters, None
    if joint and (red := joint.estimate.red_noise.get(name)):
        count, period = joint.basis.n_frequencies, joint.basis.period_days
        law = PowerLaw(**red["used"], n_frequencies=count, period_days=period)
        parameters = replace(parameters, processes={**parameters.processes, "red": law})
    return {
        "fitted_noise": parameters.to_json(),
        "fitted_noise_errors": {"white": {}, "processes": {}} | fit.uncertainties,
        "red_noise_posterior": red and red["posterior"],
        "found_noise": fit.detected
        and [
            {"kind": f.kind, "description": f.description, "log_bayes_factor": f.log_bayes_factor}
            for f in fit.detected
        ],
        "outliers": fit.outliers,
    }
