"""A study's line in a RevMan analysis, from either version's CSV export."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from bmimap_bayes.common.sheets import Cell
from bmimap_bayes.reading.cells import read_number
from bmimap_bayes.reading.layouts.grid import Grid, Record, Row
from bmimap_bayes.reading.outcomes import VERSUS, Outcome, outcome_of, subgroup_of


class Dialect(NamedTuple):
    """One version's headers."""

    study: str
    sides: tuple[dict[str, str], dict[str, str]]
    effect: dict[str, str]
    estimate: str
    events: tuple[str, str]
    headings: Mapping[str, str]

    @property
    def read_as(self) -> dict[str, str]:
        """What each header is read as."""
        figures = {header: ours for side in self.sides for ours, header in side.items()}
        checks = dict.fromkeys([self.estimate, *self.events], "a check of the effect measure")
        effect = {header: f"{ours} of a difference" for ours, header in self.effect.items()}
        return {self.study: "study"} | figures | checks | effect | dict(self.headings)


def _side(mean: str, sd: str, n: str) -> dict[str, str]:
    return {"mean": mean, "sd": sd, "n": n}


_NUMBERING = ("Comparison Number", "Outcome Number", "Subgroup Number")
_LABELS = ("Group Label 1", "Group Label 2")
_KIND = dict.fromkeys(["Data type", "Effect measure"], "a check of the effect measure")
VERSION_5 = Dialect(
    "Name",
    (_side("Mean 1", "SD 1", "Total 1"), _side("Mean 2", "SD 2", "Total 2")),
    {"mean": "Effect Estimate", "se": "SE"},
    "Effect Estimate",
    ("Events 1", "Events 2"),
    dict.fromkeys(_NUMBERING, "the analysis") | dict.fromkeys(_LABELS, "arm") | _KIND,
)
WEB = Dialect(
    "Study",
    (
        _side("Experimental mean", "Experimental SD", "Experimental N"),
        _side("Control mean", "Control SD", "Control N"),
    ),
    {"mean": "GIV Mean", "se": "GIV SE"},
    "Mean",
    ("Experimental cases", "Control cases"),
    dict.fromkeys(["Analysis group", "Analysis number", "Applicability"], "the analysis")
    | dict.fromkeys(["Analysis name", "Subgroup"], "scale, statistic and time")
    | dict.fromkeys(
        ["Analysis group name", "Experimental group label", "Control group label"], "arm"
    )
    | _KIND,
)
HEADERS = (*VERSION_5.read_as, *WEB.read_as)
_YEAR = re.compile(r"\b(19|20)\d\d[a-z]?\b")


@dataclass(frozen=True)
class Analysis:
    """One outcome of one comparison."""

    comparison: str = ""
    comparison_name: str = ""
    number: str = ""
    heading: str = ""
    data_type: str = ""
    measure: str = ""
    labels: tuple[str, str] = ("", "")

    @property
    def title(self) -> str:
        """The number and heading, as the review shows them."""
        return f"{self.number} {self.heading[:90]!r}".strip()


class Line(NamedTuple):
    """One study in one analysis."""

    analysis: Analysis
    subgroup: str
    applies_to: str
    row: Row
    record: Record
    dialect: Dialect

    @property
    def study(self) -> str:
        """The study's name."""
        return text_of(self.record[self.dialect.study])

    @property
    def has_arms(self) -> bool:
        """Whether the line gives each arm's mean and SD."""
        return _has_arms(self.record, self.dialect)

    def value(self, header: str) -> float:
        """Return a figure, or the 0 that RevMan writes in a cell that it does not use."""
        return read_number(self.record[header]).value or 0.0

    @property
    def figures(self) -> tuple[float, ...]:
        """The figures that make the result."""
        parts = self.dialect.sides if self.has_arms else [self.dialect.effect]
        return tuple(self.value(header) for part in parts for header in part.values())


def text_of(cell: Cell) -> str:
    """Write a heading or a number as text."""
    return "" if cell is None else " ".join(str(cell).removesuffix(".0").split())


def is_used(cell: Cell) -> bool:
    """Tell a figure from the 0 that RevMan writes in the cells that an outcome does not use."""
    reading = read_number(cell)
    return bool(reading.value or reading.problem)


def dialect_of(grid: Grid) -> Dialect | None:
    """Recognise an export of studies' data."""
    has_arms = grid.has(*(header for side in VERSION_5.sides for header in side.values()))
    if grid.has("Name") and (
        has_arms or grid.has("Outcome Number") or grid.has("Effect Estimate", "SE")
    ):
        return VERSION_5
    own = ("Analysis name", "Analysis number", "Analysis group", "GIV Mean")
    return WEB if grid.has("Study") and any(map(grid.has, own)) else None


def lines_of(grid: Grid, dialect: Dialect, settings: Mapping[str, Record]) -> list[Line]:
    """Return the studies' lines. ``settings`` has RevMan Web's other file, by analysis number."""
    return list(_version_5_lines(grid) if dialect is VERSION_5 else _web_lines(grid, settings))


def web_number(record: Record) -> str:
    """Return an analysis's number, such as ``2.3``."""
    return ".".join(
        filter(None, map(text_of, [record["Analysis group"], record["Analysis number"]]))
    )


def _has_arms(record: Record, dialect: Dialect) -> bool:
    return any(is_used(record[side[name]]) for side in dialect.sides for name in ("mean", "sd"))


def _web_lines(grid: Grid, settings: Mapping[str, Record]) -> Iterator[Line]:
    for row, record in grid.records():
        if not record["Study"] or sum(cell is not None for cell in row.cells) < 2:
            continue
        number = web_number(record)
        own = {name: cell for name, cell in record.cells.items() if cell is not None}
        about = Record(settings.get(number, record).cells | own)
        experimental, control = (
            text_of(about[f"{side} group label"] or about[f"{side} intervention"])
            for side in ("Experimental", "Control")
        )
        name = text_of(about["Analysis group name"] or about["Comparison"])
        analysis = Analysis(
            text_of(record["Analysis group"]) or name,
            name,
            number,
            text_of(about["Analysis name"]),
            text_of(about["Data type"]),
            text_of(about["Effect measure"]),
            (experimental, control),
        )
        subgroup, applies_to = text_of(record["Subgroup"]), text_of(record["Applicability"])
        yield Line(analysis, subgroup, applies_to, row, record, WEB)


def _version_5_lines(grid: Grid) -> Iterator[Line]:
    analysis, subgroup, seen = Analysis(), "", set()
    counts = [0, 0]  # comparisons and outcomes so far, for an export without numbers
    uncounted = 0.0  # the outcome's children whose studies have not been seen yet
    is_fresh = False  # whether an outcome has had no line yet
    for row, record in grid.records():
        name = text_of(record["Name"])
        numbers = tuple(int(read_number(record[header]).value or 0) for header in _NUMBERING)
        opens_section = numbers not in seen if numbers[0] else not _YEAR.search(name)
        seen.add(numbers)
        labels = text_of(record[_LABELS[0]]), text_of(record[_LABELS[1]])
        children = read_number(record["Total 1"]).value or 0
        if _has_arms(record, VERSION_5) or (name and not opens_section):
            uncounted, is_fresh = uncounted - children, False
            own = replace(analysis, labels=labels) if all(labels) else analysis
            yield Line(own, subgroup, "", row, record, VERSION_5)
            continue
        if not name:
            continue
        depth = sum(map(bool, numbers[1:])) if numbers[0] else _depth(record, is_fresh, uncounted)
        subgroup = name if depth == 2 else ""
        if depth == 0:
            counts = [numbers[0] or counts[0] + 1, 0]
            analysis = Analysis(str(counts[0]), name, labels=labels)
        elif depth == 1:
            if numbers[0] and numbers[0] != counts[0]:
                analysis = Analysis(str(numbers[0]))
            counts = [numbers[0] or counts[0], numbers[1] or counts[1] + 1]
            analysis = Analysis(
                analysis.comparison,
                analysis.comparison_name,
                f"{counts[0] or 1}.{counts[1]}",
                name,
                text_of(record["Data Type"]),
                text_of(record["Effect Measure"]),
                labels,
            )
            uncounted, is_fresh = children, True


def _depth(record: Record, is_fresh: bool, uncounted: float) -> int:
    """Tell an unnumbered comparison (0), outcome (1) and subgroup (2) apart.

    A heading in doubt is an outcome, so that it must itself name a BMI measure to be read.
    """
    name = text_of(record["Name"])
    if record["Effect Measure"]:
        return 1
    if VERSUS.search(name) and not outcome_of(name).scale:
        return 0
    if outcome_of(name).scale:
        return 1
    is_known = subgroup_of(name, years_are_time=False) != Outcome()
    return 2 if is_known or uncounted > 0 or (is_fresh and uncounted) else 1
