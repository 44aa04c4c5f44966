"""An observatory's fault is found and named, and its corrected table removes it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from small_pulsars import run_offline, write_clocks, write_table

import pint_ensemble as pe
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.cli import main
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.fake import par_and_tim_text

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")

STEP_MJD, STEP_US, RESET_MJD = 53600.0, 3.0, 53300.5
QUICK = {"noise": "model", "terms": [], "jobs": 1}


def write_tempo(path, mjd, offset_us):
    rows = [
        f"{d:9.2f}{0.25:12.3f}{us + 0.25:12.3f} 1    a day"
        for d, us in zip(mjd, offset_us, strict=True)
    ]
    path.write_text("\n".join(["   MJD  EECO-REF  NIST-REF NS", "=========", *rows]) + "\n")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Three pulsars at the GBT, whose table records one reset and has lost another."""
    folder = tmp_path_factory.mktemp("gbt")
    clocks, days = write_clocks(folder / "clock"), np.arange(52900, 54300.0)
    write_table(clocks / "gps2utc.clk", "UTC(GPS) UTC", days, 1e-8 * np.cos(days / 30))
    true_us = np.sin(days / 90) + 5 * (days > RESET_MJD) + STEP_US * (days > STEP_MJD)
    write_tempo(clocks / "time_gbt.dat", days, true_us)
    (folder / "in").mkdir()
    simulation = pe.simulate_array(3, years=3, cadence_days=25, white_us=0.1, clock=0, seed=3)
    rng = np.random.default_rng(0)
    for model, toas in simulation.to_pint():
        par, tim = (folder / "in" / f"{model.PSR.value}.{kind}" for kind in ("par", "tim"))
        par.write_text(par_and_tim_text(model, toas)[0])
        mjd = toas.get_mjds().value.astype(np.longdouble)
        noise_s = 1e-7 * rng.normal(size=len(mjd))
        for _ in range(3):
            dates = (np.format_float_positional(date, 17, unique=False) for date in mjd)
            tim.write_text("FORMAT 1\n" + "".join(f"toa 1400 {date} 0.1 gbt\n" for date in dates))
            model, toas = pe.get_model_and_toas(par, tim, clock_dirs=clocks)
            mjd += (noise_s - model.phase(toas).frac.value / model.F0.value) / 86400
    write_tempo(clocks / "time_gbt.dat", days, true_us - STEP_US * (days > STEP_MJD))
    return folder


def load(release, *first):
    return pe.load_pulsars(release / "in", clock_dirs=[*first, release / "clock"], jobs=1)


@pytest.fixture(scope="module")
def pulsars(release):
    return load(release)


@pytest.fixture(scope="module")
def gbt(pulsars):
    (clock,) = pe.site_clocks(pulsars, **QUICK).values()
    return clock


def test_one_site_is_enough_to_find_its_lost_step(gbt):
    (event,) = gbt.events
    assert (event.kind, event.owner, gbt.name) == ("phase step", "gbt", "gbt")
    assert abs(event.size - STEP_US) < 4 * event.size_error < 1
    assert abs(event.mjd - STEP_MJD) < 20 and str(event) in repr(gbt)
    offset, uncertainty = gbt.at([[STEP_MJD - 40, STEP_MJD + 40]])
    assert np.diff(offset).to_value("us") == pytest.approx(STEP_US, abs=0.5)
    assert uncertainty.shape == (1, 2) and gbt.to_table()["offset"].unit == "s"
    with pytest.warns(pe.EnsembleWarning.of("outside-span")):
        offset, uncertainty = gbt.at(60000)
    assert offset == gbt.offset[-1] and np.isinf(uncertainty)


def test_loading_records_the_resets_of_a_table(pulsars, gbt):
    first = min(pulsars, key=lambda pulsar: pulsar.span)
    assert first.info.table_steps == {"gbt": [[53300.0, 53301.0]]}
    halves = [select(first, (first.mjd > STEP_MJD) == late) for late in (True, False)]
    (merged,) = pe.merge(halves)
    assert merged.info.table_steps == first.info.table_steps and merged.info.site_tables
    pair = pe.get_model_and_toas(first.info.par, first.info.tim, clock_dirs=first.clock_dirs)
    assert extract(*pair).info.table_steps == first.info.table_steps
    marks = {line.get_label(): list(line.get_xdata()) for line in gbt.plot().lines}
    assert marks["step in table"] == [RESET_MJD] and marks["event"] == [gbt.events[0].mjd]


def test_unmodified_pint_gives_the_corrected_residuals(release, pulsars, gbt, tmp_path):
    written = gbt.write(tmp_path / "out")
    assert [path.name for path in written] == ["time_gbt.dat", "gbt2gps.clk"]
    (tmp_path / "out" / "gps2utc.clk").symlink_to(release / "clock" / "gps2utc.clk")
    script = f"""
    for name, par, tim in {[(p.name, p.info.par, p.info.tim) for p in pulsars]}:
        model, toas = get_model_and_toas(par, tim)
        found[name] = Residuals(toas, model).time_resids.to_value("us").astype(float)
    """
    found = run_offline(script, tmp_path, tmp_path / "out")
    for pulsar in pulsars:
        miss_us = found[pulsar.name] - pulsar.residual_us - gbt.at(pulsar.mjd)[0].to_value("us")
        assert np.abs(miss_us - miss_us.mean()).max() < 1e-3


def test_a_rerun_on_the_tables_of_the_command_finds_nothing(release, tmp_path, capsys):
    command = ["sites", f"{release}/in", "--noise", "model", "--term", "none", "--jobs", "1"]
    out, tables = str(tmp_path), ["--clock-dir", f"{release}/clock"]
    assert main([*command, *tables, "--out", out]) == 0
    assert capsys.readouterr().out.count("The clock of gbt has a phase step of +") == 1
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Phase step" in page and 'alt="gbt"' in page and "time_gbt.dat, gbt2gps.clk" in page
    assert json.loads((tmp_path / "summary.json").read_text())["estimate"]["sites"]["gbt"]["events"]
    assert "<dt>terms</dt>" in page
    for name in ("time_gbt.dat", "gbt2gps.clk", "site-gbt.ecsv", "summary.json", "report.html"):
        assert pe.__version__ in (tmp_path / name).read_text("utf-8")
    again = pe.site_clocks(load(release, tmp_path), **QUICK)["gbt"]
    assert not again.events and not again.wander and again.offset.std().to_value("us") < 0.05
    assert main([*command, "--clock-dir", out, *tables, "--out", out]) == 1
    assert "holds the input time_gbt.dat" in capsys.readouterr().err


def test_the_original_table_is_never_replaced(release, gbt):
    with pytest.raises(pe.EnsembleError, match="holds the input"):
        gbt.write(release / "in" / ".." / "clock")


def test_toas_with_no_site_are_refused(pulsars):
    bare = [pe.Pulsar.from_residuals(p.name, p.mjd, 1e-6 * p.residual_us, 1e-7) for p in pulsars]
    with pytest.raises(pe.EnsembleError, match="No TOA names its observatory"):
        pe.site_clocks(bare)


def test_a_build_gives_its_sites_and_a_derived_scale_none(tmp_path):
    array = []
    for number, pulsar in enumerate(pe.simulate_array(6, years=3, white_us=0.1, clock=0).pulsars):
        site = ("gbt", "parkes", "wsrt")[number % 3]
        late_us = STEP_US * (pulsar.mjd > STEP_MJD) * (site == "parkes")
        sites = np.full(len(pulsar.mjd), site)
        array.append(replace(pulsar, site=sites, residual_us=pulsar.residual_us + late_us))
    scale = pe.build_timescale(array, **QUICK | {"terms": ["site-noise"]})
    scale.write(tmp_path)
    stored = pe.Timescale.read(tmp_path).sites
    assert [len(clock.events) for clock in stored.values()] == [0, 1, 0]
    assert stored["parkes"].events[0].size == pytest.approx(-STEP_US, abs=0.5)
    np.testing.assert_array_equal(stored["parkes"].offset, scale.sites["parkes"].offset)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f'alt="{site}"' in page for site in stored) and "Events and wander (1)" in page
    assert scale.smooth().sites == {}
    with pytest.raises(pe.EnsembleError, match="No clock table is on record for parkes"):
        stored["parkes"].write(tmp_path)
