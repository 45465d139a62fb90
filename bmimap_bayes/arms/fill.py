"""Filling a row's gaps from its study's other rows, a study-level sheet or the options."""

from collections import Counter
from collections.abc import Collection, Sequence

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key
from bmimap_bayes.reading.vocabulary.time_labels import is_baseline

OF_THE_CHILDREN = (
    "age_mean", "age_sd", "age_min", "age_max", "prop_male", "chart", "chart_reported", "country",
)  # fmt: skip
_OF_THE_TRIAL = ("chart", "chart_reported", "country")


def unify_labels(arms: Sequence[Arm]) -> None:
    """Give labels that differ only in case or spacing their commonest spelling."""
    for column in ("study", "arm", "treatment", "time", "subgroup"):
        counts = Counter(getattr(arm, column) for arm in arms)
        usual: dict[str, str] = {}
        for spellings in grouped(sorted(counts), label_key).values():
            usual |= dict.fromkeys(spellings, max(spellings, key=counts.__getitem__))
        for arm in arms:
            setattr(arm, column, usual[getattr(arm, column)])


def fill_from(arm: Arm, source: Arm, columns: Collection[str], origin: str) -> None:
    """Copy the source's values into the arm's empty columns."""
    gaps = [name for name in columns if _is_gap(arm, name)]
    for name in gaps:
        if name in source.unread:
            arm.unread[name] = source.unread[name]
            arm.notes += source.notes
    taken = [name for name in gaps if getattr(source, name) not in (None, "")]
    for name in taken:
        setattr(arm, name, getattr(source, name))
    if taken:
        arm.notes.remark(f"{', '.join(taken)} from {origin}", Kind.DERIVED)


def fill_within_studies(arms: Sequence[Arm], continuations: Collection[Arm]) -> None:
    """Give every row the facts of its arm and its trial, where the other rows agree on them."""
    for rows in grouped((arm for arm in arms if arm.study), lambda arm: arm.study).values():
        if len(rows) == 1:
            continue
        _share_children(rows, continuations)
        for time, same_time in grouped(rows, lambda arm: arm.time).items():
            for arm in _share("followup_months", same_time, same_time) if time else ():
                arm.remark("followup_months", "followup_months from the study's rows at this time")
        _share_design(rows)
        _share_correlation(rows)


def _share_children(rows: Sequence[Arm], continuations: Collection[Arm]) -> None:
    same_children = grouped((arm for arm in rows if arm.arm), lambda arm: (arm.arm, arm.part))
    for name in OF_THE_CHILDREN:
        for group in same_children.values():
            for arm in _share(name, group, group):
                arm.remark(name, f"{name} from the arm's other rows")
        sources = [arm for arm in rows if not (name == "prop_male" and arm.sex)]
        for arm in _share(name, sources, rows):
            if arm.needs_age and arm not in continuations and name not in _OF_THE_TRIAL:
                problem = "empty, so taken from the study's other rows. Fill it in"
                arm.warn(name, problem, Kind.ASSUMED)
            else:
                arm.remark(name, f"{name} from the study's other rows")


def _share_design(rows: list[Arm]) -> None:
    for label, same_arm in grouped(rows, lambda arm: arm.whole_arm).items():
        for name in ("treatment", "clusters") if label else ():
            for group in [*grouped(same_arm, lambda arm: arm.time).values(), same_arm]:
                for arm in _share(name, group, group):
                    arm.remark(name, f"{name} from the arm's other rows")
    # An ICC is the trial's, and best taken from the same outcome.
    clustered = [arm for arm in rows if arm.clusters]
    for group in [*grouped(rows, lambda arm: arm.scale).values(), rows] if clustered else ():
        # An estimate of 0 was cut off there, and says nothing of another outcome.
        reported = [arm for arm in group if arm.icc or group is not rows]
        for arm in _share("icc", reported, [arm for arm in group if arm.clusters]):
            arm.remark("icc", "icc from the study's other rows")
    for group in grouped(rows, lambda arm: arm.scale).values():
        _share("cutoff", group, group)


def _share_correlation(rows: list[Arm]) -> None:
    """Take a follow-up's own correlation first, then one typed at baseline, then any other."""
    typed = [arm for arm in rows if arm.correlation is not None]
    for arm in rows if typed else ():
        visit = (arm.time, arm.followup_months)
        same_visit = [row for row in typed if (row.time, row.followup_months) == visit]
        at_start = [row for row in typed if is_at_baseline(row)]
        for sources in (same_visit, at_start, typed):
            same_scale = [row for row in sources if row.scale == arm.scale] or sources
            same_arm = [row for row in same_scale if row.whole_arm == arm.whole_arm] or same_scale
            if _share("correlation", same_arm, [arm]):
                arm.remark("correlation", "correlation from the study's other rows")
        if _is_gap(arm, "correlation") and not is_at_baseline(arm):
            text = "the study's other rows differ in their correlation, so none is taken"
            arm.remark("correlation", text, Kind.MISSING)


def is_at_baseline(arm: Arm) -> bool:
    """Tell whether a row, as it was typed, is of the trial's start."""
    is_level = arm.statistic in ("", "level")
    is_undated = not arm.time and arm.followup_months is None
    return is_baseline(arm.time) or (is_level and (is_undated or arm.followup_months == 0))


def _is_gap(arm: Arm, name: str) -> bool:
    if name in ("age_mean", "age_sd") and arm.age_min is not None and arm.age_max is not None:
        return False
    return getattr(arm, name) in (None, "") and name not in arm.unread


def _share(name: str, sources: Sequence[Arm], targets: Sequence[Arm]) -> list[Arm]:
    gaps = [arm for arm in targets if _is_gap(arm, name)]
    values = {getattr(arm, name) for arm in sources} - {None, ""} if gaps else set()
    if len(values) != 1:
        return []
    for arm in gaps:
        setattr(arm, name, *values)
    return gaps
