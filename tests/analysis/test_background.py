from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from plain_pulsars import EVEN, plain_pulsar

import pint_ensemble as pe
from pint_ensemble.analysis.background import (
    background_sigma_z,
    background_spectrum,
    draw_background,
    injection_limit,
    recipe_limit,
)
from pint_ensemble.estimators.linear.cubic import cubic_windows
from pint_ensemble.signals.spectra import power_law
from pint_ensemble.values.estimate import Estimate


def placed(positions):
    return [
        plain_pulsar(f"P{i}", EVEN, np.zeros(len(EVEN)), position=np.array(position, float))
        for i, position in enumerate(positions)
    ]


def mean_of(pulsars):
    mean = np.mean([pulsar.residual_us for pulsar in pulsars], axis=0)
    return Estimate.from_signal(EVEN, mean, np.empty((len(EVEN), 0)), unresolved_us=1.0)


def test_the_spectrum_is_that_of_the_strain_with_this_energy_density():
    hubble, year = 3.2408e-18, 365.25 * 86400
    omega_h2 = 2 * np.pi**2 / 3 * (1e-15 / year / hubble) ** 2
    frequency = np.array([1e-4, 1e-2])
    expected = power_law(frequency, -15, 5)
    np.testing.assert_allclose(background_spectrum(frequency, omega_h2), expected, rtol=1e-4)


def test_drawn_backgrounds_follow_the_line_and_the_hellings_downs_curve():
    rng, pulsars = np.random.default_rng(0), placed([(1, 0, 0), (-1, 0, 0), (0, 1, 0)])
    draws = np.array([draw_background(pulsars, rng) for _ in range(600)])
    levels = cubic_windows(EVEN, np.ones(len(EVEN)))[:3]
    for level in levels:
        rms = np.sqrt(np.mean(level.sigma_z(draws.reshape(-1, len(EVEN)).T) ** 2))
        assert rms == pytest.approx(background_sigma_z(level.tau_days, 1), rel=0.06)
    terms = [(levels[2].terms @ draws[:, i].T).ravel() for i in range(3)]
    np.testing.assert_allclose(np.corrcoef(terms)[0, 1:], [0.25, -0.145], atol=0.06)


def test_the_recipe_adds_two_errors_at_the_longest_tau():
    sigma = [9e-15, 0.8e-15] * u.one
    table = QTable({"tau": [1, 7] * u.yr, "sigma_z": sigma, "lower": sigma - 0.3e-15})
    table["upper"] = sigma + 3.5e-15
    assert recipe_limit(table) == pytest.approx((4.6e-15 / 7 / 2.18e-11) ** 2, rel=0.005)


def test_the_calibrated_limit_is_noticed_19_times_in_20_and_ignores_shrinking():
    rng, quiet = np.random.default_rng(1), placed([(1, 0, 0), (0, 1, 0)])
    pulsars = [replace(p, residual_us=rng.standard_normal(len(EVEN))) for p in quiet]
    built = mean_of(pulsars)
    found = injection_limit(pulsars, built, mean_of, trials=600, seed=0)

    def statistic(offset):
        table = pe.sigma_z(EVEN, offset)[-2:]
        return np.dot([2, 1], (table["sigma_z"] / table["tau"]).value ** 2)

    added = (
        np.sqrt(found.calibrated) * np.mean(draw_background(quiet, rng), 0) for _ in range(600)
    )
    noticed = [statistic(built.offset_us - x) > statistic(built.offset_us) for x in added]
    assert np.mean(noticed) == pytest.approx(0.95, abs=0.03)

    def shrunken(pulsars):
        return mean_of([replace(p, residual_us=p.residual_us / 10) for p in pulsars])

    other = injection_limit(pulsars, shrunken(pulsars), shrunken, trials=600, seed=0)
    assert other.calibrated == pytest.approx(found.calibrated, rel=0.6)
    assert other.recipe == pytest.approx(found.recipe / 100)


@pytest.mark.filterwarnings("ignore:The reduced χ² is high")
def test_the_limit_lies_above_a_background_that_is_there():
    rng = np.random.default_rng(0)
    quiet = pe.simulate_array(3, years=4, clock=0.0, white_us=0.1).pulsars
    pulsars = [
        replace(pulsar, residual_us=pulsar.residual_us + 1e-3 * delay)
        for pulsar, delay in zip(quiet, draw_background(quiet, rng), strict=True)
    ]
    loud, calm = (
        pe.background_limit(array, "gls", noise="model", trials=40, jobs=1).calibrated
        for array in (pulsars, quiet)
    )
    assert calm < 1e-6 < loud


def test_a_limit_needs_positions_and_enough_trials():
    with pytest.raises(pe.EnsembleError, match="sky positions"):
        draw_background([plain_pulsar("A", EVEN, EVEN)], np.random.default_rng(0))
    with pytest.raises(pe.EnsembleError, match="at least 20 trials"):
        pe.background_limit([], trials=3)
