"""From a grid in the arm table's layout to arms."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

from bmimap_bayes.arms import words
from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.cells import Reading, has_decimal_comma, read_count, read_number
from bmimap_bayes.arms.columns import AGES, FLAGS, LABELS, NUMBERS, Meaning, locate
from bmimap_bayes.arms.grid import Grid, Row
from bmimap_bayes.arms.units import settle_units
from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.common.text import listed, squash

_MERGEABLE = ("arm", "time", "scale")
_SPREAD_OF = {"mean": "sd", "age_mean": "age_sd"}
_BOUNDS_OF = {
    **dict.fromkeys(["mean", "ci_lower"], ("ci_lower", "ci_upper")),
    **dict.fromkeys(["age_mean", "age_min"], ("age_min", "age_max")),
}
_UNITS_OF = {
    **dict.fromkeys([*AGES, "followup_months"], tuple(words.MONTHS_IN)),
    **dict.fromkeys(["mean", "sd", "se", "ci_lower", "ci_upper"], ("percent",)),
    **dict.fromkeys(["prop_male", "cutoff", "ci_level"], ("percent",)),
}
_BMI_ONLY = (*AGES, "prop_male")
_WORDS = {"scale": words.SCALES, "statistic": words.STATISTICS, "sex": words.SEXES}
_WORDS |= dict.fromkeys(FLAGS, words.YES_OR_NO)


@dataclass
class Parsed:
    """A grid's rows of data, its arms, and where each column was found."""

    grid: Grid
    positions: dict[str, int]
    hints: dict[str, frozenset[str]]
    arms: list[Arm] = field(default_factory=list)
    decimal_commas: bool = False
    # Cells that name their own unit, such as 52%.
    cell_units: dict[tuple[Arm, str], str] = field(default_factory=dict)
    # Rows that left the study's name to the row above.
    continuations: set[Arm] = field(default_factory=set)

    def settle(self) -> None:
        """Convert to the arm table's units, once every row's scale is known."""
        settle_units(self.arms, self.hints, self.cell_units)


def parse_grid(grid: Grid, renames: Mapping[str, Meaning], *, only_data: bool = True) -> Parsed:
    """Read each cell. With ``only_data``, rows that hold no figure are dropped as notes."""
    found = locate(grid.headers, renames, grid.place)
    positions = {column: position for column, (position, _) in found.items()}
    parsed = Parsed(grid, positions, {column: hints for column, (_, hints) in found.items()})
    numeric = [positions[column] for column in NUMBERS if column in positions]
    parsed.decimal_commas = any(
        has_decimal_comma(row.cells[position]) for row in grid.rows for position in numeric
    )
    headers = {column: grid.headers[position] for column, position in positions.items()}
    kept, skipped = [], []
    above: dict[str, Cell] = {}
    for row in grid.rows:
        cells = {column: row.cells[position] for column, position in positions.items()}
        if only_data and _is_note(cells):
            skipped.append(row.numbers[0])
            if cells.get("study") and row.cells.count(None) == len(row.cells) - 1:
                above = {"study": cells["study"]}  # a study's name may head its rows
            continue
        arm = Arm(grid.place, row.numbers, row.origins or headers, row.notes)
        _inherit(arm, row, cells, above, parsed)
        _read_cells(arm, cells, parsed)
        kept.append(row)
        parsed.arms.append(arm)
        above = cells
    if skipped:
        grid.messages.append(f"{grid.place}: set aside as notes, not arms: row {listed(skipped)}.")
    grid.rows = kept
    return parsed


def label_of(cell: Cell) -> str:
    """Write a cell as a label, the same from a workbook's number as from text."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else " ".join(str(cell).split())


def _is_note(cells: dict[str, Cell]) -> bool:
    if squash(label_of(cells.get("scale"))) in words.SCALES:
        return False
    if squash(label_of(cells.get("study"))) in ("total", "totals", "sum"):
        return True
    return not any(read_number(cells[name]).is_numeric for name in NUMBERS if name in cells)


def _inherit(
    arm: Arm, row: Row, cells: dict[str, Cell], above: dict[str, Cell], parsed: Parsed
) -> None:
    """Fill in labels that merged cells leave on their first row only."""
    if cells.get("study") is not None or not above.get("study") or cells.get("mean") is None:
        return
    parsed.continuations.add(arm)
    arm.notes.remark("study taken from the row above")
    blank = [name for name in _MERGEABLE if cells.get(name) is None and above.get(name) is not None]
    if "arm" in blank and cells.get("treatment") is not None:
        blank.remove("arm")
    for name in blank:
        arm.warn(name, "empty, so taken from the row above. Fill it in to confirm")
    if "arm" in blank and "treatment" in above:
        blank.append("treatment")
    for name in ["study", *blank]:
        cells[name] = row.cells[parsed.positions[name]] = above[name]


def _read_cells(arm: Arm, cells: dict[str, Cell], parsed: Parsed) -> None:
    misaligned = arm.failed
    compound = []
    for column, cell in cells.items():
        if cell is None:
            continue
        if column in LABELS:
            _read_label(arm, column, cell)
        elif column in _WORDS:
            _read_word(arm, column, cell)
        elif column == "assumed_values":
            arm.assume(*label_of(cell).replace(";", " ").split())
        elif not misaligned:
            is_count = column in ("n", "clusters")
            reading = read_count(cell, parsed.decimal_commas) if is_count else read_number(cell)
            setattr(arm, column, reading.value)
            if not reading.is_plain:
                compound.append((column, cell, reading))
    if not arm.scale and "scale" not in arm.unread:
        arm.scale = next(
            (hint for hint in parsed.hints.get("mean", ()) if hint in words.SCALES), ""
        )
    for column, cell, reading in compound:
        problem = reading.problem or _unpack(arm, column, reading, parsed)
        if problem and column in _BMI_ONLY and arm.scale and not arm.needs_age:
            setattr(arm, column, None)
            arm.notes.remark(f"{column} {label_of(cell)[:40]!r} is not needed and was not read")
        elif problem:
            arm.reject(column, cell, f"{label_of(cell)[:40]!r} {problem}")


def _read_label(arm: Arm, column: str, cell: Cell) -> None:
    # NA can be a study's or an arm's name, but not a chart's.
    if column in ("study", "arm", "treatment") or not words.is_missing(cell):
        setattr(arm, column, label_of(cell))
    if isinstance(cell, datetime.date):
        arm.warn(column, "a date, perhaps made by Excel. Format the cell as text and type it again")


def _read_word(arm: Arm, column: str, cell: Cell) -> None:
    if words.is_missing(cell) or (column == "sex" and words.is_whole(label_of(cell))):
        return
    meaning = _WORDS[column].get(squash(label_of(cell)))
    if meaning is None:
        choices = listed(dict.fromkeys(_WORDS[column].values()))
        arm.reject(column, cell, f"{label_of(cell)[:40]!r} is not known. Use one of {choices}")
    else:
        setattr(arm, column, meaning == "yes" if column in FLAGS else meaning)


def _unpack(arm: Arm, column: str, reading: Reading, parsed: Parsed) -> str:
    """Spread a cell such as ``18.2 (3.1)`` or ``8-12`` over its columns, or return a problem."""
    hints = parsed.hints[column]
    kind = reading.kind or next((hint for hint in ("sd", "se", "ci") if hint in hints), "")
    parts: dict[str, float] = {}
    if reading.spread is not None:
        if column not in _SPREAD_OF or (kind == "se" and column != "mean"):
            return "holds two figures. Type the one that belongs here"
        target = "se" if kind == "se" else _SPREAD_OF[column]
        parts[target] = reading.spread
        if not kind:
            arm.notes.remark(f"the figure after {column} was read as {target}")
    if reading.bounds is not None:
        if column not in _BOUNDS_OF or (column == "mean" and kind != "ci"):
            return "holds a range. Type one figure; a 95% interval goes in ci_lower and ci_upper"
        parts |= dict(zip(_BOUNDS_OF[column], reading.bounds, strict=True))
    if reading.unit and reading.unit not in _UNITS_OF.get(column, ()):
        return f"is in {reading.unit}, which does not fit here. Type the figure alone"
    for name, value in parts.items():
        if getattr(arm, name) not in (None, value):
            return f"disagrees with column {arm.headers.get(name, name)}. Keep one of them"
        setattr(arm, name, value)
    if reading.unit:
        parsed.cell_units |= {(arm, name): reading.unit for name in [column, *parts]}
    return ""
