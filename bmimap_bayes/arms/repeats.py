"""Rows that stand for the same arm, time and scale."""

from collections.abc import Sequence

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind

_SAME_SD = 1.1  # an SD rebuilt from a rounded SE can be out by this factor


def check_repeats(arms: Sequence[Arm]) -> None:
    """Flag the repeats among the rows of one trial and scale."""
    for rows in grouped((arm for arm in arms if arm.arm), _identity).values():
        differ = len(rows) > 1 and _disagree(rows)
        for arm in rows if len(rows) > 1 else ():
            if differ:
                problem = "this study, arm, time and scale is repeated with other figures"
                arm.warn("mean", f"{problem}. Keep one row, or label them apart", Kind.REPEATED)
            else:
                text = "another row repeats this one; a synthesis counts it once"
                arm.remark("mean", text, Kind.REPEATED)


def _identity(arm: Arm) -> tuple[object, ...]:
    return arm.arm, arm.part, arm.time, arm.statistic, arm.baseline_for, arm.quantiles is None


def _disagree(rows: Sequence[Arm]) -> bool:
    spreads = [spread for arm in rows if (spread := arm.sd or arm.se)]
    differ = len({(arm.mean, arm.quantiles) for arm in rows}) > 1
    return differ or (len(spreads) > 1 and max(spreads) > _SAME_SD * min(spreads))
