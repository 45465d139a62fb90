"""Contrasts that a trial reports twice: on zBMI, and on a scale that is mapped without it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.table import ArmTable, arms_of, charts_of
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.text import label_key
from bmimap_bayes.methods.batch import batch_of
from bmimap_bayes.methods.naive import naive
from bmimap_bayes.synthesis.contrasts.choice import estimates_at
from bmimap_bayes.synthesis.contrasts.estimate import Estimate
from bmimap_bayes.synthesis.contrasts.levels import pooled_children
from bmimap_bayes.synthesis.contrasts.routes import Outcome
from bmimap_bayes.synthesis.contrasts.scenarios import own_level
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.times import follow_ups
from bmimap_bayes.synthesis.evidence.remarks import SetAside


class Paired(NamedTuple):
    """One trial's contrasts at one time, as mapped from one scale and as reported on zBMI."""

    study: str
    time: str
    order: float  # of the time among the trial's follow-ups
    scale: str
    mapped: Estimate
    reported: Estimate
    naive: Array
    even_bmi: Estimate  # as mapped, had the treatment shifted BMI evenly


def paired_contrasts(
    table: ArmTable, priors: Priors, truth: Mapping[Arm, Array] | None = None
) -> list[Paired]:
    """Pair each scale's contrasts with the trial's zBMI rows, or else with the rows' ``truth``."""
    arms = [arm for arm in arms_of(table) if arm.study and not arm.z_from_prevalence]
    studies = grouped(arms, lambda arm: arm.study)
    plain, found = Setting(charts_of(table), priors=priors), []
    for scale in sorted({arm.scale for arm in arms} - {"zbmi", ""}):
        trials = [
            (shown, hidden)
            for rows in studies.values()
            if (shown := [arm for arm in rows if arm.scale == scale])
            if (hidden := [arm for arm in rows if arm.scale == "zbmi"] or _stated(shown, truth))
        ]
        levels = sorted(filter(None, (own_level(shown, plain) for shown, _ in trials)))
        setting = replace(plain, network_levels=levels)
        found += [each for shown, hidden in trials for each in _of_trial(shown, hidden, setting)]
    return found


def _stated(rows: Sequence[Arm], truth: Mapping[Arm, Array] | None) -> list[Arm]:
    """Make zBMI rows of the levels whose true mean and SD are known."""
    copies = {}
    for row in rows:
        if truth and row in truth and row.statistic != "adjusted":
            mean, sd = map(float, truth[row])
            figures: dict[str, Any] = {"mean": mean, "sd": sd, "level_mean": mean, "level_sd": sd}
            copies[row] = replace(
                row, scale="zbmi", statistic="level", quantiles=None, mean_rounding=None, **figures
            )
    for copy in copies.values():
        copy.baseline = copies.get(copy.baseline) if copy.baseline else None
    return list(copies.values())


def _of_trial(shown: Sequence[Arm], hidden: Sequence[Arm], setting: Setting) -> Iterator[Paired]:
    names = sorted({row.treatment for row in shown})
    reference = next((name for name in names if label_key(name) == "control"), names[0])
    even = replace(setting, assumptions=setting.assumptions._replace(slope="bmi"))
    try:
        times = follow_ups(shown, None)[::-1]
    except SetAside:
        times = sorted({row.time for row in shown} - {BASELINE})
    for order, time in enumerate(times):
        found = [
            estimate
            for rows, under in ((shown, setting), (hidden, setting), (shown, even))
            if (at_time := [row for row in rows if row.time == time])
            for estimate in estimates_at(at_time, rows, under, reference, [])
        ]
        if len(found) == 3 and found[0].treatments == found[1].treatments:
            mapped, reported, even_bmi = found
            row, simple = mapped.first_row, _naive(mapped, setting)
            yield Paired(row.study, time, order, row.scale, mapped, reported, simple, even_bmi)


def _naive(estimate: Estimate, setting: Setting) -> Array:
    """Convert the same rows by the formula for one child, applied to the arms' means."""
    child = pooled_children([visit.any_row for visit in estimate.visits])
    usual = float(estimate.conversion.usual() @ estimate.conversion.weights)

    def z(figure: float, months: float | None) -> float:
        if not child.needs_age:
            return float(ndtri(figure / 100)) if child.scale == "percentile" else figure
        row = replace(child, level_mean=figure, level_sd=1.0, followup_months=months)
        return float(naive(batch_of([row], setting.charts))[0][0])

    def of_arm(outcome: Outcome) -> float:
        end, *start = outcome.rows
        if end.statistic == "adjusted":
            return z(known(end.mean), child.followup_months)
        if end.level_mean is None:  # no level: start from the one that the mapping borrowed
            unit = usual / 100 if end.statistic == "percent_change" else 1
            return z(usual + unit * (end.mean or 0), child.followup_months)
        before = z(known(start[0].level_mean), 0.0) if start else 0
        return z(end.level_mean, child.followup_months) - before

    with np.errstate(all="ignore"):
        return estimate.pooling @ floats([of_arm(a) - of_arm(b) for a, b in estimate.pairs])
