"""Plots of the pooled effects, and of how they move under other analyses."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmimap_bayes.common import style
from bmimap_bayes.common.text import counted
from bmimap_bayes.synthesis.pooling.plots import lines
from bmimap_bayes.synthesis.pooling.plots.lines import FONT, WIDTH, Line
from bmimap_bayes.synthesis.pooling.sensitivity import AS_EXACT, PROPAGATED, REPORTED_ONLY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADING = ["effect (95% interval)"]
_COLOURS = {REPORTED_ONLY: style.GREY, AS_EXACT: style.ORANGE, PROPAGATED: style.BLUE}
_PANELS_ACROSS, _MOST_PANELS = 3, 12


def forest(effects: pd.DataFrame, reference: str, is_random: bool) -> "Figure":
    """Draw each effect's 95% interval, inside its prediction interval."""
    text = [Line(row["treatment"], [lines.estimate(row)]) for row in effects.to_dict("records")]
    figure, panel = lines.frame(text, _HEADING, lines.against(reference))
    rows, predicted = np.arange(len(effects)), effects[["prediction_lower", "prediction_upper"]]
    lines.show_range(panel, predicted.to_numpy().ravel())
    if is_random:
        lines.intervals(panel, rows, predicted, style.SKY, 1.5, "95% prediction interval")
    limits = effects[["lower", "upper"]]
    lines.intervals(panel, rows, limits, style.BLUE, 3.5, "95% credible interval")
    panel.plot(effects["mean"], rows, "o", color=style.BLUE, markerfacecolor="white")
    lines.legend(figure, 2)
    return figure


def comparison(table: pd.DataFrame, reference: str, is_random: bool) -> "Figure":
    """Draw the three analyses under each treatment."""
    text, places = [], pd.Series(0, table.index)
    for name, analyses in table.groupby("treatment"):
        text.append(Line(name, is_bold=True))
        for index, row in analyses.iterrows():
            places[index] = len(text)
            text.append(Line(f"  {row['analysis']}", [str(row["studies"]), lines.estimate(row)]))
    figure, panel = lines.frame(text, ["trials", *_HEADING], lines.against(reference))
    own, common = table[["lower", "upper"]], table[["lower_common_tau", "upper_common_tau"]]
    lines.show_range(panel, common.to_numpy().ravel(), own.to_numpy())
    for name, colour in _COLOURS.items():
        here = table["analysis"] == name
        is_explained = is_random and name == PROPAGATED
        labels = ("with its own tau", "with the whole review's tau") if is_explained else ("", "")
        lines.intervals(panel, places[here], own[here], colour, 1, labels[0])
        lines.intervals(panel, places[here], common[here], colour, 3.5, labels[1])
        panel.plot(table["mean"][here], places[here], "o", color=colour, mfc="white", ms=5)
    lines.legend(figure, 2)
    return figure


def sensitivity(table: pd.DataFrame, reference: str) -> "Figure":
    """Draw a panel for each treatment, with the main analysis's interval behind the others."""
    treatments = list(dict.fromkeys(table["treatment"]))
    labels = (table["assumption"] + ": " + table["setting"]).tolist()
    settings, shown = list(dict.fromkeys(labels)), treatments[:_MOST_PANELS]
    table = table.assign(place=[settings.index(label) for label in labels])
    across = min(len(shown), _PANELS_ACROSS)
    down = -(-len(shown) // across)
    figure, panels = style.panels(across, down, (WIDTH / across, 0.8 + 0.17 * len(settings)))
    for number, (panel, name) in enumerate(zip(panels, shown, strict=False)):
        rows = table[table["treatment"] == name]
        main, limits = rows.iloc[0], rows[["lower", "upper"]].to_numpy(dtype=float)
        lines.show_range(panel, [*limits[0], *rows["mean"]], limits)
        panel.axvspan(main["lower"], main["upper"], color=style.SKY, alpha=0.2, linewidth=0)
        panel.axvline(0, color=style.GREY, linewidth=0.8)
        lines.intervals(panel, rows["place"], limits, style.BLUE, 1.5)
        panel.plot(rows["mean"], rows["place"], "o", color=style.BLUE, ms=4)
        panel.set(ylim=(len(settings) - 0.5, -0.5), yticks=[])
        if number % across == 0:
            panel.set_yticks(range(len(settings)), [style.literal(each) for each in settings])
        panel.set_title(style.literal(name, 22), fontsize=FONT + 1)
        panel.tick_params(labelsize=FONT, left=False)
        panel.locator_params(axis="x", nbins=4)
        panel.spines["left"].set_visible(False)
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    omitted = len(treatments) - len(shown)
    more = f"\n{counted(omitted, 'more treatment')} in the table" if omitted else ""
    axis = f"{lines.against(reference)}\nshaded: the main analysis's 95% interval{more}"
    figure.supxlabel(axis, fontsize=FONT)
    return figure
