"""The warnings, and the analyses under other assumptions."""

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.synthesis.pooling.findings import Kind
from exact_nma import CASES, against_control, integrate, trials

FIGURES = ["mean", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def pooled(review):
    return bm.nma(review)


def finding(result, kind):
    return next((each for each in result.findings if each.kind == kind), None)


def test_with_no_trial_to_spare_tau_keeps_its_prior():
    result = bm.nma(trials(*({"Control": 0, name: -0.1} for name in "ABC")))
    assert result.parameters["mean"][0] == pytest.approx(0.5 * (2 / np.pi) ** 0.5, abs=0.002)
    assert finding(result, Kind.TAU_FROM_PRIOR).text in result.messages


@pytest.mark.parametrize(
    ("count", "options", "is_from_prior"),
    [
        (1, {}, True),
        (2, {}, True),
        (1, {"nma_priors": bm.NmaPriors(tau_upper=2)}, True),
        (1, {"model": "fixed"}, False),
        (8, {}, False),
        (8, {"nma_priors": bm.NmaPriors(tau_sd=0.002)}, True),
    ],
)
def test_a_tau_that_follows_its_prior_is_named(count, options, is_from_prior):
    result = bm.nma(against_control(*np.linspace(-0.15, -0.05, count)), **options)
    assert bool(finding(result, Kind.TAU_FROM_PRIOR)) == is_from_prior


@pytest.mark.parametrize("seed", range(3))
def test_a_review_of_four_trials_is_offered_a_prior_once(seed):
    contrasts = bm.make_contrasts(bm.simulate_review(4, effects={"Diet": -0.1}, seed=seed))
    vague, offered, repeated = (
        bm.nma(contrasts, nma_priors=bm.NmaPriors(**given))
        for given in ({"effect_sd": 5}, {"tau_sd": 0.1}, {"tau_sd": 0.5})
    )
    wide, narrow = (
        np.ptp(each.effects[["lower", "upper"]].to_numpy()) for each in (vague, offered)
    )
    told = finding(vague, Kind.TAU_FROM_PRIOR)
    assert told.is_warning
    assert f"{wide / narrow:.1f} times as wide as --prior tau_sd=0.1" in told.text
    assert "tau_sd" not in "".join(offered.messages + repeated.messages)


def test_no_prior_is_offered_to_trials_that_contradict_it():
    assert "tau_sd=0.1" not in "".join(bm.nma(against_control(-0.9, -0.5, 0, 0.2)).messages)


def test_a_slope_error_that_absorbs_heterogeneity_is_reported(pooled):
    result = bm.nma(CASES.parent / "pooling" / "slope_absorbs.csv")
    assert abs(result.parameters.set_index("parameter")["mean"]["slope_error[slope of BMI]"]) > 2
    assert finding(result, Kind.SLOPE_CONFLICT).is_warning
    apart, exact = (
        result.sensitivity.set_index("setting").loc["none shared"],
        integrate(result.contrasts),
    )
    assert apart["mean"] == pytest.approx((exact.weights @ exact.means)[0], abs=1e-4)
    assert apart["tau"] > 1.5 * result.parameters["median"][0]
    assert not finding(pooled, Kind.SLOPE_CONFLICT)


def test_the_comparison_leaves_out_what_it_says(pooled, review):
    analyses = dict(list(pooled.comparison.groupby("analysis")))
    reported, only = bm.nma(review[review["scale"] == "zbmi"]), analyses["reported zBMI only"]
    assert set(only["studies"]) == {3}
    np.testing.assert_allclose(only[FIGURES], reported.effects[FIGURES], atol=1e-6)
    propagated, exact = (
        analyses["mapping uncertainty propagated"],
        analyses["mapped values taken as exact"],
    )
    np.testing.assert_allclose(propagated[FIGURES], pooled.effects[FIGURES])
    assert set(exact["studies"]) == {12}


def test_a_prior_on_tau_does_not_flatter_the_mapping(pooled):
    table = pooled.comparison.set_index(["analysis", "treatment"])
    own, fair = (
        table["upper"] - table["lower"],
        table["upper_common_tau"] - table["lower_common_tau"],
    )
    whole = own["mapping uncertainty propagated"]
    assert (own["reported zBMI only"] > 2 * fair["reported zBMI only"]).all()
    assert (fair["reported zBMI only"] > whole).all()
    assert (fair["mapped values taken as exact"] < whole).all()
    assert finding(pooled, Kind.COMPARISON_TAU_FROM_PRIOR)
    assert not finding(pooled, Kind.TAU_FROM_PRIOR)


@pytest.mark.parametrize(
    ("assumption", "setting", "options"),
    [
        ("correlation", "0.5", {"correlation": 0.5}),
        ("icc", "0.05", {"icc": 0.05}),
        ("discrepancy", "none", {"discrepancy": "none"}),
        ("chart", "all on cdc", {"target_chart": "cdc"}),
        ("model", "fixed effect", {"model": "fixed"}),
    ],
)
def test_a_row_of_the_sensitivity_table_is_the_analysis_with_that_option(
    clustered, assumption, setting, options
):
    sheet, table = clustered
    rows = table[(table["assumption"] == assumption) & (table["setting"] == setting)][FIGURES]
    moved = np.abs(rows.to_numpy() - table[FIGURES].to_numpy()[:3]).max()
    # On a target chart the children are drawn anew, and the table reuses its own.
    tolerance = moved / 5 if assumption == "chart" else 1e-4
    np.testing.assert_allclose(rows, bm.nma(sheet, **options).effects[FIGURES], atol=tolerance)
    assert moved > 3e-4


@pytest.fixture(scope="module")
def clustered(review):
    sheet = review.assign(clusters=4, icc=None, sd_cluster_adjusted="no")
    return sheet, bm.nma(sheet).sensitivity


def test_the_sensitivity_table_varies_the_slope_and_the_trials(pooled, review):
    table = pooled.sensitivity.set_index("setting")
    mapped = bm.nma(review[review["scale"] != "zbmi"]).effects
    np.testing.assert_allclose(table.loc["mapped only", "mean"], mapped["mean"], atol=0.002)
    for setting in ("even shift in z", "even shift in bmi"):
        assert not np.allclose(table.loc[setting, "mean"], pooled.effects["mean"], atol=3e-4)


def test_an_outlier_is_named_and_left_out_in_the_sensitivity_table():
    result = bm.nma(against_control(-1.2, *np.linspace(-0.1, 0, 9)))
    assert finding(result, Kind.OUTLIER).studies == ("T00",)
    assert "T00 (-1.20 z)" in finding(result, Kind.OUTLIER).text
    table = result.sensitivity.set_index("setting")
    assert table["mean"]["without outliers"] == pytest.approx(-0.05, abs=1e-4)
    assert pd.isna(table["mean"]["mapped only"])


@pytest.mark.slow
def test_the_wildest_of_the_authors_trials_is_named_first(workbooks, authors_charts):
    result = bm.nma(workbooks, charts=authors_charts, reference="Control")
    assert finding(result, Kind.OUTLIER).studies[0].startswith("El Ansari 2010")


@pytest.mark.parametrize(
    ("months", "time", "is_mixed"),
    [((3, 12, 36), None, True), ((9, 12, 15), None, False), ((3, 12, 36), "1-40", False)],
)
def test_very_different_follow_ups_are_named_unless_asked_for(months, time, is_mixed):
    result = bm.nma(against_control(0, 0, 0, followup_months=months), time=time)
    assert bool(finding(result, Kind.MIXED_FOLLOW_UP)) == is_mixed


def test_under_a_fixed_effect_heterogeneity_is_named_and_makes_no_outliers():
    effects = np.linspace(-0.3, 0.3, 7)
    result = bm.nma(against_control(*effects), model="fixed")
    assert (
        f"Q = {effects @ effects / 0.0008:.1f} on 6 df" in finding(result, Kind.HETEROGENEITY).text
    )
    assert not finding(result, Kind.OUTLIER)
    assert not finding(bm.nma(against_control(*effects / 10), model="fixed"), Kind.HETEROGENEITY)


def test_of_two_trials_neither_is_the_outlier():
    assert not finding(bm.nma(against_control(0, 5)), Kind.OUTLIER)


def test_a_covariate_that_only_marks_a_treatment_is_named():
    arms = [{"Control": 0, name: -0.1} for name in "AB" * 6]
    result = bm.nma(trials(*arms, setting=["home", "school"] * 6), covariates=["setting"])
    assert "rest on the priors" in finding(result, Kind.COVARIATE).text


def test_selections_reach_the_contrasts():
    sheet = against_control(
        0, -0.1, -0.2, -0.4, setting=list("aaab"), followup_months=[3, 12, 12, 12]
    )
    result = bm.nma(sheet, time="9-15", exclude="T01", where={"setting": "a"})
    assert result.effects["mean"][0] == pytest.approx(-0.2, abs=0.001)
