"""Plots of one arm's posterior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bmimap_bayes.bayes.model.distributions import Distribution, quantiles_at
from bmimap_bayes.common import style
from bmimap_bayes.common.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def joint(draws: Array, summary: pd.Series, title: str) -> "Figure":
    """Scatter the population's and the arm's own mean and SD, under the point estimates."""
    figure, axes = style.panels(2)
    for panel, (mean, sd), heading, names in zip(
        axes,
        (draws[2:], draws[:2]),
        ("The population", "The arm's own children"),
        (("m_z", "s_z"), ("z_mean", "z_sd")),
        strict=True,
    ):
        panel.scatter(mean, sd, s=5, alpha=0.25, color=style.SKY, linewidths=0, rasterized=True)
        for method, look in style.METHOD_STYLE.items():
            if pd.notna(summary.get(f"{method}_mean")):
                point = summary[f"{method}_mean"], summary[f"{method}_sd"]
                panel.plot(
                    *point, linestyle="", markersize=8, mew=2, mfc="none", label=method, **look
                )
        # Heavy tails would otherwise leave the bulk a speck.
        panel.set(xlim=_limits(mean, panel, 0), ylim=_limits(sd, panel, 1))
        panel.set(title=heading, xlabel=names[0], ylabel=names[1])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(style.literal(title, 80))
    return figure


def _limits(draws: Array, panel: "Axes", axis: int) -> tuple[float, float]:
    points = [line.get_data()[axis] for line in panel.lines]
    shown = np.concatenate([np.quantile(draws, [0.01, 0.99]), *points])
    margin = max(np.ptp(shown) / 10, 1e-3 * np.abs(shown).max(), 1e-9)
    return shown.min() - margin, shown.max() + margin


def prior_and_posterior(draws: Array, priors: Sequence[Distribution], title: str) -> "Figure":
    """Draw the prior densities of m_z and s_z over the posterior's histograms."""
    figure, axes = style.panels(2, size=(4.2, 3.0))
    scores = np.linspace(-2.5, 2.5, 201)
    for index, (panel, name) in enumerate(zip(axes, ("m_z", "s_z"), strict=True)):
        quantiles = quantiles_at(priors[index], *scores)[:, 0]
        values = (quantiles[1:] + quantiles[:-1]) / 2
        density = np.diff(ndtr(scores)) / np.maximum(np.diff(quantiles), 1e-12)
        if name == "s_z":
            panel.set_xlim(0, 3 * np.quantile(draws[3], 0.99))
        panel.hist(draws[2 + index], bins=50, density=True, color=style.BLUE, label="posterior")
        panel.plot(values, density, color=style.ORANGE, label="prior")
        panel.set(xlabel=name, ylabel="density")
    axes[0].legend(frameon=False)
    figure.suptitle(style.literal(title, 80))
    return figure


def predictive(
    replicates: pd.DataFrame, reported: tuple[float, float], kind: str, title: str
) -> "Figure":
    """Scatter simulated means and SDs around the reported ones."""
    figure, (panel,) = style.panels(size=(5.0, 3.8))
    label = f"{kind} predictive"
    panel.scatter(replicates["mean"], replicates["sd"], s=10, alpha=0.4, c=style.BLUE, label=label)
    panel.plot(*reported, "*", markersize=14, color=style.VERMILION, label="reported")
    panel.set(xlabel="mean, as reported", ylabel="SD, as reported", title=style.literal(title, 60))
    panel.legend(frameon=False)
    return figure
