"""What tempo2 means: against its own residuals, and against TOAs that PINT made."""

import importlib
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from pint.fitter import WLSFitter
from pint.residuals import Residuals
from said import warnings_of
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.timing.connection import with_added_turns
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.from_files import load_pair
from pint_ensemble.timing.private.internals import pint_session

TEMPO2 = "EPHVER 5\nNE_SW 0\nCORRECT_TROPOSPHERE N\nECL IERS2010\n"
CIRCLE = "PB 1.5 1\nA1 2 1\nTASC 55400.2 1\nEPS1 2e-6 1\nEPS2 -1e-6 1\n"
OVAL = "PB 7.8 1\nA1 16.7 1\nT0 55400.3 1\nECC 0.1 1\nOM 97 1\n"
OLD_CM = "TNCHROMIDX 4\nCMEPOCH 55400\n"
PLAIN = "NE_SW 0\n"


@pytest.fixture
def made(tmp_path):
    """Load TOAs that were made for some lines, first with those and then with others."""
    clocks = write_clocks(tmp_path / "clocks")

    def made(truth, written, flags="", edit=str):
        par, tim = write_pulsar(tmp_path, clocks, extra=truth, flags=flags)
        right = extract(*load_pair(par, tim, clock_dirs=clocks)[:2]).residual_us
        par.write_text(par.read_text().replace(truth, "") + written)
        tim.write_text(edit(tim.read_text()))
        model, toas, info = load_pair(par, tim, clock_dirs=clocks)
        return np.ptp(extract(model, toas).residual_us - right), model, toas, info

    return made


@pytest.mark.parametrize(
    ("release", "name"),
    [("ppta-dr1e", "J1600-3053"), ("ppta-dr2e", "J1732-5049"), ("ipta-dr2", "J2019+2425")],
    ids=["DMMODEL", "H4", "lost turns"],
)
def test_residuals_agree_with_tempo2s(data, monkeypatch, release, name):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    tempo2 = importlib.import_module("tempo2")
    (pulsar,) = tempo2.load(release, data, include=name, jobs=1, progress=False)
    difference = tempo2.difference(pulsar, release, data)
    assert difference.rms_ns < 2 and not difference.unmatched


@pytest.mark.parametrize(
    ("truth", "written", "shown"),
    [
        ("FD2JUMP -f A 2e-5\nFDJUMPLOG N\n", TEMPO2 + "FDJUMP2 -f A 2e-5\n", "June 2023"),
        ("FD2JUMP -f A 2e-5\nFDJUMPLOG Y\n", TEMPO2 + "FDJUMP2 -f A 2e-5\n", "logarithm"),
        ("DM1 0\nDM2 0.02\nDMEPOCH 55400\n", TEMPO2 + "DM2 0.01\n", "polynomial"),
        ("DM1 0\nDM2 0.01\nDMEPOCH 55400\n", TEMPO2 + "DM2 0.01\n", "derivatives"),
        (f"BINARY ELL1H\n{CIRCLE}H3 9e-6\n", f"{TEMPO2}BINARY T2\n{CIRCLE}H3 9e-6\n", "gives"),
        (f"BINARY ELL1\n{CIRCLE}", f"{TEMPO2}BINARY T2\n{CIRCLE}H3 9e-6\n", "no effect"),
        (
            f"{OLD_CM}CM 1851.65\nCM1 925.825\n",
            f"{TEMPO2}TNChromIdx 4\nCM 2e-6\nCM1 1e-6\n",
            "seconds",
        ),
        ("CM 1e-3\nTNCHROMIDX 2\n", f"{TEMPO2}TNChromIdx 2\nCM 1e-3\n", "PINT's unit"),
        (f"BINARY BT\n{OVAL}", f"{TEMPO2}BINARY BT\n{OVAL}EDOT 1e-13\n", "no effect"),
        (
            f"BINARY DD\n{OVAL}A1DOT2 1e-19\n",
            f"{TEMPO2}BINARY DD\n{OVAL}X2DOT 1e-19\n",
            "its effect",
        ),
        ("NE_SW 3000\n", "EPHVER 2\nNE_SW 3000\n", "as written"),
    ],
)
def test_the_toas_choose_between_two_meanings(made, truth, written, shown):
    error_us, _, _, info = made(truth, written)
    (remark,) = (remark for remark in info.remarks if remark.code == "decided-by-toas")
    assert error_us < 0.002 and shown in remark.text and remark.level == "warning"


def test_where_the_toas_cannot_tell_the_authors_program_is_followed(made):
    _, model, _, info = made(PLAIN, "EPHVER 2\n")
    assert model.NE_SW.value == 9.961 and "cannot tell" in warnings_of(info)[0]


def test_toas_that_fit_neither_meaning_do_not_decide(made):
    info = made("DM1 0\nDM2 0.05\nDMEPOCH 55400\n", TEMPO2 + "DM2 0.01\n")[3]
    assert "cannot tell" in warnings_of(info)[0]


def test_jump_tel_is_for_the_sites_that_the_toas_show(made):
    def edit(text):
        return text.replace(" pks ", " 7 ")

    _, model, _, info = made(PLAIN, TEMPO2 + "JUMP TEL parkes 3e-6\n", edit=edit)
    assert model.JUMP1.value == -3e-6 and "every other site" in warnings_of(info)[0]


def test_each_jump_line_may_start_the_par_files_next_jump(made):
    def edit(text):
        lines = text.splitlines()
        return "\n".join([*lines[:22], "JUMP", *lines[22:43], "JUMP", *lines[43:]])

    mjd = np.asarray(made(PLAIN, "")[2].table["mjd_float"])
    one, two = ((mjd[row - 1] + mjd[row]) / 2 for row in (21, 42))
    written = TEMPO2 + "JUMP -x a 4e-5\nJUMP -x b 7e-5\n"
    counted = f"JUMP MJD {one} {two} 4e-5\nJUMP MJD {two} 60000 7e-5\n"
    for truth, shown in ((counted, "next JUMP"), (PLAIN, "in pairs")):
        error_us, _, _, info = made(truth, written, edit=edit)
        assert error_us < 1e-3 and shown in warnings_of(info)[0]


def test_a_toas_own_dm_is_the_models_dm(made):
    orbit = f"BINARY ELL1\n{CIRCLE}"
    window = "DMX_0001 0.5\nDMXR1_0001 50000\nDMXR2_0001 60000\n"
    error_us, _, toas, _ = made(orbit + window, TEMPO2 + orbit, "-dmo 0.5")
    assert error_us < 1e-3 and "own_dm" not in toas.table["flags"][0]


def test_fd_comes_before_the_orbit_unless_the_toas_object(made, tmp_path):
    """Taking it off first changes the orbit's delay by FD times v/c."""
    lines = f"BINARY ELL1\n{CIRCLE}FD1 3e-2\n"
    error_us, model, toas, info = made(lines, TEMPO2 + lines)
    assert error_us < 1e-3 and "FD comes after the orbit" in " ".join(info["notes"])
    with pint_session():
        phase = 2 * np.pi * np.array(model.get_barycentric_toas(toas).value - 55400.2, float) / 1.5
        fd_s = 3e-2 * np.log(model.barycentric_radio_freq(toas).to_value("GHz").astype(float))
    early_s = fd_s * 2 * (2 * np.pi / 1.5 / 86400) * np.cos(phase)

    def as_tempo2_makes_them(text):
        rows = [line.split() for line in text.splitlines()[1:]]
        for row, seconds in zip(rows, early_s, strict=True):
            row[2] = f"{Decimal(row[2]) - Decimal(seconds) / 86400:.18f}"
        return "\n".join(["FORMAT 1", *map(" ".join, rows)])

    error_us, _, _, info = made(lines, TEMPO2 + lines, edit=as_tempo2_makes_them)
    assert 1e6 * np.ptp(early_s) > 3 and error_us < 0.003
    assert "FD is taken off before the orbit" in warnings_of(info)[0]


def test_no_number_is_refused_for_its_length(made):
    def edit(text):
        return re.sub(r"(\.\d{15}) ", rf"\g<1>{'0' * 200} ", text)

    written = f"NE_SW 3.{'0' * 200} 0 {'4' * 150}.00000\n"
    assert made("NE_SW 3\n", written, edit=edit)[0] < 1e-6


def test_h4_ends_the_shapiro_delay_even_after_a_fit(made):
    orbit = f"BINARY ELL1\n{CIRCLE}"
    plain = extract(*made(orbit, orbit)[1:3]).residual_us
    _, model, toas, _ = made(orbit, f"{TEMPO2}BINARY T2\n{CIRCLE}H3 2e-7\nH4 3e-7\n")
    with pint_session():
        phase = 2 * np.pi * np.array(model.get_barycentric_toas(toas).value - 55400.2, float) / 1.5
        fitter = WLSFitter(toas, model)
        fitter.fit_toas()
    delay_us = -0.8 / 3 * np.sin(3 * phase) + 0.3 * np.cos(4 * phase)
    assert np.ptp(extract(model, toas).residual_us - plain + delay_us) < 1e-3
    assert fitter.model.NHARMS.value == 4


def test_pints_fitters_move_the_nodes_along_straight_lines(made):
    nodes = "".join(f"DMOFF {mjd} 0\n" for mjd in (54700, 55100, 55700, 56200))
    _, model, toas, _ = made("DM1 0.01\nDMEPOCH 55400\n", f"{TEMPO2}DMMODEL DM 1\n{nodes}")
    with pint_session():
        fitter = WLSFitter(toas, model)
        fitter.fit_toas()
        assert Residuals(toas, fitter.model).reduced_chi2 < 2
    step = fitter.model.DMOFF_0003.value - fitter.model.DMOFF_0002.value
    assert step == pytest.approx(0.01 * 600 / 365.25, rel=0.05)


def test_series_may_lack_their_first_member_or_a_value(made):
    lines = "DMX_2 0 1\nDMXR1_0002 55000\nDMXR2_2 55500\nDMXR1_0003 1\nGLEP_4 55300\nGLF0_4 0 1\n"
    error_us, model, _, info = made(PLAIN, lines + "WAVE_OM 0.01\n")
    assert {"DMX_0002", "GLF0_1"} <= set(model.free_params) and error_us < 1e-3
    assert not warnings_of(info)


def test_an_accident_inside_pint_is_no_explanation(made):
    with pytest.raises(pe.EnsembleError, match=r"\.par:\d+: .*TNSWAMP lacks a parameter"):
        made(PLAIN, "TNSWAMP -7\n")


def test_a_repeat_under_a_sites_other_name_is_noticed(tmp_path):
    clocks = write_clocks(tmp_path / "clocks")
    par, tim = write_pulsar(tmp_path, clocks)
    lines = tim.read_text().splitlines()
    tim.write_text("\n".join([*lines, lines[1].replace(" pks ", " 7 ")]))
    assert "counts twice" in warnings_of(load_pair(par, tim, clock_dirs=clocks)[2])[0]


def test_phase_lines_restore_lost_turns():
    mjd = np.linspace(55000, 58000, 200)
    turns = 3 * ((mjd - 55000) / 3000) ** 3
    whole, rest = np.round(turns), (np.full(200, 1e-3), mjd, np.ones((200, 1)))
    np.testing.assert_allclose(with_added_turns(turns - whole, whole, *rest), turns)
    with pytest.raises(pe.EnsembleError, match="connection is lost"):
        with_added_turns(turns - whole, 0 * whole, *rest)
