"""Converted models, against the formulae of tempo2's papers written out afresh."""

import io
import re

import astropy.units as u
import numpy as np
import pytest
from pint.models import TimingModel, get_model
from pint.models.parameter import maskParameter
from pint.models.timing_model import AllComponents
from small_pulsars import PAR, write_clocks, write_pulsar

from pint_ensemble.errors import EnsembleError, FileFormatError
from pint_ensemble.formats.par import keywords
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.from_files import load_pair
from pint_ensemble.timing.private.internals import pint_session
from pint_ensemble.timing.private.older import mend_spans

F0 = 186.494
TEMPO2 = "EPHVER 5\nNE_SW 0\nCORRECT_TROPOSPHERE N\nECL IERS2010\n"
ORBIT = "PB 1.5 1\nA1 2 1\n"
KEPLER = ORBIT + "T0 55400.2 1\nOM 30 1\nECC 0.01 1\n"
CIRCLE = ORBIT + "TASC 55400.2 1\nEPS1 2e-6 1\nEPS2 -1e-6 1\n"


@pytest.fixture(scope="module")
def pulsar(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pulsar")
    clocks = write_clocks(folder / "clocks")
    return clocks, write_pulsar(folder, clocks, flags="-B 20CM")[1].read_text()


@pytest.fixture
def load(pulsar, tmp_path, monkeypatch):
    """Load the pulsar with more lines, and by default leave the conversion as it comes."""
    clocks, tim_text = pulsar

    def load(extra="", *, tim=str, par=str, refit=False):
        text = par(PAR.format(name="J1857+0943", clock="TT(BIPM2023)"))
        (tmp_path / "a.par").write_text(text + extra)
        (tmp_path / "a.tim").write_text(tim(tim_text))
        with monkeypatch.context() as patch:
            if not refit:
                patch.setattr("pint_ensemble.timing.model.refit", lambda model, toas: model)
            return load_pair(tmp_path / "a.par", tmp_path / "a.tim", clock_dirs=clocks)

    with pint_session():
        yield load


def change_us(one, other):
    """The residuals of one model less those of another, on the same TOAs."""
    toas = one[1]
    turns = one[0].phase(toas, abs_phase=False) - other[0].phase(toas, abs_phase=False)
    return np.array(turns.int + turns.frac, dtype=float) / F0 * 1e6


def dates(toas):
    return np.array(toas.table["tdbld"], dtype=float)


def test_every_parameter_of_pint_is_a_known_keyword():
    kinds = [keywords.NUMBERS, keywords.STATISTICS, keywords.SEXAGESIMAL, keywords.SWITCHES]
    kinds += [keywords.CHOICES, keywords.WORDS, keywords.PAIRS]
    derived = {"MP", "KINIAU", "KOMIAU"}
    with pint_session():
        components = [TimingModel(), *AllComponents().components.values()]
    for component in components:
        for parameter in (getattr(component, name) for name in set(component.params) - derived):
            for name in [parameter.name, *parameter.aliases]:
                known = [keywords.MASKS] if isinstance(parameter, maskParameter) else kinds
                assert any(kind.fullmatch(keywords.ALIASES.get(name, name)) for kind in known), name


@pytest.mark.parametrize("dialect", ["pint", "tempo2"])
@pytest.mark.parametrize(
    "extra",
    [
        "BINARY DDK\nKIN 70 1\nKOM 80 1\nM2 0.3\nDM1 1e-4\nDM2 1e-4\nDMEPOCH 55000\n" + KEPLER,
        "BINARY ELL1H\nH3 2e-7\nSTIGMA 0.8\nFD1 1e-6 1\nFD1JUMP -f A 1e-6\nPHOFF 0.1 1\n" + CIRCLE,
        "BINARY DDGR\nM2 0.3\nMTOT 1.7\nGLEP_1 55300\nGLF0_1 1e-12\nNE_SW 5\n" + KEPLER,
        "EFAC -f A 1.3\nTNEQ -f A -6\nECORR -f B 0.2\nDMEFAC -f A 1.1\nJUMP -be X 1e-6 1\n"
        "TNREDAMP -13\nTNREDGAM 3\nTNREDC 5\nTNREDTSPAN 9\nTNDMAMP -13\nTNDMGAM 2\nTNDMC 4\n",
    ],
    ids=["DDK", "ELL1H", "DDGR", "noise"],
)
def test_files_that_pint_writes_load_unchanged(load, extra, dialect):
    base = PAR.format(name="J1857+0943", clock="TT(BIPM2023)").replace("FRQ 1400", "FRQ 0")
    text = get_model(io.StringIO(base + extra)).as_parfile(format=dialect)
    mend_spans(theirs := get_model(io.StringIO(text)))
    model, toas, info = load(par=lambda _: text, refit=True)
    assert not info["warnings"] and not any("refitted" in note for note in info["notes"])
    assert set(model.free_params) == set(theirs.free_params)
    assert np.abs(change_us((model, toas), (theirs,))).max() < 1e-4
    ours, expected = (each.toa_covariance_matrix(toas) for each in (model, theirs))
    np.testing.assert_allclose(ours, expected, rtol=1e-12)


def test_a_tcb_model_gives_the_residuals_of_the_tdb_one(load):
    rate, origin = 1 + np.longdouble("1.55051979176e-8"), np.longdouble("43144.0003725")
    window = "DMX_0001 0 1\nDMXR1_0001 55000\nDMXR2_0001 55500\n"

    def in_tcb(text):
        text = text.replace("F0 186.494", f"F0 {np.longdouble('186.494') / rate!s}")
        text = text.replace("EPOCH 55400", f"EPOCH {origin + (55400 - origin) * rate!s}")
        return text.replace("UNITS TDB\n", "")

    plain, raw = load(window), load(TEMPO2 + window, par=in_tcb)
    assert np.ptp(change_us(raw, plain)) < 0.01
    assert raw[0].DMXR1_0001.value == 55000
    assert raw[0].UNITS.value == "TDB"


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (KEPLER + "M2 0.2\nSINI 0.9\n", "DD"),
        (KEPLER + "M2 0.2\nSHAPMAX 3\n", "DDS"),
        (CIRCLE + "XDOT 1e-14\n", "ELL1"),
        (CIRCLE + "H3 1e-7\nH4 5e-8\nNHARMS 7\n", "ELL1H"),
    ],
)
def test_t2_is_the_model_that_its_parameters_make_it(load, lines, name):
    t2 = load(f"{TEMPO2}BINARY T2\n{lines}")
    assert t2[0].BINARY.value == name
    assert np.abs(change_us(t2, load(f"BINARY {name}\n{lines}"))).max() < 1e-4


@pytest.mark.parametrize("orbit", [CIRCLE, ORBIT + "T0 55400.2\nOM 0\nECC 0\n"])
def test_kin_and_kom_of_t2_follow_the_iau(load, orbit):
    """Proper motion turns the orbit: Edwards, Hobbs and Manchester (2006), section 2.7."""

    def far_and_fast(text):
        return text.replace("PX 0.8", "PX 0.001").replace("-3.2", "90").replace("-5.1", "-70")

    kin, kom = np.radians([60, 25])
    east, north = np.radians(np.array([90, -70]) / 3.6e6) / 365.25
    fixed = load(f"{TEMPO2}BINARY T2\n{orbit}", par=far_and_fast)
    turning = load(f"{TEMPO2}BINARY T2\nSINI KIN\nKIN 60\nKOM 25\n{orbit}", par=far_and_fast)
    days = np.array(fixed[0].get_barycentric_toas(fixed[1]).value - 55400.2, dtype=float)
    phase = 2 * np.pi * days / 1.5
    tilt = (east * np.cos(kom) - north * np.sin(kom)) / np.tan(kin) * np.sin(phase)
    swing = (east * np.sin(kom) + north * np.cos(kom)) / np.sin(kin) * np.cos(phase)
    expected_us = -2e6 * days * (tilt + swing)
    assert np.ptp(expected_us) > 2
    assert np.ptp(change_us(turning, fixed) - expected_us) < 0.005


def test_tempo2_keeps_two_harmonics_of_the_shapiro_delay_in_the_orbit(load):
    plain = load(f"BINARY ELL1\n{CIRCLE}")
    days = np.array(plain[0].get_barycentric_toas(plain[1]).value - 55400.2, dtype=float)
    phase, s = 2 * np.pi * days / 1.5, 0.8
    rest = np.log(1 + s**2 - 2 * s * np.sin(phase)) + 2 * s * np.sin(phase)
    expected_us = 2 * 0.5 / s**3 * (rest - s**2 * np.cos(2 * phase))
    ours = load(f"{TEMPO2}BINARY T2\nH3 5e-7\nSTIG 0.8\n{CIRCLE}")
    assert np.ptp(change_us(ours, plain) - expected_us) < 0.003


def test_pb_goes_with_a_long_series_of_orbital_frequencies(load):
    slope = -1e-12 / (1.5 * 86400) ** 2
    ours = load(f"{TEMPO2}BINARY ELL1\nFB1 {slope} 1\nFB17 1e-170 1\n{CIRCLE}")
    assert np.abs(change_us(ours, load(f"BINARY ELL1\nPBDOT 1e-12\n{CIRCLE}"))).max() < 1e-3


def test_a_refit_survives_parameters_at_and_past_their_bounds(load):
    orbit = "BINARY T2\nPB 1.5\nA1 1e-6 1\nT0 55400\nOM 0\nECC -1e-7\nM2 -0.01 1\nSINI 1.002 1\n"
    model, _, info = load(TEMPO2 + orbit, refit=True)
    assert 0 <= model.SINI.value <= 1 and model.M2.value >= 0 and len(info["warnings"]) == 3
    model.validate()


def test_dmmodel_and_annual_terms_give_tempo2s_dm(load):
    nodes = {54800: 2e-3, 55200: -1e-3, 55600: 1e-3, 56000: -3e-3}
    lines = "".join(f"DMOFF {mjd} {dm} 1e-4\n" for mjd, dm in nodes.items())
    lines += "DMMODEL DM 1\nCONSTRAIN DMMODEL\nDM_S1YR 2e-3 1\nDM_C1YR -1e-3\nDMEPOCH 55010\n"
    model, toas, info = ours = load(TEMPO2 + lines)
    year = 2 * np.pi * (dates(toas) - 55010) / 365.25
    dm = np.interp(dates(toas), list(nodes), list(nodes.values()))
    dm += 2e-3 * np.sin(year) - 1e-3 * np.cos(year)
    expected_us = -1e6 * dm / 2.41e-4 / model.barycentric_radio_freq(toas).value ** 2
    assert np.abs(change_us(ours, load()) - expected_us).max() < 1e-3
    assert sum(name.startswith("DMOFF_") for name in model.free_params) == len(nodes) - 1
    assert "DMWXSIN_0001" in model.free_params and not info["warnings"]
    with pytest.warns(UserWarning, match="Unrecognized parfile line"):
        plain = get_model(io.StringIO(model.as_parfile()))
    assert np.abs(change_us(ours, (plain,))).max() < 1e-3
    for dialect, header in (("pint", True), ("pint", False), ("tempo2", True)):
        # For tempo2, PINT changes the name of the obliquity and not the position.
        text = model.as_parfile(format=dialect, include_info=header).replace("S2003", "S2010")
        again = load(par=lambda _, text=text: text)
        assert again[0].free_params == model.free_params
        assert np.abs(change_us(again, ours)).max() < 1e-4


def test_dips_and_gaussian_events(load):
    dips = "".join(f"EXPEP_{n} {55000 + 400 * n}\nEXPPH_{n} 2e-6\nEXPTAU_{n} 90\n" for n in (1, 2))
    bump = "GAUSEP_1 55300\nGAUSAMP_1 -3e-6 1\nGAUSSIG_1 200\nGAUSINDEX_1 -1\n"
    model, toas, _ = ours = load(TEMPO2 + dips + bump)
    mjd, ratio = dates(toas), model.barycentric_radio_freq(toas).value / 1400
    expected_us = -3 / ratio * np.exp(-0.5 * ((mjd - 55300) / 200) ** 2)
    for epoch in (55400, 55800):
        expected_us += 2 / ratio**2 * np.exp(-(mjd - epoch) / 90) * (mjd > epoch)
    assert np.abs(change_us(ours, load()) - expected_us).max() < 0.005


def test_jumps_select_as_in_tempo2(load):
    def edit(text):
        lines = text.splitlines()
        lines[1:21] = [f"x{line} -j A -j B" for line in lines[1:21]]
        return "\n".join([*lines[:51], "JUMP", *lines[51:], "JUMP"])

    jumps = {"-j A": 1, "-j B": 2, "-B 20CM": 4, "NAME xt": 8, "FREQ 700 1400": 16, "-f none": 32}
    lines = "".join(f"JUMP {selector} {us}e-6 1\n" for selector, us in jumps.items())
    lines += "JUMP -j A 0.5e-6\nJUMP TEL gbt 1 1\nJUMP_0001 64e-6 1\nJUMP -be Y\n"
    model, toas, info = ours = load(TEMPO2 + lines, tim=edit)
    row = np.arange(60)
    expected_us = 4 + 11.5 * (row < 20) + 16 * (row % 3 == 0) + 64 * (row >= 50)
    np.testing.assert_allclose(change_us(ours, load()), expected_us, atol=1e-4)
    assert sum(name.startswith("JUMP") for name in model.free_params) == 7
    assert any("selects no TOAs" in note for note in info["notes"])
    model.validate_toas(toas)
    again = load(par=lambda _: model.as_parfile(), tim=edit)
    assert np.abs(change_us(again, ours)).max() < 1e-4


def test_a_jump_block_in_the_tim_file_is_fitted(load):
    model, toas, _ = load(tim=lambda text: text.replace("\ntoa", "\nJUMP\ntoa", 4))
    assert [len(model[name].select_toa_mask(toas)) for name in ("JUMP1", "JUMP2")] == [1, 1]
    assert {"JUMP1", "JUMP2"} <= set(model.free_params)


def test_offsets_on_toas_have_tempo2s_signs(load):
    def edit(text):
        lines = text.splitlines()
        for row, flag in enumerate(["-padd 0.001", "-radd 2e-6", "-to 3e-6", "-addsat 4e-6"], 1):
            lines[row] += f" {flag}"
        return "\n".join(lines)

    change = extract(*load(tim=edit)[:2]).residual_us - extract(*load()[:2]).residual_us
    np.testing.assert_allclose(change[:4] - change[-1], [1e3 / F0, 2, 3, 4], atol=0.002)


def test_temponest_adds_its_equad_after_its_efac(load):
    lines = "TNEF -f A 2\nTNEF -f B 0.5\nTNEQ -f A -6\nTNEQ -be X -5.7\n"
    model, toas, _ = load(f"{TEMPO2}{lines}TNGlobalEF 1.5\nTNGlobalEQ -6.3\n")
    a, x = toas["f"] == "A", toas["be"] == "X"
    variance = ((1.5 * toas.get_errors().value) ** 2 + 10**-0.6) * np.where(a, 2, 0.5) ** 2
    expected = np.sqrt(variance + a + x * 10**0.6)
    np.testing.assert_allclose(model.scaled_toa_uncertainty(toas).to_value(u.us), expected)


def test_temponests_dm_amplitude_is_of_dm_itself(load):
    lines = "TNDMAmp -11.5\nTNDMGam 3\nTNDMC 1\nTNChromAmp -14\nTNChromGam 2\nTNChromIdx 4\n"
    model, toas, _ = load(TEMPO2 + lines)
    year_s, span_s = 365.25 * 86400, np.ptp(dates(toas)) * 86400
    dm_variance = 10**-23 * year_s**3 * (year_s / span_s) ** -3 / span_s
    expected = dm_variance / (2.41e-4 * model.barycentric_radio_freq(toas).value ** 2) ** 2
    found = np.diag(model.components["PLDMNoise"].pl_dm_cov_matrix(toas))
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-6)
    assert "PLChromNoise" in model.components


def test_an_epoch_cannot_be_fitted(load):
    model, _, info = load(par=lambda text: text.replace("PEPOCH 55400", "PEPOCH 55400 1"))
    assert model.PEPOCH.frozen and "cannot fit PEPOCH" in info["notes"][-1]


def test_what_pint_refuses_is_an_error_that_names_the_file(load):
    with pytest.raises(FileFormatError, match=r"a\.par:\d+: this DD orbit needs T0"):
        load("BINARY DD\n" + re.sub("T0.*\n", "", KEPLER))
    with pytest.raises(EnsembleError, match=r"a\.par:19: PINT knows no observatory"):
        load("JUMP TEL nowhere 0 1\n")


@pytest.mark.parametrize(("dialect", "header"), [("pint", 0), ("tempo", 0), ("tempo", 1)])
def test_the_toas_tell_which_convention_a_ddk_orbit_has(tmp_path, dialect, header):
    """PINT's own writer puts KIN and KOM into TEMPO's convention."""
    clocks = write_clocks(tmp_path / "clocks")
    orbit = "BINARY DDK\nKIN 30 1\nKOM 100 1\nK96 Y\nPB 70\nA1 200\nT0 55400\nOM 30\nECC 0.01\n"
    par, tim = write_pulsar(tmp_path, clocks, extra=orbit)
    with pint_session():
        text = get_model(par).as_parfile(format=dialect, include_info=bool(header))
    par.write_text(text)
    model, _, info = load_pair(par, tim, clock_dirs=clocks)
    assert (model.KIN.value, model.KOM.value) == pytest.approx((30, 100))
    assert any("IAU" in note for note in info["notes"]) == (dialect == "tempo")


def test_tempo2s_eccentricity_rates_are_per_second(load):
    """The delay of a nearly circular orbit: Lange and others (2001), appendix."""
    plain = load(f"BINARY ELL1\n{CIRCLE}")
    days = np.array(plain[0].get_barycentric_toas(plain[1]).value - 55400.2, dtype=float)
    expected_us = 1e6 * 5e-14 * days * 86400 * np.cos(4 * np.pi * days / 1.5)
    for written in ("5e-14", "0.05"):
        ours = load(f"{TEMPO2}BINARY T2\nEPS1DOT {written}\nEPS2DOT 0\n{CIRCLE}")
        assert np.ptp(change_us(ours, plain) - expected_us) < 0.01 < np.ptp(expected_us)
    assert load(f"BINARY ELL1\nEPS1DOT 5e-14\nEPS2DOT 0\n{CIRCLE}")[2]["warnings"]
