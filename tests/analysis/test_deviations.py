"""Deviations against their definitions, and a clock's noise against simulated clocks."""

from dataclasses import replace

import allantools
import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import pint_ensemble as pe
from pint_ensemble.analysis.clock_noise import as_power_laws, learn_noise
from pint_ensemble.analysis.deviations import scale_stability, series_stability
from pint_ensemble.estimators import optimal
from pint_ensemble.signals.spectra import power_law

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
EXACT = {"noise": "model", "outliers": False, "prior": "powerlaw", "terms": [], "jobs": 1}
DAY_US = 86400e6


def by_definition(kind, x_us, step_days, m):
    second, tau_us = x_us[2 * m :] - 2 * x_us[m:-m] + x_us[: -2 * m], m * step_days * DAY_US
    if kind == "hadamard":
        return np.sqrt(np.nanmean((second[m:] - second[:-m]) ** 2) / 6) / tau_us
    if kind != "allan":
        second = np.convolve(second, np.ones(m) / m, "valid")
    return np.sqrt(np.nanmean(second**2) / 2) / (1e6 * np.sqrt(3) if kind == "time" else tau_us)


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


def noisy_clock(count, seed=1):
    """White phase and white frequency noise of like size, in µs."""
    white, walk = np.random.default_rng(seed).normal(0, 1e-3, (2, count))
    return white + 0.3 * np.cumsum(walk)


def by_allantools(name, x_us, step_days, table):
    factors = np.round(table["tau"].value / step_days)
    _, deviation, _, terms = getattr(allantools, name)(1e-6 * x_us, taus=factors)
    return deviation / (1 if name == "tdev" else 86400 * step_days), terms


@pytest.mark.parametrize(
    ("kind", "name"),
    [("allan", "oadev"), ("modified", "mdev"), ("hadamard", "ohdev"), ("time", "tdev")],
)
@pytest.mark.parametrize(("step", "digits"), [(5, 0), (1 / 24, 5), (1 / 24, 2), (1 / 8640, 5)])
def test_even_readings_give_allantools_values_however_dates_are_rounded(kind, name, step, digits):
    x_us = noisy_clock(2000) + 0.1 * np.arange(2000)
    table = series_stability(np.round(50000 + step * np.arange(2000), digits), x_us, kind)
    expected, terms = by_allantools(name, x_us, step, table)
    np.testing.assert_allclose(table[kind].value, expected, rtol=1e-5)
    np.testing.assert_array_equal(table["terms"], terms)
    assert len(table) == 10 and not table.meta["notes"]


INDEX = np.arange(3000)
PRESENT = {
    "weekdays": INDEX % 7 < 5,
    "three days a week": np.isin(INDEX % 7, (0, 2, 4)),
    "a third lost": np.random.default_rng(0).random(3000) > 1 / 3,
    "a long gap": (INDEX < 400) | (INDEX > 2400),
    "a rate that doubles": (INDEX % 2 == 0) | (INDEX > 2400),
}


@pytest.mark.parametrize("pattern", PRESENT)
@pytest.mark.parametrize("step", [1, 1 / 24])
def test_missing_readings_give_allantools_gap_resistant_values(pattern, step):
    kept, x_us = PRESENT[pattern], noisy_clock(3000)
    table = series_stability(np.round(55000 + step * INDEX, 4)[kept], x_us[kept], "allan")
    expected, terms = by_allantools("gradev", np.where(kept, x_us, np.nan), step, table)
    np.testing.assert_allclose(table["allan"].value, expected, rtol=1e-5)
    np.testing.assert_array_equal(table["terms"], terms)
    assert "missing" in table.meta["notes"][0]


@given(st.sets(st.integers(1, 198), max_size=12), st.sampled_from(["modified", "hadamard", "time"]))
def test_only_the_terms_that_need_a_missing_reading_are_left_out(missing, kind):
    x_us = noisy_clock(200)
    x_us[list(missing)] = np.nan
    kept = np.isfinite(x_us)
    table = series_stability(55000.0 + np.flatnonzero(kept), x_us[kept], kind)
    expected = [by_definition(kind, x_us, 1, round(tau)) for tau in table["tau"].value]
    np.testing.assert_allclose(table[kind].value, expected, rtol=1e-8)


@pytest.mark.parametrize("jitter", [0.05, 0.3])
def test_uneven_readings_of_a_fast_clock_keep_their_noise(jitter):
    days = INDEX + np.random.default_rng(2).uniform(-jitter, jitter, 3000)
    x_us = noisy_clock(3000)
    table = series_stability(55000 + days, x_us + 0.1 * days, "allan")
    expected, terms = by_allantools("oadev", x_us, 1, table)
    np.testing.assert_allclose(table["allan"].value, expected, rtol=0.02)
    np.testing.assert_array_equal(table["terms"], terms)
    assert "uneven" in table.meta["notes"][0]


def test_random_dates_give_the_analytic_value_of_white_phase_noise():
    rng = np.random.default_rng(3)
    mjd = 50000 + np.cumsum(rng.exponential(1, 10_000))
    table = series_stability(mjd, rng.normal(0, 1, len(mjd)), "allan")
    np.testing.assert_allclose(
        table["allan"].value * table["tau"].value * DAY_US, 3**0.5, rtol=0.05
    )


def test_short_bursts_that_are_years_apart_need_no_grid_in_memory():
    seconds = np.r_[np.arange(500), 600_000_000 + np.arange(500)]
    table = series_stability(50000 + seconds / 86400, noisy_clock(1000), "allan")
    assert table["terms"][0] == 996


def test_a_step_within_a_gap_does_not_reach_shorter_times():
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
    power = smooth.posterior.spectrum_us2_day.copy()
    power[:, -1] *= 1.04
    ragged = replace(smooth, posterior=replace(smooth.posterior, spectrum_us2_day=power))
    errors = [scale_stability(one, "hadamard")["error"].value for one in (smooth, ragged)]
    np.testing.assert_allclose(*errors, rtol=0.25)


def test_a_reading_that_is_a_day_late_does_not_bring_in_the_clocks_rate():
    mjd = 55000 + 7.0 * np.arange(400) + (np.arange(400) % 20 == 7)
    offset_us = 0.0864 * (mjd - 55000) + np.random.default_rng(0).normal(0, 1e-3, 400)
    expected = np.sqrt(3) * 1e-3 / (7 * DAY_US)
    assert float(series_stability(mjd, offset_us, "allan")["allan"][0]) == pytest.approx(
        expected, rel=0.15
    )
