"""The figures of the paper and its supplement."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import stats

from bmimap_bayes.common import style
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.growth.library import MAIN_CHARTS, ChartLibrary
from bmimap_bayes.validation.agreement_plots import QUANTITY_NAMES, agreement, mapped_against_known

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNIFORM_AGE, DISTRIBUTION = "sampling, uniform age", "optimization, distribution"
NAMES = (
    *MAIN_CHARTS, "percentile", "bmi", "beta_density", "beta_quantiles", "age",
    "assumptions_mean", "assumptions_sd", "charts_mean", "charts_sd", "converged",
)  # fmt: skip
_BETA_SHAPES = (0.25, 0.5, 1, 2, 5, 10)


class TestSet(NamedTuple):
    """One scale's reported and mapped (mean, SD), each (2, arms), and masks of its subsets."""

    truth: Array
    estimates: Mapping[str, Array]
    subsets: Mapping[str, Array]


def redraw(name: str, test_sets: Mapping[str, TestSet], charts: ChartLibrary) -> "Figure":
    """Draw the figure that goes by one of `NAMES`."""
    if name in MAIN_CHARTS:
        return charts[name].plot()
    if name.startswith("beta"):
        return _beta_density() if name == "beta_density" else _beta_quantiles()
    arms = test_sets["percentile" if name == "percentile" else "bmi"]
    if name == "age":
        return _side_by_side(arms, ["sampling", UNIFORM_AGE], "all")
    if name == "converged":
        return _side_by_side(arms, ["optimization", DISTRIBUTION], "converged only")
    if name in test_sets:
        return _side_by_side(arms, [each for each in arms.estimates if each != UNIFORM_AGE], "all")
    kind, quantity = name.split("_")
    masks = _by_chart(arms.subsets) if kind == "charts" else _fewer_assumptions(arms.subsets)
    return _four_subsets(arms, masks, ("mean", "sd").index(quantity))


def _side_by_side(arms: TestSet, methods: Sequence[str], subset: str) -> "Figure":
    kept = arms.subsets[subset]
    estimates = {name: arms.estimates[name][:, kept] for name in methods}
    return mapped_against_known(arms.truth[:, kept], estimates)


def _by_chart(subsets: Mapping[str, Array]) -> dict[str, Array]:
    named = {chart.upper(): subsets[f"chart {chart}"] for chart in MAIN_CHARTS}
    return {"any named chart": ~subsets["chart not named"]} | named


def _fewer_assumptions(subsets: Mapping[str, Array]) -> dict[str, Array]:
    named = ~subsets["chart not named"]
    return {
        "all arms": subsets["all"],
        "chart named": named,
        "and SD as reported": named & ~subsets["SD unadjusted for clustering"],
        "and follow-up as reported": subsets["none of these assumptions"],
    }


def _four_subsets(arms: TestSet, masks: Mapping[str, Array], index: int) -> "Figure":
    figure, axes = style.panels(2, 2, size=(4.0, 3.2))
    for panel, (title, kept) in zip(axes, masks.items(), strict=True):
        estimates = {
            name: arms.estimates[name][index, kept] for name in ("sampling", "optimization")
        }
        agreement(panel, arms.truth[index, kept], estimates, QUANTITY_NAMES[index])
        panel.set_title(f"{title} ({kept.sum()})")
    axes[0].legend(frameon=False)
    return figure


def _beta_density() -> "Figure":
    figure, (panel,) = style.panels(size=(5.5, 3.6))
    z = np.linspace(-4, 4, 400)
    for shape, colour in zip(_BETA_SHAPES, style.PALETTE, strict=True):
        density = stats.beta.pdf(stats.norm.cdf(z), shape, shape) * stats.norm.pdf(z)
        panel.plot(z, density, color=colour, label=f"α = β = {shape:g}")
    panel.set(xlabel="z, when percentile is beta", ylabel="density")
    panel.legend(frameon=False)
    return figure


def _beta_quantiles() -> "Figure":
    figure, axes = style.panels(3, 2, size=(3.0, 2.6))
    shares = (np.arange(500) + 0.5) / 500
    scores = stats.norm.ppf(shares)
    for panel, shape in zip(axes, _BETA_SHAPES, strict=True):
        z = stats.norm.ppf(stats.beta.ppf(shares, shape, shape))
        panel.plot(scores, z, ".", markersize=3, color=style.BLUE)
        panel.axline(
            (0, 0), slope=stats.iqr(z) / stats.iqr(scores), color=style.GREY, linewidth=0.8
        )
        panel.set(title=f"α = β = {shape:g}", xlabel="normal quantile", ylabel="quantile of z")
    return figure
