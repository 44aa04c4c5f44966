import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pint.observatory.clock_file import ClockFile

from pint_ensemble.errors import EnsembleError, FileFormatError
from pint_ensemble.formats.clockfile import (
    check_name,
    format_realization,
    read_realization,
    read_site_table,
)
from pint_ensemble.values.clocktable import ClockTable

TABLE = ClockTable("TT(PT)", np.array([50000, 50010.25, 50020]), np.array([27.1234567, -3, 26.5]))
TEMPO = """\
   MJD       EECO-REF    NIST-REF NS      DATE    COMMENTS
=========    ========    ======== ==    ========  ========
 50000.50       0.250       1.500 3    10-OCT-95
 50001.50     819.000       2.000 3    11-OCT-95  by LORAN
 50002.50                  -0.750 3
"""


def written(folder, text, name="tai2tt_pt.clk"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", ["PT", "ALPHA", "BIPM_PT"])
def test_a_table_comes_back_as_it_was_written(tmp_path, name):
    text = format_realization(ClockTable(f"TT({name})", TABLE.mjd, TABLE.offset_us), ["why"])
    table = read_realization(written(tmp_path, text, f"tai2tt_{name.lower()}.clk"))
    assert table.name == f"TT({name})"
    np.testing.assert_array_equal(table.mjd, TABLE.mjd)
    np.testing.assert_allclose(table.offset_us, TABLE.offset_us, rtol=0, atol=1e-7)


@given(st.lists(st.text() | st.just("x\n50005 1.0\r50006 2.0" + " 7" * 900), max_size=3))
def test_no_comment_becomes_a_row_for_pint(tmp_path_factory, comments):
    text = format_realization(TABLE, comments)
    assert text.isascii()
    assert max(map(len, text.splitlines())) < 256
    path = written(tmp_path_factory.mktemp("clock"), text)
    theirs = ClockFile.read(path, format="tempo2", bogus_last_correction=True)
    np.testing.assert_allclose(theirs.clock.value - 32.184e6, TABLE.offset_us, rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*dubious year")
@pytest.mark.parametrize(
    ("name", "dialect"),
    [("time_ao.dat", "tempo"), ("time_gbt.dat", "tempo"), ("wsrt2gps.clk", "tempo2")],
)
def test_real_site_tables_read_as_in_pint(data, name, dialect):
    path = next((data / "clock").rglob(name))
    ours = read_site_table(path, dialect)
    theirs = ClockFile.read(path, format=dialect)
    np.testing.assert_allclose(ours.mjd, theirs.time.mjd, rtol=0, atol=2e-5)  # Leap seconds
    np.testing.assert_allclose(ours.offset_us, theirs.clock.value, rtol=0, atol=1e-7)


def test_the_placeholder_that_ends_an_old_bipm_table_covers_nothing(data):
    folder = data / "clock/T2runtime/clock"
    assert read_realization(folder / "tai2tt_bipm2019.clk").span[1] == 59879
    assert read_realization(folder / "tai2tt_bipm2023.clk").span[1] == 61309


def test_tempo_columns(tmp_path):
    table = read_site_table(written(tmp_path, TEMPO, "time_x.dat"), "tempo")
    np.testing.assert_allclose(table.offset_us, [1.25, 1.8, -0.75])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("50003.50 0.250 1.500 3", "columns"),
        ("   50003.50       0.250       1.500 3", "columns"),
        (" 50003.50       0.250       1.500 1", "mixes the sites"),
        ("INCLUDE other.dat", "included"),
    ],
)
def test_tempo_rows_that_would_be_misread_are_refused(tmp_path, row, message):
    with pytest.raises(FileFormatError, match=f"time_x.dat:6: .*{message}"):
        read_site_table(written(tmp_path, TEMPO + row, "time_x.dat"), "tempo")


def test_a_tempo_table_is_not_taken_for_a_tempo2_one(tmp_path):
    with pytest.raises(FileFormatError, match=":1: a tempo2 table starts"):
        read_site_table(written(tmp_path, TEMPO, "x2gps.clk"), "tempo2")


def test_other_spellings_of_a_row(tmp_path):
    text = "\ufeff# TAI TT(PT)\r\n\r\n 50000\t3.2184001D+01\r\n50001 32.184002# late\r\n"
    np.testing.assert_allclose(read_realization(written(tmp_path, text)).offset_us, [1, 2], 1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: .*must start"),
        ("# TT(PT) TAI\n50000 32.184\n50001 32.184", ":1: .*must start"),
        ("# TAI TT(PT)\n", "no rows"),
        ("# TAI TT(PT)\n50000 32.184", "two rows"),
        ("# TAI TT(PT)\n50000 2.7e-5\n50001 2.7e-5", ":2: .*32.184"),
        ("# TAI TT(PT)\n50000 32.184\n50001 32,184027", ":3: cannot read"),
        ("# TAI TT(PT)\n50000 32.184\n50001", ":3: cannot read"),
        ("# TAI TT(PT)\n50000 32.184\n50001 nan", ":3: .*not finite"),
        ("# TAI TT(PT)\n50000 32.184\n49999 32.184", ":3: .*earlier"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(FileFormatError, match=message):
        read_realization(written(tmp_path, text))


def test_names_are_put_in_upper_case():
    assert check_name("pt_26") == "PT_26"


@pytest.mark.parametrize("name", ["", "../x", "a b", "PT\n", "é", "bipm2023", "BIPM_X", "tai", 3])
def test_unsafe_and_shadowing_names_are_refused(name):
    with pytest.raises(EnsembleError):
        check_name(name)
