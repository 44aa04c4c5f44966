"""What commit c5daf65 pickled, stored or offered still works. Its code comes from git."""

import argparse
import inspect
import json
import pickle
import subprocess
import sys
import tarfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from pint.fitter import WLSFitter
from pint.residuals import Residuals
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")

MAKE = """
import argparse, importlib, inspect, json, pickle, sys
import pint_ensemble as pe
from pint.residuals import Residuals
from pint_ensemble.cli import _COMMANDS
assert pe.Pulsar.__module__ == "pint_ensemble.pulsar"
par, tim, clocks = sys.argv[1:]
pair = pe.get_model_and_toas(par, tim, clock_dirs=clocks)
residuals = Residuals(*pair[::-1]).time_resids
simulation = pe.simulate_array(3, years=3, cadence_days=40)
scale = pe.build_timescale(simulation.pulsars, jobs=1, terms=["dipole"])
scale.write("out", report=False)
pulsar = pe.load_pulsars(par, clock_dirs=clocks, cache=False)[0]
small = pe.simulate_array(2, years=3, cadence_days=50).to_pint()
kept = {
    "pair": pair, "residuals": residuals, "pulsar": pulsar, "info": dict(pulsar.info),
    "pulsars": simulation.pulsars, "scale": scale, "offset": scale.offset,
    "without": scale.without(simulation.pulsars[0].name).offset, "function": pe.build_timescale,
    "loop": pe.refine(small, max_rounds=1, jobs=1, noise="model"),
}
pickle.dump(kept, open("kept.pickle", "wb"))
calls = {name: getattr(pe, name) for name in pe.__all__ if not name.startswith("Ensemble")}
calls |= {f"Timescale.{n}": getattr(pe.Timescale, n) for n in dir(pe.Timescale) if n[0] != "_"}
surface = {"calls": {}, "flags": {}}
for name, call in calls.items():
    parameters = inspect.signature(call).parameters.values() if callable(call) else []
    surface["calls"][name] = [[p.name, p.kind.name] for p in parameters]
for name in _COMMANDS:
    parser = argparse.ArgumentParser()
    importlib.import_module(f"pint_ensemble.commands.{name}").add_arguments(parser)
    surface["flags"][name] = list(parser._option_string_actions)
json.dump(surface, open("surface.json", "w"))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = ["git", "archive", "-o", folder / "old.tar", "c5daf65", "pint_ensemble"]
    if subprocess.run(archive, cwd=Path(__file__).parents[1], capture_output=True).returncode:
        pytest.skip("this needs a clone with the project's history")
    with tarfile.open(folder / "old.tar") as tar:
        tar.extractall(folder, filter="data")
    clocks = write_clocks(folder / "clock")
    files = write_pulsar(folder / "data", clocks, extra="NITS 1\n")
    command = [sys.executable, "-c", MAKE, *files, clocks]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def kept(folder):
    return pickle.loads((folder / "kept.pickle").read_bytes())


def test_a_pickled_pair_gives_the_same_residuals_and_can_be_fitted(kept):
    model, toas = kept["pair"]
    assert np.abs(Residuals(toas, model).time_resids - kept["residuals"]).max().value < 1e-10
    fitter = WLSFitter(toas, model)
    fitter.fit_toas()
    assert fitter.resids.rms_weighted().to_value("us") < 1.5


def test_a_pickled_pulsar_keeps_its_info(kept):
    pulsar = kept["pulsar"]
    assert isinstance(pulsar, pe.Pulsar)
    assert {key: pulsar.info[key] for key in kept["info"]} == kept["info"]
    assert {remark.code for remark in pulsar.remarks} == {"uncoded"}
    assert replace(pulsar, name="other").info.par == kept["info"]["par"]


def test_loading_gives_all_the_keys_that_it_gave(kept, folder):
    (pulsar,) = pe.load_pulsars(kept["info"]["par"], clock_dirs=folder / "clock", cache=False)
    assert set(json.loads(json.dumps(pulsar.info))) >= set(kept["info"])
    assert np.abs(pulsar.residual_us - kept["pulsar"].residual_us).max() < 1e-4


def test_pickled_pulsars_and_a_pickled_function_build_a_scale(kept):
    scale = kept["function"](kept["pulsars"], jobs=1, terms=["dipole"])
    assert scale.compare(kept["scale"]).z_rms < 0.5


@pytest.mark.parametrize("stored", [False, True])
def test_a_scale_opens_whole(kept, folder, stored, tmp_path):
    scale, name = (
        pe.Timescale.read(folder / "out") if stored else kept["scale"],
        kept["pulsars"][0].name,
    )
    scale.write(tmp_path)
    for one in (scale, pe.Timescale.read(tmp_path)):
        assert np.array_equal(one.offset, kept["offset"])
        np.testing.assert_allclose(
            one.without(name).offset.value, kept["without"].value, atol=1e-12
        )
        assert len(one.residuals(name)) == len(kept["pulsars"][0].mjd)


def test_a_pickled_loop_goes_on(kept):
    assert len(pe.refine(kept["loop"], max_rounds=1, jobs=1).history) == 2


def test_every_argument_and_flag_is_still_there(folder):
    surface = json.loads((folder / "surface.json").read_text())
    for name, old in surface["calls"].items():
        owner, _, member = name.rpartition(".")
        call = getattr(getattr(pe, owner) if owner else pe, member)
        parameters = inspect.signature(call).parameters.values() if callable(call) else []
        new = [[p.name, p.kind.name] for p in parameters]
        in_order = [entry for entry in old if "POSITIONAL" in entry[1]]
        assert new[: len(in_order)] == in_order and all(entry in new for entry in old), name
    for name, flags in surface["flags"].items():
        parser = argparse.ArgumentParser()
        import_module(f"pint_ensemble.cli.{name}").add_arguments(parser)
        assert set(flags) <= set(parser._option_string_actions), name
