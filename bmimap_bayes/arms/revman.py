"""RevMan 5 and RevMan Web exports: one row compares two arms, under heading rows or columns."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bmimap_bayes.arms.cells import read_number
from bmimap_bayes.arms.grid import Grid, Record, Row, grid_of_records
from bmimap_bayes.arms.words import months_in, scale_in
from bmimap_bayes.common.sheets import Cell


class _Dialect(NamedTuple):
    study: str
    sides: tuple[dict[str, str], dict[str, str]]
    effect: dict[str, str]

    @property
    def headers(self) -> list[str]:
        return [self.study, *(header for side in self.sides for header in side.values())]


def _side(mean: str, sd: str, n: str) -> dict[str, str]:
    return {"mean": mean, "sd": sd, "n": n}


_VERSION_5 = _Dialect(
    "Name",
    (_side("Mean 1", "SD 1", "Total 1"), _side("Mean 2", "SD 2", "Total 2")),
    {"mean": "Effect Estimate", "se": "SE"},
)
_WEB = _Dialect(
    "Study",
    (
        _side("Experimental mean", "Experimental SD", "Experimental N"),
        _side("Control mean", "Control SD", "Control N"),
    ),
    {"mean": "GIV Mean", "se": "GIV SE"},
)
HEADERS = (*_VERSION_5.headers, *_WEB.headers)
_NUMBERING = ("Comparison Number", "Outcome Number", "Subgroup Number")
_YEAR = re.compile(r"\b(19|20)\d\d[a-z]?\b")
_TERM = re.compile(r"\b(short|mid|medium|long)[\s-]*term\b", re.IGNORECASE)
_VERSUS = re.compile(r"\s(?:vs\.?|versus)\s", re.IGNORECASE)


def is_revman(grid: Grid) -> bool:
    """Tell whether a grid has either version's headers."""
    return grid.has(*_VERSION_5.headers) or grid.has(*_WEB.headers)


def arms_of_revman(grid: Grid) -> Grid:
    """Split each study's row into two arms, taking scale and time from its headings."""
    dialect = _VERSION_5 if grid.has(*_VERSION_5.headers) else _WEB
    studies = _version_5_rows(grid) if dialect is _VERSION_5 else _web_rows(grid)
    entries = []
    for row, record, headings, labels in studies:
        shared = {"study": record[dialect.study], **_implied(headings[1:])}
        has_arms = _has_arm_figures(record, dialect)
        for side, label in zip(dialect.sides, _arm_labels(headings[0], labels), strict=True):
            notes, origins = row.notes.copy(), side
            cells = shared | {"arm": label}
            if not has_arms and _is_used(record[dialect.effect["se"]]):
                origins = {"n": side["n"]} | (dialect.effect if side is dialect.sides[0] else {})
                cells["statistic"] = "difference"
            for column, header in origins.items():
                is_real_zero = column == "mean" and (has_arms or origins is not side)
                cells[column] = record[header] if is_real_zero or _is_used(record[header]) else None
            if cells["scale"]:
                notes.remark(f"scale {cells['scale']} taken from the heading")
            entries.append((Row(row.numbers, [], notes, origins), cells))
    skipped = len(grid.rows) - len(entries) // 2
    if skipped:
        grid.messages.append(f"{grid.place}: {skipped} rows are headings or notes, not studies.")
    return grid_of_records(grid, entries)


_Study = tuple[Row, Record, list[str], list[Cell]]


def _is_used(cell: Cell) -> bool:
    """RevMan writes 0 in the cells that an outcome does not use."""
    reading = read_number(cell)
    return bool(reading.value or reading.problem)


def _has_arm_figures(record: Record, dialect: _Dialect) -> bool:
    return any(_is_used(record[side[name]]) for side in dialect.sides for name in ("mean", "sd"))


def _version_5_rows(grid: Grid) -> Iterator[_Study]:
    headings, labels = ["", "", ""], [None, None]
    seen = set()
    run: list[str] = []
    for row, record in grid.records():
        name = str(record["Name"] or "")
        numbers = tuple(read_number(record[header]).value for header in _NUMBERING)
        opens_section = numbers not in seen if numbers[0] else not _YEAR.search(name)
        seen.add(numbers)
        if _has_arm_figures(record, _VERSION_5) or (name and not opens_section):
            run = []
            own_labels = [record["Group Label 1"], record["Group Label 2"]]
            yield row, record, list(headings), own_labels if all(own_labels) else labels
        elif numbers[0]:
            depth = sum(map(bool, numbers[1:]))
            headings[depth:] = [name, "", ""][: 3 - depth]
            if record["Group Label 1"] or depth < 2:
                labels = [record["Group Label 1"], record["Group Label 2"]]
        else:
            # Unnumbered headings can be told apart only by what they say.
            run.append(name)
            depth = 0 if _VERSUS.search(name) else 1 if scale_in(name) or len(run) > 1 else 2
            if depth == 1 and not scale_in(name) and scale_in(run[-2]):
                depth = 2
            headings[depth:] = [name, "", ""][: 3 - depth]


def _web_rows(grid: Grid) -> Iterator[_Study]:
    for row, record in grid.records():
        if record["Study"] and sum(cell is not None for cell in row.cells) > 1:
            names = [record["Analysis group name"], record["Analysis name"], record["Subgroup"]]
            yield row, record, [str(name or "") for name in names], [None, None]


def _arm_labels(comparison: str, labels: list[Cell]) -> list[Cell]:
    if all(labels) and str(labels[0]).casefold() not in ("experimental", "intervention"):
        return labels
    named = [part.strip() for part in _VERSUS.split(comparison)]
    return named if len(named) == 2 else [labels[0] or "Experimental", labels[1] or "Control"]


def _implied(headings: list[str]) -> dict[str, Cell]:
    text = " ".join(headings)
    term = _TERM.search(text)
    # Years in a heading are as often the children's age, so only months and weeks count.
    durations = [months_in(part) for part in headings if not re.search("year", part, re.I)]
    months = next(filter(None, reversed(durations)), None)
    return {
        "time": term[1].lower() if term else f"{months:.3g} months" if months else "follow-up",
        "followup_months": months,
        "scale": scale_in(text) or None,
        "statistic": "change" if re.search(r"\bchange", text, re.IGNORECASE) else None,
    }
