"""Node-splitting, the test of the whole network, and each study's influence."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm

import bmimap_bayes as bm
from bmimap_bayes.synthesis.pooling.findings import Kind
from exact_nma import CASES, against_control, multi_arm_network, trials

VERDICTS = {Kind.CONSISTENT, Kind.INCONSISTENT, Kind.CONSISTENCY_UNCHECKED}
SIDES = ["direct", "indirect", "difference"]


def verdict(result):
    (found,) = (each for each in result.findings if each.kind in VERDICTS)
    return found


@pytest.fixture(scope="module")
def sheet():
    return multi_arm_network()


def test_a_loop_worked_by_hand():
    # Each contrast has variance 2 x 0.05² = 0.005. B against A is -0.1 directly, and by way of C
    # it is -0.4 - (-0.1) = -0.3, with variance 0.01.
    loop = trials({"A": 0, "B": -0.1}, {"A": 0, "C": -0.4}, {"B": 0, "C": -0.1}, se=0.05)
    result = bm.nma(loop, reference="A", model="fixed")
    split = result.nodesplit.set_index(["treatment", "versus"]).loc["B", "A"]
    assert list(split[SIDES]) == pytest.approx([-0.1, -0.3, 0.2], abs=1e-4)
    sds = [(split[f"{side}_upper"] - split[f"{side}_lower"]) / (2 * 1.959964) for side in SIDES]
    assert sds == pytest.approx(np.sqrt([0.005, 0.01, 0.015]), rel=1e-3)
    assert split["p"] == pytest.approx(2 * norm.sf(0.2 / 0.015**0.5), rel=1e-3)
    assert result.consistency["p"][1] == pytest.approx(split["p"], rel=1e-3)
    assert list(result.influence["weight"]) == pytest.approx([100 / 3] * 3)
    # Each trial is 0.2 / 3 from its fitted value, and has a leverage of 2/3.
    deviance = (0.2 / 3) ** 2 / 0.005 + 2 / 3
    assert list(result.influence["deviance"]) == pytest.approx([deviance] * 3, rel=1e-3)
    assert result.influence["leave_one_out"][0] == pytest.approx(-0.3, abs=1e-4)


@pytest.mark.parametrize("reference", "ABC")
def test_a_loop_that_tau_would_absorb_is_flagged(reference):
    result = bm.nma(CASES / "open_loop.csv", reference=reference)
    assert verdict(result).kind == Kind.INCONSISTENT
    assert list(result.nodesplit["difference"].abs()) == pytest.approx([0.63] * 3, abs=0.001)
    assert (result.nodesplit["p"] < 0.01).all()


def test_designs_that_disagree_have_one_verdict_under_every_reference():
    results = [bm.nma(CASES / "loop_reference.csv", reference=name) for name in "ABC"]
    assert {verdict(each).kind for each in results} == {Kind.INCONSISTENT}
    assert "B against A is" in verdict(results[0]).text
    for other in results[1:]:
        pd.testing.assert_frame_equal(other.consistency, results[0].consistency, rtol=0.002)


@pytest.mark.parametrize(
    ("third", "kind"),
    [
        ({"B": 0, "C": 0}, Kind.CONSISTENT),
        ({"B": 0, "C": 0.6}, Kind.INCONSISTENT),
        ({"A": 0, "D": 0.6}, Kind.CONSISTENCY_UNCHECKED),
    ],
)
def test_three_lone_trials(third, kind):
    assert verdict(bm.nma(trials({"A": 0, "B": -0.3}, {"A": 0, "C": -0.3}, third))).kind == kind


def test_the_loop_within_a_multi_arm_trial_is_no_check():
    result = bm.nma(trials({"A": 0, "B": -0.3, "C": 0.2}, {"A": 0, "B": 0.1, "C": 0.3}))
    assert result.nodesplit.empty
    assert verdict(result).kind == Kind.CONSISTENCY_UNCHECKED


def test_the_reference_changes_no_split_and_no_weight(sheet):
    def figures(result):
        splits = result.nodesplit
        pairs = [frozenset(pair) for pair in splits[["treatment", "versus"]].to_numpy()]
        by_pair = dict(zip(pairs, splits[[*SIDES, "p", "tau"]].abs().to_numpy(), strict=True))
        own = result.influence[["weight", "deviance", "p"]].to_numpy()
        return np.r_[*(by_pair[pair] for pair in sorted(pairs, key=sorted)), own.ravel()]

    first, last = (figures(bm.nma(sheet, reference=name)) for name in "AD")
    np.testing.assert_allclose(first, last, atol=5e-4)


@pytest.mark.parametrize("effect_sd", [10, 1e6])
def test_leaving_a_study_out_is_pooling_the_others(sheet, effect_sd):
    wild = trials({"A": 0, "B": 3.0}, {"A": 0, "B": -0.1, "E": 0.2}, {"D": 0, "F": 0.1})
    sheet = pd.concat([sheet, wild.assign(study="Wild " + wild["study"])])
    options = {"reference": "A", "nma_priors": bm.NmaPriors(effect_sd=effect_sd)}
    influence = bm.nma(sheet, **options).influence.set_index("study")
    assert influence.loc["Wild T02", ["p", "leave_one_out"]].isna().all()
    assert list(influence.index[influence["outlier"]]) == ["Wild T00"]
    for study in ("T00", "T13", "Wild T00", "Wild T01"):
        row, rest = influence.loc[study], bm.nma(sheet[sheet["study"] != study], **options)
        again = rest.league.set_index(["treatment", "versus"]).loc[row["treatment"], row["versus"]]
        np.testing.assert_allclose(
            row["leave_one_out":"leave_one_out_tau"].astype(float),
            [*again[["mean", "lower", "upper"]], rest.parameters["median"][0]],
            atol=5e-4,
        )


def test_with_two_treatments_the_effect_is_the_weighted_mean():
    sheet = against_control(-0.3, -0.1, 0, 0.05, -0.15)
    result = bm.nma(sheet.assign(se=np.repeat([0.02, 0.03, 0.05, 0.08, 0.1], 2)))
    weighted = result.influence["weight"] @ result.influence["effect"] / 100
    assert weighted == pytest.approx(result.effects["mean"][0], abs=1e-4)
    assert result.influence["deviance"].sum() == pytest.approx(
        result.consistency["residual_deviance"][0]
    )
    assert result.is_pairwise
    assert not VERDICTS & {each.kind for each in result.findings}


def run_r(program, folder, sheet, script):
    """Run a script on arm-level ``arms``, which it sees none of our contrasts of."""
    sheet.to_csv(folder / "arms.csv", index=False)
    script = f"arms <- read.csv('arms.csv')\n{script}\nwrite.csv(out, 'out.csv', row.names = FALSE)"
    (folder / "check.R").write_text(script)
    subprocess.run([program("Rscript"), "check.R"], cwd=folder, check=True, capture_output=True)
    return pd.read_csv(folder / "out.csv")


# The two arms of a trial that has both become a trial of their own, with an extra term.
SPLIT = """
split_arms <- function(treatment, versus) {
  in_pair <- arms$arm %in% c(treatment, versus)
  is_direct <- in_pair & ave(in_pair, arms$study, FUN = sum) == 2
  transform(arms, part = paste(study, is_direct), gap = as.numeric(is_direct & arm == treatment))
}
"""


@pytest.mark.slow
def test_metafor_finds_the_same_splits_and_test_of_the_network(sheet, program, tmp_path):
    script = """
out <- do.call(rbind, combn(LETTERS[1:4], 2, simplify = FALSE, function(pair) {
  data <- transform(split_arms(pair[2], pair[1]), arm = relevel(factor(arm), pair[1]))
  fit <- metafor::rma(mean, sei = se, mods = ~ part + arm + gap, data = data, method = "FE")
  rows <- coef(summary(fit))[c(paste0("arm", pair[2]), "gap"), ]
  data.frame(direct = sum(rows$estimate), indirect = rows$estimate[1],
             indirect_lower = rows$ci.lb[1], difference_upper = rows$ci.ub[2], p = rows$pval[2])
}))
arms$design <- ave(arms$arm, arms$study, FUN = toString)
misfit <- function(mods) metafor::rma(mean, sei = se, mods = mods, data = arms, method = "FE")$QE
out$fall <- misfit(~ study + arm) - misfit(~ study + paste(design, arm))
"""
    theirs, ours = (
        run_r(program, tmp_path, sheet, SPLIT + script),
        bm.nma(sheet, reference="A", model="fixed"),
    )
    fall = theirs.pop("fall")[0]
    np.testing.assert_allclose(ours.nodesplit[theirs.columns], theirs, atol=1e-4)
    # The designs have 6 x 1 + 2 x 2 + 3 effects, and the network 3.
    assert ours.consistency["p"][1] == pytest.approx(chi2.sf(fall, 10), rel=1e-4)


@pytest.mark.slow
def test_jags_finds_the_same_split_with_random_effects(sheet, program, tmp_path):
    script = """
data <- split_arms("C", "B")
code <- "model {
  for (i in 1:length(y)) {
    y[i] ~ dnorm(base[part[i]] + d[arm[i]] + gap[i] * difference + own[i] * tau / sqrt(2), se[i]^-2)
    own[i] ~ dnorm(0, 1)
  }
  for (s in 1:max(part)) { base[s] ~ dnorm(0, 1e-4) }
  d[1] <- 0
  for (k in 2:4) { d[k] ~ dnorm(0, 0.01) }
  difference ~ dnorm(0, 1e-4)
  tau ~ dnorm(0, 4) T(0,)
  indirect <- d[3] - d[2]
  direct <- indirect + difference
}"
inputs <- with(data, list(y = mean, se = se, gap = gap, part = as.integer(factor(part)),
                          arm = as.integer(factor(arm))))
rjags::load.module("glm")
model <- rjags::jags.model(textConnection(code), inputs,
                           list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1))
update(model, 2000)
out <- as.matrix(rjags::coda.samples(model, c("direct", "indirect", "difference", "tau"), 60000))
"""
    draws = run_r(program, tmp_path, sheet, SPLIT + script)
    ours = bm.nma(sheet, reference="A").nodesplit.set_index(["treatment", "versus"]).loc["C", "B"]
    for side in SIDES:
        theirs = [draws[side].mean(), *draws[side].quantile([0.025, 0.975])]
        found = ours[[side, f"{side}_lower", f"{side}_upper"]]
        assert list(found) == pytest.approx(theirs, abs=0.08 * draws[side].std())
    above = (draws["difference"] > 0).mean()
    assert ours["p"] == pytest.approx(2 * min(above, 1 - above), abs=0.015)
    assert ours["tau"] == pytest.approx(draws["tau"].median(), abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["fixed", "random"])
def test_metafor_finds_the_same_weights(sheet, program, tmp_path, model):
    ours = bm.nma(sheet, reference="A", model=model)
    taus = np.quantile(ours.posterior.get("tau", 0), np.arange(0.01, 1, 0.02))
    # A trial's leverage over its arms, less the 1 that its own baseline takes.
    script = f"""
weights <- sapply(c({", ".join(map(str, taus))}), function(tau) {{
  fit <- metafor::rma(mean, sei = se, mods = ~ study + arm, data = arms, tau2 = tau^2 / 2)
  100 * (tapply(hatvalues(fit), arms$study, sum) - 1) / 3
}})
out <- data.frame(weight = rowMeans(weights))
"""
    theirs = run_r(program, tmp_path, sheet, script)["weight"]
    np.testing.assert_allclose(
        ours.influence["weight"], theirs, rtol=1e-6 if model == "fixed" else 0.01
    )


@pytest.mark.slow
def test_sound_networks_raise_few_alarms_and_cover_the_truth(sheet):
    random, truth = np.random.default_rng(8), pd.Series([0, -0.1, -0.2, 0.05], list("ABCD"))
    found = []
    for _ in range(300):
        noise = random.normal(0, np.hypot(sheet["se"], random.uniform(0, 0.1) / np.sqrt(2)))
        result = bm.nma(sheet.assign(mean=sheet["arm"].map(truth) + noise), reference="A")
        kinds, effects = {each.kind for each in result.findings}, result.effects
        covers = (effects["lower"] < truth.values[1:]) & (truth.values[1:] < effects["upper"])
        found.append([Kind.INCONSISTENT in kinds, Kind.OUTLIER in kinds, covers.mean()])
    inconsistent, outliers, coverage = np.mean(found, axis=0)
    assert max(inconsistent, outliers) < 0.075  # 5%, and two SEs of 300 replicates
    assert 0.93 < coverage < 0.98
