import json
import re
import subprocess
import sys

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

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
