"""Converting a change or a difference, which has no SD of its own to map, by the local slope.

A treatment is taken to shift every child's z alike. The slope is then the change in mean z for
one unit of mean BMI or percentile, at the trial's level, age and chart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import Batch, batch_of
from bmimap_bayes.methods.forward import TARGET, population, summarise
from bmimap_bayes.methods.quadrature import solve

_STEP = np.array([0.02, 0])
_MOST_UNEVEN = 0.5  # more would come from children too rare to be in the reported SD


class Slopes(NamedTuple):
    """Plausible slopes, and the change in the source that growth alone brings each arm."""

    values: Array
    # The share of a change's variance that is the slope differing between children, and so
    # mapping error rather than sampling error.
    unevenness: Array
    growth: Array | float = 0.0


def slopes_at(batch: Batch, latent: Array) -> Array:
    """Return z per unit of the source, for each latent distribution."""
    change = summarise(batch, latent + _STEP) - summarise(batch, latent - _STEP)
    return change[:, 2] / change[:, 0]


def from_baselines(starts: list[Arm], ends: list[Arm], charts: ChartLibrary) -> Slopes:
    """Find each arm's slope from its own baseline."""
    before = batch_of(starts, charts)
    solution = solve(before)
    link = max(solution.links, key=lambda each: getattr(each, "ceiling", 0))
    latent = solution.latent if link is before.link else solve(replace(before, link=link)).latent
    after = replace(batch_of(ends, charts), link=link)
    growth = summarise(after, latent)[:, 0] - before.mean + 0 * solution.summary[:, 0]
    return Slopes(slopes_at(after, latent), _unevenness(after, latent), growth)


def from_prior(end: Arm, levels: Array, charts: ChartLibrary, mean: float | None) -> Slopes:
    """Find the slope at each of several zBMI levels, (means and SDs, levels).

    With the ``mean`` on the source scale known, only their SDs are borrowed.
    """
    batch = replace(batch_of([end] * levels.shape[1], charts), mean=levels[0], sd=levels[1])
    solution = solve(batch, TARGET)
    latent = solution.latent.copy()
    for _ in range(20 if mean is not None else 0):
        gap = mean - summarise(batch, latent)[:, 0]
        latent[:, 0] += np.clip(gap * slopes_at(batch, latent), -0.5, 0.5)
    slopes = slopes_at(batch, latent)
    possible = np.isfinite(slopes + solution.summary[:, 0])
    return Slopes(slopes[possible], _unevenness(batch, latent)[possible])


def _unevenness(batch: Batch, latent: Array) -> Array:
    with np.errstate(all="ignore"):
        above, below = population(batch, latent + _STEP), population(batch, latent - _STEP)
        local = (above.source - below.source) / (above.target - below.target)
        share = 1 - above.average(local) ** 2 / above.average(local**2)
    return np.fmin(share, _MOST_UNEVEN).clip(0)
