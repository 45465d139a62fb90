"""Trials simulated child by child, and reported in every form that the package accepts.

Nothing here uses the package's contrasts: only its chart, one child at a time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bmimap_bayes as bm

# What a treatment multiplies BMI by. Untreated, the children wander evenly in z.
FACTORS = {"Control": 1.0, "Diet": 0.968, "Sport": 0.984}
CORRELATION = 0.88


@dataclass(frozen=True)
class Design:
    clusters: int = 12
    size: int = 20
    icc: float = 0.04
    dropout: float = 0.25
    level: float = 0.4
    spread: float = 0.9
    age: float = 9.0
    chart: str = "who"
    months: int = 18


CLUSTERED = Design()
INDIVIDUAL = Design(clusters=150, size=1, icc=0, dropout=0.1, chart="iotf", months=6)
CLINIC = Design(100, 1, 0, 0.2, level=2.0, spread=0.25, age=12, chart="cdc", months=12)


class Children:
    """One arm. Values are (visit, child), and `stays` marks those who are seen at follow-up."""

    def __init__(self, random, design, factor):
        n = design.clusters * design.size
        self.design, self.cluster = design, np.arange(n) // design.size
        self.male, self.stays = random.random(n) < 0.5, random.random(n) >= design.dropout
        self.ages = random.normal(design.age, 0.6, n) + np.array([[0], [design.months / 12]])
        mixing = design.spread * np.linalg.cholesky([[1, CORRELATION], [CORRELATION, 1]])
        shared = np.sqrt(design.icc) * random.standard_normal((2, design.clusters))[:, self.cluster]
        chart, self.z, redraw = bm.get_chart(design.chart), np.zeros((2, n)), np.ones(n, bool)
        median = chart.bmi(0, self.ages, self.male)
        ceiling = chart.z(3 * median, self.ages, self.male)
        while redraw.any():
            own = np.sqrt(1 - design.icc) * random.standard_normal((2, n))
            z = design.level + mixing @ (shared + own)
            self.z[:, redraw] = z[:, redraw]
            redraw = (self.z >= ceiling).any(axis=0)
        untreated, bmi = self.z, chart.bmi(self.z, self.ages, self.male) * [[1], [factor]]
        self.z = chart.z(bmi, self.ages, self.male)
        self.effect = (self.z - untreated)[1].mean()
        self.values = {
            "zbmi": self.z,
            "bmi": bmi,
            "percentile": 100 * ndtr(self.z),
            "percent_p95": 100 * bmi / chart.bmi(ndtri(0.95), self.ages, self.male),
            "percent_median": 100 * bmi / median,
            "proportion": 1.0 * (self.z > ndtri(0.85)),
        }

    def row(self, scale, visit, statistic, values=None, who=True):
        """Summarise some children's values; by default, their level at this visit."""
        who = (self.stays | (not visit)) & who
        values = (self.values[scale][visit] if values is None else values)[who]
        design, is_clustered = self.design, self.design.size > 1
        return {
            "scale": scale,
            "statistic": statistic,
            "followup_months": visit * design.months,
            "mean": values.mean(),
            "sd": None if scale == "proportion" else values.std(ddof=1),
            "n": len(values),
            "cutoff": 85 if scale == "proportion" else None,
            "age_mean": design.age,
            "age_sd": 0.6,
            "prop_male": 0.5,
            "chart": design.chart,
            "clusters": design.clusters if is_clustered else None,
            "icc": design.icc if is_clustered else None,
        }

    def adjusted(self, scale, slope, centre):
        """Return the mean adjusted for baseline, with its cluster-robust SE."""
        before, after = self.values[scale][:, self.stays]
        values = after - slope * (before - centre)
        totals = np.bincount(self.cluster[self.stays], values - values.mean())
        count = np.count_nonzero(totals)
        return values.mean(), np.sqrt((totals**2).sum() * count / (count - 1)) / len(values)


def baseline(arm, scale, who=True):
    return [arm.row(scale, 0, "level", who=who)]


def follow_up(arm, scale, who=True):
    return [arm.row(scale, 1, "level", who=who)]


def levels(arm, scale, who=True):
    return baseline(arm, scale, who) + follow_up(arm, scale, who)


def change_alone(arm, scale, who=True):
    return [arm.row(scale, 1, "change", np.diff(arm.values[scale], axis=0)[0], who)]


def change(arm, scale, who=True):
    return baseline(arm, scale, who) + change_alone(arm, scale, who)


def change_and_levels(arm, scale):
    return levels(arm, scale) + change_alone(arm, scale)


def change_with_se(arm, scale):
    start, end = change(arm, scale)
    flag = "no" if end["clusters"] else None
    spread = {"sd": None, "se": end["sd"] / np.sqrt(end["n"]), "sd_cluster_adjusted": flag}
    return [start, end | spread]


def change_with_no_spread(arm, scale):
    start, end = change(arm, scale)
    return [start, end | {"sd": None}]


def percent_change(arm, scale):
    before, after = arm.values[scale]
    return [*baseline(arm, scale), arm.row(scale, 1, "percent_change", 100 * (after / before - 1))]


def medians(arm, scale):
    rows = []
    for visit, row in enumerate(levels(arm, scale)):
        values = arm.values[scale][visit, arm.stays | (not visit)]
        quartiles = zip(("q1", "median", "q3"), np.percentile(values, [25, 50, 75]), strict=True)
        rows.append(row | {"mean": None, "sd": None} | dict(quartiles))
    return rows


def derived_from_prevalence(arm, scale):
    derived = {"scale": scale, "sd": 1, "cutoff": None, "z_from_prevalence": "yes"}
    rows = levels(arm, "proportion")
    return [row | derived | {"mean": ndtri(0.85) + ndtri(row["mean"])} for row in rows]


def by_sex(form):
    def report(arm, scale):
        sexes = {"boys": arm.male, "girls": ~arm.male}
        return [
            row | {"sex": sex, "prop_male": None}
            for sex, who in sexes.items()
            for row in form(arm, scale, who)
        ]

    return report


def each_arm(*forms):
    """Report the arms in these forms, in turn."""

    def report(trial, scale):
        return [
            row | {"arm": name}
            for k, (name, arm) in enumerate(trial.items())
            for row in forms[k % len(forms)](arm, scale)
        ]

    return report


def _adjusted_means(trial, scale):
    values = [arm.values[scale][:, arm.stays] for arm in trial.values()]
    centred = np.hstack([each - each.mean(axis=1, keepdims=True) for each in values])
    slope, centre = np.polyfit(*centred, 1)[0], np.hstack(values)[0].mean()
    return {name: arm.adjusted(scale, slope, centre) for name, arm in trial.items()}


def adjusted(trial, scale):
    rows = each_arm(baseline)(trial, scale)
    for name, (mean, se) in _adjusted_means(trial, scale).items():
        flag = "yes" if trial[name].design.size > 1 else None
        figures = {"arm": name, "mean": mean, "sd": None, "se": se, "sd_cluster_adjusted": flag}
        rows.append(trial[name].row(scale, 1, "adjusted") | figures)
    return rows


def differences(trial, scale, names=("Diet", "Sport")):
    means, rows = _adjusted_means(trial, scale), each_arm(baseline)(trial, scale)
    for name in ("Control", *names):
        (mean, se), (other, other_se) = means[name], means["Control"]
        figures = {"mean": mean - other, "se": np.hypot(se, other_se)} if name in names else {}
        empty = {"arm": name, "mean": None, "sd": None}
        rows.append(trial[name].row(scale, 1, "difference") | empty | figures)
    return rows


def one_difference_and_changes(trial, scale):
    return differences(trial, scale, ["Diet"]) + each_arm(change_alone)(trial, scale)


FORMS = {
    "levels": each_arm(levels),
    "follow-up only": each_arm(follow_up),
    "change": each_arm(change),
    "change and levels": each_arm(change_and_levels),
    "change with an SE": each_arm(change_with_se),
    "change with no spread": each_arm(change_with_no_spread),
    "percent change": each_arm(percent_change),
    "adjusted": adjusted,
    "differences": differences,
    "medians": each_arm(medians),
    "derived from a prevalence": each_arm(derived_from_prevalence),
    "levels by sex": each_arm(by_sex(levels)),
    "change by sex": each_arm(by_sex(change)),
    "a form for each arm": each_arm(levels, change, by_sex(change)),
    "medians beside means": each_arm(levels, medians),
    "one difference and changes": one_difference_and_changes,
}


def simulate(design, count, seed=1):
    random = np.random.default_rng(seed)
    return [
        {name: Children(random, design, factor) for name, factor in FACTORS.items()}
        for _ in range(count)
    ]


def contrasts_of(trials, reports, **options):
    """Make the contrasts of trials that each give these (form, scale) reports."""
    rows = [
        row | {"study": f"Simulated {number:04d}"}
        for number, trial in enumerate(trials)
        for form, scale in reports
        for row in FORMS[form](trial, scale)
    ]
    options = {"discrepancy": "none", "correlation": CORRELATION} | options
    options |= {"draws": 400, "engine": "importance"}
    return bm.make_contrasts(pd.DataFrame(rows), **options)
