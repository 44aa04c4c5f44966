from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.noise.precision import InverseCovariance, orthonormalise, with_free_quadratic
from pint_ensemble.timescale.summary import post_fit_rms_us
from pint_ensemble.values.pulsar import Process

seeds = st.integers(0, 10**6)


@given(seeds, st.booleans())
def test_sums_equal_the_dense_formula(seed, wideband):
    pulsar = dense.with_every_noise(dense.small_pulsar(seed, wideband=wideband))
    n, p = len(pulsar.mjd), dense.precision(pulsar)
    columns = np.random.default_rng(seed).standard_normal((n, 4))
    information, signal = InverseCovariance(pulsar).products(columns)
    np.testing.assert_allclose(information, columns.T @ p[:n, :n] @ columns, atol=1e-7)
    np.testing.assert_allclose(signal, columns.T @ p[:n] @ dense.problem(pulsar)[0], atol=1e-7)
    np.testing.assert_allclose(
        InverseCovariance(pulsar).solve(columns), p[:n, :n] @ columns, atol=1e-7
    )


@given(seeds, st.booleans())
def test_fit_is_generalised_least_squares(seed, wideband):
    pulsar = dense.with_every_noise(dense.small_pulsar(seed, wideband=wideband))
    keep = np.arange(7) != 5
    dm = pulsar.wideband and replace(pulsar.wideband, design=pulsar.wideband.design[:, keep])
    pulsar = replace(pulsar, design=pulsar.design[:, keep], wideband=dm)
    residual, design, covariance = dense.problem(pulsar)
    norm = np.linalg.norm(design, axis=0)
    weighted = np.linalg.solve(covariance, design / norm)
    spread = np.linalg.inv(weighted.T @ design / norm)
    fit, alpha = InverseCovariance(pulsar).fit(), dense.precision(pulsar) @ residual
    np.testing.assert_allclose(fit.step * norm, spread @ weighted.T @ residual, atol=1e-7)
    np.testing.assert_allclose(fit.step_covariance * np.outer(norm, norm), spread, atol=1e-6)
    assert fit.chi2 == pytest.approx(residual @ alpha)
    assert fit.dof == len(residual) - 6
    red = pulsar.noise.processes[0]
    expected = red.basis * red.variance_us2 @ red.basis.T @ alpha[: len(pulsar.mjd)]
    np.testing.assert_allclose(fit.processes_us["red"], expected, atol=1e-8)


@pytest.mark.parametrize(("smallest", "rank"), [(1e-3, 12), (1e-7, 12), (1e-10, 12), (1e-15, 11)])
def test_nearly_degenerate_parameters_are_kept_and_degenerate_ones_dropped(smallest, rank):
    rng = np.random.default_rng(0)
    left = np.linalg.qr(rng.standard_normal((500, 12)))[0]
    right = np.linalg.qr(rng.standard_normal((12, 12)))[0]
    design = left * np.append(np.ones(11), smallest) @ right * np.logspace(-15, 15, 12)
    q, _ = orthonormalise(design)
    np.testing.assert_allclose(q.T @ q, np.eye(rank), atol=1e-8)
    np.testing.assert_allclose(q @ (q.T @ left[:, :rank]), left[:, :rank], atol=1e-5)


def test_a_frozen_spin_down_is_freed_and_a_fitted_one_left_alone():
    pulsar = dense.small_pulsar(0)
    assert with_free_quadratic(pulsar) is pulsar
    frozen = with_free_quadratic(replace(pulsar, design=np.delete(pulsar.design, 2, axis=1)))
    assert InverseCovariance(frozen).fit().chi2 == pytest.approx(
        InverseCovariance(pulsar).fit().chi2
    )


def test_post_fit_rms_is_that_of_weighted_least_squares():
    pulsar = dense.small_pulsar(1)
    scaled = pulsar.design / np.linalg.norm(pulsar.design, axis=0)
    w = 1 / pulsar.error_us
    step = np.linalg.lstsq(scaled * w[:, None], pulsar.residual_us * w, rcond=1e-10)[0]
    expected = np.sqrt(np.average((pulsar.residual_us - scaled @ step) ** 2, weights=w**2))
    assert post_fit_rms_us(pulsar) == pytest.approx(expected)


@given(seeds, st.booleans(), st.booleans())
def test_sums_over_sub_bands_equal_the_dense_formula(seed, wideband, smooth):
    pulsar = dense.small_pulsar(seed, epochs=12)
    rng, rows = np.random.default_rng(seed), np.arange(len(pulsar.mjd)).repeat(6)
    many = dense.small_pulsar(seed + 1, epochs=len(rows), wideband=wideband)
    chosen = np.arange(len(rows))
    dm = many.wideband
    dm = dm and replace(
        dm, **{name: value[chosen] for name, value in vars(dm).items() if value is not None}
    )
    pulsar = replace(
        dense.take(replace(many, wideband=None), chosen),
        mjd=pulsar.mjd[rows],
        backend=pulsar.backend[rows],
        wideband=dm,
    )
    pulsar = dense.with_every_noise(pulsar)
    columns = np.sin(np.outer(pulsar.mjd, [0.001, 0.01, 0.1]))
    columns[5] += 0 if smooth else rng.standard_normal(3)
    n, p = len(rows), dense.precision(pulsar)
    information, signal = InverseCovariance(pulsar).products(columns)
    np.testing.assert_allclose(information, columns.T @ p[:n, :n] @ columns, atol=1e-7)
    np.testing.assert_allclose(signal, columns.T @ p[:n] @ dense.problem(pulsar)[0], atol=1e-7)


@pytest.mark.parametrize("size_us", [1e4, 1e6, 1e8])
def test_an_enormous_process_is_as_good_as_fitted_columns(size_us):
    pulsar = dense.small_pulsar(0, epochs=60)
    basis = np.sin(np.outer(pulsar.mjd, [0.004, 0.005, 0.006]))
    process = Process("red", np.hstack([basis, basis]), np.full(6, size_us**2))
    noisy = replace(pulsar, noise=replace(pulsar.noise, processes=(process,)))
    fitted = replace(pulsar, design=np.hstack([pulsar.design, basis]))
    np.testing.assert_allclose(
        InverseCovariance(noisy).fit().whitened, InverseCovariance(fitted).fit().whitened, atol=1e-5
    )
