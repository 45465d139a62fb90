"""One row of the arm table: an arm at one time point on one scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from bmimap_bayes.common.notes import Kind, Note, Notes, Place

SCALES_WITH_AGE = ("bmi", "percent_p95", "percent_median")


class Quantiles(NamedTuple):
    """A median and its spread, on the row's scale. An IQR has a width and no ends."""

    median: float
    lower: float | None
    upper: float | None
    width: float
    kind: Literal["quartiles", "iqr", "range"]


@dataclass(slots=True, eq=False)
class Arm:
    """The arm table's columns (see docs/input.md), and what is reconstructed from them."""

    file: str = ""
    rows: tuple[object, ...] = ()
    headers: Mapping[str, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    unread: dict[str, object] = field(default_factory=dict)

    study: str = ""
    arm: str = ""
    treatment: str = ""
    time: str = ""
    followup_months: float | None = None
    scale: str = ""
    statistic: str = ""
    mean: float | None = None
    sd: float | None = None
    se: float | None = None
    ci_lower: float | None = None
    ci_upper: float | None = None
    n: float | None = None
    cutoff: float | None = None
    age_mean: float | None = None
    age_sd: float | None = None
    age_min: float | None = None
    age_max: float | None = None
    prop_male: float | None = None
    chart: str = ""
    chart_reported: bool | None = None
    country: str = ""
    clusters: float | None = None
    icc: float | None = None
    sd_cluster_adjusted: bool | None = None
    baseline_for: str = ""
    mean_rounding: float | None = None
    sd_rounding: float | None = None
    assumed_values: frozenset[str] = frozenset()
    median: float | None = None
    q1: float | None = None
    q3: float | None = None
    iqr: float | None = None
    min: float | None = None
    max: float | None = None
    ci_level: float | None = None
    p_value: float | None = None
    sex: str = ""  # boys or girls, on a row that holds only those
    subgroup: str = ""
    z_from_prevalence: bool | None = None
    correlation: float | None = None  # of a child's z between baseline and this visit

    baseline: "Arm | None" = field(default=None, repr=False)
    whole_arm: str = ""  # the randomised arm, of which this row may hold a part
    quantiles: Quantiles | None = None
    level_mean: float | None = None
    level_sd: float | None = None
    why_no_level: str = ""
    # The row's fields before anything was reconstructed, so that it can be done again.
    as_read: tuple[Any, ...] = field(default=(), repr=False)

    @property
    def failed(self) -> bool:
        """Whether the row is unusable."""
        return bool(self.notes.failures)

    @property
    def needs_age(self) -> bool:
        """Whether the scale means nothing without an age, a sex mix and a chart."""
        return self.scale in SCALES_WITH_AGE

    @property
    def is_difference(self) -> bool:
        """Whether the row compares its arm with another, and so has no level of its own."""
        return self.statistic in ("difference", "percent_difference")

    @property
    def has_interval(self) -> bool:
        """Whether both ends of a confidence interval are given."""
        return self.ci_lower is not None and self.ci_upper is not None

    @property
    def part(self) -> str:
        """Which of its arm's children the row holds; empty for all of them."""
        return ", ".join(filter(None, [self.sex, self.subgroup]))

    @property
    def age(self) -> float | None:
        """Mean age when measured, in years."""
        if self.age_mean is None:
            return None
        return self.age_mean + (self.followup_months or 0) / 12

    @property
    def design_effect(self) -> float:
        """How much clustering inflates the variance of the arm's mean."""
        if self.clusters and self.n and self.icc:
            return 1 + max(self.n / self.clusters - 1, 0) * self.icc
        return 1.0

    @property
    def place(self) -> str:
        """The file and row."""
        return f"{self.file}, row {', '.join(map(str, self.rows))}" if self.rows else self.file

    def fault(self, column: str, problem: str, kind: Kind = Kind.IMPLAUSIBLE) -> Note:
        """Word a problem with its place, and its column as the user's sheet heads it."""
        where = f"{self.place}, " if self.place else ""
        text = f"{where}column {self.headers.get(column, column)}: {problem}"
        return self._note(column, text, kind)

    def fail(self, column: str, problem: str, kind: Kind = Kind.IMPLAUSIBLE) -> None:
        """Mark the row unusable. ``problem`` gives the cause and then the fix."""
        self.notes.fail(self.fault(column, problem, kind))

    def reject(self, column: str, typed: object, problem: str) -> None:
        """Fail the row for one cell, keeping what was typed there."""
        self.unread[column] = typed
        setattr(self, column, "" if isinstance(getattr(self, column), str) else None)
        self.fail(column, problem, Kind.UNREADABLE)

    def warn(self, column: str, problem: str, kind: Kind = Kind.IMPLAUSIBLE) -> None:
        """Cast doubt on the row. ``problem`` gives the cause and then the fix."""
        text = f"column {self.headers.get(column, column)}: {problem}"
        self.notes.warn(self._note(column, text, kind))

    def remark(self, column: str, text: str, kind: Kind = Kind.DERIVED) -> None:
        """Record a step or an assumption that concerns one column."""
        self.notes.remark(self._note(column, text, kind))

    def _note(self, column: str, text: str, kind: Kind) -> Note:
        return Note(text, kind, Place(self.file, self.rows, column))

    def assume(self, *names: str) -> None:
        """Record values that the trial did not give, so that the posterior widens for them."""
        self.assumed_values = self.assumed_values.union(names)

    def mapping_notes(self) -> Notes:
        """Return the notes for a mapping, which may grow without changing the row's."""
        return self.notes.copy()


def trial_key(arm: Arm) -> str | int:
    """Tell trials apart. A row with no study is a trial of its own."""
    return arm.study or id(arm)


def known(value: float | None) -> float:
    """Return a value that the checks have guaranteed."""
    assert value is not None
    return value
