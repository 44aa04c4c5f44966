from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.noise.likelihood import NoiseLikelihood
from pint_ensemble.noise.parameters import PowerLaw, apply_parameters
from pint_ensemble.noise.precision import InverseCovariance

LAWS = {"red": PowerLaw(0, 0, 8, 4000.0), "dm": PowerLaw(0, 0, 6, 4000.0, 2.0)}


def point(rng):
    return np.concatenate([rng.normal([0, 0, -1, -1, -1, -1], 0.3), rng.normal([-2, 3] * 2, 0.5)])


@given(st.integers(0, 10**6), st.booleans())
def test_differences_equal_the_dense_likelihood(seed, wideband):
    pulsar, rng = dense.small_pulsar(seed, wideband=wideband), np.random.default_rng(seed)
    likelihood, gaps = NoiseLikelihood(pulsar, "ab", "ab", LAWS), []
    for x in (point(rng), point(rng)):
        residual, design, covariance = dense.problem(
            apply_parameters(pulsar, likelihood.parameters(x))
        )
        expected = dense.log_likelihood(residual, dense.unfitted(design), covariance)
        gaps.append(likelihood(x)[0] - expected)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


@given(st.integers(0, 10**6), st.booleans())
def test_gradient_equals_finite_differences(seed, wideband):
    pulsar = dense.small_pulsar(seed, wideband=wideband)
    likelihood, x = NoiseLikelihood(pulsar, "ab", "ab", LAWS), point(np.random.default_rng(seed))
    likelihood.extra_us2[3] = 4.0
    steps = 1e-4 * np.eye(len(x))
    numerical = [(likelihood(x + step)[0] - likelihood(x - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(likelihood(x)[1], numerical, atol=1e-4, rtol=1e-5)


def test_leave_one_out_equals_the_dense_prediction():
    pulsar = dense.small_pulsar(2)
    likelihood, x = NoiseLikelihood(pulsar, "ab", "ab", LAWS), point(np.random.default_rng(2))
    p = dense.precision(apply_parameters(pulsar, likelihood.parameters(x)))
    miss, variance = likelihood.leave_one_out(x)
    np.testing.assert_allclose(miss, p @ pulsar.residual_us / np.diag(p), atol=1e-7)
    np.testing.assert_allclose(variance, 1 / np.diag(p), rtol=1e-7)


def test_likelihood_equals_pints_own_for_the_written_back_model():
    from pint.residuals import Residuals

    from pint_ensemble.timing.extract import extract
    from pint_ensemble.timing.fake import realize
    from pint_ensemble.timing.noise_parameters import with_noise

    model, toas = realize(dense.small_pulsar(3, epochs=40), 0)
    # PINT's likelihood integrates over the phase offset alone.
    pulsar = replace(extract(model, toas), design=np.ones((len(toas), 1)))
    likelihood, rng = NoiseLikelihood(pulsar, "ab", "ab", LAWS), np.random.default_rng(3)
    gaps = []
    for x in (point(rng) for _ in range(3)):
        noisy = with_noise(model, toas, likelihood.parameters(x))
        gaps.append(likelihood(x)[0] - Residuals(toas, noisy).lnlikelihood())
    np.testing.assert_allclose(gaps, gaps[0], atol=5e-3)


@given(st.integers(0, 10**6))
def test_dms_that_were_not_measured_count_for_nothing(seed):
    """They are left out of the rows, and the dense formula keeps them."""
    pulsar, rng = dense.small_pulsar(seed, wideband=True), np.random.default_rng(seed)
    error = np.where(rng.random(len(pulsar.mjd)) < 0.5, 1e6, pulsar.wideband.error)
    pulsar = replace(pulsar, wideband=replace(pulsar.wideband, error=error))
    likelihood, x = NoiseLikelihood(pulsar, "ab", "ab", LAWS), point(rng)
    noisy = apply_parameters(pulsar, likelihood.parameters(x))
    residual, design, covariance = dense.problem(noisy)
    scale = np.diag(covariance) ** -0.5
    basis = np.linalg.svd((design * scale[:, None]) / np.linalg.norm(design, axis=0))
    free = basis[0][:, np.count_nonzero(basis[1] > 1e-10 * basis[1][0]) :] * scale[:, None]
    alpha = free @ np.linalg.solve(free.T @ covariance @ free, free.T @ residual)
    n = len(pulsar.mjd)
    np.testing.assert_allclose(likelihood.solve(x).alpha[:n], alpha[:n], atol=1e-6)
    assert InverseCovariance(noisy).fit().chi2 == pytest.approx(residual @ alpha)
