"""Choosing a trial's follow-up, and laying out its rows there by scale and arm."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bmimap_bayes.arms.arm import BASELINE, Arm, grouped
from bmimap_bayes.arms.checks import disagree
from bmimap_bayes.common.text import label_key, listed, squash

_ORDER = {
    "post": 0, "short": 1, "shortterm": 1, "mid": 2, "medium": 2, "midterm": 2, "mediumterm": 2,
    "followup": 2.5, "long": 3, "longterm": 3,
}  # fmt: skip


class SetAside(Exception):
    """A study, or one of its sources, gives no contrast. The message says why."""


@dataclass(frozen=True)
class Visit:
    """One arm's usable rows at one follow-up on one scale."""

    level: Arm | None = None
    change: Arm | None = None
    adjusted: Arm | None = None
    difference: Arm | None = None

    @property
    def any_row(self) -> Arm:
        """A row that gives the arm's labels, size and age."""
        return next(filter(None, vars(self).values()))

    @property
    def baseline(self) -> Arm | None:
        """The arm's baseline level."""
        return self.any_row.baseline


def follow_ups(rows: Sequence[Arm], wanted: str | None) -> list[str]:
    """List the times to try, best first: the one wanted, or else from the last backwards."""
    times = grouped((arm for arm in rows if arm.time != BASELINE), lambda arm: arm.time)
    if not times and all("time" in arm.assumed_values for arm in rows):
        times = {BASELINE: list(rows)}  # no time was given at all, so these are the outcomes
    if not times:
        raise SetAside("only baseline is reported")
    months = {time: max(arm.followup_months or 0 for arm in arms) for time, arms in times.items()}
    if wanted is not None:
        key = label_key(wanted)
        matches = [time for time in times if label_key(time) == key]
        matches = matches or [time for time in times if months[time] and f"{months[time]:g}" == key]
        if not matches:
            raise SetAside(f"no result at time {wanted!r}; it has {listed(sorted(times))}")
        return sorted(matches)
    numbers = {time: re.findall(r"\d+(?:\.\d+)?", time) for time in times}
    for order in (
        {time: each or None for time, each in months.items()},
        {time: _ORDER.get(squash(time)) for time in times},
        {time: float(each[0]) if len(each) == 1 else None for time, each in numbers.items()},
    ):
        known = {time: place for time, place in order.items() if place is not None}
        if len(times) == 1 or len(set(known.values())) == len(times):
            return sorted(times, key=lambda time: -known.get(time, 0))
    raise SetAside(
        f"cannot tell which of {listed(sorted(times))} is last. Give followup_months, or --time"
    )


def visits_on(rows: Sequence[Arm]) -> list[Visit]:
    """Gather the rows of one time and scale by arm, taking a repeated row once."""
    visits = []
    usable = (arm for arm in rows if not arm.failed)
    for name, of_arm in sorted(grouped(usable, lambda arm: arm.arm).items()):
        if not name:
            raise SetAside("its rows name no arm. Give arm or treatment")
        if len({arm.treatment for arm in of_arm}) > 1:
            raise SetAside(f"arm {name!r} has several treatments. Give it one")
        chosen = {}
        for statistic, repeats in grouped(of_arm, lambda arm: arm.statistic).items():
            if disagree(repeats):
                raise SetAside(f"arm {name!r} is repeated with other figures. Keep one row")
            chosen[statistic] = min(repeats, key=lambda arm: arm.n or 0)
        visits.append(Visit(**chosen))
    return visits
