"""A change of coordinates under which a trial's posterior is nearly a standard normal."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bmimap_bayes.bayes.engines.importance import Weighted
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend

_EDGE = 0.4  # in SDs: how near a bound a value starts to bend away from it
_FAR = 60.0  # in SDs: a bound that stands for none


class Scores(NamedTuple):
    """The values are the trial's unknowns, then each quantity's rows, with SDs of z as logs.

    Scores are mapped linearly, and each value is kept within its bounds. The quantities also
    follow a polynomial in the unknowns, as the forward map makes them; that changes no volume.
    """

    root: Tensor
    bend: Tensor  # (values, terms of the polynomial)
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
        low, high = model.s_z.support
        with np.errstate(divide="ignore"):
            supports += [(-free, free), model.m_z.support, (np.log(low), np.log(high))]
        values = np.vstack([proposed.unknowns, *proposed.quantities])
        values = values[:, np.isfinite(values).all(axis=0)]
        middle, sd = values.mean(axis=1), values.std(axis=1)
        lower, upper = (np.concatenate(ends) for ends in zip(*supports, strict=True))
        middle = middle.clip(lower, upper)
        lower, upper = np.maximum(lower, middle - _FAR * sd), np.minimum(upper, middle + _FAR * sd)

        edge = _EDGE * np.minimum(sd, (upper - lower) / 3)
        scaled = (values[:count].T - middle[:count]) * _EDGE / edge[:count]
        terms = np.vstack([np.ones(len(scaled)), _terms(scaled).T])
        gram = terms @ terms.T + 1e-3 * np.eye(len(terms))
        fitted = np.linalg.solve(gram, terms @ values[count:].T).T
        root = block_diag(_root(values[:count]), _root(values[count:] - fitted @ terms))
        bend = np.pad(fitted[:, 1:], [(count, 0), (0, 0)])
        return cls(root, bend, np.r_[middle[:count], fitted[:, 0]], lower, upper, edge, count)

    def values(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values at scores (..., values), and the log Jacobian less a constant."""
        free = self.centre + scores @ self.root.T
        if self.unknowns:
            scaled = (self._bounded(free)[0] - self.centre) * _EDGE / self.edge
            free = free + _terms(scaled[..., : self.unknowns]) @ self.bend.T
        return self._bounded(free)

    def _bounded(self, free: Tensor) -> tuple[Tensor, Tensor]:
        xp = backend(free)
        pushed_up = xp.softplus((self.lower - free) / self.edge)
        pushed_down = xp.softplus((free - self.upper) / self.edge)
        return free + self.edge * (pushed_up - pushed_down), -(pushed_up + pushed_down).sum(axis=-1)


def _terms(scaled: Tensor) -> Tensor:
    """Return the values, each pair's product and each cube; those level off beyond the draws."""
    tame = scaled / (1 + (scaled / 6) ** 4) ** 0.25
    pairs = tame[..., :, None] * tame[..., None, :]
    pairs = pairs.reshape((*scaled.shape[:-1], scaled.shape[-1] ** 2))
    return backend(scaled).concatenate([scaled, pairs, tame**3], axis=-1)


def _root(values: Array) -> Array:
    sd = values.std(axis=1)
    correlation = np.atleast_2d(np.corrcoef(values)) if len(values) else np.empty((0, 0))
    return sd[:, None] * np.linalg.cholesky(correlation + 1e-10 * np.eye(len(values)))
