"""A trial's follow-ups: their order, and those that are wanted."""

import re
from collections.abc import Mapping, Sequence

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import label_key, listed, squash
from bmimap_bayes.synthesis.evidence.remarks import SetAside

_ORDER = {
    "post": 0, "short": 1, "shortterm": 1, "mid": 2, "medium": 2, "midterm": 2, "mediumterm": 2,
    "followup": 2.5, "long": 3, "longterm": 3,
}  # fmt: skip
NUMBER = r"\d+(?:\.\d+)?"
_WINDOW = re.compile(
    rf"({NUMBER})(?: ?(?:-|\N{{EN DASH}}|\N{{MINUS SIGN}}|to) ?({NUMBER}))? ?(?:m|mo|months?)?"
)
MONTHS_SLACK = 0.005  # months: a length worked out from weeks is typed back with fewer digits


def window_of(wanted: str) -> tuple[float, float] | None:
    """Read ``12`` or ``9-15`` as the shortest and longest follow-up, in months."""
    if not (match := _WINDOW.fullmatch(label_key(wanted))):
        return None
    low, high = float(match[1]), float(match[2] or match[1])
    if low > high:
        raise InputError(f"time {wanted!r} runs backwards. Write it as {high:g}-{low:g}.")
    return low, high


def follow_ups(rows: Sequence[Arm], wanted: str | None) -> list[str]:
    """List the times to try, from the last backwards: all, or those that match ``wanted``."""
    times = grouped((arm for arm in rows if arm.time != BASELINE), lambda arm: arm.time)
    if not times and all("time" in arm.assumed_values for arm in rows):
        times = {BASELINE: list(rows)}  # no time was given at all, so these are the outcomes
    if not times:
        raise SetAside("only baseline is reported")
    months = {time: months_of(arms) for time, arms in times.items()}
    return _last_first(months) if wanted is None else _matching(months, wanted)


def place_of(label: str) -> float | None:
    """Return where a label such as ``short`` or ``medium-term`` comes among follow-ups."""
    return _ORDER.get(squash(label))


def before_crossover(rows: Sequence[Arm]) -> tuple[Sequence[Arm], str]:
    """Drop the follow-ups from the first at which an arm has changed treatment, and name it."""
    later = [row for row in rows if row.time != BASELINE and row.whole_arm]
    given = {(row.whole_arm, row.treatment) for row in later}
    if len(given) == len({row.whole_arm for row in later}):
        return rows, ""
    times, first = follow_ups(later, None)[::-1], dict[str, str]()
    for count, time in enumerate(times):
        at_time = [row for row in later if row.time == time]
        if any(first.get(row.whole_arm, row.treatment) != row.treatment for row in at_time):
            return [row for row in rows if row.time not in times[count:]], time
        first |= {row.whole_arm: row.treatment for row in at_time}
    return rows, ""


def months_of(rows: Sequence[Arm]) -> float | None:
    """Return the length of follow-up of rows at one time, if any gives it."""
    return max(arm.followup_months or 0 for arm in rows) or None


def _matching(months: Mapping[str, float | None], wanted: str) -> list[str]:
    matches = [time for time in months if label_key(time) == label_key(wanted)]
    if not matches and (window := window_of(wanted)):
        low, high = window[0] - MONTHS_SLACK, window[1] + MONTHS_SLACK
        matches = [time for time, each in months.items() if each and low <= each <= high]
        if not matches and not any(months.values()):
            raise SetAside("the length of follow-up is not given. Give followup_months")
    if not matches:
        has = [_described(time, each) for time, each in sorted(months.items())]
        cause = f"no result at time {wanted!r}"
        raise SetAside(f"{cause}; it has {listed(has)}", cause=cause)
    return sorted(matches, key=lambda time: (-(months[time] or 0), time))


def _described(time: str, months: float | None) -> str:
    return f"{time} ({months:.3g} months)" if months and not re.search(r"\d", time) else time


def _last_first(months: Mapping[str, float | None]) -> list[str]:
    numbers = {time: re.findall(NUMBER, time) for time in months}
    for order in (
        months,
        {time: place_of(time) for time in months},
        {time: float(each[0]) if len(each) == 1 else None for time, each in numbers.items()},
    ):
        known = {time: place for time, place in order.items() if place is not None}
        if len(months) == 1 or len(set(known.values())) == len(months):
            return sorted(months, key=lambda time: -known.get(time, 0))
    raise SetAside(
        f"cannot tell which of {listed(sorted(months))} is last. Give followup_months, or --time"
    )
