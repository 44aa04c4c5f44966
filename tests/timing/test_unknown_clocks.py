import pickle
from dataclasses import replace

import numpy as np
import pytest
from pint.toa import merge_TOAs
from small_pulsars import write_clocks, write_pulsar, write_table

import pint_ensemble as pe
from pint_ensemble.timing.change_clock import apply_table
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.from_files import load_pair
from pint_ensemble.values.clocktable import TT_TAI

GAP = (55000, 55600)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gap")
    clocks = write_clocks(folder / "clock")
    par, tim = write_pulsar(folder / "in", clocks)
    mjd = np.arange(54000, 57001, 20.0)
    mjd = mjd[~in_gap(mjd)]
    write_table(clocks / "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, 2e-6 * np.cos(mjd / 70))
    return par, tim, clocks


def in_gap(mjd):
    return (mjd > GAP[0]) & (mjd < GAP[1])


def load(release, **options):
    return pe.load_pulsars(release[0].parent, clock_dirs=release[2], jobs=1, **options)[0]


def test_toas_in_a_gap_are_fitted_dropped_or_refused(release):
    fitted, dropped = load(release), load(release, unknown_clocks="drop")
    (link,) = fitted.unknown_clocks
    assert link.rows.any() and (link.rows == in_gap(fitted.mjd)).all()
    assert fitted.info["unknown_stretches"][0]["ntoa"] == link.rows.sum()
    np.testing.assert_array_equal(dropped.mjd, fitted.mjd[~link.rows])
    assert not dropped.unknown_clocks and "toas-left-out" in {r.code for r in dropped.remarks}
    with pytest.raises(pe.EnsembleError, match=r"\.tim:\d+: .*55000 to 55600.*--unknown-clocks"):
        load(release, unknown_clocks="refuse")
    with pytest.raises(pe.EnsembleError, match="'fit', 'drop' or 'refuse'"):
        load(release, unknown_clocks="keep")


def test_copies_selections_and_merges_of_our_toas_keep_their_unknowns(release):
    par, tim, clocks = release
    model, toas, _ = load_pair(par, tim, clock_dirs=clocks)
    halves = [
        load_pair(par, tim, clock_dirs=clocks, mjd_range=dates)[1]
        for dates in ((0, 55300), (55300, 60000))
    ]
    for changed in (
        pickle.loads(pickle.dumps(toas))[::-2],
        apply_table(toas[5:], TT_TAI),
        merge_TOAs(halves),
    ):
        pulsar = extract(model, changed)
        (link,) = pulsar.unknown_clocks
        assert (link.rows == in_gap(pulsar.mjd)).all()
        assert [r.code for r in pulsar.remarks] == ["clock-gap"]


def test_a_stated_chain_that_cannot_be_obeyed_is_reported(release, tmp_path):
    par, tim, clocks = release
    chain = "CLK_CORR_CHAIN mine.clk gps2utc.clk utc2tai.clk tai2tt_bipm2023.clk\n"
    (tmp_path / "a.par").write_text(par.read_text() + chain)

    def codes():
        info = load_pair(tmp_path / "a.par", tim, clock_dirs=[clocks, tmp_path])[2]
        return {remark.code for remark in info.remarks if remark.code.startswith("clock")}

    assert codes() == {"clock-chain", "clock-gap"}
    mjd = np.arange(54000, 57001, 20.0)
    write_table(tmp_path / "mine.clk", "UTC(PKS) UTC(GPS) 1000", mjd, 2e-6 * np.cos(mjd / 70))
    assert not codes()


def test_a_site_gets_one_warning_and_its_pulsars_keep_the_details(release, tmp_path):
    """The site's table has two gaps, and that of GPS one within them."""
    par, tim, clocks = release
    mjd = np.arange(54000, 57001, 20.0)
    mjd = mjd[~in_gap(mjd) & (np.abs(mjd - 56200) > 150)]
    write_table(tmp_path / "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, 2e-6 * np.cos(mjd / 70))
    mjd = np.r_[np.arange(54000, 55101, 20.0), np.arange(55500, 57001, 20.0)]
    write_table(tmp_path / "gps2utc.clk", "UTC(GPS) UTC", mjd, 1e-8 * np.cos(mjd / 70))
    (pulsar,) = pe.load_pulsars(par.parent, clock_dirs=[tmp_path, clocks], jobs=1)
    details = [remark for remark in pulsar.remarks if remark.code == "clock-gap"]
    assert len(details) == 3 and details[0].places[0].startswith(f"{tim.name}:")
    count = np.count_nonzero(in_gap(pulsar.mjd) | (np.abs(pulsar.mjd - 56200) < 159))

    other = replace(pulsar, name="J0000+0000", position=-pulsar.position)
    with pytest.warns(pe.EnsembleWarning) as caught:
        pe.get_model_and_toas(par, tim, clock_dirs=[tmp_path, clocks])
        scale = pe.build_timescale([pulsar, other], "average", noise="model", outliers=False)
    said = [w.message.remark for w in caught if "clock" in getattr(w.message, "code", "")]
    assert [(r.code, r.count) for r in said] == [("site-clock", count), ("site-clock", 2 * count)]
    assert len(scale.summary["pulsars"][0]["warnings"]) == 3


def test_a_merged_pulsar_counts_only_the_unknown_toas_that_it_keeps(release):
    whole = load(release)
    pieces = [load(release, mjd_range=dates) for dates in ((0, 55500), (55100, 60000))]
    (merged,) = pe.merge(pieces)
    assert merged.info.unknown_stretches == whole.info.unknown_stretches
    counts = [[r.count for r in p.remarks if r.code == "clock-gap"] for p in (merged, whole)]
    assert counts[0] == counts[1]
