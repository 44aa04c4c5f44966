"""Our loader, clock files and ``apply``, each against PINT in a process that never imports us."""

import numpy as np
import pytest
from pint.fitter import WLSFitter
from pint.residuals import Residuals
from pint.toa import TOAs
from small_pulsars import run_offline, write_clocks, write_pulsar

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.formats.clockfile import format_realization
from pint_ensemble.timing.change_clock import apply_table
from pint_ensemble.timing.ephemerides import find_kernel
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.fake import par_and_tim_text, realize
from pint_ensemble.timing.from_files import get_model_and_toas
from pint_ensemble.values.clocktable import TT_TAI, ClockTable

NS = {"rtol": 0, "atol": 1e-3}
ROWS = np.linspace(54500, 56500, 41)
OFFSET_US = 27 + np.random.default_rng(0).normal(size=41)
DD = """\
BINARY DD
PB 12.327 1
A1 9.23 1
T0 55400.2 1
OM 276.5 1
ECC 0.01 1
M2 0.25 1
SINI 0.99 1
DMX_0001 1e-3 1
DMXR1_0001 54600
DMXR2_0001 55500
JUMP -f A 1e-5 1
FD1 1e-6 1
CORRECT_TROPOSPHERE Y
"""


def residual_us(model, toas, **options):
    return Residuals(toas, model, **options).time_resids.to_value("us")


def in_our_order(pulsar, columns, names):
    """The order of PINT's parameters changes from one process to the next."""
    assert sorted(names) == sorted(pulsar.info["parameters"])
    return columns[:, [list(names).index(name) for name in pulsar.info["parameters"]]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    clocks = write_clocks(folder / "clock")
    for name in ("PT", "ALPHA", "BIPM_PT", "BIPM_ALPHA"):
        text = format_realization(ClockTable(f"TT({name})", ROWS, OFFSET_US), ["55000 1.0"])
        (clocks / f"tai2tt_{name.lower()}.clk").write_text(text)
    par, _ = write_pulsar(folder, [clocks], "J1", extra=DD, flags="-to 0.25 -padd 0.1")
    (folder / "pt.par").write_text(par.read_text().replace("BIPM2023", "BIPM_PT"))
    (folder / "tai.par").write_text(par.read_text().replace("BIPM2023", "TAI"))
    rows = [f"row 1400 {mjd} 1 coe" for mjd in [*ROWS, *(ROWS[1:] - 7)]]
    (folder / "rows.tim").write_text("\n".join(["FORMAT 1", *rows]))
    pair = realize(simulate_array(2).pulsars[0], 0)
    for suffix, text in zip(("par", "tim"), par_and_tim_text(*pair), strict=True):
        (folder / f"fake.{suffix}").write_text(text)
    return folder


@pytest.fixture(scope="module")
def ours(folder):
    return get_model_and_toas(folder / "J1.par", folder / "J1.tim", clock_dirs=folder / "clock")


@pytest.fixture(scope="module")
def theirs(folder, ours):
    moved = apply_table(ours[1], ClockTable("TT(PT)", ROWS, OFFSET_US))
    moved.write_TOA_file(folder / "written.tim")
    fitter = WLSFitter(moved, ours[0])
    fitter.model.free_params = ["F0", "F1"]
    fitter.fit_toas()
    fitter.model.write_parfile(folder / "fitted.par")
    script = """
        model, toas = get_model_and_toas("J1.par", "J1.tim")
        found["absolute"] = Residuals(toas, model, subtract_mean=False).time_resids.value * 1e6
        found["design"], found["parameters"], _ = model.designmatrix(toas)
        found["columns"] = [n for n in toas.table.colnames if n not in ("f", "be")]
        for name in found["columns"]:
            if toas.table[name].dtype != object:
                found[name] = np.asarray(toas.table[name])
        for name in ("mjd", "tdb"):
            found[name] = [(time.jd1, time.jd2) for time in toas.table[name]]
        pairs = ["J1 J1", "pt J1", "tai J1", "pt written", "fitted J1", "fake fake"]
        for par, tim in map(str.split, pairs):
            model, toas = get_model_and_toas(f"{par}.par", f"{tim}.tim")
            found[f"{par} {tim}"] = Residuals(toas, model).time_resids.value * 1e6
        for name in ("PT", "ALPHA"):
            model.CLOCK.value = f"TT(BIPM_{name})"
            found[f"{name} par"] = get_TOAs("rows.tim", model=model)["clkcorr"]
            found[f"{name} keyword"] = get_TOAs("rows.tim", "builtin", True, name)["clkcorr"]
    """
    found = run_offline(script, folder, folder / "clock")
    return {**found, "our fit": fitter.resids.time_resids.to_value("us")}


def test_the_toa_table_is_pints_own(ours, theirs):
    toas = ours[1]
    assert type(toas) is TOAs
    assert set(theirs["columns"]) <= set(toas.table.colnames)
    for name in ("index", "error", "freq", "obs", "delta_pulse_number"):
        np.testing.assert_array_equal(toas.table[name], theirs[name])
    for name in ("mjd", "tdb"):
        days = np.array([(time.jd1, time.jd2) for time in toas.table[name]]) - theirs[name]
        np.testing.assert_allclose(days.sum(axis=1) * 86400e6, 0, atol=1e-4)
    for name in set(theirs["columns"]) - {"mjd", "tdb", "flags", "obs"}:
        # A centimetre is 0.03 ns. The built-in planets are smooth only to a few of them.
        tolerance = 1e-3 if name.startswith("obs_") else 1e-5 if "pos" in name else 1e-9
        np.testing.assert_allclose(toas.table[name], theirs[name], 0, tolerance, err_msg=name)


def test_residuals_and_design_matrix_are_pints(ours, theirs):
    pulsar = extract(*ours)
    np.testing.assert_allclose(pulsar.residual_us, theirs["J1 J1"], **NS)
    np.testing.assert_allclose(residual_us(*ours, subtract_mean=False), theirs["absolute"], **NS)
    design = 1e6 * in_our_order(pulsar, theirs["design"], theirs["parameters"])
    assert (np.abs(pulsar.design - design) <= 1e-9 * np.abs(design).max(axis=0)).all()


@pytest.mark.parametrize("route", ["PT par", "PT keyword", "ALPHA par", "ALPHA keyword"])
def test_pint_applies_our_clock_file_from_its_first_row_to_its_last(theirs, route):
    expected = np.interp([*ROWS, *(ROWS[1:] - 7)], ROWS, OFFSET_US)
    np.testing.assert_allclose(theirs[route].astype(float) * 1e6, expected, **NS)


def test_apply_agrees_with_a_reload_from_whatever_clock(folder, ours, theirs):
    model, toas = ours
    table = ClockTable("TT(PT)", ROWS, OFFSET_US)
    on_tai = apply_table(toas, TT_TAI)
    np.testing.assert_allclose(residual_us(model, on_tai), theirs["tai J1"], **NS)
    for start in (toas, on_tai, apply_table(toas, ClockTable("TT(PT)", ROWS, -OFFSET_US))):
        moved = apply_table(start, table)
        np.testing.assert_allclose(residual_us(model, moved), theirs["pt J1"], **NS)
    np.testing.assert_allclose(residual_us(model, toas), theirs["J1 J1"], **NS)
    mjd = np.asarray(toas.table["mjd_float"])
    change = table(mjd) - find_realization("BIPM2023", folder / "clock")(mjd)
    assert np.ptp(theirs["pt J1"] - theirs["J1 J1"] - change) < 2e-3 < 1 < np.ptp(change)


def test_a_model_fitted_to_applied_toas_brings_pint_back_to_the_same_clock(theirs):
    np.testing.assert_allclose(theirs["fitted J1"], theirs["our fit"], **NS)


def test_applied_toas_are_written_as_they_were_recorded(theirs):
    np.testing.assert_allclose(theirs["pt written"], theirs["pt J1"], rtol=0, atol=1.5e-3)


def test_pint_reads_a_simulated_pulsar(theirs):
    assert np.ptp(theirs["fake fake"] - simulate_array(2).pulsars[0].residual_us) < 1e-3


def test_real_narrowband_and_wideband_pulsars_equal_pints(data, tmp_path):
    stems = ("ng9/**/J0931-1902*", "ng12-wideband/**/J2234+0944*")
    pairs = [[str(next(data.glob(f"{stem}.{end}"))) for end in ("par", "tim")] for stem in stems]
    script = f"""
        from pathlib import Path
        from pint.residuals import WidebandTOAResiduals
        from pint.solar_system_ephemerides import load_kernel
        clock = Path({str(data / "clock")!r})
        for path in [clock / "index.txt", *clock.glob("*/clock/*")]:
            import_file_to_cache(URL + path.relative_to(clock).as_posix(), str(path))
        load_kernel("de421", path={find_kernel("DE421").path!r})
        for n, (par, tim) in enumerate({pairs!r}):
            model, toas = get_model_and_toas(par, tim, ephem="DE421")
            found[f"residual {{n}}"] = Residuals(toas, model).time_resids.value * 1e6
            found[f"design {{n}}"], found[f"names {{n}}"], _ = model.designmatrix(toas)
        found["dm"] = WidebandTOAResiduals(toas, model).dm.resids.value
        found["dm design"], found["dm names"], _ = model.dm_designmatrix(toas)
    """
    theirs = run_offline(script, tmp_path)
    for n, pair in enumerate(pairs):
        pulsar = extract(*get_model_and_toas(*pair, ephem="DE421", clock_dirs=data / "clock"))
        np.testing.assert_allclose(pulsar.residual_us, theirs[f"residual {n}"], **NS)
        design = 1e6 * in_our_order(pulsar, theirs[f"design {n}"], theirs[f"names {n}"])
        assert (np.abs(pulsar.design - design) <= 1e-9 * np.abs(design).max(axis=0)).all()
    np.testing.assert_allclose(pulsar.wideband.residual, theirs["dm"], rtol=0, atol=1e-10)
    design = in_our_order(pulsar, theirs["dm design"], theirs["dm names"])
    np.testing.assert_allclose(pulsar.wideband.design, design, rtol=1e-9)


def test_objects_that_pint_loaded_offline_keep_the_table_that_it_gave_them(folder, theirs):
    script = """
        import pickle, shutil, os
        from pint_ensemble.errors import EnsembleError
        from pint_ensemble.timing.change_clock import apply_table
        from pint_ensemble.clocks.tables import find_realization
        from pint_ensemble.timing.extract import extract
        from pint_ensemble.timing.from_files import get_model_and_toas as ours
        os.environ["PINT_CLOCK_OVERRIDE"] = shutil.copytree("clock", "mine")
        model, toas = get_model_and_toas("J1.par", "J1.tim")
        moved = apply_table(toas, find_realization("PT"))
        fitter = WLSFitter(moved, model)
        found["applied"] = fitter.resids.time_resids.value * 1e6
        fitter.model.free_params = ["F0", "F1"]
        fitter.fit_toas()
        found["fitted clock"] = fitter.model.CLOCK.value

        toas = get_TOAs("J1.tim", model=model, include_bipm=True, bipm_version="PT")
        shutil.copy("mine/tai2tt_bipm2023.clk", "mine/tai2tt_pt.clk")
        pulsar = extract(model, toas)
        found["name"], found["table"] = pulsar.clock.name, pulsar.clock.offset_us
        found["back"] = Residuals(apply_table(toas, find_realization("PT")), model).resids_value

        os.mkdir("first")
        shutil.copy("mine/tai2tt_alpha.clk", "first/tai2tt_bipm2023.clk")
        found["first"] = extract(*ours("J1.par", "J1.tim", clock_dirs="first")).residual_us

        import pint.observatory
        from pint.observatory.clock_file import ClockFile
        site = pint.observatory.get_observatory("pks")
        whole = site._clock
        table = whole[0]
        early = table.time.mjd < 55500
        site._clock = [ClockFile(table.time.mjd[early], table.clock[early], friendly_name="short")]
        short = extract(*get_model_and_toas("J1.par", "J1.tim"))
        unknown = np.any([link.rows for link in short.unknown_clocks], axis=0)
        found["short"] = unknown == (short.mjd > table.time.mjd[early][-1])
        site._clock = whole

        pint.observatory._bipm_clock_versions.clear()
        try:
            extract(model, pickle.loads(pickle.dumps(toas)))
        except EnsembleError as error:
            found["stale"] = str(error)
    """
    found = run_offline(script, folder, plain=False)
    np.testing.assert_allclose(found["applied"], theirs["pt J1"], **NS)
    assert (found["fitted clock"], found["name"]) == ("TT(BIPM_PT)", "TT(PT)")
    np.testing.assert_allclose(found["table"][:41], OFFSET_US, **NS)
    np.testing.assert_allclose(found["back"] * 1e6, theirs["J1 J1"], **NS)
    np.testing.assert_allclose(found["first"], theirs["pt J1"], **NS)
    assert found["short"].all()
    assert "load them again" in str(found["stale"])
