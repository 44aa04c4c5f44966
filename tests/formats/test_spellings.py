"""Text as programs and people write it, and values that can only be mistakes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from said import warnings_of

from pint_ensemble.errors import EnsembleError, FileFormatError
from pint_ensemble.formats.par.file import read_par
from pint_ensemble.formats.par.stated import Stated
from pint_ensemble.formats.release import find_pairs
from pint_ensemble.formats.text import to_float
from pint_ensemble.formats.tim.file import lone_dates, read_tim
from pint_ensemble.runtime import cache

PAR = "PSRJ J0102+0304\nRAJ 1:02:00\nDECJ 3:04:00\nF0 200\nPEPOCH 55400\n"
COLUMNS = "1               1400.00056028.49241702235231     0.30"


@pytest.fixture
def par(tmp_path):
    def read(lines, **stated):
        (tmp_path / "a.par").write_text(PAR + lines.replace(";", "\n"))
        return read_par(tmp_path / "a.par", Stated(**stated))

    return read


@pytest.fixture
def tim(tmp_path):
    def read(*lines, start="FORMAT 1"):
        (tmp_path / "a.tim").write_text("\n".join([start, *lines]))
        return read_tim(tmp_path / "a.tim")

    return read


@given(st.integers(-999, 999), st.integers(-250, 90), st.sampled_from([*"eEdDQ", ""]))
def test_an_exponent_has_any_letter_or_none(digits, power, letter):
    assert to_float(f"{digits}.5{letter}{power:+04}", "", "") == float(f"{digits}.5e{power}")


@pytest.mark.parametrize("error", ["3e-1400", "2e+4000", "-nan", "nan(0x8)", "1.#INF", "****"])
def test_a_useless_uncertainty_is_dropped(par, error):
    assert str(par(f"PX 1.5 1 {error}").single["PX"]).split() == ["PX", "1.5", "1"]


def test_numbers_in_settings_and_flags(par, tim):
    assert par("EPHVER 5.0;F2 1e-4000").tempo2
    assert tim("a 1.4D3 5.5D4 1 ao -pp_dm 1.5D1 -pp_dme 1D-3").flags[0]["pp_dme"] == "1e-3"


def test_columns_may_come_before_format_but_not_after(tim):
    toas = tim("a 700 56000.5 1 ao", start=f"{COLUMNS}\nFORMAT 1")
    assert toas.mjd_day.tolist() == [56028, 56000]
    with pytest.raises(FileFormatError, match=r"a\.tim:2: .*column formats"):
        tim(COLUMNS)


def test_a_flag_with_no_value_leaves_the_next_alone(par, tim):
    toas = tim("a 700 56000.5 1 ao -seen -f A -sign -x -g B -last")
    assert toas.flags == [{"f": "A", "sign": "-x", "g": "B"}]
    assert not warnings_of(par("JUMP -f A 1e-6").bind(toas)[0])
    assert "no value" in warnings_of(par("EPHVER 5;JUMP -f A 1e-6").bind(toas)[0])[0]
    assert "no value" in warnings_of(tim("a 700 56000.5 1 ao -seen -to 1"))[0]


@pytest.mark.parametrize("comment", ["# was -to 1", "#was -to 1", "#-to 1 -padd 2", "# -to"])
def test_flags_in_a_comment_are_not_obeyed(tim, comment):
    toas = tim(f"a 700 56000.5 1 ao -f A {comment}")
    assert toas.flags == [{"f": "A"}] and "comment" in warnings_of(toas)[0]


@pytest.mark.parametrize("again", ["56000.12345678901230 1 ao", "56000.1234567890123456 2 AO"])
def test_a_repeat_is_noticed_however_it_is_spelled(tim, again):
    first = "56000.1234567890123 1 ao"
    (remark,) = tim(f"a 700 {first}", f"a 701 {first}", f"b 7e2 {again}").remarks
    assert (remark.code, remark.places) == ("toa-repeated", ("a.tim:4",))


@pytest.mark.parametrize(
    ("days", "lone"), [([58300], 1), ([43300], 1), ([56750], 0), ([58300] * 2, 1), ([], 0)]
)
def test_a_date_far_from_the_rest_is_named(tim, days, lone):
    toas = tim(*(f"a 700 {day}.5 1 ao" for day in [*days, *range(54000, 56100, 30)]))
    assert [remark.places[0] for remark in lone_dates(toas)] == ["a.tim:2"] * lone


def test_phase_goes_by_date_in_tempo2(par, tim):
    toas = tim("a 700 56002.5 1 ao", "PHASE 2", "a 700 56001.5 1 ao", "a 700 56003.5 1 ao")
    for lines, turns in (("", [0, 2, 2]), ("EPHVER 5", [0, 0, 2])):
        assert [float(f.get("phase", 0)) for f in par(lines).bind(toas)[1].flags] == turns


def test_the_flags_of_converted_files(tim):
    toas = tim("a 700 56002.5 1 ao -to 3e-6 -to_clock 1e-6", "a 700 56003.5 1 ao -on_utc y")
    assert float(toas.flags[0].pop("to")) == pytest.approx(2e-6) and toas.flags == [{}, {}]
    assert toas.on_utc.tolist() == [False, True]


def test_an_original_par_file_passes_over_a_refitted_tim_file(par, tim, tmp_path):
    par("")
    tim("a 700 56002.5 1 ao")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "a.tim").write_text("FORMAT 1\nC Refitted by pint-ensemble\n")
    assert [pair.tim for pair in find_pairs(tmp_path).pairs] == [tmp_path / "a.tim"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("DMX_0003 1e-3;DMXR1_0003 55000", "DMX_0003 needs DMXR2_0003"),
        ("GLF0_2 1e-9", "GLF0_2 needs GLEP_2"),
        ("BINARY ELL1;PB 1;TASC 55000", "needs A1"),
        ("WAVE1 1e-6 0", "WAVE_OM"),
        ("PX 1e9", "between -1000 and 1000"),
        ("F1 6.2e16", "between -0.001 and 0.001"),
        ("DMEPOCH 2455000", "between 0 and 200000"),
        ("NHARMS 1e9", "between 0 and 100"),
        ("DECJ 95:00:00", "90:00:00"),
    ],
)
def test_a_part_or_an_absurd_value_is_refused_by_name(par, lines, words):
    with pytest.raises(FileFormatError, match=rf"a\.par:6: .*{words}"):
        par(lines)


def test_what_is_stated_replaces_the_guess(par):
    assert par("", dialect="tempo2").single["UNITS"].value == "TCB"
    assert not par("EPHVER 5", dialect="PINT").tempo2
    assert par("", dialect="tempo").single["NE_SW"].value == "9.961"
    poly = par("EPHVER 5;DM2 3", dm_series="poly")
    assert float(poly.single["DM2"].value) == 6 and not poly.ambiguities
    assert len({cache.digest(par("", dm_series=each)) for each in (None, "poly", "taylor")}) == 3
    with pytest.raises(EnsembleError, match="dialect must be one of pint, tempo, tempo2"):
        par("", dialect="t2")
