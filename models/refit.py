"""Refit the shipped calibrations: python models/refit.py REFERENCE_DIR."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bmimap_bayes as bm
from bmimap_bayes.bayes.discrepancy.calibration import Calibration, calibration_of
from bmimap_bayes.validation.surveys import read_survey, survey_trials

# Mock trials per survey. More would only reuse the same children.
TRIALS = {"us": 300, "nl": 200, "berkeley": 50}
CHILDREN = (
    "mock trials drawn from NHANES 2015-2018, the Fourth Dutch Growth Study and the Berkeley "
    "Guidance Study"
)
REPORTS = "the trials of Davies, Ades and Higgins (2024) that report zBMI and another scale"


def learn_children(surveys: dict[str, pd.DataFrame], seed: int = 1) -> bm.Discrepancy:
    """Learn how the model's assumptions misfit these children."""
    arms = pd.concat(survey_trials(surveys[name], name, TRIALS[name], seed) for name in surveys)
    return _learn(arms, "shape", CHILDREN)


def learn_trials(repository: Path) -> bm.Discrepancy:
    """Learn how far trials' own zBMI falls from the mapping."""
    arms = bm.read_arms(sorted(repository.glob("Data/*.xlsx")), charts=repository / "Charts")
    return _learn(arms, "reporting", REPORTS)


def _learn(arms: object, source: str, credit: str) -> bm.Discrepancy:
    learned = bm.calibrate(arms, discrepancy=bm.Discrepancy("blank", Calibration(source)))
    for message in learned.messages:
        print(message, file=sys.stderr)
    calibration = calibration_of(learned)
    credited = replace(calibration, learned_from=f"{calibration.learned_from}: {credit}")
    return bm.Discrepancy(learned.name, credited)


if __name__ == "__main__":
    reference, here = Path(sys.argv[1]), Path(__file__).parent
    surveys = {name: read_survey(reference / "children", name) for name in TRIALS}
    learn_children(surveys).save(here / "children.json")
    learn_trials(reference / "davies2024").save(here / "trials.json")
