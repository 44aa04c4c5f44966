"""Imports point one way, and importing the package changes nothing."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pint_ensemble as pe

PACKAGE = Path(pe.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """What a module imports when it runs, within functions too."""
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def test_there_are_no_import_cycles():
    graph = {module: set(imports(module)) & set(MODULES) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_timing_imports_pint():
    users = {
        module for module in MODULES if any(n.split(".")[0] == "pint" for n in imports(module))
    }
    assert {module.split(".")[1] for module in users} == {"timing"}


def test_the_estimators_and_the_noise_need_only_numpy_and_scipy():
    kernels = [module for module in MODULES if module.split(".")[1] in ("noise", "estimators")]
    used = {name.split(".")[0] for module in kernels for name in imports(module)}
    assert used - sys.stdlib_module_names == {"numpy", "scipy", "pint_ensemble"}


def test_importing_the_package_loads_no_library():
    code = "import sys, pint_ensemble; assert not {'pint', 'numpy', 'loguru'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    members = [name for name in vars(pe.Timescale) if not name.startswith("_")]
    assert all(getattr(pe, name).__doc__ for name in pe.__all__)
    assert [name for name in (*pe.__all__, *members) if name not in manual] == []
