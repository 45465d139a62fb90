"""The docs' code and the notebooks run, and the docs' links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "models" / "README.md"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page):
    """Find the code to run. An `sh` block installs, or repeats a slow test, and is not run."""
    return re.findall(r"```(python|console)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_pages_code_runs(bmimap, page):
    assert bmimap("demo", "--no-report").code == 0
    names = {}
    for language, code in blocks(page):
        if language == "python":
            with quietly():
                exec(code, names)
        else:
            for line in code.splitlines():
                run = bmimap(*shlex.split(line, comments=True)[2:])
                assert run.code == 0, run.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_resolve(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in bm.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs(path):
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any(
        "image/png" in output.get("data", {}) for cell in cells for output in cell["outputs"]
    )


@pytest.mark.slow
@pytest.mark.usefixtures("reference")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    with quietly():
        import nbformat
        from nbclient import NotebookClient

        notebook = nbformat.read(path, as_version=4)
        stored = [bool(cell.get("outputs")) for cell in notebook.cells]
        NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.outputs for cell, shows in zip(notebook.cells, stored, strict=True) if shows)
