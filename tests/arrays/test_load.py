import argparse
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from small_pulsars import write_clocks, write_pulsar, write_realization, write_table

from pint_ensemble.arrays import load as loading
from pint_ensemble.arrays.load import load_each, load_pulsars
from pint_ensemble.cli.options import add_loading_arguments, loading_options
from pint_ensemble.clocks import tables as clocks
from pint_ensemble.errors import EnsembleError, EnsembleWarning, MissingDataError

A, B = "J1857+0943", "J1900+0900"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    clocks = write_clocks(folder / "clock")
    _, tim = write_pulsar(folder / "release", clocks, A)
    tim.rename(tim.with_name("part.toa"))
    tim.write_text("FORMAT 1\nINCLUDE part.toa\n")
    write_pulsar(folder / "release", clocks, B, clock="TT(TAI)")
    return folder


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))
    return tmp_path / "copy"


@pytest.fixture
def recomputed(folder, monkeypatch):
    """A function that loads the release, and returns the names that were not in the cache."""
    names, load_one = [], loading.load_one
    monkeypatch.setattr(loading, "load_one", lambda r: names.append(r.par.name) or load_one(r))

    def load(**options):
        names.clear()
        load_pulsars("release", **{"clock_dirs": "clock", "jobs": 1, **options})
        return sorted(names)

    assert load() == [A, B]
    return load


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "affected"),
    [
        (f"release/{B}.par", "PX 0.8", "PX 0.9", [B]),
        (f"release/{B}.tim", " 1.25 ", " 1.35 ", [B]),
        ("release/part.toa", " 1.25 ", " 1.35 ", [A]),
        ("clock/tai2tt_bipm2023.clk", " 32.18402", " 32.18403", [A]),
        ("clock/pks2gps.clk", "54000.0", "53999.0", [A, B]),
    ],
)
def test_a_change_reloads_only_the_pulsars_that_it_touches(
    folder, recomputed, file, old, new, affected
):
    assert recomputed() == []
    edit(folder / file, old, new)
    assert recomputed() == affected


def test_the_cache_follows_the_options_and_the_tables_that_they_lead_to(folder, recomputed):
    write_realization(folder / "more", "BIPM_FALSE", 1)
    assert recomputed(clock_dirs=["more", "clock"]) == []
    write_realization(folder / "more", "BIPM2023", 1)
    assert recomputed(clock_dirs=["more", "clock"]) == [A]
    for options in ({"ephem": "DE421"}, {"mjd_range": (55000, 57000)}, {"cache": False}):
        assert recomputed(include=B, **options) == [B]


def test_a_warm_load_is_the_same_and_never_imports_pint(folder):
    # A copy, because saving any source file during the test would rightly empty the cache.
    shutil.copytree(Path(loading.__file__).parents[1], folder / "pint_ensemble")
    script = (
        "import sys, pint_ensemble as pe; from pint_ensemble.runtime.cache import digest\n"
        "pulsars = pe.load_pulsars('release', clock_dirs='clock', jobs=1)\n"
        "print(digest(pulsars), 'pint' in sys.modules)"
    )
    cold, warm = (subprocess.check_output([sys.executable, "-c", script]).split() for _ in "12")
    assert (cold[1], warm) == (b"True", [cold[0], b"False"])


def test_an_executor_gives_the_same_pulsars(folder):
    with ThreadPoolExecutor(2) as pool:
        threaded = load_pulsars("release", clock_dirs="clock", executor=pool, cache=False)
    for one, other in zip(threaded, load_pulsars("release", None, "clock", jobs=1), strict=True):
        np.testing.assert_array_equal(one.residual_us, other.residual_us)
        assert one.info == other.info


def test_the_command_line_selects_pulsars_and_dates(folder):
    parser = argparse.ArgumentParser()
    add_loading_arguments(parser)
    line = "release --clock-dir clock --include j1* --exclude 1900+0900 --mjd-range 55000 56000"
    args = parser.parse_args(line.split())
    (pulsar,) = load_pulsars(args.inputs, **loading_options(args))
    assert pulsar.name == A
    assert 55000 < pulsar.span[0] < pulsar.span[1] < 56000
    assert any(f"Left out {60 - len(pulsar.mjd)} TOAs" in note for note in pulsar.info["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "J0437-4715"}, "No pulsar matches"),
        ({"exclude": "*"}, "No pulsars are left"),
        ({"mjd_range": (2, 1)}, "earlier first"),
        ({"mjd_range": (1, 2)}, "None of the TOAs"),
    ],
)
def test_a_selection_that_cannot_be_meant_is_refused(folder, options, message):
    with pytest.raises(EnsembleError, match=message):
        load_pulsars("release", clock_dirs="clock", jobs=1, **options)


def test_a_bad_pulsar_is_raised_skipped_or_listed(folder):
    edit(folder / "release/part.toa", " 1.25 ", " 0 ")
    options = {"clock_dirs": "clock", "jobs": 1}
    with pytest.raises(EnsembleError, match=r"(?s)J1857.0943: .*part\.toa:3: .*--skip-bad"):
        load_pulsars("release", **options)
    with pytest.warns(EnsembleWarning, match="Skipped J1857"):
        assert [pulsar.name for pulsar in load_pulsars("release", skip_bad=True, **options)] == [B]
    assert list(load_each("release", **options).failures) == [A]


def test_every_pulsar_carries_what_was_skipped_and_any_unused_tables_of_the_release(folder):
    shutil.copytree(folder / "clock", folder / "release/own")
    edit(folder / "release/part.toa", " 1.25 ", " 0 ")
    for clock_dirs, unused in ((["clock", "release/own"], True), (["release/own"], False)):
        with pytest.warns(EnsembleWarning):
            (pulsar,) = load_pulsars("release", None, clock_dirs, skip_bad=True, jobs=1)
        assert pulsar.info["release_warnings"][0].startswith(f"Skipped {A}")
        assert any("tables of its own" in note for note in pulsar.info["release_notes"]) == unused


def test_a_pulsar_beyond_a_downloaded_table_is_not_cached(folder, recomputed, monkeypatch):
    end = load_pulsars("release", None, "clock")[0].span[1] - 0.1
    write_table(folder / "clock/pks2gps.clk", "UTC(PKS) UTC(GPS)", [54000, end], [0, 0])
    assert (recomputed(), recomputed()) == ([A, B], [])
    table = (folder / "clock/pks2gps.clk").rename(folder / "download")
    write_table(table, "UTC(PKS) UTC(GPS)", [53000, end], [0, 0])
    monkeypatch.setattr(clocks, "downloaded", lambda urls: table)
    monkeypatch.setattr(clocks, "_download", lambda name: None)
    assert recomputed() == recomputed() == [A, B]


def test_unforeseen_faults_get_messages_too(folder, monkeypatch):
    monkeypatch.setattr("pint_ensemble.timing.from_files.make_toas", lambda *args, **kwargs: 1 / 0)
    failures = load_each("release", clock_dirs="clock", jobs=1).failures
    assert all(
        "does not know" in failures[name] and "zero" not in failures[name] for name in (A, B)
    )
    monkeypatch.setenv("PINT_OBS_OVERRIDE", "absent.json")
    with pytest.raises(MissingDataError, match=r"PINT_OBS_OVERRIDE names absent\.json"):
        load_pulsars("release", clock_dirs="clock")


def test_a_table_that_all_pulsars_lack_gets_one_message(folder):
    (folder / "clock/pks2gps.clk").unlink()
    with pytest.raises(MissingDataError, match="and 1 more: The clock table pks2gps") as caught:
        load_pulsars("release", clock_dirs="clock", jobs=1)
    assert "\n" not in str(caught.value)
