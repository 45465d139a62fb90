"""Refit the shipped calibrations: python models/refit.py REFERENCE_DIR."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bmimap_bayes as bm
from bmimap_bayes.bayes.discrepancy import Layer, layers_of
from bmimap_bayes.validation.surveys import read_survey, survey_trials

# Mock trials per survey. More would only reuse the same children.
TRIALS = {"us": 150, "nl": 100, "berkeley": 30}
CHILDREN = (
    "mock trials drawn from NHANES 2015-2018, the Fourth Dutch Growth Study and the Berkeley "
    "Guidance Study"
)
REPORTS = "the trials of Davies, Ades and Higgins (2024) that report zBMI and another scale"


def learn_children(surveys: dict[str, pd.DataFrame], seed: int = 1) -> bm.Discrepancy:
    """Learn how the model's assumptions misfit these children."""
    arms = pd.concat(survey_trials(surveys[name], name, TRIALS[name], seed) for name in surveys)
    return _learn(arms, (), Layer("children", "shape", CHILDREN, {}))


def learn_trials(repository: Path, children: bm.Discrepancy) -> bm.Discrepancy:
    """Learn how far trials' own zBMI falls from what that leaves."""
    arms = bm.read_arms(sorted(repository.glob("Data/*.xlsx")), charts=repository / "Charts")
    return _learn(arms, layers_of(children), Layer("trials", "reporting", REPORTS, {}))


def _learn(arms: object, kept: tuple[Layer, ...], blank: Layer) -> bm.Discrepancy:
    learned = bm.calibrate(arms, discrepancy=bm.Discrepancy(blank.name, (*kept, blank)))
    print(*learned.messages, sep="\n", file=sys.stderr)
    layer = layers_of(learned)[-1]
    layer = replace(layer, learned_from=f"{layer.learned_from}: {blank.learned_from}")
    return bm.Discrepancy(blank.name, (*kept, layer))


if __name__ == "__main__":
    reference, here = Path(sys.argv[1]), Path(__file__).parent
    children = learn_children({name: read_survey(reference / "children", name) for name in TRIALS})
    children.save(here / "children.json")
    learn_trials(reference / "davies2024", children).save(here / "trials.json")
