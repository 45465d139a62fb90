"""The contrasts as the likelihood of a user's own PyMC model."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bmimap_bayes as bm
from bmimap_bayes.bayes.engines.compilation import quietly, to_arviz

with quietly():
    import arviz
    import pymc as pm
    from pytensor.graph import graph_replace

QUICK = {"mode": "FAST_COMPILE"}
DIET = {"Diet": -0.1}


def test_the_log_likelihood_is_by_study_and_serves_loo():
    contrasts = bm.make_contrasts(bm.simulate_review(12, scales=["zbmi"]))
    table, covariance = contrasts.table, contrasts.covariance()
    studies = table.groupby("study", sort=False).indices
    assert len(studies) < len(table)
    effects = np.random.default_rng(0).normal(-0.1, 0.01, (4, 100))
    draws = xr.Dataset(
        {"effect": (("chain", "draw"), effects)}, {"chain": range(4), "draw": range(100)}
    )
    with quietly(), pm.Model():
        observed = contrasts.add_likelihood(pm.Normal("effect"), tau=0.07)
        data = to_arviz({"posterior": draws})
        pm.compute_log_likelihood(data, progressbar=False, compile_kwargs=QUICK)
        assert arviz.loo(data).n_data_points == len(studies)
        simulated = pm.draw(observed, 400, random_seed=1, **QUICK)
    expected = [
        stats.multivariate_normal.logpdf(
            table["effect"][rows] - effects[0, 0],
            cov=covariance[np.ix_(rows, rows)] + 0.07**2 * (np.eye(len(rows)) + 1) / 2,
        )
        for rows in (studies[name] for name in table["study"].unique())
    ]
    np.testing.assert_allclose(data["log_likelihood"]["contrasts"][0, 0], expected)
    spread = (simulated - simulated.mean(axis=1, keepdims=True)).var(axis=0).mean()
    assert spread == pytest.approx(np.diag(covariance).mean() + 0.07**2, rel=0.2)


def test_a_mapped_trial_enters_by_the_models_own_z():
    arms = bm.simulate_review(2, effects=DIET, scales=["bmi"])
    contrasts, first = bm.make_contrasts(arms), arms[arms["study"] == arms["study"][0]]
    with quietly(), bm.build_model(first) as mapping:
        observed = contrasts.add_likelihood(0.0, mapping=mapping)
        z = np.array([0.5, 0.62, 0.41, 0.47])
        known = {mapping["z_mean"]: z, mapping["contrasts_slope_error"]: np.zeros(1)}
        terms = pm.logp(observed, contrasts.table["effect"].to_numpy())
        found = graph_replace(terms, {key: key.type.filter_variable(v) for key, v in known.items()})
        found = found.eval(**QUICK)
    sign = np.where(first["treatment"] == "Diet", 1, -1) * np.where(
        first["time"] == "baseline", -1, 1
    )
    inside, outside = contrasts.table.itertuples()
    expected = stats.norm.logpdf(
        [sign @ z, outside.effect], 0, [inside.sampling_variance**0.5, outside.se]
    )
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("rows", "cause"), [(slice(0, 3), "needs one row in the model"), (slice(8, 12), "holds none")]
)
def test_a_model_without_the_contrasts_rows_is_refused(rows, cause):
    arms = bm.simulate_review(3, effects=DIET, scales=["bmi"])
    contrasts = bm.make_contrasts(arms[:8])
    with bm.build_model(arms[rows]) as mapping, pytest.raises(bm.InputError, match=cause):
        contrasts.add_likelihood(0.0, mapping=mapping)
