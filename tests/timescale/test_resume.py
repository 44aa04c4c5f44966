"""A build that is interrupted shows how far it got, and does only the rest when run again."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from made_releases import dates, write_release
from small_pulsars import write_clocks
from tqdm import tqdm

import pint_ensemble as pe
from pint_ensemble.arrays.merge import join
from pint_ensemble.cli import main
from pint_ensemble.inference import chains, gibbs
from pint_ensemble.inference.chains import Runner, SamplerSettings
from pint_ensemble.runtime import parallel
from pint_ensemble.timescale import noise_fits, solve
from pint_ensemble.timing import from_files

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
OTHER = {"PSR": "J0613-0200", "RAJ": "06:13:43.97 1", "DECJ": "-02:00:47.2 1", "F0": "326.6 1"}


def test_each_stage_shows_progress_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
    clocks = write_clocks(tmp_path / "clocks")
    for seed, (release, span) in enumerate({"old": (54100, 55400), "new": (55500, 56900)}.items()):
        write_release(tmp_path / release, clocks, dates(*span, seed=seed), seed=seed)
        write_release(tmp_path / release, clocks, dates(*span, 40, 2), truth=OTHER, seed=seed + 2)
    calls, labels = {}, set()

    def interrupt_the_second(module, name):
        function, calls[name] = getattr(module, name), 0

        def counted(*arguments, **options):
            calls[name] += 1
            if calls[name] == 2:
                raise KeyboardInterrupt
            return function(*arguments, **options)

        monkeypatch.setattr(module, name, counted)

    def build(out, *options):
        inputs = [tmp_path / "old", tmp_path / "new", "--merge", "--clock-dir", clocks]
        quick = ["--jobs", 1, "--prior", -14, 4, "--term", "none", "--out", tmp_path / out]
        return main(list(map(str, ["build", *inputs, *quick, *options])))

    for stage in ((from_files, "load_pulsar"), (join, "join"), (noise_fits, "fit_noise")):
        interrupt_the_second(*stage)
    monkeypatch.setattr(parallel, "tqdm", lambda **bar: labels.add(bar["desc"]) or tqdm(**bar))
    assert [build("resumed") for _ in range(4)] == [130, 130, 130, 0]
    # Only the task that was interrupted is begun twice.
    assert calls == {"load_pulsar": 4 + 1, "join": 2 + 1, "fit_noise": 2 + 1}
    assert {"loading", "merging", "noise"} <= {str(label).lower() for label in labels}
    build("straight", "--no-cache")
    resumed, straight = (pe.Timescale.read(tmp_path / out) for out in ("resumed", "straight"))
    assert np.abs((resumed.offset - straight.offset) / straight.uncertainty).max() < 1e-6


@pytest.fixture
def sweeps(tmp_path, monkeypatch):
    """Counts the clock's sweeps, and interrupts halfway through those numbered in ``fatal``."""
    monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
    settings = SamplerSettings(first_sweeps=12, max_sweeps=24, max_r_hat=0)
    monkeypatch.setattr(solve, "Runner", partial(Runner, settings=settings))
    seen, update = SimpleNamespace(count=0, fatal=()), gibbs.GibbsChain._update_target

    def counted(*arguments):
        seen.count += 1
        if seen.count in seen.fatal:
            raise KeyboardInterrupt
        return update(*arguments)

    monkeypatch.setattr(gibbs.GibbsChain, "_update_target", counted)
    return seen


def two_site_pulsars():
    """More pulsars than are drawn in every sweep, and a clock with a step."""
    simulation = pe.simulate_array(14, years=4, cadence_days=30, clock=lambda t: 3.0 * (t > 53700))
    return [replace(p, site=np.resize(["a", "b"], len(p.mjd)).tolist()) for p in simulation.pulsars]


def test_chains_go_on_from_their_last_block_to_the_very_same_scale(sweeps):
    pulsars = two_site_pulsars()
    straight = pe.build_timescale(pulsars, jobs=1)
    assert straight.summary["estimate"]["events"]
    # In a pilot run, in the warm-up, and among the draws. Each block of 12 sweeps begins anew.
    total, sweeps.count, sweeps.fatal = sweeps.count, 0, (10, 10 + 39, 13 + 86, 15 + 123)
    for _ in sweeps.fatal:
        with pytest.raises(KeyboardInterrupt):
            pe.build_timescale(pulsars, jobs=1, cache=True)
    resumed = pe.build_timescale(pulsars, jobs=1, cache=True)
    assert sweeps.count == total + 10 + 3 + 2 + 3
    assert resumed.summary == straight.summary
    assert (resumed.offset == straight.offset).all()
    assert (resumed.uncertainty == straight.uncertainty).all()


def test_saved_chains_serve_another_name_but_no_other_problem(sweeps):
    pulsars = pe.simulate_array(3, years=4, cadence_days=30).pulsars
    moved = [replace(pulsars[0], residual_us=pulsars[0].residual_us[::-1]), *pulsars[1:]]

    def sweeps_for(items=pulsars, **options):
        sweeps.count = 0
        pe.build_timescale(items, jobs=1, cache=True, **options)
        return sweeps.count

    assert sweeps_for() and not sweeps_for(name="Other")
    assert sweeps_for(moved) and sweeps_for(prior="powerlaw") and sweeps_for(terms={"ephemeris"})
    assert sweeps_for(noise="model") and sweeps_for(n_frequencies=20)


def test_an_interrupt_stops_the_other_threads_at_their_next_block(sweeps, monkeypatch):
    settings = SamplerSettings(first_sweeps=5000, threaded_size=0)
    monkeypatch.setattr(solve, "Runner", partial(Runner, settings=settings))
    advance = chains.advance

    def first_is_interrupted(model, start, *arguments):
        if start == 0:
            raise KeyboardInterrupt
        return advance(model, start, *arguments)

    monkeypatch.setattr(chains, "advance", first_is_interrupted)
    with pytest.raises(KeyboardInterrupt):
        pe.build_timescale(pe.simulate_array(3, years=4, cadence_days=30).pulsars, jobs=2)
    assert sweeps.count <= 12 + 3 * 12
