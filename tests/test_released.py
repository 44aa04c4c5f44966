"""What each earlier release pickled, stored or offered still works.

Its code comes from git. The pickles are made afresh, since those of PINT's and astropy's objects
open only under the versions that wrote them.
"""

import argparse
import gc
import inspect
import json
import pickle
import shutil
import subprocess
import sys
import tarfile
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest
from made_releases import dates, write_release
from pint.fitter import WLSFitter
from pint.residuals import Residuals
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")

RELEASES = ["c5daf65", "143e847"]
OTHER = {"PSR": "J2145-0750", "RAJ": "21:45:50.46 1", "DECJ": "-07:50:18.5 1", "F0": "62.3 1"}
EXACT = {"noise": "model", "terms": [], "prior": "powerlaw", "jobs": 1}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    clocks = write_clocks(folder / "clock")
    files = write_pulsar(folder / "data", clocks, extra="NITS 1\nFINISH 56900 1\n")
    # These leave an ambiguity in the par file, and a component of ours in the model.
    other = OTHER | {"EPHVER": "5", "DM2": "1e-7", "TNBandNoise": "0 1000 -14 2 4"}
    write_release(folder / "data", clocks, dates(54700, 56200, 12), truth=other)
    return *files, clocks


@pytest.fixture(scope="module", params=RELEASES)
def folder(request, inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    archive = ["git", "archive", "-o", folder / "old.tar", request.param, "pint_ensemble"]
    if subprocess.run(archive, cwd=Path(__file__).parents[1], capture_output=True).returncode:
        pytest.skip("this needs a clone with the project's history")
    with tarfile.open(folder / "old.tar") as tar:
        tar.extractall(folder, filter="data")
    script = shutil.copy(Path(__file__).with_name("released_values.py"), folder)
    command = [sys.executable, script, *inputs]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def kept(folder):
    return pickle.loads((folder / "kept.pickle").read_bytes())


def test_every_pickled_value_has_all_of_todays_fields(kept):
    waiting, seen, missing = [kept], set(), set()
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type | ModuleType | FunctionType):
            continue
        seen.add(id(value))
        waiting += gc.get_referents(value)
        if is_dataclass(value) and type(value).__module__.startswith("pint_ensemble"):
            absent = [field.name for field in fields(value) if not hasattr(value, field.name)]
            missing |= {f"{type(value).__name__}.{name}" for name in absent}
    assert missing == set()


def test_a_pickled_pair_gives_the_same_residuals_and_can_be_fitted(kept):
    model, toas = kept["pair"]
    assert np.abs(Residuals(toas, model).time_resids - kept["residuals"]).max().value < 1e-10
    fitter = WLSFitter(toas, model)
    fitter.fit_toas()
    assert fitter.resids.rms_weighted().to_value("us") < 1.5


def test_a_pickled_pulsar_keeps_its_info(kept):
    pulsar = kept["pulsars"][0]
    assert isinstance(pulsar, pe.Pulsar)
    assert {key: pulsar.info[key] for key in kept["info"]} == kept["info"]
    assert any("NITS" in str(remark) for remark in pulsar.remarks)
    assert replace(pulsar, name="other").info.par == kept["info"]["par"]


def test_loading_gives_all_the_keys_that_it_gave(kept, inputs):
    (pulsar,) = pe.load_pulsars(kept["info"]["par"], clock_dirs=inputs[2], cache=False)
    assert set(json.loads(json.dumps(pulsar.info))) >= set(kept["info"])
    assert np.abs(pulsar.residual_us - kept["pulsars"][0].residual_us).max() < 1e-4


def test_pickled_functions_and_classes_are_todays(kept):
    assert [name for name, value in kept["public"].items() if value is not getattr(pe, name)] == []
    assert isinstance(kept["error"], pe.EnsembleError)


def test_pickled_pulsars_give_the_scale_that_they_gave(kept):
    assert pe.build_timescale(kept["array"], **EXACT).compare(kept["scales"]["exact"]).z_rms < 0.1


@pytest.mark.parametrize("stored", [False, True])
def test_each_kind_of_scale_opens_whole(kept, folder, stored, tmp_path):
    name = kept["array"][0].name
    for kind, scale in kept["scales"].items():
        scale = pe.Timescale.read(folder / kind) if stored else scale
        scale.write(tmp_path / kind, report=stored and kind == "dipole")
        for one in (scale, pe.Timescale.read(tmp_path / kind)):
            offset, uncertainty = kept["values"][kind]
            assert np.array_equal(one.offset, offset)
            np.testing.assert_allclose(one.uncertainty, uncertainty, rtol=1e-9)
            assert one.name in str(one) and set(one.parts) == set(kept["scales"][kind].parts)
            assert one.at(one.mjd[-1] + 100)[1] > one.uncertainty[-1]
            if kind == "dipole":
                # Those releases filtered the others afresh, and we change the scale as delivered.
                without = one.without(name)
                assert np.std((without.offset - kept["without"]) / without.uncertainty) < 0.3
                assert len(one.residuals(name)) == len(kept["array"][0].mjd)


def test_a_pickled_simulation_keeps_its_truth(kept):
    simulation = kept["simulation"]
    again = pe.simulate_array(2, years=3, cadence_days=50, clock=np.cos, red_us=0.3)
    assert isinstance(simulation, pe.Simulation) and simulation.clock_us(0.0) == 1
    for name, noise in again.noise.items():
        old, new = (one.processes["red"] for one in (simulation.noise[name], noise))
        assert replace(old, log10_amplitude=0) == replace(new, log10_amplitude=0)
        assert old.log10_amplitude == pytest.approx(new.log10_amplitude, abs=0.01)
    assert len(simulation.to_pint()[0][1]) == len(simulation.pulsars[0].mjd)


def test_pickled_results_of_analyses_can_be_read(kept):
    scales = kept["scales"]
    assert kept["comparison"].rms.value == pytest.approx(
        scales["dipole"].compare(scales["rodin"]).rms.value
    )
    assert isinstance(kept["limit"], pe.BackgroundLimit) and 0 < kept["limit"].calibrated < 1


def test_a_pickled_loop_is_written_and_goes_on(kept, tmp_path):
    loop = kept["loop"]
    loop.write(tmp_path, report=False)
    assert "FINISH 56900 1" in (tmp_path / "par" / "J1857+0943.par").read_text()
    later = pe.refine(loop, max_rounds=1, jobs=1)
    assert len(later.history) == 2
    residuals = [
        Residuals(toas, loop.models[0]).time_resids for toas in (loop.toas[0], kept["applied"])
    ]
    assert np.abs(np.subtract(*residuals)).max().value < 1e-9


def test_an_old_checkpoint_does_not_stop_a_loop(folder, inputs):
    """Its key names the software, so the loop starts again."""
    pulsars = pe.load_pulsars(inputs[0].parent, clock_dirs=inputs[2], jobs=1)
    loop = pe.refine(pulsars, max_rounds=1, checkpoint=folder / "checkpoint.json", **EXACT)
    assert len(loop.history) == 1


@pytest.mark.parametrize("folder", RELEASES[1:], indirect=True)
def test_what_only_the_second_release_had_still_works(kept):
    (merged,), single = kept["merged"], kept["pulsars"][0]
    assert [source.info.release for source in merged.merger.sources] == ["a", "b"]
    assert len(merged.mjd) == len(single.mjd)
    assert repr(kept["clock"]) == "<Clock LAB - TT(TAI): 2 dates, MJD 60000-60001>"
    assert isinstance(kept["warning"], pe.EnsembleWarning.of(kept["remark"].code))


def test_every_argument_and_flag_is_still_there(folder):
    surface = json.loads((folder / "surface.json").read_text())
    for name, old in surface["calls"].items():
        call = reduce(getattr, name.split("."), pe)
        parameters = inspect.signature(call).parameters.values() if callable(call) else []
        new = [[p.name, p.kind.name] for p in parameters]
        needed = {p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name}
        assert needed <= {argument for argument, _, was_needed in old if was_needed}, name
        old = [entry[:2] for entry in old]
        in_order = [entry for entry in old if "POSITIONAL" in entry[1]]
        assert new[: len(in_order)] == in_order and all(entry in new for entry in old), name
    for name, flags in surface["flags"].items():
        parser = argparse.ArgumentParser()
        import_module(f"pint_ensemble.cli.{name}").add_arguments(parser)
        assert set(flags) <= set(parser._option_string_actions), name
