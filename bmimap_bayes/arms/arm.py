"""One row of the arm table: an arm at one time point on one scale."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from bmimap_bayes.arms.notes import Notes

BASELINE = "baseline"
Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")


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

    baseline: "Arm | None" = field(default=None, repr=False)
    level_mean: float | None = None
    level_sd: float | None = None
    why_no_level: str = ""

    @property
    def failed(self) -> bool:
        """Whether the row is unusable."""
        return bool(self.notes.failures)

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

    def fault(self, column: str, problem: str) -> str:
        """Word a problem with its place, and its column as the user's sheet heads it."""
        where = f"{self.place}, " if self.place else ""
        return f"{where}column {self.headers.get(column, column)}: {problem}"

    def fail(self, column: str, problem: str) -> None:
        """Mark the row unusable. ``problem`` gives the cause and then the fix."""
        self.notes.fail(self.fault(column, problem))

    def reject(self, column: str, typed: object, problem: str) -> None:
        """Fail the row for one cell, keeping what was typed there."""
        self.unread[column] = typed
        setattr(self, column, "" if isinstance(getattr(self, column), str) else None)
        self.fail(column, problem)

    def warn(self, column: str, problem: str) -> None:
        """Cast doubt on the row. ``problem`` gives the cause and then the fix."""
        self.notes.warn(f"column {self.headers.get(column, column)}: {problem}")

    def assume(self, *names: str) -> None:
        """Record values that the trial did not give, so that the posterior widens for them."""
        self.assumed_values = self.assumed_values.union(names)

    def mapping_notes(self) -> Notes:
        """Return the notes for a mapping, which needs a level to map."""
        notes = self.notes.copy()
        if self.why_no_level and not self.failed:
            notes.fail(self.fault("statistic", self.why_no_level))
        return notes


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Gather items by key, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def trial_key(arm: Arm) -> str | int:
    """Tell trials apart. A row with no study is a trial of its own."""
    return arm.study or id(arm)


def known(value: float | None) -> float:
    """Return a value that the checks have guaranteed."""
    assert value is not None
    return value
