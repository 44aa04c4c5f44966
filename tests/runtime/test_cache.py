import json
import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.cli import main
from pint_ensemble.runtime import cache
from pint_ensemble.values.clocktable import ClockTable

KEY = "0" * 64
VALUE = {"table": ClockTable("TT(X)", np.arange(50.0), np.ones(50)), 3: (None, np.array(["a"]))}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@given(JSON)
def test_plain_values_come_back(value):
    cache.store(KEY, value)
    assert cache.load(KEY) == value


def test_dataclasses_and_arrays_come_back(folder):
    assert cache.load(KEY) is None
    cache.store(KEY, VALUE)
    loaded = cache.load(KEY)
    assert isinstance(loaded["table"], ClockTable)
    np.testing.assert_array_equal(loaded["table"].mjd, np.arange(50))
    assert loaded[3][1].tolist() == ["a"]


def test_the_key_tells_apart_whatever_differs():
    a = np.arange(6.0)
    third = np.full(1, np.longdouble(1) / 3)
    values = [a, a.reshape(2, 3), a.astype(int), a[::-1], a.tolist(), 1, 1.0, "1", [1], (1,)]
    values += [third, third + np.finfo(np.longdouble).eps]
    assert len({cache.digest(value) for value in values}) == len(values)
    assert cache.digest(a[::2]) == cache.digest(a[::2].copy())


def test_damage_anywhere_never_gives_another_value(folder):
    cache.store(KEY, VALUE)
    path = folder / f"{KEY}.zip"
    whole = path.read_bytes()
    outcomes = set()
    for at in range(0, len(whole), 7):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            outcomes.add(cache.digest(cache.load(KEY)))
    assert outcomes == {cache.digest(None), cache.digest(VALUE)}


def test_an_entry_under_another_name_is_ignored(folder):
    cache.store(KEY, 1)
    (folder / f"{KEY}.zip").rename(folder / f"{'1' * 64}.zip")
    assert cache.load("1" * 64) is None


def test_other_source_code_shares_no_entry_even_if_edited_while_running(folder, tmp_path):
    shutil.copytree(Path(cache.__file__).parents[1], tmp_path / "pint_ensemble")

    def run(code):
        command = [sys.executable, "-c", f"from pint_ensemble.runtime import cache; {code}"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    edit = "import time; time.sleep(0.05); print('#', file=open('pint_ensemble/errors.py', 'a'))"
    write, read = f"cache.store('{KEY}', 1)", f"print(cache.load('{KEY}'))"
    run(write)
    assert run(read) == "1"
    run(edit)
    assert run(read) == "None"
    run(f"{edit}; {write}")
    assert run(read) == "None"


def test_only_our_own_dataclasses_are_made(folder):
    folder.mkdir()
    with zipfile.ZipFile(folder / f"{KEY}.zip", "w") as archive:
        tree = ["class", ["fractions", "Fraction", ["dict", []]]]
        archive.writestr("tree.json", json.dumps([KEY, cache._software(), tree]))
    assert cache.load(KEY) is None


def test_simultaneous_writers_never_show_a_partial_entry(folder):
    def write_and_read(n):
        cache.store(KEY, np.full(100_000, n))
        return np.ptp(cache.load(KEY))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(20))) == {0}


def test_a_cache_that_cannot_be_written_is_no_error(folder):
    folder.write_text("a file is in the way")
    cache.store(KEY, 1)
    assert cache.load(KEY) is None


def test_the_entry_unused_for_longest_makes_way(folder, monkeypatch):
    monkeypatch.setattr(cache, "_LIMIT_BYTES", 20_000)
    for age, digit in enumerate("01"):
        cache.store(digit * 64, np.zeros(1000))
        os.utime(folder / f"{digit * 64}.zip", (age, age))
    cache.load("0" * 64)
    cache.store("2" * 64, np.zeros(1000))
    assert sorted(path.name[0] for path in cache.entries()) == ["0", "2"]


def test_the_command_finds_the_cache_and_clears_nothing_else(folder, capsys):
    cache.store(KEY, 1)
    (folder / "thesis.zip").write_text("mine")
    assert main(["cache"]) == 0
    assert f"{folder}: 1 entries" in capsys.readouterr().out
    assert main(["cache", "--clear"]) == 0
    assert [path.name for path in folder.iterdir()] == ["thesis.zip"]
