import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.signals.spectra import hellings_downs
from pint_ensemble.values.quadratic import remove_quadratic


def test_a_seed_fixes_the_array():
    one, same, other = (pe.simulate_array(3, seed=seed, years=3).pulsars[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.residual_us, same.residual_us)
    assert one.name != other.name


def test_invented_pulsars_have_staggered_starts_and_gaps():
    pulsars = pe.simulate_array(8).pulsars
    assert np.ptp([pulsar.span[0] for pulsar in pulsars]) > 365
    assert all(np.diff(p.mjd).max() > 4 * np.median(np.diff(p.mjd)) for p in pulsars)


def test_given_pulsars_keep_their_dates():
    given = pe.simulate_array(2, years=3).pulsars
    for old, new in zip(given, pe.simulate_array(given, seed=9, clock=0).pulsars, strict=True):
        np.testing.assert_array_equal(new.mjd, old.mjd)
        assert np.std(new.residual_us / new.error_us) == pytest.approx(1, abs=0.3)


def test_the_clock_has_the_rms_that_was_asked_for():
    mjd, squares = np.linspace(53000, 54095, 100), []
    for seed in range(150):
        clock = pe.simulate_array(1, seed=seed, years=3, clock=2.0, clock_index=3).clock_us
        squares.append(np.var(remove_quadratic(mjd, clock(mjd))))
    assert np.sqrt(np.mean(squares)) == pytest.approx(2.0, rel=0.1)


def test_a_background_has_hellings_downs_correlations():
    from dataclasses import replace

    first, *others = pe.simulate_array(4, years=3).pulsars
    alike = [replace(first, name=p.name, position=p.position) for p in (first, *others)]
    steps = [
        [
            np.diff(p.residual_us[::4], 2)
            for p in pe.simulate_array(alike, seed=s, clock=0, background=1e-10).pulsars
        ]
        for s in range(120)
    ]
    expected = hellings_downs(np.array([pulsar.position for pulsar in alike]))
    np.testing.assert_allclose(np.corrcoef(np.hstack(steps)), expected, atol=0.12)


@pytest.mark.parametrize(
    "asked",
    [{"years": 1e6}, {"cadence_days": 3e-4}, {"pulsars": 10**7}, {"red_us": -1}, {"clock": np.nan}],
)
def test_an_absurd_size_is_refused_with_its_limit(asked):
    with pytest.raises(pe.EnsembleError, match="must lie between"):
        pe.simulate_array(**asked)


def test_a_nested_array_holds_the_smaller_one():
    options = {"years": 3, "red_us": 0.2, "background": 1e-14, "dipole_us": 0.1, "nested": True}
    small, large = (pe.simulate_array(count, seed=4, **options) for count in (3, 5))
    assert len({pulsar.name for pulsar in large.pulsars}) == 5
    for one, same in zip(small.pulsars, large.pulsars, strict=False):
        assert one.name == same.name and small.noise[one.name] == large.noise[one.name]
        np.testing.assert_array_equal(one.error_us, same.error_us)
        np.testing.assert_allclose(one.residual_us, same.residual_us, atol=1e-9)


def test_a_released_seed_gives_what_it_gave():
    options = {"years": 3, "red_us": [0.2, 0, 0.1], "background": 1e-14, "dipole_us": 0.1}
    last = pe.simulate_array(3, seed=4, **options).pulsars[-1]
    assert (last.name, last.residual_us[-1]) == ("J2212+3532", pytest.approx(-0.627741805))
