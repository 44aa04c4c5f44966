import io
import json
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.errors import warn_of
from pint_ensemble.values.info import Info
from pint_ensemble.values.remark import warning

pytestmark = pytest.mark.usefixtures("rough_sampler", "no_pictures")


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with space") / "sim"
    assert main(["simulate", "--out", str(folder), "--pulsars", "4", "--years", "3"]) == 0
    return folder


def build(sim, out, *options):
    return main(["build", str(sim), "--out", str(out), "--jobs", "1", *options])


@pytest.mark.usefixtures("full_sampler")
def test_build_recovers_the_simulated_truth(sim, tmp_path, capsys):
    assert build(sim, tmp_path, "--name", "mine") == 0
    assert "CLK TT(BIPM_MINE)" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {
        *("tai2tt_mine.clk", "tai2tt_bipm_mine.clk", "timescale.ecsv", "timescale.npz"),
        *("summary.json", "report.html", ".pint-ensemble.json"),
    }
    rows = json.loads((tmp_path / "summary.json").read_text())["pulsars"]
    assert [row["name"] for row in rows] == sorted(path.stem for path in sim.glob("*.par"))
    assert main(["compare", str(tmp_path), str(sim / "tai2tt_truth.clk")]) == 0
    printed = capsys.readouterr().out
    left, known = (float(x) for x in re.findall(r"difference +([\d.]+) ns", printed))
    assert left < 0.55 * known


@pytest.fixture
def troubled(monkeypatch):
    """The commands load pulsars that come with seven long warnings of two kinds."""
    gaps = [warning("clock-gap", f"Table {n} has a gap. A long cure.") for n in range(6)]
    info = Info(remarks=(*gaps, warning("assumed", "A default was used. A long cure.")))
    pulsars = [replace(p, info=info) for p in pe.simulate_array(4, years=3).pulsars]

    def load(*_, **__):
        warn_of([warning("skipped", "One was skipped. This is said nowhere else.")])
        return pulsars

    for name in ("cli.build.read_inputs", "cli.update.read_inputs", "arrays.world.load_world"):
        monkeypatch.setattr(f"pint_ensemble.{name}", load)


@pytest.mark.usefixtures("troubled")
def test_the_result_comes_first_and_then_a_line_for_each_kind_of_warning(tmp_path, monkeypatch):
    (tmp_path / "tai2tt_bipm2023.clk").write_text("# TAI TT(BIPM2023)\n40000 32.184\n70000 32.184")
    monkeypatch.setenv("PINT_CLOCK_OVERRIDE", str(tmp_path))
    for command in (
        ["build", "in", "--method", "gls", "--noise", "model"],
        ["update", str(tmp_path / "build"), "in"],
        ["world"],
    ):
        out, both = tmp_path / command[0], io.TextIOWrapper(io.BytesIO(), "utf-8")
        with redirect_stdout(both), redirect_stderr(both):
            assert main([*command, "--out", str(out), "--jobs", "1"]) == 0
        both.seek(0)
        first, *lines = both.read().splitlines()
        assert first.startswith("TT(PT) from 4 pulsars")
        assert [line for line in lines if "has a gap" in line] == [
            "warning: clock-gap (the first of 6): 4 pulsars: Table 0 has a gap."
        ]
        assert "warning: assumed: 4 pulsars: A default was used." in lines
        assert "warning: One was skipped. This is said nowhere else." in lines
        report = out / "report.html"
        assert any(line.endswith(f"warnings are in full in {report}.") for line in lines)
        assert "Table 5 has a gap. A long cure." in report.read_text("utf-8")


@pytest.mark.usefixtures("troubled")
def test_warnings_are_not_lost_when_an_error_follows(tmp_path, capsys):
    assert build("in", tmp_path, "--reference", "TT(NOWHERE)") == 1
    assert re.match("warning: One was skipped.*\nerror: ", capsys.readouterr().err)


def test_iterate_writes_par_files(sim, tmp_path, capsys):
    assert build(sim, tmp_path, "--iterate", "--noise", "model", "--prior", "-13", "4") == 0
    assert "converged in 2 rounds" in capsys.readouterr().out
    assert len(list(tmp_path.glob("par/*.par"))) == 4
    assert not (tmp_path / "checkpoint.json").exists()
    assert build(sim, tmp_path, "--method", "gls", "--noise", "model") == 0
    assert "holds models from an earlier run" in capsys.readouterr().err


def test_refitted_par_files_never_stand_in_for_the_inputs(sim, tmp_path, capsys):
    quick = ("--iterate", "--noise", "model", "--prior", "-13", "4")
    for file in [*sim.glob("*.par"), *sim.glob("*.tim")]:
        (folder := tmp_path / file.suffix[1:]).mkdir(exist_ok=True)
        (folder / f"{file.stem}_v1{file.suffix}").write_bytes(file.read_bytes())
    assert build(tmp_path, tmp_path, *quick) == 1
    assert "would go beside the input" in capsys.readouterr().err
    assert build(tmp_path, tmp_path / "out", *quick) == 0
    pulsars = pe.load_pulsars(tmp_path, jobs=1)
    assert all(pulsar.info["par"].endswith("_v1.par") for pulsar in pulsars)
    assert not pulsars[0].info["release_notes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--name", "BIPM2023"], "BIPM"),
        (["--prior", "flat"], "--prior takes"),
        (["--method", "gls", "--term", "dipole"], "need --method optimal"),
        (["--reference", "TT(NOWHERE)"], "tai2tt_nowhere.clk"),
        (["--noise-file", "absent.json"], "absent.json"),
        (["--include", "J9999"], "No pulsar matches"),
    ],
)
def test_a_failed_run_says_why_and_leaves_earlier_output(sim, tmp_path, capsys, options, message):
    (earlier := tmp_path / "tai2tt_pt.clk").write_text("earlier")
    assert build(sim, tmp_path, *options) == 1
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == [earlier.read_text()] == ["earlier"]


def test_an_output_that_cannot_be_written_is_refused(sim, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert build(sim, tmp_path / "file" / "out") == 1
    assert "cannot write to" in capsys.readouterr().err


def test_simulate_does_not_overwrite_other_pulsars(tmp_path, capsys):
    (tmp_path / "real.par").write_text("mine")
    assert main(["simulate", "--out", str(tmp_path)]) == 1
    assert "already holds real.par" in capsys.readouterr().err


@pytest.mark.usefixtures("full_sampler")
def test_the_demo_reduces_the_clock_error(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    before, after = map(int, re.findall(r"clock error \w+ +(\d+) ns", capsys.readouterr().out))
    assert after < before / 4
    stated = np.sqrt(np.mean(pe.Timescale.read(tmp_path).uncertainty.to_value("ns") ** 2))
    assert 0.5 < after / stated < 1.5


def test_help_imports_nothing_heavy():
    code = (
        "import sys, contextlib, pint_ensemble.cli as cli\n"
        "with contextlib.suppress(SystemExit): cli.main(['build', '--help'])\n"
        "assert not {'numpy', 'astropy', 'pint'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--clock-dir" in done.stdout
