"""The checks of the sampler, against series whose correlation is known."""

import numpy as np
import pytest
from said import warnings_of
from scipy import signal

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.estimators import optimal
from pint_ensemble.inference.chains import Runner, SamplerSettings
from pint_ensemble.inference.convergence import r_hat_and_size

NOISE = np.random.default_rng(0).standard_normal((4, 4000, 3))


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_the_effective_size_of_an_autoregression(memory):
    r_hat, size = r_hat_and_size(signal.lfilter([1], [1, -memory], NOISE, axis=1))
    np.testing.assert_allclose(size, 16000 * (1 - memory) / (1 + memory), rtol=0.2)
    assert r_hat.max() < 1.02


def test_ranks_show_a_chain_of_another_width_and_ignore_heavy_tails():
    assert r_hat_and_size(NOISE * np.array([1, 1, 1, 0.2])[:, None, None])[0].min() > 1.1
    np.testing.assert_allclose(r_hat_and_size(np.sinh(9 * NOISE))[1], r_hat_and_size(NOISE)[1])


def test_r_hat_is_that_of_arviz():
    """The values are those of arviz.rhat, version 0.23.4."""
    draws = signal.lfilter([1], [1, -0.8], NOISE[:, :60], axis=1)
    np.testing.assert_allclose(
        r_hat_and_size(draws)[0], [1.1635288, 1.1397589, 1.0997944], atol=1e-6
    )


def test_a_chain_that_stands_apart_or_drifts_is_noticed():
    apart = NOISE + np.array([0, 0, 0, 2])[:, None, None]
    drifting = NOISE + np.linspace(0, 3, 4000)[:, None]
    assert min(r_hat_and_size(draws)[0].min() for draws in (apart, drifting)) > 1.2
    assert r_hat_and_size(np.ones((4, 20, 1)))[0] == 1


def test_the_sampler_runs_until_it_is_good_enough_and_warns_if_it_cannot():
    pulsars = simulate_array(3, years=3, red_us=0.3, clock=0.3).pulsars
    options = {"fit_red": [p.name for p in pulsars], "n_frequencies": 12, "terms": []}
    found = optimal.estimate(
        pulsars, runner=Runner(settings=SamplerSettings(first_sweeps=12)), **options
    )
    assert found.findings["sampler"]["sweeps"] > 12 and found.findings["sampler"]["r_hat"] < 1.1
    assert warnings_of(found) == []
    short = Runner(settings=SamplerSettings(first_sweeps=12, max_sweeps=12))
    assert (
        "chains still disagree"
        in warnings_of(optimal.estimate(pulsars, runner=short, **options))[0]
    )
