"""Print the figures on real children in the docs: python models/check_children.py REFERENCE_DIR."""

import sys
from pathlib import Path

import pandas as pd

from real_children import (
    FORMS,
    across_charts,
    across_halves,
    arms_in,
    predicted,
    scores,
)
from surveys import mock_trials, read_survey

SEED = 21


def show(title: str, rows: pd.DataFrame, *groupings: str) -> None:
    """Print the scores of some predictions, grouped in each of these ways."""
    for columns in groupings:
        print(f"\n{title}\n{scores(rows, *columns.split()).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "children"
    surveys = {name: read_survey(folder, name) for name in ("us", "nl", "berkeley")}

    rows = across_halves(surveys, 800, SEED)
    show("Each half predicted by the other", rows, "form")
    main = rows[rows["form"].isin(["bmi", "percentile"])]
    show("The same", main, "form selection", "form true_chart", "form survey")
    show("The same", main, "form selection true_chart")
    show("The same, in severe obesity", rows[rows["selection"] == "120% of 95th"], "form")

    unseen = {name: read_survey(folder, name) for name in ("who", "nghs")}
    rows = pd.concat(predicted(arms_in(alike, unseen, 150, SEED), "children") for alike in FORMS)
    show("The shipped file on surveys that it never saw", rows, "survey form")

    counts = {"us": 490, "nl": 210}
    trials = [t for name, n in counts.items() for t in mock_trials(surveys[name], name, n, SEED)]
    rows = across_charts(trials, "zbmi", "children")
    show("zBMI put on another chart", rows, "chart target", "target selection")
    rows = across_charts(trials[::3], "percentile", "children")
    show("Percentiles put on another chart", rows, "target")
