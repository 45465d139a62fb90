import numpy as np
import pandas as pd
import pytest
from sheets import BMI_ARM, frame, understood

import bmimap_bayes as bm


def test_follow_up_is_baseline_plus_change_with_the_baseline_sd_and_a_later_age():
    row = bm.read_arms(frame()).table.iloc[1]
    assert (row["level_mean"], row["level_sd"], row["age_at_measurement"]) == (17.95, 3.1, 10.5)
    assert "baseline plus change" in row["note"]


@pytest.mark.parametrize(
    ("cells", "column", "expected", "note"),
    [
        ({"sd": None, "se": 0.31}, "level_sd", 3.1, "SD from the SE"),
        # With 9 degrees of freedom, t is 2.2622.
        ({"sd": None, "n": 10, "ci_lower": 16.2, "ci_upper": 20.2}, "sd", 2.7958, "2.262 SEs"),
        ({"clusters": 4, "sd_cluster_adjusted": "yes"}, "sd", 3.1 / 1.48**0.5, "effect 1.48"),
        ({"clusters": 4, "icc": 0.05}, "sd", 3.1, ""),
        (
            {"age_mean": None, "age_sd": None, "age_min": 8, "age_max": 12},
            "age_mean",
            10,
            "midpoint",
        ),
        ({"age_sd": None, "age_min": 8, "age_max": 12}, "age_sd", 1, "a quarter of the range"),
        ({"prop_male": None}, "prop_male", 0.5, "even sex split"),
        ({"time": "18 months"}, "age_at_measurement", 11, "read from the time's label"),
        ({"chart": None, "country": "USA"}, "chart", "cdc", "named no chart"),
        ({"chart": None, "country": "Chile"}, "chart", "iotf", "named no chart"),
    ],
)
def test_each_step_is_taken_and_noted(cells, column, expected, note):
    row = understood(**cells)
    assert row[column] == pytest.approx(expected, abs=1e-4)
    assert note in row["note"]


def test_a_prevalence_gives_a_mean_whose_interval_covers_simulated_children():
    z = np.random.default_rng(1).normal(0.4, 1, (200, 150))
    arms = pd.DataFrame({"scale": "proportion", "cutoff": 85, "n": 150}, index=range(200))
    arms["mean"] = (z > 1.0364).mean(axis=1)
    assert bm.map_arms(arms)["z_mean"].mean() == pytest.approx(z.mean(), abs=0.02)
    exact = bm.Priors(prevalence_sd=0, prevalence_shape=0)
    summary = bm.fit(arms, priors=exact, draws=1000).summary
    covered = (summary["z_mean_lower"] < z.mean(axis=1)) & (
        z.mean(axis=1) < summary["z_mean_upper"]
    )
    assert 0.9 < covered.mean() < 0.995


def widths(*rows):
    summary = bm.fit(pd.DataFrame(rows), discrepancy="none").summary
    return (summary["z_mean_upper"] - summary["z_mean_lower"]).to_numpy()


@pytest.mark.parametrize(
    "assumed",
    [
        {"age_mean": None, "age_sd": None, "age_min": 7.9, "age_max": 11.1},
        {"prop_male": None},
        {"chart_reported": "no"},
        {"sd": 3.1 * 2.98**0.5, "clusters": 20, "sd_cluster_adjusted": "yes"},
    ],
)
def test_the_posterior_is_wider_for_what_was_assumed(assumed):
    stated = BMI_ARM | {"mean": 18.23, "sd": 3.11, "n": 2000, "chart": "who"}
    narrow, wide = widths(stated, stated | assumed)
    assert wide > 1.15 * narrow


def test_the_posterior_is_wider_for_a_rebuilt_follow_up():
    start = BMI_ARM | {"arm": "Diet", "mean": 18.23, "n": 2000, "followup_months": 0}
    end = start | {"followup_months": 12}
    found = widths(
        *(row | {"study": "A"} for row in (start, end | {"mean": 18.74})),
        *(row | {"study": "B"} for row in (start, end | {"mean": 0.51, "statistic": "change"})),
    )
    assert found[3] > 1.5 * found[1]
