"""Chains through small invented tables, whose sums are known, and through the real ones."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_pulsars import write_table

from pint_ensemble.clocks.chains import ClockChain
from pint_ensemble.clocks.links import Cover
from pint_ensemble.clocks.provenance import is_unknown, unknown_links
from pint_ensemble.errors import FileFormatError, MissingDataError
from pint_ensemble.timing.sites import site_corrections

MODERN, EARLY = np.arange(51000, 56001, 5.0), np.arange(48000, 51001, 5.0)


def table(folder, name, header, mjd, offset_us):
    write_table(folder / name, header, mjd, 1e-6 * np.broadcast_to(offset_us, np.shape(mjd)))


def found(site, dates, *folders, stated=()):
    mjd = np.array(dates, float)
    return site_corrections(np.full(len(mjd), site), mjd, tuple(map(str, folders)), stated)


@pytest.fixture
def folder(tmp_path):
    table(tmp_path, "pks2gps.clk", "UTC(PKS) UTC(GPS)", [0.005, *MODERN], [9] + [1] * len(MODERN))
    table(tmp_path, "gps2utc.clk", "UTC(GPS) UTC(USNO)", MODERN, 0.01)
    return tmp_path


@given(st.lists(st.booleans(), min_size=3, max_size=3))
def test_each_date_takes_its_chain_in_the_direction_of_the_headers(tmp_path_factory, turned):
    folder = tmp_path_factory.mktemp("chain")
    table(folder, "gps2utc.clk", "UTC(GPS) UTC", MODERN, 0.01)
    links = [
        ("pks2gps.clk", ["UTC(PKS)", "UTC(GPS)"], MODERN, 1),
        ("a.clk", ["UTC(pks)", "UTC(LAB)"], EARLY, 20),
        ("b.clk", ["UTC(LAB)", "UTC"], EARLY, 300),
    ]
    for (name, ends, mjd, value), back in zip(links, turned, strict=True):
        way = -1 if back else 1
        table(folder, name, " ".join(ends[::way]), mjd, way * value)
    result = found("parkes", [49000, 53000], folder)
    np.testing.assert_allclose(result.offset_us, [320, 1.01])
    assert not result.unknown


@pytest.mark.parametrize("placeholder", [0.005, 44000, 60000, 99999])
def test_a_placeholder_is_no_measurement(folder, placeholder):
    mjd = np.sort([placeholder, *MODERN])
    table(folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, np.where(mjd == placeholder, 90, 1))
    table(folder, "gps2utc.clk", "UTC(GPS) UTC", np.arange(48000, 58000, 5), 0)
    result = found("parkes", [50000, 53000, 57000], folder)
    np.testing.assert_allclose(result.offset_us, 1)
    assert is_unknown(result).tolist() == [True, False, True]
    assert {stretch.cover for stretch in result.unknown} == {Cover.HELD}


def test_an_assumed_zero_is_unknown_and_yields_to_a_measurement(folder):
    table(folder, "a.clk", "UTC(PKS) UTC(LAB)", EARLY, 20)
    table(folder, "b.clk", "UTC(LAB) UTC", [40000, 52000], 0)
    (link,) = unknown_links(found("parkes", [49500, 53000], folder))
    assert link.link.startswith("UTC(LAB)") and link.rows.tolist() == [True, False]
    table(folder, "c.clk", "UTC(LAB) UTC 100", EARLY, 3)
    result = found("parkes", [49500], folder)
    assert not result.unknown and result.offset_us == pytest.approx(23)


def test_a_site_that_was_measured_is_not_put_on_a_table_of_zeros(folder):
    table(folder, "a.clk", "UTC(PKS) UTC", [0, 99999], 0)
    result = found("parkes", [58000], folder)
    assert result.offset_us == pytest.approx(1, abs=0.02)
    assert max(stretch.size_us for stretch in result.unknown) >= 10


def test_a_size_covers_the_true_error_and_does_not_depend_on_the_pulsar(folder):
    days, ratios = np.arange(51000, 56001.0), []
    for seed in range(20):
        truth = 0.05 * np.random.default_rng(seed).normal(size=len(days)).cumsum()
        kept = ((days <= 53000) | (days >= 53200)) & (days <= 55000)
        table(folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", days[kept], truth[kept])
        result = found("parkes", [53100, 55290], folder)
        error = result.offset_us - np.interp(result.mjd, days, truth)
        ratios += [error[link.rows][0] / link.size_us for link in unknown_links(result)]
    assert len(ratios) == 40 and 0.25 < np.sqrt(np.mean(np.square(ratios))) < 1
    assert found("parkes", [53010, 55040], folder).unknown.keys() == result.unknown.keys()


def test_steps_between_two_clocks_of_one_observatory_hold_for_years(folder):
    table(folder, "jb2gps.clk", "UTC(JB) UTC(GPS)", MODERN, 1)
    mjd = [51000, 53000, 53000.1, 99999]
    table(folder, "jbdfb2jb.clk", "UTC(JBDFB) UTC(JB)", mjd, [0, 0, 7, 7])
    result = found("jbdfb", [52000, 55000], folder)
    np.testing.assert_allclose(result.offset_us, [1.01, 8.01])
    assert not result.unknown


def test_a_site_with_no_table_in_pint_is_corrected_or_reported(folder):
    assert [link.link for link in unknown_links(found("srt", [53000], folder))] == ["UTC(SRT)"]
    table(folder, "srt2gps.clk", "UTC(GPS) UTC(SRT)", MODERN, 2)
    result = found("srt", [53000], folder)
    assert not result.unknown and result.offset_us == pytest.approx(-1.99)


def test_a_stated_table_wins_where_it_reaches_and_is_otherwise_left_alone(folder):
    table(folder, "mine.clk", "UTC(PKS) UTC(GPS) 1000", MODERN[:400], 5)
    for stated, first in (((), 1.01), (("mine.clk", "gps2utc.clk"), 5.01)):
        result = found("parkes", [52000, 55000], folder, stated=stated)
        np.testing.assert_allclose(result.offset_us, [first, 1.01])


def test_a_tempo2_folder_stands_in_for_pints_tempo_tables(folder):
    with pytest.raises(MissingDataError, match=r"time_gbt\.dat"):
        found("gbt", [53000], folder)
    table(folder / "clock", "gbt2gps.clk", "UTC(GBT) UTC(GPS)", MODERN, 4)
    assert found("gbt", [53000], folder).offset_us == pytest.approx(4.01)
    table(folder / "clock", "utc2tai.clk", "UTC TAI", [41000, 99999], 37e6)
    (folder / "clock/time_gbt.dat").write_text(" 50000.00       0.0         9.000 1\n")
    assert list(found("gbt", [50000], folder).files) == ["gbt2gps.clk"]


def test_only_a_faulty_table_that_is_needed_stops_the_load(folder):
    (folder / "a.clk").write_text("# UTC(PKS) UTC\n48000 1e-6\n48001 1,5\n")
    assert not found("parkes", [53000], folder).remarks
    assert [r.code for r in found("parkes", [49000], folder).remarks] == ["clock-table-unread"]
    with pytest.raises(FileFormatError, match=r"a\.clk:3"):
        found("parkes", [53000], folder, stated=("a.clk",))


def test_the_real_early_chains(data):
    clock, early = data / "clock", data / "clock-early"
    dates = np.arange(49400.5, 50840)
    whole, alone = found("parkes", dates, clock, early), found("parkes", dates, clock)
    shares = {chain.tables: mask.mean() for chain, mask in whole.chains.items()}
    assert shares.pop(("pks2tid.clk", "tid2nist.clk", "nist2utc.clk")) > 0.95
    assert list(shares) == [("time_pks.dat", "nist2utc.clk")], "it bridges gaps in the others"
    assert [chain.tables for chain in alone.chains] == [("time_pks.dat", None)]
    assert np.median(np.abs(whole.offset_us - alone.offset_us)) < 0.1 and is_unknown(alone).all()
    arecibo = found("arecibo", [49000, 55000], clock, early)
    assert {chain.clocks[1] for chain in arecibo.chains} == {"UTC(NIST)", "UTC(GPS)"}
    (paris,) = unknown_links(found("ncyobs", [50500], clock, early))
    assert paris.link.startswith("UTC(OP)")


def sawtooth(mjd):
    """A clock that loses 0.3 µs a day, and is reset every 400 days."""
    return -0.3 * ((mjd - 51000.5) % 400)


def test_the_size_of_a_gap_allows_for_a_reset_in_it_but_not_for_drift_or_other_resets(folder):
    mjd = np.arange(51000, 56001.0)
    mjd = mjd[(np.abs(mjd - 53200) > 25) & (np.abs(mjd - 53800) > 25)]
    table(folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, sawtooth(mjd))
    smooth, reset = unknown_links(found("parkes", [53200, 53800], folder))
    assert smooth.size_us < 0.3 and reset.size_us == pytest.approx(60, rel=0.05)


def test_a_toa_that_is_given_part_of_a_step_between_close_rows_is_unknown(folder):
    mjd = np.arange(51000, 56001.0)
    table(folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, sawtooth(mjd))
    result = found("parkes", [52999.5, 53000.001, 53000.4, 53001.5], folder)
    (link,) = unknown_links(result)
    assert link.rows.tolist() == [False, False, True, False]
    assert abs(result.offset_us[2] - sawtooth(53000.4)) < link.size_us < 120


@pytest.mark.parametrize("dates", [(53000, 53060), (55900, 56000)])
def test_zeros_amid_a_clocks_readings_are_placeholders(folder, dates):
    filled = (dates[0] <= MODERN) & (dates[1] >= MODERN)
    table(
        folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", MODERN, np.where(filled, 0, 8 + 1e-7 * MODERN)
    )
    result = found("parkes", [52000, np.mean(dates)], folder)
    np.testing.assert_allclose(result.offset_us, 8.015, atol=1e-3)
    assert is_unknown(result).tolist() == [False, True]


def test_the_loran_delay_is_taken_out_of_tempo2s_arecibo_table(folder):
    mjd = np.arange(45500, 51001, 5.0)
    table(folder, "ao2gps.clk", "UTC(AO) UTC(GPS)", MODERN, 1)
    table(folder, "ao2nist.clk", "UTC(AO) UTC(NIST) 100", mjd, 2 - 818.8 * (mjd < 45980))
    table(folder, "nist2utc.clk", "UTC(NIST) UTC", mjd, 0.1)
    np.testing.assert_allclose(found("arecibo", [45600, 45977, 47000], folder).offset_us, 2.1)


def test_a_chain_in_an_old_pickle_opens():
    assert pickle.loads(b"cpint_ensemble.clocks.chains\nChain\n.") is ClockChain


def test_a_note_tells_of_a_table_that_other_programs_would_not_take(folder):
    mjd = MODERN[(MODERN <= 53000) | (MODERN >= 53400)]
    table(folder, "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, np.where(mjd > 53000, 9, 1))
    table(folder, "other.clk", "UTC(PKS) UTC(GPS)", MODERN, 1)
    assert not found("parkes", [52000], folder).remarks
    (remark,) = found("parkes", [52000, 53100, 53200], folder).remarks
    assert (remark.code, remark.level, remark.count) == ("clock-other-table", "note", 2)
    assert "other.clk in place of pks2gps.clk" in remark.text and "up to 4 µs" in remark.text


def test_parkes_keeps_its_drift_until_the_reset_after_mjd_49924(data):
    """pks2tid.clk has no rows in MJD 49922.5-49934.75, and tempo2 ramps through the reset."""
    mjd = np.array([49920.0, 49921, 49922, 49923.5])
    result = found("parkes", mjd, data / "clock", data / "clock-early")
    drift = np.polynomial.Polynomial.fit(mjd[:3], result.offset_us[:3], 1)
    assert result.offset_us[3] == pytest.approx(drift(mjd[3]), abs=0.1)
    assert any("take time_pks.dat" in remark.text for remark in result.remarks)
    (remark,) = found("parkes", [57643.0], data / "clock", data / "clock-early").remarks
    assert "pks2gps.dr2e.clk in place of pks2gps.clk" in remark.text
