"""An edition is what a fresh build with the same choices gives, or it says what differs."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from made_releases import dates, write_release
from small_pulsars import write_clocks, write_table

import pint_ensemble as pe
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.cli import main
from pint_ensemble.timescale.update import _longer_reference
from pint_ensemble.values.clocktable import ClockTable
from pint_ensemble.values.pulsar import Noise
from pint_ensemble.values.quadratic import remove_quadratic

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("short_chains"),
]
QUICK = {"noise": "model", "prior": "powerlaw", "terms": [], "n_frequencies": 8, "jobs": 1}
QUICK_FLAGS = ["--noise", "model", "--method", "average", "--jobs", "1"]
PULSARS = pe.simulate_array(3, seed=1, years=4, white_us=0.2).pulsars
DAYS, CUT = np.arange(52900.0, 54600, 5), 54200
WALK_US = 0.01 * np.cumsum(np.cumsum(np.random.default_rng(3).normal(size=len(DAYS))))


def before(pulsars, mjd):
    return [select(pulsar, pulsar.mjd < mjd) for pulsar in pulsars]


def lab(until=np.inf, name="LAB"):
    return pe.Clock(DAYS[until > DAYS], WALK_US[until > DAYS] * u.us, name=name, against="TAI")


def said(scale, code="update-differs"):
    return " ".join(str(remark) for remark in scale.remarks if remark.code == code)


def assert_is_built_afresh(edition, built):
    fresh = edition.parts["fresh"]
    assert np.array_equal(fresh.mjd, built.mjd)
    assert u.allclose(fresh.offset, built.offset, rtol=0, atol=1e-3 * u.ns)
    assert u.allclose(fresh.uncertainty, built.uncertainty, rtol=1e-5)
    for key in ("name", "reference", "anchor", "method", "noise", "choices", "ephemerides"):
        assert edition.summary[key] == built.summary[key]
    assert edition.summary["pulsars"] == built.summary["pulsars"]


def with_errors(pulsar, factor):
    error_us = pulsar.error_us * factor
    return replace(pulsar, error_us=error_us, noise=Noise.undescribed(error_us))


def at_row(pulsar, row):
    return np.arange(len(pulsar.mjd)) == row


def refitted(pulsar):
    step = pulsar.design / np.abs(pulsar.design).max(axis=0)
    return replace(pulsar, residual_us=pulsar.residual_us + 50 * step.sum(axis=1))


def reversed_rows(pulsar):
    columns = ["mjd", "residual_us", "error_us", "design", "frequency_mhz", "backend", "site"]
    rows = {name: getattr(pulsar, name)[::-1] for name in columns}
    return replace(pulsar, **rows, noise=Noise.undescribed(rows["error_us"]))


#: What may happen to a pulsar's TOAs, and the words that must then be said.
EDITS = {
    "nothing": (lambda p, row: p, None),
    "refitted": (lambda p, row: refitted(p), None),
    "reordered": (lambda p, row: reversed_rows(p), None),
    "one lost": (lambda p, row: select(p, ~at_row(p, row)), "lacks"),
    "one redated": (lambda p, row: replace(p, mjd=p.mjd + 0.01 * at_row(p, row)), "lacks"),
    "one late": (
        lambda p, row: replace(p, residual_us=p.residual_us + 5 * p.error_us * at_row(p, row)),
        "residuals",
    ),
    "one less sure": (lambda p, row: with_errors(p, 1 + at_row(p, row)), "uncertainties"),
    "all corrected": (lambda p, row: with_errors(p, 4), "uncertainties"),
    "other site": (lambda p, row: replace(p, site=np.full(len(p.mjd), "gbt")), "sites"),
    "other ephemeris": (lambda p, row: replace(p, ephemeris="DE200"), "DE200"),
}
CHOICES = {
    "plain": QUICK,
    "named": QUICK | {"name": "X", "outliers": False, "prior": (-14, 3), "n_frequencies": 6},
    "fitted": QUICK | {"noise": "fit"},
    "average": {"method": "average", "noise": "model", "step_days": 20, "jobs": 1},
    "gls": {"method": "gls", "noise": "model", "jobs": 1},
    "learnt": QUICK | {"prior": "clock"},
    "anchored": QUICK | {"anchor": "TT(BIPM2019)"},
    "noise file": QUICK,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("update")
    (folder / "clock").mkdir()
    seconds = 32.184 + 1e-12 * (DAYS - 53000) ** 2
    write_table(folder / "clock/tai2tt_bipm2019.clk", "TAI TT(BIPM2019)", DAYS, seconds)
    write_efacs(folder / "noise.json", 2.0)
    return folder


def write_efacs(path, efac):
    path.write_text(json.dumps({f"{pulsar.name}_sim_efac": efac for pulsar in PULSARS}))


def with_examples(test):
    """Every edit and every choice at least once."""
    for n, edit in enumerate(EDITS):
        test = example(list(CHOICES)[n % len(CHOICES)], edit, n % 3, 5 + n)(test)
    return test


@settings(max_examples=5)
@given(
    st.sampled_from([*CHOICES]), st.sampled_from([*EDITS]), st.integers(0, 2), st.integers(0, 15)
)
@with_examples
def test_an_edition_is_a_fresh_build_and_names_what_differs(folder, choice, edit, which, row):
    options = CHOICES[choice] | {"clock_dirs": folder / "clock"}
    if choice == "noise file":
        options["noise_files"] = folder / "noise.json"
    early, longer = ({"reference": lab(end)} if choice == "learnt" else {} for end in (54210, 6e4))
    pe.build_timescale(before(PULSARS, CUT), **options | early).write(folder / "out", report=False)
    old, (change, words) = pe.Timescale.read(folder / "out"), EDITS[edit]
    pulsars = [change(p, row) if n == which else p for n, p in enumerate(PULSARS)]

    new = old.update(pulsars, jobs=1, **longer)
    assert_is_built_afresh(new, pe.build_timescale(pulsars, **options | longer))
    n = len(old.mjd)
    assert np.all(new.offset[:n] == old.offset) and new.mjd[-1] > CUT + 100
    assert u.allclose(new.uncertainty[:n], old.uncertainty, rtol=1e-9)
    budget_us = np.linalg.norm(list(new.summary["uncertainty_budget_us"].values()))
    assert budget_us**2 == pytest.approx(np.mean(new.uncertainty.to_value(u.us) ** 2))
    assert words in said(new) if words else not said(new)
    if words and edit != "other ephemeris":
        assert [p.name for p in PULSARS if p.name in said(new)] == [PULSARS[which].name]


def test_a_noise_file_that_is_new_or_edited_is_obeyed_and_spoken_of(tmp_path):
    options, file = QUICK | {"noise": "auto"}, tmp_path / "noise.json"
    scale = pe.build_timescale(before(PULSARS, CUT), **options)
    for efac, files in ((5.0, file), (2.0, ())):
        write_efacs(file, efac)
        scale = scale.update(PULSARS, noise_files=files, jobs=1)
        assert_is_built_afresh(scale, pe.build_timescale(PULSARS, noise_files=file, **options))
        assert "the white noise" in said(scale)


def test_toas_that_come_in_late_are_no_fault():
    gappy = [select(p, (p.mjd < CUT) & ~at_row(p, 9)) for p in PULSARS]
    assert not said(pe.build_timescale(gappy, **QUICK).update(PULSARS, jobs=1))


def test_an_anchor_that_is_not_at_hand_goes_on_as_published():
    anchor = pe.Clock(DAYS, 1e-11 * (DAYS - 53000) ** 2, name="STANDARD", against="TAI")
    old = pe.build_timescale(before(PULSARS, CUT), anchor=anchor, **QUICK)
    new, free = old.update(PULSARS, jobs=1), pe.build_timescale(before(PULSARS, CUT), **QUICK)
    taken = new.offset - free.update(PULSARS, jobs=1).offset
    assert u.allclose(taken, 1e-11 * (new.mjd - 53000) ** 2 * u.s, atol=1 * u.ns)
    fresh = new.parts["fresh"]
    assert u.allclose(fresh.offset, new.at(fresh.mjd)[0], atol=0.3 * u.us)
    assert "STANDARD is not at hand" in said(new, "assumed")


@pytest.mark.parametrize("stored", ["format1", "format2"])
def test_the_earlier_formats_are_updated_and_checked(stored):
    old = pe.Timescale.read(Path(__file__).parents[1] / "stored" / stored)
    pulsars, rng = [], np.random.default_rng(0)
    for row in old.summary["pulsars"]:
        mjd = np.r_[old.residuals(row["name"])["mjd"], old.mjd[-1] + np.arange(10.0, 200, 20)]
        place = rng.normal(size=3)
        known = {"clock": "TT(TAI)", "position": place / np.linalg.norm(place)}
        pulsars.append(pe.Pulsar.from_residuals(row["name"], mjd, 0 * mjd, 1e-6, **known))
    pulsars = pe.simulate_array(pulsars).pulsars
    first = select(pulsars[0], ~at_row(pulsars[0], 3))
    new = old.update([first, *pulsars[1:]], jobs=1)
    assert np.all(new.offset[: len(old.mjd)] == old.offset) and new.mjd[-1] > old.mjd[-1] + 180
    assert f"1 of {first.name}." in said(new) and f"rms of {pulsars[1].name}" in said(new)


@pytest.mark.parametrize("date", [54300.0, 54195.0])
def test_a_step_in_or_just_before_the_new_stretch_stays_within_the_error_bars(date):
    def step(mjd):
        return 3.0 * (mjd > date)

    pulsars = pe.simulate_array(5, seed=2, years=4.5, cadence_days=10, white_us=0.1, clock=step)
    old = pe.build_timescale(before(pulsars.pulsars, CUT), **QUICK | {"prior": "evolving"})
    new = old.update(pulsars.pulsars, jobs=1)
    mjd = np.arange(new.mjd[0], new.mjd[-1], 0.5)
    offset, uncertainty = (values.to_value(u.us) for values in new.at(mjd))
    error, later = np.abs(remove_quadratic(mjd, offset + step(mjd))), mjd > old.mjd[-1] + 10
    assert np.max((error / uncertainty)[later]) < 4 and error[later].max() < 3.0
    budget = new.summary["uncertainty_budget_us"]
    assert max(budget, key=budget.get) == ("grid" if date > CUT else "steering")
    assert bool(said(new, "past-disagrees")) == (date < CUT)


def test_a_sites_fault_in_the_new_stretch_is_not_published_as_tts():
    pulsars = []
    for p in pe.simulate_array(
        4, seed=2, years=4.5, cadence_days=10, white_us=0.1, clock=0
    ).pulsars:
        second = np.arange(len(p.mjd)) % 2 == 0
        residual_us = p.residual_us + 3.0 * second * (p.mjd > 54400)
        pulsars.append(replace(p, site=np.where(second, "gbt", "arecibo"), residual_us=residual_us))
    old = pe.build_timescale(before(pulsars, CUT), **QUICK | {"terms": ["site-noise"]})
    new = old.update(pulsars, jobs=1)
    assert np.abs(new.offset).max() < 0.3 * u.us
    (event,) = new._result.estimate.sites["gbt"].events
    assert abs(event.size) == pytest.approx(3, abs=0.3)


def test_the_command_loads_and_merges_as_the_build_did(tmp_path, capsys):
    clocks, inputs = write_clocks(tmp_path / "clock"), [str(tmp_path / name) for name in "ab"]
    for n, name in enumerate(("J1857+0943", "J1757+0943", "J1657+0943")):
        truth = {"PSR": name, "RAJ": f"{name[1:3]}:57:36.39 1"}
        write_release(tmp_path / "a", clocks, dates(54700, 56200, 25, n), truth=truth, seed=n)
    shutil.copytree(tmp_path / "a", tmp_path / "b", ignore=shutil.ignore_patterns("J1[67]*"))
    loading = ["--merge", "--prefer", "b", "--exclude", "J16*", "--ephem", "DE440", "--skip-bad"]
    loading += ["--unknown-clocks", "drop", "--dm-series", "poly", "--clock-dir", str(clocks)]
    old, new, built = (str(tmp_path / name) for name in ("old", "new", "built"))
    for out, end in ((old, "55900"), (built, "99999")):
        flags = [*loading, *QUICK_FLAGS, "--mjd-range", "54800", end]
        assert main(["build", *inputs, "--out", out, *flags]) == 0
    assert main(["update", old, *inputs, "--out", new, "--jobs", "1"]) == 0
    assert "--exclude J16*" in capsys.readouterr().out
    assert_is_built_afresh(pe.Timescale.read(new), pe.Timescale.read(built))
    assert not said(pe.Timescale.read(new))
    assert (
        main(["update", old, *inputs, "--out", new, "--jobs", "1", "--unknown-clocks", "fit"]) == 0
    )
    assert "unknown_clocks (drop, now the default)" in said(pe.Timescale.read(new))


def test_the_command_takes_tables_of_residuals(tmp_path):
    (tables := tmp_path / "tables").mkdir()
    for pulsar in PULSARS:
        np.savetxt(
            tables / f"{pulsar.name}.txt", np.c_[pulsar.mjd, pulsar.residual_us, pulsar.error_us]
        )
    reading = ["--residuals", "--clock", "TT(TAI)", "--columns", "mjd residual_us error_us"]
    old, new, built = (str(tmp_path / name) for name in ("old", "new", "built"))
    for out, end in ((old, str(CUT)), (built, "99999")):
        flags = [*reading, *QUICK_FLAGS, "--mjd-range", "0", end]
        assert main(["build", str(tables), "--out", out, *flags]) == 0
    assert main(["update", old, str(tables), "--out", new, "--jobs", "1"]) == 0
    assert_is_built_afresh(pe.Timescale.read(new), pe.Timescale.read(built))
    assert not said(pe.Timescale.read(new))


def test_stored_readings_serve_until_a_continuation_of_the_reference_begins():
    mjd = np.arange(53000.0, 54001)
    stored, later = (ClockTable("LAB", t, np.sin(t / 30)) for t in (mjd[:801], mjd[800:]))
    joined = _longer_reference(stored, later, mjd[:600], [], ())
    np.testing.assert_allclose(joined(mjd), np.sin(mjd / 30))
