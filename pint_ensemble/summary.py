"""The JSON description of a pulsar, as in summary.json."""

from dataclasses import replace
from typing import Any

import numpy as np

from .noise.precision import Precision
from .pulsar import Noise, Pulsar


def pulsar_summary(pulsar: Pulsar) -> dict[str, Any]:
    """Counts, dates, the post-fit rms and what loading found."""
    first, last = pulsar.span
    return {
        "name": pulsar.name,
        "ntoa": len(pulsar.mjd),
        "wrms_us": post_fit_rms_us(pulsar),
        "start_mjd": first,
        "end_mjd": last,
        "sites": np.unique(pulsar.site).tolist(),
        "clock": pulsar.clock.name,
        "ephemeris": pulsar.ephemeris,
        "notes": [],
        "warnings": [],
        **{key: value for key, value in pulsar.info.items() if key not in ("key", "parameters")},
    }


def post_fit_rms_us(pulsar: Pulsar) -> float:
    """The weighted rms after a weighted least-squares fit of the timing model alone."""
    white = pulsar.noise.white_us
    whitened = Precision(replace(pulsar, noise=Noise.undescribed(white))).fit().whitened
    return float(np.sqrt(np.sum(whitened**2) / np.sum(white**-2.0)))
