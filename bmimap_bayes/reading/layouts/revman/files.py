"""RevMan's own files: RevMan Web's zip, and RevMan 5's .rm5."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.common.spreadsheets import ZIP_MARK, open_archive
from bmimap_bayes.reading.layouts.grid import Grid, Row

_DATA = "data-rows.csv"
_SETTINGS = "overall-estimates-and-settings.csv"
_FIGURES = {
    "GIV Mean": "EFFECT_SIZE",
    "GIV SE": "SE",
    **{
        f"{side} {ours}": f"{theirs}_{number}"
        for side, number in [("Experimental", 1), ("Control", 2)]
        for ours, theirs in [("mean", "MEAN"), ("SD", "SD"), ("N", "TOTAL")]
    },
}


def settings_beside(path: Path) -> Path | None:
    """Find the file of names and effect measures that RevMan Web writes beside the data rows."""
    beside = path.with_name(path.name.removesuffix(_DATA) + _SETTINGS)
    return beside if path.name.endswith(_DATA) and beside.is_file() else None


def unpacked(content: bytes, name: str) -> dict[str, bytes]:
    """Return the data rows and settings in a RevMan Web zip by name; nothing for a workbook."""
    if not content.startswith(ZIP_MARK):
        return {}
    archive = open_archive(content, name)
    if {"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & set(archive.namelist()):
        return {}
    try:
        found = dict(_members(archive, name, depth=1))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{name} is damaged or locked. Download it again.") from error
    if sum(member.endswith(_DATA) for member in found) != 1:
        raise InputError(
            f"{name} is a zip, but not of one RevMan Web review, which has one file that ends in "
            f"{_DATA}. Unpack it, and name the sheet to read."
        )
    return found


def _members(archive: zipfile.ZipFile, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
    for member in archive.namelist():
        short = PurePosixPath(member).name
        if short.startswith("."):
            continue
        if short.endswith((_DATA, _SETTINGS)):
            yield f"{name}, {short}", archive.read(member)
        elif short.endswith("data.zip") and depth:  # the whole review's zip holds the data's
            yield from _members(open_archive(archive.read(member), name), name, depth - 1)


def is_rm5(content: bytes) -> bool:
    """Tell whether a file is a RevMan 5 review."""
    return b"<COCHRANE_REVIEW" in content[:2000]


def grid_of_rm5(content: bytes, name: str) -> Grid:
    """Lay out a review's analyses as RevMan Web's data rows, with their settings."""
    try:
        if re.search(rb"<!ENTITY", content):
            raise ElementTree.ParseError("it declares entities, which RevMan never does")
        review = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name} is damaged ({error}). Save it again from RevMan.") from error
    studies = {study.get("ID"): study.get("NAME") for study in review.iter("STUDY")}
    lines = [
        cells | {"Study": studies.get(cells["Study"]) or cells["Study"]}
        for comparison in review.iter("COMPARISON")
        for outcome in comparison
        if outcome.tag.endswith("_OUTCOME")
        for cells in _lines(comparison, outcome)
    ]
    if not lines:
        raise InputError(f"{name} holds no analysis with data. Enter the studies' results first.")
    rows = [Row((number,), list(cells.values())) for number, cells in enumerate(lines, start=1)]
    return Grid(name, list(lines[0]), rows)


def _text(element: ElementTree.Element, tag: str) -> str | None:
    child = element.find(tag)
    return None if child is None else "".join(child.itertext()).strip() or None


def _lines(
    comparison: ElementTree.Element, outcome: ElementTree.Element
) -> Iterator[dict[str, Cell]]:
    kind = outcome.tag.removesuffix("_OUTCOME")
    about = {
        "Analysis group": comparison.get("NO"),
        "Analysis number": outcome.get("NO"),
        "Analysis group name": _text(comparison, "NAME"),
        "Analysis name": _text(outcome, "NAME"),
        "Data type": kind,
        "Effect measure": outcome.get("EFFECT_MEASURE") or _text(outcome, "EFFECT_MEASURE"),
        "Experimental group label": _text(outcome, "GROUP_LABEL_1"),
        "Control group label": _text(outcome, "GROUP_LABEL_2"),
        "Applicability": "SUBGROUP_AND_OVERALL"
        if outcome.get("TOTALS") == "YES"
        else "SUBGROUP_ONLY",
    }
    for group in [outcome, *outcome.iterfind(f"{kind}_SUBGROUP")]:
        subgroup = None if group is outcome else _text(group, "NAME")
        for data in group.iterfind(f"{kind}_DATA"):
            figures = {ours: data.get(theirs) or None for ours, theirs in _FIGURES.items()}
            figures["GIV Mean"] = data.get("ESTIMATE") or figures["GIV Mean"]
            yield about | {"Subgroup": subgroup, "Study": data.get("STUDY_ID")} | figures
