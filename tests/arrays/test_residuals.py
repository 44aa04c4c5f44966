"""Residuals as arrays, tables and enterprise pulsars give the scale that PINT's objects give."""

import json
import subprocess
import sys
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*dominates")
EXACT = {"noise": "model", "terms": [], "prior": "powerlaw", "jobs": 1}
MJD, RESIDUAL_US, ERROR_US = [55000.25, 55030.5, 55061.75], [1.5, -0.25, 0.125], [0.5, 0.75, 1.25]


@pytest.fixture(scope="module")
def pairs():
    return pe.simulate_array(3, seed=5, years=3, white_us=0.2, clock=0.5).to_pint()


@pytest.fixture(scope="module")
def truth(pairs):
    return pe.build_timescale(pairs, **EXACT)


@pytest.fixture(scope="module")
def arrays(pairs):
    """From PINT's own calls, under enterprise's names."""
    from pint.residuals import Residuals

    return [
        SimpleNamespace(
            name=model.PSR.value,
            toas=np.asarray(model.get_barycentric_toas(toas).value * 86400, float),
            stoas=toas.get_mjds().value * 86400,
            residuals=Residuals(toas, model).time_resids.to_value("s").astype(float),
            toaerrs=toas.get_errors().to_value("s"),
            Mmat=np.asarray(model.designmatrix(toas)[0], float),
            backend_flags=np.full(len(toas), "sim"),
        )
        for model, toas in pairs
    ]


def from_arrays(arrays, **options):
    return [
        pe.Pulsar.from_residuals(
            a.name, a.stoas / 86400, a.residuals, a.toaerrs, design=a.Mmat, **options
        )
        for a in arrays
    ]


def write_tables(arrays, folder):
    for a in arrays:
        design = ",".join(f"design_{i}" for i in range(a.Mmat.shape[1]))
        rows = np.column_stack([a.stoas / 86400, 1e6 * a.residuals, 1e9 * a.toaerrs, a.Mmat])
        heading = f"MJD,residual (us),error_ns,{design}"
        np.savetxt(folder / f"{a.name}_post.csv", rows, delimiter=",", header=heading)
    return folder


def assert_same(scale, truth):
    offset, uncertainty = (np.interp(truth.mjd, scale.mjd, y) for y in scale.at(scale.mjd))
    assert np.abs((offset - truth.offset) / truth.uncertainty).max() < 0.01
    assert np.abs(uncertainty / truth.uncertainty - 1).max() < 0.01


def test_every_route_gives_the_scale_of_pints_objects(pairs, arrays, truth, tmp_path):
    assert np.abs(truth.offset / truth.uncertainty).max() > 3
    for items in (
        from_arrays(arrays, clock="TT(TAI)"),
        pe.read_residuals(write_tables(arrays, tmp_path), clock="tai"),
        arrays,
        {pair[0].PSR.value: pair for pair in pairs},
    ):
        assert_same(pe.build_timescale(items, **EXACT), truth)


def test_a_feather_file_gives_the_same(arrays, truth, tmp_path):
    feather = pytest.importorskip("pyarrow.feather")
    from pyarrow import Table

    for a in arrays:
        columns = {key: getattr(a, key) for key in ("toas", "stoas", "residuals", "toaerrs")}
        columns |= {f"Mmat_{i}": column for i, column in enumerate(a.Mmat.T)}
        table = Table.from_pydict(columns, metadata={"json": json.dumps({"name": a.name})})
        feather.write_feather(table, tmp_path / f"{a.name}.feather")
    assert_same(pe.build_timescale(list(tmp_path.iterdir()), **EXACT), truth)


def test_an_enterprise_pulsar_brings_its_noise_dictionary(arrays):
    one = arrays[0]
    noise = {f"{one.name}_sim_efac": 2.0, f"{one.name}_sim_log10_t2equad": -7, "gw_log10_A": -14}
    (pulsar,) = pe.read_residuals(SimpleNamespace(**vars(one), noisedict=noise))
    assert pulsar.noise.white_us == pytest.approx(2 * np.hypot(1e6 * one.toaerrs, 0.1))


def test_a_stated_clock_is_looked_up_and_can_be_changed(arrays, pairs, data):
    """The residuals are moved to TT(BIPM2023) by hand, and the build moves them back."""
    mjd, seconds = np.loadtxt(data / "clock/T2runtime/clock/tai2tt_bipm2023.clk", usecols=(0, 1)).T
    moved = [SimpleNamespace(**vars(a)) for a in arrays]
    for a in moved:
        a.residuals = a.residuals + np.interp(a.stoas / 86400, mjd, seconds - 32.184)
    pulsars = from_arrays(moved, clock="TT(BIPM2023)")
    back = pe.build_timescale(pulsars, reference="TT(TAI)", clock_dirs=data / "clock", **EXACT)
    assert_same(back, pe.build_timescale(pairs, **EXACT))


def test_with_no_clock_there_is_an_offset_but_nothing_that_needs_tai(arrays, pairs, tmp_path):
    pulsars = from_arrays(arrays)
    scale = pe.build_timescale(pulsars, **EXACT)
    for refused in (
        lambda: scale.write(tmp_path / "out"),
        lambda: scale.apply(pairs[0][1]),
        lambda: scale.compare("TT(TAI)"),
        lambda: pe.build_timescale(pulsars, anchor="TT(TAI)", **EXACT),
        lambda: pe.build_timescale([pairs[0], *pulsars[1:]], **EXACT),
    ):
        with pytest.raises(pe.EnsembleError, match="name no clock"):
            refused()
    assert not (tmp_path / "out").exists()
    with pytest.warns(pe.EnsembleWarning, match="taken to be on the reference"):
        named = pe.build_timescale(pulsars, reference="TT(TAI)", **EXACT)
    assert named.reference == "TT(TAI)" and np.array_equal(named.offset, scale.offset)


def test_the_command_writes_a_clock_file_only_for_a_named_clock(arrays, truth, tmp_path, capsys):
    (tables := tmp_path / "tables").mkdir()
    out = tmp_path / "out"
    command = ["build", str(write_tables(arrays, tables)), "--residuals", "--out", str(out)]
    command += ["--noise", "model", "--term", "none", "--prior", "powerlaw", "--jobs", "1"]
    assert main([*command, "--clock", "TT(TAI)"]) == 0
    assert (out / "tai2tt_bipm_pt.clk").exists() and (out / "report.html").exists()
    assert main(command) == 0
    assert not list(out.glob("*.clk")) and "--clock" in capsys.readouterr().out
    assert_same(pe.Timescale.read(out), truth)
    assert main([*command, "--iterate"]) == 1


def test_pint_is_not_imported(arrays, tmp_path):
    code = (
        "import sys, pint_ensemble as pe\n"
        "pulsars = pe.read_residuals(sys.argv[1], clock='TT(TAI)')\n"
        "pe.Pulsar.from_residuals('A', [55000], [0], 1e-6, site='ao')\n"
        f"pe.build_timescale(pulsars, **{EXACT}).write(sys.argv[1], report=False)\n"
        "assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, write_tables(arrays, tmp_path)], check=True)


def test_the_default_design_absorbs_spin_and_astrometry_and_says_so(arrays):
    def scale(size):
        pulsars = []
        for n, a in enumerate(arrays):
            years = a.stoas / 86400 / 365.25 - 146
            misfit = size * (years**2 + (1 + years) * np.sin(2 * np.pi * years + n))
            residual = a.residuals + misfit
            pulsars.append(pe.Pulsar.from_residuals(a.name, a.stoas * u.s, residual, a.toaerrs))
        return pe.build_timescale(pulsars, **EXACT)

    assert_same(misfitted := scale(1e-5), scale(0))
    assert [len(r.pulsars) for r in misfitted.remarks if r.code == "design-assumed"] == [3]


def test_quantities_times_and_positions_are_converted():
    place = SkyCoord("18:57:36.4", "+09:43:17", unit=("hourangle", "deg"))
    for position in (place, place.galactic, ("18:57:36.4", "+09:43:17"), (place.ra, place.dec)):
        pulsar = pe.Pulsar.from_residuals(
            "B1855+09",
            Time(MJD, format="mjd"),
            RESIDUAL_US * u.us,
            500 * u.ns,
            frequency=1.4 * u.GHz,
            position=position,
        )
        assert pulsar.position == pytest.approx(place.cartesian.xyz.value)
    assert pulsar.mjd.tolist() == MJD and pulsar.residual_us == pytest.approx(RESIDUAL_US)
    assert pulsar.error_us == pytest.approx(0.5) and pulsar.frequency_mhz == pytest.approx(1400)
    assert pulsar.info.aliases == ("J1857+0943",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mjd": [2005, 2006, 2007]}, "not a likely MJD"),
        ({"residual": [1e-6, 2e-6]}, "3 dates, but 2 residuals"),
        ({"residual": [0, np.nan, 0]}, "not finite"),
        ({"error": [1e-6, 0, 1e-6]}, "non-positive"),
        ({"position": (287.4, -37.7)}, "position must be"),
        ({"design": np.ones((2, 3))}, "one row for each"),
        ({"frequency": 1.4}, "not a likely observing frequency"),
        ({"site": ["gbt", "ao"]}, "one for each"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, message):
    good = {"mjd": MJD, "residual": [0, 1e-6, 0], "error": 1e-6}
    with pytest.raises(pe.EnsembleError, match=f"^A: .*{message}"):
        pe.Pulsar.from_residuals("A", **good | change)


def test_microseconds_taken_for_seconds_get_a_warning():
    for residual, error in ((RESIDUAL_US, ERROR_US), (RESIDUAL_US, 1e-6), ([1e-6, 0, 0], 0.5)):
        remarks = pe.Pulsar.from_residuals("A", MJD, residual, error).remarks
        assert "unlikely-units" in [remark.code for remark in remarks]


def test_sites_get_the_names_and_neighbours_that_pint_gives_them():
    from pint.observatory import Observatory, get_observatory
    from pint.observatory.topo_obs import TopoObs

    from pint_ensemble.timing.observatories import observatories_of

    sites = [s for s in map(get_observatory, Observatory.names()) if isinstance(s, TopoObs)]
    typed = [alias.upper() for site in sites for alias in (site.name, *site.aliases)]
    mjd = 55000 + np.arange(len(typed))
    pulsar = pe.Pulsar.from_residuals("A", mjd, 0 * mjd, 1e-6, site=typed)
    assert pulsar.site.tolist() == [get_observatory(name).name for name in typed]
    assert pulsar.info.observatories == observatories_of(set(pulsar.site))
    mixed = pe.Pulsar.from_residuals("A", MJD, [0, 0, 0], 1e-6, site=[3, "My Dish", None])
    assert mixed.site.tolist() == ["arecibo", "my dish", "unknown"]


def read(tmp_path, text, **options):
    (path := tmp_path / "J1909-3744.post.txt").write_text(text, "utf-8")
    return pe.read_residuals(path, **options)


def rows(template):
    return "".join(
        template.format(*row, s=row[1] * 1e-6) + "\n"
        for row in zip(MJD, RESIDUAL_US, ERROR_US, strict=True)
    )


def assert_sample(pulsars):
    (pulsar,) = pulsars
    assert pulsar.name == "J1909-3744" and pulsar.mjd == pytest.approx(MJD, abs=1e-8)
    assert pulsar.residual_us == pytest.approx(RESIDUAL_US)
    assert pulsar.error_us == pytest.approx(ERROR_US)


GENERAL2 = "Free software, 1 2 3\nStarting general2 plugin\n{}Finished general2 plugin\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# MJD residual (µs) error [us]\n" + rows("{} {} {}"), {}),
        ("Run 7 of 12, 2024\n\nmjd;res_us;err_us;;\n" + rows("{};{};{};;").replace(".", ","), {}),
        (",mjd,residual,error\n,d,us,us\n" + rows("0,{},{},{}"), {}),
        ("sigma/us\tpre/us\tpost/us\tbat\tsat\n" + rows("{2}\t9\t{1}\t56000\t{0}"), {}),
        ("mjd,residual,error\n" + rows("{0},{s},{2}"), {"units": "s,us"}),
        ("mjd,dt,err\n" + rows("{},{},{}"), {"units": u.us, "columns": {"residual": "dt"}}),
        (rows("{} {} {}"), {"columns": "mjd residual_us error_us"}),
        ("# source: PPTA\nname obs mjd res_us err_us\n" + rows("{0}.ar {1} {0} {1} {2}"), {}),
        (GENERAL2.format(rows("{0} {s} {2}")), {"columns": "{sat} {post} {err}\\n"}),
    ],
)
def test_tables_as_people_have_them(text, options, tmp_path):
    assert_sample(read(tmp_path, text, **options))


@given(
    order=st.permutations(range(3)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]),
    unit=st.sampled_from([("s", 1e-6), ("ms", 1e-3), ("usec", 1), ("NS", 1e3)]),
    form=st.sampled_from(["{}_{}", "{} ({})", "{}[{}]", '"{} in {}"']),
    mark=st.sampled_from(["", "# "]),
)
def test_any_order_separator_and_unit(order, separator, unit, form, mark, tmp_path_factory):
    titles = ["MJD", form.format("Residual", unit[0]), form.format("Error", unit[0])]
    table = [titles, *np.column_stack([MJD, *unit[1] * np.array([RESIDUAL_US, ERROR_US])])]
    text = "\n".join(separator.join(str(row[i]) for i in order) for row in table)
    assert_sample(read(tmp_path_factory.mktemp("table"), mark + text))


def test_ecsv_gives_its_units_times_and_metadata(tmp_path):
    columns = [Time(MJD, format="mjd"), (RESIDUAL_US * u.us).to("s"), ERROR_US * u.us]
    meta = {"pulsar": "J1909-3744", "site": "PKS", "clock": "TT(TAI)"}
    QTable(columns, names=["time", "residual", "error"], meta=meta).write(tmp_path / "a.ecsv")
    assert_sample(pulsars := pe.read_residuals(tmp_path))
    assert (pulsars[0].site[0], pulsars[0].clock.name) == ("parkes", "TT(TAI)")
    with pytest.raises(pe.EnsembleError, match=r"its clock is TT\(TAI\)"):
        pe.read_residuals(tmp_path, clock="TT(BIPM2023)")


def test_one_file_may_hold_several_pulsars(tmp_path):
    text = "psr,mjd,res_us,err_us,obs,freq_GHz,ra,dec\n"
    text += rows("B,{},{},{},3,1.4,06:00:00,-00:30:00") + rows("A,{},{},{},GBT,0.8,,")
    first, second = read(tmp_path, text, mjd_range=(55010, 56000))
    assert (first.name, first.site[0], first.position) == ("A", "gbt", None)
    assert second.mjd.tolist() == MJD[1:] and second.frequency_mhz == pytest.approx(1400)
    assert second.position == pytest.approx([0, np.cos(np.pi / 360), -np.sin(np.pi / 360)])
    assert [pulsar.name for pulsar in read(tmp_path, text, exclude="A")] == ["B"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows("{} {} {}"), {}, "1: no line above this one titles"),
        ("mjd res err\n" + rows("{} {} {}"), {}, "1: 'res' has no unit"),
        ("mjd res_us err_us\n" + rows("{} {} {}"), {"units": "s"}, "1: 'res_us' is in us"),
        ("mjd res(turns) err_us\n" + rows("{} {} {}"), {}, "1: the unit of"),
        ("mjd res_us err_us sigma_us\n" + rows("{} {} {} 1"), {}, "1: several of the titles"),
        ("mjd res_us err_us\n" + rows("{} {} {}"), {"columns": "mjd err_us res_us"}, "1: the"),
        ("mjd,res_us,err_us\n55000,,1\n" + rows("{},{},{}"), {}, "2: each value under"),
        ("mjd res_us err_us\n" + rows("{} {} {}") + "55100 1 0\n", {}, "5: '0' under"),
        ("mjd res_us err_us\n" + rows("{} {} {}") + "55100 1\n", {}, "5: .* has 2 cells"),
        ("mjd res_ns err_ns\n55000 1,234 500\n", {}, "2: .* decimals or thousands"),
        ("5500 1 1\n" + rows("{} {} {}"), {"columns": "mjd res_us err_us"}, "1: .* likely MJD"),
        ("date,res_us,err_us\n45000,1,1\n", {}, "2: .* spreadsheet"),
        ("Starting general2 plugin\n" + rows("{} {} {}"), {}, "1: .* one whole run"),
    ],
)
def test_nothing_is_guessed_or_dropped(text, options, message, tmp_path):
    with pytest.raises(pe.EnsembleError, match=rf"post\.txt:{message}"):
        read(tmp_path, text, **options)
