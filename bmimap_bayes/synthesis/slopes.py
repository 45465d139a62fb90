"""Converting a change or a difference, which has no SD of its own to map, by the local slope.

A treatment is taken to shift every child's z alike. The slope is then the change in mean z for
one unit of mean BMI or percentile, at the trial's level, age and chart.
"""

from dataclasses import replace

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import Batch, batch_of
from bmimap_bayes.methods.forward import TARGET, summarise
from bmimap_bayes.methods.quadrature import solve

_STEP = np.array([0.02, 0])


def slopes_at(batch: Batch, latent: Array) -> Array:
    """Return z per unit of the source, for each latent distribution."""
    change = summarise(batch, latent + _STEP) - summarise(batch, latent - _STEP)
    return change[:, 2] / change[:, 0]


def from_baselines(starts: list[Arm], ends: list[Arm], charts: ChartLibrary) -> tuple[Array, Array]:
    """Return each arm's slope, and the change that growth alone would bring it."""
    before = batch_of(starts, charts)
    solution = solve(before)
    link = max(solution.links, key=lambda each: getattr(each, "ceiling", 0))
    latent = (
        solve(replace(before, link=link)).latent if link is not before.link else solution.latent
    )
    after = replace(batch_of(ends, charts), link=link)
    growth = summarise(after, latent)[:, 0] - before.mean + 0 * solution.summary[:, 0]
    return slopes_at(after, latent), growth


def from_prior(end: Arm, levels: Array, charts: ChartLibrary, mean: float | None) -> Array:
    """Return the slope at each of several zBMI levels, (means and SDs, levels).

    With the ``mean`` on the source scale known, only their SDs are borrowed.
    """
    batch = replace(batch_of([end] * levels.shape[1], charts), mean=levels[0], sd=levels[1])
    solution = solve(batch, TARGET)
    latent = solution.latent.copy()
    for _ in range(20 if mean is not None else 0):
        gap = mean - summarise(batch, latent)[:, 0]
        latent[:, 0] += np.clip(gap * slopes_at(batch, latent), -0.5, 0.5)
    slopes = slopes_at(batch, latent)
    return slopes[np.isfinite(slopes + solution.summary[:, 0])]
