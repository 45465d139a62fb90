"""A few of a trial's draws that stand for all of them.

Following children through a treatment costs too much to do for every draw. It is done for draws
spread evenly along the quantity that matters most. Each other draw takes the result of the nearest
of those, corrected by a regression on how the two differ: stratified sampling with control
variates.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmimap_bayes.common.arrays import Array

_COUNT = 15  # on each chart; odd, so that one is in the middle
_WIDE_AGE_SD = 0.25  # years: a mean age as uncertain as this matters more than the level
_RIDGE = 0.02


@dataclass(frozen=True)
class Representatives:
    """The chosen draws on one chart, and the way back to all the draws on it."""

    chart: str
    chosen: Mapping[str, Array]
    places: Array  # of this chart's draws among the trial's
    _nearest: Array
    _offsets: Array  # (features, draws), from the nearest chosen draw
    _regression: Array  # (chosen, features)

    count = _COUNT
    middle = _COUNT // 2

    @classmethod
    def of(cls, chart: str, draws: Mapping[str, Array], places: Array) -> "Representatives":
        """Choose among the draws at these places. The middle one is their mean."""
        names, size = list(draws), len(places)
        values = np.array([each[places] for each in draws.values()], dtype=float)
        centre, spread = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
        sds = dict(zip(names, spread[:, 0], strict=True))
        lead = "m_z" if sds["m_z"] > 1e-6 else "s_z"
        lead = "age_mean" if sds["age_mean"] > _WIDE_AGE_SD else lead

        def features(quantities: Array) -> Array:
            scores = (quantities - centre) / (spread + 1e-6)
            return np.vstack([scores, scores[names.index(lead)] ** 2 / 2])

        order, nearest = np.argsort(values[names.index(lead)]), np.empty(size, dtype=np.int8)
        nearest[order] = np.arange(size) * _COUNT // size
        chosen = values[:, order[((np.arange(_COUNT) + 0.5) * size / _COUNT).astype(int)]]
        chosen[:, cls.middle] = centre[:, 0]
        known = features(chosen)
        offsets = (features(values) - known[:, nearest]).astype(np.float32)
        known -= known.mean(axis=1, keepdims=True)
        regression = np.linalg.solve(known @ known.T + _RIDGE * np.eye(len(known)), known).T
        by_name = dict(zip(names, chosen, strict=True))
        return cls(chart, by_name, places, nearest, offsets, regression)

    def to_all(self, results: Array) -> Array:
        """Extend results for the chosen draws, on the last axis, to all the draws on this chart."""
        return results[..., self._nearest] + results @ self._regression @ self._offsets
