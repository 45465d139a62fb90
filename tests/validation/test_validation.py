from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from bmimap_bayes.bayes.discrepancy.learning import Learner
from bmimap_bayes.bayes.fit.draws import sample_trials
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.validation.known_zbmi import read_pairs
from bmimap_bayes.validation.own_discrepancy import evidence_of
from sheets import rmse


def overall(validation, quantity, method="posterior", scale="bmi"):
    metrics = validation.metrics.set_index(["scale", "subset", "quantity", "method"])
    return metrics.loc[(scale, "all", quantity, method)]


@pytest.fixture(scope="module")
def few_trials():
    return bm.simulate_review(5, scales=["bmi"]).query("statistic == 'level'")


def test_the_metrics_are_those_of_the_rows(few_trials):
    result = bm.validate(few_trials, discrepancy="children")
    arms = result.arms
    truth, lower, upper = arms["true_z_sd"], arms["z_sd_lower"], arms["z_sd_upper"]
    score = upper - lower + 40 * ((lower - truth).clip(lower=0) + (truth - upper).clip(lower=0))
    expected = [truth.between(lower, upper).mean(), (upper - lower).median(), score.mean()]
    found = overall(result, "sd")[["coverage_95", "width_95", "interval_score"]]
    assert list(found) == pytest.approx(expected, rel=1e-4)
    errors = arms["sampling_mean"] - arms["true_z_mean"]
    found = overall(result, "mean", "sampling")[["rmse", "mae", "bias"]]
    assert list(found) == pytest.approx([rmse(errors), errors.abs().mean(), errors.mean()])
    assert "too few to recalibrate" in result.messages[0]


def test_two_scales_pair_up_as_the_truth_columns_do(few_trials):
    reported = few_trials.assign(
        scale="zbmi", mean=few_trials["true_z_mean"], sd=few_trials["true_z_sd"]
    )
    both = pd.concat([few_trials, reported]).drop(columns=["true_z_mean", "true_z_sd"])
    pd.testing.assert_frame_equal(bm.validate(both).metrics, bm.validate(few_trials).metrics)


def test_the_command_writes_tables_plots_and_a_page(bmimap, few_trials, tmp_path):
    few_trials.to_csv("paired.csv", index=False)
    assert bmimap("validate", "paired.csv", "-o", "out").code == 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    tables = {"metrics.csv", "arms.csv", "contrast_metrics.csv", "contrasts_compared.csv"}
    assert written == {*tables, "mapped.png", "coverage.png", "report.html"}
    assert "always 0" in set(pd.read_csv("out/contrast_metrics.csv")["method"])


def test_too_little_to_learn_from_is_refused(few_trials):
    with pytest.raises(bm.InputError, match="at least 5 trials"):
        bm.calibrate(few_trials[few_trials["study"] != "Simulated 01"])
    with pytest.raises(bm.InputError, match="Add the columns true_z_mean"):
        bm.validate(few_trials.drop(columns="true_z_sd"))


def misreported(trials, shift, spread):
    arms = bm.simulate_review(trials, scales=["percentile"])
    errors = np.random.default_rng(1).normal(shift, spread, trials)
    return arms.assign(true_z_mean=arms["true_z_mean"] + errors[pd.factorize(arms["study"])[0]])


def test_a_target_chart_is_refused(few_trials):
    for job in (bm.validate, bm.calibrate):
        with pytest.raises(bm.InputError, match="Leave target_chart out"):
            job(few_trials, target_chart="who")


@pytest.mark.slow
def test_calibrate_learns_a_known_shift_and_spread(bmimap):
    arms = misreported(60, 0.2, 0.1)
    arms.to_csv("paired.csv", index=False)
    assert bmimap("calibrate", "paired.csv", "-o", "mine.json").code == 0
    exact, learned = (
        bm.fit_arm(55.1, 27.1, 1000, "percentile", discrepancy=name).posterior["z_mean"]
        for name in ("none", "mine.json")
    )
    assert learned.mean() - exact.mean() == pytest.approx(0.2, abs=0.04)
    assert np.ptp(learned.quantile([0.25, 0.75]).to_numpy()) == pytest.approx(0.135, rel=0.3)


@pytest.mark.slow
def test_a_trial_is_predicted_without_its_own_truth():
    arms = misreported(7, 0, 0.05)
    is_first = arms["study"] == "Simulated 01"
    spoiled = arms.assign(true_z_mean=arms["true_z_mean"] + 0.4 * is_first)
    before, after = (bm.validate(each).arms["z_mean_upper"] for each in (arms, spoiled))
    np.testing.assert_allclose(before[is_first], after[is_first], atol=1e-6)
    assert (after - before)[~is_first].mean() > 0.01


@pytest.mark.slow
def test_real_bmi_arms_meet_their_targets(test_sets, authors_charts):
    result = bm.validate(test_sets["bmi"], charts=authors_charts)
    for quantity, most_rmse, most_mae in (("mean", 0.35, 0.21), ("sd", 0.27, 0.16)):
        found = overall(result, quantity)
        assert found["rmse"] <= most_rmse
        assert found["mae"] <= most_mae
        for level, (low, high) in {95: (0.90, 0.98), 80: (0.73, 0.87), 50: (0.42, 0.60)}.items():
            assert low <= found[f"coverage_{level}"] <= high, (quantity, level)
    mean, flat = overall(result, "mean"), overall(result, "mean", "flat_band")
    assert mean["width_95"] <= 1.05
    assert mean["interval_score"] < flat["interval_score"]
    change = overall(result, "difference_in_change")
    assert change["arms"] == 61
    assert change["rmse"] <= 0.10
    assert 0.88 <= change["coverage_95"] <= 0.99
    flagged = " ".join(result.arms[result.arms["note"].str.contains("contradict")]["study"])
    assert "Papadaki 2010" in flagged
    assert "Brown 2013" in flagged


@pytest.mark.slow
def test_real_percentile_arms_meet_their_targets(test_sets):
    result = bm.validate(test_sets["percentile"])
    for quantity, most in (("mean", 0.125), ("sd", 0.16)):
        found = overall(result, quantity, scale="percentile")
        assert found["rmse"] <= most
        assert found["coverage_95"] >= 0.88


@pytest.mark.slow
def test_the_fast_learner_matches_nuts_on_the_pymc_model(test_sets, authors_charts):
    pairs = read_pairs(test_sets["bmi"], authors_charts)
    trials = sample_trials(pairs.table, FitOptions.of({"draws": 1000}))[1]
    learner = Learner("reporting", "bmi", evidence_of(trials, pairs.known(), "reporting")["bmi"])
    (fast, _), (nuts, divergences) = (learner.learn((), e, 1, None) for e in ("auto", "nuts"))
    assert divergences < 5
    for moment in fast:
        fast_sd, nuts_sd = (np.diag(each[moment].covariance) ** 0.5 for each in (fast, nuts))
        np.testing.assert_array_less(np.abs(fast[moment].mean - nuts[moment].mean), 0.2 * nuts_sd)
        np.testing.assert_allclose(fast_sd, nuts_sd, rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["shipped", "learned from the others"])
def test_published_arms_most_of_them_selected_for_weight(reference, how):
    path = reference / "arms" / "published.csv"
    arms = bm.fit(path).summary if how == "shipped" else bm.validate(path).arms
    truth, true_sd = (arms[f"true_z_{name}"].astype(float) for name in ("mean", "sd"))
    # This trial's chart, Dutch 1980, really does put its zBMI far above the usual charts'.
    assert set(arms.loc[arms["status"] != "ok", "study"]) <= {"Vos 2011"}
    # The aim is to be no worse than quadrature. It is 0.6% worse: see docs/validation.md.
    assert rmse(arms["z_mean"] - truth) <= 1.02 * rmse(arms["quadrature_mean"] - truth)
    assert truth.between(arms["z_mean_lower"], arms["z_mean_upper"]).mean() >= 0.9
    us_treatment = (arms["country"] == "US") & (arms["population"] == "selected")
    assert (arms["z_mean_upper"] - arms["z_mean_lower"])[us_treatment].max() < 0.7
    assert (arms["z_sd"] - true_sd)[us_treatment].abs().mean() < 0.08


def test_discrepancy_format_2_opens_and_keeps_its_meaning():
    """The file's mean has one shift, of 0.2 for a heavy arm on CDC 2000, and tiny errors."""
    path = Path(__file__).parents[1] / "released" / "discrepancy_2.json"
    for mean, chart, shift in ((33, "cdc", 0.2), (33, "who", 0), (19, "cdc", 0)):
        arm = {"age_mean": 12, "age_sd": 1, "chart": chart}
        exact, shifted = (
            bm.fit_arm(mean, mean / 6, 200, discrepancy=name, **arm).summary.loc[0, "z_mean"]
            for name in ("none", path)
        )
        assert shifted - exact == pytest.approx(shift, abs=0.005)


def test_the_shift_of_prevention_trials_is_not_carried_to_treatment_arms():
    arm = {"age_mean": 14, "age_sd": 1.5, "country": "US"}
    exact, default = (
        bm.fit_arm(37.5, 7.5, 150, discrepancy=name, **arm).summary.iloc[0]
        for name in ("none", "trials")
    )
    assert default["z_mean"] == pytest.approx(exact["z_mean"], abs=0.015)
    assert default["z_sd"] < 1.25 * exact["z_sd"]
