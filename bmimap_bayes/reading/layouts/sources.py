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
from bmimap_bayes.reading.layouts.blocks import arms_of_blocks
from bmimap_bayes.reading.layouts.grid import Grid, Record, grid_of_frame, grid_of_sheet
from bmimap_bayes.reading.layouts.plan import plan_of
from bmimap_bayes.reading.layouts.recognition import recognise
from bmimap_bayes.reading.layouts.revman import files, lines
from bmimap_bayes.reading.layouts.revman.review import Told, arms_of_review
from bmimap_bayes.reading.vocabulary.columns import (
    CENTRES,
    HELPERS,
    STUDY_LEVEL,
    TRUTH_COLUMNS,
    Block,
    Meaning,
)
from bmimap_bayes.reading.vocabulary.headers import meaning_of

EXAMPLE_MARK = "Invented example"  # opens the template's example sheet, which is never read
GUIDE_MARK = "One row for each arm, time point and scale"  # and this its sheet of notes
_FIXED_HEADERS = frozenset(map(squash, (*workbooks.HEADERS, *lines.HEADERS)))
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
    settings: dict[str, dict[str, Record]] = field(default_factory=dict)
    others: list[Grid] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)

    def open(self, source: Table) -> None:
        """Add one file or DataFrame."""
        found = [(self._layout(grid), grid) for grid in self._grids(source, self.sheet)]
        if any(layout in _DATA and _has_plain_mean(layout, grid) for layout, grid in found):
            found = [(_as_companion(layout, grid), grid) for layout, grid in found]
        data = [(layout, grid) for layout, grid in found if layout in _DATA]
        if len(data) > 1:
            places = listed(grid.place for _, grid in data)
            raise InputError(f"several sheets hold arms: {places}. Choose one with --sheet.")
        if not any(layout for layout, _ in found):
            raise no_mean_error(found[0][1])
        for layout, grid in found:
            if layout == "studies":
                self._add_studies(grid)
            elif layout == "settings":
                records = {lines.web_number(record): record for _, record in grid.records()}
                self.settings[data[0][1].place if data else ""] = records
            elif data and not layout:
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
        if (told.comparisons or told.outcomes) and "revman" not in dict(self.grids):
            raise InputError(
                "--comparison and --outcome apply to RevMan files only. Leave them out."
            )
        books = [grid for layout, grid in self.grids if layout == "workbook"]
        suffixes = dict(zip(map(id, books), _study_suffixes(books), strict=True))
        converted = []
        for layout, grid in self.grids:
            if layout == "workbook":
                grid = workbooks.arms_of_workbook(grid, suffixes[id(grid)])
            elif layout == "revman" and (dialect := lines.dialect_of(grid)):
                settings = self.settings.get(grid.place) or self.settings.get("", {})
                grid = arms_of_review(grid, dialect, told._replace(settings=settings))
            elif layout == "blocks":
                plan = plan_of(grid)
                _keep(
                    grid, [position for columns in plan.values() for position in columns.values()]
                )
                grid = arms_of_blocks(grid, plan)
            else:
                _keep(grid, [*next(iter(plan_of(grid).values())).values()])
            converted.append(grid)
        return converted

    def _add_studies(self, grid: Grid) -> None:
        _keep(grid, [at for at, meaning in grid.meanings.items() if _is_of_a_study(meaning)])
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
        content = read_content(path)
        if files.is_rm5(content):
            return [files.grid_of_rm5(content, path.name)]
        members = files.unpacked(content, path.name) or {path.name: content}
        if beside := files.settings_beside(path):
            self.paths.append(beside)
            members[beside.name] = read_content(beside)
        sheets = [
            sheet
            for name, member in members.items()
            for sheet in sheets_in(member, name, self._score, self.encoding)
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
        if lines.dialect_of(grid):
            return "revman"
        if grid.has("Analysis group", "Analysis number"):  # pooled estimates, with no studies
            return "settings" if grid.has("Analysis name") else ""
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
    usable = ("study", "sex", "n", *HELPERS, *STUDY_LEVEL)
    return meaning.block == Block() and meaning.column in usable


def _keep(grid: Grid, positions: Sequence[int]) -> None:
    """Forget the meanings of the other columns, and record how each was read."""
    grid.meanings = {at: meaning for at, meaning in grid.meanings.items() if at in positions}
    kept = {squash(name): name for name in TRUTH_COLUMNS}
    grid.reading = [
        (
            header,
            _described(grid.meanings[at]) if at in positions else kept.get(squash(header), ""),
        )
        for at, header in enumerate(grid.headers)
    ]


def _described(meaning: Meaning) -> str:
    side, *rest = meaning.block
    about = ", ".join(filter(None, [side and f"arm {side}", *rest]))
    return f"{meaning.column} ({about})" if about else meaning.column


def no_mean_error(grid: Grid) -> InputError:
    """Say that a sheet has no column of means."""
    if grid.has("Analysis group", "Analysis number"):
        return InputError(f"{grid.place} holds pooled estimates only. Name RevMan's data rows.")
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
