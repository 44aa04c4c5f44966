"""Whatever a user put in an output folder, or changed there, outlives every later run."""

import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.errors import EnsembleWarning
from pint_ensemble.formats.outputs import RECORD, write_outputs

NAMES = st.sampled_from(["a.clk", "par/b.par"])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {str(path.relative_to(folder)): path.read_text() for path in files}


@given(st.lists(st.tuples(st.sampled_from(["write", "remove", "edit"]), NAMES), max_size=10))
def test_only_our_own_unchanged_files_are_ever_lost(tmp_path_factory, actions):
    folder = tmp_path_factory.mktemp("out")
    (folder / "par").mkdir()
    expected, set_aside = {}, []
    for step, (action, name) in enumerate(actions):
        if action == "edit":
            expected[name] = f"mine {step}"
            (folder / name).write_text(expected[name])
            continue
        displaced = expected.get(name) or ""
        expected[name] = f"ours {step}" if action == "write" else None
        with warnings.catch_warnings(record=True, action="always") as caught:
            write_outputs(folder, {name: expected[name]})
        assert len(caught) == displaced.startswith("mine")
        set_aside += [displaced] * len(caught)
    found = contents(folder)
    assert sorted(found.pop(name) for name in list(found) if "~" in name) == sorted(set_aside)
    assert found == {name: text for name, text in expected.items() if text}


@pytest.mark.parametrize("record", [None, "", "[1]", "\udcff"])
def test_without_a_record_only_an_equal_file_is_ours(tmp_path, record):
    (tmp_path / "same").write_text("1")
    (tmp_path / "other").write_text("1")
    if record is not None:
        (tmp_path / RECORD).write_text(record, errors="surrogateescape")
    with pytest.warns(EnsembleWarning, match=r"are now other\.~1~\. "):
        write_outputs(tmp_path, {"same": "1", "other": "2"})
    assert contents(tmp_path) == {"same": "1", "other": "2", "other.~1~": "1"}
