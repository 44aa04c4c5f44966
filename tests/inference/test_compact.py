import zlib

import numpy as np
import pytest
from models import quickly

from pint_ensemble import simulate_array
from pint_ensemble.inference import leave_out
from pint_ensemble.inference.posterior import ClockPosterior


def excursion(mjd):
    return 30 * np.exp(-0.5 * ((mjd - 54000) / 40) ** 2)


@pytest.mark.parametrize(
    ("white_us", "clock", "prior"),
    [
        (0.02, 0.01, "powerlaw"),
        (0.1, 100, "powerlaw"),
        (30, 1, "powerlaw"),
        (0.3, excursion, "evolving"),
    ],
)
def test_the_likelihoods_shrink_and_give_the_same_subsets(white_us, clock, prior, monkeypatch):
    pulsars = simulate_array(6, years=4, white_us=white_us, red_us=0, clock=clock).pulsars
    found = quickly(pulsars, prior=prior, terms=[])
    monkeypatch.setattr(leave_out, "_COMPACT_ABOVE", 0)
    both = found, quickly(pulsars, prior=prior, terms=[])
    whole, cut = (ClockPosterior(one).without([pulsars[0].name]) for one in both)
    assert np.abs((cut.offset_us - whole.offset_us) / whole.uncertainty_us).max() < 0.02
    assert np.abs(cut.uncertainty_us / whole.uncertainty_us - 1).max() < 0.01
    before, after = (
        len(zlib.compress(np.vstack(one.posterior.per_pulsar, dtype="f4"))) for one in both
    )
    # Under a huge clock error every digit of single precision is needed.
    assert after < (1.1 if clock == 100 else 0.7) * before
