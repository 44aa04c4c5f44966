"""A pulsar that is carried forward is the one that would have been timed."""

from dataclasses import replace

import numpy as np
import pytest
from dense import precision, small_pulsar, with_every_noise
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.arrays.future import carried_forward
from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from pint_ensemble.values.pulsar import Process
from pint_ensemble.values.residuals import spin_and_astrometry

START, YEAR = 53000.0, 365.25


def timed_for(years, dmx):
    """Twelve epochs a year in two bands, with a DMX for each or else with DM noise."""
    epoch = np.arange(12 * years).repeat(2)
    mjd, mhz = START + epoch * YEAR / 12, np.resize([800.0, 1400.0], len(epoch))
    windows = (epoch[:, None] == np.unique(epoch)) / mhz[:, None] ** 2
    design = np.hstack([spin_and_astrometry(mjd), windows if dmx else mhz[:, None] ** -2])
    pulsar = pe.Pulsar.from_residuals("A", mjd, 0 * mjd, 2e-7, frequency=mhz, design=design)
    laws = {"red": PowerLaw(-13.3, 4.0, 4 * years)}
    laws |= {} if dmx else {"dm": PowerLaw(-13.2, 2.5, 4 * years, chromatic_index=2.0)}
    return apply_parameters(pulsar, NoiseParameters({"unknown": White(1.1, 0.1, 0.1)}, laws))


@pytest.mark.parametrize("dmx", [True, False])
def test_it_has_the_likelihood_of_a_pulsar_timed_for_longer(dmx):
    short, long = timed_for(4, dmx), timed_for(7, dmx)
    carried = carried_forward(short, short.span[1], long.span[1] + 1)
    np.testing.assert_allclose(carried.mjd, long.mjd)
    assert carried.design.shape == long.design.shape
    x = (long.mjd - START) / (7 * YEAR)
    for signal in (x**3, x > 4 / 7, np.sin(9 * x), np.sin(30 * x)):
        found, expected = (signal @ precision(pulsar) @ signal for pulsar in (carried, long))
        assert found == pytest.approx(expected, rel=0.02)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans(), st.floats(0, 900))
def test_the_past_is_kept_and_the_future_lies_where_it_was_asked_for(seed, wideband, gap):
    pulsar = with_every_noise(small_pulsar(seed, wideband=wideband))
    first, count = pulsar.span[1] + gap, len(pulsar.mjd)
    carried = carried_forward(pulsar, first, first + 2 * YEAR)
    future = carried.mjd[count:]
    assert len(future) == 2 * np.sum(pulsar.mjd > pulsar.span[1] - YEAR) and future.min() > first
    np.testing.assert_array_equal(carried.design[:count, :7], pulsar.design)
    assert not set(carried.noise.epoch[count:]) & set(pulsar.noise.epoch) - {-1}
    assert np.isfinite(precision(carried)).all()


def test_pints_spin_and_astrometry_stay_connected():
    model, toas = pe.simulate_array(2, years=3, cadence_days=30).to_pint()[0]
    from pint_ensemble.timing.extract import extract

    pulsar = extract(model, toas)
    carried = carried_forward(pulsar, pulsar.span[1], pulsar.span[1] + 3 * YEAR)
    design = carried.design / np.linalg.norm(carried.design, axis=0)
    quadratic = spin_and_astrometry(carried.mjd)[:, :3]
    left = quadratic - design @ np.linalg.lstsq(design, quadratic)[0]
    assert design.shape[1] == pulsar.design.shape[1] and np.abs(left).max() < 1e-3


def test_red_noise_of_an_unknown_form_is_refused():
    pulsar = timed_for(2, False)
    red = Process("red", np.random.default_rng(0).normal(size=(48, 4)), np.ones(4))
    pulsar = replace(pulsar, noise=replace(pulsar.noise, processes=(red,)))
    with pytest.raises(pe.EnsembleError, match="cannot be carried forward"):
        carried_forward(pulsar, 54000, 55000)
