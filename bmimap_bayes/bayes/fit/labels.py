"""Names for a fit's rows and trials, in coordinates and on plots."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bmimap_bayes.arms.arm import Arm

ROW_COORDINATES = ("study", "arm", "time")


def row_title(arm: Arm) -> str:
    """Name a row by whichever of its study, arm, part and time it has."""
    time = "" if "time" in arm.assumed_values else arm.time
    return ", ".join(filter(None, [arm.study, arm.arm, arm.part, time]))


def row_labels(arms: Sequence[Arm]) -> list[str]:
    """Give each row a name of its own."""
    titles = [row_title(arm) or f"row {row}" for row, arm in enumerate(arms)]
    return _told_apart(titles, [arm.scale for arm in arms], range(len(arms)))


def trial_labels(trials: Sequence[Sequence[Arm]], position: Mapping[Arm, int]) -> list[str]:
    """Give a name of its own to each set of rows that is fitted together."""
    firsts = [min(position[arm] for arm in rows) for rows in trials]
    names = [rows[0].study or f"row {first}" for rows, first in zip(trials, firsts, strict=True)]
    return _told_apart(names, [rows[0].scale for rows in trials], firsts)


def _told_apart(names: list[str], scales: Sequence[str], rows: Sequence[int]) -> list[str]:
    for additions in (scales, [f"row {row}" for row in rows]):
        counts = Counter(names)
        names = [
            f"{name} ({added})" if counts[name] > 1 else name
            for name, added in zip(names, additions, strict=True)
        ]
    return names
