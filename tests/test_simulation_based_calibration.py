"""Truths drawn from the prior must rank uniformly in their posteriors."""

import numpy as np
import pytest
from scipy import stats
from simulated_children import ranks, simulate_arms

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("engine", ["importance", "nuts"])
@pytest.mark.parametrize("n", [15, 100, 2000])
@pytest.mark.parametrize("scale", ["bmi", "percentile"])
def test_ranks_are_uniform_and_intervals_cover(scale, n, engine):
    # NUTS costs the same for one arm as for twelve, so it gets fewer and larger trials.
    trials, arms = (1000, 2) if engine == "importance" else (100, 12)
    found = ranks(simulate_arms(1, scale, n, trials, arms), engine)
    assert len(found) > 0.99 * trials * arms
    for name, rank in found.items():
        assert 0.93 <= np.mean(np.abs(rank - 0.5) <= 0.475) <= 0.97, name
        assert stats.kstest(rank, "uniform").statistic < 0.06, name
