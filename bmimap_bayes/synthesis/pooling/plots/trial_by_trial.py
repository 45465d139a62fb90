"""Plots of the studies themselves: a forest plot of one comparison, and a funnel plot."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bmimap_bayes.common import style
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.pooling.plots import lines
from bmimap_bayes.synthesis.pooling.plots.lines import FONT, WIDTH, Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Z = ndtri(0.975)
_SOURCES = ((False, "reported zBMI", style.BLUE, "s"), (True, "mapped", style.VERMILION, "o"))
_MOST_NAMED = 8


def forest(
    studies: pd.DataFrame,
    pooled: pd.DataFrame,
    treatment: str,
    versus: str,
    footer: str,
    chart: str = "",
) -> "Figure":
    """Draw one comparison's studies, and under them its ``pooled`` estimates."""
    studies = studies.assign(mean=studies["effect"], lower=studies["effect"] - _Z * studies["se"])
    studies["upper"] = studies["effect"] + _Z * studies["se"]
    text = [
        Line(
            lines.marked(row["study"], row["outlier"]),
            [_count(row["n"]), lines.estimate(row, 2), f"{row['weight']:.1f}%"],
        )
        for row in studies.to_dict("records")
    ]
    text.append(Line(""))
    places = len(text) + np.arange(len(pooled))
    main = pooled[pooled["is_main"]].iloc[0]
    for row in pooled.to_dict("records"):
        # A node-split estimates tau anew, so the footer's is not the one behind its diamonds.
        own_tau = "" if row["tau"] == main["tau"] else f", τ {row['tau']:.3f}"
        text.append(Line(row["label"] + own_tau, ["", lines.estimate(row), ""], row["is_main"]))
    notes = [footer] * bool(footer) + ["* outlier"] * bool(studies["outlier"].any())
    title = f"{style.literal(treatment, 34)} against {style.literal(versus, 34)}"
    axis = f"{lines.measure(chart)}; below 0 favours {style.literal(treatment)}"
    headings = ["children", "effect (95% interval)", "weight"]
    figure, panel = lines.frame(
        text, headings, axis, legend_lines=1 + 1.3 * bool(notes), title=title
    )
    typical = studies["lower"].median(), studies["upper"].median()
    limits = pd.concat([studies, pooled])[["lower", "upper"]].to_numpy(dtype=float)
    needed = [*studies["effect"], *pooled["mean"], main["lower"], main["upper"], *typical]
    lines.show_range(panel, needed, limits)
    panel.axvline(main["mean"], color=style.GREY, ls=":", lw=0.8)

    _draw_studies(panel, studies)
    _draw_pooled(panel, pooled, places)
    lines.legend(figure, 4)
    figure.text(0.5, 0.33 / figure.get_figheight(), "; ".join(notes), ha="center", fontsize=FONT)
    return figure


def funnel(
    points: pd.DataFrame, outliers: Collection[str], is_pairwise: bool, chart: str = ""
) -> "Figure":
    """Draw each contrast against its SE: in a network, less its comparison's pooled effect."""
    figure, (panel,) = style.panels(size=(WIDTH, 4.2), layout=None)
    figure.subplots_adjust(0.11, 0.19, 0.98, 0.98)
    centre = points["pooled"].iloc[0] if is_pairwise else 0
    points = points.assign(x=points["effect"] - points["pooled"] + centre)
    deepest = 1.08 * points["se"].max()
    panel.fill(
        centre + _Z * deepest * np.array([-1, 0, 1]),
        [deepest, 0, deepest],
        color=style.SKY,
        alpha=0.2,
        linewidth=0,
        label="95% of trials, if they had one true effect",
    )
    panel.axvline(centre, color=style.GREY, linewidth=0.8)
    for is_mapped, label, colour, marker in _SOURCES:
        rows = points[points["is_mapped"] == is_mapped]
        if len(rows):
            size, alpha = (30, 1) if len(points) < 50 else (16, 0.7)
            panel.scatter(
                rows["x"], rows["se"], size, colour, marker=marker, alpha=alpha, label=label
            )
    named = points[points["study"].isin(outliers)].sort_values("x", key=lambda x: -abs(x - centre))
    for row in named.drop_duplicates("study").head(_MOST_NAMED).itertuples():
        # Away from the crowd in the middle, unless that would run off the page.
        across = np.interp(row.x, panel.get_xlim(), [0, 1])
        side = "left" if across < 0.22 or (row.x > centre and across < 0.78) else "right"
        place: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": side}
        panel.annotate(style.literal(row.study, 24), (row.x, row.se), fontsize=FONT - 1, **place)
    panel.set(ylim=(deepest, 0), ylabel="standard error, with mapping error")
    panel.set_xlabel(lines.measure(chart) + ", less what the model expects" * (not is_pairwise))
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize=FONT)
    return figure


def _draw_studies(panel: "Axes", studies: pd.DataFrame) -> None:
    largest = 90 if len(studies) <= 40 else 40
    for is_mapped, label, colour, marker in _SOURCES:
        rows = studies[studies["is_mapped"] == is_mapped]
        if len(rows):
            sizes = 8 + largest * rows["weight"] / studies["weight"].max()
            panel.scatter(
                rows["effect"], rows.index, sizes, colour, marker=marker, label=label, zorder=3
            )
    half = _Z * studies["sampling_se"]
    studies = studies.assign(low=studies["effect"] - half, high=studies["effect"] + half)
    lines.intervals(panel, studies.index, studies[["low", "high"]], "black", 1, "sampling error")
    mapped = studies[studies["se"] > studies["sampling_se"]]
    added = np.vstack([mapped[["lower", "low"]], mapped[["high", "upper"]]])
    lines.intervals(panel, np.tile(mapped.index, 2), added, style.ORANGE, 3.5, "added by mapping")


def _draw_pooled(panel: "Axes", pooled: pd.DataFrame, places: Array) -> None:
    for place, row in zip(places, pooled.itertuples(), strict=True):
        if np.isnan(row.mean):
            lines.intervals(panel, [place], [row.lower, row.upper], style.SKY, 2.5)
        else:
            diamond = [row.lower, row.mean, row.upper, row.mean], place + np.r_[0, 1, 0, -1] / 3
            colour = "black" if row.is_main else style.GREY
            panel.fill(*diamond, color=colour, linewidth=0.5)
            lines.arrows(panel, [place], [row.lower, row.upper], colour)


def _count(children: float) -> str:
    return "" if np.isnan(children) else f"{children:,.0f}"
