"""Errors of the solar-system ephemeris, from the giant planets' masses and orbits, and the belt.

As in Vallisneri et al. (2020), a wrong mass or orbit misplaces the barycentre, and so delays each
pulsar by the displacement's component towards it. Keplerian orbits are good to a percent, which
is ample for a correction.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..values.quadratic import remove_quadratic
from .bases import FourierBasis
from .clocks import CLOCK_INDICES
from .priors import ScaledIdentity, log_student
from .signal import Signal, TowardsPulsar
from .spectra import YEAR_DAYS
from .spectral_priors import PowerLawGrid

_AU_KM, _LIGHT_KM_PER_US = 149597870.7, 0.299792458
_J2000_MJD, _OBLIQUITY = 51544.5, np.radians(23.4392911)


class _Planet(NamedTuple):
    """Masses are in suns, and angles in degrees at J2000 on the ecliptic."""

    mass: float
    mass_error: float
    orbit_error_km: float
    axis_au: float
    period_years: float
    eccentricity: float
    longitude: float
    perihelion: float
    inclination: float
    node: float


# The masses' errors are those of the IAU's 2009 system. The orbits' are about as large as the
# differences between the ephemerides of the last two decades.
_PLANETS = (
    _Planet(9.5479e-4, 1.55e-11, 30.0, 5.2029, 11.8626, 0.0484, 34.40, 14.73, 1.304, 100.47),
    _Planet(2.8589e-4, 8.2e-12, 30.0, 9.5367, 29.4475, 0.0539, 49.95, 92.60, 2.486, 113.66),
    _Planet(4.3662e-5, 5.7e-11, 1000.0, 19.189, 84.0168, 0.0473, 313.24, 170.95, 0.773, 74.02),
    _Planet(5.1514e-5, 8.0e-11, 2000.0, 30.070, 164.791, 0.0086, 304.88, 44.96, 1.770, 131.78),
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
    years, shifts = (mjd - _J2000_MJD) / YEAR_DAYS, []
    for planet in _PLANETS:
        mean = np.radians(planet.longitude - planet.perihelion)
        mean = mean + 2 * np.pi * years / planet.period_years
        e = planet.eccentricity
        anomaly = mean + 2 * e * np.sin(mean) + 1.25 * e**2 * np.sin(2 * mean)
        distance = (1 - e**2) / (1 + e * np.cos(anomaly))
        angle = anomaly + np.radians(planet.perihelion - planet.node)
        sin, cos, zero = np.sin(angle), np.cos(angle), np.zeros_like(angle)
        radial, along = np.array([cos, sin, zero]), np.array([-sin, cos, zero])
        normal = np.array([zero, zero, zero + 1])
        # The six ways in which a neighbouring orbit differs. One drifts, by its size in 20 years.
        neighbours = (
            along / distance,
            along / distance * years / 20,
            sin * along - cos * radial / 2,
            cos * along + sin * radial / 2,
            distance * sin * normal,
            distance * cos * normal,
        )
        moved_km = [planet.mass_error * planet.axis_au * _AU_KM * distance * radial]
        moved_km += [planet.mass * planet.orbit_error_km * one for one in neighbours]
        turn = _about(0, _OBLIQUITY) @ _about(2, np.radians(planet.node))
        shifts += list(turn @ _about(0, np.radians(planet.inclination)) @ np.array(moved_km))
    for angle in 2 * np.pi * np.outer(np.reciprocal(_BELT_YEARS), years):
        for turned in (angle, angle + np.pi / 2):
            circle = np.array([np.cos(turned), np.sin(turned), np.zeros_like(turned)])
            shifts.append(_about(0, _OBLIQUITY) @ circle * _BELT_RADIUS_KM)
    return np.moveaxis(np.array(shifts), 2, 0) / _LIGHT_KM_PER_US


def _about(axis: int, angle: float) -> np.ndarray:
    matrix, (i, j) = np.eye(3), ((axis + 1) % 3, (axis + 2) % 3)
    matrix[[i, i, j, j], [i, j, i, j]] = np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)
    return matrix
