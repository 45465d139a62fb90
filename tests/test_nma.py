import numpy as np
import pandas as pd
import pytest
from exact_nma import TAUS, design_of, integrate

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly

TSD_2 = bm.NmaPriors(effect_sd=100, tau_upper=5)
# NICE DSU TSD 2: the posterior means of d2 to d5, their SDs, and the tolerance.
PUBLISHED = {
    "fixed": ([-1.81, -0.47, -0.52, -0.82], [0.33, 0.49, 0.48, 0.52], 0.02),
    "random": ([-1.85, -0.50, -0.53, -0.83], [0.54, 0.66, 0.65, 0.80], 0.05),
}


@pytest.fixture(scope="module")
def pooled(review_fit):
    return bm.nma(review_fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", PUBLISHED)
def test_parkinsons_gives_the_published_values_in_any_row_order(parkinsons, model):
    first, shuffled = (
        bm.nma(arms, reference="1", model=model, nma_priors=TSD_2)
        for arms in (parkinsons, parkinsons.sample(frac=1, random_state=1))
    )
    means, sds, tolerance = PUBLISHED[model]
    assert list(first.effects["mean"]) == pytest.approx(means, abs=tolerance)
    assert list(first.effects["sd"]) == pytest.approx(sds, abs=tolerance)
    if model == "random":
        assert list(first.parameters.loc[0, ["mean", "sd"]]) == pytest.approx(
            [0.40, 0.43], abs=0.05
        )
    assert first.consistency["divergences"].sum() == 0
    pd.testing.assert_frame_equal(first.effects, shuffled.effects)


def test_random_effects_match_integration_over_tau(pooled):
    exact = integrate(pooled.contrasts)
    np.testing.assert_allclose(pooled.effects["mean"], exact.weights @ exact.means, atol=0.003)
    limits = pooled.effects[["lower", "upper"]].to_numpy().T
    np.testing.assert_allclose(
        [exact.below(each) for each in limits], [[0.025] * 3, [0.975] * 3], atol=0.012
    )
    assert pooled.parameters["mean"][0] == pytest.approx(exact.weights @ TAUS, abs=0.004)


def test_the_tables_agree_with_each_other(pooled):
    effects, league = (
        pooled.effects.set_index("treatment"),
        pooled.league.set_index(["treatment", "versus"]),
    )
    gap = effects["mean"]["Diet"] - effects["mean"]["Activity"]
    assert league["mean"]["Diet", "Activity"] == pytest.approx(gap)
    assert league["lower"]["Diet", "Activity"] == pytest.approx(
        -league["upper"]["Activity", "Diet"]
    )
    assert (effects["prediction_lower"] < effects["lower"]).all()
    ranks = pooled.ranks.set_index("treatment")
    assert ranks["sucra"].idxmax() == effects["mean"].idxmin()
    assert ranks["sucra"].mean() == pytest.approx(0.5)


@pytest.mark.slow
def test_fixed_effects_and_their_deviance_match_least_squares(pooled):
    whiten = np.linalg.inv(np.linalg.cholesky(pooled.contrasts.covariance()))
    effects, squares, *_ = np.linalg.lstsq(
        whiten @ design_of(pooled.contrasts), whiten @ pooled.contrasts.table["effect"].to_numpy()
    )
    fixed = bm.nma(pooled.contrasts, model="fixed")
    np.testing.assert_allclose(fixed.effects["mean"], effects, atol=0.002)
    deviance = fixed.consistency.loc[0, ["residual_deviance", "effective_parameters"]]
    assert list(deviance) == pytest.approx([squares[0] + 3, 3], abs=0.2)


def test_the_comparison_leaves_out_what_it_says(pooled, review):
    analyses = dict(list(pooled.comparison.groupby("analysis")))
    reported = bm.nma(review[review["scale"] == "zbmi"]).effects
    only = analyses["reported zBMI only"]
    assert set(only["studies"]) == {3}
    assert (np.abs(only["mean"].to_numpy() - reported["mean"]) < 0.15 * reported["sd"]).all()
    np.testing.assert_allclose(only["sd"], reported["sd"], rtol=0.2)
    np.testing.assert_allclose(
        analyses["mapping uncertainty propagated"]["sd"], pooled.effects["sd"]
    )
    assert set(analyses["mapped values taken as exact"]["studies"]) == {12}


def test_an_effect_in_bmi_matches_the_reverse_mapping(pooled):
    above, below = (bm.from_zbmi(z, 1, age_mean=10)["mean"] for z in (0.55, 0.45))
    in_bmi = pooled.in_bmi(10, z_mean=0.5, z_sd=1)
    np.testing.assert_allclose(
        in_bmi["mean"], pooled.effects["mean"] * (above - below) / 0.1, rtol=0.03
    )


def two_arm_trials(comparisons):
    return pd.DataFrame(
        {
            "study": number,
            "arm": arm,
            "scale": "zbmi",
            "mean": mean,
            "se": 0.02,
            "n": 900,
            "dose": number,
        }
        for number, (first, second, effect) in enumerate(comparisons)
        for arm, mean in ((first, 0.0), (second, effect))
    )


@pytest.mark.parametrize(("direct", "verdict"), [(-0.1, "No clear"), (0.3, "Signs of")])
def test_a_loop_that_does_not_add_up_is_found(direct, verdict):
    loop = [("Control", "A", -0.1), ("Control", "B", -0.2), ("A", "B", direct)] * 4
    assert any(each.startswith(verdict) for each in bm.nma(two_arm_trials(loop)).messages)


def test_a_network_with_no_trial_to_spare_is_sampled_cleanly():
    result = bm.nma(two_arm_trials([("Control", name, -0.1) for name in "ABC"]))
    assert not any("Poor fit" in message for message in result.messages)
    # The data say nothing about tau, so it keeps the mean of its half-normal prior.
    assert result.parameters["mean"][0] == pytest.approx(0.5 * (2 / np.pi) ** 0.5, abs=0.02)


def test_a_covariates_slope_is_recovered():
    arms = two_arm_trials([("Control", "A", -0.05 * dose) for dose in range(9)])
    result = bm.nma(arms, covariates=["dose"])
    assert [result.effects["mean"][0], result.parameters["mean"][1]] == pytest.approx(
        [-0.2, -0.05], abs=0.003
    )


@pytest.mark.slow
def test_a_users_own_model_has_the_likelihood_of_ours(pooled):
    with quietly():
        import pymc as pm

        with pm.Model() as own:
            pooled.contrasts.add_likelihood(
                design_of(pooled.contrasts) @ pm.Normal("d", 0, 10, shape=3)
            )
        theirs, ours = own.compile_logp(), pooled.model().compile_logp()
    low, high = np.array([-0.1, 0, -0.2]), np.zeros(3)
    rise = ours({"coefficient": high, "tau_log__": -20.0}) - ours(
        {"coefficient": low, "tau_log__": -20.0}
    )
    assert theirs({"d": high}) - theirs({"d": low}) == pytest.approx(rise)


@pytest.mark.slow
def test_the_authors_workbooks_run_unedited(bmimap, workbooks, authors_charts):
    options = ["--charts", authors_charts, "--reference", "Control", "--time", "mid"]
    run = bmimap("nma", *workbooks, *options, "-o", "out")
    studies = pd.read_csv("out/studies.csv")
    assert len(studies) == 208
    assert studies.query("status != 'used'")["note"].notna().all()
    assert (studies["status"] == "used").sum() == 88
    # One trial at this time gives BMI and no age.
    assert (run.code, run.err.count("failed:")) == (1, 1)
    assert pd.read_csv("out/effects.csv")["mean"].between(-0.1, 0).all()
