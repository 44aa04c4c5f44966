"""Plausible mistakes get a message, and units are converted."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time

import pint_ensemble as pe
from pint_ensemble.arguments import date_range, whole_number
from pint_ensemble.cli import main

PULSARS = pe.simulate_array(3, years=3).pulsars


@pytest.fixture(scope="module")
def scale():
    return pe.build_timescale(PULSARS, "gls", noise="model", jobs=1)


def test_the_simulator_converts_quantities():
    plain = pe.simulate_array(2, years=3, red_us=0.1, white_us=[0.2, 1], clock=0.5)
    units = {"red_us": 100 * u.ns, "white_us": [200 * u.ns, 1 * u.us], "clock": 5e-7 * u.s}
    converted = pe.simulate_array(2, years=3 * u.yr, **units)
    np.testing.assert_allclose(converted.pulsars[1].residual_us, plain.pulsars[1].residual_us)


@pytest.mark.parametrize(
    "dates", [[1, 2], (1, 2) * u.d, (24, 48) * u.h, Time([1, 2], format="mjd")]
)
def test_dates_come_in_any_form(dates):
    assert date_range(dates) == (1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scale: pe.simulate_array(2, red_us=1 * u.m), "convertible"),
        (lambda scale: pe.simulate_array(2, seed=-1), "not negative"),
        (lambda scale: pe.build_timescale(PULSARS, reference=scale), "not the name"),
        (lambda scale: pe.build_timescale(PULSARS, reference=2019), "not the name"),
        (lambda scale: pe.build_timescale(PULSARS, reference="UTC"), r"Use TT\(TAI\)"),
        (lambda scale: pe.build_timescale(PULSARS, "gls", step_days=9 * u.d), "plain numbers"),
        (lambda scale: pe.load_pulsars(PULSARS), "straight to build_timescale"),
        (lambda scale: pe.load_pulsars(".", mjd_range=(53000, None)), "two dates"),
        (lambda scale: pe.get_model_and_toas(scale, "a.tim"), "must be text or a path"),
        (lambda scale: pe.refine(PULSARS, fitter="gls"), "fitter class or a function"),
        (lambda scale: pe.replay(PULSARS, every_days=1e-6), "at most 20,000 steps"),
        (lambda scale: pe.replay(PULSARS, every_days=1e-320), "at most 20,000 steps"),
        (lambda scale: pe.replay(PULSARS, every_days=np.nan), "between 0 and 20000"),
        (lambda scale: whole_number(2.5, "trials", 1, 9), "whole number from 1 to 9"),
        (lambda scale: whole_number(10, "trials", 1, 9), "whole number from 1 to 9"),
        (lambda scale: scale.compare(PULSARS[0]), "must be text or a path"),
    ],
)
def test_a_mistake_gets_a_message(scale, call, message):
    with pytest.raises(pe.EnsembleError, match=message):
        call(scale)


def test_a_prediction_of_too_many_rows_is_refused_before_anything_is_written(
    scale, tmp_path, capsys
):
    scale.write(tmp_path / "in", report=False)
    options = ["--days", "100", "--step", "1e-9", "--out", str(tmp_path / "new")]
    assert main(["predict", str(tmp_path / "in"), *options]) == 1
    assert "at most 100,000 rows" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_simulation_does_not_overwrite_a_truth_that_it_did_not_write(tmp_path, capsys):
    (tmp_path / "truth.ecsv").write_text("mine")
    assert main(["simulate", "--out", str(tmp_path), "--pulsars", "1", "--years", "2"]) == 1
    assert "already holds truth.ecsv" in capsys.readouterr().err
    assert (tmp_path / "truth.ecsv").read_text() == "mine"
