import numpy as np
import pytest
from scipy import signal

from pint_ensemble.analysis.smoothing import burg, smooth, smoothing_matrix
from pint_ensemble.errors import EnsembleError
from pint_ensemble.values.estimate import Estimate
from pint_ensemble.values.quadratic import remove_quadratic

MJD = 46450.0 + 10 * np.arange(251)
NOISE = np.random.default_rng(0).standard_normal(251)


def test_burg_finds_an_autoregression():
    series = signal.lfilter([1], [1, -1.2, 0.5], np.random.default_rng(1).standard_normal(20000))
    np.testing.assert_allclose(burg(series, 3), [1.2, -0.5, 0], atol=0.02)


def test_the_matrix_is_a_forecast_each_way_and_then_a_windowed_sinc():
    coefficients = burg(NOISE, 125)
    assert len(coefficients) == 125

    def forecast(values):
        values = list(values)
        for _ in range(125):
            values.append(sum(a * values[-1 - lag] for lag, a in enumerate(coefficients)))
        return values[251:]

    extended = np.concatenate([forecast(NOISE[::-1])[::-1], NOISE, forecast(NOISE)])
    taps = np.sinc(np.arange(-125, 126) / 32) * np.kaiser(251, 5)
    expected = np.convolve(extended, taps / taps.sum(), "valid")
    np.testing.assert_allclose(smoothing_matrix(NOISE, 1 / 64) @ NOISE, expected, atol=1e-12)


def test_slow_waves_stay_up_to_the_ends_and_fast_ones_go():
    slow = remove_quadratic(MJD, np.sin(MJD / 180))
    noisy = Estimate(MJD, slow + np.sin(MJD / 20) + 0.05 * NOISE, 0.05 * np.eye(251))
    assert np.abs(smooth(noisy).offset_us - slow).max() < 0.1


def test_white_errors_fall_by_the_root_of_the_bandwidth_wherever_they_are_kept():
    offset = remove_quadratic(MJD, NOISE)
    rooted = smooth(Estimate(MJD, offset, remove_quadratic(MJD, np.eye(251))), 160)
    unresolved = smooth(Estimate(MJD, offset, np.empty((251, 0)), unresolved_us=1.0), 160)
    np.testing.assert_allclose(unresolved.covariance_us2, rooted.covariance_us2, atol=1e-9)
    assert np.median(rooted.uncertainty_us) == pytest.approx(np.sqrt(1 / 8 - 3 / 251), rel=0.1)


@pytest.mark.parametrize("offset", [0 * MJD, np.sin(MJD / 180), (MJD - 47700) ** 3 / 1e9])
def test_a_perfectly_smooth_series_does_not_blow_up_the_errors(offset):
    smoothed = smooth(Estimate(MJD, remove_quadratic(MJD, offset), np.eye(251)))
    assert smoothed.uncertainty_us.max() < 10


def test_parts_are_smoothed_too():
    part = Estimate(MJD[:90], NOISE[:90], np.eye(90))
    smoothed = smooth(Estimate(MJD, NOISE, np.eye(251), parts={"A": part}))
    np.testing.assert_array_equal(smoothed.parts["A"].offset_us, smooth(part).offset_us)


@pytest.mark.parametrize("period", [20, 0, -1, np.nan, np.inf])
def test_a_period_that_the_grid_cannot_hold_is_refused(period):
    with pytest.raises(EnsembleError, match="longer period"):
        smooth(Estimate(MJD, NOISE, np.eye(251)), period)
