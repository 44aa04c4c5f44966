"""The columns that we make quickly, against those that PINT makes."""

import numpy as np
import pytest
from pint.toa import TOAs
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.timing.columns import view_of


@pytest.mark.skipif(not hasattr(TOAs, "compute_altitude"), reason="this PINT keeps no such column")
def test_the_troposphere_is_pints_at_every_altitude(tmp_path):
    clocks = write_clocks(tmp_path / "clock")
    par, tim = write_pulsar(tmp_path, clocks, extra="CORRECT_TROPOSPHERE Y\n")
    dates = np.random.default_rng(0).uniform(54700, 56200, 400)
    tim.write_text("FORMAT 1\n" + "".join(f"toa 1400 {mjd:.12f} 1 pks\n" for mjd in dates))
    model, toas = pe.get_model_and_toas(par, tim, clock_dirs=clocks)
    plain = view_of(toas)
    theirs = model.components["TroposphereDelay"].recompute_troposphere_delay(plain)
    ours, degrees = toas.table["alt"].quantity, plain.table["alt"].quantity.to_value("deg")
    assert np.histogram(degrees, [-90, 0, 5, 10, 90])[0].min() > 3
    assert np.abs(ours.to_value("deg") - degrees).max() < 1e-4 / 3600
    assert np.abs(toas.table["tropo_delay"].quantity - theirs).max().to_value("ps") < 0.1
