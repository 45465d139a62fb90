"""Every period in one model, and the meta-regression that the paper's authors published."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm
from authors_regression import PERIODS, as_sheet, design_of, their_studies
from bmimap_bayes.synthesis.pooling.findings import Kind
from bmimap_bayes.synthesis.pooling.nma_result import record_of
from bmimap_bayes.synthesis.pooling.pool import Pooling
from bmimap_bayes.synthesis.pooling.regression.formula_terms import Terms
from exact_nma import followed_up, integrate

MONTHS = "0-9,9-15,15-"


@pytest.fixture(scope="module")
def sheet():
    return followed_up()


@pytest.fixture(scope="module")
def pooled(sheet):
    return bm.nma(sheet, periods=MONTHS)


def cells_of(result):
    """Make the design in which each treatment has an effect in each period."""
    table = result.contrasts.table
    return np.column_stack(
        [
            ((table["treatment"] == name) * 1.0 - (table["versus"] == name))
            * (table["period"] == period)
            for period, name in result.effects_by_period[["period", "treatment"]].to_numpy()
        ]
    )


def test_effects_by_period_match_integration_on_dense_matrices(pooled):
    exact, found = integrate(pooled.contrasts, design=cells_of(pooled)), pooled.effects_by_period
    assert list(found) == ["period", *pooled.effects]
    assert len(found) == 6
    np.testing.assert_allclose(found["mean"], exact.weights @ exact.means, atol=1e-5)
    np.testing.assert_allclose(exact.below(found["lower"].to_numpy()), 0.025, atol=1e-4)
    drawn = pooled.posterior["d_by_period"].mean(["chain", "draw"])
    np.testing.assert_allclose(drawn, found["mean"], atol=0.002)


def test_the_overall_effect_weights_the_periods_by_their_trials(pooled):
    trials = pooled.contrasts.table.groupby("period")["study"].nunique()
    means = pooled.effects_by_period.pivot(index="treatment", columns="period", values="mean")
    np.testing.assert_allclose(pooled.effects["mean"], means @ trials / trials.sum())
    assert any("--time" in each.text for each in pooled.findings if not each.is_warning)


def test_a_treatment_with_no_evidence_in_a_period_is_named_and_has_no_row(sheet):
    is_lost = (sheet["arm"] == "Sport") & (sheet["followup_months"] == 24)
    result = bm.nma(sheet[~is_lost], periods=MONTHS)
    sport = result.effects_by_period.query("treatment == 'Sport'")
    assert list(sport["period"]) == result.contrasts.periods[:2]
    assert sport["mean"].min() < result.effects["mean"][1] < sport["mean"].max()
    assert any(
        "for Sport (15" in each.text for each in result.findings if each.kind == Kind.PERIODS
    )


def test_a_formula_that_names_the_period_decides_how_it_acts(sheet, pooled):
    shifted, free = (
        bm.nma(sheet, periods=MONTHS, regression=formula).effects_by_period
        for formula in ("period", "treatment * period")
    )
    gaps = shifted.groupby("period")["mean"].diff().dropna()
    np.testing.assert_allclose(gaps, gaps.iloc[0])
    np.testing.assert_allclose(free["mean"], pooled.effects_by_period["mean"], atol=2e-4)


def test_leaving_a_study_out_takes_all_its_periods(sheet, pooled):
    row = pooled.influence.set_index("study").loc["T00"]
    rest = bm.nma(sheet, periods=MONTHS, exclude="T00").effects_by_period
    again = rest.set_index(["period", "treatment"]).loc[row["period"], row["treatment"]]
    assert row["contrasts"] == 3
    np.testing.assert_allclose(
        row["leave_one_out":"leave_one_out_upper"].astype(float),
        again[["mean", "lower", "upper"]],
        atol=1e-4,
    )


def test_the_table_is_saved_and_none_is_left_from_an_earlier_run(sheet, pooled, tmp_path):
    pooled.save(tmp_path)
    saved = pd.read_csv(tmp_path / "effects_by_period.csv")
    np.testing.assert_allclose(saved["mean"], pooled.effects_by_period["mean"])
    plain = bm.nma(sheet)
    plain.save(tmp_path)
    assert not (tmp_path / "effects_by_period.csv").exists()
    with pytest.raises(bm.InputError, match="Give periods"):
        plain.plot_periods()


def test_the_plot_has_each_effect_where_the_table_has_it(pooled):
    marks = pooled.plot_periods().axes[0].lines[-1]
    np.testing.assert_allclose(marks.get_xdata(), pooled.effects_by_period["mean"])


@pytest.mark.slow
def test_nuts_samples_the_same_periods_and_terms(pooled):
    exact, nuts = (
        bm.nma(pooled.contrasts, regression="hours", nma_engine=each) for each in ("exact", "nuts")
    )
    for name in ("effects_by_period", "parameters"):
        ours, theirs = getattr(exact, name), getattr(nuts, name)
        assert ((ours["mean"] - theirs["mean"]).abs() < 0.08 * ours["sd"]).all()
    assert exact.model().coords["term"][-2:] == ("Sport, 15-", "hours")


@pytest.mark.slow
def test_metafor_finds_the_same_effects_at_each_tau(pooled, program, tmp_path):
    posterior = record_of(pooled).pooled.posterior
    node, table = int(posterior.weights.argmax()), pooled.contrasts.table
    table.to_csv(tmp_path / "contrasts.csv")
    np.savetxt(tmp_path / "V.txt", pooled.contrasts.covariance())
    np.savetxt(tmp_path / "X.txt", cells_of(pooled))
    script = f"""
rows <- read.csv('contrasts.csv')
fit <- metafor::rma.mv(effect, as.matrix(read.table('V.txt')), data = rows, intercept = FALSE,
  mods = as.matrix(read.table('X.txt')), random = ~ factor(X) | study, struct = 'CS', rho = 0.5,
  tau2 = {posterior.grid.tau[node] ** 2})
write.csv(data.frame(mean = coef(fit), sd = fit$se), 'out.csv')
"""
    (tmp_path / "check.R").write_text(script)
    subprocess.run([program("Rscript"), "check.R"], cwd=tmp_path, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(posterior.means[node], theirs["mean"], atol=1e-5)
    np.testing.assert_allclose(np.diag(posterior.covariances[node]), theirs["sd"] ** 2, rtol=1e-3)


@pytest.fixture(scope="module")
def authors(reference):
    return reference / "real" / "davies2025"


def test_the_authors_contrasts_give_their_42_coefficients(authors):
    design, published = design_of(authors), pd.read_csv(authors / "coefficients.csv")
    names = list(published["term"])
    terms = Terms(
        dict.fromkeys(PERIODS, 1), names=names, spreads=[1] * 42, described=["Intervention"]
    )
    pooling = Pooling("Control", terms, bm.NmaPriors(covariate_sd=100, tau_upper=5), True)
    posterior = pooling.pool(list(their_studies(design))).posterior
    found = pd.DataFrame(posterior.summary(np.eye(42)))[["mean", "lower", "upper"]]
    print(f"\nlargest gap: {np.abs(found.to_numpy() - published.iloc[:, 1:]).max().max():.5f}")
    np.testing.assert_allclose(found, published[["mean", "lo", "hi"]], atol=0.005)
    assert posterior.tau == pytest.approx(0.079, abs=0.001)


@pytest.mark.slow
def test_their_design_on_our_contrasts_agrees_with_theirs(authors, authors_charts):
    sheet, formula = as_sheet(design_of(authors))
    arms = bm.read_arms(sorted(authors.glob("*.xlsx")), studies=sheet, charts=authors_charts)
    unlisted = sorted(set(arms.table["study"]) - set(sheet["study"]))
    result = bm.nma(arms, periods=PERIODS, regression=formula, exclude=unlisted)
    published = pd.read_csv(authors / "coefficients.csv", index_col="term")
    ours = result.parameters.set_index("parameter").rename({"intercept": "alpha"})
    ours.index = ours.index.str.replace("has |period=", "", regex=True)
    assert ours.loc[published.index, "mean"].between(published["lo"], published["hi"]).all()
