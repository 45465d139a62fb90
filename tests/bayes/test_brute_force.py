"""Both engines against a posterior from children simulated one by one."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import bmimap_bayes as bm
from brute_force import Mixtures, by_rejection, interval, posterior

QUANTITIES = ["z_mean", "z_sd", "m_z", "s_z"]
TREND = 0.02  # the SD of its prior


class Case(NamedTuple):
    mean: float
    sd: float
    n: int
    chart: str | None = None  # percentiles
    age: float = 9
    age_sd: float = 1
    columns: tuple = ()
    priors: tuple = ()


RANGE = (("age_mean", None), ("age_sd", None), ("age_min", 3), ("age_max", 7))
CONFLICT = (("m_z", (0.2, 0.1)), ("s_z", (0.9, 0.1)))
CASES = {
    "age known to 1.5 years": Case(16.3, 2.0, 400, "cdc", 5.5, 0.5, priors=(("age_mean", 1.5),)),
    "age 3": Case(16.4, 1.5, 100, "cdc", 3, 0.4),
    "age 4": Case(16.0, 1.3, 15, "iotf", 4, 0.5),
    "age 5, across WHO's join": Case(15.9, 1.8, 300, "who", 5, 0.6),
    "age 7": Case(16.8, 2.4, 60, "iotf", 7, 0.7),
    "ages 3 to 7, as a range": Case(16.2, 1.9, 150, "who", 5, 1, columns=RANGE),
    "an unknown follow-up": Case(18.2, 3.1, 100, "iotf", 9, 0.8, columns=(("time", "end"),)),
    "a prior in conflict": Case(18.2, 3.1, 60, "who", 9.5, 0.8, priors=CONFLICT),
    "15 children": Case(18.2, 3.1, 15, "who", 9.5, 0.8),
    "15 children under a heavy tail": Case(16.3, 2.0, 15, "cdc", 5.5, 0.5),
    "a clinic": Case(31.9, 6.0, 40, "cdc", 12.8, 2.5),
    "percentile 65, 15 children": Case(65, 28, 15),
    "percentile 98.7": Case(98.7, 1.4, 100),
    "percentile 99.2, 15 children": Case(99.2, 0.5, 15),
}


def mixtures_of(case, count, random):
    """Draw from the priors as docs/model.md states them."""
    columns, priors = dict(case.columns), dict(case.priors)
    spread, (low, high) = priors.get("age_mean", 0.03), bm.get_chart(case.chart or "who").age_range
    if "age_min" in columns:
        low, high = columns["age_min"], columns["age_max"]
        spread = np.hypot(spread, (high - low) / 8)
    ends = (low - case.age) / spread, (high - case.age) / spread
    ages = stats.truncnorm.rvs(*ends, case.age, spread, count, random_state=random)
    return Mixtures(
        ages + ("time" in columns) * np.abs(random.normal(0, 1, count)),
        case.age_sd * random.lognormal(0, 0.35 if "age_min" in columns else 0.05, count),
        random.normal(0.5, 0.01, count),
        random.normal(0, TREND, count),
    )


@cache
def brute_force(case):
    random, priors = np.random.default_rng(0), dict(case.priors)
    (m, m_sd), (s, s_sd) = priors.get("m_z", (0.5, 3)), priors.get("s_z", (1, 1))

    def log_prior(m_z, log_s_z):
        return stats.norm.logpdf(m_z, m, m_sd) + stats.norm.logpdf(log_s_z, np.log(s), s_sd)

    # Uneven weights, or the long tail of a small arm, take more replicates to pin the ends.
    count = 40_000 if "m_z" in priors or case.n < 20 else 2500
    mixtures = mixtures_of(case, count, random)
    return posterior(case.mean, case.sd, case.n, case.chart, mixtures, log_prior, random)


def fitted(case, engine):
    children = {"chart": case.chart, "age_mean": case.age, "age_sd": case.age_sd, "prop_male": 0.5}
    return bm.fit_arm(
        *case[:3],
        **(children if case.chart else {"scale": "percentile"}) | dict(case.columns),
        mean_rounding=0,
        sd_rounding=0,
        priors=bm.Priors(age_trend=TREND, **dict(case.priors)),
        discrepancy="none",
        engine=engine,
        draws=20_000,
    ).summary.iloc[0]


def assert_agrees(name, engine):
    replicates, row = brute_force(CASES[name]), fitted(CASES[name], engine)
    assert replicates["weight"].sum() ** 2 / (replicates["weight"] ** 2).sum() > 500
    assert "poor fit" not in row["note"]
    assert row["engine"] == engine
    gaps = {}
    for quantity in QUANTITIES:
        ends = interval(replicates, quantity)
        found = np.array([row[f"{quantity}_lower"], row[f"{quantity}_upper"]])
        gaps[quantity] = ((found - ends) / max(np.ptp(ends), 0.1)).round(3)
    print(f"\n{name}, {engine}: {gaps}")
    assert np.abs(list(gaps.values())).max() < 0.1  # of the width, or else 0.01 z


@pytest.mark.parametrize("name", CASES)
def test_importance_sampling_agrees_within_a_tenth_of_the_width(name):
    assert_agrees(name, "importance")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_nuts_agrees_within_a_tenth_of_the_width(name):
    assert_agrees(name, "nuts")


@pytest.mark.slow
def test_the_brute_force_agrees_with_plain_rejection():
    case, random = CASES["15 children"], np.random.default_rng(1)
    kept = by_rejection(*case[:4], lambda count: mixtures_of(case, count, random), random)
    assert len(kept) > 600
    for quantity in QUANTITIES:
        ends = interval(brute_force(case), quantity)
        assert interval(kept, quantity) == pytest.approx(ends, abs=0.07 * np.ptp(ends))
