"""Merged pulsars against one PINT model of all the TOAs, and against injected signals."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from made_releases import dates, par_text, retold, write_release
from small_pulsars import write_clocks

import pint_ensemble as pe
from pint_ensemble.arrays.gather import gather
from pint_ensemble.arrays.merge import join as joining
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.arrays.reference import on_reference
from pint_ensemble.cli import main
from pint_ensemble.noise.precision import InverseCovariance
from pint_ensemble.runtime import cache
from pint_ensemble.values.clocktable import TT_TAI

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler", "no_pictures"),
]
EXACT = {"noise": "model", "terms": [], "prior": (-13.5, 4), "jobs": 1, "outliers": False}
EARLY, LATE = dates(54100, 55400), dates(55500, 56900, seed=1)
OTHER = {"PSR": "J0613-0200", "RAJ": "06:13:43.97 1", "DECJ": "-02:00:47.2 1", "F0": "326.6 1"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("releases")
    clocks = write_clocks(root / "clocks")
    write_release(root / "old", clocks, EARLY)
    write_release(root / "old", clocks, dates(54100, 56900, 40, 2), truth=OTHER, seed=2)
    # Its back end is late by over a third of a turn, and the low band by more.
    late = {"par": retold(), "delay_us": lambda _, mhz: 2000 + 3.0 * (mhz < 1000), "seed": 1}
    write_release(root / "new", clocks, LATE, **late)
    return root


def load(root, *names, **options):
    folders = [root / name for name in names]
    return pe.load_pulsars(folders, clock_dirs=root / "clocks", jobs=1, progress=False, **options)


@pytest.fixture(scope="module")
def copies(root):
    return load(root, "old", "new", include="J1857+0943")


@pytest.fixture(scope="module")
def merged(copies):
    return pe.merge(copies)[0]


def codes(pulsar):
    return {remark.code for remark in (*pulsar.remarks, *pulsar.info.release_remarks)}


def misses(pulsar):
    return InverseCovariance(on_reference(pulsar, TT_TAI)).fit().whitened[np.argsort(pulsar.mjd)]


def test_a_merged_pulsar_is_one_model_of_all_the_toas(root, merged, tmp_path):
    """The combination is written by hand, with a JUMP and a DM offset for the second release."""
    old, new = (next(root.glob(f"{name}/*1857*.tim"), None) for name in ("old", "new"))
    new = (root / "new" / "B1855+09.tim").read_text().replace("-fe low", "-fe low2")
    (tmp_path / "all.tim").write_text(old.read_text() + new.replace("-f A", "-f B"))
    extra = "JUMP -f B -0.002 1\nJUMP -fe low2 0 1\nFDJUMPDM -f B 0 1\n"
    (tmp_path / "all.par").write_text(par_text() + extra)
    (whole,) = pe.load_pulsars(tmp_path, clock_dirs=root / "clocks", jobs=1)
    assert InverseCovariance(merged).fit().dof == InverseCovariance(whole).fit().dof
    assert np.abs(misses(merged) - misses(whole)).max() < 0.01
    assert not {code for code in codes(merged) if code.startswith("merge")}


def test_a_change_of_spin_between_releases_survives(copies, merged):
    """A model for each release would absorb all of this ramp."""
    ramp = [replace(c, residual_us=c.residual_us + 3e-3 * (c.mjd - 55450).clip(0)) for c in copies]
    kept = InverseCovariance(pe.merge(ramp)[0]).fit().chi2 - InverseCovariance(merged).fit().chi2
    lost = sum(
        InverseCovariance(a).fit().chi2 - InverseCovariance(b).fit().chi2
        for a, b in zip(ramp, copies, strict=True)
    )
    assert abs(lost) < 0.01 and kept > 10


def test_the_order_of_the_copies_changes_nothing(copies, merged):
    (other,) = pe.merge(copies[::-1])
    assert np.array_equal(other.residual_us, merged.residual_us) and other.info == merged.info


def test_names_back_ends_and_sources_are_kept(merged):
    assert (merged.name, merged.info["aliases"]) == ("J1857+0943", ["B1855+09"])
    assert set(merged.backend) == {"A@old", "A@new"}
    rows = {row["release"]: (row["ntoa"], row["duplicates"]) for row in merged.info["sources"]}
    assert rows == {"old": (90, 0), "new": (90, 0)}
    assert pickle.loads(pickle.dumps(merged)).info == merged.info


@pytest.mark.parametrize("name", ["B1855+09", "J1857+0943"])
def test_either_name_selects_every_copy(root, name):
    assert len(load(root, "old", "new", include=name)) == 2
    assert [p.name for p in load(root, "old", "new", exclude=name)] == ["J0613-0200"]


def test_a_release_merged_with_itself_is_unchanged(root):
    shutil.copytree(root / "old", root / "again")
    assert len(load(root, "old", "again")) == 4
    for one, twice in zip(load(root, "old"), load(root, "old", "again", merge=True), strict=True):
        for name in ("mjd", "residual_us", "design", "backend"):
            assert np.array_equal(getattr(one, name), getattr(twice, name))
        assert [row["duplicates"] for row in twice.info["sources"]] == [0, len(one.mjd)]


@pytest.mark.parametrize(("end", "start"), [(55500, 55500), (55900, 55100)])
def test_pieces_of_a_release_merge_to_the_whole(root, end, start):
    (whole,) = load(root, "old", include="J0613*")
    ranges = (54000, end), (start, 57000)
    pieces = [load(root, "old", include="J0613*", mjd_range=span)[0] for span in ranges]
    (again,) = pe.merge(pieces)
    assert "merge-pieces" in codes(again) and len(set(again.backend)) == 1
    assert np.abs(misses(again) - misses(whole)).max() < 1e-3

    late = replace(pieces[1], residual_us=pieces[1].residual_us + 20)
    (shifted,) = pe.merge([pieces[0], late])
    assert ("merge-pieces" in codes(shifted)) == (start < end)
    assert InverseCovariance(shifted).fit().chi2 < InverseCovariance(whole).fit().chi2 + 1e-3


@pytest.mark.parametrize(
    ("first_mjd", "flags", "tied"),
    [
        (55410, "-f A", True),
        (55410, "-f B", False),
        (56100, "-f A", False),
        (55410, "", False),
        (55410, "-f A, but for the JUMP's band", False),
    ],
)
def test_copies_share_an_offset_only_if_one_series_carries_on(root, first_mjd, flags, tied):
    """They have one par file and no step, which is not enough."""
    (whole,) = load(root, "old", include="J0613*")
    early, late = select(whole, whole.mjd < 55400), select(whole, whole.mjd > first_mjd)
    late = replace(late, info=replace(late.info, tim="other.tim", release="other"))
    if not flags:
        early, late = (replace(piece, backend=piece.site) for piece in (early, late))
    elif flags != "-f A":
        renamed = (late.frequency_mhz < 1000) | (flags == "-f B")
        late = replace(late, backend=np.where(renamed, "B", late.backend))
    (pulsar,) = pe.merge([early, late])
    assert ("merge-pieces" in codes(pulsar)) == tied
    if not tied:
        (delayed,) = pe.merge([early, replace(late, residual_us=late.residual_us + 1)])
        np.testing.assert_allclose(misses(delayed), misses(pulsar), atol=1e-4)


def test_an_orbit_that_cannot_be_shared_leaves_the_spin_shared(root, copies):
    wider = {"A1": "9.2301 1"}
    write_release(root / "wider", root / "clocks", LATE, truth=wider)
    (old,) = (copy for copy in copies if copy.info.release == "old")
    (pulsar,) = pe.merge([old, *load(root, "wider")])
    assert "merge-own-orbits" in codes(pulsar)
    assert {"F1", "RAJ", "A1@old", "A1@wider"} <= set(pulsar.info.parameters)
    assert misses(pulsar).std() < 1.1


def test_a_glitch_between_releases_leaves_each_its_own_model(root, copies):
    write_release(root / "glitched", root / "clocks", LATE, truth={"F0": "186.4940002 1"})
    (old,) = (copy for copy in copies if copy.info.release == "old")
    (pulsar,) = pe.merge([old, *load(root, "glitched")])
    assert "merge-own-models" in codes(pulsar) and misses(pulsar).std() < 1.1


def test_copies_without_a_model_or_on_two_ephemerides_are_warned_of(copies):
    (bare,) = pe.merge([replace(copy, shared_model=None) for copy in copies])
    assert "merge-own-models" in codes(bare) and misses(bare).std() < 1.1
    (mixed,) = pe.merge([copies[0], replace(copies[1], ephemeris="DE421")])
    assert "mixed-ephemerides" in codes(mixed) and misses(mixed).std() < 1.1
    assert {"F0", "RAJ@old", "ELONG@new"} <= set(mixed.info.parameters)


def test_a_step_in_one_copy_of_a_site_is_reported_with_its_dates(root):
    days = dates(55000, 56000, 80)
    write_release(root / "right", root / "clocks", days)
    step = {"delay_us": lambda mjd, _: 7 + 2.0 * (mjd > 55800), "seed": 5}
    write_release(root / "stepped", root / "clocks", days + 0.01, par=retold(), **step)
    right, stepped = (load(root, name)[0] for name in ("right", "stepped"))
    (pulsar,) = pe.merge([right, stepped])
    (said,) = (r.text for r in pulsar.info.release_remarks if r.code == "copies-disagree")
    size, _, _, _, span = said.partition("right less stepped is ")[2].split()[:5]
    assert len(pulsar.mjd) == 240 and "parkes" in said and ";" not in said
    assert float(size) == pytest.approx(-2000, abs=250) and span.startswith("558")
    (quiet,) = pe.merge([right, select(stepped, stepped.mjd < 55800)])
    assert "copies-disagree" not in codes(quiet)


def test_what_cannot_be_merged_is_refused(copies, merged):
    moved = replace(copies[0], position=np.array([1.0, 0, 0]))
    for items, options, words in [
        ([merged, copies[0]], {}, "merged already"),
        ([copies[0], moved], {}, "not a position"),
        (copies, {"prefer": "older"}, "Choose from new, old"),
        (copies, {"window_minutes": -1}, "window_minutes"),
    ]:
        with pytest.raises(pe.EnsembleError, match=words):
            pe.merge(items, **options)
    assert pe.merge([merged])[0].info == merged.info


def test_a_scale_works_with_a_merged_pulsar_by_either_name(root):
    scale = pe.build_timescale(load(root, "old", "new", merge=True), **EXACT | {"noise": "auto"})
    assert len(scale.residuals("B1855+09")) == 180
    (row,) = (row for row in scale.summary["pulsars"] if row["name"] == "J1857+0943")
    for release, name in (("old", "J1857+0943"), ("new", "B1855+09")):
        files = (root / release / f"{name}.{ending}" for ending in ("par", "tim"))
        model, toas = pe.get_model_and_toas(*files, clock_dirs=root / "clocks")
        model = scale.with_noise(model, scale.apply(toas))
        assert model.EFAC1.key_value == ["A"]
        assert model.EFAC1.value == row["fitted_noise"]["white"][f"A@{release}"]["efac"]


def test_refine_refits_every_source_of_pint_objects(root, tmp_path):
    pars = sorted([*root.glob("old/*.par"), *root.glob("new/*.par")])
    pairs = [
        pe.get_model_and_toas(p, p.with_suffix(".tim"), clock_dirs=root / "clocks") for p in pars
    ]
    pulsars = pe.merge(pairs)
    refined, direct = pe.refine(pulsars, **EXACT), pe.build_timescale(pulsars, **EXACT)
    assert refined.converged
    assert np.abs((refined.timescale.offset - direct.offset) / direct.uncertainty).max() < 0.01
    (retold_model,) = (model for model in refined.models if model.PSR.value == "B1855+09")
    assert abs(retold_model.A1.value - 9.23) < 2e-7
    refined.write(tmp_path, report=False)
    written = {path.stem for path in tmp_path.glob("par/*.par")}
    assert written == {"J0613-0200", "J1857+0943_old", "J1857+0943_new"}


def test_the_commands_merge(root, tmp_path, capsys):
    inputs = [root / "old", root / "new", "--clock-dir", root / "clocks", "--jobs", "1"]
    inputs = list(map(str, inputs))
    assert main(["check", *inputs, "--merge"]) == 0
    assert "2 loaded" in capsys.readouterr().out
    build = ["build", *inputs, "--out", str(tmp_path), "--noise", "model", "--prior", "-13.5", "4"]
    assert main(build) != 0 and "--merge" in capsys.readouterr().err
    assert main([*build, "--merge", "--iterate"]) == 0
    rows = json.loads((tmp_path / "summary.json").read_text())["pulsars"]
    assert [[source["ntoa"] for source in row["sources"]] for row in rows] == [[120], [90, 90]]


def test_real_pieces_give_the_scale_of_the_whole(data):
    def ng9(**options):
        names, clocks = ["J1853+1303", "J1910+1256", "B1953+29"], data / "clock"
        return pe.load_pulsars(data / "ng9", None, clocks, include=names, jobs=1, **options)

    whole = pe.build_timescale(ng9(), **EXACT)
    pieces = pe.merge([*ng9(mjd_range=(50000, 56200)), *ng9(mjd_range=(56200, 60000))])
    scale = pe.build_timescale(pieces, **EXACT)
    for one, other in ((scale, whole), (scale.without("J1955+2908"), whole.without("B1953+29"))):
        assert np.abs((one.offset - other.offset) / other.uncertainty).max() < 0.1


def test_an_offset_that_one_release_added_to_its_toas_is_no_disagreement(root):
    """Once barycentred, 5 ms leaves a yearly term of 0.4 µs, beside errors of 0.03 µs."""
    write_release(root / "plain", root / "clocks", dates(55000, 56500, 120))
    shutil.copytree(root / "plain", root / "offset")
    for name, start in (("plain", "FORMAT 1"), ("offset", "FORMAT 1\nTIME 0.005")):
        (tim,) = (root / name).glob("*.tim")
        tim.write_text(tim.read_text().replace("FORMAT 1", start).replace(" 0.3 pks", " 0.03 pks"))
    (pulsar,) = pe.merge([*load(root, "plain"), *load(root, "offset")])
    assert len(pulsar.mjd) == 360 and "copies-disagree" not in codes(pulsar)


def test_a_copy_with_no_toas_in_the_range_is_left_out_of_a_merge(root):
    pulsars = load(root, "old", "new", merge=True, mjd_range=(54000, 55450))
    assert [len(p.info.sources) for p in pulsars] == [1, 1] and "toas-left-out" in codes(pulsars[1])
    with pytest.raises(pe.EnsembleError, match="Widen --mjd-range"):
        load(root, "new", merge=True, mjd_range=(54000, 55450))


def test_a_slow_signal_in_the_toas_is_that_of_one_model(root, tmp_path):
    """The later release is on another clock, in another frame and epoch, and poorly fitted."""

    def signal(mjd, _):
        return 30 * ((mjd - 55500) / 1400) ** 3 + 4 * np.sin(mjd / 500)

    told = retold()
    merged = []
    for folder, delay_us in ((tmp_path / "quiet", None), (tmp_path / "loud", signal)):
        write_release(folder / "old", root / "clocks", EARLY, delay_us=delay_us)
        write_release(folder / "new", root / "clocks", LATE, delay_us=delay_us, par=told, seed=1)
        copies = pe.load_pulsars(sorted(folder.iterdir()), clock_dirs=root / "clocks", jobs=1)
        merged += pe.merge(copies)
    quiet, loud = merged
    expected = replace(quiet, residual_us=quiet.residual_us + signal(quiet.mjd, None))
    assert not {code for code in codes(loud) if code.startswith("merge")}
    found, wanted = (InverseCovariance(pulsar).fit().whitened for pulsar in (loud, expected))
    assert found.std() > 3 and np.abs(found - wanted).max() < 0.02


def test_a_scale_is_updated_with_a_further_release(root):
    scale = pe.build_timescale(load(root, "old"), **EXACT | {"noise": "auto"})
    with pytest.raises(pe.EnsembleError, match="merge them"):
        scale.update(load(root, "old", "new"), jobs=1)
    updated = scale.update(pe.merge([*load(root, "old", merge=True), *load(root, "new")]), jobs=1)
    assert [row["ntoa"] for row in updated.summary["pulsars"]] == [120, 180]
    assert "update-differs" not in {remark.code for remark in updated.remarks}


@pytest.mark.parametrize(
    ("efacs", "old", "new"),
    [
        ({"B1855+09_A_efac": 1.5}, 1.5, 1.5),
        ({"J1857+0943_A@old_efac": 1.5, "J1857+0943_A@new_efac": 2.0}, 1.5, 2.0),
    ],
)
def test_a_noise_file_serves_a_back_end_in_every_release_or_in_one(root, tmp_path, efacs, old, new):
    (tmp_path / "noise.json").write_text(json.dumps(efacs))
    pulsars = load(root, "old", "new", merge=True)
    pulsar = gather(pulsars, None, None, tmp_path / "noise.json", ()).pulsars[1]
    expected = np.where(pulsar.backend == "A@new", new, old)
    np.testing.assert_allclose(pulsar.noise.white_us / pulsar.error_us, expected)


def test_a_merge_is_kept_until_a_copy_or_the_rule_changes(root, tmp_path, monkeypatch):
    monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
    folder = shutil.copytree(root, tmp_path / "releases")
    joins, join = [], joining.join
    monkeypatch.setattr(joining, "join", lambda *both: joins.append(1) or join(*both))
    first, again = (load(folder, "old", "new", merge=True)[1] for _ in range(2))
    assert len(joins) == 1 and cache.digest(again) == cache.digest(first)
    load(folder, "old", "new", merge=True, prefer="old")
    load(folder, "old", "new", merge=True, cache=False)
    assert len(joins) == 3
    tim = folder / "new" / "B1855+09.tim"
    tim.write_text("".join(tim.read_text().splitlines(keepends=True)[:-1]))
    assert len(load(folder, "old", "new", merge=True)[1].mjd) == len(first.mjd) - 1
