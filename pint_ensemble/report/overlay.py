"""Another realization of TT, to be drawn over a time scale."""

from datetime import date
from typing import Any

import numpy as np

from ..clocks.tables import find_realization, local_table, realization_file
from ..errors import EnsembleError
from ..values.clocktable import ClockTable
from ..values.quadratic import remove_quadratic
from ..values.result import Result

_MIN_DATES = 5
_FIRST_BIPM_YEAR = 2010


def newest_local_bipm(result: Result) -> ClockTable | None:
    """The newest TT(BIPM), other than the reference, that needs no download."""
    for year in range(date.today().year, _FIRST_BIPM_YEAR - 1, -1):
        name = f"TT(BIPM{year})"
        if name != result.reference.name and local_table(realization_file(name), result.clock_dirs):
            try:
                table = find_realization(name, result.clock_dirs)
                aligned(result, table)
            except EnsembleError:
                # Nobody asked for this table, so a fault in it must not cost them their result.
                continue
            return table
    return None


def overlay_figures(result: Result, other: ClockTable) -> dict[str, Any] | None:
    """The numbers of a comparison, each under a label that explains it."""
    from ..analysis.comparison import compare

    try:
        found = compare(result, other)
    except EnsembleError:
        return None
    figures = [
        (f"rms of {found.other} − {found.reference}", f"{found.known.std().to_value('ns'):.0f} ns"),
        (f"rms of {found.name} − {found.other}", f"{found.rms.to_value('ns'):.0f} ns"),
        ("The same in error bars (z; about 1 if they hold)", f"{found.z_rms:.2f}"),
    ]
    if np.isfinite(found.correlation):
        figures.append(("Correlation of the two curves (ρ)", f"{found.correlation:.2f}"))
    if np.isfinite(found.amplitude):
        amplitude = f"{found.amplitude:.2f} ± {found.amplitude_error:.2f}"
        figures.append(("Amplitude of the dashed curve in the pulsars (1 confirms it)", amplitude))
    first, last = found.mjd[[0, -1]].tolist()
    return {"other": found.other, "first": first, "last": last, "figures": figures}


def aligned(result: Result, other: ClockTable) -> tuple[np.ndarray, np.ndarray]:
    """other - reference over the common span, with the quadratic that the offset has there."""
    estimate = result.estimate
    inside = (estimate.mjd >= other.span[0] - 1e-6) & (estimate.mjd <= other.span[1] + 1e-6)
    if np.count_nonzero(inside) < _MIN_DATES:
        raise EnsembleError(
            f"{other.name} covers too little of MJD {estimate.mjd[0]:.0f}-{estimate.mjd[-1]:.0f} "
            "to be drawn. Choose another overlay."
        )
    mjd, offset_us = estimate.mjd[inside], estimate.offset_us[inside]
    return mjd, offset_us + remove_quadratic(mjd, other(mjd) - result.reference(mjd) - offset_us)
