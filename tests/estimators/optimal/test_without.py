"""The scale without some pulsars, against one that was built without them."""

from dataclasses import replace

import numpy as np
import pytest
from models import rms

import pint_ensemble as pe
from pint_ensemble.estimators.optimal import stored
from pint_ensemble.values.quadratic import remove_quadratic

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
OPTIONS = {"noise": "model", "terms": ["ephemeris"], "n_frequencies": 20, "jobs": 1}


def clock(mjd):
    return 2 * np.exp(-0.5 * ((mjd - 53900) / 20) ** 2) + 0.3 * np.sin(mjd / 170)


@pytest.fixture(scope="module")
def pulsars():
    white_us = [0.3, 0.3, 0.05, 0.3, 0.3, 3.0]
    return pe.simulate_array(
        6, seed=1, years=5, cadence_days=14, white_us=white_us, clock=clock
    ).pulsars


@pytest.fixture(scope="module")
def scale(pulsars):
    return pe.build_timescale(pulsars, **OPTIONS)


@pytest.mark.parametrize("left_out", [[5], [2], [3, 5]], ids=["light", "dominant", "two"])
def test_it_equals_a_rebuild_with_an_event_present(pulsars, scale, left_out, tmp_path):
    scale.write(tmp_path, report=False)
    others = pe.Timescale.read(tmp_path).without(*(pulsars[i].name for i in left_out))
    rebuilt = pe.build_timescale([p for i, p in enumerate(pulsars) if i not in left_out], **OPTIONS)
    np.testing.assert_array_equal(others.mjd, scale.mjd)
    offset, sigma = others.at(rebuilt.mjd)
    difference = remove_quadratic(rebuilt.mjd, (offset - rebuilt.offset).value)
    assert rms(difference / rebuilt.uncertainty.value) < 0.3
    assert float(np.median(sigma / rebuilt.uncertainty)) == pytest.approx(1, abs=0.2)


def test_the_checks_give_the_shift_that_the_user_gets(pulsars, scale):
    (row,) = (row for row in scale.summary["checks"]["influence"] if row["name"] == pulsars[5].name)
    shift_us = (scale.without(pulsars[5].name).offset - scale.offset).to_value("us")
    assert shift_us.std() == pytest.approx(row["shift_us"], rel=1e-3)


def test_a_large_array_warns_where_it_cannot_infer_again(pulsars, monkeypatch):
    monkeypatch.setattr(stored, "_MAX_REDUCED", 0)
    large = pe.build_timescale(pulsars, **OPTIONS | {"terms": [], "prior": "powerlaw"})
    with pytest.warns(pe.EnsembleWarning.of("without-approximate")):
        assert "without-approximate" in {r.code for r in large.without(pulsars[2].name).remarks}
    assert "without-approximate" not in {r.code for r in large.without(pulsars[5].name).remarks}


def test_for_known_spectra_the_linear_update_is_exact(pulsars, monkeypatch):
    monkeypatch.setattr(stored, "_MAX_REDUCED", 0)
    quiet = [replace(p, residual_us=p.residual_us - clock(p.mjd)) for p in pulsars]
    options = OPTIONS | {"terms": [], "prior": (-13.5, 4.0)}
    whole, rebuilt = (pe.build_timescale(p, **options) for p in (quiet, quiet[:2] + quiet[4:]))
    others = whole.without(quiet[2].name, quiet[3].name)
    assert np.abs((others.offset - rebuilt.offset) / rebuilt.uncertainty).max() < 1e-3
    np.testing.assert_allclose(others.uncertainty, rebuilt.uncertainty, rtol=1e-3)
