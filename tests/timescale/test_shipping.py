"""A scale that is abridged for shipping does what the whole one does."""

import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from small_pulsars import write_table

import pint_ensemble as pe
from pint_ensemble.formats.atomic import write_files
from pint_ensemble.timescale.shipping import shipped_files
from pint_ensemble.values.info import Info
from pint_ensemble.values.remark import note

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler"),
]

#: Each site's clock steps once. The table of Parkes steps then too, and that of the GBT has a gap.
STEP_MJD = {"parkes": 53400.0, "gbt": 53700.0, "wsrt": 54000.0}


def described(site, clocks):
    """What loading would have recorded of a site's chain to UTC."""
    use = {"site": site, "ntoa": 50, "start_mjd": 53000.0, "end_mjd": 54500.0}
    table, chain = f"{site}2gps.clk", [f"UTC({site.upper()})", "UTC(GPS)"]
    days = np.arange(52900, 54600.0)
    step_s = 1e-6 * (days > STEP_MJD["parkes"] + 3) * (site != "gbt")
    write_table(clocks / table, " ".join(chain), days, 1e-7 * np.sin(days / 50) + step_s)
    own = {"table": table, "clocks": chain, "path": str(clocks / table), "resets_mjd": []}
    gap = {"start_mjd": 53690.0, "end_mjd": 53695.0, "link": "UTC(GBT) in 2005", "table": table}
    gap |= {"size_us": 1, "treatment": "interpolated"}
    return Info(
        remarks=(note("own-clock-tables", f"Give --clock-dir {clocks}/own to use them."),),
        par=str(clocks / "a.par"),
        clock_files={table: str(clocks / table)},
        clock_chains=(use | {"clocks": chain, "tables": [table]},),
        site_tables=(use | own | {"read_by_pint": True},),
        unknown_stretches=(use | gap,) * (site == "gbt"),
    )


@pytest.fixture(scope="module")
def clocks(tmp_path_factory):
    return tmp_path_factory.mktemp("private")


@pytest.fixture(scope="module")
def whole(clocks):
    array = []
    for number, pulsar in enumerate(pe.simulate_array(9, years=4, white_us=0.1, seed=1).pulsars):
        site = list(STEP_MJD)[number % 3]
        residual_us = pulsar.residual_us + 3 * (pulsar.mjd > STEP_MJD[site])
        sites = np.full(len(pulsar.mjd), site)
        array.append(
            replace(pulsar, site=sites, residual_us=residual_us, info=described(site, clocks))
        )
    result = pe.build_timescale(array, noise="model", terms=["site-noise"], jobs=1)._result
    # As in a large array, which keeps too little to infer the scale again.
    posterior = replace(result.estimate.posterior, reduced=None)
    estimate = replace(result.estimate, posterior=posterior)
    return pe.Timescale(replace(result, estimate=estimate, clock_dirs=(str(clocks),)))


@pytest.fixture(scope="module")
def folder(whole, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shipped")
    write_files(folder, shipped_files(whole._result, ["ng9", "clock"], "pint-ensemble world"))
    return folder


@pytest.fixture(scope="module")
def short(folder):
    return pe.Timescale.read(folder)


def assert_alike(ours, theirs, dates):
    (offset, band), (other, other_band) = ours.at(dates), theirs.at(dates)
    assert np.abs((offset - other) / other_band).max() < 0.02
    np.testing.assert_allclose(band, other_band, rtol=0.02)


def test_it_is_far_smaller_and_has_the_same_values(whole, short, folder, tmp_path):
    whole.write(tmp_path, report=False)
    sizes = [(place / "timescale.npz").stat().st_size for place in (folder, tmp_path)]
    assert sizes[0] < sizes[1] / 3
    np.testing.assert_array_equal(short.offset, whole.offset)
    for site, clock in whole.sites.items():
        np.testing.assert_array_equal(short.sites[site].offset, clock.offset)
        assert short.sites[site].events == clock.events


def test_its_errors_are_the_same_over_years_and_over_days(whole, short):
    assert_alike(short, whole, np.r_[whole.mjd, whole.mjd[-1] + [30, 300, 3000]])
    for order in (0, 1, 2):
        ours, theirs = (np.diff(s.basis(whole.mjd), order, axis=0) for s in (short, whole))
        np.testing.assert_allclose(*(np.linalg.norm(b, axis=1) for b in (ours, theirs)), rtol=0.02)
    # These come from different draws.
    ours, theirs = (s.stability("allan")["posterior_median"] for s in (short, whole))
    np.testing.assert_allclose(ours, theirs, rtol=0.15)


def test_any_member_can_be_left_out(whole, short):
    for row in whole.summary["pulsars"]:
        assert_alike(short.without(row["name"]), whole.without(row["name"]), whole.mjd)


@pytest.mark.parametrize("dates", [None, (53500, 54400)])
def test_a_comparison_gives_the_same_amplitude(whole, short, dates):
    curve = pe.Clock(whole.mjd, 1e-7 * np.sin(whole.mjd / 100), name="LAB", against="TT(TAI)")
    ours, theirs = short.compare(curve, dates), whole.compare(curve, dates)
    assert ours.amplitude == pytest.approx(theirs.amplitude, abs=0.02 * theirs.amplitude_error)
    assert ours.amplitude_error == pytest.approx(theirs.amplitude_error, rel=0.02)


def test_what_was_dropped_is_refused_with_its_cure(short, tmp_path, monkeypatch):
    monkeypatch.delenv("PINT_ENSEMBLE_DATA", raising=False)
    with pytest.raises(pe.EnsembleError, match="pint-ensemble world --out"):
        short.residuals(short.summary["pulsars"][0]["name"])
    with pytest.raises(pe.EnsembleError, match=r"parkes2gps.clk is in no .*fetch clock"):
        short.sites["parkes"].write(tmp_path)


def test_it_names_no_folder_of_the_machine_that_built_it(whole, short, clocks):
    assert clocks.name in json.dumps(whole.summary)
    assert clocks.name not in json.dumps([short.summary, short._result.clock_dirs])


def test_each_header_has_the_version_the_data_a_checksum_and_a_line_to_cite(folder):
    meta = Table.read(folder / "timescale.ecsv").meta
    assert meta["format_version"] == 4 and f"pint-ensemble {pe.__version__}" in meta["cite"]
    for name in ("tai2tt_pt.clk", "tai2tt_bipm_pt.clk"):
        lines = (folder / name).read_text().splitlines(keepends=True)
        rows = "".join(line for line in lines if line[0] != "#")
        assert hashlib.sha256(rows.encode()).hexdigest() == meta["sha256"]
        for key, value in (("sha256", meta["sha256"]), ("data ng9", meta["data"]["ng9"])):
            assert f"# {key}: {value}\n" in lines
        assert f"# cite: {meta['cite']}\n" in lines and float(lines[-1].split()[0]) > 99000


def test_the_events_are_listed_with_what_the_sites_tables_show(folder):
    table = Table.read(folder / "site-events.ecsv")
    assert [tuple(row) for row in table["site", "kind", "table_step", "table_gap"]] == [
        ("gbt", "phase step", False, True),
        ("parkes", "phase step", True, False),
        ("wsrt", "phase step", False, False),
    ]
    assert "parkes2gps.clk steps by +1.00 us at MJD 53403.5" in table["in_tables"]
    for row in table:
        assert abs(row["mjd"] - STEP_MJD[row["site"]]) < 3 * row["mjd_error"]
        assert abs(row["size"] + 3) < 4 * row["size_error"] and row["site_probability"] > 0.5


def test_another_releases_scale_and_a_derived_one_are_refused(whole):
    older = replace(whole._result, summary=whole.summary | {"versions": {"pint-ensemble": "0.1.0"}})
    for result, words in ((older, "Build it again"), (whole.smooth()._result, "default method")):
        with pytest.raises(pe.EnsembleError, match=words):
            shipped_files(result, [], "")
