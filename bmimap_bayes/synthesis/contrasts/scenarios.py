"""Who a trial's children are, as far as its conversion to zBMI needs to know.

Randomised arms come from one population, so they share one distribution of z, found from their
pooled figures. A small arm's own SD is mostly noise. Where the chart or the level is in doubt, each
possibility is a scenario with its own weight.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.methods.target_chart import needs_conversion
from bmimap_bayes.synthesis.contrasts import levels
from bmimap_bayes.synthesis.contrasts.conversion import Conversion, Scenario
from bmimap_bayes.synthesis.contrasts.levels import Level
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.slopes import Children
from bmimap_bayes.synthesis.contrasts.visits import Visit, is_prevalence
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note, SetAside

_SHARED_SD_WORTH = 500  # children: an arm of this size gives its own SD half the weight
_LEAST_OWN_WEIGHT = 0.2  # any less would change nothing, at twice the cost
_UNLIKE_SDS = 1.3  # no treatment puts two large arms' SDs this many times apart


def conversion_of(visits: Sequence[Visit], trial: Sequence[Arm], setting: Setting) -> Conversion:
    """Find how to read these arms' figures as zBMI, on the target chart if there is one."""
    ends, target = [visit.any_row for visit in visits], setting.target
    is_recharted = target is not None and needs_conversion(ends[0], target)
    if ends[0].scale in ("zbmi", "proportion") and not is_recharted:
        return Conversion()
    end, conversion, weights = levels.pooled_children(ends), Conversion(), []
    reads_chart = end.needs_age or is_recharted
    charts = setting.charts_for(end) if reads_chart else {end.chart: 1.0}
    own_weight, own_rows = _own_sds(visits)
    for chart, chance in charts.items():
        on_chart = [replace(each, chart=chart) for each in (end, *ends)]
        found = (
            pair
            for shares, children in _children(visits, trial, on_chart[0], setting, conversion)
            for pair in zip(
                shares, _scenarios(children, on_chart[0], on_chart[1:], setting), strict=True
            )
        )
        for weight, scenario in found:
            if all(len(curve.means.figures) > 1 for curve in (scenario.before, scenario.after)):
                own_z = _mapped_alone(own_rows, chart, setting)
                conversion.scenarios.append(scenario._replace(own_z=own_z))
                weights.append(chance * weight)
    if not weights:
        raise SetAside("no children on this chart have such figures. Check the scale and the age")
    conversion.weights = floats(weights) / sum(weights)
    if all(each.own_z for each in conversion.scenarios):
        conversion.own_weight = own_weight
    if reads_chart and end.chart_reported is False:
        chances = ", ".join(f"{name} {chance:.0%}" for name, chance in charts.items())
        conversion.notes.append(Note(f"chart not named; taken as {chances}", Kind.ASSUMED_CHART))
    return conversion


def _children(
    visits: Sequence[Visit], trial: Sequence[Arm], end: Arm, setting: Setting, into: Conversion
) -> Iterator[tuple[Sequence[float], Children]]:
    """Find who the trial's children are, from the best evidence that it has, and note which."""
    start = _at_baseline(end)
    starts = [visit.baseline for visit in visits if visit.baseline]
    stated = _with_other_baselines(starts, trial) or [v.level for v in visits if v.level]
    row = start if starts else end
    if stated:
        row = levels.with_pooled_level(row, stated)
        is_wide = levels.is_too_wide(row)
        if not is_wide and (children := setting.children([row])):
            yield [1.0], children
            return
        into.trusts_sds = is_wide or not levels.is_too_narrow(row, setting.charts)
        cause, check = "fits no normal z on this chart", "it"
        if is_wide:
            cause, check = "is far wider than children's", "whether it was inflated for clustering"
        elif not into.trusts_sds:
            cause, check = "is no more than the children's ages give", "whether it is an SE"
        text = f"an SD of {row.level_sd:.3g} {cause}, so a usual one sets the slope. Check {check}"
        into.notes.append(Note(text, Kind.IMPLAUSIBLE_SD))
        possible = levels.around_mean(row, setting.charts)
    elif own := own_level(trial, setting, but=end.scale):
        # A trial's scales are on one chart, unless its BMI is being read on a target chart.
        chart = end.chart if setting.target else own.chart
        possible = [(1.0, levels.recharted([own], chart, setting.charts)[0])]
    elif adjusted := [known(visit.adjusted.mean) for visit in visits if visit.adjusted]:
        possible = levels.around_mean(replace(end, level_mean=np.mean(adjusted)), setting.charts)
        text = "no baseline level: the adjusted means give it, with a usual SD"
        into.notes.append(Note(text, Kind.ASSUMED_SD))
    else:
        row, (possible, origin) = start, levels.borrowed(setting.levels_on(end.chart), end.scale)
        into.notes.append(Note(f"no baseline level: taken from {origin}", Kind.BORROWED_LEVEL))
    if children := setting.children([row] * len(possible), [level for _, level in possible]):
        yield [weight for weight, _ in possible], children
        return
    for weight, level in possible:  # the chart has no room for some of these levels
        if children := setting.children([row], [level]):
            yield [weight], children


def _with_other_baselines(starts: Sequence[Arm], trial: Sequence[Arm]) -> list[Arm]:
    """Add the baselines that the trial gives for other follow-ups: they are the same children."""
    others = [
        row
        for row in trial
        if starts and (row.time, row.scale) == (BASELINE, starts[0].scale)
        if row.baseline_for and not (row.failed or row.part or is_prevalence(row))
    ]
    return list({(r.whole_arm, r.level_mean, r.level_sd): r for r in (*others, *starts)}.values())


def _scenarios(
    children: Children, end: Arm, arms: Sequence[Arm], setting: Setting
) -> Iterator[Scenario]:
    """Follow the children at each of their possible levels, from baseline to follow-up."""
    curves, count = setting.curves(children, [_at_baseline(end), end]), len(children.batch)
    means = np.zeros((count, 0, 2))
    if children.batch.covariates and len({levels.covariates_of(arm) for arm in arms}) > 1:
        both = [row for arm in arms for row in (_at_baseline(arm), arm)]
        means = children.aged(both).means()[0].reshape(count, len(arms), 2)
    for before, after, own in zip(curves[::2], curves[1::2], means, strict=True):
        gaps = own - [before.means.usual, after.means.usual]
        offsets = {arm.whole_arm: tuple(gap) for arm, gap in zip(arms, gaps, strict=False)}
        yield Scenario(before, after, offsets, {})


def _at_baseline(row: Arm) -> Arm:
    return replace(row, followup_months=0.0)


def _own_sds(visits: Sequence[Visit]) -> tuple[float, list[Arm]]:
    """Return the weight of the arms' own SDs, and the levels that then need mapping alone."""
    ends = [visit.level for visit in visits if visit.level]
    starts = [visit.baseline for visit in visits if visit.level and visit.baseline]
    rows = [*starts, *ends]
    if all(len(visit.rows) > 1 for visit in visits):  # better evidence than levels will be used
        return 0.0, []
    if len(ends) < len(visits) or any(row.quantiles or not row.n for row in rows):
        return 0.0, []
    sds = [[known(row.level_sd) for row in same_time] for same_time in (starts, ends) if same_time]
    n = min(known(row.n) for row in rows)
    weight = n / (n + _SHARED_SD_WORTH)
    is_sound = all(max(each) < _UNLIKE_SDS * min(each) for each in sds)
    is_sound = is_sound and not any(map(levels.is_too_wide, rows))
    return (weight, rows) if is_sound and weight >= _LEAST_OWN_WEIGHT else (0.0, [])


def _mapped_alone(rows: Sequence[Arm], chart: str, setting: Setting) -> dict[Arm, float]:
    children = setting.children([replace(row, chart=chart) for row in rows]) if rows else None
    return dict(zip(rows, children.means()[1], strict=True)) if children else {}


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
        context = row.chart, row.age or levels.USUAL_AGE
        if scale == "zbmi":
            return Level(known(row.level_mean), known(row.level_sd), *context).usable()
        if not levels.is_too_wide(row) and (children := setting.children([row], converts=False)):
            (curve,) = setting.curves(children, [row])
            return Level(curve.z_mean, curve.z_sd, *context)
    return None
