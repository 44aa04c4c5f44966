"""Corrected tables move each TOA of their observatory by the offset, once, and no other TOA."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pint.observatory.clock_file import ClockFile
from small_pulsars import write_table

from pint_ensemble.clocks import provenance
from pint_ensemble.clocks.corrected_tables import corrected_tables
from pint_ensemble.clocks.own_tables import joined_steps
from pint_ensemble.clocks.site_record import SiteRecord
from pint_ensemble.errors import EnsembleError
from pint_ensemble.timing.observatories import observatories_of
from pint_ensemble.timing.sites import site_corrections
from pint_ensemble.values.event import SiteSeries

DAYS = np.arange(54000, 55001.0)


def corrections(sites, mjd, *folders):
    sites, dates = np.repeat(sites, len(mjd)), np.tile(mjd, len(sites))
    return sites, site_corrections(sites, dates, tuple(map(str, folders)))


def record_of(observatory, sites, found):
    row = {
        "observatories": observatories_of(np.unique(sites)),
        "clock_chains": provenance.chain_rows(found, sites),
        "unknown_stretches": provenance.stretch_rows(found, sites),
        "site_tables": provenance.site_table_rows(found, sites),
    }
    return SiteRecord(observatory, [row])


def series_over(mjd, links=()):
    """Wander, and a sharp step beside the middle date."""
    middle = np.sort(mjd)[len(mjd) // 2]
    dates = np.r_[np.arange(mjd.min() - 0.5, mjd.max() + 5, 5), middle + 0.01, middle + 0.5]
    dates = np.unique(dates.round(3))
    offset_us = 0.4 * np.sin(dates / 20) + 2 * (dates > middle + 0.2)
    return SiteSeries(mjd=dates, offset_us=offset_us, uncertainty_us=0 * dates, links=links)


def round_trip(observatory, names, mjd, out, *folders):
    """Write the tables, and check what the loader then gives each TOA."""
    sites, before = corrections(names, mjd, *folders)
    series = series_over(mjd, tuple(stretch.name for stretch in before.unknown))
    made = corrected_tables(record_of(observatory, sites, before), series, (), ["why: a test"])
    out.mkdir(exist_ok=True)
    for name, text in made.files.items():
        (out / name).write_text(text)
    after = corrections(names, mjd, out, *folders)[1]
    is_here = np.array([observatories_of([site])[site] == observatory for site in sites])
    wanted_us = is_here * np.interp(before.mjd, series.mjd, series.offset_us)
    same = np.ones(len(sites), bool)
    if "table-takes-over" in [remark.code for remark in made.remarks]:
        for chain, rows in before.chains.items():
            same &= ~rows | after.chains.get(chain, False)
    assert same.mean() > 0.99
    np.testing.assert_allclose(
        (after.offset_us - before.offset_us)[same], wanted_us[same], atol=1e-4
    )
    return made, after


def pints_us(path, mjd, **options):
    with warnings.catch_warnings(action="ignore"):
        table = ClockFile.read(
            path, format="tempo" if path.suffix == ".dat" else "tempo2", **options
        )
        return np.interp(mjd, table.time.mjd, table.clock.to_value("us"))


@pytest.fixture
def tables(tmp_path):
    folder = tmp_path / "clock"
    write_table(folder / "gps2utc.clk", "UTC(GPS) UTC", [50000, 60000], [1e-9, 1e-9])
    write_table(folder / "eff2gps.clk", "UTC(EFF) UTC(GPS)", DAYS, 1e-6 * np.cos(DAYS / 70))
    return folder


@pytest.mark.parametrize(
    ("observatory", "sites", "span", "written"),
    [
        ("arecibo", ["arecibo", "gbt"], (52000, 58000), "time_ao.dat ao2gps.clk"),
        ("arecibo", ["arecibo"], (46000, 53000), "time_ao.dat ao2gps.clk ao2nist.clk"),
        ("parkes", ["parkes"], (49400, 58000), "pks2tid.clk pks2gps.clk"),
        ("jodrell", ["jodrell", "jbroach", "jbdfb"], (55800, 58000), "jb2gps.clk"),
        ("nancay", ["nancay", "ncyobs"], (55000, 58000), "ncy2gps.clk ncyobs2obspm.clk"),
        (
            "effelsberg",
            ["effelsberg", "effelsberg_asterix", "leap"],
            (55700, 59000),
            "effix2gps.clk",
        ),
    ],
)
def test_real_tables(observatory, sites, span, written, data, tmp_path):
    mjd = np.random.default_rng(0).uniform(*span, 1500)
    made = round_trip(observatory, sites, mjd, tmp_path, data / "clock", data / "clock-early")[0]
    assert set(written.split()) <= set(made.files)
    shared = {"gps2utc.clk", "obspm2gps.clk", "tid2nist.clk", "nist2utc.clk"}
    in_house = {"jbroach2jb.clk", "jbdfb2jb.clk", "leap2effix.clk"}
    assert not (shared | in_house) & set(made.files)


@pytest.mark.parametrize("placeholder", [[], [55100], [56000], [99999]])
def test_unmeasured_stretches_with_toas_are_filled_and_others_are_not(
    placeholder, tables, tmp_path
):
    days = DAYS[(abs(DAYS - 54200) > 60) & (abs(DAYS - 54600) > 60)]
    seconds = np.r_[1e-6 * np.cos(days / 70), [0] * len(placeholder)]
    write_table(tables / "eff2gps.clk", "UTC(EFF) UTC(GPS)", np.r_[days, placeholder], seconds)
    mjd = np.arange(53900.3, 55400, 7)
    mjd = np.r_[mjd[abs(mjd - 54600) > 62], 54539.9, 54660.1]
    made, after = round_trip("effelsberg", ["effelsberg"], mjd, tmp_path / "out", tables)
    assert not after.unknown and not made.remarks
    in_pint = pints_us(tmp_path / "out" / "eff2gps.clk", mjd, bogus_last_correction=True)
    np.testing.assert_allclose(in_pint + 1e-3, after.offset_us, atol=1e-4)
    assert corrections(["effelsberg"], [54600.0], tmp_path / "out", tables)[1].unknown


def test_toas_that_took_another_table_find_its_values_in_pints(tables, tmp_path):
    days = DAYS[abs(DAYS - 54200) > 60]
    write_table(tables / "eff2gps.clk", "UTC(EFF) UTC(GPS)", days, 1e-6 * np.cos(days / 70))
    write_table(tables / "other.clk", "UTC(GPS) UTC(EFF)", DAYS, 1e-6 * np.sin(DAYS / 30))
    mjd = np.arange(54003.3217, 54900, 3.7)
    made, after = round_trip("effelsberg", ["effelsberg"], mjd, tmp_path / "out", tables)
    assert list(made.files) == ["eff2gps.clk"] and not made.remarks
    in_pint = pints_us(tmp_path / "out" / "eff2gps.clk", mjd)
    np.testing.assert_allclose(in_pint + 1e-3, after.offset_us, atol=1e-4)


def test_a_stretch_whose_own_error_was_not_estimated_gets_a_warning(tables):
    mjd = np.arange(54900.3, 55020, 7)
    record = record_of("effelsberg", *corrections(["effelsberg"], mjd, tables))
    (remark,) = corrected_tables(record, series_over(mjd), (), []).remarks
    assert remark.code == "table-incomplete" and "from MJD 55000" in remark.text


def test_a_table_that_runs_the_other_way_takes_the_other_sign(tables, tmp_path):
    write_table(tables / "eff2gps.clk", "UTC(GPS) UTC(EFF)", DAYS, 1e-6 * np.cos(DAYS / 70))
    round_trip("effelsberg", ["effelsberg"], DAYS[5:-5:9] + 0.3, tmp_path / "out", tables)


def test_a_site_with_no_table_gets_one_and_a_warning(tables, tmp_path):
    made, _ = round_trip("nancay", ["nancay"], DAYS[::9] + 0.3, tmp_path / "out", tables)
    assert made.files["ncy2gps.clk"].startswith("# UTC(NCY) UTC(GPS)\n# why: a test\n")
    assert [remark.code for remark in made.remarks] == ["table-not-for-pint"]


@given(st.floats(-9000, 9000), st.sampled_from([0.0, -1.5, 819.1]), st.sampled_from([1, 7, 20]))
def test_pint_reads_both_formats_of_a_tempo_table(tmp_path_factory, level_us, first_us, spacing):
    folder = tmp_path_factory.mktemp("tempo")
    write_table(folder / "gps2utc.clk", "UTC(GPS) UTC", [50000, 60000], [1e-9, 1e-9])
    days = DAYS[:201:spacing]
    rows = [f"{d:9.2f}{first_us:12.3f}{level_us + np.sin(d / 50):12.3f} 1 f  née {d}" for d in days]
    (folder / "time_gbt.dat").write_text("\n".join(["# log", *rows, "# end"]), "utf-8")
    mjd = np.arange(54003.37, 54190, 3.1)
    made, after = round_trip("gbt", ["gbt"], mjd, folder / "out", folder)
    for name in ("time_gbt.dat", "gbt2gps.clk"):
        in_pint = pints_us(folder / "out" / name, mjd)
        np.testing.assert_allclose(in_pint + 1e-3, after.offset_us, atol=1e-4)
    assert all(kept in made.files["time_gbt.dat"] for kept in ("# log", "1 f  n?e 54000", "# end"))


def test_a_table_may_grow_or_move_but_not_change_or_go(tables, tmp_path):
    mjd, path = DAYS[5:-5:9], tables / "eff2gps.clk"
    record = record_of("effelsberg", *corrections(["effelsberg"], mjd, tables))

    def correct(*folders):
        return corrected_tables(record, series_over(mjd), folders, []).files["eff2gps.clk"]

    path.write_text(text := path.read_text() + "55001 1e-6\n")
    assert "\n55001.00000 " in correct()
    path.write_text(text.replace("54500.00000 ", "54500.00000 1e-6 # "))
    with pytest.raises(EnsembleError, match=r"eff2gps\.clk has changed since"):
        correct()
    path.unlink()
    with pytest.raises(EnsembleError, match=r"eff2gps\.clk is no longer at"):
        correct()
    (tmp_path / "eff2gps.clk").write_text(text)
    assert correct(str(tmp_path))


def test_a_table_that_another_observatory_uses_is_refused(tables):
    mjd = DAYS[5:-5:9]
    record = record_of("effelsberg", *corrections(["effelsberg"], mjd, tables))
    other = {"clock_chains": [{"site": "lofar", "tables": ["eff2gps.clk"]}]}
    with pytest.raises(EnsembleError, match="serves lofar as well as effelsberg"):
        corrected_tables(
            SiteRecord("effelsberg", [*record.pulsars, other]), series_over(mjd), (), []
        )


def test_only_an_observatorys_own_resets_are_recorded(tables):
    for name, header, reset in (
        ("ncyobs2obspm.clk", "UTC(NCYOBS) UTC(OP)", 54300),
        ("obspm2gps.clk", "UTC(OP) UTC(GPS)", 54600),
    ):
        write_table(tables / name, header, DAYS, 1e-7 * np.sin(DAYS / 9) + 4e-6 * (reset < DAYS))
    sites, found = corrections(["ncyobs"], DAYS[5:-5:9], tables)
    steps = provenance.table_steps(found, sites, {"ncyobs": "nancay"})
    assert steps == {"nancay": [[54300, 54301]]}
    assert joined_steps([steps, {"nancay": [[1, 2], [54300, 54301]]}]) == {
        "nancay": [[1, 2], [54300, 54301]]
    }
