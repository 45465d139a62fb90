"""One chart for a whole review, against children whose z is known on every chart."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from sheets import BMI_ARM, frame
from surveys import CHARTS, Children

Z_ARM = BMI_ARM | {"scale": "zbmi", "mean": 2.1, "sd": 0.4, "chart": "cdc"}


def figures(result):
    return [result["z_mean"], result["z_sd"]]


@pytest.fixture(scope="module")
def children():
    """Their BMI is a shifted lognormal about the median, which no method here assumes."""
    random, count = np.random.default_rng(1), 40_000
    age, male = random.normal(10, 1.5, count).clip(3, 17), random.random(count) < 0.4
    ratio = 0.68 + random.lognormal(np.log(0.36), 0.45, count)
    return Children(ratio * bm.get_chart("who").bmi(0, age, male), age, male)


def reported(children, scale, chart):
    values = children.on(scale, bm.get_chart(chart))
    return {
        "scale": scale,
        "mean": values.mean(),
        "sd": values.std(),
        "age_mean": children.age.mean(),
        "age_sd": children.age.std(),
        "prop_male": children.male.mean(),
        "chart": chart,
    }


def truth(children, chart):
    z = children.on("zbmi", bm.get_chart(chart))
    return [z.mean(), z.std()]


@pytest.mark.parametrize(("source", "target"), list(permutations(CHARTS, 2)))
def test_zbmi_is_converted_between_every_pair_of_charts(children, source, target):
    heavy = children.take(children.on("zbmi", bm.get_chart("cdc")) > 1.04)
    for group in (children, heavy):
        found = bm.map_arm(**reported(group, "zbmi", source), target_chart=target)
        assert found["status"] == "ok"
        mean, sd = truth(group, target)
        assert found["z_mean"] == pytest.approx(mean, abs=0.035)
        assert found["z_sd"] == pytest.approx(sd, rel=0.14)  # its RMSE on real children, at worst


@pytest.mark.parametrize("scale", ["bmi", "percentile"])
def test_other_scales_reach_the_target_too(children, scale):
    found = bm.map_arm(**reported(children, scale, "cdc"), target_chart="WHO 2007")
    assert abs(truth(children, "cdc")[0] - truth(children, "who")[0]) > 0.15
    assert found["z_mean"] == pytest.approx(truth(children, "who")[0], abs=0.04)


def test_there_and_back_gives_the_reported_figures():
    there = bm.map_arm(**Z_ARM, target_chart="who")
    on_who = Z_ARM | {"mean": there["z_mean"], "sd": there["z_sd"], "chart": "who"}
    assert figures(bm.map_arm(**on_who, target_chart="cdc")) == pytest.approx([2.1, 0.4], abs=1e-3)


@pytest.mark.parametrize("chart", [None, "cdc", "a chart that we lack"])
@pytest.mark.parametrize("method", ["quadrature", "sampling"])
def test_a_bmi_row_needs_no_chart_of_its_own(chart, method):
    found = bm.map_arm(**BMI_ARM | {"chart": chart}, method=method, target_chart="who")
    pd.testing.assert_series_equal(found, bm.map_arm(**BMI_ARM | {"chart": "who"}, method=method))


def test_a_row_on_the_target_needs_no_age():
    found = bm.map_arm(2.1, 0.4, "zbmi", chart="CDC 2000", target_chart="cdc")
    assert [*figures(found), found["status"]] == [2.1, 0.4, "ok"]


@pytest.mark.parametrize(
    ("cells", "status", "reason"),
    [
        ({"age_mean": None}, "failed", "needs an age"),
        ({"chart": "uk90"}, "failed", "unknown chart 'uk90'"),
        ({"age_mean": 19.6, "age_sd": 0.2}, "failed", "outside the who chart"),
        ({"mean": 3.9, "age_mean": 14}, "failed", "cannot be converted"),
        ({"chart": None}, "warning", "as if it were iotf"),
        ({"chart": None, "country": "US"}, "warning", "as if it were cdc"),
    ],
)
def test_a_row_in_doubt_says_why(cells, status, reason):
    bad, good = bm.map_arms(pd.DataFrame([Z_ARM | cells, Z_ARM]), target_chart="who").iloc
    assert (bad["status"], good["status"]) == (status, "ok")
    assert reason in bad["note"]
    assert np.isnan(bad["z_mean"]) == (status == "failed")


def test_a_table_that_was_read_is_left_as_it_was():
    table = bm.read_arms(frame())
    before = bm.map_arms(table)
    assert not bm.map_arms(table, target_chart="who").equals(before)
    pd.testing.assert_frame_equal(bm.map_arms(table), before)


def test_an_unknown_target_lists_the_charts():
    with pytest.raises(bm.InputError, match=r"target_chart: unknown chart 'uk'.*cdc2022"):
        bm.map_arms(frame(), target_chart="uk")


def test_the_posterior_is_centred_on_the_point_estimate_and_says_what_failed():
    arms = pd.DataFrame([Z_ARM, Z_ARM | {"mean": 3.9, "age_mean": 14}, Z_ARM | {"chart": "who"}])
    converted, impossible, as_is = bm.fit(arms, target_chart="who").summary.iloc
    expected = figures(bm.map_arm(**Z_ARM, target_chart="who"))
    assert figures(converted) == pytest.approx(expected, abs=0.005)
    assert 0.02 < converted["z_mean_upper"] - converted["z_mean_lower"] < 0.4
    assert impossible["status"] == "failed"
    assert "cannot be converted" in impossible["note"]
    assert [as_is["z_mean_lower"], as_is["z_mean_upper"]] == pytest.approx([2.1, 2.1])


def test_an_unnamed_chart_no_longer_widens_bmi_but_does_widen_zbmi():
    def width(cells, target_chart):
        row = bm.fit_arm(**cells, discrepancy="children", target_chart=target_chart).summary.iloc[0]
        return row["z_mean_upper"] - row["z_mean_lower"]

    heavy = BMI_ARM | {"mean": 28.1, "sd": 4.2, "chart": None}
    assert width(heavy, "who") < width(heavy, None) / 3
    assert width(Z_ARM | {"chart": None}, "who") > 3 * width(Z_ARM, "who")


def test_a_conversion_that_turns_on_a_few_children_warns():
    young_and_wide = Z_ARM | {"mean": 2.8, "sd": 0.9, "age_mean": 7, "age_sd": 2.3}
    found = bm.map_arm(**young_and_wide, target_chart="cdc2022")
    assert found["status"] == "warning"
    assert "rough" in found["note"]


def test_a_change_with_no_level_to_convert_needs_no_age():
    change = {"scale": "zbmi", "statistic": "change", "mean": -0.1, "sd": 0.3, "chart": "cdc"}
    assert bm.map_arms(pd.DataFrame([change]), target_chart="who")["status"][0] == "ok"
