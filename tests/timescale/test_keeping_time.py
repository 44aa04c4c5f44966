"""Updates, replays, and a laboratory's clock as the reference."""

import warnings
from dataclasses import replace

import allantools
import astropy.units as u
import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.cli import main
from pint_ensemble.values.quadratic import remove_quadratic

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler", "no_pictures"),
]
EXACT = {"noise": "model", "outliers": False, "prior": "powerlaw", "terms": [], "jobs": 1}
DAYS = np.arange(52990.0, 55300)
WALK_US = 86400e6 * 2e-15 * np.cumsum(np.cumsum(np.random.default_rng(3).normal(size=len(DAYS))))


def lab(until=np.inf, sign=1):
    rows = until > DAYS
    return pe.Clock(DAYS[rows], sign * WALK_US[rows] * u.us, name="LAB", against="TT(TAI)")


def before(pulsars, mjd):
    return [select(pulsar, pulsar.mjd < mjd) for pulsar in pulsars]


def error_us(scale):
    """What is left of the laboratory's wander."""
    total = scale.offset.to_value(u.us) + np.interp(scale.mjd, DAYS, WALK_US)
    return remove_quadratic(scale.mjd, total)


def codes(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    return result, {getattr(one.message, "code", None) for one in caught}


@pytest.fixture(scope="module")
def pulsars():
    return pe.simulate_array(4, seed=1, years=6, white_us=0.1, clock=0).pulsars


@pytest.fixture(scope="module")
def published(pulsars, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    scale = pe.build_timescale(before(pulsars[:3], 54700), reference=lab(54710), **EXACT)
    scale.write(folder, report=False)
    return pe.Timescale.read(folder)


@pytest.mark.parametrize("prior", ["clock", {"random_walk": 1.2e-15}])
def test_the_blend_takes_out_the_laboratorys_wander(pulsars, prior):
    scale = pe.build_timescale(pulsars, reference=lab(), **EXACT | {"prior": prior})
    free = remove_quadratic(scale.mjd, np.interp(scale.mjd, DAYS, WALK_US))
    assert scale.reference == "LAB" and error_us(scale).std() < 0.2 * free.std()
    found = scale.compare("TT(TAI)")
    assert abs(found.amplitude - 1) < 3 * found.amplitude_error < 0.3 and 0.5 < found.z_rms < 2


def test_the_clock_file_of_a_blend_is_rid_of_the_laboratorys_wander(pulsars, tmp_path):
    np.savetxt(tmp_path / "lab.txt", np.c_[DAYS, -1e3 * WALK_US], header="UTC - UTC(LAB) [ns]")
    scale = pe.build_timescale(pulsars, reference=pe.read_clock(tmp_path / "lab.txt"), **EXACT)
    scale.write(tmp_path / "out", report=False)
    mjd, seconds = np.loadtxt(tmp_path / "out" / "tai2tt_pt.clk", usecols=(0, 1)).T
    left = remove_quadratic(scale.mjd, 1e6 * np.interp(scale.mjd, mjd, seconds - 32.184))
    assert left.std() < 0.2 * remove_quadratic(scale.mjd, np.interp(scale.mjd, DAYS, WALK_US)).std()


def test_toas_in_a_gap_of_the_reference_are_spoken_of(pulsars):
    rows = abs(DAYS - 54000) > 100
    gappy = pe.Clock(DAYS[rows], WALK_US[rows] * u.us, name="LAB", against="TAI")
    assert (
        "reference-gap" in codes(lambda: pe.build_timescale(pulsars, reference=gappy, **EXACT))[1]
    )
    with pytest.raises(pe.EnsembleError, match="Give a Clock"):
        pe.build_timescale(pulsars, prior="clock")


def test_a_comparison_over_a_range_uses_nothing_outside_it(pulsars):
    def wave(mjd):
        return np.sin((mjd - 53000) / 85)

    scale = pe.build_timescale(pe.simulate_array(pulsars, clock=wave).pulsars, **EXACT)
    turned = -wave(DAYS) * np.tanh((54100 - DAYS) / 30) * u.us
    other = pe.Clock(DAYS, turned, name="X", against="TAI")
    early, late = (scale.compare(other, dates) for dates in ((53000, 54000), (54200, 55200)))
    assert abs(early.amplitude - 1) < 3 * early.amplitude_error < 0.6
    assert abs(late.amplitude + 1) < 3 * late.amplitude_error < 0.6
    short = pe.Clock(DAYS[DAYS <= 54000], turned[DAYS <= 54000], name="X", against="TAI")
    assert scale.compare(short).amplitude == pytest.approx(early.amplitude)


def test_an_update_keeps_the_past_and_joins_it_smoothly(pulsars, published, tmp_path):
    newer = published.update(before(pulsars, 54900), reference=lab(54950), jobs=1)
    newer.write(tmp_path)
    newest = pe.Timescale.read(tmp_path).update(pulsars, reference=lab(), jobs=1)
    for old, new in ((published, newer), (newer, newest)):
        n = len(old.mjd)
        assert np.array_equal(new.mjd[:n], old.mjd) and np.all(new.offset[:n] == old.offset)
        assert u.allclose(new.uncertainty[:n], old.uncertainty, rtol=1e-6)
        bends = np.abs(np.diff(new.offset.value, 2))
        assert bends[n - 2 : n].max() < 1.5 * np.delete(bends, [n - 2, n - 1]).max()
    assert np.ptp(np.diff(newest.mjd)) < 1e-6 and newest.mjd[-1] >= pulsars[0].span[1]
    z = (error_us(newest) / newest.uncertainty.to_value(u.us))[len(published.mjd) :]
    assert 0.3 < np.sqrt(np.mean(z**2)) < 2  # These dates hold few independent errors.
    editions = newest.summary["editions"]
    assert [(e["edition"], len(e["pulsars"])) for e in editions] == [(1, 3), (2, 4), (3, 4)]
    fresh = pe.build_timescale(pulsars, reference=lab(), **EXACT)
    moved = remove_quadratic(newer.mjd, (fresh.at(newer.mjd)[0] - newer.offset).to_value(u.us))
    assert editions[-1]["past_moved_max_us"] == pytest.approx(abs(moved).max(), rel=1e-3)
    assert u.allclose(newest.at(newest.mjd[-1] + 1e-3)[0], newest.offset[-1], atol=0.1 * u.ns)
    assert len(newest.weights().colnames) == 5 and newest.compare("TAI").amplitude > 0.8


def test_an_update_refuses_what_would_corrupt_the_record(pulsars, published):
    recent = [select(pulsar, pulsar.mjd > 54700) for pulsar in pulsars]
    for scale, items, reference, message in (
        (published, pulsars, None, "longer series"),
        (published, pulsars, lab(sign=-1), "differs from the one that was published"),
        (published, pulsars, "TT(TAI)", "cannot go on from"),
        (published, recent, lab(), "earlier TOAs"),
        (published.smooth(), pulsars, lab(), "derive it again"),
    ):
        with pytest.raises(pe.EnsembleError, match=message):
            scale.update(items, reference=reference, jobs=1)
    same, said = codes(lambda: published.update(before(pulsars[:2], 54700), jobs=1))
    assert "update-differs" in said and np.all(same.offset == published.offset)


def test_a_replay_knows_nothing_of_later_toas_or_readings(pulsars):
    options = EXACT | {"prior": "clock"}
    live = pe.replay(pulsars, every_days=90, reference=lab(), **options)
    spoilt = [replace(p, residual_us=p.residual_us + 0.3 * (p.mjd > 54500)) for p in pulsars]
    noisy = pe.Clock(
        DAYS, (WALK_US + (DAYS > 54510) * np.sin(DAYS) / 50) * u.us, name="LAB", against="TAI"
    )
    other = pe.replay(before(spoilt, 54800), every_days=90, reference=noisy, **options)
    known = np.count_nonzero(live.mjd < 54500) + 1
    assert np.all(other.offset[:known] == live.offset[:known])
    assert u.allclose(other.uncertainty[:known], live.uncertainty[:known])
    assert other.offset[known + 1] != live.offset[known + 1]
    steered = np.cumsum(live.to_table()["frequency"][:-1]) * 90 * u.day
    assert u.allclose(steered, live.offset[1:], atol=1e-6 * u.ns)
    assert 0.5 < np.sqrt(np.mean((error_us(live) / live.uncertainty.to_value(u.us)) ** 2)) < 2
    with pytest.raises(pe.EnsembleError, match="two years of TOAs"):
        pe.replay(before(pulsars, 53700), **EXACT)


def test_a_replay_states_its_own_instability_and_not_that_of_hindsight(pulsars):
    live = pe.replay(
        pulsars, every_days=60, reference=lab(), **EXACT | {"prior": {"random_walk": 1.2e-15}}
    )
    table, mjd = live.stability("hadamard"), live.parts["fresh"].mjd
    table = table[(table["tau"].value > 70) & (table["tau"].value < 200)]
    step = mjd[1] - mjd[0]
    left_us = np.interp(mjd, live.mjd, live.offset.to_value(u.us)) + np.interp(mjd, DAYS, WALK_US)
    truth = allantools.ohdev(left_us / 86400e6 / step, taus=np.round(table["tau"].value / step))[1]
    np.testing.assert_allclose(table["error"].value, truth, rtol=0.2)


def test_toas_beyond_the_span_get_what_the_warning_says(tmp_path, capsys):
    sim, out, new, ahead = (str(tmp_path / name) for name in ("sim", "out", "new", "ahead"))
    assert main(["simulate", "--out", sim, "--pulsars", "2", "--years", "3"]) == 0
    quick = ["--noise", "model", "--term", "none", "--prior", "random_walk=1e-15", "--jobs", "1"]
    assert main(["build", sim, "--out", out, "--mjd-range", "0", "53900", *quick]) == 0
    assert main(["update", out, sim, "--out", out]) == 1
    assert main(["update", out, sim, "--out", new, "--jobs", "1"]) == 0
    assert pe.Timescale.read(new).mjd[-1] > 54050 and "Edition 2" in capsys.readouterr().out
    assert main(["predict", out, "--days", "300", "--out", ahead]) == 0
    scale = pe.Timescale.read(out)
    last = scale.at(scale.mjd[-1] + 300)[0].to_value(u.ns)
    assert f" {last:.1f} " in capsys.readouterr().out

    par = sorted((tmp_path / "sim").rglob("*.par"))[0]
    tim = next((tmp_path / "sim").rglob(f"{par.stem}.tim"))
    toas = pe.get_model_and_toas(par, tim)[1]
    mjd = toas.get_mjds().value
    lines = [line for line in par.read_text().splitlines() if not line.startswith(("CLOCK", "CLK"))]
    (on_scale := tmp_path / "on.par").write_text("\n".join([*lines, "CLOCK TT(PT)\n"]))
    held, predicted = scale.at(np.clip(mjd, *scale.mjd[[0, -1]]))[0], scale.at(mjd)[0]
    for action, code, expected in (
        (lambda: scale.apply(toas), "outside-span", held),
        (lambda: scale.apply(toas, predict_days=300), "predicted", predicted),
        (lambda: pe.Timescale.read(ahead).apply(toas), "predicted", predicted),
        (lambda: pe.get_model_and_toas(on_scale, tim, clock_dirs=out)[1], "outside-span", held),
        (lambda: pe.get_model_and_toas(on_scale, tim, clock_dirs=ahead)[1], "predicted", predicted),
    ):
        moved, said = codes(action)
        assert said & {"outside-span", "predicted"} == {code}
        shift = (moved.table["tdbld"] - toas.table["tdbld"]).astype(float) * u.day
        assert u.allclose(shift, expected, atol=2 * u.ns)
