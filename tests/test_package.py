"""The package as a whole: what it imports, and what it documents."""

import ast
import doctest
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = ["mlsaa", "mlsaa.theory", "mlsaa.examples", "mlsaa.plots"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}
# A part may import itself and the parts on earlier lines.
LAYERS = [
    "_types",
    "_checks _jit _progress _seeds _signatures _table",
    "workers",
    "_labels _parallel normals storage theory",
    "interfaces _solution",
    "estimation optimizers samplers",
    "recourse",
    "_arguments levels objectives",
    "_minimize methods smps",
    "adaptive checkpoints",
    "_old_names _solve",
    "analysis",
    "__init__",
    "examples",
    "plots",
]


def test_importing_and_solving_do_not_load_matplotlib():
    script = """
import sys, mlsaa, mlsaa.examples, mlsaa.theory
mlsaa.solve(mlsaa.CVaR(0.9), mlsaa.Exact(lambda z: z), rmse=0.1, rng=0)._repr_html_()
print("matplotlib" in sys.modules)
import mlsaa.plots
print("matplotlib" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert output.split() == ["False", "True"]


def imported_names(node):
    """Yield the names in mlsaa that a syntax tree imports."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Write imports in full."
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    yield from (name for name in names if name.startswith("mlsaa"))
    # A result may draw itself. That is the only way back up, and it imports when called.
    if not (isinstance(node, ast.FunctionDef) and node.name == "plot"):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


def test_imports_run_one_way():
    rank = {part: index for index, layer in enumerate(LAYERS) for part in layer.split()}
    edges = {
        (path.relative_to(ROOT).parts[1].removesuffix(".py"), f"{name}.__init__".split(".")[1])
        for path in (ROOT / "mlsaa").rglob("*.py")
        for name in imported_names(ast.parse(path.read_text(encoding="utf-8")))
    }
    assert {part for edge in edges for part in edge} == set(rank)
    assert [(a, b) for a, b in edges if a != b and rank[a] <= rank[b]] == []
    assert ("objectives", "samplers") not in edges


def test_no_files_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "mlsaa").rglob("*.py")
    }
    graph = {
        module: {
            name if name in files else name.rpartition(".")[0]
            for name in imported_names(ast.parse(path.read_text(encoding="utf-8")))
        }
        - {module}
        for module, path in files.items()
    }
    graphlib.TopologicalSorter(graph).prepare()  # It raises an error that lists a circle.


@pytest.mark.parametrize("name", MODULES)
def test_all_lists_what_the_module_exposes(name):
    module = importlib.import_module(name)
    exposed = [k for k, v in vars(module).items() if k[0] != "_" and not inspect.ismodule(v)]
    assert sorted(exposed) == sorted(module.__all__)


def test_the_reference_covers_every_public_name():
    text = (ROOT / "book" / "reference" / "api.md").read_text(encoding="utf-8")
    covered, module = [], None
    for kind, name, bare in re.findall(r"\.\. auto(\w+):: (\S+)(\s+:no-members:)?", text):
        if kind != "module":
            covered.append(f"{module}.{name}")
            continue
        module = name
        if not bare:
            covered += [f"{module}.{member}" for member in importlib.import_module(module).__all__]
    assert sorted(covered) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_an_example_and_names_every_argument(name):
    # pytest runs the examples, through --doctest-modules.
    thing = PUBLIC[name]
    assert doctest.DocTestParser().get_examples(thing.__doc__)
    if not (inspect.isclass(thing) and issubclass(thing, Exception)) and name != "mlsaa.Path":
        words = set(re.findall(r"\w+", thing.__doc__))
        arguments = inspect.signature(thing).parameters
        assert [a for a in arguments if a not in words and not a.startswith("_")] == []
