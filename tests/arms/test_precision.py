"""SEs from intervals and p-values, in small trials and cluster trials; a trial's correlation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmimap_bayes as bm
from sheets import BMI_ARM

END = {"study": "A", "time": "12 months", "scale": "zbmi"}


def read(*rows, **shared):
    return bm.read_arms(pd.DataFrame([END | shared | row for row in rows])).table


def contrast_se(*rows, **shared):
    arms = pd.DataFrame([END | shared | row for row in rows])
    return bm.make_contrasts(arms).table["se"].item()


@pytest.mark.parametrize("given", ["p_value", "interval"])
@pytest.mark.parametrize("unit", ["n", "clusters"])
def test_a_difference_gets_back_the_se_of_its_t_test(given, unit):
    random = np.random.default_rng(5)
    diet, control = random.normal(-0.4, 0.3, 7), random.normal(0, 0.3, 12)
    test, gap = stats.ttest_ind(diet, control), diet.mean() - control.mean()
    lower, upper = test.confidence_interval(0.9)
    spread = {
        "p_value": {"p_value": test.pvalue},
        "interval": {"ci_lower": lower, "ci_upper": upper, "ci_level": 90},
    }
    table = read(
        {"arm": "Diet", "mean": gap, unit: 7} | spread[given],
        {"arm": "Sport", "mean": 0.1, "se": 0.1, unit: 40},
        {"arm": "Control", unit: 12},
        statistic="difference",
        n=300,
    )
    assert table["se"][0] == pytest.approx(gap / test.statistic)
    assert "t on 17 degrees of freedom" in table["note"][0]


def test_the_arms_sizes_may_stand_at_baseline_and_with_none_the_normal_serves():
    difference = {"arm": "Diet", "statistic": "difference", "mean": -0.3, "p_value": 0.001}
    start = {"time": "baseline", "mean": 2, "sd": 0.4}
    sized = read(difference, start | {"arm": "Diet", "n": 8}, start | {"arm": "Control", "n": 12})
    assert (sized["se"][0], read(difference)["se"][0]) == pytest.approx((0.0765, 0.0912), abs=1e-4)


def models_result(statistic, se, as_interval):
    """One model's means of -0.1 and 0, each with this SE, from 20 clusters."""
    se *= 2**0.5 if statistic == "difference" else 1
    rows = []
    for arm, mean in (("Diet", -0.1), ("Control", 0.0)):
        lower, upper = stats.t.interval(0.95, 18, mean, se)
        figures = {"ci_lower": lower, "ci_upper": upper} if as_interval else {"se": se}
        is_comparator = statistic == "difference" and arm == "Control"
        rows.append({"arm": arm, "statistic": statistic})
        rows[-1] |= {} if is_comparator else {"mean": mean} | figures
    return rows


CLUSTERED = {"n": 1000, "clusters": 10, "icc": 0.05}


@pytest.mark.parametrize("statistic", ["change", "adjusted", "difference"])
def test_a_cluster_trials_result_has_one_se_however_it_is_typed(statistic):
    for as_interval in (False, True):
        rows = models_result(statistic, 0.03, as_interval)
        assert contrast_se(*rows, **CLUSTERED) == pytest.approx(0.03 * 2**0.5, rel=0.01)
        assert "taken to allow for clusters" in read(*rows, **CLUSTERED)["note"][0]
    rows = models_result(statistic, 0.03, False)
    ignored = contrast_se(*rows, **CLUSTERED, sd_cluster_adjusted="no")
    assert ignored == pytest.approx(0.03 * (2 * 5.95) ** 0.5, rel=0.01)


@pytest.mark.parametrize("statistic", ["change", "adjusted", "difference"])
def test_an_se_too_small_to_allow_for_clusters_is_inflated_with_a_warning(statistic):
    start = {"time": "baseline", "statistic": "level", "mean": 0.0, "sd": 1.1}
    rows = models_result(statistic, 0.011, False)
    rows += [start | {"arm": "Diet"}, start | {"arm": "Control"}]
    assert contrast_se(*rows, **CLUSTERED) == pytest.approx(0.011 * (2 * 5.95) ** 0.5, rel=0.01)
    assert "too small to allow for clusters" in read(*rows, **CLUSTERED)["note"][0]


@pytest.mark.parametrize("statistic", ["percent_difference", "percent_change"])
def test_a_difference_in_percent_change_is_completed_as_a_difference_is(statistic):
    drug = {"arm": "Drug", "mean": -4.6, "ci_lower": -7.1, "ci_upper": -2.1}
    shared = BMI_ARM | {"mean": None, "sd": None, "n": 61, "statistic": statistic}
    table = read(drug, {"arm": "Control"}, **shared)
    assert list(table["statistic"]) == ["percent_difference"] * 2
    assert table["se"][0] == pytest.approx(2.5 / 1.980, rel=1e-3)
    assert ("to confirm" in table["note"][0]) == (statistic == "percent_change")
    on_z = read(drug, {"arm": "Control"}, **shared | {"scale": "zbmi"})
    too_large = read(drug | {"mean": -75, "ci_lower": -80}, {"arm": "Control"}, **shared)
    assert on_z["status"][0] == too_large["status"][0] == "failed"


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ([None, 0, None, None], [0, 0, 0, 0]),
        ([0.8, None, 0.9, None], [0.8, 0.9, 0.9, 0.8]),
        ([None, None, None, 0.7], [0.7] * 4),
    ],
)
def test_a_correlation_holds_for_its_trial_and_a_follow_ups_own_wins(typed, expected):
    visits = [("Diet", "baseline"), ("Diet", "mid"), ("Control", "mid"), ("Diet", "end")]
    rows = [
        {"arm": arm, "time": time, "correlation": each}
        for (arm, time), each in zip(visits, typed, strict=True)
    ]
    assert list(read(*rows, mean=0.5, sd=1.1)["correlation"]) == expected


@pytest.mark.parametrize("correlation", [-0.2, 1, 85])
def test_an_impossible_correlation_fails_its_row(correlation):
    rows = [{"study": name, "correlation": 0.8} for name in "BC"]
    row = read({"correlation": correlation}, *rows, mean=0.5, sd=1.1).iloc[0]
    assert (row["status"], "column correlation" in row["note"]) == ("failed", True)
