"""The PyMC model as a statistician meets it, its priors, and its results in ArviZ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly
from sheets import BMI_ARM, frame
from simulated_children import latent_normal, truncated_z, z_ceiling

with quietly():
    import arviz
    import pymc as pm

OF_CHILDREN = ["age_mean", "age_sd", "prop_male", "age_trend"]
APART = ["reported_mean", "reported_sd"]
CLINIC = {"mean": 27.0, "sd": 3.0, "n": 80, "age_mean": 10.2, "age_sd": 2.8, "chart": "cdc"}


def drawn(variables, draws):
    with quietly():
        return pm.draw(variables, draws, random_seed=1, mode="FAST_COMPILE")


@pytest.fixture(scope="module")
def model():
    return bm.build_model(frame())


def test_the_model_names_each_prior_and_keeps_the_released_names(model):
    assert {each.name for each in model.free_RVs} >= {"m_z", "s_z", "own", *OF_CHILDREN}
    assert {"z_mean", "z_sd", "shared"} <= set(model.named_vars)
    assert [each.name for each in model.observed_RVs] == ["reported"]
    assert f"{frame()['study'][0]}: mean age" in model.coords["shared_unknown"]
    assert list(model.coords["arm"]) == list(frame()["arm"])


def test_the_prior_predictive_stays_on_each_scale(model):
    reported, boys, age_sd = drawn(
        [model[name] for name in ("reported", "prop_male", "age_sd")], 150
    )
    scales, means = frame()["scale"].to_numpy(), reported[:, 0]
    assert np.isfinite(reported).all()
    assert 0 < means[:, scales == "bmi"].min() < means[:, scales == "bmi"].max() < 60
    assert (
        0 <= means[:, scales == "percentile"].min() < means[:, scales == "percentile"].max() <= 100
    )
    assert 0 < boys.min() < boys.max() < 1
    assert age_sd.min() > 0


@pytest.mark.parametrize("chart", ["cdc", "who"])
def test_the_graph_holds_the_chart_far_from_the_reported_age(chart):
    arm = BMI_ARM | {
        "scale": "bmi",
        "chart": chart,
        "n": 10**6,
        "mean_rounding": 0,
        "sd_rounding": 0,
    }
    setting = {
        "m_z": 1.2,
        "s_z": 0.8,
        "age_mean": 14.0,
        "age_sd": 1.5,
        "prop_male": 0.2,
        "age_trend": -0.1,
    }
    with quietly():
        moved = pm.do(
            bm.build_model(pd.DataFrame([arm])), {k: np.array([v]) for k, v in setting.items()}
        )
    mean, log_sd = drawn(moved["reported"], 1)[:, 0]

    random, reference = np.random.default_rng(0), bm.get_chart(chart)
    ages, male = random.normal(14, 1.5, 100_000).clip(max=19), random.random(100_000) < 0.2
    ceilings, drift = z_ceiling(reference, ages, male), -0.1 * (ages - 14)
    location, scale = latent_normal(1.2, 0.8, ceilings[:5000], drift[:5000])
    bmi = reference.bmi(truncated_z(random, location + drift, scale, ceilings), ages, male)
    assert [mean, np.exp(log_sd)] == pytest.approx([bmi.mean(), bmi.std()], abs=0.08)


def test_the_density_refuses_an_age_that_its_prior_rules_out():
    posed = bm.build_model(pd.DataFrame([BMI_ARM]))
    values = {"own": [[0.6], [0.0]], "age_sd": [0.8], "prop_male": [0.5], "age_trend": [0.0]}
    with quietly():
        density = pm.logp(posed["reported"], [[18.2], [np.log(3.1)]])
        near, far = (
            density.eval(values | {"age_mean": [age]}, mode="FAST_COMPILE") for age in (9.55, 12.0)
        )
    assert np.isfinite(near)
    assert far == -np.inf


def test_a_map_that_no_polynomial_follows_is_a_warning():
    wide = {"mean": 16.4, "sd": 9.2, "age_sd": 2.1, "assumed_values": "level_sd", "study": "Wide"}
    with pytest.warns(UserWarning, match="Wide: the map bends too sharply"):
        bm.build_model(pd.DataFrame([BMI_ARM | wide]), priors=bm.Priors(sd_assumed=0.3))


def test_a_wide_prior_on_age_follows_the_bend_of_the_chart():
    arm = {"mean": 16.3, "sd": 2.0, "n": 2000, "age_sd": 0.5, "chart": "cdc"}
    result = bm.fit_arm(**arm, age_mean=5.5, discrepancy="none", priors=bm.Priors(age_mean=1.5))
    ages, z_mean = (
        result.posterior[name].to_numpy().ravel()[:300] for name in ("age_mean", "z_mean")
    )
    solved = bm.map_arm(**arm, age_mean=ages.astype(float))["z_mean"].to_numpy()
    assert np.ptp(solved) > 0.5
    assert np.std(z_mean - solved) < 0.03
    assert result.summary["z_mean_upper"][0] < 0.52


def test_any_distribution_is_a_prior_and_is_saved(tmp_path):
    priors = bm.Priors(
        m_z=pm.StudentT.dist(3, mu=0, sigma=0.1),
        s_z=pm.HalfNormal.dist(2),
        age_mean=pm.Uniform.dist(8, 8.4),
        age_sd=pm.Gamma.dist(mu=1, sigma=0.1),
        prop_male=pm.Beta.dist(8, 2),
        age_trend=pm.Laplace.dist(0, 0.01),
    )
    result = bm.fit_arm(**BMI_ARM, priors=priors, discrepancy="none", engine="importance")
    posterior = result.posterior
    assert 8 <= posterior["age_mean"].min() < 8.02 < 8.38 < posterior["age_mean"].max() <= 8.4
    assert posterior["prop_male"].mean() == pytest.approx(0.8, abs=0.02)
    assert posterior["age_sd"].mean() == pytest.approx(1, abs=0.02)
    result.save(tmp_path)
    loaded = bm.load_fit(tmp_path)
    pd.testing.assert_frame_equal(
        loaded.predictive(replicates=20), result.predictive(replicates=20)
    )
    for each in (result, loaded):
        assert drawn(each.model()["prop_male"], 300).mean() == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (lambda: pm.StudentT.dist(3, mu=-0.3, sigma=0.1), stats.t(3, -0.3, 0.1).pdf),
        (lambda: pm.Uniform.dist(0.35, 1), stats.uniform(0.35, 0.65).pdf),
        (lambda: pm.Flat.dist(), np.ones_like),
    ],
)
def test_a_distribution_on_m_z_gives_the_posterior_by_integration(prior, density):
    priors = bm.Priors(m_z=prior(), s_z=(1, 0.001))
    result = bm.fit_arm(0.301, 1.001, 100, "zbmi", priors=priors, engine="importance", draws=8000)
    grid = np.linspace(-1, 1.5, 5001)
    weights = density(grid) * stats.norm.pdf(0.301, grid, 0.1)
    ends = np.interp([0.025, 0.975], weights.cumsum() / weights.sum(), grid)
    assert list(result.summary.loc[0, ["m_z_lower", "m_z_upper"]]) == pytest.approx(ends, abs=0.015)


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        (lambda: bm.Priors(m_z=pm.Poisson.dist(2)), "one continuous number"),
        (lambda: bm.Priors(m_z=pm.Normal.dist([0, 1])), "one continuous number"),
        (lambda: bm.Priors(chart=pm.Beta.dist(2, 2)), "takes a number"),
        (lambda: bm.Priors(age_mean=pm.Normal.dist(114, 3)), "no weight to the possible values"),
    ],
)
def test_a_distribution_that_cannot_serve_is_refused(priors, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.fit_arm(**BMI_ARM, priors=priors())


def test_a_drift_with_age_explains_a_clinic_arm_but_not_an_se():
    result = bm.fit_arm(**CLINIC, engine="importance")
    assert result.summary["status"][0] == "ok"
    assert result.posterior["age_trend"].quantile(0.9) < 0
    for arm, priors in ((CLINIC, bm.Priors(age_trend=0)), (CLINIC | {"sd": 3 / 80**0.5}, None)):
        with pytest.raises(bm.InputError, match="If it is an SE"):
            bm.fit_arm(**arm, priors=priors)


@pytest.mark.parametrize(
    ("country", "weights"),
    [("USA", [0.98, 0.01, 0.01]), ("Spain", [0.04, 0.41, 0.55]), (None, [0.2, 0.2, 0.6])],
)
def test_the_prior_on_an_unnamed_chart_follows_the_country(country, weights):
    arm = BMI_ARM | {"mean": 27, "sd": 4.5, "discrepancy": "none"}
    means = [
        bm.fit_arm(**arm | {"chart": name}).posterior["z_mean"].mean()
        for name in ("cdc", "who", "iotf")
    ]
    mixed = bm.fit_arm(**arm | {"chart": None}, country=country).posterior["z_mean"]
    assert mixed.mean() == pytest.approx(np.dot(weights, means), abs=0.005)


def test_a_difference_is_left_for_the_synthesis_without_a_warning():
    rows = [{"arm": "Diet", "mean": -0.3, "se": 0.1}, {"arm": "Control", "mean": None}]
    shared = BMI_ARM | {"study": "A", "scale": "bmi", "statistic": "difference", "sd": None}
    summary = bm.fit(pd.DataFrame([shared | {"time": "12 months"} | row for row in rows])).summary
    assert list(summary["status"]) == ["ok", "ok"]
    assert summary["note"].str.contains("no level to map").all()
    assert summary["z_mean"].isna().all()


def test_a_discrepancy_of_none_is_not_taken_for_no_discrepancy_in_silence():
    with pytest.warns(UserWarning, match="pass 'none'"):
        result = bm.fit_arm(**BMI_ARM, discrepancy=None)
    assert result.posterior.equals(bm.fit_arm(**BMI_ARM).posterior)


def test_arviz_finds_its_groups_and_shows_the_rows_names():
    import matplotlib.pyplot as plt

    arms = frame()
    result = bm.fit(arms, draws=400)
    assert list(result.posterior["study"].to_numpy()) == list(arms["study"])
    with quietly():
        data = result.to_arviz(predictive=True, labelled=True)
        assert arms["arm"][0] in arviz.summary(data, var_names="z_mean").index[0]
        (getattr(arviz, "plot_ppc_dist", None) or arviz.plot_ppc)(data, var_names=APART)
        assert len(plt.gcf().axes) == 2
        plt.close("all")
    sds = bm.read_arms(arms).table["level_sd"]
    np.testing.assert_allclose(data["observed_data"]["reported_sd"], sds)
    simulated_sds = data["posterior_predictive"]["reported_sd"].median(["chain", "draw"])
    np.testing.assert_allclose(simulated_sds, sds, rtol=0.05)
    assert data["sample_stats"]["diverging"].shape == (4, 100)
    observed = data["observed_data"]["reported"]
    simulated = data["posterior_predictive"]["reported"]
    np.testing.assert_allclose(observed.sel(moment="mean"), bm.read_arms(arms).table["level_mean"])
    scores = (simulated.mean(["chain", "draw"]) - observed) / simulated.std(["chain", "draw"])
    assert np.abs(scores).max() < 0.4
    assert data["prior"]["m_z"].std() == pytest.approx(3, rel=0.1)


def test_pymc_simulates_from_a_fits_own_draws():
    arms = pd.DataFrame([BMI_ARM | {"study": "A", "arm": name} for name in "ab"])
    result = bm.fit(arms, draws=400, discrepancy="none")
    with quietly():
        simulated = pm.sample_posterior_predictive(
            result.to_arviz(), result.model(), random_seed=1, progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )["posterior_predictive"]["reported"]  # fmt: skip
    assert simulated.sel(moment="mean").mean() == pytest.approx(BMI_ARM["mean"], abs=0.15)


def test_an_sd_that_the_model_can_only_just_reach_fails_alone():
    # The last row is from a trial whose SDs were inflated for clustering.
    child = {"study": "A", "n": 1412, "chart": "cdc", "age_mean": 10.06, "age_sd": 1.12}
    rows = [
        BMI_ARM | child | {"arm": arm, "mean": 20.36, "sd": sd, "prop_male": 0.47}
        for arm, sd in (("a", 4.4), ("b", 13.15))
    ]
    summary = bm.fit(pd.DataFrame(rows), engine="importance").summary
    alone = bm.fit(pd.DataFrame(rows[:1]), engine="importance").summary
    assert list(summary["status"]) == ["ok", "failed"]
    assert "column sd" in summary["note"][1]
    assert summary["z_mean"][0] == pytest.approx(alone["z_mean"][0], abs=0.01)
