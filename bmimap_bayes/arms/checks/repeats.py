"""Rows that count the same children twice, within a trial or under two trials' names."""

import re
from collections.abc import Sequence
from functools import lru_cache

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind, Note
from bmimap_bayes.common.text import listed, squash

_SAME_SD = 1.1  # an SD rebuilt from a rounded SE can be out by this factor
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_QUALIFIER = re.compile(r"[(\[,:;]| [-–] ")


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


def warn_of_shared_arms(arms: Sequence[Arm]) -> list[Note]:
    """Warn where two studies have an arm with the same figures, and return a message for each.

    That is how RevMan holds a trial of three arms: as two studies with one control.
    """
    complete = (arm for arm in arms if arm.study and arm.n and arm.mean is not None)
    messages: dict[tuple[str, ...], Note] = {}
    for rows in grouped((arm for arm in complete if arm.sd or arm.se), _figures).values():
        if len(rows) == 1 or len(studies := tuple(dict.fromkeys(arm.study for arm in rows))) == 1:
            continue
        problem = (
            f"{listed(studies)} have an arm, {rows[0].arm}, with the same n, mean and spread. If "
            "it is one arm, its children count twice: give these rows one study name, and each "
            "different arm its own label"
        )
        for arm in rows:
            arm.warn("study", problem, Kind.REPEATED)
        fault = rows[-1].fault("study", problem)
        messages.setdefault(studies, Note(f"warning: {fault}.", Kind.REPEATED, fault.place))
    return list(messages.values())


def _figures(arm: Arm) -> tuple[object, ...]:
    return _family(arm.study), arm.treatment, arm.scale, arm.n, arm.mean, arm.sd or arm.se


@lru_cache(maxsize=1024)
def _family(study: str) -> str:
    """Any two citations may be of one trial. Other names must begin alike, as Ash (diet) does."""
    return "" if _YEAR.search(study) else squash(_QUALIFIER.split(study)[0])


def _identity(arm: Arm) -> tuple[object, ...]:
    return arm.arm, arm.part, arm.time, arm.statistic, arm.baseline_for, arm.quantiles is None


def _disagree(rows: Sequence[Arm]) -> bool:
    spreads = [spread for arm in rows if (spread := arm.sd or arm.se)]
    differ = len({(arm.mean, arm.quantiles) for arm in rows}) > 1
    return differ or (len(spreads) > 1 and max(spreads) > _SAME_SD * min(spreads))
