"""Run by an earlier release, in a folder with its source: pickles what a user of it could hold.

It also writes the folders that the release stored, and lists its public calls and flags.
"""

import argparse
import inspect
import json
import pickle
import sys
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
from pint.residuals import Residuals

import pint_ensemble as pe
from pint_ensemble.cli import _COMMANDS

EXACT = {"noise": "model", "terms": [], "prior": "powerlaw", "jobs": 1}
SMALL = {"noise": "model", "prior": (-14, 4), "n_frequencies": 8, "jobs": 1}


def of_both(par, tim, clocks):
    pair = pe.get_model_and_toas(par, tim, clock_dirs=clocks)
    pulsars = pe.load_pulsars(Path(par).parent, clock_dirs=clocks, cache=False, jobs=1)
    array = pe.simulate_array(3, years=3, cadence_days=40).pulsars
    scales = {
        "dipole": pe.build_timescale(array, terms=["dipole"], n_frequencies=8, jobs=1),
        "exact": pe.build_timescale(array, **EXACT),
        "rodin": pe.build_timescale(array, "rodin", noise="model", jobs=1),
    }
    loop = pe.refine(pulsars, max_rounds=1, checkpoint="checkpoint.json", **EXACT)
    return {
        "pair": pair,
        "residuals": Residuals(*pair[::-1]).time_resids,
        "pulsars": pulsars,
        "info": dict(pulsars[0].info),
        "array": array,
        "scales": scales,
        "without": scales["dipole"].without(array[0].name).offset,
        "comparison": scales["dipole"].compare(scales["rodin"]),
        "limit": pe.background_limit(array, "gls", noise="model", trials=20, jobs=1),
        # One with a random clock holds a closure, and never could be pickled.
        "simulation": pe.simulate_array(2, years=3, cadence_days=50, clock=np.cos, red_us=0.3),
        "loop": loop,
        "applied": loop.timescale.apply(pair[1]),
        "public": {name: getattr(pe, name) for name in pe.__all__},
        "error": pe.EnsembleError("a fault"),
    }


def of_the_second(kept):
    array, scales = kept["array"], kept["scales"]
    two_sites = [replace(p, site=np.resize(["a", "b"], len(p.mjd))) for p in array]
    scales["sites"] = pe.build_timescale(two_sites, terms=["sites"], **SMALL)
    scales["replayed"] = pe.replay(array, 60, **EXACT)
    first = kept["pulsars"][0]
    copies = [replace(first, info=replace(first.info, release=name)) for name in "ab"]
    remark = scales["dipole"].remarks[0]
    warning = pe.EnsembleWarning.of(remark.code)(str(remark))
    warning.remark = remark
    return {
        "merged": pe.merge(copies),
        "clock": pe.Clock([60000, 60001], [0, 2e-9], name="LAB", against="TT(TAI)"),
        "remark": remark,
        "warning": warning,
    }


def surface(commands):
    calls = {name: getattr(pe, name) for name in pe.__all__ if not name.startswith("Ensemble")}
    for owner in [name for name, value in calls.items() if isinstance(value, type)]:
        members = [name for name in dir(calls[owner]) if name[0] != "_"]
        calls |= {f"{owner}.{name}": getattr(calls[owner], name) for name in members}
    listed = {"calls": {}, "flags": {}}
    for name, call in calls.items():
        parameters = inspect.signature(call).parameters.values() if callable(call) else []
        listed["calls"][name] = [[p.name, p.kind.name, p.default is p.empty] for p in parameters]
    for name in _COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"pint_ensemble.{commands}.{name}").add_arguments(parser)
        listed["flags"][name] = list(parser._option_string_actions)
    return listed


if __name__ == "__main__":
    assert Path(pe.__file__).is_relative_to(Path.cwd())
    warnings.simplefilter("ignore")
    kept = of_both(*sys.argv[1:])
    is_first = "merge" not in pe.__all__
    kept |= {} if is_first else of_the_second(kept)
    kept["values"] = {name: (s.offset, s.uncertainty) for name, s in kept["scales"].items()}
    for name, scale in kept["scales"].items():
        scale.write(name, report=False)
    Path("kept.pickle").write_bytes(pickle.dumps(kept))
    Path("surface.json").write_text(json.dumps(surface("commands" if is_first else "cli")))
