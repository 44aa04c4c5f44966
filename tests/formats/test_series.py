"""A user's clock, however it was saved, has the sign and the unit that it states or is refused."""

from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.clocks.given import find_clock

MJD = 60000.0 + np.array([0, 1.5, 3, 4, 6.25])
NS = np.array([12.5, -3.25, 0.5, 140.75, 7.0])
NAMED = {"name": "LAB", "against": "TT(TAI)"}


def iso(mjd, between="T"):
    return (datetime(1858, 11, 17) + timedelta(mjd)).isoformat(between)


def text(head, row):
    return "\n".join([head, *map(row, MJD.tolist(), NS.tolist())]) + "\n"


def read(folder, content, file="lab.txt", **options):
    (folder / file).write_text(content, "utf-8")
    return pe.read_clock(folder / file, **options)


def assert_is_the_lab(clock, rows=slice(None)):
    np.testing.assert_allclose(clock.mjd, MJD[rows], rtol=0, atol=1e-8)
    np.testing.assert_allclose(clock.offset.to_value(u.ns), NS[rows], rtol=0, atol=1e-4)
    assert "LAB" in clock.name and clock.against == "TT(TAI)"


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("", lambda m, x: f"{m} {x}e-9", NAMED),
        ("# MJD offset", lambda m, x: f"{m}\t{x}D-09\t1e-9 # good", NAMED),
        ("", lambda m, x: f"{m} {x}", NAMED | {"unit": u.ns}),
        ("# LAB - TT(TAI) [ns]", lambda m, x: f"{m}  {x}", {}),
        ("# LAB - TT(TAI) [ns]", lambda m, x: f"{m + 2400000.5},{x}", {}),
        ("Maser log, 2023\n\nmjd,offset_ns", lambda m, x: f"{m},{x}", NAMED),
        ("mjd,sigma (ps),offset (µs)", lambda m, x: f"{m},30,{x / 1e3}", NAMED),
        ("MJD offset\nd ns", lambda m, x: f"{m} {x}", NAMED),
        ("MJD;Offset [ns]\n;", lambda m, x: f"{m};{x}".replace(".", ","), NAMED),
        (",mjd,offset/ns", lambda m, x: f"7,{m},{x}", NAMED),
        ("offset (ns),mjd", lambda m, x: f"{x},{m}", NAMED),
        ('"Date","UTC - UTC(LAB) (ns)"', lambda m, x: f'"{iso(m)}Z","{-x}"', {}),
        ("Date  UTC-UTC(LAB)/ns", lambda m, x: f"{iso(m, ' ')}  {-x}", NAMED),
        ("date,time,tai_minus_lab_ns", lambda m, x: f"{iso(m, ',')},{-x}", NAMED),
        ("date,offset [ns]", lambda m, x: f"{iso(m + 0.125)}+03:00,{x}", NAMED),
        ("| MJD | LAB - TAI (ps) |\n|---|---|", lambda m, x: f"| {m} | {1e3 * x} |", {}),
        ("# UTC-based log, values in nanoseconds", lambda m, x: f"{m} {x}", NAMED),
        ("MJD,HM2 - UTC [ns],LAB - UTC [ns]", lambda m, x: f"{m},1.0,{x}", NAMED),
        ("MJD,a [ns],b [ns]", lambda m, x: f"{m},1.0,{x}", NAMED | {"column": "b"}),
        ("# LAB vs TAI\n# uncertainty in ps", lambda m, x: f"{m} {x} ns", NAMED),
        ("# offset and uncertainty in ns, daily", lambda m, x: f"{m} {x} 1", NAMED),
        ("# TA(LAB) TAI\n0.0 0.0", lambda m, x: f"{m} {-x}e-9 from a log", {}),
        ("# TAI TT(LAB)", lambda m, x: f"{m} {32.184 + 1e-9 * x:.14f}", {}),
        ("# MJD   std dev   LAB - TAI [ns]", lambda m, x: f"{m}  {m % 7}  {x}", {}),
        ("MJD std dev LAB - TAI [ns]", lambda m, x: f"{m} {m % 7} {x}", {"column": 3}),
        ("", lambda m, x: f"{m} {m % 7} {x}e-9", NAMED | {"column": "3"}),
        ("MJD [UTC-UTC(LAB )]/ns", lambda m, x: f"{m} {-x}", {}),
        ("MJD;[UTC-UTC(LAB )]/ns;uA/ns;u/ns", lambda m, x: f"{m};{-x};{m % 3};{m % 7}", {}),
        ("MJD u/ns [UTC-UTC(LAB )]/ns", lambda m, x: f"{m} {m % 3} {-x}", {}),
        ("MJD  UTC - UTC (LAB) [ns]", lambda m, x: f"{m} {-x}", NAMED | {"name": "UTC (LAB)"}),
        ("MJD  LAB - UTC (NS)", lambda m, x: f"{m} {x}", {}),
        ("# TAI-Lab in ns", lambda m, x: f"{m} {-x}", NAMED),
        ("# Time and Frequency Division\n# H-maser", lambda m, x: f"{m} {x}e-9", NAMED),
        ("# frequency steered", lambda m, x: f"{m} {x}e-9", NAMED | {"unit": "s"}),
        ("mjd,offset [ns],fractional frequency", lambda m, x: f"{m},{x},{x}e-15", NAMED),
        ("MJD,sigma,LAB - TAI [ns],notes", lambda m, x: f"{m},{m % 7},{x},", {}),
        ("Date (UTC),LAB offset [ns]", lambda m, x: f"{iso(m)},{x}", NAMED),
        ("# ours\n# TAI TT(LAB)", lambda m, x: f"{m} {32.184 + 1e-9 * x:.14f}", {}),
    ],
)
def test_one_clock_saved_in_many_ways(tmp_path, head, row, options):
    assert_is_the_lab(read(tmp_path, text(head, row), **options))


@pytest.mark.parametrize("gap", ["", "NaN", "N/A", "-"])
def test_gaps_are_left_out_and_dates_are_sorted(tmp_path, gap):
    rows = text("", lambda m, x: f"{m},{gap if x == 0.5 else x}").splitlines()[::-1]
    assert_is_the_lab(read(tmp_path, "\n".join(rows), **NAMED, unit="ns"), NS != 0.5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("60000 1e-9\n60001 2e-9", {}, "lab.txt:1: .* which clock minus which"),
        ("# LAB - TAI\n60000 1e-9\n60001 2e-9", {}, "unit of the offsets is not stated"),
        ("60000 12.5\n60001 13.5", NAMED, "not likely in seconds"),
        ("mjd,x [ns]\n60000,1\n60001,2", NAMED | {"unit": "us"}, "stated to be in ns"),
        ("mjd,x (cycles)\n60000,1e-9\n60001,2e-9", NAMED, "in 'cycles'"),
        ("mjd,frequency\n60000,1e-14\n60001,2e-14", NAMED, "which column"),
        ("mjd,a,b\n60000,1e-9,0\n60001,2e-9,0", NAMED, "which column"),
        ("# LAB - UTC(GPS) [ns]\n60000 1\n60001 2", NAMED, "does not give LAB against TT"),
        ("# LAB - TAI [ns]\n# TAI - LAB\n60000 1\n60001 2", {}, "heading speaks of"),
        ("01/02/2024 1e-9\n02/02/2024 2e-9", NAMED, "lab.txt:1: cannot read"),
        ("60000 1e-9\n6OOO1 2e-9\n60002 0", NAMED, "lab.txt:2: cannot read"),
        ("60000 1e-9\n60001 2e-9x\n60002 0", NAMED, "lab.txt:2: the offset"),
        ("60000\t1,234\n60001\t1,567", NAMED | {"unit": "ns"}, "decimals or thousands"),
        ("mjd,offset\n60000,1,5\n60001,2,5", NAMED | {"unit": "ns"}, "more cells"),
        ("60000 1e-9\n60000 2e-9\n60001 0", NAMED, "two different offsets"),
        ("# UTC(LAB) - TAI [s]\n60000 -37\n60001 -37", {}, "leap seconds"),
        ("mjd,x\nn/a,1e-9\n60001,2e-9\n60002,0", NAMED, "lab.txt:2: cannot read"),
        ("date,x\n45301,1e-9\n45302,2e-9", NAMED, "spreadsheet's day numbers"),
        ("", NAMED, "lab.txt:1: cannot read"),
        ("60000,1e-9\n#VALUE!,2e-9\n60002,0", NAMED, "lab.txt:2: cannot read"),
        *(
            (f"# {words}\n60000 1e-9\n60001 2e-9", NAMED, "suggests that the numbers are not")
            for words in (
                *("UTC - Maser", "TAI - H-maser", "TAI — LAB", "TAI relative to LAB", "LAB TAI"),
                *("reference minus clock", "correction to add to LAB", "UTC-Maser", "Ref-Maser"),
                *("Cs5071-LAB", "LAB to TAI", "LAB -> TAI", "TAI/LAB", "UTC(OP)-Maser"),
                *("utc - utc (lab)", "(TAI)-(Maser)", "TAI -- Maser"),
            )
        ),
        *(
            (f"# LAB - TAI {words}\n60000 1\n60001 2", {"unit": "ns"}, "offsets are in")
            for words in (
                *("(0.1 ns)", "in units of 10 ns", "in tenths of nanoseconds", "[ns] x 10"),
                *("in ns per day", "[ns/day]", "[days]", "as fractional frequency"),
            )
        ),
        ("# LAB - TAI\n# uncertainty in ns\n60000 1\n60001 2", {}, "unit of the offsets is not"),
        ("# Frequency Data\n60000 1e-9\n60001 2e-9", NAMED | {"unit": "s"}, "'Frequency Data'"),
        ("MJD frequency offset\n60000 1e-9\n60001 2e-9", NAMED, "suggests frequencies.*--unit"),
        ("mjd,x,freq\n60000,0,1e-9\n60001,0,0", NAMED | {"column": 3}, "suggests frequencies"),
        ("60000 1e-15\n60001 -2e-14", NAMED, "as fractional frequencies are.*--unit"),
        ("60000 1e-9 3e-9\n60001 2e-9 4e-9", NAMED, "among 2, 3. .*--column"),
        ("60000 1e-9 3e-9\n60001 2e-9 4e-9", NAMED | {"column": 1}, "among 2, 3"),
        ("MJD std dev LAB - TAI [ns]\n60000 1 3\n60001 2 4", {}, "which column"),
        ("# Maser clock offset\n60000 1e-9 0\n60001 2e-9 1e-9", NAMED, "which column"),
        ("MJD   clock offset\n60000 1e-9 0\n60001 2e-9 1e-9", NAMED, "which column"),
        ("# TA(LAB) TAI\n60000 1e-9 0\n60001 2e-9 0", {"column": 3}, "in column 2"),
        *(
            (f"MJD x sigma\n60000 1.5 0.1\n{row}\n60002 2.5 0.3".replace(" ", gap), NAMED, cure)
            for row, cure in [("60001 0.2", "lab.txt:3: this row has 2 cells.*NaN")]
            for gap in (" ", "   ", ",", "\t")
        ),
        ("MJD [UTC-UTC(OP)]/ns uA uB u\n60000 1\n60005 1 2 3", {}, "lab.txt:3: .* lacks one"),
        ("MJD,sigma [ns],LAB - TAI [ns]\n60000,1,\n60001,2,", {}, "at least two dates"),
        ("MJD  sigma [ns]  LAB - TAI [ns]\n60000 1\n60001 2", {}, "at least two dates"),
        ("MJD,LAB - TAI [ns],x [ns]\n60000,,1\n60001,,2", {}, "which column"),
        ("MJD  flag  offset  sigma\n60000 1e-9 0\n60001 2e-9 1e-9", NAMED, "which column"),
        ("60000 43200 1\n60001 43200 2", NAMED | {"unit": "ns"}, "which column"),
        ("60000 60005 1\n60005 60010 2", NAMED | {"unit": "ns"}, "which column"),
        ("# LAB - TAI [ns]\n60000 1\n60001 -9999.9\n60002 3", {}, "lab.txt:3: .* missing reading"),
        ("# LAB - TAI [ns]\n60000 1\n# TAI - LAB\n60002 3", {}, "lab.txt:3: .* other clocks"),
        ("# LAB - TAI\n60000 1 ns\n60002 3 us", {}, "lab.txt:3: .* another unit"),
    ],
)
def test_what_is_unstated_or_ambiguous_is_refused(tmp_path, content, options, message):
    with pytest.raises(pe.EnsembleError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize("row", ["{:9}{:>9}{:>9}", "{},{},{}", "{}\t{}\t{}", "| {} | {} | {} |"])
@pytest.mark.parametrize("order", [1, -1])
def test_an_empty_cell_is_told_by_its_place(tmp_path, row, order):
    cells = [("x [ns]", "sigma"), (12.5, 0.25), (-3.25, 0.5), ("", 0.75), (140.75, ""), (7.0, 1.0)]
    lines = [row.format(str(m), *c[::order]) for m, c in zip(["MJD", *MJD], cells, strict=True)]
    assert_is_the_lab(read(tmp_path, "\n".join(lines), **NAMED), NS != 0.5)


def test_a_column_that_is_mostly_empty_keeps_the_titles(tmp_path):
    content = text("mjd,offset [ns],sigma", lambda m, x: f"{m},{x},{'0.3' * (x == 7)}")
    assert_is_the_lab(read(tmp_path, content, **NAMED))


def test_the_bipms_file_for_a_laboratory_has_uncertainties_and_notes_in_some_rows(tmp_path):
    content = """ MJD   [UTC-UTC(OP  )]/ns   uA/ns  uB/ns  u/ns   Notes
53000      -21
53005      -18
53010       -
53015      -16
53020      -12.5             0.7    5.0    5.1   (1) Time step of 4 ns on MJD 53018
                                                 and a new receiver
53025        3.25            0.7    5.0    5.1
"""
    for options in ({}, {"name": "UTC(OP)", "against": "UTC"}):
        clock = read(tmp_path, content, "utc-op", **options)
        assert (clock.name, clock.against) == ("UTC(OP)", "TT(TAI)")
        np.testing.assert_array_equal(clock.mjd, [53000, 53005, 53015, 53020, 53025])
        np.testing.assert_allclose(clock.offset.to_value(u.ns), [21, 18, 16, 12.5, -3.25])


def test_a_ttbipm_file_is_named_by_its_text_and_not_by_its_column_headings(tmp_path):
    table = """  2nd   "    : TT(BIPM22) - EAL - 32.184 s, unit is one microsecond
60659. -1070.5 27.5
60669. -1071.0 27.75
"""
    words = "TT(BIPM24) has been established as before, and starts as TT(BIPM23) does.\n"
    clock = read(tmp_path, words + table)
    assert clock.name == "TT(BIPM2024)"
    np.testing.assert_allclose(clock.offset.to_value(u.us), [27.5, 27.75])
    with pytest.raises(pe.EnsembleError, match=r"says TT\(BIPM2022\), and the dates end in 2024"):
        read(tmp_path, table)


def test_a_maser_is_the_clock_and_the_national_scale_what_it_is_against(tmp_path):
    clock = read(tmp_path, "# UTC(OP) - HM1 [ns]\n60000 998\n60001 999")
    assert (clock.name, clock.against) == ("HM1", "UTC(OP)")
    np.testing.assert_allclose(clock.offset.to_value(u.ns), [-998, -999])


def test_arrays_and_tables_keep_their_units(tmp_path):
    times = Time(MJD, format="mjd")
    for dates in (MJD.tolist(), MJD * u.day, times, times.datetime, times.isot, times.datetime64):
        assert_is_the_lab(pe.Clock(dates, NS * u.ns, **NAMED))
    table = QTable({"error": NS * u.ps, "when": times, "offset": NS / 1e3 * u.us}, meta=NAMED)
    assert_is_the_lab(pe.read_clock(table))
    table.write(tmp_path / "lab.ecsv")
    assert_is_the_lab(pe.read_clock(tmp_path / "lab.ecsv"))
    masked = Table({"MJD": MJD, "TAI - LAB": MaskedColumn(-NS, mask=NS == 7, unit="ns")})
    assert_is_the_lab(pe.read_clock(masked), NS != 7)
    for dates, offset in ((MJD + 2400000.5, NS * u.ns), (MJD, NS * u.m), (MJD, NS[1:] * u.ns)):
        with pytest.raises(pe.EnsembleError):
            pe.Clock(dates, offset, **NAMED)


@given(
    st.lists(st.floats(-1e5, 1e5), min_size=2, max_size=9),
    st.sampled_from([",", ";", "\t", "  ", " | ", ", "]),
    st.sampled_from(["s", "ms", "us", "ns", "ps"]),
    st.booleans(),
)
def test_any_series_comes_back(tmp_path_factory, ns, separator, unit, reversed_):
    values = (ns * u.ns).to_value(unit) * (-1 if reversed_ else 1)
    rows = [("MJD", f"{'UTC - LAB' if reversed_ else 'LAB - UTC'} [{unit}]")]
    rows += [(str(60000 + i), repr(value)) for i, value in enumerate(values.tolist())]
    clock = read(tmp_path_factory.mktemp("lab"), "\n".join(map(separator.join, rows)))
    np.testing.assert_allclose(clock.offset.to_value(u.ns), ns, atol=1e-9)


def test_tempo2_tables_chain_to_tt_whichever_way_they_point(tmp_path):
    (tmp_path / "a.clk").write_text("# UTC(B) UTC(A)\n59000 1e-6\n61000 1e-6\n")
    (tmp_path / "b.clk").write_text("# UTC(B) TT(X)\n59000 2e-5\n60005 2e-5\n")
    (tmp_path / "tai2tt_x.clk").write_text("# TAI TT(X)\n59000 32.1843\n61000 32.1843\n")
    clock = read(tmp_path, text("# UTC(LAB) UTC(A)", lambda m, x: f"{m} {-x}e-9"), "lab.clk")
    np.testing.assert_allclose(find_clock(clock).offset_us, NS[:4] / 1e3 + 1 - 20 + 300, atol=1e-6)
    with pytest.raises(pe.EnsembleError, match=r"no tempo2 table .* leads from that"):
        find_clock(pe.Clock(MJD, NS * u.ns, name="LAB", against="UTC(A)"))


def test_bipms_own_file_agrees_with_the_table_that_pint_uses(data):
    file = data / "atomic" / "TTBIPM.2018"
    scale, eal = pe.read_clock(file), pe.read_clock(file, name="EAL", against="TT(BIPM18)")
    table = find_clock("TT(BIPM2018)", data / "clock")
    assert scale.name == eal.against == table.name
    np.testing.assert_allclose(scale.offset.to_value(u.us), table(scale.mjd), atol=1e-3)
    assert eal.offset[-1].to_value(u.us) == pytest.approx(949.0839)
    direct = find_clock(pe.read_clock(file, name="EAL"))
    np.testing.assert_allclose(find_clock(eal, data / "clock")(eal.mjd), direct(eal.mjd), atol=1e-3)
