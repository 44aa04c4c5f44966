import json

import pytest
from small_pulsars import write_clocks, write_pulsar

from pint_ensemble.cli import main


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    """A release of one good pulsar, one with a damaged TOA, and one with no tim file."""
    folder = tmp_path_factory.mktemp("check")
    clocks = write_clocks(folder / "clocks")
    par, tim = write_pulsar(folder / "in", clocks, extra="NTOA 61\nTRES 1.25\n")
    for name in ("J0001+0001", "J0002+0002"):
        par.with_stem(name).write_text(par.read_text().replace(par.stem, name))
    tim.with_stem("J0001+0001").write_text(tim.read_text() + "a 1400 55000,123456 1 pks\n")
    par.write_text(par.read_text() + "PMRV 30\nPSRB \x1b[2JB1855+09\n")
    return ["check", str(folder / "in"), "--clock-dir", str(clocks), "--jobs", "1"]


def test_bad_pulsars_do_not_hide_the_rest(arguments, capsys):
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    _, good, *bad = (line.split() for line in out.splitlines()[:4])
    assert good[:3] == ["J1857+0943", "60", "61"]
    assert 0.5 < float(good[5]) < 1.5 and good[6:] == ["1.250", "TT(BIPM2023)", "parkes"]
    assert [(row[0], row[-1]) for row in bad] == [
        ("J0001+0001", "FAILED"),
        ("J0002+0002", "FAILED"),
    ]
    assert "warning: J1857+0943.par:21: PMRV is left out" in out and "\x1b" not in out
    assert "J0001+0001.tim:62: " in err and "no tim file" in err


def test_json_is_all_that_is_printed(arguments, capsys):
    assert main([*arguments, "--json", "--skip-bad"]) == 0
    report = json.loads(capsys.readouterr().out)
    (row,) = report["pulsars"]
    assert (row["name"], row["ntoa"], row["ntoa_par"]) == ("J1857+0943", 60, 61)
    assert set(report["failures"]) == {"J0001+0001", "J0002+0002"}


def test_chosen_pulsars_and_dates(arguments, capsys):
    assert main([*arguments, "--json", "--exclude", "J000*", "--mjd-range", "55000", "57000"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["pulsars"]
    assert row["start_mjd"] > 55000 and row["ntoa"] < 60


def test_nothing_loaded_is_a_failure_even_when_skipping(arguments, capsys):
    assert main([*arguments, "--skip-bad", "--include", "J0002+0002"]) == 1
    assert "0 loaded" in capsys.readouterr().out


def test_chains_and_unknown_stretches_are_shown_once_for_all_pulsars(tmp_path, capsys):
    clocks = write_clocks(tmp_path / "clocks")
    for name in ("J0001+0001", "J0002+0002"):
        write_pulsar(tmp_path / "in", clocks, name)
    table = clocks / "pks2gps.clk"
    header, *rows = table.read_text().splitlines()
    kept = [row for row in rows if not 55000 < float(row.split()[0]) < 55600]
    table.write_text("\n".join([header, *kept]))
    command = ["check", str(tmp_path / "in"), "--clock-dir", str(clocks), "--jobs", "1"]
    assert main(command) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "120 TOAs: UTC(PKS) > UTC(GPS) > UTC (pks2gps.clk, gps2utc.clk)" in out
    assert "UTC(PKS) from MJD 55000 to 55600 is interpolated" in out
    assert out.count("a gap or a step") == 1
    assert main([*command, "--unknown-clocks", "refuse"]) == 1
