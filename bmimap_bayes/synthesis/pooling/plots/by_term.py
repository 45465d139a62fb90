"""Plots of the effects by period, and of a regression's coefficients."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmimap_bayes.common import style
from bmimap_bayes.synthesis.pooling.model import Network
from bmimap_bayes.synthesis.pooling.plots import lines
from bmimap_bayes.synthesis.pooling.plots.lines import Line

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def periods(table: pd.DataFrame, network: Network, chart: str) -> "Figure":
    """Draw each treatment's effect in each period, with the number of trials that have it then."""
    arms = [set(zip(study.treatments, study.periods, strict=True)) for study in network.studies]
    text, places = [], pd.Series(0, table.index)
    for name, effects in table.groupby("treatment"):
        text.append(Line(name, is_bold=True))
        for index, row in effects.iterrows():
            places[index], trials = len(text), sum((name, row["period"]) in each for each in arms)
            text.append(Line(f"  {_spelled(row['period'])}", [str(trials), lines.estimate(row)]))
    headings, axis = (
        ["trials", "effect (95% interval)"],
        lines.against(network.treatments[0], chart),
    )
    figure, panel = lines.frame(text, headings, axis, legend_lines=0)
    limits = table[["lower", "upper"]]
    lines.show_range(panel, limits.to_numpy().ravel())
    for _, effects in table.groupby("treatment"):
        panel.plot(effects["mean"], places[effects.index], color=style.SKY, linewidth=1)
    lines.intervals(panel, places, limits, style.BLUE, 3)
    panel.plot(table["mean"], places, "o", color=style.BLUE, markerfacecolor="white")
    return figure


def coefficients(table: pd.DataFrame, chart: str) -> "Figure":
    """Draw each term's coefficient, unless the trials cannot identify it."""
    text = [
        Line(row["parameter"], [lines.estimate(row) if row["is_identified"] else "not identified"])
        for row in table.to_dict("records")
    ]
    axis = f"{lines.measure(chart)}, per unit of the term"
    figure, panel = lines.frame(text, ["coefficient (95% interval)"], axis, legend_lines=0)
    rows, shown = np.flatnonzero(table["is_identified"]), table[table["is_identified"]]
    limits = shown[["lower", "upper"]].to_numpy()
    lines.show_range(panel, limits.ravel() if len(shown) else [-1, 1])
    lines.intervals(panel, rows, limits, style.BLUE, 2)
    panel.plot(shown["mean"], rows, "o", color=style.BLUE, markerfacecolor="white", ms=5)
    return figure


def _spelled(period: str) -> str:
    """Give a window its unit: ``15-`` is ``15+ months``."""
    return re.sub("-$", "+", period) + " months" if re.fullmatch(r"[\d.-]+", period) else period
