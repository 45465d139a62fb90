"""A forest plot's frame: a line for each estimate, with its label and figures beside it.

Margins are set in inches and labels are plain text, since automatic layout is slow with hundreds.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmimap_bayes.common import style
from bmimap_bayes.common.arrays import Array, floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, FONT = 7.0, 8
_LETTER, _EDGE, _AXIS, _LEGEND_LINE = 0.068, 0.08, 0.55, 0.19  # inches
_LONGEST_LABEL, _MOST_LABELS = 40, 300


class Line(NamedTuple):
    """A label, and the text for each column on the right."""

    label: str
    cells: Sequence[str] = ()
    is_bold: bool = False


def frame(
    lines: Sequence[Line],
    headings: Sequence[str],
    axis: str,
    *,
    legend_lines: float = 1,
    title: str = "",
) -> tuple["Figure", "Axes"]:
    """Lay out the text. Line k is at height k of the panel, counting down."""
    pitch = 0.24 if len(lines) <= 12 else 0.19 if len(lines) <= 40 else 0.135
    body = pitch * (min(len(lines), _MOST_LABELS) + 1)
    above = 0.3 + 0.25 * bool(title)
    below = _AXIS + _LEGEND_LINE * legend_lines
    height = above + body + below
    figure, (panel,) = style.panels(size=(WIDTH, height), layout=None)
    shown = [
        (k, line) for k, line in enumerate(lines) if len(lines) <= _MOST_LABELS or line.is_bold
    ]
    place: dict[str, Any] = {
        "transform": _inches_by_line(figure, panel),
        "va": "center",
        "fontsize": FONT,
    }
    right = WIDTH - _EDGE
    for column in reversed(range(len(headings))):
        cells = [(k, line.cells[column], line.is_bold) for k, line in shown if line.cells]
        for k, text, is_bold in cells:
            panel.text(right, k, text, ha="right", weight=_weight(is_bold), **place)
        panel.text(right, -1, headings[column], ha="right", **place).set_verticalalignment("bottom")
        texts = [*headings[column].splitlines(), *(text for _, text, _ in cells)]
        right -= _LETTER * max(map(len, texts)) + 0.12
    for k, line in shown:
        text = style.literal(line.label, _LONGEST_LABEL if line.cells else 2 * _LONGEST_LABEL)
        backing = None if line.cells else {"color": "white", "pad": 0}  # a heading may be long
        panel.text(_EDGE, k, text, weight=_weight(line.is_bold), bbox=backing, **place)
    beside = [line for _, line in shown if line.cells] or [line for _, line in shown]
    longest = max((len(line.label) * (1 + line.is_bold / 8) for line in beside), default=0)
    left = 2 * _EDGE + _LETTER * min(longest, _LONGEST_LABEL)
    panel.set_position((left / WIDTH, below / height, (right - left) / WIDTH, body / height))
    panel.set(ylim=(len(lines), -1), yticks=[])
    panel.spines["left"].set_visible(False)
    panel.tick_params(labelsize=FONT)
    panel.locator_params(axis="x", nbins=1 + int(2 * (right - left)), steps=[1, 2, 5, 10])
    panel.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    # Centred on the panel, unless it would then run off the page.
    half = _LETTER * len(axis) / 2
    centre = np.clip((left + right) / 2, half, WIDTH - half) / WIDTH
    figure.text(centre, (below - 0.38) / height, axis, ha="center", fontsize=FONT)
    figure.text(_EDGE / WIDTH, 1 - 0.08 / height, title, va="top", fontsize=FONT + 2, weight="bold")
    return figure, panel


def legend(figure: "Figure", columns: int) -> None:
    """Explain the marks of the first panel, in the space left for it at the foot."""
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="lower center", ncols=columns, frameon=False, fontsize=FONT)


def show_range(panel: "Axes", needed: Sequence[float] | Array, wanted: Array | None = None) -> None:
    """Show 0, all that is ``needed``, and what is ``wanted`` short of tripling the range."""
    low, high = np.nanmin([0, *needed]), np.nanmax([0, *needed])
    if wanted is not None:
        span = high - low
        low = max(np.nanmin([low, *wanted.flat]), low - span)
        high = min(np.nanmax([high, *wanted.flat]), high + span)
    panel.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def intervals(
    panel: "Axes", rows: ArrayLike, limits: ArrayLike, color: str, width: float, label: str = ""
) -> None:
    """Draw (lower, upper) ``limits``, with an arrow where one runs out of the range shown."""
    heights, (lower, upper) = floats(rows), floats(limits).reshape(-1, 2).T
    if not len(heights):
        return
    panel.hlines(heights, lower, upper, color=color, linewidth=width, label=label)
    arrows(panel, heights, limits, color)


def arrows(panel: "Axes", rows: ArrayLike, limits: ArrayLike, color: str) -> None:
    """Mark each end of (lower, upper) ``limits`` that runs out of the range shown."""
    heights, (lower, upper) = floats(rows), floats(limits).reshape(-1, 2).T
    low, high = panel.get_xlim()
    for cut, end, head in ((heights[lower < low], low, "<"), (heights[upper > high], high, ">")):
        if len(cut):
            ends = np.full(len(cut), end)
            panel.plot(ends, cut, ls="", marker=head, color=color, ms=6, clip_on=False)


def estimate(figures: Mapping[str, float], digits: int = 3) -> str:
    """Write an interval, after its mean if it has one, with more digits if it is very narrow."""
    if 0 < (width := figures["upper"] - figures["lower"]) < 0.01:
        digits = int(2 - np.log10(width))
    mean, lower, upper = (f"{figures[name]:z.{digits}f}" for name in ("mean", "lower", "upper"))
    return f"{mean} ({lower} to {upper})".removeprefix("nan ").replace("-", "−")


def shortened(label: str, most: int) -> str:
    """Cut a label to be part of a line's."""
    return label if len(label) <= most else label[: most - 1] + "…"


def marked(study: str, is_outlier: bool) -> str:
    """Star an outlier's name."""
    return shortened(study, _LONGEST_LABEL - 2) + " *" * is_outlier


def measure(chart: str = "") -> str:
    """Name the axis of effects, with the chart that they were put on."""
    return "difference in change in zBMI" + f" ({style.literal(chart, 16)})" * bool(chart)


def against(versus: str, chart: str = "") -> str:
    """Name the axis of effects against one treatment."""
    return f"{measure(chart)} against {style.literal(versus)}"


def _weight(is_bold: bool) -> str:
    return "bold" if is_bold else "normal"


def _inches_by_line(figure: "Figure", panel: "Axes") -> object:
    from matplotlib.transforms import blended_transform_factory

    return blended_transform_factory(figure.dpi_scale_trans, panel.transData)
