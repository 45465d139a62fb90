"""The docs' code and the notebooks run, and the docs' links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.cli.commands import COMMANDS
from bmimap_bayes.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "models" / "README.md"]
TUTORIAL = ROOT / "docs" / "tutorial.md"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page):
    """Find the code to run. An `sh` block installs, or repeats a slow test, and is not run."""
    return re.findall(r"```(python|console)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def save_the_tutorials_sheet():
    (sheet,) = re.findall("```csv\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.S)
    Path("trials.csv").write_text(sheet, encoding="utf-8")


def test_the_tutorials_figures_are_those_of_its_commands(bmimap):
    save_the_tutorials_sheet()
    page, names = TUTORIAL.read_text(encoding="utf-8").replace("−", "-"), {}
    exec(dict(blocks(TUTORIAL))["python"], names)
    assert f"| {names['slope']:.2f} z for each" in page
    contrasts = bm.make_contrasts("trials.csv").table.set_index("study")
    assert contrasts["effect"]["Cedar"] == pytest.approx(-0.35 * names["slope"], rel=0.05)
    for study, row in contrasts.iterrows():
        assert f"| {study} | {row.effect:.3f} | {row.se:.3f} |" in page
    for command in re.findall(r"\$ bmimap (nma .*?)(?: --figures.*)?$", page, re.M):
        row = bmimap(*command.split(), "--no-report").table.iloc[0]
        assert f"{row['mean']:.3f} ({row.lower:.3f} to {row.upper:.3f})" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_pages_code_runs(bmimap, page):
    assert bmimap("demo", "--no-report").code == 0
    save_the_tutorials_sheet()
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


def test_the_reference_lists_every_flag(capsys):
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+[a-z]", capsys.readouterr().out)) - {"--help", "--output"}
    assert sorted(each for each in flags if f"`{each}" not in page) == []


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
