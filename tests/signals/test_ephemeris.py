"""The model of ephemeris errors, against two real ephemerides."""

from dataclasses import replace

import numpy as np
import pytest
from jplephem.spk import SPK

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.estimators import optimal
from pint_ensemble.signals.ephemeris import barycentre_shifts_us
from pint_ensemble.timing.ephemerides import local_kernel
from pint_ensemble.values.quadratic import remove_quadratic

LIGHT_KM_PER_US = 0.299792458
MJD = np.arange(49000.0, 59000.0, 20)


def place_km(name, body, mjd):
    with SPK.open(local_kernel(name).path) as kernel:
        return kernel[0, body].compute(2400000.5, mjd).T


def sun_moved_us(mjd):
    return (place_km("DE421", 10, mjd) - place_km("DE440", 10, mjd)) / LIGHT_KM_PER_US


@pytest.mark.parametrize(
    ("column", "body", "mass_error"),
    [(0, 5, 1.55e-11), (7, 6, 8.2e-12), (14, 7, 5.7e-11), (21, 8, 8e-11)],
)
def test_a_mass_error_moves_the_barycentre_towards_its_planet(column, body, mass_error):
    expected = mass_error * place_km("DE440", body, MJD) / LIGHT_KM_PER_US
    miss = barycentre_shifts_us(MJD)[:, column] - expected
    assert np.abs(miss).max() < 0.005 * np.abs(expected).max()


def test_the_difference_between_two_ephemerides_is_a_likely_draw():
    moved = remove_quadratic(MJD, sun_moved_us(MJD)).T.ravel()
    shifts = barycentre_shifts_us(MJD)
    columns = np.vstack([remove_quadratic(MJD, shifts[:, :, axis]) for axis in range(3)])
    sigmas = np.linalg.solve(
        columns.T @ columns + 0.1 * np.eye(columns.shape[1]), columns.T @ moved
    )
    assert (moved - columns @ sigmas).var() < 0.1 * moved.var()
    assert np.abs(sigmas).max() < 3


def test_the_term_keeps_a_wrong_ephemeris_out_of_the_clock():
    pulsars = simulate_array(6, seed=1, years=15, cadence_days=40, white_us=0.1, clock=0).pulsars
    moved = [
        replace(p, residual_us=p.residual_us + 5 * sun_moved_us(p.mjd) @ p.position)
        for p in pulsars
    ]

    def change_us(terms):
        one, two = (
            optimal.estimate(array, terms=terms, prior=(-14.5, 4), n_frequencies=16)
            for array in (pulsars, moved)
        )
        return np.std(one.offset_us - two.offset_us)

    assert change_us(["ephemeris"]) < change_us([]) / 3
