"""Periods of follow-up, such as short, mid and long, and which of a trial's times fall in each."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from statistics import median
from typing import NamedTuple, TypeAlias

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.synthesis.evidence.follow_ups import (
    MONTHS_SLACK,
    NUMBER,
    follow_ups,
    months_of,
    place_of,
    window_of,
)
from bmimap_bayes.synthesis.evidence.remarks import SetAside

Periods: TypeAlias = str | Sequence[str | float] | None
MAX_PERIODS = 12
# Short, medium and long term in Cochrane's reviews of obesity prevention, in months.
_TERMS = {1.0: (0, 9), 2.0: (9, 15), 3.0: (15, math.inf)}
_TYPICAL_MONTHS = {1.0: 6, 2.0: 12, 3.0: 24}
_OPEN_ENDED = re.compile(rf"({NUMBER}) ?[-+\N{{EN DASH}}]")


class Period(NamedTuple):
    """A label, or a window of months, as the user typed it. A usual label has a window too."""

    name: str
    window: tuple[float, float] | None
    is_label: bool

    def has_label(self, time: str) -> bool:
        """Tell whether a trial's label names this period, in any of its spellings."""
        place = place_of(self.name)
        return label_key(time) == label_key(self.name) or (
            place is not None and place == place_of(time)
        )


def periods_of(given: Periods) -> tuple[Period, ...]:
    """Read ``short,mid,long``, ``0-9,9-15,15-`` or a list of such names."""
    if given is None:
        return ()
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, Iterable):
        names = [names]
    periods = tuple(_period(str(name).strip()) for name in names)
    if not 0 < len(periods) <= MAX_PERIODS or not all(period.name for period in periods):
        raise InputError(
            f"periods takes 1 to {MAX_PERIODS} labels or windows of months, as in short,mid,long "
            f"or 0-9,9-15,15-; got {str(given)[:80]!r}."
        )
    for one, other in combinations(periods, 2):
        if one.has_label(other.name) or _overlap(one.window, other.window):
            raise InputError(
                f"the periods {one.name} and {other.name} overlap, so a result would count twice. "
                "Give periods that at most touch."
            )
    return periods


def _period(name: str) -> Period:
    if match := _OPEN_ENDED.fullmatch(name):
        return Period(name, (float(match[1]), math.inf), is_label=False)
    if window := window_of(name):
        return Period(name, window, is_label=False)
    return Period(name, _TERMS.get(place_of(name) or 0), is_label=True)


def _overlap(one: tuple[float, float] | None, other: tuple[float, float] | None) -> bool:
    if one is None or other is None:
        return False
    return one == other or (one[0] < other[1] and other[0] < one[1])


def typical_months(rows: Iterable[Arm]) -> dict[str, float]:
    """Return the median length of the follow-ups with each label, where any trial gives it."""
    timed = {(label_key(r.time), r.study, r.followup_months) for r in rows if r.followup_months}
    by_label = grouped(timed, lambda each: each[0])
    return {label: median(months for *_, months in each) for label, each in by_label.items()}


def _period_of(
    time: str, months: float | None, periods: Sequence[Period], typical: Mapping[str, float]
) -> Period | None:
    """Place a follow-up by its label, or else its months, or else those usual for its label.

    Where two windows touch, the later one takes the month that they share.
    """
    if named := next((period for period in periods if period.has_label(time)), None):
        return named
    months = months or typical.get(label_key(time)) or _TYPICAL_MONTHS.get(place_of(time) or 0)
    is_other_term = place_of(time) in _TERMS
    holding = [
        (period.window, period)
        for period in periods
        if months and period.window and not (period.is_label and is_other_term)
        if period.window[0] - MONTHS_SLACK <= months <= period.window[1] + MONTHS_SLACK
    ]
    return max(holding)[1] if holding else None


def follow_ups_by_period(
    rows: Sequence[Arm], periods: Sequence[Period], typical: Mapping[str, float]
) -> dict[str, list[str]]:
    """List a trial's times in each period that has any, from the last backwards."""
    by_time = grouped((row for row in rows if row.time != BASELINE), lambda row: row.time)
    if not by_time:
        raise SetAside("no follow-up is named. Give time or followup_months")
    placed = grouped(by_time, lambda t: _period_of(t, months_of(by_time[t]), periods, typical))
    found = {
        period.name: follow_ups([row for time in placed[period] for row in by_time[time]], None)
        for period in periods
        if period in placed
    }
    if not found:
        cause = "no result in any of the periods"
        raise SetAside(f"{cause}; it has {listed(sorted(by_time))}", cause=cause)
    return found


def nominal_months(times: Sequence[tuple[str, float | None]]) -> list[float]:
    """Give months to labels that have none: their term's usual ones, or a year after the last."""
    found: list[float] = []
    for time, months in times:
        later = max(found, default=0) + 12
        found.append(months or _TYPICAL_MONTHS.get(place_of(time) or 0, later))
    return found
