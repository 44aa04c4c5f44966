"""The world scales that come with the package."""

import hashlib
import re
import shutil
import warnings

import numpy as np
import pytest
from astropy.table import QTable
from small_pulsars import run_offline, write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.clocks.superseded import superseded_warnings
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.values.clocktable import ClockTable

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")

#: Users may publish on these values, so a new scale takes a new name.
FIRST_TABLE_SHA256 = "be44b3b3a20b6d032fed8caf02a93d66ab0ce0d5b2008d6798efe84ce17a8d30"
FIRST_ROWS_SHA256 = "ea1c65b9dc77cecdb2fd6f4d8ec9d86cf24256528c425e6fa3946d746eaebe6e"
SECOND_SHA256 = "7231fe568c2b13c40c8c423d8911010f37dea44926db921b8578235ac821c28a"
TABLES = {"PT2026": "pt2026.ecsv", "PT2026B": "timescale.ecsv"}
each_scale = pytest.mark.parametrize("name", TABLES)


def table_of(name):
    return QTable.read(pe.fetch(name.lower()) / TABLES[name])


def rows_of(path):
    return [line for line in path.read_bytes().splitlines(keepends=True) if line[:1] != b"#"]


def superseded():
    return pytest.warns(pe.EnsembleWarning.of("superseded"), match="50209 .* Parkes.*TT.PT2026B")


@pytest.fixture(scope="module")
def second():
    return pe.Timescale.read(pe.fetch("pt2026b"))


@pytest.fixture(scope="module")
def small():
    """Pulsars of no interest, and their scale."""
    pulsars = pe.simulate_array(3, years=3).pulsars
    return pulsars, pe.build_timescale(pulsars, "average", noise="model", jobs=1)


def test_the_values_of_the_first_never_change():
    folder = pe.fetch("pt2026")
    assert hashlib.sha256((folder / "pt2026.ecsv").read_bytes()).hexdigest() == FIRST_TABLE_SHA256
    for name in ("tai2tt_pt2026.clk", "tai2tt_bipm_pt2026.clk"):
        measured = b"".join(rows_of(folder / name)[1:-2])
        assert hashlib.sha256(measured).hexdigest() == FIRST_ROWS_SHA256


def test_the_second_never_changes():
    whole = b"".join(path.read_bytes() for path in sorted(pe.fetch("pt2026b").iterdir()))
    assert hashlib.sha256(whole).hexdigest() == SECOND_SHA256


@each_scale
def test_either_name_finds_the_values_of_its_table_and_holds_its_ends(name):
    table = table_of(name)
    mjd = np.r_[40000, table["mjd"], 70000]
    expected_us = np.interp(mjd, table["mjd"], table["offset"].to_value("us"))
    for found in (find_realization(f"TT({name})"), find_realization(f"TT(BIPM_{name})")):
        assert found.span[0] < mjd[0] and found.span[1] > mjd[-1]
        np.testing.assert_allclose(found(mjd), expected_us, rtol=0, atol=1e-4)


@each_scale
def test_a_par_file_can_name_it_with_us_and_with_unmodified_pint(name, tmp_path, capsys):
    clocks, table = write_clocks(tmp_path / "clock"), table_of(name)
    par, tim = write_pulsar(tmp_path, [clocks], clock="TT(TAI)")
    on_tai = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])[1]
    par.write_text(par.read_text().replace("CLOCK TT(TAI)", f"CLK TT(BIPM_{name})"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])[1]
    codes = [getattr(one.message, "code", None) for one in caught]
    assert codes.count("superseded") == (name == "PT2026")

    assert main(["fetch", name.lower(), "--out", str(tmp_path)]) == 0
    assert f"CLK TT(BIPM_{name})" in capsys.readouterr().err
    shutil.copytree(tmp_path / name.lower(), clocks, dirs_exist_ok=True)
    script = f"found['tdb'] = get_model_and_toas({par.name!r}, {tim.name!r})[1].table['tdbld'].data"
    plain = run_offline(script, tmp_path, clocks)["tdb"]

    expected = np.interp(on_tai.get_mjds().value, table["mjd"], table["offset"].to_value("s"))
    for tdb in (ours.table["tdbld"].data, plain):
        moved = 86400 * (tdb - on_tai.table["tdbld"].data)
        np.testing.assert_allclose(moved.astype(float), expected, rtol=0, atol=2e-9)


def test_every_use_of_the_first_names_its_fault_and_its_successor(small):
    pulsars, scale = small
    with superseded():
        folder = pe.fetch("pt2026")
    for other in ("TT(PT2026)", folder, folder / "tai2tt_bipm_pt2026.clk"):
        with superseded():
            scale.compare(other)
    for role in ("reference", "anchor"):
        with superseded():
            pe.build_timescale(pulsars, "average", noise="model", jobs=1, **{role: "PT2026"})
    namesake = ClockTable("TT(PT2026)", np.array([46000.0, 60000.0]), np.array([25.0, 26.0]))
    assert superseded_warnings([namesake]) == []


def test_the_first_can_be_compared_and_other_commands_say_why_not(tmp_path, capsys):
    folder, table = str(pe.fetch("pt2026")), table_of("PT2026")
    mjd, offset_ns = np.array(table["mjd"]), table["offset"].to_value("ns")
    left_ns = offset_ns - np.polynomial.Polynomial.fit(mjd, offset_ns, 2)(mjd)
    z = left_ns / table["uncertainty"].to_value("ns")
    assert main(["compare", folder, "TT(TAI)"]) == 0
    out, err = capsys.readouterr()
    assert f"{left_ns.std():.1f} ns" in out and f"{np.sqrt(np.mean(z**2)):.2f}\n" in out
    assert "Parkes" in err
    assert main(["compare", folder, "TT(TAI)", "--mjd-range", "53000", "59000"]) == 0
    assert "z rms" not in capsys.readouterr().out
    for words in (["stability"], ["predict", "--days", "9"], ["update", "--out", str(tmp_path)]):
        assert main([*words, folder, *["pulsars"] * (words[0] == "update")]) == 1
        assert re.search("without the covariance.*fetch pt2026b", capsys.readouterr().err)


def test_the_second_is_small_and_says_how_it_was_made(second):
    folder, meta = pe.fetch("pt2026b"), table_of("PT2026B").meta
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 5_000_000
    for name in ("tai2tt_pt2026b.clk", "tai2tt_bipm_pt2026b.clk"):
        assert hashlib.sha256(b"".join(rows_of(folder / name))).hexdigest() == meta["sha256"]
    assert f"pint-ensemble {meta['versions']['pint-ensemble']}" in meta["cite"]
    assert all(re.search("/[0-9a-f]{40}", source) for source in meta["data"].values())
    assert not re.search(r"""[ '"(]/\w+/""", str(second.summary))
    events = QTable.read(folder / "site-events.ecsv")
    listed = {round(event.mjd, 1) for clock in second.sites.values() for event in clock.events}
    assert listed and set(events["mjd"]) == listed


def test_the_second_can_be_compared_predicted_and_rid_of_a_member(second):
    assert np.isfinite(second.compare("TT(PT2026)").amplitude)
    assert second.at(second.mjd[-1] + 365)[1] > second.uncertainty[-1]
    fewer = second.without("B1855+09")
    assert np.all(fewer.uncertainty >= second.uncertainty)
    assert 0 < np.std((fewer.offset - second.offset) / fewer.uncertainty) < 2


def test_the_second_corrects_the_tables_that_fetch_gives(second, data, tmp_path, monkeypatch):
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(data))
    assert "time_gbt.dat" in [path.name for path in second.sites["gbt"].write(tmp_path)]


@pytest.mark.full_size
def test_the_second_gives_its_stability_and_its_uncertainty_to_a_fit(second, tmp_path):
    table = second.stability()
    assert np.all(table["posterior_upper"] > table["posterior_lower"])
    clocks = write_clocks(tmp_path / "clock")
    par, tim = write_pulsar(tmp_path, [clocks], clock="TT(BIPM_PT2026B)")
    model, toas = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])
    par.write_text(second.with_uncertainty(model).as_parfile())
    noisy, toas = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])
    added = np.diag(noisy.toa_covariance_matrix(toas) - model.toa_covariance_matrix(toas))
    np.testing.assert_allclose(np.sqrt(added), second.at(toas.get_mjds().value)[1].value, rtol=0.02)
