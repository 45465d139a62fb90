"""Rows that hold part of an arm: its boys, its girls or another subgroup."""

import math
import re
from collections.abc import Sequence

from bmimap_bayes.arms.arm import Arm, trial_key
from bmimap_bayes.arms.fill import is_at_baseline
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key, listed, squash
from bmimap_bayes.reading.vocabulary.divisions import divide, part_and_set
from bmimap_bayes.reading.vocabulary.qualifiers import ANALYSIS_SETS
from bmimap_bayes.reading.vocabulary.synonyms import SEXES
from bmimap_bayes.reading.vocabulary.time_labels import FOLLOW_UP, is_time

_SEX_WORD = re.compile(r"(?<![^\W_])(boys?|girls?|males?|females?)(?![^\W_])", re.IGNORECASE)
_ALL_ARMS = re.compile(
    r"(?i)total|overall|(all|both|total|whole) (arms|groups|children|participants|sample|cohort)"
)


def settle_parts(arms: Sequence[Arm]) -> None:
    """Name the whole arm of every row, and give a row of one sex its share of boys."""
    for arm in arms:
        arm.arm = arm.arm or arm.treatment
        arm.whole_arm = arm.arm
        if arm.subgroup:
            _read_subgroup(arm)
    sexed = set(filter(_SEX_WORD.search, {arm.arm for arm in arms}))
    for rows in grouped((arm for arm in arms if arm.arm in sexed), lambda arm: arm.study).values():
        _read_sex_from_labels(rows)
    totals = set(filter(_ALL_ARMS.fullmatch, {arm.arm for arm in arms}))
    compared = {arm.study for arm in arms if arm.study and arm.arm not in totals} if totals else ()
    for arm in arms:
        if arm.sex:
            _set_share_of_boys(arm)
        if arm.arm in totals and arm.study in compared:
            problem = (
                f"{arm.arm!r} would be pooled as one more arm. If it sums the others, delete it"
            )
            arm.warn("arm", problem, Kind.REPEATED)


def _read_subgroup(arm: Arm) -> None:
    """Leave in a subgroup's label only what names a part of the arm, and its analysis set."""
    part, analysis = part_and_set(arm.subgroup)
    if not arm.sex and _SEX_WORD.fullmatch(part):
        arm.sex, part = SEXES[squash(part)], ""
    elif arm.time in ("", FOLLOW_UP) and is_time(part) and "year" not in part:
        arm.time, part = part, ""
    arm.subgroup = ", ".join(filter(None, [part, analysis]))


def settle_divisions(arms: Sequence[Arm]) -> None:
    """Leave as parts of an arm only those that can be added up, counting each child once."""
    studies = {arm.study for arm in arms if arm.subgroup}
    labelled = (arm for arm in arms if arm.study in studies and not arm.failed)
    for rows in grouped(labelled, lambda arm: (trial_key(arm), arm.whole_arm, arm.scale)).values():
        results = grouped(
            rows, lambda arm: (arm.time, arm.followup_months, arm.statistic or "level")
        )
        later: list[str] = []
        for result in sorted(results.values(), key=lambda each: is_at_baseline(each[0])):
            later.append(_choose_set(result, later if is_at_baseline(result[0]) else []))
        sizes = {arm.n for arm in rows if arm.n and not arm.part}
        for result in results.values():
            if not all(arm.part for arm in result):
                continue  # the whole arm is used
            sexes = grouped(result, lambda arm: arm.sex)
            for parts in [result] if len(sexes) == 2 and "" in sexes else sexes.values():
                _refuse_overlap(parts, sizes)


def _choose_set(rows: Sequence[Arm], preferred: Sequence[str]) -> str:
    """Make the rows of one analysis set the arm's own, and return its name."""
    sets = grouped(rows, lambda arm: part_and_set(arm.subgroup)[1])
    of_all = [name for name, own in sets.items() if any(_holds_all(arm) for arm in own)]
    best = min(of_all or sets, key=[*preferred, "", *ANALYSIS_SETS].index)
    for arm in sets.pop(best):
        if best:
            arm.subgroup = part_and_set(arm.subgroup)[0]
            arm.remark("subgroup", f"analysis set: {best}")
    has_whole = not all(arm.part for arm in rows)
    for name, others in sets.items():
        problem = f"{name or 'this part'} is not pooled: another analysis set has the same children"
        for arm in others:
            if has_whole:
                arm.remark("subgroup", problem, Kind.SET_ASIDE)
            else:
                arm.fail("subgroup", f"{problem}. Keep one set", Kind.SET_ASIDE)
    return best


def _holds_all(arm: Arm) -> bool:
    return not (arm.sex or part_and_set(arm.subgroup)[0])


def _refuse_overlap(parts: Sequence[Arm], sizes: set[float]) -> None:
    parts = [arm for arm in parts if not arm.failed]
    labels = tuple(dict.fromkeys(arm.subgroup or arm.sex for arm in parts))
    if any(arm.sex and not arm.subgroup for arm in parts) and all(arm.sex for arm in parts):
        return  # all the children of one sex, who are used in place of their subgroups
    if len(labels) < 2 or sum(arm.n or math.nan for arm in parts) in sizes or divide(labels):
        return
    for arm in parts:
        arm.fail(
            "subgroup",
            f"the subgroups {listed(labels)} may share children, so they are not added up. Give "
            "the whole arm; or, if no child is in two, label them as in 'part 1' and 'part 2'",
            Kind.SET_ASIDE,
        )


def _split_label(label: str) -> tuple[str, str]:
    """Split ``Diet (boys)`` into ``Diet`` and ``boys``."""
    found = _SEX_WORD.findall(label)
    if len(found) != 1:
        return label, ""
    stem = re.sub(r"\(\s*\)|\[\s*\]", "", _SEX_WORD.sub("", label))
    return " ".join(stem.split()).strip(" -–_,:;/"), SEXES[squash(found[0])]


def _read_sex_from_labels(rows: Sequence[Arm]) -> None:
    """Only labels that differ in the sex alone are parts: ``Girls on the Run`` is a programme."""
    split = {arm: _split_label(arm.arm) for arm in rows}
    sexed = [arm for arm in rows if all(split[arm])]
    for parts in grouped(sexed, lambda arm: label_key(split[arm][0])).values():
        if len({split[arm][1] for arm in parts}) < 2:
            continue
        for arm in parts:
            arm.whole_arm = split[parts[0]][0]
            if arm.treatment in ("", arm.arm):
                arm.treatment = arm.whole_arm
            if not arm.sex:
                arm.sex = split[arm][1]
                arm.remark("sex", f"read as the {arm.sex} of the arm {arm.whole_arm}")


def _set_share_of_boys(arm: Arm) -> None:
    share = float(arm.sex == "boys")
    if arm.prop_male == 1 - share:
        arm.fail("sex", f"{arm.sex}, but the share of boys is {arm.prop_male:g}. Correct one")
    elif arm.prop_male not in (None, share):
        arm.remark("prop_male", f"the row is of {arm.sex}, so the share of boys is {share:g}")
    arm.prop_male = share
