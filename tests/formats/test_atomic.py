"""A folder is all old, all new or refused, wherever its writer is killed."""

import itertools
import os
import sys

import pytest

from pint_ensemble.errors import FileFormatError, OutputError
from pint_ensemble.formats.atomic import require_finished, write_files

OLD = {"a.clk": "old", "par/b.par": "old", "gone": "old"}
NEW = {"a.clk": "new", "par/b.par": "new", "tim/b.tim": "new"}


def _content(folder):
    files = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return {str(f): (folder / f).read_text() for f in files if not str(f).startswith(".")}


def _killed_at(step, folder, files):
    """Whether a writer died before its step-th change to the disk, with no chance to tidy."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps = itertools.count()

    def die(event, _):
        if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir") and next(steps) == step:
            os._exit(9)

    try:
        sys.addaudithook(die)
        write_files(folder, files)
    finally:
        os._exit(0)


@pytest.mark.parametrize("twice", [False, True])
def test_a_kill_at_any_step_leaves_no_mixture(tmp_path, twice):
    refused = 0
    for step in itertools.count():
        write_files(folder := tmp_path / str(step), OLD)
        if twice:
            assert _killed_at(12, folder, NEW | {"gone": None})
            assert set(_content(folder).values()) == {"new"}
        killed = _killed_at(step, folder, NEW | {"gone": None})
        assert len(set(_content(folder).values())) <= 1
        try:
            require_finished(folder)
        except FileFormatError:
            refused += 1
        else:
            assert _content(folder) in (OLD, NEW)
        write_files(folder, {"other": None})
        assert _content(folder) in (OLD, NEW) and not list(folder.glob(".*"))
        if not killed:
            break
    assert refused >= 6 and _content(folder) == NEW


@pytest.mark.parametrize("blocked", ["par", "mine/x.tim"])
def test_a_failure_puts_the_old_files_back(tmp_path, blocked):
    write_files(tmp_path, OLD | {"mine": "old"})
    with pytest.raises(OutputError):
        write_files(tmp_path, NEW | {blocked: "new"})
    assert _content(tmp_path) == OLD | {"mine": "old"} and not list(tmp_path.glob(".*"))
