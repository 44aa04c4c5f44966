import copy
import json

import astropy.units as u
import numpy as np
import pint
import pytest
from astropy.utils import minversion
from pint.fitter import WLSFitter
from pint.residuals import Residuals, WidebandTOAResiduals
from pint.toa import TOAs, get_TOAs_array
from small_pulsars import write_clocks, write_pulsar

from pint_ensemble.arrays.given_noise import with_given_noise
from pint_ensemble.errors import EnsembleError
from pint_ensemble.formats.noisefile import read_noise_files
from pint_ensemble.timing.extract import as_pair, extract
from pint_ensemble.timing.from_files import get_model_and_toas
from pint_ensemble.timing.noise_parameters import with_used_noise
from pint_ensemble.timing.private.builder import build_model
from pint_ensemble.timing.private.offline import localize_zero_phase

NOISE = """\
EFAC -be X 1.3
EQUAD -be X 0.4
ECORR -be X 0.7
ECORR -f A 0.3
ECORR FREQ 1000 9000 0.2
TNREDAMP -13
TNREDGAM 3
TNREDC 5
TNDMAMP -13.2
TNDMGAM 2
TNDMC 4
NE_SW 4
TNSWAMP -6
TNSWGAM 1
TNSWC 3
"""
if minversion(pint, "1.1.8"):
    NOISE += "TDSWKERNEL SQEXP\nTDSWLOGSIG -6\nTDSWLOGELL 2\nTDSWDT 200\n"
CHROMATIC = "CM 0\nTNCHROMIDX 4\nTNCHROMAMP -14\nTNCHROMGAM 2\nTNCHROMC 3\n"
ORBIT = "PB 3.1 1\nA1 4.2 1\n"
ECCENTRIC = ORBIT + "T0 55400.1 1\nOM 40 1\nECC 0.3 1\n"
CIRCULAR = "A1 4.2 1\nTASC 55400.1 1\nEPS1 1e-5 1\nEPS2 -2e-5 1\n"


@pytest.fixture(scope="module")
def clocks(tmp_path_factory):
    return write_clocks(tmp_path_factory.mktemp("clock"))


@pytest.fixture(scope="module")
def loaded(tmp_path_factory, clocks):
    files = write_pulsar(tmp_path_factory.mktemp("pulsar"), clocks, "B1855+09")
    return get_model_and_toas(*files, clock_dirs=clocks)


@pytest.fixture
def pair(loaded):
    return copy.deepcopy(loaded)


def with_lines(model, lines):
    model = build_model(model.as_parfile() + lines)
    localize_zero_phase(model)
    return model


def dense_covariance(pulsar):
    noise, dm = pulsar.noise, pulsar.wideband
    white = np.concatenate([noise.white_us, dm.error if dm else []])
    covariance = np.diag(white**2)
    for number, size in enumerate(noise.ecorr_us):
        rows = np.flatnonzero(noise.epoch == number)
        covariance[np.ix_(rows, rows)] += size**2
    for process in noise.processes:
        basis = process.basis
        if dm:
            basis = np.vstack([basis, 0 * basis if process.dm_basis is None else process.dm_basis])
        covariance += basis * process.variance_us2 @ basis.T
    return covariance


def assert_same_covariance(ours, theirs):
    scale = np.sqrt(np.outer(np.diag(theirs), np.diag(theirs)))
    np.testing.assert_allclose(ours / scale, theirs / scale, rtol=0, atol=1e-9)


def test_the_covariance_is_pints_dense_one(pair):
    model, toas = with_lines(pair[0], NOISE + CHROMATIC), pair[1]
    pulsar = extract(model, toas)
    kinds = {process.kind for process in pulsar.noise.processes}
    assert kinds == {"red", "dm", "chromatic", "solar wind", "ecorr"}
    assert_same_covariance(dense_covariance(pulsar), 1e12 * model.toa_covariance_matrix(toas))
    np.testing.assert_array_equal(pulsar.noise.described, toas["be"] == "X")


def test_a_noise_files_dmefac_replaces_the_par_files(pair, tmp_path):
    model, toas = with_lines(pair[0], "DMEFAC -f A 2\nDMEFAC -f B 5\n"), pair[1]
    toas["pp_dm"], toas["pp_dme"] = "13.301", "3e-4"
    pulsar = extract(model, toas)
    values = {f"{pulsar.name}_A_dmefac": 3, f"{pulsar.name}_A_log10_dmequad": np.log10(4e-4)}
    (tmp_path / "noise.json").write_text(json.dumps(values))
    (given,), remarks = with_given_noise([pulsar], read_noise_files(tmp_path))
    np.testing.assert_allclose(given.wideband.error, 15e-4)
    assert not remarks
    row = dict(given.info) | {"fitted_noise": {"white": {}, "processes": {}}}
    written = with_used_noise(model, toas, row, "auto")
    np.testing.assert_allclose(written.scaled_dm_uncertainty(toas).value, 15e-4)


def test_the_wideband_covariance_is_pints_dense_one(pair):
    model, toas = with_lines(pair[0], NOISE + "DMEFAC -f A 2\nDMJUMP -f B 1e-3 1\n"), pair[1]
    toas["pp_dm"], toas["pp_dme"] = "13.301", "1e-4"
    residuals = WidebandTOAResiduals(toas, model)
    pulsar = extract(*as_pair(residuals))
    unit = np.repeat([1e6, 1], len(toas))
    theirs = model.wideband_covariance_matrix(toas) * np.outer(unit, unit)
    assert_same_covariance(dense_covariance(pulsar), theirs)
    np.testing.assert_allclose(pulsar.wideband.residual, residuals.dm.resids.value, atol=1e-12)


@pytest.mark.parametrize(
    "lines",
    [
        "BINARY BT\n" + ECCENTRIC + "OMDOT 0.1 1\nGAMMA 1e-4 1\n",
        "BINARY DDK\n" + ECCENTRIC + "KIN 70 1\nKOM 30 1\nM2 0.3 1\nA1DOT 1e-14 1\n",
        "BINARY DDGR\n" + ECCENTRIC + "MTOT 2.0 1\nM2 0.9 1\n",
        "BINARY DDS\n" + ECCENTRIC + "SHAPMAX 3 1\nM2 0.3 1\nPBDOT 1e-12 1\n",
        "BINARY ELL1H\nPB 3.1 1\n" + CIRCULAR + "H3 1e-6 1\nSTIGMA 0.7 1\n",
        "BINARY ELL1\nFB0 3.7e-6 1\nFB1 1e-20 1\n" + CIRCULAR,
        "BINARY ELL1\nPB 90 1\nA1 60 1\nTASC 55400.1 1\nEPS1 2e-3 1\nEPS2 -1e-3 1\nEPS1DOT 1 1\n",
        "BINARY ELL1k\nPB 3.1 1\n" + CIRCULAR + "OMDOT 2 1\nLNEDOT 0\n",
    ],
    ids=lambda lines: lines.split()[1],
)
def test_the_shortcuts_change_no_binary_model(tmp_path, clocks, pair, lines):
    model, toas = with_lines(pair[0], lines), pair[1]
    for _ in range(3):
        toas.adjust_TOAs(-model.phase(toas).frac.astype(float) / 186.494 * u.s)
    pulsar = extract(model, toas)
    design, names, _ = model.designmatrix(toas)
    assert pulsar.info["parameters"] == names
    assert (np.abs(pulsar.design / 1e6 - design) <= 1e-9 * np.abs(design).max(axis=0)).all()
    theirs = Residuals(toas, model).time_resids.to_value("us")
    np.testing.assert_allclose(pulsar.residual_us, theirs, rtol=0, atol=1e-3)


def test_pairs_fitters_and_residuals_give_their_model_and_toas(pair):
    model, toas = pair
    assert as_pair([toas, model])[0] is model
    assert as_pair(Residuals(toas, model))[1] is toas
    fitter = WLSFitter(toas, model)
    fitter.fit_toas()
    assert as_pair(fitter)[0].F0.value == fitter.model.F0.value != model.F0.value
    for item in (model, toas, ("a.par", "a.tim"), None):
        with pytest.raises(EnsembleError, match="Expected a PINT"):
            as_pair(item)


def test_neither_the_model_nor_the_toas_change(pair):
    model = with_lines(pair[0], NOISE)
    toas = pair[1]

    def state():
        parts = [model, toas, *model.components.values(), *(model[name] for name in model.params)]
        columns = [np.array(toas.table[name]).tolist() for name in toas.table.colnames]
        return model.as_parfile(include_info=False), [sorted(vars(p)) for p in parts], str(columns)

    before = state()
    extract(model, toas)
    assert state() == before


def test_the_clock_is_that_of_the_toas_and_not_of_the_par_file(pair, clocks):
    pair[0].CLOCK.value = "TT(TAI)"
    pulsar = extract(*pair)
    assert (pulsar.clock.name, pulsar.clock_dirs) == ("TT(BIPM2023)", (str(clocks),))


def test_the_position_is_equatorial_and_gives_the_j_name(pair):
    pulsar = extract(*pair)
    assert np.degrees(np.arcsin(pulsar.position[2])) == pytest.approx(9.72, abs=0.01)
    assert pulsar.info["aliases"] == ["J1857+0943"]


def test_back_ends_follow_the_noise_model_then_the_usual_flags_then_the_site(pair):
    model, toas = pair
    assert set(extract(with_lines(model, NOISE), toas).backend) == {"X", "Y"}
    assert extract(model, toas).info["backend_flag"] == "f"
    toas["f"] = toas["be"] = ""
    pulsar = extract(model, toas)
    assert (set(pulsar.backend), pulsar.info["backend_flag"]) == ({"parkes"}, None)


def test_a_fixed_position_is_warned_of(pair):
    assert extract(*pair).info["warnings"] == []
    pair[0].ELAT.frozen = True
    assert "position is not fitted" in extract(*pair).info["warnings"][0]


@pytest.mark.parametrize(("free", "column"), [(1, "PHOFF"), (0, "Offset")])
def test_an_explicit_phase_offset_stays_in_the_residuals(pair, free, column):
    model, toas = with_lines(pair[0], f"PHOFF 0.2 {free}\n"), pair[1]
    pulsar = extract(model, toas)
    assert {"PHOFF", "Offset"} & set(pulsar.info["parameters"]) == {column}
    theirs = Residuals(toas, model).time_resids.to_value("us")
    np.testing.assert_allclose(pulsar.residual_us, theirs, rtol=0, atol=1e-3)


def test_pulse_numbers_hold_a_connection_that_is_otherwise_lost(pair):
    model, toas = pair
    toas.compute_pulse_numbers(model)
    model.F0.value += 5e-8
    theirs = Residuals(toas, model).time_resids.to_value("us")
    assert np.ptp(theirs) > 5e6 / 186
    np.testing.assert_allclose(extract(model, toas).residual_us, theirs, rtol=0, atol=1e-3)
    toas.remove_pulse_numbers()
    with pytest.raises(EnsembleError, match=r"B1855\+09: Phase connection is lost"):
        extract(model, toas)
    model.TRACK.value = "-2"
    with pytest.raises(EnsembleError, match="TRACK -2"):
        extract(model, toas)


@pytest.mark.parametrize("error", [np.nan, 0, -1])
def test_bad_uncertainties_are_refused(pair, error):
    pair[1].table["error"][4] = error
    with pytest.raises(EnsembleError, match="non-positive uncertainty; the first is number 5"):
        extract(*pair)


def test_unusable_toas_are_refused(pair):
    model, toas = pair
    mjd = np.array([55000.0, 55001.0])
    barycentred = get_TOAs_array(mjd, "@", errors=1 * u.us, ephem="builtin", include_bipm=False)
    mixed = copy.deepcopy(toas)
    mixed["pp_dm", 0] = "13.3"
    for faulty, message in [
        (barycentred, "barycentred"),
        (TOAs(toatable=toas.table), "which clock corrections"),
        (toas[:0], "no TOAs"),
        (mixed, "mixed"),
    ]:
        with pytest.raises(EnsembleError, match=message):
            extract(model, faulty)
