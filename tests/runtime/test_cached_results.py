"""The cache changes nothing that a result says, whichever argument differs from the last call's."""

import inspect
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.estimators import optimal
from pint_ensemble.runtime import cache
from pint_ensemble.timescale import cached_result, noise_fits

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
PULSARS = pe.simulate_array(3, seed=1, years=3).pulsars
QUICK = {"noise": "model", "prior": "powerlaw", "terms": [], "n_frequencies": 6, "jobs": 1}


def arguments(*functions):
    return {name for f in functions for name in inspect.signature(f).parameters} - {"cache"}


def whole(value):
    """Every field, number and path. That the digest tells all these apart has its own test."""
    return cache.digest(getattr(value, "_result", value))


def assert_no_trace(call, first, changes):
    """After a call with the first arguments, each change gives what it gives with no cache."""
    call(**first, cache=True)
    for name, change in changes.items():
        fresh = whole(call(**first | change, cache=False))
        assert whole(call(**first | change, cache=True)) == fresh, name


def each(**values):
    return {name: {name: value} for name, value in values.items()}


@pytest.fixture
def noise_files(tmp_path):
    """Two that differ only in their paths."""
    for name in "ab":
        (tmp_path / f"{name}.json").write_text(json.dumps({f"{PULSARS[0].name}_sim_efac": 2}))
    return tmp_path / "a.json", tmp_path / "b.json"


def clock(size, name="LAB"):
    days = np.arange(52900.0, 54300, 10)
    return pe.Clock(days, size * np.sin(days / 90), name=name, against="TAI")


def test_every_argument_of_a_build(tmp_path, noise_files, short_chains):
    noted = [replace(p, info={**p.info, "telescope": "ours"}) for p in PULSARS]
    changes = each(
        items=noted,
        name="X",
        reference=clock(0),
        noise="auto",
        noise_files=noise_files[1],
        outliers=False,
        anchor=clock(0),
        clock_dirs=tmp_path,
        jobs=2,
        executor=ThreadPoolExecutor(1),
        prior=(-14, 3),
        terms=["dipole"],
        n_frequencies=7,
    )
    first = {"items": PULSARS, "noise_files": noise_files[0]}
    assert_no_trace(pe.build_timescale, first | QUICK, changes)
    others = each(method="gls", step_days=200)
    first |= {"method": "average", "noise": "model", "jobs": 1}
    assert_no_trace(pe.build_timescale, first, others)
    tried = {*changes, *others, "options", "pulsars"}
    assert arguments(pe.build_timescale, optimal.check) <= tried


def test_every_argument_of_an_update(tmp_path, noise_files):
    old = pe.build_timescale(PULSARS[:2], reference=clock(1e-7), **QUICK)
    changes = each(
        items=PULSARS[:2],
        reference=clock(1e-7),
        noise_files=noise_files[1],
        clock_dirs=tmp_path,
        jobs=2,
        executor=ThreadPoolExecutor(1),
    )
    first = {"items": PULSARS, "noise_files": noise_files[0], "jobs": 1}
    first["executor"] = ThreadPoolExecutor(2)
    assert_no_trace(old.update, first, changes)
    assert arguments(old.update) <= set(changes)


def test_every_argument_of_a_load(tmp_path):
    clocks = write_clocks(tmp_path / "clock")
    write_pulsar(tmp_path / "a", clocks)
    for source, copy in (("a", "b"), ("clock", "copied")):
        shutil.copytree(tmp_path / source, tmp_path / copy)
    (tmp_path / "empty").mkdir()
    changes = each(
        inputs=tmp_path / "b",
        ephem="DE440",
        clock_dirs=tmp_path / "copied",
        include="J18*",
        exclude=" ",
        mjd_range=(50000, 60000),
        unknown_clocks="refuse",
        dialect="tempo2",
        dm_series="poly",
        dm_convention="temponest",
        skip_bad=True,
        jobs=2,
        executor=ThreadPoolExecutor(1),
        progress=False,
        verbose=True,
    )
    both = {"inputs": [tmp_path / "a", tmp_path / "b"], "merge": True}
    changes |= {"merge": both, "prefer": both | {"prefer": "b"}}
    changes["a further folder"] = {"clock_dirs": [tmp_path / "empty", clocks]}
    first = {"inputs": tmp_path / "a", "clock_dirs": clocks, "jobs": 1}
    assert_no_trace(pe.load_pulsars, first, changes)
    assert arguments(pe.load_pulsars) <= set(changes)


def test_an_update_takes_from_the_cache_what_has_not_changed(monkeypatch):
    old = pe.build_timescale(PULSARS, cache=True, **QUICK)
    monkeypatch.setattr(noise_fits, "fit_noise", None)
    selected = [replace(p, info={**p.info, "loading": {"exclude": ["X"]}}) for p in PULSARS]
    first = old.update(selected, cache=True, jobs=1)
    monkeypatch.setattr(cached_result, "solve", None)
    assert whole(old.update(selected, cache=True, jobs=1)) == whole(first)


def test_a_table_that_only_the_par_file_names_is_seen_when_it_arrives(tmp_path):
    clocks = write_clocks(tmp_path / "clock")
    par = write_pulsar(tmp_path / "in", clocks)[0]
    par.write_text(par.read_text() + "CLK_CORR_CHAIN maser.txt gps2utc.clk\n")
    first = {"inputs": par.parent, "clock_dirs": clocks, "jobs": 1}
    missing = whole(pe.load_pulsars(**first))
    shutil.copy(clocks / "pks2gps.clk", clocks / "maser.txt")
    assert (
        whole(pe.load_pulsars(**first)) == whole(pe.load_pulsars(**first, cache=False)) != missing
    )
