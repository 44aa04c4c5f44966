"""A build that is interrupted shows how far it got, and does only the rest when run again."""

import numpy as np
import pytest
from made_releases import dates, write_release
from small_pulsars import write_clocks
from tqdm import tqdm

import pint_ensemble as pe
from pint_ensemble.arrays.merge import join
from pint_ensemble.cli import main
from pint_ensemble.runtime import parallel
from pint_ensemble.timescale import solve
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

    for stage in ((from_files, "load_pulsar"), (join, "join"), (solve, "fit_noise")):
        interrupt_the_second(*stage)
    monkeypatch.setattr(parallel, "tqdm", lambda **bar: labels.add(bar["desc"]) or tqdm(**bar))
    assert [build("resumed") for _ in range(4)] == [130, 130, 130, 0]
    # Only the task that was interrupted is begun twice.
    assert calls == {"load_pulsar": 4 + 1, "join": 2 + 1, "fit_noise": 2 + 1}
    assert {"loading", "merging", "noise"} <= {str(label).lower() for label in labels}
    build("straight", "--no-cache")
    resumed, straight = (pe.Timescale.read(tmp_path / out) for out in ("resumed", "straight"))
    assert np.abs((resumed.offset - straight.offset) / straight.uncertainty).max() < 1e-6
