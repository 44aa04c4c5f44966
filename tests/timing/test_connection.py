import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.errors import EnsembleError
from pint_ensemble.timing.connection import check_numbered_turns, nearest_turns

SEEDS = st.integers(0, 10**6)


def observed(seed, error=1e-3, epochs=100, channels=1):
    """The generator, times from -1 to 1, noise in turns, and the other arguments."""
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.uniform(-1, 1, epochs), channels)
    design = np.column_stack([x**0, x, x**2, np.sin(30 * x), np.cos(30 * x)])
    return rng, x, rng.normal(0, error, len(x)), (np.full(len(x), error), 55000 + 1750 * x, design)


def wrapped(turns):
    return turns - np.round(turns)


def recovers(turns, rest):
    return np.ptp(nearest_turns(wrapped(turns), *rest) - turns) < 1e-9


@given(SEEDS, st.floats(0, 0.45), st.floats(-0.5, 0.5))
def test_a_drift_that_a_fit_would_mend_is_recovered_wherever_it_lies(seed, drift, offset):
    _, x, noise, rest = observed(seed)
    assert recovers(offset + drift * (2 * x**2 - 1) + noise, rest)


@given(SEEDS, st.sampled_from([1, 8]))
def test_strong_red_noise_is_no_alarm(seed, channels):
    rng, x, noise, rest = observed(seed, channels=channels)
    assert recovers(0.35 * np.sin(8 * x + rng.uniform(0, 6)) + noise, rest)


@given(SEEDS, st.sampled_from([0.001, 0.1]))
def test_strong_white_noise_is_no_alarm_even_if_the_errors_miss_it(seed, stated):
    _, _, noise, (error, mjd, design) = observed(seed, error=0.1, epochs=2000)
    turns = nearest_turns(wrapped(noise), error * stated / 0.1, mjd, design)
    assert np.std(turns) == pytest.approx(0.1, rel=0.1)


@given(SEEDS)
def test_outliers_are_no_alarm(seed):
    rng, x, noise, rest = observed(seed, epochs=300)
    noise[rng.choice(len(x), 6)] = rng.uniform(-0.49, 0.49, 6)
    assert recovers(noise, rest)


@given(SEEDS, st.sampled_from([0.7, 2, 4.77, 5, 9.55, 20, 3000]), st.sampled_from([1, 8]))
def test_any_number_of_wraps_is_noticed(seed, drift, channels):
    rng, x, noise, rest = observed(seed, channels=channels)
    with pytest.raises(EnsembleError, match="Phase connection is lost"):
        nearest_turns(wrapped(drift * x + rng.uniform() + noise), *rest)


@given(SEEDS)
def test_numbered_pulses_may_wander_but_not_jump(seed):
    _, x, noise, rest = observed(seed)
    check_numbered_turns(40 * x + 5 * np.sin(5 * x) + noise, *rest)
    with pytest.raises(EnsembleError, match="pulse numbers"):
        check_numbered_turns((x > 0.2) + noise, *rest)
