"""A folder is replaced whole or not at all, and holds one command's files."""

import os
from pathlib import Path

import pytest

import bmimap_bayes as bm
from bmimap_bayes.common.files import staged_folder

FIT = ["posterior.nc", "summary.csv"]


def write(folder, names, text, inputs=(), **options):
    with staged_folder(folder, inputs, **options) as scratch:
        for name in names:
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


@pytest.mark.parametrize("locked", [*FIT, "report.html"])
def test_a_file_held_open_leaves_the_folder_wholly_old(tmp_path, monkeypatch, locked):
    write(tmp_path, [*FIT, "report.html"], "old")
    before, replace = contents(tmp_path), os.replace

    def as_on_windows(source, target):
        if tmp_path / locked in (Path(source), Path(target)):
            raise PermissionError(13, "Permission denied", str(tmp_path / locked))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(bm.InputError, match=f"Close {locked}"):
        write(tmp_path, ["figures/a.svg", *FIT], "new", command="fit", optional=["report.html"])
    assert contents(tmp_path) == before


def test_another_commands_folder_is_refused(tmp_path):
    write(tmp_path, ["effects.csv", "contrasts.csv", "studies.csv", "posterior.nc"], "old")
    with pytest.raises(bm.InputError, match="results of `bmimap nma`"):
        write(tmp_path, FIT, "new", command="fit")
    assert set(contents(tmp_path).values()) == {"old"}


def test_only_an_earlier_runs_files_are_removed(tmp_path):
    options = {"command": "fit", "optional": ["report.html", "extra.csv"]}
    write(tmp_path, ["report.html", "extra.csv", "notes.txt"], "mine")
    write(tmp_path, FIT, "first", **options)
    assert contents(tmp_path)["report.html"] == "mine"
    write(tmp_path, ["report.html"], "first")
    write(tmp_path, FIT, "second", [tmp_path / "extra.csv"], **options)
    assert sorted(contents(tmp_path)) == ["extra.csv", "notes.txt", *FIT]
