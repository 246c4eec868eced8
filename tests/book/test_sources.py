"""What nbval and Sphinx let pass in the book's sources."""

import importlib
import re
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

ROOT = Path(__file__).parents[2]
SOURCES = sorted(
    path
    for path in (ROOT / "book").rglob("*")
    if path.suffix in (".md", ".ipynb") and ".ipynb_checkpoints" not in path.parts
)
NOTEBOOKS = [path for path in SOURCES if path.suffix == ".ipynb"]
FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
MACHINE_PATH = re.compile(
    r"(?<![\w.<])/(home|root|Users|tmp|usr|opt|var|work|workspace|mnt)/|site-packages|\b[A-Z]:\\\\"
)


def faults(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(cells, 1):
        data = [output.get("data", {}) for output in cell.outputs]
        figures = sum(item.get("text/plain", "").startswith("<Figure") for item in data)
        options, tags = cell.metadata.get("mystnb", {}), cell.metadata.get("tags", [])
        figure, shown = options.get("figure", {}), not {"remove-cell", "remove-output"} & set(tags)
        described = (
            figure.get("caption") and figure.get("name") and options.get("image", {}).get("alt")
        )
        problems = {
            # nbval passes a cell that has no count, whatever it does.
            "was not run in order": cell.execution_count != count,
            "is hidden from nbval": "nbval" in f"{tags} {cell.source}".lower(),
            "shows a check": re.search(r"^\s*assert\b", cell.source, re.MULTILINE)
            and not FOLDED & set(tags),
            "stores an image": any(kind.startswith("image/") for item in data for kind in item),
            "stores an error": any(
                "ename" in output or output.get("name") == "stderr" for output in cell.outputs
            ),
            "holds a path": MACHINE_PATH.search(f"{cell.source} {cell.outputs}"),
            "needs a caption, a name and alt text": shown and figures and not described,
            "has two figures for one caption": shown and figures > 1,
        }
        yield from (f"Code cell {count} {problem}" for problem, found in problems.items() if found)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_is_stored_clean(path):
    assert list(faults(nbformat.read(path, as_version=4))) == []


FIGURE = new_output("display_data", {"text/plain": "<Figure size 832x494 with 1 Axes>"})
CAPTIONED = {"mystnb": {"figure": {"caption": "A", "name": "a"}, "image": {"alt": "A"}}}


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ({"execution_count": None}, "was not run in order"),
        ({"metadata": {"tags": ["nbval-ignore-output"]}}, "is hidden from nbval"),
        ({"source": "# NBVAL_SKIP"}, "is hidden from nbval"),
        ({"source": "assert x"}, "shows a check"),
        ({"source": "for x in y:\n    assert x"}, "shows a check"),
        ({"outputs": [new_output("display_data", {"image/png": "AA=="})]}, "stores an image"),
        ({"outputs": [new_output("stream", name="stderr", text="Oh")]}, "stores an error"),
        ({"outputs": [new_output("stream", text="Read /home/me/a.csv")]}, "holds a path"),
        ({"outputs": [new_output("stream", text=r"Read C:\me\a.csv")]}, "holds a path"),
        ({"outputs": [FIGURE]}, "needs a caption, a name and alt text"),
        ({"outputs": [FIGURE] * 2, "metadata": CAPTIONED}, "has two figures for one caption"),
    ],
)
def test_a_planted_fault_is_found(cell, fault):
    notebook = new_notebook(cells=[new_code_cell(**{"execution_count": 1} | cell)])
    assert list(faults(notebook)) == [f"Code cell 1 {fault}"]


def test_the_contents_list_every_page_once(chapters):
    pages = [path.relative_to(ROOT).with_suffix("").as_posix() for path in SOURCES]
    assert sorted(chapters) == sorted(pages)


def is_public(target):
    module, *names = target.split(".")
    if module != "mlsaa":
        return False
    if names and names[0] in ("theory", "examples", "plots"):
        module += f".{names.pop(0)}"
    found = importlib.import_module(module)
    if names and names[0] not in found.__all__:
        return False
    for name in names:
        found = getattr(found, name, None)
    return found is not None


def broken_references(text):
    roles = re.findall(r"\{(?:py:\w+|func|class|meth|attr|mod|exc|obj)\}`([^`]*)`", text)
    targets = [role.rpartition("<")[2].strip("~>()") for role in roles]
    return [target for target in targets if not is_public(target)]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_references_to_code_give_a_full_public_name(path):
    assert broken_references(path.read_text(encoding="utf-8")) == []


def test_a_planted_reference_is_found():
    good = "{py:func}`~mlsaa.solve` {py:meth}`it <mlsaa.Solution.interval>` {py:mod}`mlsaa.theory`"
    bad = ["solve", "mlsaa.slove", "mlsaa.theory.solve", "mlsaa.samplers", "mlsaa.Solution.absent"]
    assert broken_references(good + "".join(f"{{py:func}}`{name}`" for name in bad)) == bad
