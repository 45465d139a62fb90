"""From a grid in the arm table's layout to arms."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.common.text import listed, squash
from bmimap_bayes.reading.cells import has_decimal_comma, read_number
from bmimap_bayes.reading.layouts.grid import Grid, Row
from bmimap_bayes.reading.recognition.scanning import split_label
from bmimap_bayes.reading.rows.dating import doubt_undated
from bmimap_bayes.reading.rows.honouring import Qualifiers, honour_names, honour_the_rest
from bmimap_bayes.reading.rows.indirect import count_boys, join_years
from bmimap_bayes.reading.rows.reported import Reported
from bmimap_bayes.reading.rows.transcription import RowReader, label_of, scale_named
from bmimap_bayes.reading.rows.units import settle_units
from bmimap_bayes.reading.vocabulary.columns import DIFFERENCES, HELPERS, NUMBERS
from bmimap_bayes.reading.vocabulary.synonyms import STATISTICS

AnyRow = TypeVar("AnyRow", bound=Reported)
_MERGEABLE = ("arm", "time", "scale")


@dataclass
class Parsed(Generic[AnyRow]):
    """A grid's rows of data, its arms, and where each column was found."""

    grid: Grid
    positions: dict[str, int]
    hints: dict[str, frozenset[str]]
    arms: list[AnyRow] = field(default_factory=list)
    decimal_commas: bool = False
    helpers: dict[Reported, dict[str, Cell]] = field(default_factory=dict)
    # Cells that name their own unit, such as 52%.
    cell_units: dict[tuple[Reported, str], str] = field(default_factory=dict)
    said: dict[Reported, Qualifiers] = field(default_factory=dict)
    # Rows that left the study's name to the row above.
    continuations: set[AnyRow] = field(default_factory=set)

    def settle(self) -> None:
        """Convert to the arm table's units, once every row's scale is known."""
        honour_the_rest(self.said, self.arms)
        doubt_undated(self.arms)
        settle_units(self.arms, self.hints, self.cell_units)
        if {"boys", "girls"} & set(self.positions):
            count_boys(self.arms, self.helpers, self.hints)


def parse_grid(grid: Grid, kind: type[AnyRow], *, only_data: bool = True) -> Parsed[AnyRow]:
    """Read each row as a ``kind``. With ``only_data``, those with no figure are dropped."""
    positions = {meaning.column: position for position, meaning in grid.meanings.items()}
    hints = {each.column: each.hints for each in grid.meanings.values()}
    parsed: Parsed[AnyRow] = Parsed(grid, positions, hints)
    numeric = [positions[column] for column in NUMBERS if column in positions]
    texts = {cell for row in grid.rows for at in numeric if isinstance(cell := row.cells[at], str)}
    parsed.decimal_commas = any(map(has_decimal_comma, texts))
    headers = {column: grid.headers[position] for column, position in positions.items()}
    reader = RowReader(grid, parsed.decimal_commas, parsed.cell_units)
    helpers = [name for name in HELPERS if name in positions]
    kept, skipped = [], []
    above: dict[str, Cell] = {}
    for row in grid.rows:
        cells = {column: row.cells[position] for column, position in positions.items()}
        if only_data and _is_note(cells) and not (reader.of_differences and _has_arm(cells)):
            skipped.append(_named(row, cells))
            if cells.get("study") and row.cells.count(None) == len(row.cells) - 1:
                above = {"study": cells["study"]}  # a study's name may head its rows
            continue
        arm = kind(row.file or grid.place, row.numbers, row.origins or headers, row.notes)
        _inherit(arm, row, cells, above, parsed)
        if helpers:
            parsed.helpers[arm] = {name: cells[name] for name in helpers}
        reader.read(arm, cells, row.hints or parsed.hints, row.said)
        if row.said:
            parsed.said[arm] = row.said
        kept.append(row)
        parsed.arms.append(arm)
        above = cells
    if skipped:
        grid.say(f"set aside as notes, with no figures: row {listed(skipped)}.", Kind.SET_ASIDE)
    if "year" in positions:
        join_years(parsed.arms, parsed.helpers, is_author="author" in parsed.hints.get("study", ()))
    if parsed.said:
        _join_analyses(parsed.arms)
    honour_names(parsed.said, parsed.arms)
    grid.rows = kept
    return parsed


def _join_analyses(arms: Iterable[Reported]) -> None:
    """Make one study of ``Alder (ITT)`` and ``Alder (per protocol)``."""
    for stem, rows in grouped(arms, lambda arm: split_label(arm.study)[0]).items():
        if len({arm.study for arm in rows}) > 1:
            for arm in rows:
                arm.study = stem


def _named(row: Row, cells: dict[str, Cell]) -> str:
    labels = ", ".join(label_of(cells[name]) for name in ("study", "arm") if cells.get(name))
    return f"{row.numbers[0]} ({labels[:60]})" if labels else str(row.numbers[0])


def _has_arm(cells: dict[str, Cell]) -> bool:
    return bool(cells.get("arm") or cells.get("treatment"))


def _is_note(cells: dict[str, Cell]) -> bool:
    if scale_named(label_of(cells.get("scale"))).scale or (
        cells.get("arm") and STATISTICS.get(squash(label_of(cells.get("statistic")))) in DIFFERENCES
    ):
        return False
    if squash(label_of(cells.get("study"))) in ("total", "totals", "sum"):
        return True
    return not any(read_number(cells[name]).is_numeric for name in NUMBERS if name in cells)


def _inherit(
    arm: AnyRow, row: Row, cells: dict[str, Cell], above: dict[str, Cell], parsed: Parsed[AnyRow]
) -> None:
    """Fill in labels that merged cells leave on their first row only."""
    has_result = any(cells.get(name) is not None for name in ("mean", "median", "statistic"))
    if cells.get("study") is not None or not above.get("study") or not has_result:
        return
    parsed.continuations.add(arm)
    arm.remark("study", "study taken from the row above")
    blank = [name for name in _MERGEABLE if cells.get(name) is None and above.get(name) is not None]
    if "arm" in blank and cells.get("treatment") is not None:
        blank.remove("arm")
    for name in blank:
        arm.warn(name, "empty, so taken from the row above. Fill it in to confirm", Kind.ASSUMED)
    if "arm" in blank and "treatment" in above:
        blank.append("treatment")
    for name in ["study", *blank]:
        cells[name] = row.cells[parsed.positions[name]] = above[name]
