import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time, TimeDelta
from hypothesis import given
from hypothesis import strategies as st
from plain_pulsars import EVEN, astrometric_pulsar, plain_pulsar, two_band_pulsar

import pint_ensemble as pe
from pint_ensemble.analysis.stability import estimate_sigma_z, estimate_windows
from pint_ensemble.estimators import average, gls, optimal, rodin
from pint_ensemble.estimators.linear.cubic import cubic_windows
from pint_ensemble.inference.posterior import ClockPosterior
from pint_ensemble.values.estimate import Estimate
from pint_ensemble.values.quadratic import remove_quadratic

DAY = 86400.0


def by_polyfit(mjd, seconds, error, count):
    tau = np.ptp(mjd) / count
    number = np.minimum((mjd - mjd.min()) // tau, count - 1)
    squares, weights = [], []
    for inside in (number == k for k in range(count)):
        if inside.sum() >= 4 and np.ptp(mjd[inside]) >= tau / np.sqrt(2):
            x = (mjd[inside] - mjd[inside].mean()) / tau
            design = np.vander(x, 4) / error[inside, None]
            fit = np.linalg.pinv(design)[0]
            squares.append((fit @ (seconds / error)[inside] / (tau * DAY) ** 3) ** 2)
            weights.append(1 / (fit @ fit))
    return (tau * DAY) ** 2 * np.sqrt(np.average(squares, weights=weights) / 20)


@given(st.integers(0, 2**32 - 1), st.integers(4, 200))
def test_equals_a_direct_fit_in_every_window(seed, n):
    rng = np.random.default_rng(seed)
    mjd, error = rng.uniform(50000, 54000, n), 1e-6 * rng.lognormal(0, 1, n)
    seconds = error * rng.standard_normal(n)
    table = pe.sigma_z(mjd, seconds, error)
    counts = np.rint(np.ptp(mjd) / table["tau"].to_value(u.day)).astype(int)
    expected = [by_polyfit(mjd, seconds, error, count) for count in counts]
    np.testing.assert_allclose(table["sigma_z"].value, expected, rtol=1e-6)
    assert counts[-1] == 1
    assert np.all((table["lower"] < table["sigma_z"]) & (table["sigma_z"] < table["upper"]))


def test_a_cubic_gives_its_coefficient_whatever_the_quadratic():
    seconds = (EVEN - EVEN[0]) * DAY
    table = pe.sigma_z(EVEN, 1e-28 * seconds**3 + 1e-3 + 1e-11 * seconds + 1e-19 * seconds**2)
    expected = 1e-28 * table["tau"].to_value(u.s) ** 2 / (2 * np.sqrt(5))
    np.testing.assert_allclose(table["sigma_z"].value, expected, rtol=1e-6)


@pytest.mark.parametrize(("sums", "factor"), [(0, 140), (1, 14 / 9), (2, 7 / 198)])
def test_power_law_noise_has_its_analytic_level(sums, factor):
    """Unit steps summed k times give σz² = factor τ^(2k-3), from the integrals of P₃."""
    kernel = 2800 * np.polynomial.Polynomial([0, -3 / 20, 0, 1])
    assert (kernel.integ(sums, lbnd=-0.5) ** 2).integ(lbnd=-0.5)(0.5) / 20 == pytest.approx(factor)
    n = 1024
    root = np.linalg.matrix_power(np.tri(n), sums) * DAY * 1e6
    for level in cubic_windows(np.arange(n, dtype=float), np.ones(n))[:3]:
        expected = np.sqrt(factor * level.tau_days ** (2 * sums - 3))
        assert level.expected_sigma_z(root @ root.T) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("sums", [0, 1, 2, 3])
@pytest.mark.parametrize("even", [True, False])
def test_intervals_cover_the_true_value_68_times_in_100(sums, even):
    rng, n = np.random.default_rng(sums), 256
    kept = np.arange(n) if even else np.sort(rng.choice(n, 150, replace=False))
    error = np.ones(len(kept)) if even else rng.lognormal(0, 0.7, len(kept))
    root = np.linalg.matrix_power(np.tri(n), sums)[kept] if sums else np.diag(error)
    mjd = 53000.0 + 10 * kept
    truth = [w.expected_sigma_z(root @ root.T) for w in cubic_windows(mjd, error**2)[4::-1]]
    inside = []
    for _ in range(250):
        table = pe.sigma_z(mjd, root @ rng.standard_normal(root.shape[1]) * u.us, error)[-5:]
        inside.append((table["lower"] < truth) & (truth < table["upper"]))
    # 250 trials scatter by 0.03.
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.683, atol=0.1)
    assert np.mean(inside) == pytest.approx(0.683, abs=0.05)


def test_units_order_and_times_make_no_difference():
    seconds = np.random.default_rng(0).normal(0, 1e-6, len(EVEN))
    plain = pe.sigma_z(EVEN, seconds)
    for mjd in (Time(EVEN, format="mjd"), (EVEN * u.day).to(u.hour)):
        other = pe.sigma_z(mjd[::-1], (seconds * u.s).to(u.ns)[::-1], 3 * u.us)
        for name in plain.colnames:
            assert u.allclose(other[name], plain[name], rtol=1e-8)


def test_numpy_dates_and_durations_keep_their_units():
    ticks = np.random.default_rng(0).integers(-1000, 1000, len(EVEN))
    plain, dates = pe.sigma_z(EVEN, ticks * u.ns), Time(EVEN, format="mjd", scale="tai").datetime64
    durations = ticks.astype("timedelta64[ns]")
    for arguments in (
        (dates, durations),
        (list(dates), list(durations)),
        (dates.astype("datetime64[D]"), TimeDelta(ticks * u.ns)),
        (dates - dates[0], ticks * 1e-9),
    ):
        other = pe.sigma_z(*arguments)
        assert all(u.allclose(other[name], plain[name], rtol=1e-6) for name in plain.colnames)


def test_a_method_named_mask_hides_nothing():
    class Column(list):
        def mask(self):
            """As a pandas Series has."""

    assert len(pe.sigma_z(Column(EVEN), Column(np.sin(EVEN))))


def test_a_fit_keeps_the_fraction_of_a_cubic_that_a_dense_fit_leaves():
    rng = np.random.default_rng(0)
    variance = rng.lognormal(0, 1, 60)
    design = astrometric_pulsar("A", EVEN[:60], 1.0).design
    weighted = design.T / variance
    response = np.eye(60) - design @ np.linalg.solve(weighted @ design, weighted)
    level = cubic_windows(EVEN[:60], variance)[0]
    cubic = np.linspace(-1, 1, 60) ** 3
    expected = level.sigma_z(response @ cubic) / level.sigma_z(cubic)
    assert level.kept(response, variance) == pytest.approx(expected)
    assert level.kept(np.eye(60), variance) == pytest.approx(1)


def test_a_pulsar_whose_fit_absorbs_the_cubic_says_so():
    with pytest.warns(pe.EnsembleWarning, match="A: the timing fit absorbs .* 290 days"):
        pe.sigma_z(astrometric_pulsar("A", EVEN[:30], 1.0))
    with warnings.catch_warnings(action="error"):
        pe.sigma_z(astrometric_pulsar("A", 53000 + 10.0 * np.arange(300), 1.0))


def test_a_dense_tail_does_not_speak_for_the_whole_series():
    mjd = np.concatenate([np.arange(0.0, 10000, 10), np.arange(10000.0, 10400)])
    assert pe.sigma_z(mjd, np.sin(mjd))["tau"].min() > 30 * u.day


def test_a_perfect_clock_has_zero_sigma_z():
    assert not np.any(pe.sigma_z(EVEN, np.zeros(len(EVEN)))["upper"].value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3, 3], [0, 1, 0, 1]), "four distinct"),
        (([], []), "four distinct"),
        ((EVEN, EVEN[1:]), "shapes"),
        ((EVEN, EVEN * np.nan), "not finite"),
        ((EVEN, EVEN * u.m), "Quantity of time"),
        ((EVEN, EVEN.astype(int).astype("datetime64[D]")), "not dates"),
        ((EVEN, EVEN, 0.0), "positive"),
        ((EVEN, np.ma.masked_greater(EVEN, 53500)), "masked"),
        ((EVEN,), "needs dates and offsets"),
        ((plain_pulsar("A", EVEN, EVEN), EVEN), "alone"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(pe.EnsembleError, match=message):
        pe.sigma_z(*arguments)


def test_a_pulsar_has_the_sigma_z_of_its_achromatic_signal():
    def cubic(mjd):
        return 1e-8 * (mjd - 53000) ** 3

    table = pe.sigma_z(two_band_pulsar("A", np.random.default_rng(0), 0.01, cubic))[-2:]
    expected = 1e-14 / DAY * table["tau"].to_value(u.day) ** 2 / (2 * np.sqrt(5))
    np.testing.assert_allclose(table["sigma_z"].value, expected, rtol=0.05)


def test_the_posterior_range_shows_what_a_shrunken_estimate_hides():
    root = remove_quadratic(EVEN, np.eye(len(EVEN)))
    table = estimate_sigma_z(Estimate(EVEN, 1e-3 * root[:, 40], root))
    white = np.sqrt(140 * 10 / table["tau"].to_value(u.day) ** 3) * 1e-6 / DAY
    assert np.all(table["sigma_z"] < 0.01 * table["posterior_median"])
    assert np.all(((table["posterior_lower"] < white) & (white < table["posterior_upper"]))[-3:])


def test_the_posterior_range_misses_the_truth_about_one_time_in_six_on_each_side():
    low, high = [], []
    for seed in range(40):
        simulation = pe.simulate_array(2, seed=seed, years=4, white_us=0.2)
        prior = simulation.clock_spectrum.log10_amplitude, 4.0
        estimate = optimal.estimate(simulation.pulsars, prior=prior, terms=[])
        table, clock_us = estimate_sigma_z(estimate)[-4:], simulation.clock_us(estimate.mjd)
        truth = [level.sigma_z(clock_us) for level in estimate_windows(estimate)[-4:]]
        low.append(truth < table["posterior_lower"])
        high.append(truth > table["posterior_upper"])
    # Each share of 160 values scatters by 3%.
    np.testing.assert_allclose([np.mean(low), np.mean(high)], 0.16, atol=0.08)


def test_the_posterior_range_allows_for_the_unknown_spectrum_at_short_tau():
    inside = []
    for seed in range(40):
        simulation = pe.simulate_array(3, seed=seed, years=4, clock=0.1, clock_index=2 + seed / 10)
        estimate = optimal.estimate(simulation.pulsars, prior="powerlaw", terms=[])
        row, level = estimate_sigma_z(estimate)[-5], estimate_windows(estimate)[-5]
        truth = level.sigma_z(simulation.clock_us(estimate.mjd))
        inside.append(row["posterior_lower"] < truth < row["posterior_upper"])
    # 68%, within one and a half times the scatter of 40 trials below and three times above.
    assert 0.57 < np.mean(inside) < 0.9


@pytest.mark.parametrize("method", [rodin, average, gls], ids=lambda m: m.__name__)
def test_the_other_methods_bound_a_strong_clock_on_both_sides_and_a_weak_one_above(method):
    ratios = []
    for seed in range(16):
        simulation = pe.simulate_array(3, seed=seed, years=4, white_us=0.3, clock_index=5, clock=2)
        estimate = method.estimate(simulation.pulsars)
        table, clock_us = estimate_sigma_z(estimate)[-2:], simulation.clock_us(estimate.mjd)
        truth = [level.sigma_z(clock_us) for level in estimate_windows(estimate)[-2:]]
        ratios.append([table[f"posterior_{end}"].value / truth for end in ("lower", "upper")])
    lower, upper = np.transpose(ratios, (1, 0, 2))
    assert np.mean((lower < 1) & (upper > 1)) > 0.55
    assert np.median(lower[:, -1]) > 0.6 and np.median(upper[:, -1]) < 1.4
    simulation = pe.simulate_array(3, years=4, clock=0.1, clock_index=5)
    estimate = method.estimate(simulation.pulsars)
    truth = estimate_windows(estimate)[0].sigma_z(simulation.clock_us(estimate.mjd))
    row = estimate_sigma_z(estimate)[0]
    assert row["posterior_lower"] <= truth < row["posterior_upper"]


def test_draws_of_the_spectrum_have_the_covariance_of_the_scale():
    estimate = optimal.estimate(pe.simulate_array(3, years=4, clock=1.0).pulsars)
    errors = ClockPosterior(estimate).draw_errors(4000, np.random.default_rng(0))
    errors = (
        remove_quadratic(estimate.mjd, errors) / np.linalg.norm(estimate.root_us, axis=1)[:, None]
    )
    np.testing.assert_allclose(errors.mean(axis=1), 0, atol=0.08)
    np.testing.assert_allclose(errors.std(axis=1), 1, atol=0.08)
