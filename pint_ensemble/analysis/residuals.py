"""Each pulsar's residuals and χ², before and after the clock correction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import EnsembleError
from ..noise.precision import InverseCovariance
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import quadratic_columns

COLUMNS = ("mjd", "error_us", "before_us", "after_us", "whitened_before", "whitened_after")


def before_and_after(
    pulsar: Pulsar, estimate: Estimate, others_us: np.ndarray | float
) -> tuple[np.ndarray, dict[str, Any]]:
    """A row for each of `COLUMNS`, and the two χ² with their degrees of freedom.

    The timing model is refitted each time. The residuals keep red noise, but not chromatic
    delays or the other signals ``others_us``; the whitened ones keep none of them.
    """
    pulsar = replace(pulsar, residual_us=pulsar.residual_us - others_us)
    precision = InverseCovariance(pulsar)
    correction = np.interp(pulsar.mjd, estimate.mjd, estimate.offset_us)
    fits = precision.fit(), precision.fit(subtract_us=-correction)
    residuals = [
        pulsar.residual_us
        + added
        - fit.timing_us
        - sum(delay for kind, delay in fit.processes_us.items() if kind not in ("red", "ecorr"))
        for fit, added in zip(fits, (0, correction), strict=True)
    ]
    # The fit shares the quadratic between the spin and the red noise, so a trend can be left.
    columns, weight = quadratic_columns(pulsar.mjd), 1 / pulsar.noise.white_us
    residuals = [
        values
        - columns @ np.linalg.lstsq(columns * weight[:, None], values * weight, rcond=None)[0]
        for values in residuals
    ]
    table = np.array([pulsar.mjd, pulsar.noise.white_us, *residuals, *(f.whitened for f in fits)])
    return table, {"chi2_before": fits[0].chi2, "chi2_after": fits[1].chi2, "dof": fits[0].dof}


def why_no_residuals(summary: Mapping[str, Any]) -> EnsembleError:
    if summary.get("abridged"):
        return EnsembleError(
            "The scale that comes with the package has no residuals, to keep it small. Build it "
            "with 'pint-ensemble world --out DIR', and take them from that."
        )
    return EnsembleError(
        "Residuals are kept only with the scale as it was built: take them from that, not from a "
        "part, a subset or a smoothed one."
    )


def stored_residuals(estimate: Estimate, name: str) -> dict[str, np.ndarray] | None:
    """One pulsar's `COLUMNS`, if the estimate holds them."""
    table = estimate.residuals.get(name)
    return None if table is None else dict(zip(COLUMNS, table, strict=True))
