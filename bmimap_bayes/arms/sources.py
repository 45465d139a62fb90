"""Opening what the user named, and recognising each sheet's layout."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bmimap_bayes.arms import revman, wide
from bmimap_bayes.arms.columns import Meaning, locate, meaning_of
from bmimap_bayes.arms.grid import Grid, grid_of_frame, grid_of_sheet
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.sheets import Cell, Sheet, read_content, sheets_in
from bmimap_bayes.common.text import label_key, listed, squash

_OTHER_LAYOUTS = frozenset(map(squash, (*wide.HEADERS, *revman.HEADERS)))
_AGE_BAND = re.compile(r"\d+-\d+(?=_Data)", re.IGNORECASE)


@dataclass
class Opener:
    """Collects grids of arms, and study-level sheets, from files and DataFrames."""

    renames: Mapping[str, Meaning]
    sheet: str | None = None
    encoding: str | None = None
    grids: list[tuple[str, Grid]] = field(default_factory=list)
    study_sheets: list[Grid] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)

    def open(self, source: PathLike | pd.DataFrame, *, as_studies: bool = False) -> None:
        """Add one file or DataFrame."""
        grids = self._grids(source, None if as_studies else self.sheet)
        found = [(self._layout(grid), grid) for grid in grids]
        data = [(layout, grid) for layout, grid in found if layout not in ("studies", "")]
        studies = [grid for layout, grid in found if layout == "studies"]
        if as_studies and not studies:
            raise InputError(
                f"{grids[0].place}: a study-level sheet needs the column study and no column "
                f"mean. It has: {listed(grids[0].headers)}."
            )
        if not data and not studies:
            raise no_mean_error(grids[0])
        if len(data) > 1 and not as_studies:
            places = listed(grid.place for _, grid in data)
            raise InputError(f"several sheets hold arms: {places}. Choose one with --sheet.")
        self.study_sheets += studies
        if not as_studies:
            self.grids += data

    def arm_grids(self) -> list[Grid]:
        """Return every grid in the arm table's layout."""
        workbooks = [grid for layout, grid in self.grids if layout == "wide"]
        suffixes = dict(zip(map(id, workbooks), _study_suffixes(workbooks), strict=True))
        converted = []
        for layout, grid in self.grids:
            if layout == "wide":
                grid = wide.arms_of_wide(grid, suffixes[id(grid)])
            elif layout == "revman":
                grid = revman.arms_of_revman(grid)
            converted.append(grid)
        return converted

    def _score(self, cells: Sequence[Cell]) -> int:
        names = {squash(cell) for cell in cells if isinstance(cell, str) and len(cell) < 200}
        return sum(
            name in self.renames or name in _OTHER_LAYOUTS or meaning_of(name) is not None
            for name in names
        )

    def _grids(self, source: PathLike | pd.DataFrame, wanted: str | None) -> list[Grid]:
        if isinstance(source, pd.DataFrame):
            return [grid_of_frame(source)]
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise InputError(f"expected a path or a DataFrame; got {type(source).__name__}")
        self.paths.append(Path(source))
        sheets = sheets_in(
            read_content(self.paths[-1]), self.paths[-1].name, self._score, self.encoding
        )
        if wanted is not None and sheets[0].delimiter is None:
            sheets = [_chosen(sheets, wanted, self.paths[-1])]
        return [grid_of_sheet(sheet, self._score) for sheet in sheets]

    def _layout(self, grid: Grid) -> str:
        if grid.has(*wide.HEADERS):
            return "wide"
        if revman.is_revman(grid):
            return "revman"
        columns = locate(grid.headers, self.renames, grid.place)
        if "mean" in columns or "median" in columns:
            return "arms"
        return "studies" if "study" in columns and len(columns) > 1 else ""


def no_mean_error(grid: Grid) -> InputError:
    """Say that a sheet has no column of means."""
    return InputError(
        f"{grid.place}: no column mean among {listed(grid.headers)}. Add a header row that has "
        "one, or name it with --column 'THEIRS=mean'."
    )


def _chosen(sheets: list[Sheet], wanted: str, path: Path) -> Sheet:
    for sheet in sheets:
        if label_key(sheet.name) == label_key(str(wanted)):
            return sheet
    names = listed(sheet.name for sheet in sheets)
    raise InputError(f"{path.name} has no sheet {wanted!r} with data. Choose from: {names}.")


def _study_suffixes(workbooks: list[Grid]) -> list[str]:
    """Keep apart trials that share a name: each wide workbook reviews different children."""
    names = [{label_key(str(row["study"])) for _, row in grid.records()} for grid in workbooks]
    counts = Counter(name for each in names for name in each - {"none"})
    clash = any(count > 1 for count in counts.values())
    bands = [_AGE_BAND.search(grid.place) for grid in workbooks]
    return [
        band[0] if band else Path(grid.place.split(", sheet")[0]).stem if clash else ""
        for band, grid in zip(bands, workbooks, strict=True)
    ]
