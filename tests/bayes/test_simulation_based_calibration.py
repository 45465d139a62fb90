"""Truths drawn from the prior must rank uniformly in their posteriors."""

import pytest
from scipy import stats

from simulated_children import TIGHT, WIDE, ranks, simulate_arms

pytestmark = pytest.mark.slow
PRIORS = {"tight": TIGHT, "wide": WIDE}


def calibration(scale, n, priors, engine="importance", trials=800, arms=2):
    found = ranks(simulate_arms(1, scale, n, trials, arms, PRIORS[priors]), PRIORS[priors], engine)
    assert len(found) > 0.99 * trials * arms
    coverage = ((found > 0.025) & (found < 0.975)).mean()
    distance = found.apply(lambda rank: stats.kstest(rank, "uniform").statistic)
    print(f"\n{scale} {n} {priors}: {coverage.round(3).to_dict()}, KS {distance.max():.3f}")
    return coverage, distance


@pytest.mark.parametrize("n", [15, 100, 2000])
@pytest.mark.parametrize(
    ("scale", "priors"), [("bmi", "tight"), ("bmi", "wide"), ("percentile", "tight")]
)
def test_ranks_are_uniform_and_intervals_cover(scale, n, priors):
    coverage, distance = calibration(scale, n, priors)
    assert distance.max() < 0.07
    assert coverage.between(0.93, 0.97).all()


@pytest.mark.parametrize(
    ("scale", "n", "priors"), [("bmi", 100, "wide"), ("percentile", 15, "tight")]
)
def test_under_nuts_too(scale, n, priors):
    coverage, distance = calibration(scale, n, priors, "nuts", trials=120)
    # A trial's arms share their ages, so these are the 99.9% limits for 120 independent ranks.
    assert distance.max() < 0.178
    assert coverage.min() > 0.88
