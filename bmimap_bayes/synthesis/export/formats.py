"""Contrasts as the tables that other programs take."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.contrasts.review import Contrasts, imputations, trials_of
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.pooling.model import Study

IMPUTATIONS = 100


class Content(NamedTuple):
    """The contrasts, each one's change for one SD of each shared doubt, and the seed."""

    contrasts: Contrasts
    loadings: Array
    seed: int


class Format(NamedTuple):
    """How one program takes a review."""

    data: Callable[[Content], pd.DataFrame]
    needs: str
    limits: str
    # What the program takes a trial's covariance to be, and whether that goes in V.csv.
    covariance: Callable[[TrialContrasts], Array] = lambda trial: trial.covariance
    has_matrix: bool = False
    shares_slope: bool = False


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


def _with_loadings(content: Content) -> pd.DataFrame:
    loadings = {f"slope_{k}": column for k, column in enumerate(content.loadings.T, start=1)}
    return _rows(content.contrasts).assign(**loadings)


def _imputed(content: Content) -> pd.DataFrame:
    rows, draws = (
        _rows(content.contrasts),
        imputations(content.contrasts, IMPUTATIONS, content.seed),
    )
    return pd.concat(rows.assign(imputation=k, yi=each) for k, each in enumerate(draws.T, start=1))


def _all_pairs(content: Content) -> pd.DataFrame:
    pairs = [
        Study.of(trial).among(pair)
        for trial in trials_of(content.contrasts)
        for pair in combinations(trial.treatments, 2)
    ]
    return pd.DataFrame(
        {
            "TE": pair.effects[0],
            "seTE": np.sqrt(pair.covariance[0, 0]),
            "treat1": pair.treatments[1],
            "treat2": pair.treatments[0],
            "studlab": pair.name,
        }
        for pair in pairs
    )


def _baseline_variance(trial: TrialContrasts) -> float:
    """Return the one covariance that formats with a baseline row allow a trial."""
    variances = np.diag(trial.covariance)
    between = trial.covariance[np.triu_indices(len(variances), 1)]
    shared = between.mean() if between.size else variances[0] / 2
    return float(np.clip(shared, 1e-6 * variances.min(), 0.999 * variances.min()))


def _with_one_covariance(trial: TrialContrasts) -> Array:
    is_variance = np.eye(len(trial.effects), dtype=bool)
    return np.where(is_variance, trial.covariance, _baseline_variance(trial))


def _baseline_rows(content: Content) -> pd.DataFrame:
    table = pd.DataFrame(
        {"study": trial.study, "trt": name, "y": effect, "se": variance**0.5, "sample_size": size}
        for trial in trials_of(content.contrasts)
        for name, effect, variance, size in zip(
            trial.treatments,
            [np.nan, *trial.effects],
            [_baseline_variance(trial), *np.diag(trial.covariance)],
            trial.sizes,
            strict=True,
        )
    )
    sizes = table.pop("sample_size")
    return table if sizes.isna().any() else table.assign(sample_size=sizes.round().astype(int))


def _gemtc(content: Content) -> pd.DataFrame:
    rows = _baseline_rows(content)
    rows["trt"] = rows["trt"].map(treatment_ids(content.contrasts))
    return rows[["study", "trt", "y", "se"]].set_axis(
        ["study", "treatment", "diff", "std.err"], axis=1
    )


_ONE_COVARIANCE = (
    "holds one covariance for each trial, so a trial of four or more treatments gets the mean of "
    "its own"
)
_LOADINGS = (
    "V.csv has each trial's own covariance, and the script adds what trials share from the slope_ "
    "columns of data.csv"
)
FORMATS = {
    "metafor": Format(
        _with_loadings,
        "metafor",
        f"holds the full covariance but no priors. {_LOADINGS}",
        has_matrix=True,
        shares_slope=True,
    ),
    "netmeta": Format(
        _all_pairs,
        "netmeta, version 3.0-2 or later",
        "holds each pair's variance, from which it rebuilds the covariance, but no priors",
    ),
    "multinma": Format(
        _baseline_rows,
        "multinma",
        f"{_ONE_COVARIANCE}; its prior on tau is always half-normal, and it gets sample sizes "
        "only if every arm has one",
        _with_one_covariance,
    ),
    "gemtc": Format(
        _gemtc,
        "gemtc (and JAGS)",
        f"{_ONE_COVARIANCE}; its treatments are ids, which treatments.csv explains, and it sets "
        "its own prior on the effects",
        _with_one_covariance,
    ),
    "jags": Format(
        _with_loadings,
        "rjags (and JAGS)",
        f"holds the full covariance and the priors. {_LOADINGS}",
        has_matrix=True,
        shares_slope=True,
    ),
    "draws": Format(
        _imputed,
        "metafor",
        f"holds {IMPUTATIONS} imputations with the sampling covariance alone; Rubin's rules widen "
        "the interval but do not give uncertain trials less weight",
        lambda trial: trial.sampling,
        has_matrix=True,
        shares_slope=True,
    ),
}
