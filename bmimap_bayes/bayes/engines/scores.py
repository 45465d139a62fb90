"""A change of coordinates under which a trial's posterior is nearly a standard normal."""

from typing import NamedTuple

import numpy as np

from bmimap_bayes.bayes.engines.importance import Weighted
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend

_EDGE = 0.4  # in SDs: how near a bound a value starts to bend away from it
_FAR = 60.0  # in SDs: a bound that stands for none


class Scores(NamedTuple):
    """The values are the trial's unknowns, then each quantity's rows, with SDs of z as logs.

    Scores are mapped linearly, plus a bend of the quantities in the unknowns' scores, which
    follows the forward map and changes no volume. Last, each value is kept within its bounds.
    """

    root: Tensor
    bend: Tensor  # (values, products of the unknowns' scores)
    centre: Tensor
    lower: Tensor
    upper: Tensor
    edge: Tensor
    unknowns: int

    @classmethod
    def of(cls, model: MappingModel, proposed: Weighted) -> "Scores":
        """Fit the map to draws that are spread about as the posterior is."""
        count, free = len(model.unknowns), np.full(2 * model.rows, np.inf)
        supports = [each.prior.support for each in model.unknowns.values()]
        with np.errstate(divide="ignore"):
            supports += [(-free, free), model.m_z.support, np.log(model.s_z.support)]
        values = np.vstack([proposed.unknowns, *proposed.quantities])
        values = values[:, np.isfinite(values).all(axis=0)]
        middle, sd = values.mean(axis=1), values.std(axis=1)
        lower, upper = (np.concatenate(ends) for ends in zip(*supports, strict=True))
        middle = middle.clip(lower, upper)
        lower, upper = np.maximum(lower, middle - _FAR * sd), np.minimum(upper, middle + _FAR * sd)

        root = np.zeros((len(values), len(values)))
        root[:count, :count] = _root(values[:count])
        scores = np.linalg.solve(root[:count, :count], values[:count] - middle[:count, None])
        terms = np.vstack([np.ones(scores.shape[1]), scores, _products(scores.T).T])
        fitted = np.linalg.solve(
            terms @ terms.T + 1e-3 * np.eye(len(terms)), terms @ values[count:].T
        ).T
        root[count:] = np.hstack([fitted[:, 1 : count + 1], _root(values[count:] - fitted @ terms)])
        bend = np.pad(fitted[:, count + 1 :], [(count, 0), (0, 0)])
        edge = _EDGE * np.minimum(sd, (upper - lower) / 3)
        return cls(root, bend, np.r_[middle[:count], fitted[:, 0]], lower, upper, edge, count)

    def values(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values at scores (..., values), and the log Jacobian less a constant."""
        xp = backend(scores, self.centre)
        free = self.centre + scores @ self.root.T
        if self.unknowns:
            free = free + _products(scores[..., : self.unknowns]) @ self.bend.T
        below, above = (self.lower - free) / self.edge, (free - self.upper) / self.edge
        pushed_up, pushed_down = xp.softplus(below), xp.softplus(above)
        values = free + self.edge * (pushed_up - pushed_down)
        return values, -(pushed_up + pushed_down).sum(axis=-1)


def _products(scores: Tensor) -> Tensor:
    """Return each pair's product and each cube, which level off beyond the draws' range."""
    xp = backend(scores)
    tame = scores / (1 + (scores / 5) ** 4) ** 0.25
    pairs = tame[..., :, None] * tame[..., None, :]
    return xp.concatenate(
        [pairs.reshape((*scores.shape[:-1], scores.shape[-1] ** 2)), tame**3], axis=-1
    )


def _root(values: Array) -> Array:
    sd = values.std(axis=1)
    correlation = np.atleast_2d(np.corrcoef(values)) if len(values) else np.empty((0, 0))
    return sd[:, None] * np.linalg.cholesky(correlation + 1e-10 * np.eye(len(values)))
