"""Uniform grids."""

from collections.abc import Sequence

import numpy as np

from ...errors import EnsembleError
from ...values.pulsar import Pulsar
from .series import bin_numbers

MIN_POINTS = 5
_MAX_POINTS = 3000


def array_span(pulsars: Sequence[Pulsar], step_days: float) -> tuple[float, float]:
    """The first and last MJD of any pulsar, once it is known that the step suits that span."""
    first, last = min(p.span[0] for p in pulsars), max(p.span[1] for p in pulsars)
    shortest, longest = (last - first) / _MAX_POINTS, (last - first) / (MIN_POINTS - 1)
    if not (step_days > 0 and shortest <= step_days <= longest):
        raise EnsembleError(
            f"step_days={step_days:g} does not suit a span of {last - first:.0f} days: "
            f"choose between {shortest:.3g} and {longest:.3g}."
        )
    return first, last


def step_grid(pulsars: Sequence[Pulsar], step_days: float) -> np.ndarray:
    """The multiples of the step, from the nearest to the first TOA to the nearest to the last."""
    first, last = bin_numbers(np.array(array_span(pulsars, step_days)), step_days)
    return np.arange(first, last + 1) * float(step_days)


def covered(grid: np.ndarray, first_mjd: float, last_mjd: float) -> slice:
    """The points of a grid from the nearest to one date to the nearest to another."""
    first, last = bin_numbers(np.array([first_mjd, last_mjd]) - grid[0], grid[1] - grid[0])
    return slice(int(first), int(last) + 1)
