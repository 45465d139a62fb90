"""Each result's figures by name, for its page and as files."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from markupsafe import Markup

from bmimap_bayes.bayes.fit.result import Fit
from bmimap_bayes.report import arm_plots
from bmimap_bayes.synthesis.pooling.result import Nma
from bmimap_bayes.validation.result import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Callable[[], "Figure"]
_FEWEST_FOR_INFLUENCE = 3


def plots_of(result: Fit | Validation | Nma) -> dict[str, Plot]:
    """Name the plots that mean something for this result. None is drawn yet."""
    if isinstance(result, Fit):
        return arm_plots.plots_of(result)
    if isinstance(result, Validation):
        return {"mapped": result.plot_mapped, "coverage": result.plot_coverage}
    trials = len(result.influence)
    plots: dict[str, tuple[Plot, bool]] = {
        "effects": (result.plot_forest, True),
        "network": (result.plot_network, not result.is_pairwise),
        "ranks": (result.plot_ranks, not result.is_pairwise),
        "nodesplit": (result.plot_nodesplit, len(result.nodesplit) > 0),
        "influence": (result.plot_influence, trials >= _FEWEST_FOR_INFLUENCE),
        "funnel": (result.plot_funnel, trials >= _FEWEST_FOR_INFLUENCE),
        "mapping": (result.plot_comparison, (result.contrasts.table["scale"] != "zbmi").any()),
        "sensitivity": (result.plot_sensitivity, True),
    }
    return {name: plot for name, (plot, applies) in plots.items() if applies} | {
        name: partial(result.plot_studies, *pair) for pair, name in forest_names(result).items()
    }


def forest_names(result: Nma) -> dict[tuple[str, str], str]:
    """Name each comparison's forest plot, in characters that any file system takes."""
    return {
        pair: f"forest_{number}_" + "_vs_".join(_slug(name) for name in pair)
        for number, pair in enumerate(result.direct_comparisons, 1)
    }


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:30].strip("-")


def write_figures(result: Fit | Validation | Nma, folder: Path, file_type: str) -> None:
    """Write each figure as a file."""
    from bmimap_bayes.common.figure import drawn

    folder.mkdir(parents=True, exist_ok=True)
    for name, plot in plots_of(result).items():
        (folder / f"figure_{name}.{file_type}").write_bytes(drawn(plot(), file_type))


def inline(plot: Plot, description: str) -> Markup:
    """Draw a plot as SVG to stand in a page. matplotlib has escaped its text."""
    from bmimap_bayes.common.figure import drawn

    svg = drawn(plot(), "svg").decode()
    # Every figure numbers its groups from 1, and a page's ids must be unique.
    body = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") + len("<svg") :])
    return Markup('<svg class="plot" role="img" aria-label="{}"').format(description) + Markup(body)
