"""The posterior with a few rows taken out or put in, at a cost that the other rows do not raise."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.pooling.exact import NEGLIGIBLE, Posterior, precisions, solve
from bmimap_bayes.synthesis.pooling.model import Network, Regression

# Where the rows taken out were all that informed a term, subtracting them leaves rounding error.
# This share of the term's precision is put back, to cover it.
_ROUNDING = 1e-10
_EDGE_WEIGHT = 1e-9


class Revision(NamedTuple):
    """The revised posterior of some terms, and how much the misfit fell at each of its nodes."""

    terms: Array
    posterior: Posterior
    chi_square: Array


def revise(
    posterior: Posterior, removed: Regression, added: Regression | None = None, *, keep: Array
) -> Revision:
    """Replace rows, and return the posterior of the terms that they or ``keep`` involve.

    Columns of ``added`` beyond those of the posterior are new terms, with flat priors.
    """
    count = posterior.means.shape[1]
    changes = [(-1, removed), *([(1, added)] if added else [])]
    involved = np.vstack([keep[:, :count], *(rows.design[:, :count] for _, rows in changes)])
    old = np.flatnonzero(involved.any(axis=0))
    new = np.arange(count, changes[-1][1].design.shape[1])
    # Nearly always tau stays where it was likely before, and the rest of the grid can be skipped.
    likely, last = np.flatnonzero(posterior.weights > NEGLIGIBLE**2), len(posterior.weights) - 1
    revision = _revise(posterior.take(likely, old), changes, old, new)
    at_edges = revision.posterior.weights[[0, -1]] * [likely[0] > 0, likely[-1] < last]
    if at_edges.max() < _EDGE_WEIGHT:
        return revision
    return _revise(posterior.take(np.arange(last + 1), old), changes, old, new)


def _revise(
    before: Posterior, changes: Sequence[tuple[int, Regression]], old: Array, new: Array
) -> Revision:
    terms, nodes = np.concatenate([old, new]), len(before.means)
    centre, score = np.zeros((2, nodes, len(terms)))
    precision = np.zeros((nodes, len(terms), len(terms)))
    centre[:, : len(old)], known = before.means, np.linalg.inv(before.covariances)
    precision[:, : len(old), : len(old)] = known + np.diag(_ROUNDING * known.max(axis=0).diagonal())
    log_scale, misfit = np.linalg.slogdet(known)[1], np.zeros(nodes)
    for sign, rows in changes:
        design = np.zeros((len(rows.effects), len(terms)))
        present = terms < rows.design.shape[1]
        design[:, present] = rows.design[:, terms[present]]
        weights, residuals = precisions(rows, before.grid), rows.effects - centre @ design.T
        squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        precision += sign * (weights @ squares).reshape(precision.shape)
        score += sign * (weights * residuals) @ design
        misfit += sign * (weights * residuals**2).sum(axis=1)
        log_scale += sign * np.log(weights).sum(axis=1)
    shift, covariances, gain = solve(precision, score)
    log_likelihood = before.log_likelihood + (log_scale - misfit) / 2 + gain
    after = Posterior(before.grid, log_likelihood, centre + shift, covariances)
    return Revision(terms, after, (shift * score).sum(axis=1) - misfit)


class Links:
    """How many studies compare each pair of a network's treatments."""

    def __init__(self, network: Network) -> None:
        self.places = network.places
        self.counts = self._count(study.treatments for study in network.studies)

    def parts(
        self,
        treatments: Sequence[str],
        removed: Iterable[Sequence[str]],
        added: Iterable[Sequence[str]] = (),
    ) -> list[int]:
        """Label the treatments alike if studies still connect them, after such a change."""
        is_linked = self.counts - self._count(removed) + self._count(added) > 0
        labels = np.full(len(self.places), -1)
        wanted = [self.places[name] for name in treatments]
        for start in wanted:
            frontier = np.arange(len(labels)) == start
            while (frontier := frontier & (labels < 0)).any() and (labels[wanted] < 0).any():
                labels[frontier] = start
                frontier = is_linked[frontier].any(axis=0)
        return list(labels[wanted])

    def _count(self, designs: Iterable[Sequence[str]]) -> Array:
        counts = np.zeros((len(self.places), len(self.places)), dtype=np.int32)
        for treatments in designs:
            arms = np.array([self.places[name] for name in treatments])
            counts[arms[:, None], arms] += 1
        return counts
