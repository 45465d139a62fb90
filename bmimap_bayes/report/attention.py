"""What a reader must know of: failures, warnings and assumptions, gathered by kind."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.table import ArmTable, arms_of
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind, Note, Notes
from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.contrasts.review import USED, arm_table_of, noted, trials_of
from bmimap_bayes.synthesis.evidence.remarks import Kind as TrialKind
from bmimap_bayes.synthesis.evidence.remarks import Note as TrialNote
from bmimap_bayes.synthesis.pooling import findings
from bmimap_bayes.synthesis.pooling.result import Nma


class Level(IntEnum):
    """How much a concern matters, most first."""

    FAILED = 0
    WARNING = 1
    ASSUMED = 2


class Concern(NamedTuple):
    """One kind of thing to check: a heading, a count in words, and each case as (where, what)."""

    level: Level
    heading: str
    extent: str
    cases: list[tuple[str, str]]

    @property
    def is_pressing(self) -> bool:
        """Whether it belongs on the first screen."""
        return self.level < Level.ASSUMED

    @property
    def is_short(self) -> bool:
        """Whether its cases can be shown unfolded."""
        return len(self.cases) <= 5 and sum(len(a + b) for a, b in self.cases) < 900


_FILE_WARNINGS = {
    Kind.TYPO: "Labels that may be typos",
    Kind.UNUSED_COLUMN: "Unused columns that seem to matter",
    Kind.UNNAMED: "Comparisons with no names",
    Kind.SET_ASIDE: "Parts of the input set aside",
    Kind.MISSING: "Missing from the input",
}
_ROW_WARNINGS = {
    Kind.TYPO: "Rows with a likely typo",
    Kind.UNUSED_COLUMN: "Rows that an unused column may change",
    Kind.CONTRADICTION: "Scales that contradict each other",
    Kind.IMPLAUSIBLE: "Figures that look wrong",
    Kind.REPEATED: "Repeated rows",
    Kind.OUTSIDE_CHART: "Children outside the chart's ages",
    Kind.MISSING: "Missing figures",
    Kind.ASSUMED: "Missing figures",
    Kind.NOT_CONVERTED: "Not converted to the target chart",
    Kind.CONVERGENCE: "Poor sampling",
}
_ASSUMED_OF_CHILDREN = {
    "age_mean": "Mean age taken from a range",
    "age_sd": "SD of age not reported",
    "prop_male": "Even sex split assumed",
    "followup_months": "Length of follow-up not reported",
}
_ASSUMED_OF_LEVELS = {
    "level_sd": "Follow-up rebuilt from a change or an adjusted mean, with the baseline SD",
    "unadjusted_sd": "SD unadjusted for clustering",
    "icc": "ICC assumed",
    "n": "Number of children taken from baseline",
}
_FINDINGS = {
    findings.Kind.INCONSISTENT: "Direct and indirect evidence disagree",
    findings.Kind.OUTLIER: "Outliers",
    findings.Kind.TAU_FROM_PRIOR: "τ is little more than its prior",
    findings.Kind.HETEROGENEITY: "The trials differ by more than a fixed effect allows",
    findings.Kind.COVARIATE: "Covariates",
    findings.Kind.POOR_SAMPLING: "Poor sampling",
}
_STEPS = (TrialKind.CONVERTED, TrialKind.OWN_CORRELATION)  # studies.csv has each trial's figure
_OF_THE_REVIEW = (
    TrialKind.DISCONNECTED,
    TrialKind.GUESSED_LEVEL,
    TrialKind.MIXED_CHARTS,
    TrialKind.MIXED_FOLLOW_UP,
)


def of_rows(table: ArmTable, notes: Sequence[Notes]) -> list[Concern]:
    """List the concerns about a table's mapped rows, given each row's notes."""
    rows = list(zip(arms_of(table), notes, strict=True))
    mapped = [arm for arm, its in rows if not its.failures and not its.of_kind(Kind.NO_LEVEL)]
    affected = {
        "Chart not named": [arm for arm in mapped if arm.needs_age and not arm.chart_reported],
        "zBMI from a prevalence": [
            arm for arm in mapped if arm.scale == "proportion" or arm.z_from_prevalence
        ],
        **_assuming(mapped, _ASSUMED_OF_CHILDREN | _ASSUMED_OF_LEVELS),
        "Differences between arms, which only a meta-analysis can use": [
            arm for arm, its in rows if its.of_kind(Kind.NO_LEVEL) and not its.failures
        ],
    }
    problems = [*_of_files(table), *_failed_rows(rows), *_warned_rows(rows)]
    return _ordered([*problems, *_assumptions(affected)])


def of_nma(result: Nma) -> list[Concern]:
    """List the concerns about a meta-analysis: of the pooling, the studies, and their rows."""
    table, trials = arm_table_of(result.contrasts), trials_of(result.contrasts)
    concerns = [
        Concern(
            Level.WARNING,
            _FINDINGS[kind],
            _studies(len(found[0].studies)) if kind is findings.Kind.OUTLIER else "",
            [("", each.text) for each in found],
        )
        for kind, found in grouped(result.findings, lambda each: each.kind).items()
        if kind in _FINDINGS and any(each.is_warning for each in found)
    ]
    concerns += _of_files(table) + _unused_studies(result)
    concerns += [
        Concern(Level.WARNING, note.kind.value, "", [("", note)])
        for note in result.contrasts.messages
        if isinstance(note, TrialNote) and note.kind in _OF_THE_REVIEW
    ]
    concerns += _failed_rows([(arm, arm.notes) for arm in arms_of(table)])
    notes = [(trial.study, note) for trial in trials for note in trial.notes]
    for kind, found in grouped(notes, lambda case: case[1].kind).items():
        if kind is not TrialKind.REPORTED_SPREAD:  # which assumes nothing
            level = Level.WARNING if found[0][1].is_warning else Level.ASSUMED
            cases = _by_text(found) if kind not in _STEPS else [("", ", ".join(dict(found)))]
            concerns.append(Concern(level, kind.value, _studies(len(dict(found))), cases))
    converted = [arm for trial in trials if trial.has(TrialKind.CONVERTED) for arm in trial.rows]
    return _ordered([*concerns, *_assumptions(_assuming(converted, _ASSUMED_OF_CHILDREN))])


def _ordered(concerns: Iterable[Concern]) -> list[Concern]:
    return sorted(concerns, key=lambda concern: concern.level)


def _studies(count: int) -> str:
    return counted(count, "study", "studies")


def _by_text(cases: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Name together the studies of which the same is said."""
    return [
        (", ".join(dict.fromkeys(study for study, _ in alike)), text)
        for text, alike in grouped(cases, lambda case: case[1]).items()
    ]


def _of_files(table: ArmTable) -> list[Concern]:
    return [
        Concern(
            Level.WARNING,
            _FILE_WARNINGS[kind],
            counted(len(notes), "message"),
            [("", note.removeprefix("warning: ")) for note in notes],
        )
        for kind, notes in grouped(table.messages, lambda note: note.kind).items()
        if kind in _FILE_WARNINGS
    ]


def _unused_studies(result: Nma) -> list[Concern]:
    studies, unwanted = result.contrasts.studies, noted(result.contrasts, TrialKind.NOT_SELECTED)
    is_failed, is_unwanted = studies["status"] == "failed", studies["study"].isin(unwanted)
    groups = (
        (Level.FAILED, "Lost to bad input", is_failed),
        (Level.WARNING, "Set aside", (studies["status"] != USED) & ~is_failed & ~is_unwanted),
        (Level.ASSUMED, "Left out on request", is_unwanted),
    )
    return [
        Concern(level, heading, _studies(len(rows)), _by_text(rows[["study", "note"]].to_numpy()))
        for level, heading, chosen in groups
        if len(rows := studies[chosen])
    ]


def _where(arm: Arm) -> str:
    return ", ".join(filter(None, [arm.study or arm.place, arm.arm, arm.time]))


def _failed_rows(rows: Sequence[tuple[Arm, Notes]]) -> list[Concern]:
    cases = [(_where(arm), str(notes.failures[0])) for arm, notes in rows if notes.failures]
    return [Concern(Level.FAILED, "Failed", counted(len(cases), "row"), cases)] * bool(cases)


def _warned_rows(rows: Sequence[tuple[Arm, Notes]]) -> list[Concern]:
    """Give a line to each trial's first case of each kind of warning on each column."""
    warned: list[tuple[Arm, Note]] = [
        (arm, note)
        for arm, notes in rows
        for note in notes.warnings
        if not notes.failures and note.kind is not Kind.NO_LEVEL
    ]
    concerns = []
    for heading, found in grouped(
        warned, lambda case: _ROW_WARNINGS.get(case[1].kind, "Other warnings")
    ).items():
        alike = grouped(found, lambda case: (case[0].study or id(case[0]), case[1].place.column))
        cases = [
            (_where(arm) + (f" (and {len(others):,} more)" if others else ""), str(note))
            for (arm, note), *others in alike.values()
        ]
        count = counted(len({arm for arm, _ in found}), "row")
        concerns.append(Concern(Level.WARNING, heading, count, cases))
    return concerns


def _assuming(arms: Sequence[Arm], headings: dict[str, str]) -> dict[str, list[Arm]]:
    return {
        heading: [arm for arm in arms if name in arm.assumed_values]
        for name, heading in headings.items()
    }


def _assumptions(affected: dict[str, list[Arm]]) -> list[Concern]:
    return [
        Concern(Level.ASSUMED, heading, _studies(len(names)), [("", listed(names, most=500))])
        for heading, arms in affected.items()
        if (names := sorted({arm.study or arm.place for arm in arms}))
    ]
