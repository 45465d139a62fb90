"""Learning the `children` discrepancy from surveys, and scoring it on children it never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from bmimap_bayes.bayes.discrepancy.calibration import Calibration, Discrepancy, calibration_of
from bmimap_bayes.bayes.fit.many_arms import fit_with
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.methods.mapping import map_arms
from bmimap_bayes.validation.own_discrepancy import calibrate
from surveys import CHARTS, MockTrial, halves, survey_trials

Surveys = Mapping[str, pd.DataFrame]
# Forms that teach one kind of report together share its trials among them.
FORMS = (
    ("bmi",),
    ("percentile",),
    ("percent_p95", "percent_median"),
    ("bmi quartiles", "bmi iqr", "bmi range"),
    ("zbmi quartiles", "percentile quartiles", "zbmi iqr", "zbmi range"),
)
_SHARE_OF_TRIALS = {"us": 0.68, "nl": 0.28, "berkeley": 0.04}
# Thousands of arms are fitted, so a poor fit is counted as not ok, and never handed to NUTS.
_ENGINE, _DRAWS, _DRAWS_TO_LEARN = "importance", 1000, 400
# Mock trials reuse children, so they are worth about this many times fewer independent ones.
_REUSE = 4


def arms_in(forms: Sequence[str], surveys: Surveys, trials: int, seed: int) -> pd.DataFrame:
    """Draw about this many mock trials from the surveys, each reported in one of the forms."""
    tables = [
        survey_trials(survey, name, round(share * trials / len(forms)), seed + index, [form])
        for name, survey in surveys.items()
        for share in [_SHARE_OF_TRIALS.get(name, 1)]
        for index, form in enumerate(forms)
    ]
    return pd.concat(tables, ignore_index=True)


def learn_children(
    surveys: Surveys, trials: int, seed: int, forms: Sequence[Sequence[str]] = FORMS
) -> Discrepancy:
    """Learn how the model misfits these children, from this many trials on BMI and percentile.

    The rarer kinds of report get half as many.
    """
    learned = Discrepancy("blank", Calibration("shape"))
    for alike in forms:
        arms = arms_in(alike, surveys, trials if len(alike) == 1 else trials // 2, seed)
        learned = calibrate(arms, discrepancy=learned, engine=_ENGINE, draws=_DRAWS_TO_LEARN)
    calibration = calibration_of(learned)
    scales = {
        kind: {name: replace(p, covariance=_REUSE * p.covariance) for name, p in moments.items()}
        for kind, moments in calibration.scales.items()
    }
    return Discrepancy("children", replace(calibration, scales=scales))


def predicted(
    arms: pd.DataFrame, discrepancy: Discrepancy | str, target_chart: str | None = None
) -> pd.DataFrame:
    """Fit and map mock arms, and add each one's errors and whether its 95% intervals cover."""
    keywords = {"discrepancy": discrepancy, "target_chart": target_chart}
    options = FitOptions.of(keywords | {"engine": _ENGINE, "draws": _DRAWS})
    rows = fit_with(arms, options, point_estimates=False).summary
    rows["point_error"] = map_arms(arms, target_chart=target_chart)["z_mean"] - rows["true_z_mean"]
    for name in ("mean", "sd"):
        truth = rows[f"true_z_{name}"]
        rows[f"{name}_error"] = rows[f"z_{name}"] - truth
        rows[f"{name}_covered"] = truth.between(rows[f"z_{name}_lower"], rows[f"z_{name}_upper"])
    return rows


def across_halves(
    surveys: Surveys, trials: int, seed: int, forms: Sequence[Sequence[str]] = FORMS
) -> pd.DataFrame:
    """Split each survey by child, and predict each half by what was learned from the other."""
    split = {name: halves(survey, seed) for name, survey in surveys.items()}
    sides = [{name: pair[side] for name, pair in split.items()} for side in (0, 1)]
    rows = []
    for known, unseen in permutations(sides):
        learned = learn_children(known, trials, seed, forms)
        for alike in forms:
            count = trials if len(alike) == 1 else trials // 3
            rows.append(predicted(arms_in(alike, unseen, count, seed + 100), learned))
    return pd.concat(rows, ignore_index=True)


def across_charts(trials: Sequence[MockTrial], form: str, discrepancy: str) -> pd.DataFrame:
    """Put each trial on each chart that it did not report on."""
    rows = []
    for target in CHARTS:
        arms = [row for each in trials if each.chart != target for row in each.rows(form, target)]
        rows.append(predicted(pd.DataFrame(arms), discrepancy, target).assign(target=target))
    return pd.concat(rows, ignore_index=True)


def scores(rows: pd.DataFrame, *by: str) -> pd.DataFrame:
    """Summarise predictions by some columns. A failed row counts as not covered."""

    def rmse(errors: pd.Series) -> float:
        return float(np.sqrt((errors**2).mean()))

    return rows.groupby(list(by)).agg(
        arms=("status", "size"),
        not_ok=("status", lambda status: (status != "ok").mean()),
        point_rmse=("point_error", rmse),
        mean_rmse=("mean_error", rmse),
        mean_coverage=("mean_covered", "mean"),
        sd_rmse=("sd_error", rmse),
        sd_coverage=("sd_covered", "mean"),
    )
