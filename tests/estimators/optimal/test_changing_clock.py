"""Clocks that improve, step and spike, and links of a clock chain that were not measured."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import quickly, rms
from plain_pulsars import white_array

import pint_ensemble as pe
from pint_ensemble.analysis.prediction import offset_at
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.spectra import power_law
from pint_ensemble.signals.spectral_priors import PowerLawGrid
from pint_ensemble.values.pulsar import UnknownClock
from pint_ensemble.values.quadratic import remove_quadratic

BASIS = FourierBasis(53000, 55000, 30)
WHEN, DATES = 53700.0, 53000 + 15.0 * np.arange(130)


def filtered(clock, **options):
    simulation = pe.simulate_array(6, seed=1, years=4, cadence_days=10, white_us=0.1, clock=clock)
    return quickly(simulation.pulsars, terms=[], **options)


def error_us(found, clock):
    return found.offset_us + remove_quadratic(found.mjd, clock(found.mjd))


@pytest.mark.parametrize(
    ("kind", "size", "clock"),
    [
        ("phase step", -1.5, lambda mjd: 1.5 * (mjd > WHEN)),
        ("frequency step", 4e-13, lambda mjd: -4e-13 * 86400e6 * np.maximum(mjd - WHEN, 0)),
        ("excursion", -1.0, lambda mjd: np.exp(-0.5 * ((mjd - WHEN) / 20) ** 2)),
    ],
)
def test_an_event_is_found_and_dated_with_the_sign_of_the_offset(kind, size, clock):
    found = filtered(clock)
    (event,) = found.findings["events"]
    assert event["kind"] == kind and abs(event["mjd"] - WHEN) < 3 * event["mjd_error"] < 45
    assert event["size"] == pytest.approx(size, rel=0.15)
    assert 0.2 < rms(error_us(found, clock) / found.uncertainty_us) < 1.5
    assert np.median(found.uncertainty_us) < 0.03
    assert error_us(found, clock).std() < error_us(filtered(clock, prior="powerlaw"), clock).std()


def test_a_step_that_one_pulsar_saw_alone_is_not_the_clocks():
    first, *others = white_array(
        [0.2] * 5, dates=[DATES, *[DATES[DATES > 54000]] * 4], signal=np.zeros_like
    )
    pulsars = [replace(first, residual_us=first.residual_us + 3 * (first.mjd > 53400)), *others]
    found = quickly(pulsars, red=True, n_frequencies=40)
    assert found.findings["events"] == []
    assert 0.4 < rms(found.offset_us / found.uncertainty_us) < 1.5
    assert found.budget_us["single pulsar"] > 0.2


def test_a_stray_toa_from_another_site_does_not_rule_out_events():
    first, *others = white_array(
        [0.2] * 5, dates=[DATES] * 5, signal=lambda mjd: 2.0 * (mjd > WHEN)
    )
    stray = replace(first, site=np.where(first.mjd == DATES[9], "elsewhere", first.site))
    (event,) = quickly([stray, *others], n_frequencies=40).findings["events"]
    assert event["size"] == pytest.approx(-2, rel=0.15)


@given(st.floats(2.5, 6), st.floats(2, 100))
def test_a_spectrum_with_a_knee_is_the_sum_of_its_two_power_laws(index, knee):
    family = PowerLawGrid(BASIS, [index], 0, np.ones(1), knees=[knee])
    laws = family.laws(0, family.log10_amplitudes[0, 0])
    total = sum(power_law(BASIS.frequency_per_day, *law) for law in laws)
    np.testing.assert_allclose(total / BASIS.period_days, family.unit_variances[0])
    slow, fast = (power_law(np.array(knee / BASIS.period_days), *law) for law in laws)
    assert laws[:, 1].tolist() == [index, 2] and slow / fast == pytest.approx(1)


def test_fast_noise_does_not_vouch_for_the_slow_wander_that_red_pulsars_hide():
    days = np.arange(2200.0)
    white_fm = np.cumsum(0.03 * np.random.default_rng(0).normal(size=len(days)))
    pulsars = pe.simulate_array(
        6, years=6, white_us=0.1, red_us=3, clock=lambda mjd: np.interp(mjd - 53000, days, white_fm)
    ).pulsars
    options = {"red": True, "terms": [], "n_frequencies": 40}
    one, two = (quickly(pulsars, prior=p, **options) for p in ("powerlaw", "evolving"))
    assert np.median(two.uncertainty_us) > 1.2 * np.median(one.uncertainty_us)


def test_a_step_in_a_gap_may_lie_anywhere_in_it():
    def clock(mjd):
        return 3.0 * (mjd > 54120)

    dates = [DATES[(DATES < 54000) | (DATES > 54140)] + i for i in range(5)]
    found = quickly(white_array([0.3] * 5, dates=dates, signal=clock))
    (event,) = found.findings["events"]
    assert abs(event["mjd"] - 54120) < 2 * event["mjd_error"]
    assert np.abs(error_us(found, clock) / found.uncertainty_us).max() < 4


@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_without_the_one_pulsar_on_a_measured_clock_the_scale_is_uncertain():
    first, *others = white_array([0.2] * 4, dates=[DATES] * 4, signal=np.zeros_like)
    unknown = (UnknownClock("UTC(LAB)", np.ones(len(DATES), bool), 1.0),)
    others = [replace(pulsar, unknown_clocks=unknown) for pulsar in others]
    options = {"noise": "model", "prior": (-13, 4), "n_frequencies": 20, "jobs": 1}
    whole, rebuilt = (pe.build_timescale(p, **options) for p in ([first, *others], others))
    found = np.median(whole.without(first.name).uncertainty)
    assert found > 2 * np.median(whole.uncertainty)
    assert float(found / np.median(rebuilt.uncertainty)) == pytest.approx(1, abs=0.15)


def test_a_smooth_clock_has_no_events():
    assert filtered(0.5).findings["events"] == []


def test_a_trend_scales_the_frequency_noise_at_each_date():
    steady = PowerLawGrid(BASIS, [2.0], 0, np.ones(1))
    falling, mjd = replace(steady, log_amplitude_drop=(1.6, 0.8)), np.linspace(53200, 54800, 5)
    rates = BASIS.columns(mjd + 1) - BASIS.columns(mjd - 1)
    one, two = (np.linalg.norm(rates @ family.roots[0], axis=1) for family in (falling, steady))
    np.testing.assert_allclose(one / two, falling.level(mjd), rtol=0.1)
    assert falling.level(mjd[:1] - 200) / falling.level(mjd[-1:] + 200) == pytest.approx(np.e**2.4)


def test_a_clock_that_improves_is_seen_to():
    days = np.arange(1470.0)
    walk = np.cumsum(0.2 * 30 ** (-days / 1470) * np.random.default_rng(0).normal(size=1470))
    found = filtered(lambda mjd: np.interp(mjd - 53000, days, walk))
    assert 10 < found.findings["clock"]["improvement"] < 90
    early, _, late = map(np.median, np.array_split(found.uncertainty_us, 3))
    assert early > 1.5 * late


@pytest.mark.parametrize("everywhere", [False, True])
def test_an_unknown_link_cannot_pass_for_the_clock(everywhere):
    def timed(pulsar, declared):
        rows = (pulsar.mjd < 53600) & (everywhere | (np.arange(len(pulsar.mjd)) % 4 > 0))
        wrong_us = rows * (1 + np.sin(pulsar.mjd / 150))
        unknown = (UnknownClock("UTC(LAB)", rows, 1.0),) * declared
        return replace(pulsar, residual_us=pulsar.residual_us + wrong_us, unknown_clocks=unknown)

    pulsars = pe.simulate_array(6, years=5, white_us=0.2, clock=0).pulsars
    misled, told = (
        quickly([timed(p, declared) for p in pulsars], terms=[], prior="powerlaw")
        for declared in (False, True)
    )
    assert misled.findings["detected"] and not told.findings["detected"]
    assert told.offset_us.std() < misled.offset_us.std() / 2
    assert np.abs(told.offset_us / told.uncertainty_us).max() < 3


@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize(("terms", "words"), [(None, "A clock error is"), ([], "something other")])
def test_the_verdict_claims_a_clock_only_if_the_rest_was_allowed_for(terms, words):
    pulsars = pe.simulate_array(6, years=4, white_us=0.2, clock=1.0).pulsars
    assert words in str(pe.build_timescale(pulsars, terms=terms, n_frequencies=16, noise="model"))


def test_a_step_of_tt_is_sharp_at_every_toa_and_lasts_in_a_prediction():
    def clock(mjd):
        return 50.0 * (mjd > WHEN)

    pulsars = pe.simulate_array(6, years=4, cadence_days=14, white_us=0.1, clock=clock).pulsars
    found, mjd = quickly(pulsars, terms=[]), np.concatenate([pulsar.mjd for pulsar in pulsars])
    assert np.ptp(np.diff(found.mjd)) < 1e-6
    dates = np.append(mjd, found.mjd[-1] + [100, 300])
    error = remove_quadratic(dates, offset_at(found, dates)[0] + clock(dates))
    assert np.abs(error).max() < 0.1


@pytest.mark.parametrize("when", [53701.0, 53704.0, 53708.0])
def test_inside_its_gap_a_step_is_as_uncertain_as_its_date(when):
    def clock(mjd):
        return 3.0 * (mjd > when)

    dates = [53000.3 + 10.0 * np.arange(120) - 0.2 * i for i in range(4)]
    found = quickly(white_array([0.1] * 4, dates=dates, signal=clock), n_frequencies=16)
    assert np.abs(error_us(found, clock) / found.uncertainty_us).max() < 5
    assert found.uncertainty_us[np.abs(found.mjd - 53705) > 10].max() < 0.05


def test_one_good_pulsar_does_not_hide_a_step_that_all_the_others_see():
    def clock(mjd):
        return 10.0 * (mjd > WHEN)

    pulsars = pe.simulate_array(8, years=4, white_us=[0.1, *[1.2] * 7], clock=clock).pulsars
    (event,) = quickly(pulsars, terms=[], n_frequencies=12).findings["events"]
    assert event["kind"] == "phase step" and event["size"] == pytest.approx(-10, abs=0.3)


def test_an_excursion_that_the_first_spectrum_hides_gets_its_own_width():
    def clock(mjd):
        return np.exp(-0.5 * ((mjd - 53688.9) / 19.32) ** 2)

    simulation = pe.simulate_array(15, seed=23, years=5, white_us=0.15, clock=clock)
    found = quickly(simulation.pulsars, red=True)
    (event,) = found.findings["events"]
    assert event["width_days"] == pytest.approx(19.32, rel=0.07)
    near = np.abs(found.mjd - event["mjd"]) < 45
    assert 0.2 < rms((error_us(found, clock) / found.uncertainty_us)[near]) < 1.6
