"""The notebooks run offline, and are committed with their plots and without local paths."""

import ast
import json
import os
import re
import runpy
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import pint_ensemble as pe

RUNNER = runpy.run_path(str(Path(__file__).parents[1] / "notebooks" / "execute.py"))
each_notebook = pytest.mark.parametrize("path", RUNNER["NOTEBOOKS"], ids=lambda path: path.stem)
LOCAL_PATH = re.compile(r"(?<![\w:/<.)²³])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\\")
#: Small ones from both of NANOGrav's sites, which stand for its whole array.
FEW = ["J0931-1902", "J1853+1303", "J1832-0836", "B1953+29"]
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


def code(notebook):
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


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


@pytest.fixture
def committed(path, request, monkeypatch):
    """The notebook, with the public data at hand only if it asks for them."""
    notebook = nbformat.read(path, as_version=4)
    monkeypatch.delenv("PINT_ENSEMBLE_DATA", raising=False)
    if any("pe.fetch(" in source for source in code(notebook)):
        monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(request.getfixturevalue("data")))
    return notebook


@each_notebook
@pytest.mark.usefixtures("rough_sampler", "no_pictures")
@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_its_cells_run_at_a_small_size(path, committed, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    if any('"ng9"' in source for source in code(committed)):
        monkeypatch.setattr(pe, "load_pulsars", partial(pe.load_pulsars, include=FEW, jobs=1))
    plt.close("all")
    names, figures = {}, 0
    for source in code(committed):
        cell = ast.parse(source)
        last = cell.body.pop().value if isinstance(cell.body[-1], ast.Expr) else ast.Constant(None)
        exec(compile(cell, path, "exec"), names)
        value = eval(ast.unparse(last), names)
        print(value._repr_html_() if isinstance(value, pe.Timescale) else repr(value))
        figures += len(plt.get_fignums())
        plt.close("all")
    assert figures == plots(committed)
    assert str(tmp_path) not in capsys.readouterr().out


@each_notebook
@pytest.mark.full_size
def test_it_runs_offline_in_a_kernel(path, committed, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(OFFLINE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND")
    fresh = RUNNER["execute"](path)
    assert plots(fresh) == plots(committed)
    assert not local_paths(fresh)
