"""The methods and the smoother as users meet them, on simulations and on the paper's own TOAs."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.values.quadratic import remove_quadratic

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler"),
]


def wave_us(mjd):
    return np.sin(2 * np.pi * mjd / 1300)


@pytest.mark.parametrize("method", ["optimal", "rodin", "average", "gls"])
def test_any_method_can_be_smoothed_and_stored(method, tmp_path):
    pulsars = pe.simulate_array(3, years=7, cadence_days=30, clock=wave_us, white_us=0.3).pulsars
    scale = pe.build_timescale(pulsars, method, noise="model", outliers=False, jobs=1)
    scale.smooth(period_days=500).write(tmp_path, report=False)
    smoothed = pe.Timescale.read(tmp_path)
    error = remove_quadratic(scale.mjd, smoothed.offset.to_value(u.us) + wave_us(scale.mjd))
    assert error.std() < 0.25
    assert np.median(smoothed.uncertainty) < np.median(scale.uncertainty)
    assert list(smoothed.parts) == list(scale.parts)


def test_the_published_algorithm_finds_a_wave_added_to_its_own_data(data):
    pulsars = pe.load_pulsars(data / "ktr94", "DE421", [data / "clock"], jobs=1)
    injected = [replace(p, residual_us=p.residual_us + 5 * wave_us(p.mjd)) for p in pulsars]
    scale = pe.build_timescale(
        injected, "rodin", cross_spectrum="modulus", span=(46450, 48950), noise="model", jobs=1
    )
    assert len(scale.mjd) == 251
    truth = remove_quadratic(scale.mjd, -5 * wave_us(scale.mjd))
    for one in (scale, *scale.parts.values()):
        assert np.std(one.smooth().offset.to_value(u.us) - truth) < 0.4 * truth.std()
