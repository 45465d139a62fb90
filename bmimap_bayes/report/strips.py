"""The rows of a fit, laid out for the page's small interval plots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmimap_bayes.arms.arm import grouped
from bmimap_bayes.arms.table import arms_of
from bmimap_bayes.bayes.fit.flags import PAPER_METHODS
from bmimap_bayes.bayes.fit.result import Fit, parts_of
from bmimap_bayes.bayes.model.trial import SOURCES
from bmimap_bayes.common.arrays import Array

WIDTH = 190
MOST_ROWS = 2000


class Axis(NamedTuple):
    """One scale for all strips of a quantity."""

    low: float
    high: float

    @classmethod
    def around(cls, values: Array) -> "Axis":
        """Cover all but the most extreme values, which are drawn at the edge."""
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.005, 0.995]) if finite.size else (0, 1)
        return cls(np.floor(2 * low - 0.1) / 2, np.ceil(2 * high + 0.1) / 2)

    def place(self, value: float) -> float:
        """Return a value's position in pixels."""
        share = min(max((value - self.low) / (self.high - self.low), 0), 1)
        return round(8 + share * (WIDTH - 16), 1)

    @property
    def ticks(self) -> list[float]:
        """Round values to label."""
        step = max(np.ceil((self.high - self.low) / 3) / 2, 0.5)
        return list(
            step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) + 0.0
        )


def fit_context(fit: Fit, truth: Array | None = None) -> dict[str, Any]:
    """Gather what the results section shows, grouped by trial."""
    arms = arms_of(parts_of(fit)[0])
    summary = fit.summary.reset_index(drop=True)
    rows = summary.iloc[:MOST_ROWS].to_dict("records")
    for position, (row, arm) in enumerate(zip(rows, arms, strict=False)):
        known = {} if truth is None else dict(zip(("mean", "sd"), truth[:, position], strict=True))
        rows[position] = {"result": row, "arm": arm, "truth": known}
    is_mapped = summary["share_shape"].notna()
    shares = summary.loc[is_mapped, [f"share_{source}" for source in SOURCES]]
    scales = pd.Series([arm.scale for arm in arms])[is_mapped]
    return {
        "trials": grouped(rows, lambda row: row["arm"].study),
        "hidden": max(len(arms) - MOST_ROWS, 0),
        "axes": {
            name: Axis.around(summary[[f"z_{name}_lower", f"z_{name}_upper"]].to_numpy(float))
            for name in ("mean", "sd")
        },
        "methods": PAPER_METHODS,
        "has_truth": truth is not None,
        "sources": SOURCES,
        "shares": {scale: each.mean().to_dict() for scale, each in shares.groupby(scales)},
        "width": WIDTH,
    }
