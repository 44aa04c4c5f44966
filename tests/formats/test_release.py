import re

import pytest
from said import notes_of

from pint_ensemble.errors import EnsembleError
from pint_ensemble.formats.release import find_pairs

A, B = "J0437-4715", "J1909-3744"


@pytest.fixture
def release(tmp_path):
    def make(*names):
        for name in names:
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            found = re.search(r"J\d{4}-\d{4}(gbt)?", name)
            path.write_text(f"PSRJ {found[0]}\n" if name.endswith(".par") else "FORMAT 1\n")
        return find_pairs(tmp_path)

    return make


@pytest.mark.parametrize(
    ("par", "tim", "others"),
    [
        ("@.par", "@.tim", []),
        ("my data/@.par", "my data/@.TIM", ["my data/._@.par"]),
        ("par/@_12yv4.gls.par", "tim/@_12yv4.tim", ["par/@_12yv4.gls.t2.par"]),
        ("par/@_PINT_20220301.nb.par", "tim/@_PINT_20220305.nb.tim", []),
        ("@/@.par", "@/@_all.tim", ["@/tims/EFF.1360.tim", "@/@-without.par"]),
        ("@/@.IPTADR2.par", "@/@.IPTADR2.tim", ["@/@.IPTADR2.TDB.par", "@/tims/@_9yv1.tim"]),
        ("@/@.DMX.par", "@/@_all.tim", ["@/tims/GM_500.tim", "DM12.par/@.nonesw.par"]),
        ("@/pulsar.par", "@/toas.tim", []),
        (
            "par/@_PINT_1.nb.par",
            "tim/@_PINT_1.nb.tim",
            ["par/@gbt_PINT_1.nb.par", "tim/@gbt_PINT_1.nb.tim", "alternate/t2/@_PINT_1.nb.par"],
        ),
    ],
)
def test_layouts(release, tmp_path, par, tim, others):
    found = release(*(name.replace("@", psr) for name in [par, tim, *others] for psr in (A, B)))
    assert not found.problems
    assert [(pair.name, pair.par, pair.tim) for pair in found.pairs] == [
        (psr, tmp_path / par.replace("@", psr), tmp_path / tim.replace("@", psr)) for psr in (A, B)
    ]
    rivals = [name for name in others if name.endswith(".par") and "._" not in name]
    assert all(bool(notes_of(pair)) == bool(rivals) for pair in found.pairs)


def test_two_par_files_with_no_rule_are_both_named_and_spare_the_rest(release, tmp_path):
    found = release(f"{A}.old.par", f"{A}.new.par", f"{A}.tim", f"{B}.par", f"{B}.tim")
    assert [pair.name for pair in found.pairs] == [B]
    assert f"{A}.old.par" in found.problems[A] and f"{A}.new.par" in found.problems[A]
    (pair, _) = find_pairs([tmp_path, tmp_path / f"{A}.old.par"]).pairs
    assert pair.par.name == f"{A}.old.par" and "given by name" in notes_of(pair)[0]


def test_two_versions_of_a_release_are_not_mixed(release):
    found = release(*(f"{v}/{A}.{end}" for v in ("full", "new") for end in ("par", "tim")))
    assert not found.pairs and "more than one data set" in found.problems[A]


def test_clock_tables_and_files_with_no_partner_are_pointed_out(release):
    found = release(f"{A}.par", f"{A}.tim", f"{B}.tim", "J2145-0750.par", "clock/pks2gps.clk")
    assert "no tim file" in found.problems["J2145-0750"]
    assert "pks2gps.clk" in notes_of(found)[0] and "--clock-dir" in notes_of(found)[0]
    assert f"{B}.tim" in notes_of(found)[1]


def test_nothing_to_load(tmp_path):
    with pytest.raises(EnsembleError, match="no par files"):
        find_pairs(tmp_path)
    with pytest.raises(EnsembleError, match="does not exist"):
        find_pairs(tmp_path / "absent")


@pytest.mark.parametrize(
    "line", [" INCLUDE @", "include @ # old", 'INCLUDE "@"', "INCLUDE list.txt"]
)
def test_an_included_file_is_never_taken_for_the_whole(release, tmp_path, line):
    release(f"{A}.par", f"tims/{A}.tim")
    (tmp_path / "list.txt").write_text(f"INCLUDE tims/{A}.tim\n")
    (tmp_path / f"{A}_all.tim").write_text(line.replace("@", f"tims/{A}.tim"))
    assert find_pairs(tmp_path).pairs[0].tim.name == f"{A}_all.tim"


def test_a_tim_file_that_is_passed_over_is_named(release):
    (pair,) = release(f"{A}.par", f"{A}.tim", f"{A}_2024.tim").pairs
    assert notes_of(pair) == [f"{A}.tim is used and not {A}_2024.tim."]


def test_a_broken_link_spares_the_other_pulsars(release, tmp_path):
    (tmp_path / f"{B}.tim").symlink_to("gone")
    found = release(f"{A}.par", f"{A}.tim", f"{B}.par")
    assert [pair.name for pair in found.pairs] == [A] and "broken link" in found.problems[B]


def write_output(folder, heading, par_heading=True):
    for kind, text in (
        ("par", f"# {heading}\n" * par_heading + f"PSRJ {A}\n"),
        ("tim", f"FORMAT 1\nC {heading}\n"),
    ):
        (folder / kind).mkdir(parents=True)
        (folder / kind / f"{A}.{kind}").write_text(text)


@pytest.mark.parametrize("heading", ["Refitted by pint-ensemble", "Converted by pint-ensemble"])
@pytest.mark.parametrize(
    ("par", "tim", "given", "out"),
    [("", "", "", "out"), ("par", "tim", "", "out"), ("par", "tim", "par", "par/out")],
)
def test_an_output_folder_inside_the_input_changes_no_pair(
    release, tmp_path, heading, par, tim, given, out
):
    (before,) = release(f"./{par}/{A}.par", f"./{tim}/{A}.tim").pairs
    write_output(tmp_path / out, heading)
    (after,) = find_pairs(tmp_path / given).pairs
    assert (after.par, after.tim) == (before.par, before.tim)


def test_a_written_tim_file_goes_only_with_the_par_file_beside_it(release, tmp_path):
    write_output(tmp_path / "out", "Refitted by pint-ensemble", par_heading=False)
    (pair,) = release(f"{A}.par").pairs
    assert (pair.par, pair.tim) == (tmp_path / f"out/par/{A}.par", tmp_path / f"out/tim/{A}.tim")
