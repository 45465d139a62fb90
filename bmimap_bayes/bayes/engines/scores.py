"""A change of coordinates under which a trial's posterior is nearly a standard normal."""

from typing import NamedTuple

import numpy as np

from bmimap_bayes.bayes.engines.importance import Weighted
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.bayes.model.noise import Pair
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend

_EDGE = 0.4  # in SDs: how near a bound a value starts to bend away from it
_FAR = 60.0  # in SDs: a bound that stands for none


class Scores(NamedTuple):
    """The values are the trial's unknowns, then each quantity's rows, with SDs of z as logs.

    Scores are mapped linearly, and each value is kept within its bounds. The quantities are
    measured from the map's solution under those unknowns, which changes no volume. However thin
    and bent the ridge that the reported figures allow, it is then straight.
    """

    root: Tensor  # (values, scores)
    centre: Tensor
    lower: Tensor
    upper: Tensor
    edge: Tensor

    @classmethod
    def of(cls, model: MappingModel, proposed: Weighted) -> "Scores":
        """Fit the map to draws that are spread about as the posterior is."""
        count, free = len(model.unknowns), np.full(2 * model.rows, np.inf)
        supports = [each.prior.support for each in model.unknowns.values()]
        low, high = model.s_z.support
        with np.errstate(divide="ignore"):
            supports += [(-free, free), model.m_z.support, (np.log(low), np.log(high))]
        errors = model.mapping_error.draw(proposed.normals[count : count + 2 * model.rows])
        solved = np.tile(proposed.quantities[:2] - np.array(errors), (2, 1, 1))
        is_possible = np.isfinite(proposed.quantities).all(axis=(0, 1))
        values, offsets = (
            np.vstack([proposed.unknowns, *each])[:, is_possible]
            for each in (proposed.quantities, proposed.quantities - solved)
        )
        middle, sd = values.mean(axis=1), values.std(axis=1)
        lower, upper = (np.concatenate(ends) for ends in zip(*supports, strict=True))
        middle = middle.clip(lower, upper)
        lower, upper = np.maximum(lower, middle - _FAR * sd), np.minimum(upper, middle + _FAR * sd)

        # An unknown that moves no row stands still.
        moves = np.ones(len(values), dtype=bool)
        moves[:count] = [each.loading.any() for each in model.unknowns.values()]
        root = np.zeros((len(values), moves.sum()))
        root[moves] = _root(offsets[moves])
        edge = _EDGE * np.minimum(sd, (upper - lower) / 3)
        return cls(root, offsets.mean(axis=1), lower, upper, edge)

    def unknowns(self, scores: Tensor) -> Tensor:
        """Return values, (..., values), of which only the unknowns are right."""
        return self._bounded(self.centre + scores @ self.root.T)[0]

    def values(self, scores: Tensor, solved: Pair) -> tuple[Tensor, Tensor]:
        """Return the values and the log Jacobian, given z's mean and log SD, (..., rows)."""
        free, xp = self.centre + scores @ self.root.T, backend(scores)
        unmoved = 0 * free[..., : -4 * solved[0].shape[-1]]
        return self._bounded(free + xp.concatenate([unmoved, *solved, *solved], axis=-1))

    def _bounded(self, free: Tensor) -> tuple[Tensor, Tensor]:
        xp = backend(free)
        pushed_up = xp.softplus((self.lower - free) / self.edge)
        pushed_down = xp.softplus((free - self.upper) / self.edge)
        return free + self.edge * (pushed_up - pushed_down), -(pushed_up + pushed_down).sum(axis=-1)


def _root(values: Array) -> Array:
    correlation = np.corrcoef(values) + 1e-10 * np.eye(len(values))
    return values.std(axis=1)[:, None] * np.linalg.cholesky(correlation)
