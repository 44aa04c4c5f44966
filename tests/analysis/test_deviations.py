"""Deviations against their definitions, and a clock's noise against simulated clocks."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate

import pint_ensemble as pe
from pint_ensemble.analysis.clock_noise import as_power_laws, learn_noise
from pint_ensemble.analysis.deviations import scale_stability, series_stability
from pint_ensemble.estimators import optimal
from pint_ensemble.noise.spectra import power_law

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
EXACT = {"noise": "model", "outliers": False, "prior": "powerlaw", "terms": [], "jobs": 1}
DAY_US = 86400e6


def by_definition(kind, x_us, step_days, m):
    second, tau_us = x_us[2 * m :] - 2 * x_us[m:-m] + x_us[: -2 * m], m * step_days * DAY_US
    if kind == "hadamard":
        return np.sqrt(np.mean((second[m:] - second[:-m]) ** 2) / 6) / tau_us
    if kind != "allan":
        second = np.convolve(second, np.ones(m) / m, "valid")
    return np.sqrt(np.mean(second**2) / 2) / (1e6 * np.sqrt(3) if kind == "time" else tau_us)


@pytest.mark.parametrize("kind", ["allan", "modified", "hadamard", "time"])
def test_a_strong_clock_is_measured_at_long_tau(kind):
    simulation = pe.simulate_array(3, seed=1, years=5, white_us=0.1, clock=2.0)
    scale = pe.build_timescale(simulation.pulsars, **EXACT)
    table, step = scale.stability(kind), scale.mjd[1] - scale.mjd[0]
    assert table.colnames[:3] == ["tau", "posterior_lower", "posterior_upper"]
    factors = np.round(table["tau"].value / step).astype(int)
    own = [by_definition(kind, scale.offset.to_value(u.us), step, m) for m in factors]
    np.testing.assert_allclose(table[kind].value, own, rtol=1e-6)
    truth = by_definition(kind, simulation.clock_us(scale.mjd), step, 1)
    assert own[0] < truth < table["posterior_upper"].value[0]
    assert table["is_limit"][0] and not table["is_limit"][-1]
    assert table[kind].unit == (u.s if kind == "time" else u.one)


def test_a_non_detection_gives_only_limits_which_the_filtered_series_is_far_below():
    scale = pe.build_timescale(pe.simulate_array(3, years=4, clock=0).pulsars, **EXACT)
    table = scale.stability("hadamard")
    assert table["is_limit"].all() and not table["posterior_lower"].value.any()
    assert table["posterior_upper"][1] > 5 * table["hadamard"][1]
    with pytest.raises(pe.EnsembleError, match="choose from"):
        scale.stability("total")


def test_a_gap_is_not_bridged():
    mjd, x_us = 50000.0 + np.arange(4000), np.cumsum(np.random.default_rng(0).normal(0, 1, 4000))
    kept = np.arange(4000) % 400 < 200
    table = series_stability(mjd[kept], (x_us + 1e4 * (mjd > 51100))[kept], "allan")[:4]
    np.testing.assert_allclose(table["allan"].value, table["tau"].value ** -0.5 / DAY_US, rtol=0.1)


@pytest.mark.parametrize("noise", ["white", "flicker", "random_walk"])
def test_each_noise_has_its_allan_deviation_at_one_day(noise):
    ((amplitude, index),) = as_power_laws({noise: 3e-15})
    frequency = np.geomspace(1e-7, 1e3, 400_000)
    response = 8 * np.sin(np.pi * frequency) ** 4 / DAY_US**2
    variance = integrate.trapezoid(power_law(frequency, amplitude, index) * response, frequency)
    assert np.sqrt(variance) / 3e-15 == pytest.approx(1, rel=0.005)


def test_noise_is_learnt_through_a_drift_and_a_noisy_link():
    rng, days = np.random.default_rng(0), np.arange(5000.0)
    walk = 2e-16 * np.sqrt(3) * np.cumsum(rng.standard_normal(len(days)))
    x_us = DAY_US * np.cumsum(4e-15 * rng.standard_normal(len(days)) + walk + 1e-16 * days)
    found = learn_noise(50000 + days, x_us + rng.normal(0, 3e-4, len(days)))
    assert found["white"] / 4e-15 == pytest.approx(1, abs=0.15)
    assert found["random_walk"] / 2e-16 == pytest.approx(1, abs=0.3)
    for odd in ({}, {"pink": 1e-15}, {"white": -1e-15}, {"white": 3.0}):
        with pytest.raises(pe.EnsembleError, match="Allan deviation at one day"):
            as_power_laws(odd)


def test_a_known_spectrum_sets_the_limit_even_below_the_estimators_shortest_period():
    options = EXACT | {"prior": {"random_walk": 1e-15}}
    scale = pe.build_timescale(pe.simulate_array(2, years=4, clock=0).pulsars, **options)
    table = scale.stability("hadamard")[:3]
    expected = 1e-15 * np.sqrt(table["tau"].value / 2)
    np.testing.assert_allclose(table["error"].value, expected, rtol=0.1)
    assert np.all(table["posterior_upper"].value > expected)


def test_a_ragged_end_of_the_spectrum_hardly_changes_the_limits():
    smooth = optimal.estimate(pe.simulate_array(2, years=4).pulsars, prior=(-14, 4), terms=[])
    power = smooth.shares.spectrum_us2_day.copy()
    power[:, -1] *= 1.04
    ragged = replace(smooth, shares=replace(smooth.shares, spectrum_us2_day=power))
    errors = [scale_stability(one, "hadamard")["error"].value for one in (smooth, ragged)]
    np.testing.assert_allclose(*errors, rtol=0.25)
