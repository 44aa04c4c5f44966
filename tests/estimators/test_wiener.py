"""Each equation of Rodin (2008) against a slow version written as the paper prints it."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

from pint_ensemble.estimators.linear.wiener import Wiener, covariance, signal_spectrum, transforms
from pint_ensemble.values.quadratic import remove_quadratic


def prolate(n):
    """The sequence most concentrated within 1/n of zero frequency."""
    lag = np.subtract.outer(np.arange(n), np.arange(n))
    return np.abs(np.linalg.eigh(np.sinc(2 * lag / n))[1][:, -1])


def as_printed(residuals, cross_spectrum):
    count, n = residuals.shape
    phase = np.exp(1j * np.pi / n * np.outer(np.arange(2 * n), np.arange(n)))
    x = [phase @ (r * prolate(n)) for r in residuals]

    def toeplitz(spectrum):
        return linalg.toeplitz((spectrum @ phase.conj()).real / (2 * n))

    part = np.abs if cross_spectrum == "modulus" else np.real
    pairs = [part(x[k] * x[m].conj()) for k, m in combinations(range(count), 2)]
    q_ss = toeplitz(np.maximum(np.mean(pairs, axis=0), 0))
    inverses = [np.linalg.inv(toeplitz(np.abs(own) ** 2)) for own in x]
    whitened = np.array([inverse @ r for inverse, r in zip(inverses, residuals, strict=True)])
    weights = 1 / np.mean(whitened**2, axis=1)
    ensemble = q_ss @ (weights @ whitened) / weights.sum()
    return whitened @ q_ss, [q_ss - q_ss @ inverse @ q_ss for inverse in inverses], ensemble


@given(st.integers(0, 999), st.integers(2, 6), st.integers(5, 40))
@pytest.mark.parametrize("cross_spectrum", ["real", "modulus"])
def test_equations_4_5_and_7(cross_spectrum, seed, count, n):
    residuals = np.random.default_rng(seed).standard_normal((count, n)) + np.sin(np.arange(n))
    signals, posteriors, ensemble = as_printed(residuals, cross_spectrum)
    wiener = Wiener.from_residuals(residuals, cross_spectrum)
    np.testing.assert_allclose(wiener.signals, signals, atol=1e-7)
    np.testing.assert_allclose(wiener.weights @ wiener.signals, ensemble, atol=1e-7)
    np.testing.assert_allclose(wiener.posterior(1), posteriors[1], atol=1e-7)


def test_the_taper_is_equation_9_with_w_as_the_time_bandwidth_product():
    n = 251
    bessel = special.i0(np.pi * (n - 1) / n * np.sqrt(1 - ((2 * np.arange(n) + 1) / n - 1) ** 2))
    taper = np.fft.irfft(transforms(np.ones((1, n))))[0, :n]
    np.testing.assert_allclose(taper, prolate(n), atol=1e-10)
    # Equation (9) only approximates that sequence, and worst at its ends.
    assert taper @ bessel / np.linalg.norm(bessel) > 0.999


def test_equation_11_gives_the_lagged_products_of_the_tapered_series():
    residuals = np.random.default_rng(0).standard_normal((1, 30))
    tapered = residuals[0] * prolate(30)
    lags = covariance(np.abs(transforms(residuals)) ** 2)[0]
    np.testing.assert_allclose(lags, np.correlate(tapered, tapered, "full")[29:], atol=1e-12)


def test_equation_6_is_a_quarter_of_the_sum_less_the_difference():
    one, two = spectra = transforms(np.random.default_rng(0).standard_normal((2, 30)))
    expected = (np.abs(one + two) ** 2 - np.abs(one - two) ** 2) / 4
    np.testing.assert_allclose(signal_spectrum(spectra, "real"), expected.clip(0), atol=1e-12)


def test_only_the_real_part_averages_noise_away():
    spectra = transforms(np.random.default_rng(0).standard_normal((50, 256)))
    assert signal_spectrum(spectra, "modulus").mean() == pytest.approx(np.pi / 4, rel=0.05)
    assert signal_spectrum(spectra, "real").mean() < 0.02


@pytest.mark.parametrize("count", [2, 5, 10, 20, 40])
def test_the_filter_beats_the_best_weighted_average_on_the_papers_white_noise(count):
    rng, t = np.random.default_rng(0), np.arange(1.0, 257)
    truth, variance = remove_quadratic(t, np.sin(t / 10)), np.arange(1.0, count + 1)
    errors = []
    for _ in range(60):
        residuals = truth + remove_quadratic(t, rng.normal(0, np.sqrt(variance), (256, count))).T
        wiener = Wiener.from_residuals(residuals, "real")
        errors.append(remove_quadratic(t, wiener.weights @ wiener.signals - truth).std())
    assert np.median(errors) < 0.65 / np.sqrt(np.sum(1 / variance))


def test_the_printed_weights_favour_noisy_pulsars():
    """Q⁻¹r has the variance 1/σ², which is why the advantage shrinks again towards 50 pulsars."""
    rng, variance = np.random.default_rng(0), np.array([1.0, 4, 16])
    arrays = rng.normal(0, np.sqrt(variance)[:, None], (100, 3, 256))
    weights = [Wiener.from_residuals(residuals, "real").weights for residuals in arrays]
    np.testing.assert_allclose(np.median(weights, axis=0), variance / 21, rtol=0.15)
