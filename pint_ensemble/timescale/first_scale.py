"""TT(PT2026) against another realization, from its values and error bars alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ..clocks.superseded import SUPERSEDED
from ..clocks.tables import Folders
from ..errors import warn_of
from ..formats.first_scale import FIRST_NAME, read_first_scale
from ..values.clocktable import TT_TAI
from ..values.estimate import Estimate
from ..values.result import Result
from .comparison import Comparison
from .scale import Timescale


def compare_first_scale(
    folder: str | Path, other: Any, mjd_range: tuple[float, float] | None, clock_dirs: Folders
) -> Comparison:
    """Its error bars allow for a quadratic over the whole span, so for a part they are NaN."""
    warn_of([SUPERSEDED])
    mjd, offset_us, uncertainty_us = read_first_scale(folder)
    estimate = Estimate(mjd, offset_us, np.zeros((len(mjd), 1)))
    scale = Timescale(Result(FIRST_NAME.upper(), estimate, TT_TAI, {"method": "optimal"}))
    found = scale.compare(other, mjd_range, clock_dirs=clock_dirs)
    # Rounded dates may put its first and last just outside a table of the same span.
    if len(found.mjd) < len(mjd) - 2:
        uncertainty_us = np.full(len(mjd), np.nan)
    return replace(found, uncertainty=1e-6 * np.interp(found.mjd, mjd, uncertainty_us) * u.s)
