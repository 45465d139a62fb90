"""Opening what the user named, and recognising each sheet's layout."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.sheets import Cell, Sheet, read_content, sheets_in
from bmimap_bayes.common.text import label_key, listed, squash
from bmimap_bayes.reading.layouts import workbooks
from bmimap_bayes.reading.layouts.blocks import arms_of_sheet
from bmimap_bayes.reading.layouts.grid import Grid, grid_of_frame, grid_of_sheet
from bmimap_bayes.reading.layouts.revman import data_rows
from bmimap_bayes.reading.layouts.revman.package import Told, arms_of_reviews
from bmimap_bayes.reading.layouts.revman.unpacking import (
    WITH_RESULTS,
    open_package,
    part_of,
)
from bmimap_bayes.reading.recognition.claims import keep_columns, recognise
from bmimap_bayes.reading.recognition.plan import plan_of
from bmimap_bayes.reading.vocabulary.columns import (
    CENTRES,
    HELPERS,
    IGNORE,
    STUDY_LEVEL,
    Block,
    Meaning,
)
from bmimap_bayes.reading.vocabulary.headers import meaning_of

EXAMPLE_MARK = "Invented example"  # opens the template's example sheet, which is never read
GUIDE_MARK = "One row for each arm, time point and scale"  # and this its sheet of notes
_FIXED_HEADERS = frozenset(map(squash, (*workbooks.HEADERS, *data_rows.HEADERS)))
_AGE_BAND = re.compile(r"\d+-\d+(?=_(Outcome)?Data)", re.IGNORECASE)
_DATA = ("arms", "blocks", "workbook", "revman")


class PolarsFrame(Protocol):
    """A polars frame, eager or lazy, which is read without importing polars."""

    def lazy(self) -> Any:
        """Return the frame as a lazy one."""


Table: TypeAlias = PathLike | pd.DataFrame | PolarsFrame


@dataclass
class Opener:
    """Collects grids of arms, and study-level sheets, from files and DataFrames."""

    renames: Mapping[str, Meaning]
    sheet: str | None = None
    encoding: str | None = None
    grids: list[tuple[str, Grid]] = field(default_factory=list)
    study_sheets: list[Grid] = field(default_factory=list)
    others: list[Grid] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)

    def open(self, source: Table) -> None:
        """Add one file or DataFrame."""
        if isinstance(source, str | os.PathLike):
            tables, paths = open_package(Path(source), self.encoding)
            self.paths += paths
            self.grids += [("revman", grid) for grid in tables if part_of(grid) in WITH_RESULTS]
            self.others += [grid for grid in tables if part_of(grid) not in WITH_RESULTS]
            if tables:
                return
        found = [(self._layout(grid), grid) for grid in self._grids(source, self.sheet)]
        if any(layout in _DATA and _has_plain_mean(layout, grid) for layout, grid in found):
            found = [(_as_companion(layout, grid), grid) for layout, grid in found]
        data = [(layout, grid) for layout, grid in found if layout in _DATA]
        if len(data) > 1:
            places = listed(grid.place for _, grid in data)
            raise InputError(f"several sheets hold arms: {places}. Choose one with --sheet.")
        if not any(layout or part_of(grid) for layout, grid in found):
            raise no_mean_error(found[0][1])
        for layout, grid in found:
            if layout == "studies":
                self._add_studies(grid)
            elif data and not (layout or part_of(grid)):
                data[0][1].say(f"{grid.place} was not read: it holds no arms.", Kind.SET_ASIDE)
        self.grids += data
        self.others += [grid for layout, grid in found if layout not in _DATA]

    def open_studies(self, source: Table) -> None:
        """Add a file or DataFrame that has a row for each study."""
        grids = self._grids(source, None)
        found = [
            grid
            for grid in grids
            if _as_companion(self._layout(grid) or "arms", grid, 0) == "studies"
        ]
        if not found:
            raise InputError(
                f"{grids[0].place}: a study-level sheet needs the column study and no column "
                f"mean. It has: {listed(grids[0].headers)}."
            )
        for grid in found:
            self._add_studies(grid)

    def arm_grids(self, told: Told) -> list[Grid]:
        """Return every grid in the arm table's layout."""
        self._lay_out_reviews(told)
        books = [grid for layout, grid in self.grids if layout == "workbook"]
        suffixes = dict(zip(map(id, books), _study_suffixes(books), strict=True))
        converted = []
        for layout, grid in self.grids:
            if layout == "workbook":
                grid = workbooks.arms_of_workbook(grid, suffixes[id(grid)])
            elif layout in ("arms", "blocks"):
                grid = arms_of_sheet(grid)
            converted.append(grid)
        return converted

    def _lay_out_reviews(self, told: Told) -> None:
        """Replace RevMan's tables, several of which may make one review, by their arms."""
        tables = [grid for layout, grid in self.grids if layout == "revman"]
        ignored = {name for name, meaning in self.renames.items() if meaning.column == IGNORE}
        for grid in tables:
            grid.ignored = {header for header in grid.headers if squash(header) in ignored}
        companions = [grid for grid in self.others if part_of(grid)]
        rest = [each for each in self.grids if each[0] != "revman"]
        self.grids = [("revman", grid) for grid in arms_of_reviews(tables, companions, told)] + rest
        for grid in companions if not tables else ():
            if not grid.reading:
                raise InputError(
                    f"{grid.place} is part of a RevMan review whose results were not given. Name "
                    "those too; or, to describe another sheet's studies, give it as --studies."
                )

    def _add_studies(self, grid: Grid) -> None:
        keep_columns(grid, [at for at, meaning in grid.meanings.items() if _is_of_a_study(meaning)])
        self.study_sheets.append(grid)

    def _score(self, cells: Sequence[Cell]) -> int:
        names = {cell for cell in cells if isinstance(cell, str) and len(cell) < 200}
        sure = {
            squash(name)
            for name in names
            if squash(name) in self.renames
            or squash(name) in _FIXED_HEADERS
            or ((meaning := meaning_of(name)) and "unnamed" not in meaning.hints)
        }
        return len(sure)

    def _grids(self, source: Table, wanted: str | None) -> list[Grid]:
        if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
            source = pd.DataFrame(source.lazy().collect().to_dict(as_series=False))
        if isinstance(source, pd.DataFrame):
            return [grid_of_frame(source)]
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a path or a DataFrame; got {type(source).__name__}")
        path = Path(source)
        self.paths.append(path)
        sheets = [
            sheet
            for sheet in sheets_in(read_content(path), path.name, self._score, self.encoding)
            if not _is_part_of_template(sheet)
        ]
        if not sheets:
            raise InputError(
                f"{path.name} holds only the invented example. Fill in the sheet 'arms'."
            )
        if wanted is not None and sheets[0].delimiter is None:
            sheets = [_chosen(sheets, wanted, path)]
        return [grid_of_sheet(sheet, self._score) for sheet in sheets]

    def _layout(self, grid: Grid) -> str:
        if grid.has(*workbooks.HEADERS):
            return "workbook"
        if part_of(grid) in WITH_RESULTS:
            return "revman"
        if grid.has("Analysis group", "Analysis number"):  # pooled estimates, with no studies
            return ""
        grid.meanings = recognise(grid, self.renames)
        if plan := plan_of(grid):
            return "blocks" if len(plan) > 1 or next(iter(plan)).side else "arms"
        return _as_companion("arms", grid)


def _is_part_of_template(sheet: Sheet) -> bool:
    first = str(next(iter(sheet.rows.values()))[0])
    return first.startswith(EXAMPLE_MARK) or (
        first.startswith(GUIDE_MARK) and sheet.name == "notes"
    )


def _has_plain_mean(layout: str, grid: Grid) -> bool:
    plain = (each.column == "mean" and each.block == Block() for each in grid.meanings.values())
    return layout in ("workbook", "revman") or any(plain)


def _as_companion(layout: str, grid: Grid, least: int = 1) -> str:
    """Beside a sheet of means, one with only a baseline BMI or the like describes the studies."""
    if layout not in ("arms", "blocks") or _has_plain_mean(layout, grid):
        return layout
    later = (
        each.column in CENTRES and each.block.time != "baseline" for each in grid.meanings.values()
    )
    if layout == "blocks" and any(later):
        return layout
    columns = {each.column for each in grid.meanings.values() if _is_of_a_study(each)}
    return "studies" if "study" in columns and len(columns) > least else ""


def _is_of_a_study(meaning: Meaning) -> bool:
    usable = ("study", "arm", "treatment", "time", "sex", "n", *HELPERS, *STUDY_LEVEL)
    return meaning.block == Block() and meaning.column in usable


def no_mean_error(grid: Grid) -> InputError:
    """Say that a sheet has no column of means."""
    if part_of(grid):
        return InputError(
            f"{grid.place} holds no study's results. Name the review's zip or folder, or its "
            "data-rows.csv or study-results.csv."
        )
    return InputError(
        f"{grid.place}: no column mean among {listed(grid.headers, 20)}. Add a header row that has "
        "one, or say what yours hold. An arm's one mean: --column 'THEIRS=mean'. A difference "
        "between arms, in BMI or zBMI: --column 'THEIRS=mean difference'. Several means on a row: "
        "name each mean, sd and n with its time or arm, as in --column 'THEIRS=baseline mean', "
        "'follow-up sd', 'intervention n' or 'control mean'; with three or more arms, as in "
        "'mean 1', 'sd 2', 'n 3' and 'treatment 3'."
    )


def _chosen(sheets: list[Sheet], wanted: str, path: Path) -> Sheet:
    for sheet in sheets:
        if label_key(sheet.name) == label_key(str(wanted)):
            return sheet
    names = listed(sheet.name for sheet in sheets)
    raise InputError(f"{path.name} has no sheet {wanted!r} with data. Choose from: {names}.")


def _study_suffixes(books: list[Grid]) -> list[str]:
    """Keep apart trials that share a name: each wide workbook reviews different children."""
    names = [{label_key(str(row["study"])) for _, row in grid.records()} for grid in books]
    counts = Counter(name for each in names for name in each - {"none"})
    clash = any(count > 1 for count in counts.values())
    bands = [_AGE_BAND.search(grid.place) for grid in books]
    return [
        band[0] if band else Path(grid.place.split(", sheet")[0]).stem if clash else ""
        for band, grid in zip(bands, books, strict=True)
    ]
