import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from said import notes_of, warnings_of

from pint_ensemble.errors import FileFormatError
from pint_ensemble.formats.par.file import read_par
from pint_ensemble.formats.tim.file import read_tim
from pint_ensemble.runtime import cache

PAR = """\
PSRJ J1857+0943
RAJ 18:57:36.39 1
DECJ +09:43:17.3 1
F0 200 1 1e-12
F1 -6.2e-16 1
PEPOCH 55400
DM 13.3
"""
FIRST = PAR.count("\n") + 1


@pytest.fixture
def read(tmp_path):
    def read(*lines, start=PAR):
        (tmp_path / "a.par").write_text(start + "\n".join(lines))
        return read_par(tmp_path / "a.par")

    return read


def write_tim(folder, *flags):
    lines = [f"t{n} 1000 {55000 + n}.5 1 pks {text}" for n, text in enumerate(flags)]
    (folder / "a.tim").write_text("\n".join(["FORMAT 1", *lines]))
    return read_tim(folder / "a.tim")


def value(par, key):
    return float(par.single[key].value)


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        ([], "TDB"),
        (["EPHVER 5"], "TCB"),
        (["EPHVER 2"], "TDB"),
        (["TEMPO1"], "TDB"),
        (["EPHVER 5", "UNITS TDB"], "TDB"),
        (["TIMEEPH IF99"], "TCB"),
        (["units si"], "TCB"),
    ],
)
def test_units_stated_or_implied(read, lines, units):
    par = read(*lines)
    assert par.single["UNITS"].value == units and not par.approximate


@pytest.mark.parametrize(
    ("line", "clock", "warned"),
    [
        ("", None, False),
        ("EPHVER 5", "TT(TAI)", False),
        ("CLK tt(bipm2019)", "TT(BIPM2019)", False),
        ("CLOCK TT(BIPM_PT)", "TT(BIPM_PT)", False),
        ("CLK UTC(BIPM)", "TT(TAI)", False),
        ("CLK UTC(NIST)", "TT(TAI)", True),
        ("CLK TT(UTC(NIST))", "TT(TAI)", True),
        ("CLK UNCORR", "TT(TAI)", True),
    ],
)
def test_clocks(read, tmp_path, line, clock, warned):
    par = read(line)
    assert par.clock == clock and bool(warnings_of(par)) == warned
    assert par.select(write_tim(tmp_path, "")).on_utc.all() == ("UNCORR" in line)


def test_start_and_finish_count_only_with_a_fit_flag(read, tmp_path):
    tim = write_tim(tmp_path, *[""] * 5)
    kept = read("START 55001.5 1", "FINISH 55002.6").select(tim)
    assert kept.name.tolist() == ["t1", "t2", "t3", "t4"]
    assert "1 TOAs before START are left out" in notes_of(kept)[0]
    assert "2 TOAs after FINISH are kept" in notes_of(kept)[1]
    with pytest.raises(FileFormatError, match=rf"a\.par:{FIRST}: no TOAs lie between"):
        read("FINISH 50000 1").select(tim)


def test_a_period_becomes_a_frequency(read):
    for slope in ("2.0", "2e-15"):
        par = read("P0 0.005 1", f"P1 {slope}", start="PSR A\nPEPOCH 55000\n")
        assert (value(par, "F0"), value(par, "F1")) == (200, -8e-11)
        assert par.single["F0"].free and not par.single["F1"].free


def test_a_dm_polynomial_becomes_a_taylor_series(read):
    par = read("DM3 0.5 1", "DM_SERIES POLY")
    assert [value(par, key) for key in ("DM1", "DM2", "DM3", "DMEPOCH")] == [0, 0, 3, 55400]
    assert [read(f"DM2 0.5 {flag}", "EPHVER 5").ambiguities[0].warns for flag in "01"] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "line",
    [
        "PMRV 30 1",
        "TRACK 100",
        "DM 14",
    ],
)
def test_what_cannot_be_honoured_is_a_warning(read, line):
    (warning,) = warnings_of(read(line))
    assert warning.startswith(f"a.par:{FIRST}: ")


def test_what_has_no_effect_is_a_note(read):
    par = read("NITS 1", "TNsubtractRed 1", "PMRV 0", "TRES nan", "DM 13.3", "PX 1 1 nan")
    assert not warnings_of(par) and par.tres_us is None
    assert all(
        word in " ".join(notes_of(par)) for word in ("NITS", "TNSUBTRACTRED", "PMRV", "TRES")
    )


@pytest.mark.parametrize(
    "line",
    [
        *["PX", "PX 1,5", "PX nan", "PX 1 500 1 2", "PX 1 7 0.1", "RAJ 18 57 36.39", "RAJ 18h57"],
        *["JUMP A 0.1", "JUMP -f", "JUMP MJD 5 x 0", "EFAC -f A", "EFAC -f A 0", "TNEQ -f A 0.3"],
        *["UNITS UTC", "CLK BIPM2019", "BINARY XYZ", "PB 3", "F99 0", "EPHVER 3", "SINI KIN"],
    ],
)
def test_a_bad_line_is_refused_with_its_number(read, line):
    with pytest.raises(FileFormatError, match=rf"a\.par:{FIRST}: "):
        read(line)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_files_as_people_save_them(read, tmp_path, encoding):
    clean = read("BINARY ELL1", "PB 1", "A1 2", "TASC 55000", "CLK TT(TAI)", "JUMP -f A 1e-6 1")
    lines = [line.split() for line in (tmp_path / "a.par").read_text().splitlines()]
    odd = ["\t".join([key.lower(), *rest, "# Nançay"]) for key, *rest in lines]
    text = "\r\n\r\n".join(odd).replace("e-", "D-").replace("ELL1", "ell1")
    (tmp_path / "b c.par").write_bytes(f"C é\r\n{text}".encode(encoding))
    assert list(map(str, read_par(tmp_path / "b c.par").lines)) == list(map(str, clean.lines))


def test_names_and_the_cache_key(read):
    par = read("PSRB B1855+09")
    assert (par.name, par.aliases) == ("J1857+0943", ["B1855+09"])
    assert cache.digest(par) == cache.digest(read("PSRB B1855+09")) != cache.digest(read("PX 1"))


def test_flags_that_need_the_par_file(read, tmp_path):
    tim = write_tim(tmp_path, "-radd 1e-3 -padd 0.1", "-dmo 0.01", "-dm 13.32")
    _, bound = read("EPHVER 5").bind(tim)
    assert float(bound.flags[0]["padd"]) == pytest.approx(0.3)
    assert [float(flags["own_dm"]) for flags in bound.flags[1:]] == pytest.approx([0.01, 0.02])
    assert "radd" in tim.flags[0], "the TOAs that were given are unchanged"
    assert len(warnings_of(read().bind(tim)[0])) == 2


def test_pulse_numbers_count_in_tempo2_files_only_with_track(read, tmp_path):
    def numbers(par, *flags):
        par, tim = par.bind(write_tim(tmp_path, *flags))
        return [entry.get("pn") for entry in tim.flags], "TRACK" in par.single

    tracked, flags = read("EPHVER 5", "TRACK -2"), ("-pn 0", "-pn 10 -pnadd 1", "-pn 20")
    assert numbers(tracked, *flags) == (["0", "11", "21"], True)
    assert numbers(tracked, "-pn 0", "") == ([None, None], False)
    assert numbers(read("EPHVER 5"), *flags) == ([None] * 3, False)
    assert numbers(read(), "-pn 0", "-pn 10") == (["0", "10"], False)


KEYS = st.sampled_from(
    """BINARY KIN KOM SINI H3 H4 STIG TASC EPS1 EPS2 ECC PB A1 FB1 M2 PX P0 P1 F0 F3 DM2 DM_SERIES
    DMMODEL DMOFF _DM _CM CONSTRAIN DM_S1YR DMX_1 DMXR1_1 GAUSEP_1 GAUSAMP_1 GAUSSIG_1 EXPEP_1 CM2
    JUMP JUMP_1 FJUMP TNEF TNEQ EFAC EQUAD TNGlobalEQ TNGlobalEF TNDMAmp TNRedAmp TNRedFLow CLK
    START FINISH TRACK EPHVER UNITS NTOA TZRSITE PSR NDDM IPM FDJUMP1 FDJUMP_SCALE""".split()  # noqa: SIM905
)
WORDS = st.sampled_from(
    [
        *["0", "1", "1", "1", "-2", "5", "0.5", "-7", "1e99", "-1e99", "1e-320", "1e-999", "1D999"],
        *["nan", "55001", "T2", "DM", "KIN", "STIG", "POLY", "DMMODEL", "-f A", "-f A", "-f"],
        *["MJD 0 99999", "FREQ 1000 0", "NAME t", "TEL pks", "UNCORR", "٣", "#"],
    ]
)
LINES = st.tuples(KEYS, st.lists(WORDS | st.text(max_size=2), max_size=3).map(" ".join))
SOUND_LINES = st.tuples(KEYS, st.sampled_from(["0", "1 1", "-7", "1e99", "1e-320", "-f A -7"]))
STARTS = ["", "BINARY T2\n", "BINARY T2\nKIN 1\nKOM 1\nTASC 1\n", "DMMODEL DM 1\nDMOFF 55001 1\n"]


@settings(max_examples=600)
@given(st.sampled_from(STARTS), st.lists(LINES | SOUND_LINES, max_size=4))
def test_any_file_gives_a_model_or_a_named_error(tmp_path_factory, start, lines):
    folder = tmp_path_factory.getbasetemp()
    text = PAR + start + "\n".join(map(" ".join, lines))
    (folder / "a.par").write_bytes(text.encode())
    try:
        par = read_par(folder / "a.par")
        tim = write_tim(folder, "-f A -f B -radd 1", "-f A -dmo 1", "-pn 1")
        par, tim = par.bind(par.select(tim))
    except FileFormatError as error:
        assert str(error).startswith(f"{folder / 'a.par'}:")
    else:
        assert np.isfinite([float(line.value) for line in par.masks]).all()
        assert all("\n" not in str(line) for line in par.lines)
        cache.digest(par)


def test_pints_header_outweighs_the_signs_of_tempo2(read):
    lines = ["UNITS TCB", "TNDMAMP -13", "TNDMGAM 2"]
    par = read(*lines, start="# PINT_version: 1.1.8\n# Format: pint\n" + PAR)
    assert value(par, "TNDMAMP") == -13 and "NE_SW" not in par.single
    assert value(read(*lines), "TNDMAMP") < -14
    assert any("taken to be PINT's" in note for note in notes_of(read(*lines[1:])))


def test_tempo2s_scope_is_a_warning_beside_any_other_par_file(read, tmp_path):
    write_tim(tmp_path, "")
    (tmp_path / "b.tim").write_text("TIME 1\nINCLUDE a.tim\n")
    tim = read_tim(tmp_path / "b.tim")
    assert "b.tim:2" in warnings_of(read().select(tim))[0]
    assert not warnings_of(read("EPHVER 5").select(tim))


@pytest.mark.parametrize(
    "lines",
    [["TNEF TEL parkes 2", "TNEQ TEL parkes -6"], ["EQUAD -tneq12 0 1.5"]],
    ids=["site's other name", "flag of an earlier conversion"],
)
def test_white_noise_that_cannot_be_matched_is_a_warning(read, tmp_path, lines):
    assert warnings_of(read(*lines).bind(write_tim(tmp_path, ""))[0])


def test_every_clock_chain_is_kept_and_hidden_from_pint(read):
    par = read("CLK_CORR_CHAIN a2gps.clk gps2utc.clk", "clk_corr_chain B2gps.clk")
    assert par.clock_chain == ("a2gps.clk", "gps2utc.clk", "B2gps.clk")
    assert "CLK_CORR_CHAIN" not in par.single
