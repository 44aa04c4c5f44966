"""The methods rodin, average and gls."""

import json
from dataclasses import replace

import numpy as np
import pytest
from plain_pulsars import (
    EVEN,
    astrometric_pulsar,
    error_us,
    plain_pulsar,
    two_band_pulsar,
    wave,
    white_array,
)
from said import warnings_of
from scipy import linalg

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.errors import EnsembleError
from pint_ensemble.estimators import average, gls, rodin
from pint_ensemble.estimators.linear.wiener import Wiener
from pint_ensemble.signals.bases import fourier_columns
from pint_ensemble.values.pulsar import Process
from pint_ensemble.values.quadratic import quadratic_columns, remove_quadratic

every_method = pytest.mark.parametrize("method", [rodin, average, gls], ids=lambda m: m.__name__)
LONG = 53000.0 + 10 * np.arange(200)


def fine(method):
    return {"step_days": 40} if method is gls else {}


@every_method
def test_the_offset_is_minus_the_signal_under_dmx_jumps_and_unfitted_spin(method):
    rng = np.random.default_rng(0)
    found = method.estimate([two_band_pulsar(name, rng, 0.02) for name in "ABC"], **fine(method))
    assert error_us(found).std() < 0.04
    assert list(found.parts) == ["A", "B", "C"]
    assert all(error_us(part).std() < 0.07 for part in found.parts.values())
    np.testing.assert_allclose(quadratic_columns(found.mjd).T @ found.offset_us, 0, atol=1e-9)
    json.dumps(found.findings, allow_nan=False)


@every_method
def test_errors_match_their_bars_on_staggered_arrays_with_gaps(method):
    squares = []
    for seed in range(16):
        simulation = simulate_array(4, seed=seed, years=4, clock_index=2.5 + seed % 4)
        found = method.estimate(simulation.pulsars)
        squares.append(np.mean((error_us(found, simulation.clock_us) / found.uncertainty_us) ** 2))
    assert 0.75 < np.sqrt(np.mean(squares)) < 1.2


@pytest.mark.parametrize("method", [average, gls])
def test_pulsars_that_join_and_leave_make_no_step(method):
    pulsars = white_array([0.01] * 3, dates=[LONG[:120], LONG[50:170], LONG[90:]])
    found = method.estimate(pulsars, **fine(method))
    assert (found.mjd[0], found.mjd[-1]) == (LONG[0], LONG[-1])
    assert np.abs(error_us(found)).max() < 0.06


@pytest.mark.parametrize("method", [average, gls])
def test_a_gap_in_the_best_pulsar_is_filled_by_the_others(method):
    pulsars = white_array([0.02, 0.05], dates=[np.delete(LONG, np.s_[70:130]), LONG])
    assert error_us(method.estimate(pulsars, **fine(method))).std() < 0.12


@every_method
def test_a_gap_in_every_pulsar_shows_in_the_error_bars(method):
    pulsars = white_array([0.05] * 3, dates=[np.delete(LONG, np.s_[80:120])] * 3)
    found = method.estimate(pulsars, **fine(method))
    inside = np.abs(found.mjd - LONG[100]) < 50
    assert found.uncertainty_us[inside].min() > 2 * np.median(found.uncertainty_us)
    assert np.abs(error_us(found)).max() < 1.5


@pytest.mark.parametrize("method", [average, gls])
def test_arrays_that_never_overlap_give_finite_errors_that_cover_the_truth(method):
    found = method.estimate(white_array([0.05] * 2, dates=[LONG[:80], LONG[120:]]))
    # No TOA ties one half to the other, so the band is the prior's, and z has no lower bound.
    assert np.sqrt(np.mean((error_us(found) / found.uncertainty_us) ** 2)) < 2


@every_method
@pytest.mark.parametrize("step", [0, -10, np.nan, 0.01, 500])
def test_an_unsuitable_step_is_refused(method, step):
    with pytest.raises(EnsembleError, match="does not suit"):
        method.estimate(white_array([1, 1]), step_days=step)


@pytest.mark.parametrize("cross_spectrum", ["real", "modulus"])
@pytest.mark.parametrize("bandwidth", [1, 2.5])
def test_rodin_applies_the_papers_equations_to_even_residuals(cross_spectrum, bandwidth):
    pulsars = white_array([1, 2, 3])
    residuals = np.array([remove_quadratic(EVEN, pulsar.residual_us) for pulsar in pulsars])
    wiener = Wiener.from_residuals(residuals, cross_spectrum, bandwidth)
    signals = remove_quadratic(EVEN, wiener.signals.T)
    found = rodin.estimate(
        pulsars, cross_spectrum=cross_spectrum, bandwidth=bandwidth, errors="published"
    )
    np.testing.assert_allclose(found.offset_us, -signals @ wiener.weights, atol=1e-7)
    np.testing.assert_allclose(found.parts["P01"].offset_us, -signals[:, 1], atol=1e-7)
    posterior = wiener.posterior(2)
    variance = found.findings["equation_5_variance_us2"]["P02"]
    assert variance == pytest.approx(np.trace(posterior) / len(EVEN))
    positive = (posterior + linalg.polar(posterior)[1]) / 2
    expected = remove_quadratic(EVEN, remove_quadratic(EVEN, positive).T)
    np.testing.assert_allclose(found.parts["P02"].covariance_us2, expected, atol=1e-7)
    assert "not calibrated" in warnings_of(found)[0]


def test_rodins_error_bars_allow_for_filters_that_adapt_to_their_data():
    dates = [53000.0 + 10 * np.arange(256)] * 5
    found = rodin.estimate(white_array(np.sqrt([1, 2, 3, 4, 5]), dates=dates))
    for one in (found, *found.parts.values()):
        assert 0.3 < np.std(error_us(one) / one.uncertainty_us) < 1.3


def test_rodin_names_the_pulsars_that_would_cost_it_most_of_the_span():
    found = rodin.estimate(white_array([1] * 4, dates=[LONG, LONG[5:], LONG[170:], LONG[:20]]))
    assert (found.mjd[0], found.mjd[-1]) == (LONG[5], LONG[-1])
    assert list(found.findings["weights"]) == ["P00", "P01"]
    assert "P02, P03" in warnings_of(found)[0]


def test_rodin_gives_up_a_little_span_to_keep_every_pulsar():
    found = rodin.estimate(white_array([1] * 8, dates=[LONG] * 7 + [LONG[40:]]))
    assert (len(found.parts), found.mjd[0], warnings_of(found)) == (8, LONG[40], [])


def test_rodin_keeps_a_chosen_span_and_the_pulsars_that_cover_it():
    pulsars = white_array([1] * 3, dates=[LONG, LONG, LONG[60:]])
    found = rodin.estimate(pulsars, span=(LONG[20] + 3, LONG[150] - 3))
    cut = [plain_pulsar(p.name, p.mjd[20:151], p.residual_us[20:151]) for p in pulsars[:2]]
    np.testing.assert_array_equal(found.mjd, LONG[20:151])
    np.testing.assert_allclose(found.offset_us, rodin.estimate(cut).offset_us, atol=1e-7)
    assert "P02" in warnings_of(found)[0]


@pytest.mark.parametrize(
    "span", [(52000, 53500), (53500, 56000), (53500, 53100), (53100, 53120), (np.nan, 1), 53000]
)
def test_rodin_refuses_a_span_that_the_pulsars_do_not_cover(span):
    with pytest.raises(EnsembleError, match="span"):
        rodin.estimate(white_array([1, 1]), span=span)


def test_rodin_refuses_what_it_cannot_filter():
    with pytest.raises(EnsembleError, match="two pulsars that share"):
        rodin.estimate(white_array([1, 1], dates=[LONG[:80], LONG[120:]]))
    with pytest.raises(EnsembleError, match="'real' or 'modulus'"):
        rodin.estimate(white_array([1, 1]), cross_spectrum="abs")
    with pytest.raises(EnsembleError, match="'simulated' or 'published'"):
        rodin.estimate(white_array([1, 1]), errors="paper")
    for bandwidth in (0, 48, np.nan):
        with pytest.raises(EnsembleError, match="bandwidth must lie"):
            rodin.estimate(white_array([1, 1]), bandwidth=bandwidth)
    with pytest.raises(EnsembleError, match="zero residuals of Z"):
        rodin.estimate([*white_array([1]), plain_pulsar("Z", EVEN, 0 * EVEN)])
    with pytest.raises(EnsembleError, match="zero residuals of Z"):
        rodin.estimate([*white_array([1, 1]), astrometric_pulsar("Z", EVEN[::19], 1.0)])


def test_average_of_white_pulsars_has_inverse_variance_weights_and_their_covariance():
    pulsars, weights = white_array([1, 2, 4]), np.array([16, 4, 1]) / 21
    found = average.estimate(pulsars)
    expected = -remove_quadratic(EVEN, weights @ [pulsar.residual_us for pulsar in pulsars])
    np.testing.assert_allclose(found.offset_us, expected, atol=1e-7)
    covariance = remove_quadratic(EVEN, np.eye(len(EVEN))) * 16 / 21
    np.testing.assert_allclose(found.covariance_us2, covariance, atol=1e-5)


def test_average_gives_little_weight_to_a_precise_pulsar_with_red_noise():
    red, white = white_array([0.1, 1])
    process = Process("red", fourier_columns(EVEN, np.arange(1, 9) / 2000), np.full(16, 25.0))
    red = replace(red, noise=replace(red.noise, processes=(process,)))
    assert average.estimate([red, white]).findings["weights"]["P00"] < 0.05


@pytest.mark.parametrize("dates", [LONG[100:124:2], LONG[100:135:5], LONG[::30], LONG[60:120]])
def test_average_gives_no_weight_for_the_noise_that_a_timing_fit_absorbs(dates):
    long = [astrometric_pulsar(name, LONG, 0.1, seed) for seed, name in enumerate("AB")]
    found = average.estimate([*long, astrometric_pulsar("S", dates, 0.1)])
    assert found.findings["weights"]["S"] < 0.05
    assert error_us(found).std() < 1.1 * error_us(average.estimate(long)).std()


def test_average_names_a_pulsar_too_sparse_for_sigma_z():
    found = average.estimate(white_array([1, 1], dates=[EVEN, EVEN[::30]]))
    assert "P01" in warnings_of(found)[0]


def test_gls_equals_one_dense_constrained_fit_of_everything():
    rng = np.random.default_rng(0)
    dates = [np.sort(rng.uniform(start, 55000, 60)) for start in (53000, 53000, 53600)]
    pulsars = white_array([0.3, 0.5, 1], dates=dates)
    found = gls.estimate(pulsars)
    mjd = np.concatenate(dates)
    free = linalg.null_space(quadratic_columns(found.mjd).T)
    shapes = np.array([np.interp(mjd, found.mjd, column) for column in free.T]).T
    design = np.hstack([shapes, linalg.block_diag(*(pulsar.design for pulsar in pulsars))])
    error = np.concatenate([pulsar.error_us for pulsar in pulsars])
    gain = free @ np.linalg.pinv(design / error[:, None])[: free.shape[1]]
    residual = np.concatenate([pulsar.residual_us for pulsar in pulsars])
    np.testing.assert_allclose(found.offset_us, -gain @ (residual / error), atol=1e-8)
    assert np.linalg.eigvalsh(found.covariance_us2 - gain @ gain.T).min() > -1e-6


def test_gls_stays_steady_when_every_pulsar_absorbs_a_yearly_wave():
    simulation = simulate_array(4, years=8, white_us=0.1, clock=lambda mjd: 3 * wave(mjd / 3))
    found = gls.estimate(simulation.pulsars, step_days=30)
    assert error_us(found, simulation.clock_us).std() < 0.1
