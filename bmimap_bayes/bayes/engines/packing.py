"""One trial's arrays packed into a few, so that one compiled graph can be given another trial's.

Compiling takes far longer with each array that can be replaced, and with each length that is not
fixed. So the rows are filled out with spare ones, which stand still and skip the forward map.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from bmimap_bayes.bayes.engines.scores import Scores
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.bayes.model.nesting import form_of, with_arrays
from bmimap_bayes.bayes.model.noise import PairedNoise
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor
from bmimap_bayes.growth.smooth import SmoothChart
from bmimap_bayes.methods.links import IDENTITY, BmiLink

_CHART_GRID = "link_chart_grid"  # the one array whose length may change
_GROUPS = ("by_row", "by_real_row", "by_trial", "by_value")
_NO_STEPS = np.zeros(2), np.zeros((2, 2, 3))  # as many as WHO has, so that all charts are alike
Change = Callable[[str, Array], Any]  # takes an array's group, or else a name of its own


def packed(model: MappingModel, scores: Scores, capacity: int) -> tuple[dict[str, Array], Hashable]:
    """Return the arrays for so many rows, and what two trials must have alike to share a graph."""
    rows, count = model.rows, len(model.unknowns)
    is_real = np.arange(capacity) < rows
    real_values = np.r_[np.ones(count, dtype=bool), np.tile(is_real, 4)]
    parts: dict[str, Any] = {"rows": np.array(rows)}
    parts["is_spare"] = (np.arange(len(real_values)) >= scores.root.shape[1]).astype(float)
    # A spare entry copies the real one before it.
    copied = {"by_row": is_real.cumsum() - 1, "by_trial": [0], "by_value": real_values.cumsum() - 1}
    copied["by_real_row"] = copied["by_row"]

    def collect(name: str, values: Array) -> Array:
        if name in copied:
            columns = values.reshape(len(values), -1)[copied[name]].T if values.ndim else None
            filled = np.full((1, len(copied[name])), values) if columns is None else columns
            parts.setdefault(name, []).extend(filled.astype(float))
        elif name == "root":
            parts[name] = np.zeros((len(real_values), len(real_values)))
            parts[name][real_values, : values.shape[1]] = values
        elif name.endswith("_inverse"):
            parts[name] = np.zeros((2 * capacity, 2 * capacity))
            parts[name][: 2 * rows, np.tile(is_real, 2)] = values
        else:
            parts[name] = values
        return values

    alike = _changed(model, scores, collect)[0]
    data = {name: np.array(each) for name, each in parts.items()}
    return data, (form_of(alike), *(shape_of(name, each) for name, each in data.items()))


def shape_of(name: str, values: Array) -> tuple[int | None, ...]:
    """Return what a graph may assume of a packed array's shape."""
    return (None, *values.shape[1:]) if name == _CHART_GRID else values.shape


def unpacked(
    model: MappingModel, scores: Scores, data: dict[str, Tensor]
) -> tuple[MappingModel, Scores]:
    """Return the same model and scores, with each array taken from symbolic packed ones."""
    used, real = dict.fromkeys(_GROUPS, 0), slice(None, data["rows"])
    tables = (
        {**data, "by_real_row": data["by_real_row"][:, real]} if "by_real_row" in data else data
    )

    def extract(name: str, values: Array) -> Tensor:
        if name not in used:
            return data[name]
        start, width = used[name], values.shape[1] if values.ndim == 2 else 1
        used[name] += width
        return tables[name][start : start + width].T if values.ndim == 2 else tables[name][start]

    model, scores = _changed(model, scores, extract)
    return (replace(model, members=(real,)) if "by_real_row" in data else model), scores


def _changed(model: MappingModel, scores: Scores, change: Change) -> tuple[MappingModel, Scores]:
    def group(name: str, thing: Any) -> Any:
        return with_arrays(thing, lambda _, values: change(name, values))

    def noise(name: str, each: PairedNoise) -> PairedNoise:
        centre, scale, asymmetry = (change("by_row", part.T).T for part in each[:3])
        inverse = change(name, each.inverse)
        return PairedNoise(centre, scale, asymmetry, inverse, inverse)  # a density needs no root

    (rows,) = model.maps
    if not rows.runs_in_numpy:
        link = rows.batch.link
        if isinstance(link, BmiLink) and isinstance(link.chart, SmoothChart):
            link = replace(link, chart=replace(link.chart, steps=link.chart.steps or _NO_STEPS))
        rows = group("by_real_row", replace(rows, batch=replace(rows.batch, link=IDENTITY)))
        rows = replace(rows, batch=replace(rows.batch, link=with_arrays(link, change, "link")))
    unknowns = {
        name: replace(
            each,
            prior=group("by_trial", each.prior),
            reported=change("by_trial", each.reported),
            trial_of=slice(None),
            loading=change("by_row", each.loading),
        )
        for name, each in model.unknowns.items()
    }
    changed = replace(
        model,
        maps=(rows,),
        reported=change("by_row", model.reported.T).T,
        m_z=group("by_row", model.m_z),
        s_z=group("by_row", model.s_z),
        unknowns=unknowns,
        sampling_error=noise("sampling_inverse", model.sampling_error),
        mapping_error=noise("mapping_inverse", model.mapping_error),
    )
    by_value = (change("by_value", each) for each in scores[1:])
    return changed, Scores(change("root", scores.root), *by_value)
