"""PINT's TOAs from columns: the steps of ``pint.toa.get_TOAs``, taken for a whole site at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from astropy.time import Time, TimeDelta
from pint.observatory import bipm_default, get_observatory
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from pint.toa import TOA, TOAs, all_planets

from ..errors import MissingDataError
from ..values.clocktable import TT_TAI, ClockTable
from ..values.dates import mjd_span
from .ephemerides import Kernel
from .private.earth import barycentric, turns_with_earth
from .private.internals import flag_column, scalar_times, using_kernel
from .private.trust import holds

# In a third of a second an observatory strays from a straight line by under 1 mm, or 3 ps.
_TICKS_A_DAY = 2**18
_ORIGIN_MJD = 50000.0
#: By the start of a column's name, in its own unit: days, km or km/s.
_TOLERANCES = {
    "mjd_float": 1e-10,
    "ssb_obs_pos": 1e-4,
    "ssb_obs_vel": 1e-8,
    "obs_": 1e-3,
    "": 1e-14,
}


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Arrival times as recorded, one row a TOA, with the clock corrections that are due.

    ``site`` holds PINT's names, and ``correction_s`` all that PINT sums in the clkcorr flag.
    """

    mjd_day: np.ndarray
    mjd_fraction: np.ndarray
    site: np.ndarray
    frequency_mhz: np.ndarray
    error_us: np.ndarray
    flags: list[dict[str, str]]
    correction_s: np.ndarray

    def select(self, rows: np.ndarray) -> "Arrivals":
        columns = {name: column[rows] for name, column in vars(self).items() if name != "flags"}
        return Arrivals(**columns, flags=[self.flags[row] for row in rows])


def clock_description(clock: ClockTable) -> dict[str, Any]:
    """PINT's ``clock_corr_info`` for TOAs on this realization."""
    on_tai = clock.name == TT_TAI.name
    return {
        "include_bipm": not on_tai,
        "bipm_version": bipm_default if on_tai else clock.name[3:-1],
    }


def make_toas(
    arrivals: Arrivals, clock: ClockTable, kernel: Kernel, *, planets: bool, times: bool = True
) -> TOAs:
    """Correct the times, and have PINT convert them to TDB and place the observatories.

    Without ``times``, the two columns of Time objects may be left empty.
    """

    def agree() -> bool:
        # Each three times over, as TOAs of one observation, which share their evaluations.
        few = arrivals.select(np.unique(arrivals.site, return_index=True)[1].repeat(3))
        return _same_toas(*(make(few, clock, kernel, planets) for make in (_by_site, _one_by_one)))

    if holds("preparing TOAs", agree, planets):
        return _by_site(arrivals, clock, kernel, planets, times)
    return _one_by_one(arrivals, clock, kernel, planets)


def _same_toas(ours: TOAs, theirs: TOAs) -> bool:
    """To a nanosecond, or to a metre where only a Shapiro delay depends on it."""
    for name in set(theirs.table.colnames) - {"flags", "obs"}:
        one, other = np.asarray(ours.table[name]), np.asarray(theirs.table[name])
        if one.dtype == object:
            miss = np.array([(a - b).jd for a, b in zip(one, other, strict=True)])
        else:
            miss = np.nan_to_num(one - other)
        if np.abs(miss).max() > next(v for k, v in _TOLERANCES.items() if name.startswith(k)):
            return False
    return vars(theirs).keys() <= vars(ours).keys()


def _one_by_one(arrivals: Arrivals, clock: ClockTable, kernel: Kernel, planets: bool) -> TOAs:
    """PINT's public way, but for the clock corrections, which are ours."""
    listed = []
    for row, flags in enumerate(_flags(arrivals)):
        toa = TOA(
            (float(arrivals.mjd_day[row]), float(arrivals.mjd_fraction[row])),
            arrivals.error_us[row],
            str(arrivals.site[row]),
            arrivals.frequency_mhz[row],
            flags=flags,
        )
        toa.mjd += TimeDelta(arrivals.correction_s[row] * u.s)
        listed.append(toa)
    toas = TOAs(toalist=listed)
    toas.clock_corr_info = clock_description(clock)
    with using_kernel(kernel.name, kernel.path):
        toas.compute_TDBs(ephem=kernel.name)
        toas.compute_posvels(kernel.name, planets)
    return toas


def _flags(arrivals: Arrivals) -> list[dict[str, str]]:
    return [
        {**flag, "clkcorr": repr(correction)} if correction else dict(flag)
        for flag, correction in zip(arrivals.flags, arrivals.correction_s.tolist(), strict=True)
    ]


def _by_site(
    arrivals: Arrivals, clock: ClockTable, kernel: Kernel, planets: bool, times: bool = True
) -> TOAs:
    n, flags = len(arrivals.site), _flags(arrivals)
    frequency = np.where(arrivals.frequency_mhz == 0, np.inf, arrivals.frequency_mhz)
    table = Table(
        {
            "index": np.arange(n),
            "mjd": np.empty(n, dtype=object),
            "mjd_float": Column(np.zeros(n), unit=u.day),
            "error": Column(arrivals.error_us, unit=u.us, dtype=float),
            "freq": Column(frequency, unit=u.MHz, dtype=float),
            "obs": arrivals.site,
            "flags": flag_column(flags),
            "delta_pulse_number": np.zeros(n),
        },
        meta={"filename": None, "ephem": kernel.name},
    )
    # The constructor copies its table Time by Time, so it is given an empty one.
    toas = TOAs(toatable=table[:0])
    toas.table, toas.max_index = table, n - 1
    toas.ephem, toas.planets, toas.clock_corr_info = kernel.name, planets, clock_description(clock)
    present = set().union(*flags)
    if "pn" in present:
        toas.phase_columns_from_flags()
    else:
        for name in sorted(present & {"phase", "padd"}):
            table["delta_pulse_number"] += [float(entry.get(name, 0)) for entry in flags]
    table["tdb"] = np.empty(n, dtype=object)
    table["tdbld"] = np.zeros(n, dtype=np.longdouble)
    bodies = ["sun", *(all_planets if planets else ())]
    for name, unit, origin, body in [
        ("ssb_obs_pos", u.km, "SSB", "OBS"),
        ("ssb_obs_vel", u.km / u.s, "SSB", "OBS"),
        *((f"obs_{body}_pos", u.km, "OBS", body.replace("sun", "SUN")) for body in bodies),
    ]:
        table[name] = Column(np.zeros((n, 3)), unit=unit, meta={"origin": origin, "obj": body})
    with using_kernel(kernel.name, kernel.path):
        for name in np.unique(arrivals.site):
            rows = np.flatnonzero(arrivals.site == name)
            for column, values in _site_columns(arrivals, rows, table, kernel.name, times):
                table[column][rows] = values
        tdb, at_toas = _sampled(np.asarray(table["tdbld"]))
        for body in bodies:
            with _placing(body, tdb, kernel.name):
                place = objPosVel_wrt_SSB(body, tdb, kernel.name).pos.T.to_value(u.km)
            table[f"obs_{body}_pos"][:] = at_toas(place) - np.asarray(table["ssb_obs_pos"])
    return toas


def _site_columns(
    arrivals: Arrivals, rows: np.ndarray, table: Table, ephem: str, times: bool
) -> Iterator[tuple[str, np.ndarray]]:
    site = get_observatory(arrivals.site[rows[0]])
    recorded = Time(
        arrivals.mjd_day[rows].astype(float),
        arrivals.mjd_fraction[rows].astype(float),
        format="pulsar_mjd" if site.timescale == "utc" else "mjd",
        scale=site.timescale,
        location=site.earth_location_itrf(),
        precision=9,
    )
    corrected = recorded + TimeDelta(arrivals.correction_s[rows] * u.s)
    _interpolate_tdb_minus_tt(corrected)
    tdb = site.get_TDBs(corrected, ephem=ephem)
    yield "mjd_float", recorded.mjd + arrivals.correction_s[rows] / 86400
    yield "tdbld", (mjd_tdb := tdb.mjd_long)
    if times or not turns_with_earth(site):  # PINT takes any other site's place from its times.
        for column, whole in (("mjd", corrected), ("tdb", tdb)):
            yield column, scalar_times([whole[0]] * len(rows), whole.jd1, whole.jd2)
    at_toas: Callable = np.asarray
    if (place := site.earth_location_itrf()) is not None:
        tdb, at_toas = _sampled(mjd_tdb, place)
        # Or astropy would sum the series again, to find how far the Earth has turned.
        order = np.argsort(mjd := mjd_tdb.astype(float))
        tdb.delta_tdb_tt = np.interp(tdb.mjd, mjd[order], corrected.delta_tdb_tt[order])
    with _placing(site.name, tdb, ephem):
        observatory = barycentric(site, tdb, ephem, table[["flags"]][rows])
    yield "ssb_obs_pos", at_toas(observatory.pos.T.to_value(u.km))
    yield "ssb_obs_vel", at_toas(observatory.vel.T.to_value(u.km / u.s))


@contextmanager
def _placing(name: str, tdb: Time, ephem: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, KeyError, TypeError) as error:
        raise MissingDataError(
            f"Cannot place {name} in {mjd_span(tdb.mjd.min(), tdb.mjd.max())}. Check "
            f"that the ephemeris {ephem} is whole and covers these dates, and for recent TOAs "
            f"run pip install -U astropy-iers-data. The cause was: {error}"
        ) from error


def _interpolate_tdb_minus_tt(times: Time) -> None:
    """Have astropy sum its 800 terms only for the first and last TOA of every 20 seconds.

    Between them TDB - TT strays from a straight line by under a picosecond.
    """
    mjd = times.mjd
    order = np.argsort(mjd)
    breaks = np.diff(np.floor(mjd[order] * 4096)) > 0
    nodes = order[np.append(True, breaks) | np.append(breaks, True)]
    times.delta_tdb_tt = np.interp(mjd, mjd[nodes], times[nodes].tt.delta_tdb_tt)


def _sampled(mjd: np.ndarray, place: Any = None) -> tuple[Time, Callable]:
    """The times at which to find vectors, and a function that carries those to these dates in TDB.

    The many TOAs of one observation share two evaluations.
    """
    ticks = (mjd - _ORIGIN_MJD) * _TICKS_A_DAY
    before = np.floor(ticks).astype(np.int64)
    nodes = np.union1d(before, before + 1)
    left, share = np.searchsorted(nodes, before), (ticks - before).astype(float)[:, None]

    def between(vectors: np.ndarray) -> np.ndarray:
        return vectors[left] + share * (vectors[left + 1] - vectors[left])

    fewer = len(nodes) < len(mjd)
    day, tick = np.array(np.divmod(nodes if fewer else ticks, _TICKS_A_DAY), dtype=float)
    times = Time(day + _ORIGIN_MJD, tick / _TICKS_A_DAY, format="mjd", scale="tdb", location=place)
    return times, between if fewer else np.asarray
