"""The forward map: from a target distribution and the covariates to the reported figures.

The solver, the importance engine and the PyMC model all run these lines, on NumPy arrays or on
PyTensor variables. A distribution is given by ``latent``, whose last axis holds the family's mean
and log SD before any truncation or drift with age. A summary's last axis holds the source's mean
and log SD, then the target's.
"""

from collections.abc import Mapping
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
    children = _children(batch, *cell_normals(batch, latent))
    return Population(*np.broadcast_arrays(children.source, children.target, children.weights))


def summarise(batch: Batch, latent: Array) -> Array:
    """Return the figures on both scales; NaN where the distribution is impossible."""
    with np.errstate(all="ignore"):
        return np.stack(summary_of(batch, latent[..., 0], latent[..., 1]), axis=-1)


def summary_of(batch: Batch, mean: Tensor, log_sd: Tensor) -> list[Tensor]:
    """Do as `summarise` does, with the latent pair and the four results apart."""
    if batch.link is PREVALENCE:
        return [*expected_figures(batch, mean, log_sd), mean, log_sd]
    curve = batch.link.at(batch.cells.values)
    normals = _normals(batch, curve, mean, log_sd)
    figures = _figures(batch, curve, normals)
    if curve.ceiling is None:
        return [*figures, mean, log_sd]
    return [*figures, *(each[..., 0, 0] for each in normals.moments(batch.cells.weights))]


def expected_figures(batch: Batch, mean: Tensor, log_sd: Tensor) -> list[Tensor]:
    """Return the source's mean and log SD where the bounded target has this mean and log SD.

    Where no children can have those, the figures are of some who come near.
    """
    xp = backend(mean, log_sd)
    if batch.link is PREVALENCE:
        return [xp.ndtr((mean - batch.fixed["cutoff"]) / xp.exp(log_sd)), log_sd]
    curve = batch.link.at(batch.cells.values)
    normals = CellNormals(mean[..., None, None], xp.exp(log_sd)[..., None, None], curve.ceiling)
    if curve.ceiling is not None:
        normals = untruncated(*normals, drift(batch, *batch.cells), batch.cells.weights)
    return _figures(batch, curve, normals)


def cell_normals(batch: Batch, latent: Array) -> tuple[Curve, CellNormals]:
    """Return each cell's relation between the scales, and its distribution."""
    curve = batch.link.at(batch.cells.values)
    return curve, _normals(batch, curve, latent[..., 0], latent[..., 1])


def drift(batch: Batch, covariates: Mapping[str, Tensor], weights: Tensor) -> Tensor:
    """Return how far the mean z at these ages and sexes, (arms, cells, 1), lies from the arm's."""
    slopes = {"age": batch.trend, "male": batch.fixed.get("sex_gap")}
    terms = [
        each[:, None, None] * covariates[name] for name, each in slopes.items() if each is not None
    ]
    if not terms:
        return 0.0
    total = sum(terms[1:], terms[0])
    return total - (weights * total).sum(axis=1, keepdims=True)


def drift_of_children(arm: Batch, covariates: Mapping[str, Array]) -> Array:
    """Return the `drift` of each of one arm's children."""
    children = {name: each.reshape(1, -1, 1) for name, each in covariates.items()}
    return np.ravel(
        drift(arm, children, 1 / max((each.size for each in children.values()), default=1))
    )


def _normals(batch: Batch, curve: Curve, mean: Tensor, log_sd: Tensor) -> CellNormals:
    sd = backend(log_sd).exp(log_sd)[..., None, None]
    return CellNormals(mean[..., None, None] + drift(batch, *batch.cells), sd, curve.ceiling)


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


def _figures(batch: Batch, curve: Curve, normals: CellNormals) -> list[Tensor]:
    """Summarise the source as each arm did: by its moments, or by its quantiles."""
    children = _children(batch, curve, normals)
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
