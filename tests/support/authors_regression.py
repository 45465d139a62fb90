"""The meta-regression of Davies and others (2025), from their contrasts and design."""

import numpy as np
import pandas as pd

from bmimap_bayes.synthesis.pooling.model import Study

PERIODS = ["short", "mid", "long"]


def design_of(folder):
    return pd.read_csv(folder / "contrasts_and_design.csv")


def their_studies(design):
    """Give their contrasts their covariance: a correlation of 0.8 for each step between periods."""
    for name, rows in design.groupby("study"):
        rows = rows.assign(step=rows["time"].map(PERIODS.index)).sort_values("step")
        step, arm, se = (rows[column].to_numpy() for column in ("step", "arm", "se"))
        shared = np.sqrt(rows["versus_variance"].to_numpy())
        same_time = np.where(arm[:, None] == arm, np.outer(se, se), np.outer(shared, shared))
        treatments, periods, terms = [], [], []
        for period, own in rows.groupby("time", sort=False):
            treatments += ["Control", *["Intervention"] * len(own)]
            periods += [period] * (len(own) + 1)
            terms.append(np.pad(own.loc[:, "alpha":].drop(columns="step"), [(1, 0), (0, 0)]))
        covariance = same_time * 0.8 ** np.abs(step[:, None] - step)
        no_doubt = np.zeros((len(periods), 1))
        effects = rows["effect"].to_numpy()
        yield Study(name, treatments, periods, effects, covariance, no_doubt, np.vstack(terms))


def as_sheet(design):
    """Turn their design back into 0 and 1, with a row for each arm at each time, and a formula.

    Where both arms are active the design holds only their differences, so each of the two gets
    what the other lacks. The names of columns gain a prefix, since age would be read as years.
    """
    columns = design.loc[:, "school":].drop(columns=["mid", "long"])
    is_controlled = design["alpha"] == 1
    raw = columns.sub(np.outer(is_controlled, columns[is_controlled].min())).round()
    raw = raw.add_prefix("has ")
    arms = design[["study", "time", "arm"]].join(raw.clip(lower=0))
    versus = design[["study", "time"]].assign(arm=design["versus"]).join((-raw).clip(lower=0))
    sheet = pd.concat([arms, versus]).drop_duplicates(["study", "time", "arm"])
    return sheet, " + ".join(["1", *raw.columns, "period"])
