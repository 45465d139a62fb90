"""Truths drawn from the prior must rank uniformly in their posteriors."""

import pytest
from scipy import stats
from simulated_children import ranks, simulate_arms

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("engine", ["importance", "nuts"])
@pytest.mark.parametrize("n", [15, 100, 2000])
@pytest.mark.parametrize("scale", ["bmi", "percentile"])
def test_ranks_are_uniform_and_intervals_cover(scale, n, engine):
    # NUTS costs the same for one arm as for twelve, so it gets fewer and larger trials.
    trials, arms = (1000, 2) if engine == "importance" else (80, 12)
    if (scale, n, engine) == ("bmi", 2000, "nuts"):
        trials *= 2  # the error that a trial's arms share leads here, so trials count, not arms
    found = ranks(simulate_arms(1, scale, n, trials, arms), engine)
    assert len(found) > 0.99 * trials * arms
    coverage = ((found > 0.025) & (found < 0.975)).mean()
    distance = found.apply(lambda rank: stats.kstest(rank, "uniform").statistic)
    print(
        f"\n{scale} {n} {engine}: coverage {coverage.round(3).to_dict()}, KS {distance.max():.3f}"
    )
    assert coverage.between(0.93, 0.97).all()
    assert distance.max() < 0.07
