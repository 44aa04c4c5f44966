"""Errors of the solar-system ephemeris, from the giant planets' masses and orbits, and the belt.

As in Vallisneri et al. (2020), a wrong mass or orbit misplaces the barycentre, and so delays each
pulsar by the displacement's component towards it. The orbits of `erfa.plan94` are ample for
such a correction.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import erfa
import numpy as np

from ..values.quadratic import remove_quadratic
from .bases import FourierBasis
from .clocks import CLOCK_INDICES
from .priors import ScaledIdentity, log_student
from .signal import Signal, TowardsPulsar
from .spectra import YEAR_DAYS
from .spectral_priors import PowerLawGrid

_AU_KM, _LIGHT_KM_PER_US = erfa.DAU / 1e3, erfa.CMPS / 1e9


class _Planet(NamedTuple):
    """``number`` counts from the Sun, and masses are in suns."""

    number: int
    mass: float
    mass_error: float
    orbit_error_km: float
    axis_au: float


# The masses' errors are those of the IAU's 2009 system. The orbits' are about as large as the
# differences between the ephemerides of the last two decades.
_PLANETS = (
    _Planet(5, 9.5479e-4, 1.55e-11, 30.0, 5.2029),
    _Planet(6, 2.8589e-4, 8.2e-12, 30.0, 9.5367),
    _Planet(7, 4.3662e-5, 5.7e-11, 1000.0, 19.189),
    _Planet(8, 5.1514e-5, 8.0e-11, 2000.0, 30.070),
)
# Errors in the asteroids' masses carry the barycentre round small circles, with these periods.
_BELT_YEARS, _BELT_RADIUS_KM = (3.6, 4.1, 4.6, 5.1, 5.6), 0.004
#: a mass and six orbital elements for each planet, and two phases for each period of the belt
_SIZE = 7 * len(_PLANETS) + 2 * len(_BELT_YEARS)
_SCALES = np.geomspace(0.1, 1e4, 51)
_SLOW_FREQUENCIES = 24


@dataclass(frozen=True)
class PlanetBasis:
    def columns(self, mjd: np.ndarray) -> np.ndarray:
        days, number = np.unique(mjd.round(1), return_inverse=True)
        return barycentre_shifts_us(days)[number]


@dataclass(frozen=True)
class VectorBasis:
    """A Fourier series along each axis of space."""

    fourier: FourierBasis

    def columns(self, mjd: np.ndarray) -> np.ndarray:
        along_axes = np.einsum("ij,ab->iajb", self.fourier.columns(mjd), np.eye(3))
        return along_axes.reshape(len(mjd), -1, 3)


def ephemeris(basis: FourierBasis) -> Signal:
    """The nominal errors hold to a factor of about two, but old ephemerides are far worse."""
    mjd = basis.dense_mjd
    shifts = remove_quadratic(mjd, barycentre_shifts_us(mjd).reshape(len(mjd), -1))
    rms_us = float(np.linalg.norm(shifts) / np.sqrt(3 * len(mjd)))
    prior = ScaledIdentity(_SIZE, _SCALES, log_student(np.log(_SCALES) / 0.7), rms_us)
    return Signal(
        name="ephemeris",
        kind="ephemeris",
        basis=PlanetBasis(),
        response=TowardsPulsar(),
        prior=prior,
    )


def dipole(basis: FourierBasis) -> Signal:
    """Any slow error in the position of the barycentre."""
    slow = replace(basis, n_frequencies=min(basis.n_frequencies, _SLOW_FREQUENCIES))
    prior = PowerLawGrid(slow, CLOCK_INDICES, 1.0, copies=3)
    return Signal(
        name="dipole", kind="dipole", basis=VectorBasis(slow), response=TowardsPulsar(), prior=prior
    )


def barycentre_shifts_us(mjd: np.ndarray) -> np.ndarray:
    """The barycentre's ICRS displacement for one sigma of each error: date, error, axis."""
    years, shifts_km = (mjd - erfa.DJM00) / YEAR_DAYS, []
    for planet in _PLANETS:
        position_au = erfa.plan94(erfa.DJM0, mjd, planet.number)["p"].T
        shifts_km.append(planet.mass_error * _AU_KM * position_au)
        neighbours = _neighbouring_orbits(planet, position_au, years)
        shifts_km += list(planet.mass * planet.orbit_error_km * neighbours)
    ecliptic = erfa.ecm06(erfa.DJ00, 0.0)[:2]
    for angle in 2 * np.pi * np.outer(np.reciprocal(_BELT_YEARS), years):
        for turned in (angle, angle + np.pi / 2):
            shifts_km.append(_BELT_RADIUS_KM * ecliptic.T @ [np.cos(turned), np.sin(turned)])
    return np.moveaxis(np.array(shifts_km), 2, 0) / _LIGHT_KM_PER_US


def _neighbouring_orbits(planet: _Planet, position_au: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The six ways in which an orbit may be wrong. One drifts, by its size in 20 years."""
    at_j2000 = erfa.plan94(erfa.DJ00, 0.0, planet.number)
    pole = erfa.pn(np.cross(at_j2000["p"], at_j2000["v"]))[1]
    distance_au = np.linalg.norm(position_au, axis=0)
    radial, distance = position_au / distance_au, distance_au / planet.axis_au
    along, normal = np.cross(pole, radial, axis=0), pole[:, None]
    # Of the angle that the planet has gone since J2000.
    start = erfa.pn(at_j2000["p"])[1]
    sin, cos = np.cross(pole, start) @ radial, start @ radial
    return np.array(
        [
            along / distance,
            along / distance * years / 20,
            sin * along - cos * radial / 2,
            cos * along + sin * radial / 2,
            distance * sin * normal,
            distance * cos * normal,
        ]
    )
