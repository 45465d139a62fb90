import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import bmimap_bayes as bm

AWKWARD = {"Diet": 'Régime "léger", d\'été', "Activity": "NA"}


@pytest.fixture(scope="module")
def contrasts(review):
    arms = review.replace(
        {"treatment": AWKWARD, "study": {"Simulated 05": 'O\'Neil\\ 2020"); stop("'}}
    )
    return bm.make_contrasts(arms, draws=1000)


def exported(contrasts, to, folder, **options):
    bm.export(contrasts, to, folder, **options)
    assert (folder / "README.txt").read_text().count(to)
    assert "O'Neil" not in (folder / "run.R").read_text()
    return pd.read_csv(folder / "data.csv", keep_default_na=False, na_values=[""])


def three_arm_trial(contrasts):
    rows = contrasts.table["study"].str.startswith("O'Neil").to_numpy()
    return contrasts.table[rows], contrasts.covariance()[np.ix_(rows, rows)]


def test_netmeta_gets_every_pair_adding_up(contrasts, tmp_path):
    data = exported(contrasts, "netmeta", tmp_path)
    table, covariance = three_arm_trial(contrasts)
    pairs = data[data["studlab"] == table["study"].iloc[0]].set_index(["treat1", "treat2"])
    first, second = table["treatment"]
    assert len(pairs) == 3
    assert pairs["TE"][first, "Control"] == pytest.approx(table["effect"].iloc[0], abs=1e-12)
    assert pairs["TE"][second, first] == pytest.approx(np.diff(table["effect"])[0], abs=1e-12)
    assert pairs["seTE"][second, first] ** 2 == pytest.approx([1, -1] @ covariance @ [1, -1])


@pytest.mark.parametrize(
    ("to", "effect", "se"), [("multinma", "y", "se"), ("gemtc", "diff", "std.err")]
)
def test_a_baseline_row_holds_the_covariance(contrasts, tmp_path, to, effect, se):
    data = exported(contrasts, to, tmp_path)
    for _, rows in data.groupby("study"):
        assert list(rows[effect].isna()) == [True] + [False] * (len(rows) - 1)
        assert (rows[se].iloc[0] < rows[se].iloc[1:]).all()
    table, covariance = three_arm_trial(contrasts)
    variances = data[data["study"] == table["study"].iloc[0]][se] ** 2
    assert list(variances) == pytest.approx([covariance[0, 1], *np.diag(covariance)])
    if to == "gemtc":
        assert all(re.fullmatch(r"\w+", name, re.ASCII) for name in data["treatment"])
    else:
        assert set(data["trt"]) == set(contrasts.treatments)
        assert data["sample_size"].notna().all()


def test_imputations_carry_the_mapping_variance_and_v_does_not(contrasts, tmp_path):
    draws = exported(contrasts, "draws", tmp_path)["yi"].to_numpy().reshape(100, -1)
    assert draws.var(axis=0).sum() == pytest.approx(
        np.trace(contrasts.covariance("mapping")), rel=0.35
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "V.csv"), contrasts.covariance("sampling"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("to", "model", "tolerance"),
    [
        ("metafor", "fixed", 0.002),
        ("jags", "fixed", 0.003),
        ("jags", "random", 0.004),
        # These estimate tau, or weigh the trials, in another way.
        ("metafor", "random", 0.015),
        ("draws", "random", 0.03),
    ],
)
def test_r_finds_the_same_effects(contrasts, tmp_path, program, to, model, tolerance):
    exported(contrasts, to, tmp_path, model=model)
    subprocess.run([program("Rscript"), tmp_path / "run.R"], check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "results.csv", keep_default_na=False)
    ours = bm.nma(contrasts, model=model).effects
    assert list(theirs["treatment"]) == list(ours["treatment"])
    np.testing.assert_allclose(theirs[["mean", "sd"]], ours[["mean", "sd"]], atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("to", ["netmeta", "multinma", "gemtc"])
def test_the_other_scripts_are_valid_r(contrasts, tmp_path, program, to):
    exported(contrasts, to, tmp_path)
    parse = [program("Rscript"), "-e", "cat(length(parse('run.R')))"]
    assert int(subprocess.run(parse, cwd=tmp_path, check=True, capture_output=True).stdout) > 8
