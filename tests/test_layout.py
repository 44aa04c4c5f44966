"""Imports point one way, and importing the package changes nothing."""

import ast
import graphlib
import pydoc
import re
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pint_ensemble as pe

PACKAGE = Path(pe.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}
LAYERS = ["version", "released", "errors", "arguments", "algebra", "values", "runtime", "formats"]
LAYERS += ["clocks", "signals", "noise", "inference", "estimators", "analysis", "timing", "arrays"]
LAYERS += ["report", "timescale", "cli"]


@cache
def imports(module):
    """What a module imports when it runs, within functions too."""
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def test_there_are_no_import_cycles():
    graph = {module: set(imports(module)) & set(MODULES) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_each_layer_imports_only_those_before_it():
    def rank(module):
        return LAYERS.index(module.split(".")[1])

    inner = [module for module in MODULES if "__" not in module.split(".")[1]]
    assert {module.split(".")[1] for module in inner} == set(LAYERS)
    upward = [
        (module, name)
        for module in inner
        for name in imports(module)
        if name.startswith("pint_ensemble.") and rank(name) > rank(module)
    ]
    assert upward == []


def test_few_modules_lie_loose():
    assert len(list(PACKAGE.glob("[!_]*.py"))) <= 5


def test_only_one_folder_touches_private_names():
    """Ours are the names that the package itself defines, and those of named tuples."""
    trees = {module: ast.parse(path.read_text("utf-8")) for module, path in MODULES.items()}
    outside = {module: tree for module, tree in trees.items() if ".timing.private." not in module}
    ours = {"_replace"}
    for node in (node for tree in outside.values() for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef):
            ours.add(node.name)
        elif isinstance(node, ast.AnnAssign):
            ours.add(ast.unparse(node.target))
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            ours.add(node.attr)
    foreign = [
        (module, node.attr)
        for module, tree in outside.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and node.attr not in ours
    ]
    assert foreign == []


def test_type_checkers_see_the_names_that_programs_get():
    tree = ast.parse(MODULES["pint_ensemble.__init__"].read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    declared = {alias.name: node.module for node in branch.body for alias in node.names}
    assert declared == pe._HOMES and sorted(declared) == sorted(pe.__all__)
    assert "__getattr__" not in [getattr(node, "name", "") for node in tree.body]


def test_help_shows_every_public_name_first():
    opening = pydoc.render_doc(pe).partition("PACKAGE CONTENTS")[0]
    assert [name for name in pe.__all__ if name not in opening] == []


def test_only_timing_imports_pint():
    users = {
        module for module in MODULES if any(n.split(".")[0] == "pint" for n in imports(module))
    }
    assert {module.split(".")[1] for module in users} == {"timing"}


def test_the_estimators_and_the_noise_need_only_numpy_scipy_and_erfa():
    layers = "algebra", "signals", "noise", "inference", "estimators"
    kernels = [module for module in MODULES if module.split(".")[1] in layers]
    used = {name.split(".")[0] for module in kernels for name in imports(module)}
    assert used - sys.stdlib_module_names == {"numpy", "scipy", "erfa", "pint_ensemble"}


def test_importing_the_package_loads_no_library():
    code = "import sys, pint_ensemble; assert not {'pint', 'numpy', 'loguru'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    members = [name for name in vars(pe.Timescale) if not name.startswith("_")]
    assert all(getattr(pe, name).__doc__ for name in pe.__all__)
    assert [name for name in (*pe.__all__, *members) if name not in manual] == []
