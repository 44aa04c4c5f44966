"""Calendar years with their fractions, good to a day."""

from typing import Any

from ..signals.spectra import YEAR_DAYS

_J2000_MJD = 51544.5


def year_of(mjd: Any) -> Any:
    return 2000 + (mjd - _J2000_MJD) / YEAR_DAYS


def mjd_of(year: Any) -> Any:
    return _J2000_MJD + (year - 2000) * YEAR_DAYS
