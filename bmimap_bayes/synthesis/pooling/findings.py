"""What a reader of the pooled results must be told."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmimap_bayes.common.text import counted, listed
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.pooling.consistency import consistency_table, degrees_of_freedom
from bmimap_bayes.synthesis.pooling.influence import LEVEL
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling
from bmimap_bayes.synthesis.pooling.sensitivity import REPORTED_ONLY

# Follow-ups are very different if the longest is this many times the shortest, and months longer.
_MIXED_RATIO, _MIXED_MONTHS = 3, 6
_FEWEST_REPEATS = 3  # contrasts that repeat a design; with fewer, tau within designs is a guess
_TRIALS_PER_COVARIATE = 10  # the Cochrane Handbook's rule of thumb


class Kind(StrEnum):
    """What a finding is about."""

    NETWORK = auto()
    CONSISTENT = auto()
    INCONSISTENT = auto()
    CONSISTENCY_UNCHECKED = auto()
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
    evidence = f"the test of the whole network gives {p_value(overall)}"
    if len(splits):
        suspects = splits[splits["p"] < LEVEL].sort_values("p")
        named = listed(
            (
                f"{row.treatment} against {row.versus} by {row.difference:.2f} z ({p_value(row.p)})"
                for row in suspects.itertuples()
            ),
            most=3,
        )
        evidence += (
            f", and direct and indirect evidence differ in {len(suspects) or 'none'} of "
            f"{counted(len(splits), 'comparison')}{': ' * bool(named)}{named}"
        )
    if overall < LEVEL or (splits["p"] * len(splits) < LEVEL).any():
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
    yield Finding(Kind.CONSISTENT, f"No clear inconsistency: {evidence}.", is_warning=False)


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
    if comparison["tau_from_prior"].iloc[-1]:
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
        )


def on_follow_up(trials: Sequence[TrialContrasts]) -> Iterator[Finding]:
    """Say if the trials' results come from very different times."""
    timed = sorted((trial.months, trial.study) for trial in trials if trial.months)
    if not timed:
        return
    (shortest, first), (longest, last) = timed[0], timed[-1]
    if longest >= max(_MIXED_RATIO * shortest, shortest + _MIXED_MONTHS):
        yield Finding(
            Kind.MIXED_FOLLOW_UP,
            f"Very different follow-ups are pooled, from {shortest:.3g} months ({first}) to "
            f"{longest:.3g} ({last}). Choose a window, such as --time 9-15, or add --covariate "
            "followup_months.",
            studies=(first, last),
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
            "from each other, so the effects rest on the priors. Leave a covariate out.",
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
