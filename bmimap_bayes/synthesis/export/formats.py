"""Contrasts as the tables that other programs take."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from bmimap_bayes.synthesis.contrasts.review import Contrasts, trials_of
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts

IMPUTATIONS = 100
Tables = dict[str, pd.DataFrame]


def treatment_ids(contrasts: Contrasts) -> dict[str, str]:
    """Give each treatment a name that every program accepts. The reference is t1."""
    return {name: f"t{number}" for number, name in enumerate(contrasts.treatments, start=1)}


def _rows(contrasts: Contrasts) -> pd.DataFrame:
    table = contrasts.table
    numbers = {name: number for number, name in enumerate(contrasts.treatments, start=1)}
    return table[["study", "treatment", "versus"]].assign(
        study_number=pd.factorize(table["study"])[0] + 1,
        treatment_number=table["treatment"].map(numbers),
        versus_number=table["versus"].map(numbers),
        yi=table["effect"],
    )


def _matrix(contrasts: Contrasts, part: str) -> pd.DataFrame:
    return pd.DataFrame(contrasts.covariance(part)).rename(columns=lambda k: f"V{k + 1}")


def _with_covariance(contrasts: Contrasts) -> Tables:
    return {"data": _rows(contrasts), "V": _matrix(contrasts, "total")}


def _imputations(contrasts: Contrasts) -> Tables:
    draws = np.vstack(
        [np.resize(row, IMPUTATIONS) for trial in trials_of(contrasts) for row in trial.draws]
    )
    rows = _rows(contrasts)
    imputed = [rows.assign(imputation=k, yi=each) for k, each in enumerate(draws.T, start=1)]
    return {"data": pd.concat(imputed), "V": _matrix(contrasts, "sampling")}


def _all_pairs(contrasts: Contrasts) -> Tables:
    rows = []
    for trial in trials_of(contrasts):
        effects, covariance = np.r_[0, trial.effects], np.pad(trial.covariance, (1, 0))
        for second, first in combinations(range(len(effects)), 2):
            variance = covariance[first, first] + covariance[second, second]
            rows.append(
                {
                    "TE": effects[first] - effects[second],
                    "seTE": np.sqrt(variance - 2 * covariance[first, second]),
                    "treat1": trial.treatments[first],
                    "treat2": trial.treatments[second],
                    "studlab": trial.study,
                }
            )
    return {"data": pd.DataFrame(rows)}


def _baseline_se(trial: TrialContrasts) -> float:
    """Return the root of the one covariance that these formats allow a trial."""
    variances = np.diag(trial.covariance)
    between = trial.covariance[np.triu_indices(len(variances), 1)]
    shared = between.mean() if between.size else variances[0] / 2
    return float(np.sqrt(np.clip(shared, 1e-6 * variances.min(), 0.999 * variances.min())))


def _baseline_rows(contrasts: Contrasts) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {
                "study": trial.study,
                "trt": trial.treatments,
                "y": np.r_[np.nan, trial.effects],
                "se": np.r_[_baseline_se(trial), np.sqrt(np.diag(trial.covariance))],
                "sample_size": pd.array(trial.sizes, dtype="Int64"),
            }
        )
        for trial in trials_of(contrasts)
    )


def _gemtc(contrasts: Contrasts) -> Tables:
    rows = _baseline_rows(contrasts)
    data = {
        "study": rows["study"],
        "treatment": rows["trt"].map(treatment_ids(contrasts)),
        "diff": rows["y"],
        "std.err": rows["se"],
    }
    return {"data": pd.DataFrame(data)}


_ONE_COVARIANCE = (
    "holds one covariance for each trial, so a trial of four or more treatments gets the mean of "
    "its own"
)
# Each format's tables, the R packages that its script needs, and what it cannot hold.
FORMATS: dict[str, tuple[Callable[[Contrasts], Tables], str, str]] = {
    "metafor": (_with_covariance, "metafor", "holds the full covariance but no priors"),
    "netmeta": (
        _all_pairs,
        "netmeta",
        "holds each pair's variance, from which it rebuilds the covariance, but no priors",
    ),
    "multinma": (
        lambda contrasts: {"data": _baseline_rows(contrasts)},
        "multinma",
        _ONE_COVARIANCE,
    ),
    "gemtc": (
        _gemtc,
        "gemtc (and JAGS)",
        f"{_ONE_COVARIANCE}; its treatments are ids, which treatments.csv explains, and it sets "
        "its own prior on the effects",
    ),
    "jags": (_with_covariance, "rjags (and JAGS)", "holds the full covariance and the priors"),
    "draws": (
        _imputations,
        "metafor",
        f"holds {IMPUTATIONS} imputations with the sampling covariance alone; Rubin's rules widen "
        "the interval but do not give uncertain trials less weight",
    ),
}
