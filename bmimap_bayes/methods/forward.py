"""The forward map: from a target distribution and the covariates to the reported figures.

The solver, the importance engine and the PyMC model all run these lines, on NumPy arrays or on
PyTensor variables. A distribution is given by ``latent``, whose last axis holds the family's mean
and log SD before any truncation or drift with age. A summary's last axis holds the source's mean
and log SD, then the target's.
"""

from dataclasses import dataclass

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.covariates import legendre
from bmimap_bayes.methods.links import PREVALENCE, Curve
from bmimap_bayes.methods.quantiles import median_and_spread
from bmimap_bayes.methods.truncation import SPAN, CellNormals, untruncated

SOURCE, TARGET = slice(0, 2), slice(2, 4)


@dataclass
class Population:
    """Weighted representative children, to broadcast as (..., arms, cells, nodes)."""

    source: Tensor
    target: Tensor
    weights: Tensor

    def average(self, values: Tensor) -> Tensor:
        """Average over each arm's children."""
        if isinstance(values, np.ndarray):  # the same sum, with no array of products
            return np.einsum("...ck,...ck->...", self.weights, values)
        return (self.weights * values).sum(axis=(-2, -1))

    def moments(self, values: Tensor) -> list[Tensor]:
        """Return each arm's mean and log SD."""
        mean = self.average(values)
        variance = self.average((values - mean[..., None, None]) ** 2)
        return [mean, backend(mean).log(variance + 1e-200) / 2]

    def summary(self) -> Array:
        """Return the mean and log SD on both scales."""
        return np.stack([*self.moments(self.source), *self.moments(self.target)], axis=-1)


def population(batch: Batch, latent: Array) -> Population:
    """Lay out the children that a latent distribution implies."""
    curve = batch.link.at(batch.cells.values)
    return population_of(batch, curve, _normals(batch, curve, latent))


def summarise(batch: Batch, latent: Array) -> Array:
    """Return the figures on both scales; NaN where the distribution is impossible."""
    with np.errstate(all="ignore"):
        curve = batch.link.at(batch.cells.values)
        normals = _normals(batch, curve, latent)
        children = _children(batch, curve, normals)
        figures = [*_figures(batch, curve, normals, children), *children.moments(children.target)]
        return np.stack(figures, axis=-1)


def expected_figures(batch: Batch, mean: Tensor, log_sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the mean and log SD that children with this target mean and log SD would report.

    The third value is 0 where such children can exist. Otherwise it is the squared distance, in
    SDs and log SDs, to the nearest that were found, whose figures are given.
    """
    xp = backend(mean, log_sd)
    if batch.link is PREVALENCE:
        return xp.ndtr((mean - batch.fixed["cutoff"]) / xp.exp(log_sd)), log_sd, 0 * mean
    curve = batch.link.at(batch.cells.values)
    normals, miss = normals_with(batch, curve, mean, log_sd)
    centre, log_spread = _figures(batch, curve, normals, _children(batch, curve, normals))
    return centre, log_spread, miss


def normals_with(
    batch: Batch, curve: Curve, mean: Tensor, log_sd: Tensor
) -> tuple[CellNormals, Tensor]:
    """Find the distribution whose target has this mean and log SD, and by how much it misses."""
    mean, sd = mean[..., None, None], backend(log_sd).exp(log_sd)[..., None, None]
    if curve.ceiling is None:
        return CellNormals(mean, sd, None), 0 * log_sd
    normals, miss = untruncated(mean, sd, _drift(batch), curve.ceiling, batch.cells.weights)
    return normals, miss[..., 0, 0]


def population_of(batch: Batch, curve: Curve, normals: CellNormals) -> Population:
    """Lay out the children of a distribution that `normals_with` found."""
    children = _children(batch, curve, normals)
    return Population(*np.broadcast_arrays(children.source, children.target, children.weights))


def _drift(batch: Batch) -> Tensor:
    """Return how far each cell's mean lies from the arm's, by its age."""
    if batch.trend is None:
        return 0.0
    ages, weights = batch.cells.values["age"], batch.cells.weights
    return batch.trend[:, None, None] * (ages - (weights * ages).sum(axis=1, keepdims=True))


def _normals(batch: Batch, curve: Curve, latent: Array) -> CellNormals:
    mean, sd = latent[..., 0, None, None], np.exp(latent[..., 1, None, None])
    return CellNormals(mean + _drift(batch), sd, curve.ceiling)


def _children(batch: Batch, curve: Curve, normals: CellNormals) -> Population:
    xp, top = backend(normals.mean), normals.top
    # A ceiling below the latent mean leaves only a tail: measure the density from its peak.
    peak_squared = xp.minimum(top, 0) ** 2
    bottom = -xp.sqrt(peak_squared + SPAN**2)
    positions, weights = legendre(batch.link.nodes)
    scores = bottom + (top - bottom) * positions
    weights = weights * xp.exp((peak_squared - scores**2) / 2)
    weights = weights * (batch.cells.weights / weights.sum(axis=-1, keepdims=True))
    target = batch.link.target_family.at_scores(scores, normals.mean, normals.sd)
    return Population(curve.to_source(target), target, weights)


def _figures(
    batch: Batch, curve: Curve, normals: CellNormals, children: Population
) -> list[Tensor]:
    """Summarise the source as each arm did: by its moments, or by its quantiles."""
    moments = children.moments(children.source)
    if batch.tail is None:
        return moments
    xp, is_median = backend(*moments), batch.tail > 0
    quantiles = median_and_spread(batch, curve, normals, xp.where(is_median, batch.tail, 0.25))
    return [xp.where(is_median, *pair) for pair in zip(quantiles, moments, strict=True)]


def inverse_2x2(matrices: Array) -> Array:
    """Invert a stack of 2 x 2 matrices; a singular one gives infinities rather than an error."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        return np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (0, 1), (-2, -1))
