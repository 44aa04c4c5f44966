"""Which realization of TT some TOAs are really on, whatever their par file says."""

import warnings
from dataclasses import dataclass

import numpy as np
from pint.observatory import get_observatory
from pint.toa import TOAs

from ..clocks.available_tables import network_in_memory, pints_tables
from ..clocks.chains import Corrections, correct, joined
from ..clocks.tables import find_realization, require_cover
from ..errors import EnsembleError
from ..values.clocktable import TT_TAI, ClockTable
from ..values.remark import note
from .private.internals import plain_flags, realization_in_memory, site_tables_in_memory
from .private.offline import sources_of
from .sites import describe, site_corrections

_AGREEMENT_US = 1e-3
#: Clock corrections and users' adjustments move a TOA by less than this.
_SAME_DAYS = 0.01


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


@dataclass(frozen=True, eq=False)
class Applied:
    """The site corrections that our loader gave to TOAs. Their copies and selections inherit it."""

    sites: np.ndarray
    corrections: Corrections
    stated: tuple[str, ...]

    def __deepcopy__(self, memo: dict) -> "Applied":
        return self


def applied_corrections(toas: TOAs, clock_dirs: tuple[str, ...]) -> Corrections:
    """The chains by which these TOAs were brought to UTC, as far as that can be known."""
    mjd = np.array(toas.table["mjd_float"], dtype=float)
    applied: Applied | None = getattr(toas, "ensemble_applied", None)
    if applied is None and (sources := sources_of(toas)) and sources.kernel:  # They are simulated.
        return joined(mjd, [])
    parts = []
    for name, rows in toas.get_obs_groups():
        if applied is not None:
            source = _same_toas(applied, name, mjd[rows])
            parts.append((rows[source >= 0], applied.corrections.select(source[source >= 0])))
            rows = rows[source < 0]
        if len(rows):
            parts.append((rows, _inferred(name, mjd[rows], clock_dirs, applied)))
    return joined(mjd, parts)


def _same_toas(applied: Applied, site: str, mjd: np.ndarray) -> np.ndarray:
    """Each TOA's row when it was loaded, or -1 for one that has been merged in since."""
    rows = np.flatnonzero(applied.sites == site)
    if not len(rows):
        return np.full(len(mjd), -1)
    rows = rows[np.argsort(applied.corrections.mjd[rows])]
    dates = applied.corrections.mjd[rows]
    nearest = np.searchsorted((dates[1:] + dates[:-1]) / 2, mjd)
    return np.where(np.abs(dates[nearest] - mjd) < _SAME_DAYS, rows[nearest], -1)


def _inferred(
    name: str, mjd: np.ndarray, clock_dirs: tuple[str, ...], applied: Applied | None
) -> Corrections:
    """From the tables in PINT's memory or, for TOAs from a pickle, the same tables on disk."""
    site, tables = describe(name), _site_tables(name)
    if tables is not None:
        return correct(network_in_memory(site, [table for table, _ in tables]), mjd)
    if applied is not None:
        return site_corrections(np.full(len(mjd), name), mjd, clock_dirs, applied.stated)
    if (on_disk := pints_tables(site, clock_dirs)) is not None:
        return correct(network_in_memory(site, on_disk), mjd)
    text = (
        f"The clock tables of {name} are not at hand, so its TOAs could not be checked for dates "
        "that the tables do not measure. Name their folder with clock_dirs."
    )
    return Corrections(mjd, np.zeros(len(mjd)), {}, {}, {}, (note("clock-unchecked", text),))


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
