"""A time scale beyond its data: as a table, and as a stated stretch of its clock files."""

from dataclasses import replace
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..analysis.prediction import offset_at
from ..arguments import in_unit
from ..errors import EnsembleError
from ..signals.spectra import DAY_US
from ..values.result import Result

MAX_DAYS = 20_000
MAX_ROWS = 100_000
#: Closer dates than this are not told apart well enough to give a frequency.
_MIN_STEP_DAYS = 1e-4
_STEP_DAYS = 5.0


def positive_days(value: Any, what: str) -> float:
    days = in_unit(value, "day", what)
    if isinstance(days, bool) or not (isinstance(days, Real) and 0 < float(days) <= MAX_DAYS):
        raise EnsembleError(f"{what} must be between 0 and {MAX_DAYS} days, not {value!r}.")
    return float(days)


def prediction_table(result: Result, days: float, step_days: float) -> QTable:
    """From the last measured date on, with the frequency that leads from each row to the next."""
    shortest = max(days / MAX_ROWS, _MIN_STEP_DAYS)
    if step_days < shortest:
        raise EnsembleError(
            f"A prediction has at most {MAX_ROWS:,} rows, at least {_MIN_STEP_DAYS:g} days apart. "
            f"Give a step of {shortest:g} days or more, not {step_days:g}."
        )
    ahead = np.r_[np.arange(0, days - min(1e-3, step_days / 2), step_days), days]
    mjd = result.estimate.mjd[-1] + np.r_[ahead, days + step_days]
    offset_us, uncertainty_us = offset_at(result.estimate, mjd)
    return QTable(
        {
            "mjd": mjd[:-1],
            "offset": 1e-6 * offset_us[:-1] * u.s,
            "uncertainty": 1e-6 * uncertainty_us[:-1] * u.s,
            "frequency": frequencies(mjd, offset_us)[:-1],
        }
    )


def frequencies(mjd: np.ndarray, offset_us: np.ndarray) -> u.Quantity:
    """What to add to the reference's fractional frequency from each date to the next."""
    return np.r_[np.diff(offset_us) / np.diff(mjd) / DAY_US, np.nan] * u.one


def with_prediction(result: Result, days: Any) -> Result:
    """The same result, whose table goes on for this many days. None changes nothing."""
    if days is None:
        return result
    if in_unit(days, "day", "predict_days") == 0:
        return replace(result, summary=without_prediction(result.summary))
    days = positive_days(days, "predict_days")
    table = prediction_table(result, days, _STEP_DAYS)[1:]
    if not len(table):
        return result
    if (until := table["mjd"][-1]) > (end := result.reference.span[1]):
        raise EnsembleError(
            f"The reference {result.reference.name} ends at MJD {end:.0f}, so a clock table cannot "
            f"reach MJD {until:.0f}. Predict fewer days, or update with a longer reference. "
            "Timescale.at still gives the offset from the reference."
        )
    rows = {"mjd": table["mjd"].tolist()}
    rows |= {f"{key}_us": table[key].to_value(u.us).tolist() for key in ("offset", "uncertainty")}
    stated = {"predicted_to_mjd": round(float(until), 3), "prediction": rows}
    return replace(result, summary={**result.summary, **stated})


def without_prediction(summary: Any) -> dict[str, Any]:
    return {k: v for k, v in summary.items() if k not in ("predicted_to_mjd", "prediction")}
