"""Reading LMS tables: one file with a sex column, or a file for each sex."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.sheets import Cell, read_sheets
from bmimap_bayes.common.text import squash
from bmimap_bayes.growth.chart import IS_MALE, Chart

DAYS_PER_MONTH = 30.4375
_MONTHS_PER_UNIT = {
    **dict.fromkeys(["agemonths", "agemos", "months", "month"], 1.0),
    **dict.fromkeys(["agedays", "days", "day"], 1 / DAYS_PER_MONTH),
    **dict.fromkeys(["ageyears", "years"], 12.0),
}
_ONE_SEX = re.compile(r"(?P<name>.+?)([-_ ]lms)?[-_ ](?P<sex>boys|girls)", re.IGNORECASE)
_LAYOUT = "A chart has the columns sex, age_months (or age_years, age_days), L, M and S."
_PLAUSIBLE = {"age": (0, 1200), "L": (-10, 10), "M": (5, 50), "S": (0.001, 1)}


def chart_files(folder: Path) -> dict[str, list[Path]]:
    """Group a folder's tables by chart name: ``UK90.csv``, or ``UK90-Boys.xlsx`` and its pair."""
    if not folder.exists():
        raise InputError(f"{folder}: no such folder of charts. Check the path given to --charts.")
    files = defaultdict(list)
    for path in sorted(folder.iterdir()) if folder.is_dir() else [folder]:
        if path.suffix.lower() in {".csv", ".tsv", ".xlsx"} and path.name[0] not in ".~":
            one_sex = _ONE_SEX.fullmatch(path.stem)
            files[one_sex["name"] if one_sex else path.stem].append(path)
    if not files:
        raise InputError(f"{folder} holds no .csv or .xlsx chart. {_LAYOUT}")
    return dict(files)


def read_chart(name: str, paths: Sequence[Path]) -> Chart:
    """Read one chart from its file or pair of files."""
    files = ", ".join(path.name for path in paths)
    entries = [entry for path in paths for entry in _entries(path)]

    def table(male: bool) -> Array:
        rows = sorted({tuple(values) for is_male, values in entries if is_male == male})
        sex = "boys" if male else "girls"
        if len(rows) < 2:
            raise InputError(f"{files}: fewer than two ages for {sex}. A chart needs both sexes.")
        values = np.ascontiguousarray(np.transpose(rows))
        repeated = values[0, 1:][np.diff(values[0]) == 0]
        if repeated.size:
            raise InputError(f"{files}: {sex} have two rows at {repeated[0]:g} months. Keep one.")
        return values

    return Chart(name, files, table(male=False), table(male=True))


def _header_score(cells: Sequence[Cell]) -> int:
    return len({squash(str(cell)) for cell in cells} & {"l", "m", "s", "sex", *_MONTHS_PER_UNIT})


def _entries(path: Path) -> list[tuple[bool, list[float]]]:
    sheet = read_sheets(path, _header_score)[0]
    top = sheet.header_row(_header_score)
    headers = [squash(str(cell)) for cell in sheet.rows[top]]
    unit = next((name for name in _MONTHS_PER_UNIT if name in headers), None)
    one_sex = _ONE_SEX.fullmatch(path.stem)
    if unit is None or not {"l", "m", "s"} <= set(headers) or not (one_sex or "sex" in headers):
        raise InputError(f"{path.name}, row {top}: a column is missing. {_LAYOUT}")
    entries = []
    for number, row in sheet.rows.items():
        if number <= top or sum(cell is not None for cell in row) == 1:
            continue
        cells = dict(zip(headers, row, strict=False))
        place = f"{path.name}, row {number}"
        sex = one_sex["sex"] if one_sex else cells.get("sex")
        if squash(str(sex)) not in IS_MALE:
            raise InputError(f"{place}, column sex: {sex!r} is not a sex. Write M or F.")
        values = [_number(cells.get(unit), "age", place, _MONTHS_PER_UNIT[unit])]
        values += [_number(cells.get(column.lower()), column, place) for column in "LMS"]
        entries.append((IS_MALE[squash(str(sex))], values))
    return entries


def _number(cell: Cell, column: str, place: str, factor: float = 1.0) -> float:
    try:
        value = float(str(cell).replace(",", ".").replace("−", "-")) * factor
    except ValueError:
        value = math.nan
    low, high = _PLAUSIBLE[column]
    if not low <= value <= high:
        raise InputError(
            f"{place}, column {column}: {cell!r} is not a number from {low} to {high}. Correct it."
        )
    return value
