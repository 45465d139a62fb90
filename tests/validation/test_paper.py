"""The published figures of Davies, Ades and Higgins (2024)."""

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.validation.paper.redrawing import NAMES

# RMSE and MAE of the mean, then of the SD: Tables 1 and 2, and the supplement's table on age.
PUBLISHED = {
    ("percentile", "sampling"): [0.196, 0.122, 0.204, 0.135],
    ("percentile", "optimization"): [0.119, 0.079, 0.146, 0.089],
    ("percentile", "optimization, distribution"): [0.119, 0.079, 0.148, 0.090],
    ("bmi", "sampling"): [0.355, 0.219, 0.505, 0.338],
    ("bmi", "sampling, uniform age"): [0.368, 0.221, 0.516, 0.349],
    ("bmi", "optimization"): [0.339, 0.201, 0.284, 0.196],
    ("bmi", "optimization, distribution"): [0.341, 0.204, 0.283, 0.195],
}
CONVERGED = [17, 67, 87, 62, 98, 100, 100, 100, 100, 89, 83, 56, 88, 83, 60, 90, 85, 58]


@pytest.fixture(scope="module")
def paper(reference):
    return bm.Paper(reference / "davies2024")


def assert_within_monte_carlo_error(runs, published, rounding):
    """The paper is one more run: allow four SDs of a run about our runs' mean."""
    error = np.std(runs, axis=0, ddof=1) * np.sqrt(1 + 1 / len(runs))
    np.testing.assert_array_less(np.abs(np.mean(runs, axis=0) - published), 4 * error + rounding)


def test_analytical_matches_the_authors_but_for_their_negative_sd(reference, test_sets):
    theirs = pd.read_csv(reference / "davies2024" / "PlottingData" / "perc_analytic.csv")
    ours = bm.map_arms(test_sets["percentile"], "analytical")
    positive = theirs["SD"] > 0
    assert positive.sum() == 53
    np.testing.assert_allclose(ours["z_mean"], theirs["mean"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours["z_sd"], theirs["SD"].abs(), atol=1e-6, rtol=0)


def test_analytical_row_of_table_1(paper):
    row = paper.errors().set_index("method").loc["analytical"]
    # The paper's SD errors, 0.303 and 0.138, count the negative root.
    assert list(row.iloc[1:]) == pytest.approx([54, 0.147, 0.090, 0.161, 0.106], abs=5e-4)


@pytest.mark.slow
def test_error_tables(reference):
    runs = [bm.Paper(reference / "davies2024", seed=seed).errors() for seed in range(6)]
    figures = [run.set_index(["scale", "method"]).loc[list(PUBLISHED)].iloc[:, 1:] for run in runs]
    assert_within_monte_carlo_error(np.array(figures), list(PUBLISHED.values()), 0.001)


@pytest.mark.slow
def test_convergence_tables(reference):
    runs = [bm.Paper(reference / "davies2024", seed=seed).convergence() for seed in range(3)]
    # Three runs give a rough SD, so two arms of the 54 are allowed on top.
    assert_within_monte_carlo_error([100 * run["converged"] for run in runs], CONVERGED, 3.7)


@pytest.mark.slow
def test_simulation_study(paper):
    study = paper.simulation_study().set_index(["scale", "method", "scenario"]).sort_index()
    for method, tolerance in [("analytical", 1e-4), ("optimization", 0.02)]:
        rows = study.loc["percentile", method]
        np.testing.assert_allclose(rows["mean_rmse"], rows["authors_mean_rmse"], atol=tolerance)
    searches = study.loc["bmi", "optimization"]
    assert searches["authors_runaways"].sum() > 100
    assert (searches["failed"] >= searches["authors_runaways"] - 3).all()
    assert study["mean_rmse"].max() < 1.5


@pytest.mark.parametrize("name", NAMES)
def test_every_figure_is_redrawn(paper, name):
    for panel in paper.plot(name).axes:
        assert panel.get_xlabel()
        assert len(panel.lines[0].get_xdata()) >= 10
