"""Refit and score contrasts' discrepancy: python models/refit_contrasts.py REFERENCE_DIR."""

import json
import sys
from pathlib import Path

import bmimap_bayes as bm
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.validation.hidden_zbmi import hidden_zbmi, learn_errors
from bmimap_bayes.validation.paired_contrasts import paired_contrasts

if __name__ == "__main__":
    repository = Path(sys.argv[1]) / "davies2024"
    arms = bm.read_arms(sorted(repository.glob("Data/*.xlsx")), charts=repository / "Charts")
    saved = {
        "learned_from": "the trials of Davies, Ades and Higgins (2024) that report two scales",
        "bmi_sd_per_child": learn_errors(paired_contrasts(arms, FitOptions.of({}))),
    }
    Path(__file__).with_name("contrasts.json").write_text(json.dumps(saved, indent=1) + "\n")
    print(saved["bmi_sd_per_child"])
    print(hidden_zbmi(arms, FitOptions.of({})).metrics.round(4).to_string(index=False))
