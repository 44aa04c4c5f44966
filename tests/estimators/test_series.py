from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_pulsars import EVEN, plain_pulsar, two_band_pulsar, wave

from pint_ensemble.algebra.interpolation import interpolation
from pint_ensemble.estimators.linear.series import achromatic_series
from pint_ensemble.noise.precision import InverseCovariance
from pint_ensemble.signals.bases import fourier_columns
from pint_ensemble.values.pulsar import Noise, Process
from pint_ensemble.values.quadratic import remove_quadratic


def left_of_wave(mjd, values):
    truth = remove_quadratic(mjd, wave(mjd))
    return values @ truth / (truth @ truth)


def test_plain_residuals_lose_only_their_quadratic():
    residual = np.random.default_rng(0).standard_normal(len(EVEN)) + 1e-3 * (EVEN - 53000) ** 2
    series = achromatic_series(plain_pulsar("A", EVEN, residual), 10)
    np.testing.assert_allclose(remove_quadratic(EVEN, series.value_us - residual), 0, atol=1e-8)


def test_dmx_and_jumps_go_but_the_signal_that_a_plain_fit_eats_stays():
    pulsar = two_band_pulsar("A", np.random.default_rng(0), 0.02)
    plain = pulsar.residual_us - InverseCovariance(pulsar).fit().timing_us
    assert left_of_wave(pulsar.mjd, plain) < 0.3
    series = achromatic_series(pulsar, 10)
    assert len(series.mjd) == 80
    assert left_of_wave(series.mjd, series.value_us) == pytest.approx(1, abs=0.03)
    assert remove_quadratic(series.mjd, series.value_us - wave(series.mjd)).std() < 0.04


def test_a_jump_between_back_ends_that_never_overlap_leaves_the_signal():
    late = EVEN > 53480
    pulsar = plain_pulsar("A", EVEN, wave(EVEN) + 7 * late, 0.01, [late])
    series = achromatic_series(pulsar, 10)
    assert left_of_wave(EVEN, series.value_us) == pytest.approx(1, abs=0.15)


def test_a_dm_process_is_subtracted():
    rng, mjd, frequency = np.random.default_rng(0), EVEN.repeat(2), np.tile([700.0, 1400], 96)
    basis = fourier_columns(mjd, np.arange(1, 9) / 2000) * (1400 / frequency[:, None]) ** 2
    pulsar = plain_pulsar("A", mjd, wave(mjd) + basis @ rng.standard_normal(16), 0.02)
    noise = replace(pulsar.noise, processes=(Process("dm", basis, np.ones(16)),))
    series = achromatic_series(replace(pulsar, noise=noise), 10)
    assert remove_quadratic(EVEN, series.value_us - wave(EVEN)).std() < 0.03


def test_response_noise_and_sums_equal_their_dense_forms():
    rng, mjd = np.random.default_rng(0), EVEN[:12].repeat(3)
    epoch, chromatic = np.arange(12).repeat(3), np.tile([1.0, 2, 4], 12)
    red = fourier_columns(mjd, np.array([1 / 200, 1 / 70]))
    white, ecorr = rng.uniform(0.5, 2, 36), rng.uniform(0, 1, 12)
    processes = (
        Process("red", red, np.full(4, 9.0)),
        Process("dm", (red.T * chromatic).T, np.ones(4)),
    )
    noise = Noise(white, np.ones(36, bool), epoch, ecorr, processes)
    pulsar = plain_pulsar("A", mjd, rng.standard_normal(36), white, [chromatic], noise=noise)
    bins = np.eye(12)[epoch]
    dense = np.diag(white**2) + bins * ecorr**2 @ bins.T
    dense += sum(p.basis * p.variance_us2 @ p.basis.T for p in processes)
    each = [achromatic_series(replace(pulsar, residual_us=unit), 10) for unit in np.eye(36)]
    operator = np.array([one.value_us for one in each]).T
    inverse, design = np.linalg.inv(dense), pulsar.design
    fitted = inverse @ design
    precision = inverse - fitted @ np.linalg.solve(design.T @ fitted, fitted.T)

    series = achromatic_series(pulsar, 10)
    np.testing.assert_allclose(operator @ design, 0, atol=1e-9)
    np.testing.assert_allclose(series.response, operator @ bins, atol=1e-9)
    np.testing.assert_allclose(series.noise_us2, operator @ dense @ operator.T, atol=1e-8)
    np.testing.assert_allclose(series.FPF, bins.T @ precision @ bins, atol=1e-9)
    expected = bins.T @ precision @ pulsar.residual_us
    np.testing.assert_allclose(series.FPr, expected, atol=1e-9)


@given(st.integers(0, 999), st.integers(1, 20))
def test_the_interpolation_matrix_does_what_numpy_does(seed, n):
    rng = np.random.default_rng(seed)
    known, values, wanted = np.sort(rng.random(n)), rng.random(n), rng.uniform(-1, 2, 30)
    expected = np.interp(wanted, known, values)
    np.testing.assert_allclose(interpolation(known, wanted) @ values, expected, atol=1e-12)


def test_red_noise_far_above_the_white_survives_rounding():
    mjd, steps = 53000.0 + 10 * np.arange(512), np.tri(512) @ np.tri(512)
    residual = remove_quadratic(mjd, steps @ np.random.default_rng(0).standard_normal(512))
    pulsar = plain_pulsar("A", mjd, residual, 0.03)
    noise = replace(pulsar.noise, processes=(Process("red", steps, np.ones(512)),))
    series = achromatic_series(replace(pulsar, noise=noise), 10)
    np.testing.assert_allclose(remove_quadratic(mjd, series.value_us), residual, atol=0.01)
