"""NUTS, the PyMC model behind it, and its agreement with importance sampling."""

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly
from sheets import BMI_ARM, frame

pytestmark = pytest.mark.slow
ARMS = [("Control", 18.2), ("Diet", 17.7)]
NARROW = {"mean": 19.7, "sd": 0.75, "n": 700, "age_mean": 12.9}
QUANTITIES = ["z_mean", "z_sd", "m_z", "s_z"]


def assert_agree(first, second):
    for name in QUANTITIES:
        draws = [
            each.posterior[name].stack(sample=["chain", "draw"]).to_numpy()
            for each in (first, second)
        ]
        mapped = draws[0].std(axis=1) > 1e-6
        draws = [each[mapped] for each in draws]
        (low, middle, high), (low_2, middle_2, high_2) = (
            np.quantile(each, [0.025, 0.5, 0.975], axis=1) for each in draws
        )
        assert (np.abs(middle - middle_2) / draws[0].std(axis=1)).max() < 0.15, name
        assert np.abs((high - low) / (high_2 - low_2) - 1).max() < 0.15, name
        assert np.abs(np.corrcoef(draws[0]) - np.corrcoef(draws[1])).max() < 0.15, name


def test_the_engines_agree_under_a_prior_that_matters():
    options = {"discrepancy": "none", "priors": bm.Priors(m_z=(0.2, 0.15), s_z=(0.9, 0.1))}
    nuts, importance = (bm.fit(frame(), engine=name, **options) for name in ("nuts", "importance"))
    assert set(nuts.summary["engine"]) == {"nuts"}
    assert_agree(nuts, importance)


def test_nuts_does_not_depend_on_the_number_of_workers():
    one, two = (bm.fit_arm(**BMI_ARM, engine="nuts", draws=1000, workers=count) for count in (1, 2))
    assert one.posterior.equals(two.posterior)


def test_auto_hands_a_hard_trial_to_nuts_and_says_so():
    arms = pd.DataFrame([BMI_ARM | {"study": "hard", "arm": arm, "n": 6} for arm in "abcdef"])
    arms.loc[6] = BMI_ARM | {"study": "easy", "arm": "a", "n": 5000}
    summary = bm.fit(arms, priors=bm.Priors(m_z=(-3, 0.05)), draws=1000).summary
    assert list(summary["engine"]) == ["nuts"] * 6 + ["importance"]
    assert "fitted by NUTS, since importance sampling had" in summary["note"][0]


def test_nuts_follows_the_bend_of_the_chart():
    arm = {"n": 2000, "age_mean": 5.5, "age_sd": 0.5, "chart": "cdc", "discrepancy": "none"}
    nuts, importance = (
        bm.fit_arm(16.3, 2.0, **arm, priors=bm.Priors(age_mean=1.5), engine=name, draws=12_000)
        for name in ("nuts", "importance")
    )
    row = nuts.summary.iloc[0]
    assert (row["engine"], row["status"]) == ("nuts", "ok")
    assert_agree(nuts, importance)


def test_nuts_gives_way_at_the_edge_of_the_possible_and_says_so(workbooks, authors_charts):
    arms = bm.read_arms(workbooks, charts=authors_charts).table
    arms = arms.query("study == 'Davis 2021 5-11' and scale == 'bmi'")  # SDs of 13 kg/m²
    nuts, importance = (
        bm.fit(arms, engine=name, charts=authors_charts).summary.query("status != 'failed'")
        for name in ("nuts", "importance")
    )
    assert list(nuts["engine"]) == ["importance"]
    assert "bends too sharply here for NUTS" in nuts["note"].item()
    assert nuts["z_mean"].item() == importance["z_mean"].item()


@pytest.mark.parametrize("scale", ["bmi", "percentile"])
def test_nuts_converges_and_agrees_on_the_real_arms(test_sets, authors_charts, scale):
    arms = test_sets[scale]
    arms = arms[arms["study"].isin(arms["study"].unique()[::4])]  # all would take too long for CI
    # With no discrepancy, which both engines would share, only the engines are compared.
    nuts, importance = (
        bm.fit(arms, charts=authors_charts, engine=name, discrepancy="none")
        for name in ("nuts", "auto")
    )
    assert set(importance.summary["engine"]) == {"importance"}
    assert set(nuts.summary["engine"]) == {"nuts"}
    assert nuts.summary["r_hat"].to_numpy().max() <= 1.01
    assert nuts.summary["ess"].min() >= 400
    assert nuts.summary["divergences"].max() < 4
    assert_agree(nuts, importance)


def test_the_model_can_be_extended_and_sampled_in_plain_pymc():
    arms = pd.DataFrame(
        [BMI_ARM | {"study": "A", "arm": name, "mean": mean} for name, mean in ARMS]
    )
    # Another trial between the two, whose SD is barely more than its ages alone would give.
    arms.loc[0.5] = BMI_ARM | NARROW | {"study": "B", "arm": "Control"}
    arms = arms.sort_index(ignore_index=True)
    expected = bm.fit(arms).posterior
    with quietly():
        import pymc as pm

        with bm.build_model(arms, discrepancy="trials") as model:
            pm.Deterministic("gap", model["m_z"][2] - model["m_z"][0])
            trace = pm.sample(
                700,
                tune=500,
                chains=2,
                cores=1,
                random_seed=1,
                progressbar=False,
                nuts_sampler="pymc",
            )
            again = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert trace["sample_stats"]["diverging"].sum() == 0
    gap = trace["posterior"]["gap"].to_numpy()
    expected_gap = (expected["m_z"].sel(row=2) - expected["m_z"].sel(row=0)).to_numpy()
    assert [gap.mean(), gap.std()] == pytest.approx(
        [expected_gap.mean(), expected_gap.std()], abs=0.035
    )
    for name in QUANTITIES:
        quartiles = (
            np.quantile(each[name], [0.25, 0.75], axis=(0, 1))
            for each in (trace["posterior"], expected)
        )
        np.testing.assert_allclose(*quartiles, atol=0.04)
    reported = again["posterior_predictive"]["reported"].sel(moment="mean").mean(["chain", "draw"])
    assert reported.to_numpy() == pytest.approx(arms["mean"], abs=0.1)


def test_the_engines_agree_under_priors_of_any_distribution():
    with quietly():
        import pymc as pm

        priors = bm.Priors(m_z=pm.Uniform.dist(0.2, 0.8), s_z=pm.Gamma.dist(mu=1, sigma=0.2))
    arms = frame().iloc[[4, 5]]
    nuts, importance = (
        bm.fit(arms, engine=name, priors=priors, discrepancy="none")
        for name in ("nuts", "importance")
    )
    assert float(nuts.posterior["m_z"].max()) < 0.8
    assert_agree(nuts, importance)


def test_nuts_follows_a_relation_through_numpy():
    relation = bm.Relation(lambda x, age: x / age, lambda z, age: z * age)
    arm = {"scale": relation, "covariates": {"age": bm.Covariate.normal(10, 1, mean_se=1)}}
    nuts, importance = (
        bm.fit_arm(30, 6, 80, **arm, engine=name) for name in ("nuts", "importance")
    )
    assert_agree(nuts, importance)
