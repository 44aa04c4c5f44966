"""Predictions, against analytic values and injected clocks."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy import integrate

import pint_ensemble as pe
from pint_ensemble.analysis.continuation import carried_on
from pint_ensemble.analysis.prediction import generalised_covariance, kriging, offset_at
from pint_ensemble.estimators import optimal

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
QUICK = {"noise": "model", "outliers": False, "jobs": 1}


@pytest.fixture(scope="module")
def pulsars():
    return pe.simulate_array(3, seed=2, years=4, white_us=0.2).pulsars


@pytest.mark.parametrize("index", [2, 3, 3.7, 4, 5, 6])
def test_third_differences_have_the_variance_that_the_spectrum_gives(index):
    frequency = np.geomspace(1e-9, 300, 400_000)
    wanted = integrate.trapezoid(frequency**-index * 64 * np.sin(np.pi * frequency) ** 6, frequency)
    third, days = np.array([1, -3, 3, -1]), np.arange(4.0)
    covariance = generalised_covariance([(1.0, index)], days[:, None] - days)
    assert third @ covariance @ third == pytest.approx(wanted, rel=0.005)


def test_a_long_random_walk_stays_where_it_is_and_spreads_as_the_root_of_time():
    weights, variance = kriging([(1.0, 2.0)], -np.r_[0, np.geomspace(1, 1e6, 30)], np.r_[0, 10.0])
    np.testing.assert_allclose(weights[:, 0], 1, atol=1e-3)
    np.testing.assert_allclose(variance, [0, 2 * np.pi**2 * 10], atol=1e-6, rtol=1e-3)


@given(st.lists(st.floats(-5, 5), min_size=4, max_size=4), st.sampled_from([1, -1]))
def test_a_join_keeps_phase_and_rate_and_then_only_the_quadratic(coefficients, way):
    mjd, curve = 55000 + way * np.arange(2000.0), Polynomial(coefficients, [53000, 57000])
    joined = carried_on(mjd, curve(mjd), mjd[-1] + way * np.array([0, 0.01, 3000]))
    assert joined[0] == pytest.approx(curve(mjd[-1]), abs=1e-9)
    assert (joined[1] - joined[0]) / 0.01 == pytest.approx(way * curve.deriv()(mjd[-1]), abs=1e-5)
    far = Polynomial.fit(mjd, curve(mjd), 2)(mjd[-1] + way * 3000)
    assert joined[2] == pytest.approx(far, abs=1e-6)


def test_with_the_true_spectrum_the_errors_have_the_stated_size_on_both_sides():
    z = []
    for seed in range(60):
        simulation = pe.simulate_array(2, seed=seed, years=4, white_us=0.2)
        prior = simulation.clock_spectrum.log10_amplitude, 4.0
        estimate = optimal.estimate(simulation.pulsars, prior=prior, terms=[])
        mjd, truth = estimate.mjd, simulation.clock_us
        gauge = Polynomial.fit(mjd, truth(mjd), 2)
        dates = np.r_[mjd[-1] + np.array([30, 91, 365]), mjd[0] - np.array([30, 91, 365])]
        offset, uncertainty = offset_at(estimate, dates)
        z.append((offset + truth(dates) - gauge(dates)) / uncertainty)
    # 120 values of each give their rms to 6.5%.
    np.testing.assert_allclose(np.sqrt(np.mean(np.reshape(z, (-1, 3)) ** 2, axis=0)), 1, atol=0.2)


@pytest.mark.parametrize("way", [1, -1])
def test_a_clock_that_seems_quieter_at_one_end_is_not_trusted_to_stay_so(pulsars, way):
    steady = optimal.estimate(pulsars, prior="powerlaw", terms=[])
    changing = replace(
        steady, posterior=replace(steady.posterior, log_amplitude_drop=(1.6 * way, 1.6 * way))
    )
    dates = steady.mjd[[-1, 0]] + [365, -365]
    quiet, noisy = (offset_at(changing, dates)[1] / offset_at(steady, dates)[1])[::way]
    assert quiet == pytest.approx(1) and noisy > 1.5


@pytest.mark.parametrize("how", ["optimal", "gls", "rodin", "smooth", "without", "format 1"])
def test_any_scale_goes_on_without_a_step_and_ever_less_surely(pulsars, how, request):
    if how == "format 1":
        scale = pe.Timescale.read(request.config.rootpath / "tests" / "stored" / "format1")
    elif how in ("gls", "rodin"):
        scale = pe.build_timescale(pulsars, how, **QUICK)
    else:
        scale = pe.build_timescale(pulsars, prior="powerlaw", terms=[], **QUICK)
        scale = {"smooth": scale.smooth(), "without": scale.without(pulsars[0].name)}.get(
            how, scale
        )
    for end, way in ((-1, 1), (0, -1)):
        days = np.array([0, 1e-3, 30, 90, 365, 2 * np.ptp(scale.mjd)])
        offset, uncertainty = scale.at(scale.mjd[end] + way * days)
        assert u.allclose(offset[:2], scale.offset[end], atol=0.1 * u.ns)
        assert u.allclose(uncertainty[:2], scale.uncertainty[end], rtol=0.01)
        assert np.all(np.diff(uncertainty[1:]) > 0)
        assert uncertainty[-1] > 10 * uncertainty[0]


def test_dates_of_any_kind_and_shape_and_an_anchors_drift(pulsars):
    options = QUICK | {"prior": (-14, 4), "terms": []}
    scale, mjd = pe.build_timescale(pulsars, **options), np.array([[53500.0], [54800.0]])
    offset, uncertainty = scale.at(mjd)
    assert offset.shape == uncertainty.shape == (2, 1) and scale.at(54800)[0].isscalar
    assert u.allclose(scale.at(Time(mjd, format="mjd"))[0], offset)
    assert u.allclose(scale.at(scale.mjd)[0], scale.offset) and not len(scale.at([])[0])
    for odd in (np.nan, 2024.5, "soon", 5 * u.m):
        with pytest.raises(pe.EnsembleError):
            scale.at(odd)
    days, drift = np.arange(52990.0, 54500), Polynomial([1e-6, 2e-6, 3e-6], [53000, 54500])
    anchor = pe.Clock(days, drift(days), name="A", against="TAI")
    anchored = pe.build_timescale(pulsars, anchor=anchor, **options).at(mjd)[0]
    np.testing.assert_allclose((anchored - offset).value, drift(mjd), atol=1e-10)
