"""The main results as tables."""

import numpy as np
import pandas as pd

from bmimap_bayes.synthesis.pooling.record import NmaRecord


def main(record: NmaRecord) -> pd.DataFrame:
    """Summarise the effects in the columns that the analysis's variations have."""
    tau = record.estimates.tau_summary()["median"]
    return (
        effects(record).loc[:, :"upper"].assign(studies=len(record.pooled.network.studies), tau=tau)
    )


def effects(record: NmaRecord) -> pd.DataFrame:
    """Summarise each treatment against the reference, and its effect in a new trial."""
    combinations = record.pooled.against_reference
    predicted = record.estimates.summary(combinations, new_trial=True)
    return pd.DataFrame(
        {
            "treatment": record.pooled.network.treatments[1:],
            **record.estimates.summary(combinations),
            **{f"prediction_{end}": predicted[end] for end in ("lower", "upper")},
        }
    )


def league(record: NmaRecord) -> pd.DataFrame:
    """Summarise every treatment against every other."""
    names, tables = record.pooled.network.treatments, []
    for treatment in names:
        others = [name for name in names if name != treatment]
        differences = np.array([record.pooled.difference(treatment, name) for name in others])
        figures = record.estimates.summary(differences)
        tables.append(pd.DataFrame({"treatment": treatment, "versus": others, **figures}))
    return pd.concat(tables, ignore_index=True)


def ranks(record: NmaRecord) -> pd.DataFrame:
    """Rank the treatments in each draw."""
    names = record.pooled.network.treatments
    draws = np.pad(record.draws.coefficients[: len(names) - 1], [(1, 0), (0, 0)])
    places = draws.argsort(axis=0).argsort(axis=0) + 1
    count, mean = len(names), places.mean(axis=1)
    return pd.DataFrame(
        {
            "treatment": names,
            "sucra": (count - mean) / (count - 1),
            "mean_rank": mean,
            **{f"rank_{rank}": (places == rank).mean(axis=1) for rank in range(1, count + 1)},
        }
    )


def parameters(record: NmaRecord) -> pd.DataFrame:
    """Summarise tau and the covariates' coefficients."""
    network, names = record.pooled.network, list(record.covariates)
    rows = [{"parameter": "tau"} | record.estimates.tau_summary()]
    for term, name in enumerate(names, start=len(network.treatments) - 1):
        figures = record.estimates.summary(np.eye(len(network.prior_sd))[[term]])
        median = {"median": np.median(record.draws.coefficients[term])}
        rows.append({"parameter": name} | {key: each[0] for key, each in figures.items()} | median)
    return pd.DataFrame(rows)
