"""Putting one trial's figures, at one time and on one scale, on zBMI.

Randomised arms come from one population, so they share one distribution of z, found from their
pooled figures. An arm's own SD is mostly noise. Where the chart or the level is in doubt, each
possibility is a scenario with its own weight.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import BASELINE, Arm, grouped, known
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.methods.target_chart import needs_conversion
from bmimap_bayes.synthesis.contrasts import levels
from bmimap_bayes.synthesis.contrasts.levels import Level
from bmimap_bayes.synthesis.contrasts.notes import Kind, Note, SetAside
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.slopes import Children, Curve
from bmimap_bayes.synthesis.contrasts.visits import Visit, is_prevalence

_ONE = np.ones(1)
_SHARED_SD_WORTH = 500  # children: an arm of this size gives its own SD half the weight
_LEAST_OWN_WEIGHT = 0.2  # any less would change nothing, at twice the cost
_UNLIKE_SDS = 1.3  # no treatment puts two large arms' SDs this many times apart
_EXPLAINED_BY_SD = 0.6  # of the nonlinearity: the part that goes as z²


class Reading(NamedTuple):
    """A figure in z under each scenario, up to a constant that all arms share."""

    z: Array
    slope: float = 1.0
    nonlinearity: float = 0.0  # the share of the figure's variance that is no straight line in z
    unexplained: float = 0.0  # what is left of that share, once the arm's own SD has been used


class _Scenario(NamedTuple):
    before: Curve
    after: Curve
    # By arm, at baseline and at follow-up: what its own age and sex mix add to its figures.
    offsets: dict[str, tuple[float, float]]
    own_z: Mapping[Arm, float]  # each level mapped alone, with its own SD


@dataclass
class Conversion:
    """Reads a trial's figures as zBMI. With no scenarios, they are zBMI already."""

    scenarios: list[_Scenario] = field(default_factory=list)
    weights: Array = field(default_factory=_ONE.copy)
    notes: list[Note] = field(default_factory=list)
    trusts_sds: bool = True
    own_weight: float = 0.0  # of the arms' own SDs, against the one that they share

    @cached_property
    def likeliest(self) -> _Scenario:
        """The scenario with most weight."""
        return self.scenarios[int(np.argmax(self.weights))]

    def read(
        self, figure: float | Array, *, at_start: bool = False, arm: str = "", median: bool = False
    ) -> Reading:
        """Convert a mean or a median, allowing for the named arm's own age and sex mix."""
        figures = figure * np.ones(len(self.weights))
        if not self.scenarios:
            return Reading(figures)
        found = []
        for scenario, each in zip(self.scenarios, figures, strict=True):
            curve = scenario.before if at_start else scenario.after
            slope = curve.medians if median else curve.means
            own = each - scenario.offsets.get(arm, (0, 0))[not at_start]
            found.append((slope.z(own), slope.at(own), 0 if median else curve.nonlinearity))
        z, slopes, nonlinearity = floats(found).T
        curved = float(nonlinearity @ self.weights)
        return Reading(z, float(slopes @ self.weights), curved, curved)

    def read_level(self, row: Arm) -> Reading:
        """Convert a level. A large arm's own SD counts too: a treatment may have changed it."""
        at_start = row.time == BASELINE and "time" not in row.assumed_values
        figure = row.quantiles.median if row.quantiles else known(row.level_mean)
        shared = self.read(figure, at_start=at_start, arm=row.whole_arm, median=bool(row.quantiles))
        if not (weight := self.own_weight):
            return shared
        own = floats(
            [s.own_z[row] - (s.before if at_start else s.after).z_mean for s in self.scenarios]
        )
        explained = _EXPLAINED_BY_SD * weight * (2 - weight)
        return shared._replace(
            z=shared.z + weight * (own - shared.z),
            unexplained=shared.nonlinearity * (1 - explained),
        )

    def usual(self, *, at_start: bool = False, arm: str = "") -> Array:
        """Return the mean of the trial's children under each scenario, had their z not moved."""
        return floats(
            [
                (each.before if at_start else each.after).means.usual
                + each.offsets.get(arm, (0, 0))[not at_start]
                for each in self.scenarios
            ]
            or [0]
        )


def conversion_of(visits: Sequence[Visit], trial: Sequence[Arm], setting: Setting) -> Conversion:
    """Find how to read these arms' figures as zBMI, on the target chart if there is one."""
    row, target = visits[0].any_row, setting.target
    is_recharted = target is not None and needs_conversion(row, target)
    if row.scale in ("zbmi", "proportion") and not is_recharted:
        return Conversion()
    ends = [visit.any_row for visit in visits]
    end = levels.pooled_children(ends)
    charts = setting.charts_for(end) if end.needs_age or is_recharted else {"": 1.0}
    conversion, weights = Conversion(), []
    own_weight, own_rows = _own_sds(visits)
    for chart, chance in charts.items():
        on_chart = [replace(each, chart=chart) for each in (end, *ends)]
        for weight, children in _children(visits, trial, on_chart[0], setting, conversion):
            scenario = _scenario(children, on_chart[0], on_chart[1:], setting)
            if all(len(curve.means.figures) > 1 for curve in scenario[:2]):
                scenario = scenario._replace(own_z=_mapped_alone(own_rows, chart, setting))
                conversion.scenarios.append(scenario)
                weights.append(chance * weight)
    if not weights:
        raise SetAside("no children on this chart have such figures. Check the scale and the age")
    conversion.weights = floats(weights) / sum(weights)
    if all(len(each.own_z) == len(own_rows) for each in conversion.scenarios):
        conversion.own_weight = own_weight
    if "" not in charts and end.chart_reported is False:
        chances = ", ".join(f"{name} {chance:.0%}" for name, chance in charts.items())
        conversion.notes.append(Note(f"chart not named; taken as {chances}", Kind.ASSUMED_CHART))
    return conversion


def _children(
    visits: Sequence[Visit], trial: Sequence[Arm], end: Arm, setting: Setting, into: Conversion
) -> Iterator[tuple[float, Children]]:
    """Find who the trial's children are, from the best evidence that it has, and note which."""
    start = replace(end, followup_months=0.0)
    starts = [visit.baseline for visit in visits if visit.baseline]
    stated = _with_other_baselines(starts, trial) or [v.level for v in visits if v.level]
    row = start if starts else end
    if stated:
        row = levels.with_pooled_level(row, stated)
        is_wide = levels.is_too_wide(row)
        if not is_wide and (children := setting.children(row)):
            yield 1.0, children
            return
        into.trusts_sds = is_wide
        cause = "far wider than children's" if is_wide else "no more than their ages alone give"
        fix = "was inflated for clustering" if is_wide else "is an SE"
        text = f"an SD of {row.level_sd:.3g} is {cause}, so a usual one sets the slope"
        into.notes.append(Note(f"{text}. Check whether it {fix}", Kind.IMPLAUSIBLE_SD))
        possible = levels.around_mean(row, setting.charts)
    elif own := own_level(trial, setting, but=end.scale):
        possible = [(1.0, own)]
    elif adjusted := [known(visit.adjusted.mean) for visit in visits if visit.adjusted]:
        possible = levels.around_mean(replace(end, level_mean=np.mean(adjusted)), setting.charts)
        text = "no baseline level: the children's SD is taken from a general prior"
        into.notes.append(Note(text, Kind.BORROWED_LEVEL))
    else:
        row, (possible, origin) = start, levels.borrowed(setting.network_levels)
        into.notes.append(Note(f"no baseline level: taken from {origin}", Kind.BORROWED_LEVEL))
    for weight, level in possible:
        if children := setting.children(row, level):
            yield weight, children


def _with_other_baselines(starts: Sequence[Arm], trial: Sequence[Arm]) -> list[Arm]:
    """Add the baselines that the trial gives for other follow-ups: they are the same children."""
    others = [
        row
        for row in trial
        if starts and (row.time, row.scale) == (BASELINE, starts[0].scale)
        if row.baseline_for and not (row.failed or row.part or is_prevalence(row))
    ]
    return list({(r.whole_arm, r.level_mean, r.level_sd): r for r in (*others, *starts)}.values())


def _scenario(children: Children, end: Arm, arms: Sequence[Arm], setting: Setting) -> _Scenario:
    start = replace(end, followup_months=0.0)
    before, after = setting.curve(children, start), setting.curve(children, end)
    offsets = {}
    if children.solved.covariates and len({levels.covariates_of(arm) for arm in arms}) > 1:
        offsets = {
            arm.whole_arm: (
                children.mean_of(replace(arm, followup_months=0.0)) - before.means.usual,
                children.mean_of(arm) - after.means.usual,
            )
            for arm in arms
        }
    return _Scenario(before, after, offsets, {})


def _own_sds(visits: Sequence[Visit]) -> tuple[float, list[Arm]]:
    """Return the weight of the arms' own SDs, and the levels that then need mapping alone."""
    ends = [visit.level for visit in visits if visit.level]
    starts = [visit.baseline for visit in visits if visit.level and visit.baseline]
    rows = [*starts, *ends]
    if len(ends) < len(visits) or any(row.quantiles or not row.n for row in rows):
        return 0.0, []
    sds = [[known(row.level_sd) for row in same_time] for same_time in (starts, ends) if same_time]
    n = min(known(row.n) for row in rows)
    weight = n / (n + _SHARED_SD_WORTH)
    is_sound = all(max(each) < _UNLIKE_SDS * min(each) for each in sds)
    return (weight, rows) if is_sound and weight >= _LEAST_OWN_WEIGHT else (0.0, [])


def _mapped_alone(rows: Sequence[Arm], chart: str, setting: Setting) -> dict[Arm, float]:
    found = {}
    for row in rows:
        on_chart = replace(row, chart=chart)
        if not levels.is_too_wide(row) and (children := setting.children(on_chart)):
            found[row] = children.z_mean(on_chart)
    return found


def own_level(trial: Sequence[Arm], setting: Setting, but: str = "") -> Level | None:
    """Return the mean and SD of the trial's z, from its first levels on any scale ``but`` one."""
    stated = (row for row in trial if row.statistic == "level" and not row.failed)
    found = grouped(stated, lambda row: (row.time != BASELINE, row.scale != "zbmi", row.scale))
    for (is_later, _, scale), rows in sorted(found.items()):
        if scale == "proportion" or (scale == but and not is_later):
            continue
        first = min(rows, key=lambda row: (row.followup_months or 0, row.time)).time
        rows = [row for row in rows if row.time == first]
        row = levels.with_pooled_level(levels.pooled_children(rows), rows)
        if scale == "zbmi":
            return Level(known(row.level_mean), known(row.level_sd)).usable()
        if not levels.is_too_wide(row) and (children := setting.children(row, converts=False)):
            curve = setting.curve(children, row)
            return Level(curve.z_mean, curve.z_sd)
    return None
