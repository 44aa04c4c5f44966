"""The later dates of a published curve, steered towards a newer estimate."""

import numpy as np

from ..inference.posterior import ClockPosterior
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from .continuation import carried_on
from .prediction import offset_at


def steered(
    mjd: np.ndarray, offset_us: np.ndarray, fresh: Estimate, later: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What to publish on later dates, and its uncertainty, which includes its lag behind fresh."""
    dates = np.r_[mjd, later]
    target, uncertainty = offset_at(fresh, dates)
    apart = offset_us - target[: len(mjd)]
    sudden_us = 0.0
    if fresh.posterior and fresh.findings.get("events"):
        before, last = ClockPosterior(fresh).events_us(mjd[-2:])
        sudden_us = before - last
    apart = np.r_[apart, carried_on(mjd, apart, later, sudden_us)]
    uncertainty = np.hypot(uncertainty, remove_quadratic(dates, apart))
    return (target + apart)[len(mjd) :], uncertainty[len(mjd) :]
