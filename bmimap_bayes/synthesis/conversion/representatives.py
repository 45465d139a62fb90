"""A few of a trial's draws that stand for all of them.

Following children through a treatment costs too much to do for every draw. It is done for draws
spread evenly along the quantity that matters most. Each other draw takes the result of the nearest
of those, corrected by a regression on how the two differ: stratified sampling with control
variates (Owen 2013, Monte Carlo theory, methods and examples, chapter 8).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmimap_bayes.common.arrays import Array

_COUNT, _FEWEST = 15, 3  # on each chart; odd, so that one is in the middle
_RARE = 0.1  # a chart with less of the draws gets only the fewest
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

    @classmethod
    def of(cls, chart: str, draws: Mapping[str, Array], places: Array) -> "Representatives":
        """Choose among the draws at these places. The middle one is their mean."""
        values = np.array([each[places] for each in draws.values()], dtype=float)
        by_name = dict(zip(draws, values, strict=True))
        lead = by_name["age_mean" if by_name["age_mean"].std() > _WIDE_AGE_SD else "m_z"]
        lead = lead if np.ptp(lead) else by_name["s_z"]
        is_rare = len(places) < _RARE * len(draws["m_z"])
        count = min(_FEWEST if is_rare else _COUNT, len(places))
        order, nearest = np.argsort(lead), np.empty(len(places), dtype=np.int8)
        nearest[order] = np.arange(len(places)) * count // len(places)
        picks = order[((np.arange(count) + 0.5) * len(places) / count).astype(int)]
        chosen = np.vstack([values, lead])[:, picks]
        chosen[:, count // 2] = [*values.mean(axis=1), lead.mean()]

        centre, spread = chosen[:, count // 2, None], np.vstack([values, lead]).std(axis=1)

        def features(quantities: Array) -> Array:
            scores = (quantities - centre) / (spread[:, None] + 1e-9)
            return np.vstack([scores[:-1], scores[-1] ** 2 / 2])

        known = features(chosen)
        offsets = features(np.vstack([values, lead])) - known[:, nearest]
        known -= known.mean(axis=1, keepdims=True)
        regression = np.linalg.solve(known @ known.T + _RIDGE * np.eye(len(known)), known).T
        chosen_by_name = dict(zip(draws, chosen, strict=False))
        return cls(
            chart,
            chosen_by_name,
            places,
            nearest,
            offsets.astype(np.float32),
            regression * ~np.bool_(is_rare),
        )

    @property
    def count(self) -> int:
        """The number of chosen draws."""
        return len(self._regression)

    def to_all(self, results: Array) -> Array:
        """Extend results for the chosen draws, on the last axis, to all the draws on this chart."""
        return results[..., self._nearest] + results @ self._regression @ self._offsets
