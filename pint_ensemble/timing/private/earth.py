"""The Earth's rotation as astropy has it, with the nutation's 1,300 terms summed once a day."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.coordinates.builtin_frames import intermediate_rotation_transforms as rotations
from astropy.time import Time
from pint.observatory.topo_obs import TopoObs
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from pint.utils import PosVel

from .trust import confirmed

#: A polynomial through so many days places an observatory to 0.2 mm, which is under a picosecond.
_DAYS = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_DAYS))


class _Daily:
    """A slow function of the Julian date, from its values on whole days. All pulsars share them."""

    def __init__(self, function: Callable[[np.ndarray, float], np.ndarray]) -> None:
        self.function = function
        self.known: dict[float, np.ndarray] = {}

    def __call__(self, jd1: np.ndarray, jd2: np.ndarray) -> np.ndarray:
        day = np.floor(jd1 + jd2)
        near = day[:, None] + _DAYS
        days = np.unique(np.unique(day)[:, None] + _DAYS)
        if new := [each for each in days.tolist() if each not in self.known]:
            self.known.update(zip(new, self.function(np.array(new), 0.0), strict=True))
        values = np.array([self.known[each] for each in days.tolist()])
        weights = np.vander(jd1 - day + jd2, len(_DAYS)) @ _LAGRANGE
        return np.einsum("tn,tn...->t...", weights, values[np.searchsorted(days, near)])


_pole = _Daily(lambda jd1, jd2: np.column_stack(erfa.xys06a(jd1, jd2)))


def turns_with_earth(site: Any) -> bool:
    """Whether PINT places this site by the Earth's rotation alone, and `rotation` is astropy's."""
    return type(site).posvel is TopoObs.posvel and confirmed("turning the Earth", _agrees)


def _agrees() -> bool:
    place = EarthLocation.from_geocentric(5e6, 1e6, 4e6, unit="m")
    times = Time([55000.3], format="mjd", scale="tt")
    ours, (position, velocity) = _geocentric(place, times), place.get_gcrs_posvel(times)
    return u.allclose(ours.pos, position.xyz, 0, 1 * u.mm) and u.allclose(
        ours.vel, velocity.xyz, 0, 1 * u.um / u.s
    )


def rotation(times: Time) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from the intermediate frame to the ITRS, and from the GCRS to that frame."""
    tt = times.tt
    return rotations.cirs_to_itrs_mat(tt), erfa.c2ixys(*_pole(tt.jd1, tt.jd2).T)


def _geocentric(place: EarthLocation, times: Time) -> PosVel:
    position, velocity = place._get_gcrs_posvel(times, *rotation(times))
    return PosVel(position.xyz, velocity.xyz)


def barycentric(site: Any, tdb: Time, ephem: str, flags: Any) -> PosVel:
    """``site.posvel``."""
    if not turns_with_earth(site):
        return site.posvel(tdb, ephem, group=flags)
    return _geocentric(site.earth_location_itrf(), tdb) + objPosVel_wrt_SSB("earth", tdb, ephem)
