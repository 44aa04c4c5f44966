"""Converted files, read by PINT in a process that never imports us."""

import re

import numpy as np
import pytest
from small_pulsars import run_offline, write_clocks, write_pulsar, write_realization, write_table

import pint_ensemble as pe
from pint_ensemble.cli import main

ELL1H = "BINARY ELL1H\nPB 1.2 1\nA1 1.9 1\nTASC 55400.2 1\nEPS1 1e-5\nEPS2 2e-5\nH3 8e-7\n"
DDK = "BINARY DDK\nPB 12.3\nA1 9.2\nT0 55400.2\nOM 276\nECC 0.01\nM2 0.25\nKIN 71\nKOM 93\n"
TEMPO2 = "EPHVER 5\nNE_SW 4\nCORRECT_TROPOSPHERE N\nECL IERS2003\n"
#: For each pulsar its par file's further lines, and its TOAs' further flags.
PULSARS = {
    "J1": (f"{TEMPO2}{ELL1H}H4 6e-7\nJUMP -F A 1e-5 1\nT2EQUAD -be X 2\n", "-addsat 1 -radd 1e-6"),
    "J2": (f"{TEMPO2}DMMODEL DM 1\nDMOFF 54600 0\nDMOFF 55400 1e-3\nDMOFF 56300 0\n", "-j A -j B"),
    "J3": (f"{DDK}JUMP NAME End 1e-5\nEFAC MJD 50000 55400 2\nEQUAD -f A 1\n", "-to 0.25"),
    "J4": ("WXEPOCH 55000\nWXFREQ_0001 0.002\nWXSIN_0001 1e-6 1\nWXCOS_0001 0 1\n", ""),
}


def edit(path, old, new, count=0):
    path.write_text(re.sub(old, new, path.read_text(), count=count))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("convert")
    clocks = write_clocks(folder / "clock")
    (clocks / "index.txt").touch()
    # The release has a table of its own, which PINT will not know.
    mjd = np.arange(54000, 57001, 20.0)
    write_table(folder / "own/pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, 3e-6 * np.sin(mjd / 50))
    write_realization(folder / "own", "LAB", 2.0)
    for name, (extra, flags) in PULSARS.items():
        clock = "TT(LAB)" if name == "J3" else "TT(BIPM2023)"
        write_pulsar(folder / "in", [folder / "own", clocks], name, clock, extra, flags)
    chain = "CLK_CORR_CHAIN pks2gps.clk gps2utc.clk utc2tai.clk tai2tt_lab.clk"
    edit(folder / "in/J3.par", "UNITS TDB", f"UNITS TDB\n{chain}")
    edit(folder / "in/J3.tim", "(?m)^toa", " End", 20)
    # J4 drifts by over half a turn, and has no site clock to correct.
    edit(folder / "in/J4.par", "F0 186.494", "F0 186.494000006")
    edit(folder / "in/J4.par", r"CLOCK \S+", "CLK UNCORR")
    return folder


def convert(folder, out, *more):
    clocks = [f"--clock-dir={folder / name}" for name in ("own", "clock")]
    return main(["convert", str(folder / "in"), f"--out={out}", *clocks, "--jobs=1", *more])


def load(folder, name):
    clocks = [folder / "own", folder / "clock", folder / name]
    return pe.load_pulsars(folder / name, clock_dirs=clocks, jobs=1)


@pytest.fixture(scope="module")
def converted(folder):
    assert convert(folder, folder / "out") == 0
    return folder / "out"


def test_unmodified_pint_gets_our_residuals_and_errors(folder, converted):
    script = """
        import os, shutil
        os.environ["PINT_CLOCK_OVERRIDE"] = shutil.copytree("clock", "all")
        shutil.copy("out/tai2tt_bipm_lab.clk", "all")
        for name in ("J1", "J2", "J3", "J4"):
            model, toas = get_model_and_toas(f"out/par/{name}.par", f"out/tim/{name}.tim")
            residuals = Residuals(toas, model)
            found[name] = 1e6 * residuals.time_resids.value, residuals.get_data_error().value
    """
    theirs = run_offline(script, folder)
    for pulsar in load(folder, "in"):
        residual_us, error_us = theirs[pulsar.name]
        np.testing.assert_allclose(residual_us, pulsar.residual_us, 0, 2e-3, err_msg=pulsar.name)
        np.testing.assert_allclose(error_us, pulsar.noise.white_us)
    assert np.ptp(theirs["J4"][0]) > 0.6e6 / 186.494


@pytest.mark.parametrize("program", ["pint", "tempo2"])
def test_we_read_them_back_without_correcting_twice(folder, converted, program):
    out = "out" if program == "pint" else program
    assert program == "pint" or convert(folder, folder / out, "--for", program) == 0
    for before, after in zip(load(folder, "in"), load(folder, out), strict=True):
        np.testing.assert_allclose(after.residual_us, before.residual_us, 0, 2e-3, before.name)
        np.testing.assert_allclose(after.noise.white_us, before.noise.white_us)


def test_files_for_tempo2_are_in_its_words(folder, tmp_path, capsys):
    assert convert(folder, tmp_path, "--for", "tempo2") == 0
    assert "J4: tempo2 has no WXCOS" in capsys.readouterr().err
    par = {n: " ".join((tmp_path / f"par/{n}.par").read_text().split()) for n in PULSARS}
    for words in ("JUMP -F A", "T2EQUAD -be X", "NHARM 4", "CLK TT(BIPM2023)", "UNITS TDB"):
        assert words in par["J1"]
    assert " -F A " in (tmp_path / "tim/J1.tim").read_text()
    for name in ("par/J1.par", "tim/J1.tim"):
        assert f"Written by pint-ensemble {pe.__version__}" in (tmp_path / name).read_text()
    assert "DMOFF" in par["J2"] and "DMX" not in par["J2"]
    for words in ("BINARY T2", "KIN 109.0", "KOM -3.0", "SINI KIN", "NE_SW 0", "T2EFAC -select"):
        assert words in par["J3"]
    assert "CLK TT(BIPM_LAB)" in par["J3"] and "utc2tai.clk tai2tt_bipm_lab.clk" in par["J3"]
    assert not re.search(r" (EQUAD|EFAC|CLOCK|WX\w+) ", " ".join(par.values()))


@pytest.mark.parametrize("program", ["pint", "tempo2"])
def test_band_and_group_noise_are_kept(folder, tmp_path, capsys, program):
    noise = "TNBandNoise 0 1000 -13.25 2.5 4\nTNGroupNoise -BE X -13.5 2 3 900\n"
    noise += "TNGroupNoise -j A -13.75 1.5 2\n"
    clocks, out = folder / "clock", tmp_path / "out"
    write_pulsar(tmp_path / "in", clocks, "J5", extra=noise, flags="-j A -j B")
    arguments = [f"--out={out}", f"--clock-dir={clocks}", "--jobs=1", "--for", program]
    assert main(["convert", str(tmp_path / "in"), *arguments]) == 0
    assert "nothing like" not in capsys.readouterr().err
    before, after = (
        pe.load_pulsars(each, clock_dirs=clocks, jobs=1)[0] for each in (tmp_path / "in", out)
    )
    assert len(before.noise.processes) == 3
    for old, new in zip(before.noise.processes, after.noise.processes, strict=True):
        np.testing.assert_allclose(new.basis, old.basis, atol=1e-8)
        np.testing.assert_allclose(new.variance_us2, old.variance_us2)
    if program == "tempo2":
        for selector in re.findall(r"TNGroupNoise +(\S+ \S+)", (out / "par/J5.par").read_text()):
            assert f" {selector}" in (out / "tim/J5.tim").read_text()


def test_what_tempo2_would_misread_is_respelled_or_warned_of(folder, tmp_path, capsys):
    """The right values are those that benchmarks/tempo2_parameters.py finds in tempo2 itself."""
    lines = (
        "BINARY DD\nPB 7.8\nA1 16.7\nT0 55400.3\nECC 0.1\nOM 97\nA0 1e-6\nFD1 3e-3\nNE_SW 0\n"
        "FDJUMPDM -f A 0.002 1\nCM 1852 1\nTNCHROMIDX 4\nSIFUNC 2\nIFUNC1 54000 0\n"
        "IFUNC2 57000 1e-6\nWXEPOCH 55000\nWXFREQ_0001 0.002\nWXSIN_0001 0 1\nWXCOS_0001 0 0\n"
        "EFAC -f A 2\nEQUAD -f A 1\nEFAC -be X 3\nEQUAD -be X 1\n"
    )
    clocks, out = folder / "clock", tmp_path / "out"
    write_pulsar(tmp_path / "in", clocks, "J6", extra=lines)
    arguments = [f"--out={out}", f"--clock-dir={clocks}", "--jobs=1", "--for=tempo2"]
    assert main(["convert", str(tmp_path / "in"), *arguments]) == 0
    warned = " ".join(capsys.readouterr().err.split())
    assert (
        "tempo2 has no A0 in this orbit, WX" in warned
        and "WXSIN, so" in warned
        and "NE_SW" not in warned
    )
    assert "CM, FDJUMPDM is written for" in warned and "takes FD off before" in warned
    par = {
        key: rest for key, *rest in map(str.split, (out / "par/J6.par").read_text().splitlines())
    }
    assert float(par["CM"][0]) == pytest.approx(1852 / 2.41e-4 / 1400**4) and par["CM"][1] == "1"
    assert len(par["IFUNC2"]) == 3 and par["FDJUMPDM"][:4] == ["-f", "A", "0.002", "1"]
    assert par["T2EFAC"][0].startswith("-select") and par["T2EQUAD"][0] in ("-f", "-be")
    before, after = (
        pe.load_pulsars(each, clock_dirs=clocks, jobs=1)[0] for each in (tmp_path / "in", out)
    )
    np.testing.assert_allclose(after.residual_us, before.residual_us, 0, 2e-3)
    np.testing.assert_allclose(after.noise.white_us, before.noise.white_us)


def test_a_site_that_tempo2_places_elsewhere_is_warned_of(folder, tmp_path, capsys):
    (tmp_path / "a.par").write_text((folder / "in/J4.par").read_text())
    edit(tmp_path / "a.par", "F0 .*", "F0 1 1")
    (tmp_path / "a.tim").write_text("FORMAT 1\ntoa 1400 55400.3 1 gmrt\ntoa 700 55400.3 1 gmrt\n")
    arguments = [f"--out={tmp_path / 'out'}", f"--clock-dir={folder / 'clock'}", "--for=tempo2"]
    assert main(["convert", str(tmp_path / "a.par"), *arguments, "--jobs=1"]) == 0
    assert "places it 750 m away" in " ".join(capsys.readouterr().err.split())


def test_a_new_conversion_spares_other_pulsars_and_edits(folder, tmp_path, capsys):
    assert convert(folder, tmp_path, "--include", "J2") == 0
    (tmp_path / "par/mine.txt").touch()
    assert convert(folder, tmp_path, "--include", "J4") == 0
    edit(tmp_path / "par/J4.par", "PSR", "# mine\nPSR")
    assert convert(folder, tmp_path, "--include", "J4") == 0
    names = ["J2.par", "J2.tim", "J4.par", "J4.par.~1~", "J4.tim", "mine.txt"]
    assert sorted(path.name for path in tmp_path.glob("*/*")) == names
    assert "# mine" in (tmp_path / "par/J4.par.~1~").read_text()
    assert "now par/J4.par.~1~" in capsys.readouterr().err
    again = ["convert", str(tmp_path), f"--out={tmp_path}", f"--clock-dir={folder / 'clock'}"]
    assert main(again) == 1 and "beside the input" in capsys.readouterr().err


def test_a_table_that_only_pint_needs_is_asked_for(folder, tmp_path, capsys):
    for end in ("par", "tim"):
        (tmp_path / f"a.{end}").write_text((folder / f"in/J4.{end}").read_text())
    edit(tmp_path / "a.par", "TZR.*", "")
    assert main(["convert", str(tmp_path / "a.par"), f"--out={tmp_path / 'out'}", "--jobs=1"]) == 0
    assert "other residuals at parkes" in capsys.readouterr().err
