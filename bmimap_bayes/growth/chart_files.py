"""Finding the LMS tables in a folder, and making a chart of each file or pair of files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.lms_tables import LAYOUT, is_lms_table, read_lms_rows
from bmimap_bayes.growth.names import chart_name

_ALWAYS_TABLES = (".csv", ".tsv", ".xlsx")
_SOMETIMES_TABLES = (".txt", ".dat", ".xls", ".ods")  # a README beside the charts is no chart
_MOST_JOINS = 4
_LARGEST_STEP = 0.1  # of the median, where two references join
_JUST_BELOW = 1e-6  # months


def chart_files(folder: Path) -> dict[str, list[Path]]:
    """Group a folder's tables by chart name: ``UK90.csv``, or ``UK90-Boys.xlsx`` and its pair."""
    if not folder.exists():
        raise InputError(f"{folder}: no such folder of charts. Check the path given to --charts.")
    paths = [folder]
    if folder.is_dir():
        paths = [path for path in sorted(folder.iterdir()) if path.name[0] not in ".~"]
        paths = [
            path for path in paths if path.suffix.lower() in _ALWAYS_TABLES + _SOMETIMES_TABLES
        ]
        paths = [
            path for path in paths if path.suffix.lower() in _ALWAYS_TABLES or is_lms_table(path)
        ] or paths
    if not paths:
        raise InputError(f"{folder} holds no .csv, .txt or .xlsx chart. {LAYOUT}")
    return grouped(paths, chart_name)


def read_chart(name: str, paths: Sequence[Path]) -> Chart:
    """Read one chart from its file or files."""
    files = ", ".join(path.name for path in paths)
    rows = [row for path in paths for row in read_lms_rows(path)]
    girls, boys = (
        _table([values for is_male, values in rows if is_male == male], files, sex)
        for male, sex in [(False, "girls"), (True, "boys")]
    )
    return Chart(name, files, girls, boys)


def _table(rows: list[list[float]], files: str, sex: str) -> Array:
    # The same table may be there twice, as text and as a workbook.
    distinct = {tuple(round(value, 7) for value in row): row for row in reversed(rows)}
    kept = {id(row) for row in distinct.values()}
    values = np.array(sorted((row for row in rows if id(row) in kept), key=lambda row: row[0]))
    if len(values) < 2:
        raise InputError(
            f"{files}: fewer than two ages for {sex}. A chart needs both sexes: in one file with "
            "the column sex, or in one folder as two files whose names differ in boys and girls."
        )
    joins = np.flatnonzero(np.diff(values[:, 0]) == 0)
    steps = np.abs(values[joins + 1, 2] / values[joins, 2] - 1)
    is_ambiguous = 1 in np.diff(joins) or len(joins) > min(_MOST_JOINS, len(values) / 3)
    if is_ambiguous or (steps > _LARGEST_STEP).any():
        raise InputError(
            f"{files}: {sex} have two rows at {values[joins[0], 0]:g} months, and it is not just "
            "where two references join. Keep the rows of one BMI reference."
        )
    # At a join the first row ends the younger reference, and the second starts the older.
    values[joins, 0] -= _JUST_BELOW
    return np.ascontiguousarray(values.T)
