"""Warnings are seen, names stay text, and TOAs that are fed back keep their reference."""

import warnings

import numpy as np
import pint.logging
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.errors import printable, warn_of
from pint_ensemble.formats.recipe import corrected_reference
from pint_ensemble.values.remark import warning

NAME = "J1\x1b]0;title\x07\x9b2J\u202e"
QUICK = {"method": "gls", "noise": "model", "jobs": 1}


@pytest.fixture(scope="module")
def simulation():
    return pe.simulate_array(3, seed=1, years=4, clock=0.3, red_us=0)


@pytest.fixture(scope="module")
def scale(simulation):
    return pe.build_timescale(simulation.to_pint(), **QUICK)


def test_a_warning_gets_past_pints_log_but_obeys_filters(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", pe.EnsembleWarning.of("unwanted"))
        warnings.showwarning = pint.logging.showwarning
        warn_of([warning("wanted", f"Mind {NAME}."), warning("unwanted", "Silence.")])
        assert warnings.showwarning is pint.logging.showwarning
    shown = capsys.readouterr().err
    assert "EnsembleWarning: Mind J1\\x1b" in shown and "Warning: Silence" not in shown


def test_printing_a_scale_shows_its_warnings(scale):
    doubted = pe.Timescale(scale._result.with_remarks(warning("x", f"Mind {NAME}.")))
    assert str(doubted).splitlines()[-1] == r"Warning: Mind J1\x1b]0;title\x07\x9b2J\u202e."


@given(st.text())
def test_no_control_code_is_left_and_other_text_is_kept(text):
    assert not any(ord(c) < 32 or 126 < ord(c) < 160 for c in set(printable(text)) - set("\t\n"))
    assert printable(text) == text or not text.isprintable()


def test_commands_print_names_as_text(tmp_path, capsys):
    assert main(["simulate", "--pulsars", "2", "--years", "3", "--out", str(tmp_path / NAME)]) == 0
    assert main(["compare", str(tmp_path / NAME), "TT(TAI)"]) == 1
    for shown in capsys.readouterr():
        assert r"J1\x1b" in shown and shown.replace("\n", "").isprintable()


def test_toas_that_are_fed_back_give_the_same_scale(simulation, scale, tmp_path):
    pairs = [(model, scale.apply(toas)) for model, toas in simulation.to_pint()]
    again = pe.build_timescale(pairs, **QUICK)
    assert again.reference == scale.reference == "TT(TAI)"
    assert "original-reference" in [remark.code for remark in again.remarks]
    assert np.abs(again.offset - scale.offset).max() < 0.01 * scale.offset.std()
    assert pe.build_timescale(pairs, reference="BIPM_PT", **QUICK).reference == "TT(BIPM_PT)"
    scale.write(tmp_path, report=False)
    lines = (tmp_path / "tai2tt_pt.clk").read_text().splitlines()
    assert corrected_reference(lines) == "TT(TAI)"
