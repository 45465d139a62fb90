"""Draws of what no figure of a trial bears on, whose posterior is therefore its prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.reconstruction.children import completed_copy
from bmimap_bayes.bayes.model.charts import candidate_charts, chart_weights
from bmimap_bayes.bayes.model.distributions import Density
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.bayes.model.unknowns import OF_CHILDREN, unknowns_of
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.synthesis.evidence.assumptions import USUAL_AGE

_ANY_AGE = (4.0, 16.0)  # years: the mean age of a trial that gives none, with none to borrow
_USUAL_TREND = (0.0, 0.02)  # z per year, in children not selected for weight
FEWEST_AGES = 3


def strata(count: int, random: np.random.Generator) -> Array:
    """Return evenly spaced quantiles in a random order."""
    return random.permutation((np.arange(count) + 0.5) / count)


def has_age(row: Arm) -> bool:
    """Tell whether the row gives a mean age or a range."""
    return row.age_mean is not None or None not in (row.age_min, row.age_max)


def described(row: Arm, charts: ChartLibrary) -> Arm:
    """Give a row on any scale an age, a share of boys and a chart, guessing what it lacks."""
    if not charts.find(row.chart):
        row = replace(row, chart="", chart_reported=None)
    at_baseline = replace(row, followup_months=0.0)
    completed = completed_copy(at_baseline, charts) if has_age(row) else ""
    if isinstance(completed, str):  # no age, or none that the chart covers
        ages = {"age_mean": USUAL_AGE, "age_sd": None, "age_min": None, "age_max": None}
        youngest, oldest = charts[row.chart or "iotf"].age_range
        ages["age_mean"] = float(np.clip(row.age_mean or USUAL_AGE, youngest + 1, oldest - 1))
        completed = completed_copy(replace(at_baseline, **ages, prop_male=None), charts)  # type: ignore[arg-type]
    assert isinstance(completed, Arm)
    return completed


def ages_and_sex(
    row: Arm, charts: ChartLibrary, priors: Priors, count: int, random: np.random.Generator
) -> dict[str, Array]:
    """Draw the mean and SD of age, the share of boys and the drift, for a `described` row."""
    ages, trend = floats([charts[row.chart].age_range, _USUAL_TREND])[..., None]
    unknowns = unknowns_of([replace(row, scale="bmi")], np.zeros(1, "int64"), ages, trend, priors)
    scores = random.standard_normal((len(OF_CHILDREN), count, 1))
    return {
        name: unknowns[name].prior.at_scores(each)[:, 0]
        for name, each in zip(OF_CHILDREN, scores, strict=True)
    }


def unknown_ages(others: Sequence[float], shares: Array) -> Array:
    """Return a mean age at these quantiles of the other trials', or else of all school ages."""
    return np.quantile(others if len(others) >= FEWEST_AGES else _ANY_AGE, shares)


def possible_charts(
    row: Arm, charts: ChartLibrary, priors: Priors, shares: Array
) -> tuple[list[str], Array]:
    """Return the charts that a `described` row may be on, and which each quantile falls on."""
    chances = chart_weights(row, candidate_charts([row], charts, priors), priors)
    return list(chances), np.searchsorted(np.cumsum([*chances.values()])[:-1], shares)


def from_prior(prior: object, shares: Array, *, in_logs: bool = False) -> Array:
    """Return quantiles of the user's prior on ``m_z``, or on ``s_z``."""
    if isinstance(prior, Density):
        return np.interp(shares, prior.below, prior.values)
    assert isinstance(prior, tuple)
    offsets = prior[1] * ndtri(shares)
    return prior[0] * np.exp(offsets) if in_logs else prior[0] + offsets
