"""What a reader of the pooled results must be told."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.evidence import remarks as notes
from bmimap_bayes.synthesis.pooling.consistency import (
    clearest_conflict,
    consistency_table,
    degrees_of_freedom,
)
from bmimap_bayes.synthesis.pooling.influence import LEVEL
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling
from bmimap_bayes.synthesis.pooling.sensitivity import REPORTED_ONLY

_FEWEST_REPEATS = 3  # contrasts that repeat a design; with fewer, tau within designs is a guess
_TRIALS_PER_COVARIATE = 10  # the Cochrane Handbook's rule of thumb


class Kind(StrEnum):
    """What a finding is about."""

    NETWORK = auto()
    CONSISTENT = auto()
    INCONSISTENT = auto()
    CONSISTENCY_UNCHECKED = auto()
    HETEROGENEITY = auto()
    OUTLIER = auto()
    TAU_FROM_PRIOR = auto()
    COMPARISON_TAU_FROM_PRIOR = auto()
    MIXED_FOLLOW_UP = auto()
    COVARIATE = auto()
    POOR_SAMPLING = auto()


class Finding(NamedTuple):
    """One message, and the studies that it is about."""

    kind: Kind
    text: str
    is_warning: bool = True
    studies: tuple[str, ...] = ()


def on_contrasts(messages: Sequence[str]) -> Iterator[Finding]:
    """Pass on what was noticed as the contrasts were made."""
    for text in messages:
        note = text if isinstance(text, notes.Note) else notes.Note(text)
        kind = Kind.MIXED_FOLLOW_UP if note.kind is notes.Kind.MIXED_FOLLOW_UP else Kind.NETWORK
        yield Finding(kind, note, note.is_warning, note.studies)


def on_consistency(
    pooling: Pooling, pooled: Pooled, consistency: pd.DataFrame, splits: pd.DataFrame
) -> Iterator[Finding]:
    """Give one verdict from the test of the whole network and from the node-splits."""
    if len(pooled.network.treatments) == 2:
        return
    between, within = degrees_of_freedom(pooled.network)
    if not between:
        text = "No loop joins separate trials, so consistency cannot be checked."
        yield Finding(Kind.CONSISTENCY_UNCHECKED, text, is_warning=False)
        return
    overall = consistency["p"].iloc[-1]
    evidence = f"the test of the whole network gives {p_value(overall)}{_on_splits(splits)}"
    if overall < LEVEL or (splits["p"] * len(splits) < LEVEL).any():
        if not (splits["p"] < LEVEL).any():
            conflict = clearest_conflict(pooled.network, consistency["tau"].iloc[-1])
            evidence += f"; {conflict}" * bool(conflict)
        advice = "Look for differences between the trials of each comparison before ranking."
        yield Finding(Kind.INCONSISTENT, f"Signs of inconsistency: {evidence}. {advice}")
        return
    if within < _FEWEST_REPEATS and pooling.is_random:
        fixed = replace(pooling, is_random=False).pool(pooled.network.studies)
        if (by_chance := consistency_table(fixed)["p"].iloc[-1]) < LEVEL:
            yield Finding(
                Kind.INCONSISTENT,
                "Signs of inconsistency, or of heterogeneity: the trials' comparisons do not add "
                f"up within their own errors ({p_value(by_chance)}), and too few trials repeat a "
                "comparison to tell which it is.",
            )
            return
    chance = " Among so many splits, chance alone can do that." * bool((splits["p"] < LEVEL).any())
    yield Finding(Kind.CONSISTENT, f"No clear inconsistency: {evidence}.{chance}", is_warning=False)


def _on_splits(splits: pd.DataFrame) -> str:
    suspects, among = splits[splits["p"] < LEVEL], counted(len(splits), "node-split")
    if suspects.empty:
        return f", and the least p from {among} is {splits['p'].min():.2g}" if len(splits) else ""
    named = [
        f"{row.treatment} against {row.versus} by {row.difference:.2f} z ({p_value(row.p)})"
        for row in suspects.sort_values("p").itertuples()
    ]
    return f"; in {len(named)} of {among}, direct and indirect evidence differ: {listed(named, 3)}"


def on_outliers(influence: pd.DataFrame) -> Iterator[Finding]:
    """Name the studies that the others do not predict."""
    outliers = influence[influence["outlier"]].sort_values("p")
    if len(outliers):
        named = listed(
            (f"{row.study} ({row.effect:.2f} z)" for row in outliers.itertuples()), most=8
        )
        yield Finding(
            Kind.OUTLIER,
            f"{counted(len(outliers), 'outlier')}, far from what the other trials predict: "
            f"{named}. Check the figures against the paper; sensitivity.csv has the effects "
            "without outliers.",
            studies=tuple(outliers["study"]),
        )


def on_tau(pooled: Pooled, comparison: pd.DataFrame) -> Iterator[Finding]:
    """Say where an interval's width comes from the prior on tau."""
    reported = comparison[comparison["analysis"] == REPORTED_ONLY]
    trials = len(pooled.network.studies)
    if is_from_prior := comparison["tau_from_prior"].iloc[-1]:
        yield Finding(
            Kind.TAU_FROM_PRIOR,
            f"With {counted(trials, 'trial')}, the SD between trials (tau) is little more than "
            f"its prior, {pooled.prior}, and so is the width of the intervals. Take a prior from "
            "similar reviews (--prior tau_sd=...), or see the fixed effect in sensitivity.csv.",
        )
    if reported["tau_from_prior"].any() and (count := reported["studies"].iloc[0]) < trials:
        yield Finding(
            Kind.COMPARISON_TAU_FROM_PRIOR,
            f"From reported zBMI alone ({counted(count, 'trial')}) tau is little more than its "
            "prior, which widens that interval and flatters the mapping. To judge the mapping, "
            "compare the intervals that have a common tau.",
            is_warning=not is_from_prior,  # one warning of this is enough
        )


def on_heterogeneity(pooled: Pooled) -> Iterator[Finding]:
    """Say if the trials of a fixed-effect model differ by more than chance, by Cochran's Q."""
    regression, network = pooled.network.regression, pooled.network
    spare = len(regression.effects) - (len(network.prior_sd) - len(network.doubts))
    if pooled.prior.family != "fixed" or spare < 1:
        return
    residuals = regression.effects - regression.design @ pooled.posterior.means[0]
    q = np.sum(residuals**2 / regression.variances)
    if (p := chdtrc(spare, q)) < LEVEL:
        yield Finding(
            Kind.HETEROGENEITY,
            f"The trials differ by more than chance (Q = {q:.1f} on {spare} df, {p_value(p)}), so "
            "a fixed effect's intervals are too narrow. See random effects in sensitivity.csv.",
        )


def on_covariates(pooled: Pooled) -> Iterator[Finding]:
    """Say if the trials cannot support their covariates."""
    network = pooled.network
    names, trials = list(network.covariates), len(network.studies)
    design = network.regression.design[:, : len(network.treatments) - 1 + len(names)]
    if names and np.linalg.matrix_rank(design) < design.shape[1]:
        yield Finding(
            Kind.COVARIATE,
            f"The trials cannot tell the covariates ({listed(names)}) from the treatments, or "
            "from each other, so the effects rest on the priors. Only trials with "
            f"{network.treatments[0]} inform a covariate. Leave one out, or merge labels.",
        )
    elif trials < _TRIALS_PER_COVARIATE * len(names):
        yield Finding(
            Kind.COVARIATE,
            f"{counted(trials, 'trial')} are few for {counted(len(names), 'covariate term')}: "
            f"the usual advice is {_TRIALS_PER_COVARIATE} for each.",
        )


def p_value(value: float) -> str:
    """Write ``p = 0.03``."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
