"""Rows that hold part of an arm: its boys, its girls or another subgroup."""

import re
from collections.abc import Sequence

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import label_key, squash
from bmimap_bayes.reading.vocabulary.synonyms import SEXES, is_whole

_SEX_WORD = re.compile(r"(?<![^\W_])(boys?|girls?|males?|females?)(?![^\W_])", re.IGNORECASE)


def settle_parts(arms: Sequence[Arm]) -> None:
    """Name the whole arm of every row, and give a row of one sex its share of boys."""
    for arm in arms:
        arm.arm = arm.arm or arm.treatment
        arm.whole_arm = arm.arm
        if is_whole(arm.subgroup):
            arm.subgroup = ""
        elif not arm.sex and _SEX_WORD.fullmatch(arm.subgroup):
            arm.sex, arm.subgroup = SEXES[squash(arm.subgroup)], ""
    for rows in grouped(arms, lambda arm: arm.study).values():
        _read_sex_from_labels(rows)
    for arm in arms:
        if arm.sex:
            _set_share_of_boys(arm)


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
