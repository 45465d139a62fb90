"""The children discrepancy, on children from whom it was not learned."""

import pandas as pd
import pytest
from sheets import rmse

import bmimap_bayes as bm
from bmimap_bayes.validation.surveys import halves, read_survey, survey_trials

pytestmark = pytest.mark.slow
OPTIONS = {"draws": 1000, "engine": "importance"}


def fitted(arms, discrepancy):
    summary = bm.fit(arms, discrepancy=discrepancy, **OPTIONS).summary.query("status != 'failed'")
    assert len(summary) > 0.99 * len(arms)
    return summary


def scores(summary):
    groups = pd.concat([summary, summary[summary["overweight_only"]].assign(survey="overweight")])
    rows = {}
    for key, each in groups.groupby(["scale", "survey"]):
        rows[key] = {"arms": len(each)}
        for name in ("z_mean", "z_sd"):
            truth = each[f"true_{name}"]
            covered = truth.between(each[f"{name}_lower"], each[f"{name}_upper"])
            rows[key] |= {
                f"{name}_rmse": rmse(each[name] - truth),
                f"{name}_coverage": covered.mean(),
            }
    table = pd.DataFrame(rows).T
    print(f"\n{table.round(3).to_string()}")
    return table


def test_each_half_of_the_children_predicts_the_other(reference):
    counts = {"us": 100, "nl": 70, "berkeley": 15}
    split = {name: halves(read_survey(reference / "children", name), 11) for name in counts}
    parts = []
    for half in (0, 1):
        known = [survey_trials(split[name][half], name, counts[name], 12) for name in counts]
        learned = bm.calibrate(pd.concat(known), discrepancy="children", **OPTIONS)
        unseen = [survey_trials(split[name][1 - half], name, 200, 13) for name in ("us", "nl")]
        parts.append(fitted(pd.concat(unseen), learned).assign(half=half))
    summary = pd.concat(parts, ignore_index=True)
    coverage = scores(summary).filter(like="coverage")
    assert ((coverage >= 0.90) & (coverage <= 0.99)).all(axis=None)
    # The targets for accuracy were set on arms of school age that state their own ages.
    is_alone = summary.groupby(["half", "study"])["arm"].transform("nunique") == 1
    school = scores(summary[is_alone].query("age_mean > 5.5 and age_sd < 2.2 and n >= 25"))
    assert school.loc[("bmi", "us"), "z_mean_rmse"] <= 0.04
    assert school.loc[("bmi", "us"), "z_sd_rmse"] <= 0.12


def test_the_shipped_file_on_a_survey_that_it_never_saw(reference):
    children = pd.read_csv(reference / "children" / "check_who2007_survey.csv").query(
        "src_flag == 0"
    )
    children = children.assign(age=children["age_months"] / 12).query("age < 17.9")
    coverage = scores(fitted(survey_trials(children, "who", 300, 14), "children")).filter(
        like="coverage"
    )
    assert (coverage >= 0.90).all(axis=None)
