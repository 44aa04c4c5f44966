"""Columns that PINT adds to TOAs when a model first needs them, made in a quicker way."""

import copy
from typing import Any

import astropy.units as u
import erfa
import numpy as np
from astropy.constants import c
from astropy.coordinates import ICRS, CartesianRepresentation
from astropy.table import Column
from astropy.time import Time
from pint.observatory import get_observatory
from pint.observatory.topo_obs import TopoObs
from pint.pulsar_ecliptic import OBL, PulsarEcliptic
from pint.toa import TOAs

from .private.earth import rotation, turns_with_earth
from .private.internals import using_kernel
from .private.trust import holds


def view_of(toas: TOAs, rows: Any = None) -> TOAs:
    """The same TOAs, or some, in a table of their own. PINT's selection would copy every Time."""
    view = copy.copy(toas)
    view.table = toas.table.copy(copy_data=False) if rows is None else toas.table[rows]
    return view


def add_ecliptic_velocity(toas: TOAs, model: Any) -> None:
    """Rotate the velocities for an ecliptic model. PINT would compute them all over again."""
    if "AstrometryEcliptic" not in model.components or "ssb_obs_vel_ecl" in toas.table.colnames:
        return
    obliquity = OBL[model.ECL.value]

    def agree() -> bool:
        few = view_of(toas, [0])
        with using_kernel("builtin", None):
            few.ephem = "builtin"
            TOAs.compute_posvels(few, "builtin", few.planets)
            TOAs.add_vel_ecl(few, obliquity)
        return np.allclose(
            _ecliptic_velocity(few, obliquity), few.table["ssb_obs_vel_ecl"], 0, 1e-8
        )

    if holds("rotating velocities", agree):
        toas.obliquity = obliquity
        toas.table["ssb_obs_vel_ecl"] = _ecliptic_velocity(toas, obliquity)


def _ecliptic_velocity(toas: TOAs, obliquity: u.Quantity) -> Column:
    axes = ICRS(CartesianRepresentation(np.eye(3) * u.km))
    rotation = axes.transform_to(PulsarEcliptic(obliquity=obliquity)).cartesian.xyz.value
    velocity = toas.table["ssb_obs_vel"]
    return Column(np.asarray(velocity) @ rotation.T, unit=velocity.unit, meta=velocity.meta)


def add_troposphere(toas: TOAs, model: Any) -> None:
    """Fill the column in which PINT keeps this delay. PINT would copy the TOAs for each site."""
    component, table = model.components.get("TroposphereDelay"), toas.table
    if not (component and component.CORRECT_TROPOSPHERE.value) or "tropo_delay" in table.colnames:
        return

    def agree() -> bool:
        theirs = component.troposphere_delay(view_of(toas, [0])).to_value(u.s)
        return np.allclose(_troposphere_s(view_of(toas, [0]), model), theirs, 0, 1e-11)

    # Older releases of PINT have no such column.
    if hasattr(toas, "compute_altitude") and holds("finding the troposphere's delay", agree):
        table["tropo_delay"] = Column(_troposphere_s(toas, model), unit=u.s)


def _troposphere_s(toas: TOAs, model: Any) -> np.ndarray:
    component = model.components["TroposphereDelay"]
    table, delay_s = toas.table, np.zeros(len(toas))
    if "alt" not in table.colnames:
        _add_altitude(toas, model)
    for name, rows in toas.get_obs_groups():
        if isinstance(site := get_observatory(name), TopoObs):
            place, altitude = site.earth_location_itrf(), table["alt"].quantity[rows]
            tdb = np.asarray(table["tdbld"], dtype=float)[rows]
            delay_s[rows] = component.delay_model(altitude, place.lat, place.height, tdb)
    return delay_s


def _add_altitude(toas: TOAs, model: Any) -> None:
    """From the vectors at hand. PINT's astrometry would take longer than all the rest of a load."""
    sites = [(get_observatory(name), rows) for name, rows in toas.get_obs_groups()]
    if not all(turns_with_earth(site) for site, _ in sites):
        toas.compute_altitude(model.components["TroposphereDelay"])
        return
    zenith = np.zeros((len(toas), 3))
    for site, rows in sites:
        longitude, latitude, _ = site.earth_location_itrf().geodetic
        zenith[rows] = erfa.s2c(longitude.rad, latitude.rad)
    to_earth = np.matmul(*rotation(Time(toas.get_mjds(), format="mjd")))
    place = model.coords_as_ICRS()
    sun_au, from_sun = erfa.pn(-toas.table["obs_sun_pos"].quantity.to_value(u.au))
    bent = erfa.ldsun(erfa.s2c(place.ra.rad, place.dec.rad), from_sun, sun_au)
    velocity = (toas.table["ssb_obs_vel"].quantity / c).to_value(u.one)
    apparent = erfa.ab(bent, velocity, sun_au, np.sqrt(1 - erfa.pm(velocity) ** 2))
    degrees = 90 - np.degrees(erfa.sepp(zenith, erfa.rxp(to_earth, apparent)))
    toas.table["alt"] = Column(degrees, unit=u.deg)
    toas.table.meta.update(RA=place.ra.deg, DEC=place.dec.deg)
