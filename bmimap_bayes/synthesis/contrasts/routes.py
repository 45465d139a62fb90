"""The routes from a trial's rows to its contrasts: each arm's outcome in z, with its variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.contrasts.conversion import Conversion, Reading
from bmimap_bayes.synthesis.contrasts.correlation import has_plausible_change
from bmimap_bayes.synthesis.contrasts.sampling import (
    Sample,
    level_variances,
    share_of_children,
    variance_of_mean,
)
from bmimap_bayes.synthesis.contrasts.visits import Visit, is_comparator
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

# What a straight line in z leaves out of a child's BMI or percentile goes as z² and z³, and so
# keeps the correlation between visits to about this power.
_CURVED_POWER = 2.5
_REPORTED = Note("the change SD is reported", Kind.REPORTED_SPREAD)
_TRUSTED = Note("the SE is taken to allow for clustering", Kind.TRUSTED_SE)
_UNADJUSTED = Note("no allowance is made for baseline", Kind.FOLLOW_UP_ONLY)


class Route(IntEnum):
    """The kinds of evidence, best first."""

    DIFFERENCE = 0
    ADJUSTED = 1
    CHANGE = 2  # reported, with its spread
    CHANGE_OR_LEVELS = 3
    FOLLOW_UP = 4
    LEVELS = 5  # only to check the others by

    @property
    def design(self) -> str:
        """The route's name in the table of contrasts."""
        names = {0: "difference", 1: "adjusted follow-up", 4: "follow-up only"}
        return names.get(self, "change")


class Outcome(NamedTuple):
    """One arm's figure in z, whose differences between arms are the trial's contrasts."""

    z: Array  # under each scenario of the conversion
    slope: float
    sampling: float
    # What the arm's mean leaves open about its mean z, since the slope differs between children.
    uneven: float
    rounding: float
    rows: tuple[Arm, ...]
    notes: tuple[Note, ...] = ()


Outcomes = dict[str, Outcome]  # by arm


@dataclass(frozen=True)
class Router:
    """Works out every route of one trial, at one time and on one scale."""

    conversion: Conversion
    correlation: float
    correlation_note: Note

    def routes(self, visits: Sequence[Visit]) -> dict[Route, Outcomes]:
        """Return the outcomes of the arms that each route is open to."""
        found: dict[Route, Outcomes] = {route: {} for route in Route}
        found[Route.DIFFERENCE] = self._differences(visits)
        percents = [known(row.mean) for visit in visits if _is_percent(row := visit.change) and row]
        for visit in visits:
            change = self._change(visit, float(np.mean(percents or [0])))
            levels = self._levels(visit)
            for route, outcome in (
                (Route.ADJUSTED, self._adjusted(visit)),
                (Route.CHANGE, change if change and _REPORTED in change.notes else None),
                (Route.CHANGE_OR_LEVELS, change or levels),
                (Route.FOLLOW_UP, self._follow_up(visit)),
                (Route.LEVELS, levels),
            ):
                if outcome:
                    found[route][visit.name] = outcome
        return found

    def _differences(self, visits: Sequence[Visit]) -> Outcomes:
        """Split reported differences into arms, so that those with one comparator covary."""
        rows = [(visit, visit.difference) for visit in visits if visit.difference]
        comparators = [(visit, row) for visit, row in rows if is_comparator(row)]
        others = [(visit, row) for visit, row in rows if not is_comparator(row) and row.se]
        if len(comparators) != 1 or not others:
            return {}
        (control, comparator), read = comparators[0], self.conversion.read
        origin = self._mean_at_end(control)
        ends = [read(origin + known(row.mean)) for _, row in others]
        slopes = np.array([end.slope for end in ends])
        variances = slopes**2 * [known(variance_of_mean(row)) for _, row in others]
        shares = [v.n / (v.n + control.n) if v.n and control.n else 0.5 for v, _ in others]
        common = float(np.min(variances * shares))
        stated = (variance_of_mean(comparator) or np.inf) * slopes.min() ** 2
        common = stated if stated < variances.min() else common
        is_trusted = any(row.clusters and row.sd_cluster_adjusted is None for _, row in others)
        notes = (_TRUSTED,) if is_trusted else ()
        start = read(origin)
        outcomes = {control.name: _paired(start.z, common, start, 0, (comparator,), ())}
        for (visit, row), end, variance in zip(others, ends, variances, strict=True):
            rounding = _rounding(row, end)
            outcomes[visit.name] = _paired(end.z, variance - common, end, rounding, (row,), notes)
        return outcomes

    def _mean_at_end(self, visit: Visit) -> Array | float:
        for row in (visit.adjusted, visit.level):
            if row:
                return known(row.level_mean if row is visit.level else row.mean)
        if visit.change and visit.baseline and not _is_percent(visit.change):
            return known(visit.baseline.level_mean) + known(visit.change.mean)
        return self.conversion.usual()

    def _adjusted(self, visit: Visit) -> Outcome | None:
        row = visit.adjusted
        if not row or not (variance := variance_of_mean(row)):
            return None
        end = self.conversion.read(known(row.mean))
        return _paired(end.z, end.slope**2 * variance, end, _rounding(row, end), (row,), ())

    def _change(self, visit: Visit, usual_percent: float) -> Outcome | None:
        """Follow the arm from its baseline, or the trial's, by the change that it reports."""
        row, baseline, conversion = visit.change, visit.baseline, self.conversion
        if not row:
            return None
        start: Array | float = conversion.usual(at_start=True, arm=visit.name)
        if baseline and not baseline.quantiles:
            start = known(baseline.level_mean)
        change, unit = known(row.mean) + 0 * start, 1.0
        if _is_percent(row):
            gain = conversion.likeliest.after.percent_gain
            change = start * (usual_percent + gain * (change - usual_percent)) / 100
            unit = gain * float(np.mean(start)) / 100
        before = conversion.read(start, at_start=True, arm=visit.name)
        after = conversion.read(start + change, arm=visit.name)
        z, rounding = after.z - before.z, unit**2 * _rounding(row, after)
        rows = tuple(filter(None, (row, baseline)))
        variance = unit**2 * (variance_of_mean(row) or 0)
        variance *= self._squared_slope(visit, before, after, unit * (row.sd or 0))
        if variance and has_plausible_change(visit) is not False:
            return _paired(z, variance, after, rounding, rows, (_REPORTED,))
        assumed = self._from_correlation(visit, row, before, after)
        if assumed and sum(assumed) > variance:
            return Outcome(z, after.slope, *assumed, rounding, rows, (self.correlation_note,))
        return _paired(z, variance, after, rounding, rows, ()) if variance else None

    def _squared_slope(self, visit: Visit, before: Reading, after: Reading, sd: float) -> float:
        """Return the variance of a child's change in z over that of the reported change.

        Growth alone widens the children's BMIs, and that part of a change is no change in z.
        """
        product = before.slope * after.slope
        if not (self.conversion.scenarios and visit.baseline and sd):
            return after.slope**2
        start = min(known(visit.baseline.level_sd), 1.5 * self.conversion.likeliest.before.sd)
        end = start * before.slope / after.slope  # the same SD of z
        if visit.level and visit.level.n == visit.baseline.n and has_plausible_change(visit):
            start, end = known(visit.baseline.level_sd), known(visit.level.level_sd)
        widening = (after.slope - before.slope) * (after.slope * end**2 - before.slope * start**2)
        return float(np.clip(product + widening / sd**2, product / 2, 1.5 * product))

    def _from_correlation(
        self, visit: Visit, change: Arm, before: Reading, after: Reading
    ) -> tuple[float, float] | None:
        """Find a reported change's variances as if the SD of z had stayed as at baseline."""
        n = change.n or visit.n
        if not (visit.baseline and n and self.conversion.trusts_sds):
            return None
        sd = before.slope * known(visit.baseline.level_sd)
        later = sd
        if visit.level and has_plausible_change(visit) is None:
            later = after.slope * known(visit.level.level_sd)
        return self._variances(Sample(change, n, later), Sample(change, n, sd), after)

    def _levels(self, visit: Visit) -> Outcome | None:
        start, end = visit.baseline, visit.level
        n = end and start and (end.n or start.n)
        if not (start and end and n and self.conversion.trusts_sds):
            return None
        before, after = self.conversion.read_level(start), self.conversion.read_level(end)
        variances = self._variances(
            Sample(end, n, after.slope * known(end.level_sd)),
            Sample(start, start.n or n, before.slope * known(start.level_sd)),
            after,
        )
        rounding = _rounding(start, before) + _rounding(end, after)
        notes = (self.correlation_note,)
        return Outcome(after.z - before.z, after.slope, *variances, rounding, (end, start), notes)

    def _follow_up(self, visit: Visit) -> Outcome | None:
        end = visit.level
        if not (end and end.n and self.conversion.trusts_sds):
            return None
        after = self.conversion.read_level(end)
        variances = self._variances(
            Sample(end, end.n, after.slope * known(end.level_sd)), None, after
        )
        return Outcome(
            after.z, after.slope, *variances, _rounding(end, after), (end,), (_UNADJUSTED,)
        )

    def _variances(self, end: Sample, start: Sample | None, at: Reading) -> tuple[float, float]:
        straight, of_clusters = level_variances(end, start, self.correlation)
        curved, _ = level_variances(end, start, self.correlation**_CURVED_POWER)
        return (1 - at.nonlinearity) * straight + of_clusters, at.unexplained * curved


def _is_percent(row: Arm | None) -> bool:
    return row is not None and row.statistic == "percent_change"


def _rounding(row: Arm, at: Reading) -> float:
    return (at.slope * (row.mean_rounding or 0)) ** 2 / 12


def _paired(
    z: Array,
    variance: float,
    at: Reading,
    rounding: float,
    rows: tuple[Arm, ...],
    notes: tuple[Note, ...],
) -> Outcome:
    """Split the reported variance of a change, or of a figure adjusted for baseline."""
    curved = _CURVED_POWER * at.nonlinearity
    share = share_of_children(rows[0]) * curved / (curved + 1 - at.nonlinearity)
    return Outcome(z, at.slope, (1 - share) * variance, share * variance, rounding, rows, notes)
