import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from said import notes_of, warnings_of

from pint_ensemble.errors import FileFormatError
from pint_ensemble.formats import text
from pint_ensemble.formats.tim import commands as tim_commands
from pint_ensemble.formats.tim.file import read_tim
from pint_ensemble.formats.tim.lines import flag_values


def toa(name="a", error=1.0, flags="", site="pks", mhz=1400):
    return f"{name} {mhz} 55000.123456789012345678 {error} {site} {flags}"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **included):
        for name, content in {"main": lines, **included}.items():
            (tmp_path / f"{name}.tim").write_text("\n".join(["FORMAT 1", *content]) + "\n")
        return read_tim(tmp_path / "main.tim")

    return read


def offsets(tim, key="to"):
    return [float(flags.get(key, 0)) for flags in tim.flags]


def test_every_digit_of_the_date_is_kept(read):
    tim = read(toa(), "b 1.4D3 5.5000123456789012345678D4 1d0 pks")
    assert tim.mjd_day.tolist() == [55000, 55000]
    assert (tim.mjd_fraction == np.longdouble("0.123456789012345678")).all()
    assert tim.frequency_mhz.tolist() == [1400, 1400]


def test_end_time_efac_and_skip_stay_in_their_own_file(read):
    inner = ["TIME 2", "EFAC 3", toa("b"), "INCLUDE deep.tim", "end", toa("lost")]
    deep = [toa("c"), "SKIP", toa("lost")]
    tim = read("TIME 1", toa("a"), "INCLUDE inner.tim", toa("d"), inner=inner, deep=deep)
    assert tim.name.tolist() == ["a", "b", "c", "d"]
    assert offsets(tim) == [1, 2, 0, 1]
    assert tim.error_us.tolist() == [1, 3, 1, 1]
    assert any("inner.tim:6: END" in note for note in notes_of(tim))
    assert any("deep.tim:4: TOA left out by SKIP" in note for note in notes_of(tim))


def test_offsets_in_time_and_phase_add_up(read):
    tim = read(
        "TIME 0.5",
        "TIME 0.25",
        toa(flags="-addsat +1 -to -1e-6 -padd 0.1 -padd 0.2"),
        "PHASE 2",
        "PHASE -1",
        toa(),
    )
    assert offsets(tim) == pytest.approx([1.749999, 0.75], abs=1e-12)
    assert offsets(tim, "padd") == pytest.approx([0.3, 0])
    assert offsets(tim, "phase") == [0, 1]


def test_equad_comes_before_efac_and_t2_commands_reach_back(read):
    tim = read(
        toa(error=3, flags="-f A"),
        toa(error=3, flags="-f B"),
        "T2EFAC -f A 2",
        "T2EQUAD -f A 4",
        "EFAC 10",
        "EQUAD 4",
        toa(error=3),
    )
    assert tim.error_us.tolist() == [10, 3, 50]


def test_limits_leave_toas_out_and_say_so(read):
    tim = read("EMAX 5", "FMIN 1000", toa("a"), toa("b", error=6), toa("c", mhz=700))
    assert tim.name.tolist() == ["a"]
    assert sum("left out by" in note for note in notes_of(tim)) == 2


def test_pairs_of_jump_lines_number_their_blocks(read):
    tim = read(toa(), "JUMP", toa(), "JUMP", toa(), "JUMP", toa(), "JUMP")
    assert [flags.get("tim_jump") for flags in tim.flags] == [None, "1", None, "2"]


@pytest.mark.parametrize("start", ["#", "# ", "C ", "C", "C?? ", "CC ", "c "])
def test_comments(read, start):
    assert read(toa("kept"), start + toa("x")).name.tolist() == ["kept"]


def test_names_that_only_look_like_comments_or_commands(read):
    names = ["c0001.ar", "CHIME_1.ar", "TIME_1.ar", "end.ar"]
    assert read(*map(toa, names), " " + toa("Cal.ar")).name.tolist() == [*names, "Cal.ar"]


def test_repeated_reserved_and_valueless_flags(read):
    tim = read(toa(flags="-j A -J B -j C -freq 3 -chan"), "-padd 0.5")
    assert sorted(flag_values(tim.flags[0], "j")) == ["A", "B", "C"]
    assert "freq" not in tim.flags[0] and flag_values(tim.flags[0], "freq") == ["3"]
    assert len(notes_of(tim)) == 2


def test_a_site_on_utc(read):
    tim = read(toa(site="AOUTC"), toa(site="ao"))
    assert tim.site.tolist() == ["ao", "ao"] and tim.on_utc.tolist() == [True, False]


@pytest.mark.parametrize(
    ("line", "site"),
    [
        (f"3{'':14}{1410.5:9.3f}{'50000.1234567890123':>20}{2.5:9.2f}", "3"),
        (f" {'name':24}{1410.5:9.3f}{'50000.1234567890123':>21}{0:8.2f}{2.5:8.2f}{'':8}7", "7"),
        (f"1855+09  50000.1234567890123{2.5:6.2f}{1410.5:11.4f}{0:10.6f}  AO", "AO"),
    ],
    ids=["Princeton", "Parkes", "ITOA"],
)
def test_fixed_columns(tmp_path, line, site):
    (tmp_path / "a.tim").write_text(line + "\n")
    tim = read_tim(tmp_path / "a.tim")
    assert (tim.site[0], tim.frequency_mhz[0], tim.error_us[0]) == (site, 1410.5, 2.5)
    assert (tim.mjd_day[0], tim.mjd_fraction[0]) == (50000, np.longdouble("0.1234567890123"))


@pytest.mark.parametrize(
    "line",
    [
        "a 1400 55000,123456 1.0 pks",
        "a 1400 55000.123456 1.0",
        toa(error="nan"),
        toa(error=0),
        toa(error=-1),
        toa(mhz=-5),
        toa(flags="-to soon"),
        "TIME",
        "INCLUDE absent.tim",
        "INCLUDE main.tim",
    ],
)
def test_a_damaged_line_is_refused_with_its_number(read, line):
    with pytest.raises(FileFormatError, match=r"main\.tim:3: "):
        read(toa(), line)


def test_includes_that_are_too_deep_or_too_many_are_refused(read, monkeypatch):
    chain = {f"f{n}": [toa(), f"INCLUDE f{n + 1}.tim"] for n in range(25)}
    with pytest.raises(FileFormatError, match="limited to 20 levels"):
        read("INCLUDE f0.tim", **chain, f25=[])
    monkeypatch.setattr(tim_commands, "MAX_INCLUDES", 100)
    tree = {f"f{n}": [f"INCLUDE f{n + 1}.tim"] * 10 for n in range(10)}
    with pytest.raises(FileFormatError, match="100 files"):
        read("INCLUDE f0.tim", **tree, f10=[toa()])


def test_files_that_are_too_large_or_not_text_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(FileFormatError, match="characters"):
        read("x" * 200_000)
    (tmp_path / "zipped.tim").write_bytes(b"\x1f\x8b\x08\x00\x00")
    with pytest.raises(FileFormatError, match="not a text file"):
        read_tim(tmp_path / "zipped.tim")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(FileFormatError, match="larger than"):
        read(toa())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, ending):
    def save(path, *lines):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(ending.join(lines).encode(encoding))

    save(tmp_path / "a.tim", "format 1", "# Nançay", "", "include my tims/b 1.tim")
    save(tmp_path / "my tims" / "b 1.tim", "time\t1D0", toa(flags="-f A").replace(" ", "\t"))
    tim = read_tim(tmp_path / "a.tim")
    assert tim.flags == [{"f": "A", "to": "1.0"}] and not warnings_of(tim)


WORDS = st.sampled_from(
    [
        *["FORMAT", "INCLUDE", "END", "SKIP", "NOSKIP", "TIME", "PHASE", "JUMP", "EFAC", "EQUAD"],
        *["T2EFAC", "T2EQUAD", "INFO", "SIGMA", "EMAX", "GLOBAL_EFAC", "MODE", "C", "#", "pks"],
        *["1", "0", "-1", "1e100", "1e-320", "nan", "inf", "1_0", "55000.5", "1D3", "٣", "a.tim"],
        *["-f", "-to", "-padd", "-pn", "-addsat", "-freq", "-", "..", "/", toa(), toa(error=1e99)],
    ]
)
LINES = st.lists(WORDS | st.text(max_size=4), max_size=6).map(" ".join)


@settings(max_examples=400)
@given(st.lists(LINES, max_size=6).map(lambda s: "\n".join([*s, toa()]).encode()) | st.binary())
def test_any_file_gives_usable_toas_or_a_named_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "a.tim"
    path.write_bytes(content)
    try:
        tim = read_tim(path)
    except FileFormatError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite([tim.mjd, tim.error_us, offsets(tim), offsets(tim, "padd")]).all()
        assert (tim.error_us > 0).all() and len(tim.flags) == len(tim.origin) == len(tim)


def test_a_file_that_pint_wrote_keeps_names_that_start_with_c(read):
    tim = read("C PINT_version: 1.1.8", toa("Crab"), "C " + toa("out"), toa("b", mhz=700))
    assert tim.name.tolist() == ["Crab", "b"]


def test_a_skipped_include_is_noted(read):
    tim = read(toa(), "SKIP", "INCLUDE inner.tim", inner=[toa("b")])
    assert len(tim) == 1 and "main.tim:4: this INCLUDE is left out" in notes_of(tim)[0]


def test_toas_that_count_twice_are_a_warning(read, tmp_path):
    assert not warnings_of(read(toa(), toa(mhz=700), toa(site="ao")))
    assert "main.tim:3: the same as an earlier TOA" in warnings_of(read(toa(), toa("b")))[0]
    (tmp_path / "sub").mkdir()
    twice = read("INCLUDE inner.tim", "INCLUDE sub/../inner.tim", inner=[toa()])
    assert "INCLUDEd more than once" in warnings_of(twice)[0]


@pytest.mark.parametrize(
    ("main", "inner", "differs"),
    [
        (["TIME 1", "INCLUDE inner.tim"], [toa()], True),
        (["INCLUDE inner.tim", toa()], ["EFAC 2"], True),
        (["INCLUDE inner.tim", toa()], ["SKIP"], True),
        (["EFAC 2", "EQUAD 1", toa()], [], True),
        (["INCLUDE inner.tim", toa()], ["TIME 1", "EFAC 2", "TIME -1", "EFAC 1"], False),
        (["INCLUDE inner.tim"], ["TIME 1", toa()], False),
    ],
)
def test_commands_that_pint_would_obey_differently_are_listed(read, main, inner, differs):
    assert bool(read(*main, inner=inner).unlike_pint) == differs
