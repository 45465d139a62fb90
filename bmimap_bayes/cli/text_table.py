"""Laying a table out for a terminal, with no cell cut short."""

import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from rich.cells import cell_len

_GAP = "  "
_LABELS = ("study", "arm", "treatment", "time", "scale", "quantity")


class _Column(NamedTuple):
    name: str
    cells: list[str]
    is_number: bool

    @property
    def heading(self) -> list[str]:
        """The name, on two lines where that narrows the column."""
        is_widest = cell_len(self.name) > max(map(cell_len, self.cells), default=0)
        return re.split(r"(?<=..[_ ])", self.name, maxsplit=1) if is_widest else [self.name]

    @property
    def width(self) -> int:
        return max(cell_len(text.strip()) for text in [*self.heading, *self.cells])

    def padded(self, text: str, width: int) -> str:
        space = " " * (width - cell_len(text.strip()))
        return space + text.strip() if self.is_number else text.strip() + space


def lines_of(table: pd.DataFrame, width: int) -> Iterator[str]:
    """Yield a table's lines. Where it is too wide, its first labels head groups of rows instead."""
    columns = [_column(str(name), cells) for name, cells in table.items() if cells.notna().any()]
    grouping: list[_Column] = []
    while _width(columns) + len(_GAP) * bool(grouping) > width and columns[0].name in _LABELS:
        grouping.append(columns.pop(0))
    indent, widths = _GAP * bool(grouping), [column.width for column in columns]

    def line(texts: list[str]) -> str:
        return (indent + _GAP.join(map(_Column.padded, columns, texts, widths))).rstrip()

    headings = [column.heading for column in columns]
    for level in range(-max(map(len, headings), default=0), 0):
        yield line([each[level] if len(each) >= -level else "" for each in headings])
    yield "-" * min(len(indent) + _width(columns), width)
    above = ""
    for row in range(len(table)):
        group = "; ".join(f"{each.name}: {each.cells[row]}" for each in grouping if each.cells[row])
        if group != above:
            yield from textwrap.wrap(above := group, width) or [""]
        yield line([column.cells[row] for column in columns])


def _width(columns: list[_Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _column(name: str, values: pd.Series) -> _Column:
    is_number = values.dtype.kind in "fi"
    if is_number:
        rounded = values.dropna().astype(float).round(3)
        decimals = next((k for k in range(3) if rounded.round(k).equals(rounded)), 3)
    cells = [
        "" if pd.isna(value) else f"{value:z.{decimals}f}" if is_number else str(value)
        for value in values
    ]
    return _Column(name, cells, is_number)
