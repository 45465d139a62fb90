"""What a reader must see first: failures, contradictions, warnings and assumptions."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bmimap_bayes.arms.arm import Arm, grouped
from bmimap_bayes.arms.table import arms_of
from bmimap_bayes.bayes.fit.flags import CONTRADICTION
from bmimap_bayes.bayes.fit.result import Fit, parts_of
from bmimap_bayes.common.text import counted, listed

CLASHES = "Scales that contradict each other"
_ASSUMED = {
    "level_sd": "Follow-up rebuilt from a change or an adjusted mean, with the baseline SD",
    "unadjusted_sd": "SD unadjusted for clustering",
    "icc": "ICC taken as 0.02",
    "age_mean": "Mean age taken from a range",
    "age_sd": "SD of age not reported",
    "prop_male": "Even sex split",
    "followup_months": "Length of follow-up not reported",
}


class Finding(NamedTuple):
    """Something to check, where it is, and how many rows it touches."""

    where: str
    text: str
    rows: int


def findings(fit: Fit) -> dict[str, list[Finding]]:
    """Group the rows' problems under headings, a line for each trial and kind of problem."""
    arms = arms_of(parts_of(fit)[0])
    problems = []
    for arm, status, note in zip(arms, fit.summary["status"], fit.summary["note"], strict=True):
        first, *rest = str(note).split(" | ")
        clashes = [text for text in (first, *rest) if text.startswith(CONTRADICTION)]
        problems += [(CLASHES, arm, text) for text in clashes]
        if status != "ok" and first not in clashes:
            problems.append(("Failed rows" if status == "failed" else "Warnings", arm, first))
    sections: dict[str, list[Finding]] = {
        "Failed rows": [],
        CLASHES: [],
        "Warnings": [],
    }
    alike = grouped(
        problems, lambda each: (each[0], each[1].study, re.sub(r"[\d.-]+", "", each[2]))
    )
    for (heading, arm, text), *others in alike.values():
        where = ", ".join(filter(None, [arm.study or arm.place, arm.arm, arm.time]))
        sections[heading].append(Finding(where, text, len(others) + 1))
    sections["Assumptions"] = _assumptions(arms)
    return {heading: found for heading, found in sections.items() if found}


def _assumptions(arms: Sequence[Arm]) -> list[Finding]:
    usable = [arm for arm in arms if not arm.failed]
    affected = {
        "Chart not named": [arm for arm in usable if arm.scale == "bmi" and not arm.chart_reported],
        "zBMI from a prevalence": [arm for arm in usable if arm.scale == "proportion"],
        **{
            text: [a for a in usable if name in a.assumed_values] for name, text in _ASSUMED.items()
        },
    }
    found = []
    for text, rows in affected.items():
        if studies := sorted({arm.study or arm.place for arm in rows}):
            where = f"{counted(len(studies), 'trial')}: {listed(studies, most=8)}"
            found.append(Finding(text, where, len(rows)))
    return found
