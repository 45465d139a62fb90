"""The forward map: from a target distribution and the covariates to moments on both scales.

The solver, the reverse mapping and the posterior's likelihood all get their moments here.
A distribution is given by ``latent``, whose last axis holds the family's mean and log SD
before any truncation. A summary's last axis holds the source's mean and log SD, then the
target's.
"""

from dataclasses import dataclass

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.covariates import legendre

SOURCE, TARGET = slice(0, 2), slice(2, 4)
_SPAN = 6.5  # normal scores; what lies beyond moves no moment that we use


@dataclass
class Population:
    """Weighted representative children, with shape (..., arms, cells, nodes)."""

    source: Array
    target: Array
    weights: Array

    def average(self, values: Array) -> Array:
        """Average over each arm's children."""
        return np.einsum("...ck,...ck->...", self.weights, values)

    def moments(self, values: Array) -> list[Array]:
        """Return each arm's mean and log SD."""
        mean = self.average(values)
        return [mean, np.log(self.average((values - mean[..., None, None]) ** 2)) / 2]

    def summary(self) -> Array:
        """Return the mean and log SD on both scales."""
        return np.stack([*self.moments(self.source), *self.moments(self.target)], axis=-1)


def population(batch: Batch, latent: Array) -> Population:
    """Lay out the children that a latent distribution implies."""
    cells = batch.cells
    curve = batch.link.at(cells.values)
    mean, sd = latent[..., 0, None, None], np.exp(latent[..., 1, None, None])
    top = np.full_like(mean, _SPAN)
    if curve.ceiling is not None:
        top = np.minimum((curve.ceiling - mean) / sd, _SPAN)
    # A ceiling below the latent mean leaves only a tail: measure the density from its peak.
    peak_squared = np.minimum(top, 0) ** 2
    bottom = -np.sqrt(peak_squared + _SPAN**2)
    positions, weights = legendre(batch.link.nodes)
    scores = bottom + (top - bottom) * positions
    weights = weights * np.exp((peak_squared - scores**2) / 2)
    weights = weights * (cells.weights / weights.sum(axis=-1, keepdims=True))
    target = batch.link.target_family.at_scores(scores, mean, sd)
    source, target, weights = np.broadcast_arrays(curve.to_source(target), target, weights)
    return Population(source, target, weights)


def summarise(batch: Batch, latent: Array) -> Array:
    """Return the mean and log SD on both scales; NaN where the distribution is impossible."""
    with np.errstate(all="ignore"):
        return population(batch, latent).summary()


def inverse_2x2(matrices: Array) -> Array:
    """Invert a stack of 2 x 2 matrices; a singular one gives infinities rather than an error."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        return np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (0, 1), (-2, -1))
