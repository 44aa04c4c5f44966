"""A user's own loop of building a scale, applying it and refitting."""

import numpy as np
import pytest
from pint.fitter import WLSFitter

import pint_ensemble as pe


@pytest.mark.usefixtures("rough_sampler")
@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_every_round_has_the_same_noise_and_grid():
    def fitted(toas, model):
        fitter = WLSFitter(toas, model)
        fitter.fit_toas()
        return fitter

    simulation = pe.simulate_array(3, seed=2, years=3, cadence_days=30, white_us=0.2, clock=0.5)
    fitters = [fitted(toas, model) for model, toas in simulation.to_pint()]
    first = pe.build_timescale(fitters, jobs=1)
    second = pe.build_timescale([fitted(first.apply(f.toas), f.model) for f in fitters], jobs=1)
    np.testing.assert_allclose(second.mjd, first.mjd, rtol=0, atol=1e-8)
    for before, after in zip(first.summary["pulsars"], second.summary["pulsars"], strict=True):
        (one,), (two,) = (row["fitted_noise"]["white"].values() for row in (before, after))
        for name in ("efac", "equad_us"):
            assert two[name] == pytest.approx(one[name], rel=0.005, abs=5e-4)
