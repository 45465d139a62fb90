"""Plots of mapped against known values."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from bmimap_bayes.common import style
from bmimap_bayes.common.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTITY_NAMES = ("mean zBMI", "SD of zBMI")


def agreement(panel: "Axes", truth: Array, estimates: Mapping[str, Array], quantity: str) -> None:
    """Scatter estimates against the truth, with the line of equality."""
    for index, (name, values) in enumerate(estimates.items()):
        look = style.METHOD_STYLE.get(name, {"color": style.PALETTE[4 + index % 2], "marker": "v"})
        panel.plot(truth, values, linestyle="", markersize=4, alpha=0.7, label=name, **look)
    panel.axline((1, 1), slope=1, color=style.GREY, linewidth=0.8)
    panel.set(xlabel=f"reported {quantity}", ylabel=f"mapped {quantity}")


def mapped_against_known(
    truth: Array, estimates: Mapping[str, Array], intervals: Array | None = None
) -> "Figure":
    """Draw the mean and the SD side by side; every array has those two on its first axis."""
    figure, axes = style.panels(2)
    for index, (panel, quantity) in enumerate(zip(axes, QUANTITY_NAMES, strict=True)):
        if intervals is not None:
            panel.vlines(truth[index], *intervals[index], color=style.SKY, alpha=0.3, linewidth=1)
        agreement(
            panel, truth[index], {name: each[index] for name, each in estimates.items()}, quantity
        )
    axes[0].legend(frameon=False)
    return figure


def coverage(ranks: Mapping[str, Array]) -> "Figure":
    """Draw how often central intervals cover, against how often they should."""
    figure, axes = style.panels(2)
    levels = np.linspace(0, 1, 101)
    for index, (panel, quantity) in enumerate(zip(axes, QUANTITY_NAMES, strict=True)):
        panel.plot([0, 100], [0, 100], color=style.GREY, linewidth=0.8)
        for (scale, each), colour, line in zip(ranks.items(), cycle(style.PALETTE), cycle("-:")):
            covered = (np.abs(2 * each[index] - 1) <= levels[:, None]).mean(axis=1)
            panel.plot(100 * levels, 100 * covered, line, color=colour, label=f"from {scale}")
        panel.set(xlabel="interval (%)", ylabel="arms covered (%)", title=quantity)
    axes[0].legend(frameon=False)
    return figure
