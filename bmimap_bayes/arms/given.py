"""The user's own columns, tidied just enough to be handed back."""

import re

import pandas as pd

from bmimap_bayes.arms.cells import read_count, read_number
from bmimap_bayes.arms.columns import LABELS, NUMBERS
from bmimap_bayes.arms.parse import Parsed
from bmimap_bayes.common.sheets import Cell

# No leading zeros and no more digits than a float holds: those are identifiers.
_SAFE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][+-]\d\d)?")


def given_frame(parsed: Parsed) -> pd.DataFrame:
    """Return the sheet's rows under its own headers, with numbers as numbers."""
    grid = parsed.grid
    if grid.frame is not None:
        return grid.frame.copy()
    meanings = {position: column for column, position in parsed.positions.items()}
    columns = {}
    for position in range(len(grid.headers)):
        cells = [row.cells[position] for row in grid.rows]
        meaning = meanings.get(position)
        if meaning in NUMBERS:
            cells = _figures(cells, meaning in ("n", "clusters"), parsed.decimal_commas)
        elif meaning not in LABELS:
            cells = _numbers_if_lossless(cells, parsed.decimal_commas)
        is_whole = {type(cell) for cell in cells} == {int, type(None)}
        columns[position] = pd.Series(cells, dtype="Int64" if is_whole else None)
    return pd.DataFrame(columns).set_axis(grid.headers, axis=1)


def _figures(cells: list[Cell], is_count: bool, decimal_commas: bool) -> list[Cell]:
    figures = []
    for cell in cells:
        reading = read_count(cell, decimal_commas) if is_count else read_number(cell)
        value = int(reading.value) if is_count and reading.value is not None else reading.value
        figures.append(value if reading.is_plain else cell)
    return figures


def _numbers_if_lossless(cells: list[Cell], decimal_commas: bool) -> list[Cell]:
    texts = set(cells) - {None}
    other_mark = "." if decimal_commas else ","
    if not all(
        isinstance(text, str) and _SAFE_NUMBER.fullmatch(text) and other_mark not in text
        for text in texts
    ):
        return cells
    numbers = {
        text: int(text) if text.lstrip("-").isdecimal() else float(text.replace(",", "."))
        for text in texts
    }
    return (
        [numbers.get(cell) for cell in cells] if len({*numbers.values()}) == len(texts) else cells
    )
