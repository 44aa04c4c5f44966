"""The notebooks run offline, and are committed with their plots and without local paths."""

import json
import os
import re
import runpy
from pathlib import Path

import nbformat
import pytest

RUNNER = runpy.run_path(str(Path(__file__).parents[1] / "notebooks" / "execute.py"))
each_notebook = pytest.mark.parametrize("path", RUNNER["NOTEBOOKS"], ids=lambda path: path.stem)
LOCAL_PATH = re.compile(r"(?<![\w:/<.)²³])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\\")
#: Loaded by the kernel and its workers, which the fixture in conftest.py does not reach.
OFFLINE = """
import socket

resolve = socket.getaddrinfo


def loopback_only(host, *args, **kwargs):
    if host not in (None, "", "localhost", "127.0.0.1", "::1"):
        raise socket.gaierror(f"tests use no network, but asked for {host}")
    return resolve(host, *args, **kwargs)


socket.getaddrinfo = loopback_only
"""


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def local_paths(notebook):
    shown = [{**output.get("data", output), "image/png": ""} for output in outputs(notebook)]
    return LOCAL_PATH.findall(json.dumps(shown, ensure_ascii=False).replace("\\n", " "))


@each_notebook
def test_it_is_committed_as_run_from_top_to_bottom(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert plots(notebook)
    assert not local_paths(notebook)


@each_notebook
def test_it_runs_offline(path, request, monkeypatch, tmp_path):
    committed = nbformat.read(path, as_version=4)
    monkeypatch.delenv("PINT_ENSEMBLE_DATA", raising=False)
    if any("pe.fetch(" in cell.source for cell in committed.cells if cell.cell_type == "code"):
        monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(request.getfixturevalue("data")))
    (tmp_path / "sitecustomize.py").write_text(OFFLINE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND")
    fresh = RUNNER["execute"](path)
    assert plots(fresh) == plots(committed)
    assert not local_paths(fresh)
