"""A clean review, rewritten so that another cell says what its figures are.

Each trial must give the contrast that it was made from, or none and a message that names the cell.
"""

import math
import random

import pandas as pd
import pytest

import bmimap_bayes as bm

HEADERS = ["Notes", "Type", "Reported as", "Info", "Anmerkung", "col 7"]
CHANGE = ["change", "Change score", "Mean change from baseline", "Δ", "post minus pre", "CFB"]
Z = ["z-score", "SDS", "BMI z score", "z", "zBMI units"]
SE = ["SE", "SEM", "Standard error", "Mean ± SE", "mean (s.e.)"]
OTHER_MEASURES = ["SMD", "Hedges' g", "Cohen’s d", "log ratio of means", "kg", "Std. mean diff."]
OTHER_SETS = ["Completers", "per-protocol", "PP", "complete cases", "As treated"]
CHANGE_TIMES = ["Change at 6 months", "6-month change", "Δ 6 mo", "Baseline to 6 months"]


def clean_trial(name, draw):
    def arm(label):
        return {
            "arm": label,
            "start": round(draw.uniform(1.5, 2.5), 2),
            "mean": round(draw.uniform(-0.4, 0.1), 2),
            "spread": round(draw.uniform(0.25, 0.4), 2),
            "n": draw.randint(40, 90),
        }

    labels = {"Study": name, "Outcome": "zBMI change", "Time": "6 months"}
    return {"labels": labels, "arms": [arm("Diet"), arm("Control")], "spread": "SD"}


def effect_of(trial):
    first, second = trial["arms"]
    variance = sum(arm["spread"] ** 2 / arm["n"] for arm in trial["arms"])
    return first["mean"] - second["mean"], math.sqrt(variance)


def with_arms(trial, change):
    return trial | {"arms": [arm | change(arm) for arm in trial["arms"]]}


def labelled(trial, **labels):
    return trial | {"labels": trial["labels"] | labels}


# Each returns the lines to type in the trial's place, and the header of the cell that says why.
def as_it_is(trial, header, draw):
    harmless = ["Mean (SD)", "SD calculated from SE", "behaviour change programme", "ITT", None]
    return [labelled(trial, Remarks=draw.choice(harmless))], None


def change_elsewhere(trial, header, draw):
    return [labelled(trial, Outcome="zBMI", **{header: draw.choice(CHANGE)})], header


def change_in_the_time(trial, header, draw):
    return [labelled(trial, Outcome="zBMI", Time=draw.choice(CHANGE_TIMES))], "Time"


def scale_elsewhere(trial, header, draw):
    header = draw.choice(["Unit", header])
    return [labelled(trial, Outcome="BMI change", **{header: draw.choice(Z)})], header


def se_for_sd(trial, header, draw):
    typed = with_arms(trial, lambda arm: {"spread": arm["spread"] / math.sqrt(arm["n"])})
    return [labelled(typed, **{header: draw.choice(SE)})], header


def another_measure(trial, header, draw):
    typed = with_arms(trial, lambda arm: {"mean": 3 * arm["mean"], "spread": 1})
    return [labelled(typed, **{header: draw.choice(OTHER_MEASURES)})], header


def two_analysis_sets(trial, header, draw):
    header = draw.choice(["Subgroup", "Analysis", header])
    fewer = with_arms(trial, lambda arm: {"mean": 2 * arm["mean"] - 0.1, "n": arm["n"] - 9})
    lines = [
        labelled(trial, **{header: draw.choice(["ITT", "Intention-to-treat", None])}),
        labelled(fewer, **{header: draw.choice(OTHER_SETS)}),
    ]
    return draw.sample(lines, 2), header


def overlapping_subgroups(trial, header, draw):
    names = draw.choice(
        [("Overweight", "Age < 10"), ("Age < 10", "Age < 12"), ("Low SES", "Rural")]
    )
    part = with_arms(trial, lambda arm: {"mean": 2 * arm["mean"], "n": arm["n"] - 9})
    whole = [labelled(trial, Subgroup="Whole sample")] * draw.randint(0, 1)
    return [*(labelled(part, Subgroup=name) for name in names), *whole], "Subgroup"


def turned_comparison(trial, header, draw):
    header = draw.choice(["Comparison", "Contrast", header])
    text = draw.choice(["Control vs Diet", "Control v. Diet", "Control minus Diet"])
    return [labelled(trial, **{header: text}) | {"is_turned": True}], header


def figures(arm, prefix=""):
    cells = {"baseline mean": arm["start"], "baseline SD": 0.5, "mean": arm["mean"]}
    cells |= {"SD": arm["spread"], "N": arm["n"]}
    return {f"{prefix}{name}": cell for name, cell in cells.items()}


def one_arm_a_row(trial):
    return [trial["labels"] | {"Group": arm["arm"]} | figures(arm) for arm in trial["arms"]]


def two_arms_a_row(trial):
    first, second = trial["arms"]
    names = {"Intervention": "Diet", "Comparator": "Control"}
    return [trial["labels"] | names | figures(first, "Intervention ") | figures(second, "Control ")]


def a_difference_a_row(trial):
    effect, se = effect_of(trial)
    if trial.get("is_turned"):
        return [trial["labels"] | {"MD": -effect, "SE": se}]
    return [trial["labels"] | {"MD": effect, "SE": se, "Intervention": "Diet"}]


ANYWHERE = [as_it_is, change_elsewhere, change_in_the_time, scale_elsewhere, another_measure]
ANYWHERE += [two_analysis_sets, overlapping_subgroups, turned_comparison]
LAYOUTS = {
    one_arm_a_row: [*ANYWHERE, se_for_sd],
    two_arms_a_row: [*ANYWHERE, se_for_sd],
    a_difference_a_row: ANYWHERE,
}
MAY_STOP = (another_measure, se_for_sd, overlapping_subgroups)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(6))
def test_the_same_contrasts_or_a_message_that_names_the_cause(layout, seed):
    draw = random.Random(seed)
    lines, made = [], {}
    for number, disguise in enumerate(3 * LAYOUTS[layout]):
        trial = clean_trial(f"Trial {number}", draw)
        typed, header = disguise(trial, draw.choice(HEADERS), draw)
        lines += [line for each in typed for line in layout(each)]
        made[f"Trial {number}"] = effect_of(trial), disguise, header
    arms = bm.read_arms(pd.DataFrame(lines))
    found = bm.make_contrasts(arms, reference="Control").table.set_index("study")
    notes = arms.table.groupby("study")["note"].agg(" ".join)
    for study, (expected, disguise, header) in made.items():
        if study in found.index:
            assert tuple(found.loc[study, ["effect", "se"]]) == pytest.approx(expected, rel=0.01)
        else:
            assert disguise in MAY_STOP, notes[study]
            assert f"column {header}:" in notes[study]
