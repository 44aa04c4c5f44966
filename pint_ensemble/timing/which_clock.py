"""Which realization of TT some TOAs are really on, whatever their par file says."""

import warnings

import numpy as np
from pint.observatory import get_observatory
from pint.toa import TOAs

from ..clocks.tables import find_realization, require_cover, site_cover_warnings
from ..errors import EnsembleError
from ..values.clocktable import TT_TAI, ClockTable
from ..values.remark import Remark
from .private.internals import plain_flags, realization_in_memory, site_tables_in_memory
from .private.offline import sources_of

_AGREEMENT_US = 1e-3


def require_topocentric(toas: TOAs) -> None:
    """Refuse TOAs that no terrestrial clock has touched, or that PINT has not prepared."""
    if not len(toas):
        raise EnsembleError("There are no TOAs: leave this pulsar out, or select more.")
    sites = np.asarray(toas.table["obs"])
    for name in np.unique(sites):
        if get_observatory(name).timescale == "tdb":
            raise EnsembleError(
                f"{np.count_nonzero(sites == name)} TOAs are barycentred (site {name}), so the "
                "clock that measured them is unknown. Use the arrival times at the observatory."
            )
    if "include_bipm" not in toas.clock_corr_info or "ssb_obs_pos" not in toas.table.colnames:
        raise EnsembleError(
            "The TOAs do not record which clock corrections they have had. Load them with "
            "get_model_and_toas or pint.toa.get_TOAs, from a tim file without -clkcorr flags."
        )


def applied_clock(toas: TOAs, clock_dirs: tuple[str, ...] = ()) -> ClockTable:
    """The table that was added to these TOAs, checked to cover them."""
    mjd = np.asarray(toas.table["mjd_float"])
    info, sources = toas.clock_corr_info, sources_of(toas)
    name = f"TT({info['bipm_version'].upper()})" if info["include_bipm"] else TT_TAI.name
    if sources is not None and sources.clock.name == name:
        table = sources.clock
    else:
        table = _identify(name, mjd, _beyond_utc_us(toas, mjd), clock_dirs)
    require_cover(table, mjd)
    return table


def check_site_cover(toas: TOAs) -> list[Remark]:
    """Refuse, or warn of, TOAs that PINT loaded although they lie outside their site's tables."""
    if (sources := sources_of(toas)) and sources.kernel:  # Our loader has done this.
        return []
    mjd = np.asarray(toas.table["mjd_float"])
    return [
        remark
        for name, rows in toas.get_obs_groups()
        for table, holds_beyond_ends in _site_tables(name) or []
        if not holds_beyond_ends
        for remark in site_cover_warnings(table, mjd[rows], len(mjd))
    ]


def _identify(
    name: str, mjd: np.ndarray, applied_us: np.ndarray, clock_dirs: tuple[str, ...]
) -> ClockTable:
    """PINT keeps a table for the life of the process, while the file may since have changed."""

    def fits(table: ClockTable) -> bool:
        # A few TOAs may have been moved across a step in a site's table since they were corrected.
        return bool(np.mean(np.abs(table(mjd) - applied_us) > _AGREEMENT_US) <= 0.02)

    table = None if name == TT_TAI.name else realization_in_memory(name[3:-1])
    if table is None or not fits(table):
        table = find_realization(name, clock_dirs)
    if not fits(table):
        worst_ns = 1e3 * np.nanmax(np.abs(table(mjd) - applied_us))
        raise EnsembleError(
            f"The TOAs claim to be on {name}, but their clock corrections differ from the present "
            f"tables by up to {worst_ns:.1f} ns. A table has changed since they were loaded or "
            "pickled: load them again from the tim file."
        )
    return table


def _beyond_utc_us(toas: TOAs, mjd: np.ndarray) -> np.ndarray:
    """The part of each clkcorr flag that came from a table of TT, or NaN if that is unknown."""
    flags = plain_flags(toas)
    corrected = [float(flag.get("clkcorr", "nan")) - float(flag.get("to", 0)) for flag in flags]
    rest_us = 1e6 * np.array(corrected)
    for name, rows in toas.get_obs_groups():
        tables = _site_tables(name)
        if tables is None:
            rest_us[rows] = np.nan
        for table, _ in tables or []:
            rest_us[rows] -= table(mjd[rows])
    return rest_us


def _site_tables(site: str) -> list[tuple[ClockTable, bool]] | None:
    with warnings.catch_warnings(action="ignore"):  # Tables end in dates that ERFA doubts.
        return site_tables_in_memory(get_observatory(site))
