"""The manual's examples run, its links lead somewhere, and docstrings give every argument."""

import doctest
import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
DOCTESTED = [p for p in sorted(ROOT.glob("pint_ensemble/**/*.py")) if ">>>" in p.read_text("utf-8")]

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler", "no_pictures"),
]


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    """The sim/ and out/ that the examples speak of."""
    folder = tmp_path_factory.mktemp("examples")
    assert main(["simulate", "--out", f"{folder}/sim", "--pulsars", "5", "--years", "4"]) == 0
    assert main(["build", f"{folder}/sim", "--out", f"{folder}/out", "--jobs", "1"]) == 0
    return folder


def run(page):
    """The names that a page's examples leave behind."""
    text, namespace = page.read_text("utf-8"), {}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)
    plt.close("all")
    return namespace


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != TUTORIAL and BLOCK.search(p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_the_examples_of_a_page_run(page, workplace, tmp_path, monkeypatch, request):
    monkeypatch.chdir(shutil.copytree(workplace, tmp_path / "copy"))
    if any("pe.fetch(" in block for block in BLOCK.findall(page.read_text("utf-8"))):
        monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(request.getfixturevalue("data")))
    run(page)


@pytest.fixture
def with_data(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PINT_ENSEMBLE_DATA", str(data))


def assert_the_par_file_reloads(names):
    assert names["model"].CLOCK.value == "TT(BIPM_PT4)"
    reloaded = type(names["new"])(names["toas"], names["model"])
    difference = reloaded.resids.toa.time_resids - names["new"].resids.toa.time_resids
    assert abs(difference).max().to_value("ns") < 1


@pytest.mark.usefixtures("with_data")
def test_the_tutorial_runs_on_a_few_toas(tmp_path, monkeypatch):
    """Its time goes into PINT's own fits, so two isolated pulsars keep two years each."""
    load = pe.get_model_and_toas

    def early(par, tim, **options):
        lines = Path(par).read_text().splitlines()
        kept = [line for line in lines if not line.startswith(("START", "FINISH"))]
        (tmp_path / "early.par").write_text("\n".join([*kept, "START 54800 1", "FINISH 55600 1"]))
        return load(tmp_path / "early.par", tim, **options)

    monkeypatch.setattr(pe, "get_model_and_toas", early)
    two = 'for name in ["J0030+0451", "J1744-1134"]'
    text, count = re.subn(r"for name in \[.*\]", two, TUTORIAL.read_text("utf-8"))
    (page := tmp_path / TUTORIAL.name).write_text(text, "utf-8")
    assert count == 1
    assert_the_par_file_reloads(run(page))


@pytest.mark.full_size
@pytest.mark.usefixtures("with_data", "full_sampler")
def test_the_tutorial_finds_what_it_says():
    names = run(TUTORIAL)
    found = names["found"]
    assert not names["scale"].summary["estimate"]["detected"]
    assert found.z_rms < 2 and found.rms > found.known.std()
    assert max(abs(found.amplitude), abs(found.amplitude - 1)) < 2 * found.amplitude_error
    assert_the_par_file_reloads(names)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("notebooks/*.ipynb")], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_leads_to_contents_that_list_every_page():
    assert "](docs/index.md)" in (ROOT / "README.md").read_text("utf-8")
    contents = (ROOT / "docs" / "index.md").read_text("utf-8")
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    assert [page for page in pages if f"]({page})" not in contents] == ["index.md"]


def public_callables():
    for name in pe.__all__:
        value = getattr(pe, name)
        # A Timescale comes from build_timescale, and exceptions take a message as Python's do.
        if name not in ("Timescale", "EnsembleError", "EnsembleWarning"):
            yield pytest.param(value, id=name)
        for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
            if key[0] != "_" and (inspect.isfunction(member) or inspect.ismethod(member)):
                yield pytest.param(member, id=f"{name}.{key}")


@pytest.mark.parametrize("call", list(public_callables()))
def test_a_docstring_gives_every_argument_and_no_other(call):
    section = r"^(?:Parameters|Attributes)\n-+\n(.*?)(?=^\w+\n-+$|\Z)"
    text = "".join(re.findall(section, inspect.getdoc(call), re.MULTILINE | re.DOTALL))
    entries = re.findall(r"^(\S.*)\n +\S", text, re.MULTILINE)
    described = {name.strip("* ") for entry in entries for name in entry.split(",")}
    arguments = {name for name in inspect.signature(call).parameters if name[0] != "_"}
    assert described == arguments - {"self"}


@pytest.mark.parametrize("path", DOCTESTED, ids=lambda p: p.name)
def test_docstring_examples(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module).failed == 0
