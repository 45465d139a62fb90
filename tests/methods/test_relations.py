import numpy as np
import pytest

import bmimap_bayes as bm

LOG = bm.Relation(np.log, np.exp, source_family="lognormal")
# exp of a normal with mean 1 and SD 0.4
MEAN = np.exp(1 + 0.4**2 / 2)
SD = MEAN * np.sqrt(np.expm1(0.4**2))
TOLERANCES = {"quadrature": 1e-5, "sampling": 0.03, "optimization": 0.06}  # in target SDs


def assert_recovers(arm, mean, sd, floor=0):
    for method, tolerance in TOLERANCES.items():
        found = bm.map_arm(**arm, method=method)
        allowed = max(tolerance, floor) * sd
        assert [found["z_mean"], found["z_sd"]] == pytest.approx([mean, sd], abs=allowed), method
    summary = bm.fit_arm(**arm, n=5000).summary.iloc[0]
    assert [summary["m_z"], summary["s_z"]] == pytest.approx([mean, sd], abs=max(0.01, floor) * sd)
    assert summary["m_z_upper"] - summary["m_z_lower"] == pytest.approx(
        3.92 * sd / 5000**0.5, rel=0.15
    )


def test_log_and_exp_give_the_closed_form():
    assert_recovers({"mean": MEAN, "sd": SD, "scale": LOG}, 1, 0.4)


def test_a_falling_relation():
    relation = bm.Relation(lambda score: 10 - score / 2, lambda value: 20 - 2 * value)
    assert_recovers({"mean": 8.001, "sd": 3.001, "scale": relation}, 5.9995, 1.5005)


def test_a_covariates_spread_is_taken_out_of_the_sd():
    relation = bm.Relation(lambda x, age: (x - age) / 2, lambda z, age: 2 * z + age)
    arm = {
        "mean": 16,
        "sd": 5,
        "scale": relation,
        "covariates": {"age": bm.Covariate.normal(10, 3)},
    }
    for method in ("quadrature", "optimization"):
        found = bm.map_arm(**arm, method=method)
        assert [found["z_mean"], found["z_sd"]] == pytest.approx([3, 2], abs=TOLERANCES[method] * 3)
    # Sampling takes the source as independent of the covariate, so it adds that spread instead.
    assert bm.map_arm(**arm, method="sampling")["z_sd"] == pytest.approx(34**0.5 / 2, rel=0.03)
    arm["covariates"] = {"age": bm.Covariate.normal(10, 3, mean_se=1)}
    posterior = bm.fit_arm(**arm, n=5000).posterior["z_mean"]
    assert [posterior.mean(), posterior.std()] == pytest.approx([3, 0.5], abs=0.03)


def test_a_crosswalk_recovers_simulated_patients():
    first = np.arange(0, 64, 3.0)
    second = np.round(1.1 * first**0.9, 1)
    target = np.random.default_rng(1).gamma(12, 1.5, 400_000)
    source = np.interp(target, second, first)
    relation = bm.Relation.from_crosswalk(
        first, second, source_family="gamma", target_family="gamma"
    )
    arm = {"mean": source.mean(), "sd": source.std(), "scale": relation}
    assert_recovers(arm, target.mean(), target.std(), floor=0.01)


def test_a_relations_fit_saves_and_opens(tmp_path):
    result = bm.fit_arm(MEAN, SD, 50, LOG)
    result.save(tmp_path)
    assert bm.load_fit(tmp_path).posterior.equals(result.posterior)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: bm.map_arm(3, 1, bm.Relation(np.log, np.sqrt)), "must be inverses"),
        (lambda: bm.Relation.from_crosswalk([1, 2, 3], [1, 3, 2]), "must rise, or fall"),
        (lambda: bm.Relation(np.log, np.exp, target_family="cauchy"), "family must be one of"),
        (lambda: bm.fit_arm(3, 1, 50, LOG, discrepancy="trials"), "describes zBMI"),
    ],
)
def test_a_bad_relation_is_refused(attempt, cause):
    with pytest.raises(bm.InputError, match=cause):
        attempt()
