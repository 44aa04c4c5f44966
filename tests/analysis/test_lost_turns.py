from dataclasses import replace

import numpy as np
import pytest

from pint_ensemble import simulate_array
from pint_ensemble.analysis.lost_turns import lost_turns

SPINS_HZ = (173.687, 339.316, 218.812, 641.928)


def stepped(step_s, site=None):
    """Residuals are wrapped to within half a turn, as timing wraps them."""
    pulsars = []
    for pulsar, hz in zip(simulate_array(4, years=5, red_us=5).pulsars, SPINS_HZ, strict=True):
        sites = np.resize(["a", "b"], len(pulsar.mjd))
        late = (pulsar.mjd > 54200) & ((sites == site) | (site is None))
        jump_us = 1e6 * ((step_s * hz + 0.5) % 1 - 0.5) / hz
        residual_us = pulsar.residual_us + late * jump_us
        pulsars.append(replace(pulsar, residual_us=residual_us, site=sites, info={"spin_hz": hz}))
    return pulsars


@pytest.mark.parametrize(("step_s", "site"), [(1.0, None), (-1.0, "b"), (0.0012, None)])
def test_a_step_that_loses_turns_is_named_with_its_date(step_s, site):
    (remark,) = lost_turns(stepped(step_s, site))
    first, last = (float(word.rstrip(".")) for word in remark.text.split("MJD ")[1].split()[:3:2])
    assert remark.code == "turns-lost" and 54150 < first <= 54200 <= last < 54250


@pytest.mark.parametrize("step_s", [0.0, 2e-6, 3e-4])
def test_a_step_on_which_the_pulsars_agree_loses_none(step_s):
    assert lost_turns(stepped(step_s)) == []


def test_two_pulsars_that_jump_among_many_steady_ones_are_not_a_clock():
    steady = [replace(pulsar, name=f"{pulsar.name}{n}") for n in "AB" for pulsar in stepped(0.0)]
    assert lost_turns(stepped(1.0)[:2]) and not lost_turns(stepped(1.0)[:2] + steady)
