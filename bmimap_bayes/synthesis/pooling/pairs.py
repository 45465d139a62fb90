"""The evidence on one treatment against another: its trials, and what they pool to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.synthesis.contrasts.review import Contrasts, trials_of
from bmimap_bayes.synthesis.pooling.model import Study
from bmimap_bayes.synthesis.pooling.record import NmaRecord


def chosen(
    pairs: Sequence[tuple[str, str]], treatment: str | None, versus: str | None
) -> tuple[str, str]:
    """Find the first of the pairs, either way round, with the sides that are named."""
    for pair in [*pairs, *((second, first) for first, second in pairs)]:
        sides = zip((treatment, versus), pair, strict=True)
        if all(name is None or label_key(str(name)) == label_key(side) for name, side in sides):
            return pair
    named = " with ".join(repr(name) for name in (treatment, versus) if name is not None)
    there = listed(f"{first} against {second}" for first, second in pairs)
    raise InputError(f"no trial compares {named}. There are: {there}.")


def studies_of(
    contrasts: Contrasts, record: NmaRecord, treatment: str, versus: str
) -> pd.DataFrame:
    """List the trials that have both treatments, with their weights among themselves."""
    rows, pair = [], (versus, treatment)
    for trial in trials_of(contrasts):
        if set(pair) <= set(trial.treatments):
            whole, sampling = (
                Study.of(trial, mapping_error=each).among(pair) for each in (True, False)
            )
            rows.append(
                {
                    "study": trial.study,
                    "is_mapped": trial.scale != "zbmi",
                    "n": sum(trial.sizes[trial.treatments.index(name)] for name in pair),
                    "effect": whole.effects[0],
                    "se": np.sqrt(whole.covariance[0, 0]),
                    "sampling_se": np.sqrt(sampling.covariance[0, 0]),
                }
            )
    table, posterior = pd.DataFrame(rows), record.pooled.posterior.likely
    weights = 1 / (table["se"].to_numpy() ** 2 + posterior.grid.tau[:, None] ** 2)
    return table.assign(weight=100 * (posterior.weights / weights.sum(axis=1)) @ weights)


def estimates_of(
    record: NmaRecord, splits: pd.DataFrame, treatment: str, versus: str
) -> pd.DataFrame:
    """List the direct and indirect estimates if there are both, the pooled, and the predicted."""
    rows = []
    for split in splits.to_dict("records"):
        if {split["treatment"], split["versus"]} == {treatment, versus}:
            sign = 1 if split["treatment"] == treatment else -1
            for side in ("direct", "indirect"):
                limits = sorted(sign * split[f"{side}_{end}"] for end in ("lower", "upper"))
                rows.append((f"{side.capitalize()} evidence", sign * split[side], *limits, False))
    difference = record.pooled.difference(treatment, versus)[None]
    figures = record.estimates.summary(difference)
    label = "Random effects" if record.is_random else "Fixed effect"
    label = label if len(record.pooled.network.treatments) == 2 else "Whole network"
    rows.append((label, *(figures[name][0] for name in ("mean", "lower", "upper")), True))
    if record.is_random:
        new = record.estimates.summary(difference, new_trial=True)
        rows.append(("In a new trial", np.nan, new["lower"][0], new["upper"][0], False))
    return pd.DataFrame(rows, columns=["label", "mean", "lower", "upper", "is_main"])


def heterogeneity(record: NmaRecord, studies: pd.DataFrame) -> str:
    """Word tau, and for a plain meta-analysis the I² of Higgins and Thompson (2002)."""
    if not record.is_random:
        return ""
    tau, weights = record.estimates.tau_summary(), studies["se"].to_numpy() ** -2
    text = "SD between trials: median {median:.3f} ({lower:.3f} to {upper:.3f})".format(**tau)
    if record.pooled.is_tau_from_prior():
        return f"{text}, little more than its prior"
    if len(record.pooled.network.treatments) > 2 or len(weights) < 2:
        return text
    typical = (len(weights) - 1) * weights.sum() / (weights.sum() ** 2 - weights @ weights)
    return f"{text}; I² {tau['median'] ** 2 / (tau['median'] ** 2 + typical):.0%}"


def beside_pooled(contrasts: Contrasts, record: NmaRecord) -> pd.DataFrame:
    """Return the contrasts, each with the pooled effect of its comparison."""
    table, names = contrasts.table, contrasts.treatments
    effects = np.r_[0, record.estimates.summary(record.pooled.against_reference)["mean"]]
    pooled = pd.Series(effects, names)
    return table.assign(
        pooled=table["treatment"].map(pooled) - table["versus"].map(pooled),
        is_mapped=table["scale"] != "zbmi",
    )
