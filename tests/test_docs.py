"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from pint_ensemble.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
DOCTESTED = [p for p in sorted(ROOT.glob("pint_ensemble/**/*.py")) if ">>>" in p.read_text("utf-8")]

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    """The sim/ and out/ that the examples speak of."""
    folder = tmp_path_factory.mktemp("examples")
    assert main(["simulate", "--out", f"{folder}/sim", "--pulsars", "5", "--years", "4"]) == 0
    assert main(["build", f"{folder}/sim", "--out", f"{folder}/out", "--jobs", "1"]) == 0
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run(page, workplace, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(workplace, tmp_path / "copy"))
    text, namespace = page.read_text("utf-8"), {}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", DOCTESTED, ids=lambda p: p.name)
def test_docstring_examples(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module).failed == 0
