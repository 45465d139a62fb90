"""Turning what was reported into a level's mean and SD, with an age, a sex mix and a chart."""

import math
from collections.abc import Sequence

from scipy.special import ndtri, stdtrit

from bmimap_bayes.arms import checks, words
from bmimap_bayes.arms.arm import BASELINE, Arm, grouped, known, trial_key
from bmimap_bayes.arms.rounding import infer_rounding
from bmimap_bayes.common.text import label_key
from bmimap_bayes.growth.library import ChartLibrary

DEFAULT_ICC = 0.02
DEFAULT_AGE_SD = 0.75  # years: between one school year's spread and three years'


def reconstruct(arms: Sequence[Arm], charts: ChartLibrary) -> None:
    """Check and complete the arms in place, noting each step on its row."""
    for arm in arms:
        if arm.assumed_values:
            arm.notes.remark(f"assumed earlier: {', '.join(sorted(arm.assumed_values))}")
        _settle_labels(arm)
        checks.check_ranges(arm)
    for trial in grouped(arms, lambda arm: (trial_key(arm), arm.scale)).values():
        _reconstruct_trial([arm for arm in trial if not arm.failed], trial, charts)


def _reconstruct_trial(arms: list[Arm], all_rows: list[Arm], charts: ChartLibrary) -> None:
    infer_rounding(arms)
    for arm in arms:
        _derive_sd(arm)
        _remove_clustering(arm)
        if arm.scale == "bmi":
            _complete_age(arm)
        if arm.scale == "bmi" and not arm.failed:
            _complete_sex_and_chart(arm, charts)
        if arm.scale == "percentile" and (chart := charts.find(arm.chart)):
            arm.chart = chart.name
        if arm.statistic == "level" and not arm.failed:
            arm.level_mean, arm.level_sd = arm.mean, arm.sd
            checks.check_level(arm, charts)
    if len(all_rows) > 1:
        checks.check_repeats(arms)
    baselines = grouped(
        (arm for arm in all_rows if arm.time == BASELINE and arm.arm), lambda arm: arm.arm
    )
    for arm in arms:
        if arm.time != BASELINE and not arm.failed:
            arm.baseline = _baseline_of(arm, baselines.get(arm.arm, []))
            _rebuild_level(arm, charts)


def _settle_labels(arm: Arm) -> None:
    arm.statistic = arm.statistic or "level"
    arm.arm = arm.arm or arm.treatment
    arm.treatment = arm.treatment or arm.arm
    if not arm.time:
        if arm.followup_months:
            arm.time = f"{arm.followup_months:g} months"
        elif arm.statistic != "level":
            arm.time = "follow-up"
        else:
            arm.time = BASELINE
            if arm.followup_months is None:
                arm.assume("time")
    if words.is_baseline(arm.time) or (arm.followup_months == 0 and arm.statistic == "level"):
        if arm.followup_months:
            arm.notes.remark("followup_months is ignored at baseline")
        arm.time, arm.followup_months = BASELINE, 0.0
        if arm.statistic != "level":
            arm.fail("time", f"a {arm.statistic} cannot be at baseline. Give the follow-up's label")
    elif arm.followup_months is None and (months := words.months_in(arm.time)):
        arm.followup_months = months
        arm.notes.remark("followup_months read from the time's label")


def _derive_sd(arm: Arm) -> None:
    is_difference = arm.statistic == "difference"
    if arm.scale == "proportion" or (arm.sd is not None and not is_difference):
        return
    se, origin = arm.se, "the SE"
    has_interval = arm.ci_lower is not None and arm.ci_upper is not None
    if se is None and not has_interval:
        if arm.statistic == "level" or (is_difference and arm.mean):
            wanted = "se" if is_difference else "sd"
            arm.fail(
                wanted, f"no spread. Give {wanted}, or a 95% interval as ci_lower and ci_upper"
            )
        return
    if arm.n is None and not is_difference:
        if se is not None and arm.statistic != "level":
            return  # a synthesis needs only the SE
        arm.fail("n", "an SD cannot be found from an SE or an interval without n. Give n")
        return
    if se is None:
        quantile = ndtri(0.975) if is_difference else stdtrit(known(arm.n) - 1, 0.975)
        se = (known(arm.ci_upper) - known(arm.ci_lower)) / (2 * float(quantile))
        origin = f"the 95% interval, as ± {quantile:.3f} SEs"
    if not is_difference:
        arm.sd = se * math.sqrt(known(arm.n))
        arm.notes.remark(f"SD from {origin}")
    elif arm.se is None:
        arm.se = se
        arm.notes.remark(f"SE from {origin}")


def _remove_clustering(arm: Arm) -> None:
    if arm.clusters and arm.icc is None:
        arm.icc = DEFAULT_ICC
        arm.assume("icc")
        arm.notes.remark(f"ICC assumed to be {DEFAULT_ICC}")
    if not arm.sd_cluster_adjusted or arm.sd is None:
        return
    if not (arm.clusters and arm.n):
        arm.fail("clusters", "the SD cannot be unadjusted without n and clusters. Give both")
        return
    arm.sd /= math.sqrt(arm.design_effect)
    arm.sd_cluster_adjusted = False
    arm.assume("unadjusted_sd")
    arm.notes.remark(f"SD unadjusted for clustering (design effect {arm.design_effect:.2f})")


def _complete_age(arm: Arm) -> None:
    if arm.age_min is not None and arm.age_max is not None:
        if arm.age_mean is None:
            arm.age_mean = (arm.age_min + arm.age_max) / 2
            arm.assume("age_mean")
            arm.notes.remark("mean age taken as the midpoint of the range")
        if arm.age_sd is None:
            arm.age_sd = (arm.age_max - arm.age_min) / 4
            arm.assume("age_sd")
            arm.notes.remark("SD of age taken as a quarter of the range")
    if arm.age_mean is None:
        arm.fail("age_mean", "BMI needs an age. Give the mean at baseline in years, or a range")
        return
    if arm.age_sd is None:
        arm.age_sd = DEFAULT_AGE_SD
        arm.assume("age_sd")
        arm.warn("age_sd", f"empty, so taken as {DEFAULT_AGE_SD} years. Give it, or the age range")
    if arm.followup_months is None:
        arm.assume("followup_months")
        arm.warn(
            "followup_months",
            "empty, so the baseline age is used and zBMI comes out too high. Give the months",
        )
    elif arm.followup_months:
        arm.notes.remark(f"age advanced by {arm.followup_months:.3g} months")


def _complete_sex_and_chart(arm: Arm, charts: ChartLibrary) -> None:
    if arm.prop_male is None:
        arm.prop_male = 0.5
        arm.assume("prop_male")
        arm.notes.remark("even sex split assumed")
    if not arm.chart:
        arm.chart, arm.chart_reported = "cdc" if words.is_us(arm.country) else "iotf", False
    chart = charts.find(arm.chart)
    if chart is None:
        arm.fail("chart", charts.unknown(arm.chart))
        return
    arm.chart = chart.name
    arm.chart_reported = arm.chart_reported is not False
    if not arm.chart_reported:
        arm.notes.remark(f"the trial named no chart; {chart.name} assumed")


def _baseline_of(arm: Arm, candidates: list[Arm]) -> Arm | None:
    """Find the one baseline that a follow-up belongs with."""
    time = label_key(arm.time)
    named = [row for row in candidates if time in map(label_key, row.baseline_for.split(";"))]
    usable = [
        row
        for row in named or [row for row in candidates if not row.baseline_for]
        if not row.failed
    ]
    if len({(row.mean, row.sd) for row in usable}) != 1:
        return None
    return min(usable, key=lambda row: (abs((row.n or 0) - (arm.n or 0)), row.n or 0))


def _rebuild_level(arm: Arm, charts: ChartLibrary) -> None:
    baseline = arm.baseline
    if arm.statistic == "difference":
        arm.why_no_level = "a difference between arms has no level to map. Use it in `bmimap nma`"
    elif arm.statistic == "adjusted" and arm.scale == "zbmi" and arm.sd and baseline is None:
        arm.level_mean, arm.level_sd = arm.mean, arm.sd
        arm.notes.remark("an adjusted SD can be smaller than the children's spread")
    elif arm.statistic != "level" and baseline is None:
        what = "a change score" if arm.statistic == "change" else "an adjusted follow-up"
        arm.why_no_level = (
            f"{what} with no baseline has no level to map. Add one usable baseline row for this "
            "study, arm and scale, or use the row in `bmimap nma`"
        )
    elif arm.statistic != "level" and baseline is not None:
        start = known(baseline.mean) if arm.statistic == "change" else 0
        arm.level_mean, arm.level_sd = round(start + known(arm.mean), 12), baseline.sd
        arm.assume("level_sd")
        step = "baseline plus change" if arm.statistic == "change" else "the adjusted mean"
        arm.notes.remark(f"follow-up taken as {step}, with the baseline SD")
        if arm.n is None and baseline.n is not None:
            arm.n = baseline.n
            arm.notes.remark("n taken from baseline")
        checks.check_level(arm, charts)
    if arm.why_no_level and arm.scale == "bmi":
        checks.check_ages(arm, charts)
