"""Filling a row's gaps from its study's other rows, a study-level sheet or the options."""

from collections import Counter
from collections.abc import Collection, Sequence

from bmimap_bayes.arms.arm import Arm, grouped
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.text import label_key

STUDY_LEVEL = (
    "scale", "statistic", "followup_months", "cutoff", "age_mean", "age_sd", "age_min", "age_max",
    "prop_male", "chart", "chart_reported", "country", "clusters", "icc", "sd_cluster_adjusted",
)  # fmt: skip
_SHARED_BY_BMI_ROWS = (
    "age_mean", "age_sd", "age_min", "age_max", "prop_male", "chart", "chart_reported", "country",
)  # fmt: skip


def unify_labels(arms: Sequence[Arm]) -> None:
    """Give labels that differ only in case or spacing their commonest spelling."""
    for column in ("study", "arm", "treatment", "time"):
        counts = Counter(getattr(arm, column) for arm in arms)
        usual: dict[str, str] = {}
        for spellings in grouped(sorted(counts), label_key).values():
            usual |= dict.fromkeys(spellings, max(spellings, key=counts.__getitem__))
        for arm in arms:
            setattr(arm, column, usual[getattr(arm, column)])


def index_studies(studies: Sequence[Arm]) -> dict[str, Arm]:
    """Key a study-level sheet's rows by study, refusing rows that disagree."""
    index: dict[str, Arm] = {}
    for row in studies:
        first = index.setdefault(label_key(row.study), row)
        if any(getattr(first, name) != getattr(row, name) for name in STUDY_LEVEL):
            raise InputError(
                row.fault("study", f"{row.study!r} has another row, which differs. Keep one.")
            )
    return index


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
        arm.notes.remark(f"{', '.join(taken)} from {origin}")


def fill_within_studies(arms: Sequence[Arm], continuations: Collection[Arm]) -> None:
    """Fill in what a study states once and agrees on: its age, sex, chart and follow-up."""
    for rows in grouped((arm for arm in arms if arm.study), lambda arm: arm.study).values():
        if len(rows) == 1:
            continue
        bmi_rows = [arm for arm in rows if arm.scale == "bmi"]
        for name in _SHARED_BY_BMI_ROWS if bmi_rows else ():
            for arm in _share(name, rows, bmi_rows):
                if arm in continuations:
                    arm.notes.remark(f"{name} from the study's other rows")
                else:
                    arm.warn(name, "empty, so taken from the study's other rows. Fill it in")
        for time, same_time in grouped(rows, lambda arm: arm.time).items():
            for arm in _share("followup_months", same_time, same_time) if time else ():
                arm.notes.remark("followup_months from the study's other rows at this time")
        for same_arm in grouped(rows, lambda arm: arm.arm).values():
            merged = [arm for arm in same_arm if arm in continuations]
            for name in ("treatment", "clusters", "icc"):
                for arm in _share(name, same_arm, same_arm if name == "treatment" else merged):
                    arm.notes.remark(f"{name} from the arm's other rows")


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
