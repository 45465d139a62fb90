"""The posterior with a few rows taken out or put in, at a cost that the other rows do not raise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.pooling.exact import NEGLIGIBLE, Posterior, precisions, solve
from bmimap_bayes.synthesis.pooling.mixture import Mixture
from bmimap_bayes.synthesis.pooling.model import Regression

# Where the rows taken out were all that informed a term, subtracting them leaves rounding error.
# This share of the term's precision is put back, to cover it.
_ROUNDING = 1e-10
_EDGE_WEIGHT = 1e-9


class Revision(NamedTuple):
    """The revised posterior of what was wanted, and how much the misfit fell at each node."""

    wanted: Mixture
    tau: float
    chi_square: Array


def revise(
    posterior: Posterior, removed: Regression, added: Regression | None = None, *, wanted: Array
) -> Revision:
    """Replace rows, and return the posterior of the ``wanted`` combinations.

    Columns of ``added`` and ``wanted`` beyond those of the posterior are new terms, with flat
    priors.
    """
    count = posterior.means.shape[1]
    changes = [(-1, removed), *([(1, added)] if added else [])]
    # The rows bear on few directions, however many terms they have, and only those need revising.
    involved = np.vstack([wanted[:, :count], *(rows.design[:, :count] for _, rows in changes)])
    terms = np.flatnonzero(involved.any(axis=0))
    _, sizes, axes = np.linalg.svd(involved[:, terms], full_matrices=False)
    axes = axes[sizes > 1e-12 * sizes.max(initial=0)]

    def on_axes(rows: Array) -> Array:
        new = np.zeros((len(rows), wanted.shape[1] - count))
        return np.hstack(
            [rows[:, terms] @ axes.T, rows[:, count:] if rows.shape[1] > count else new]
        )

    changes = [(sign, rows._replace(design=on_axes(rows.design))) for sign, rows in changes]
    # Nearly always tau stays where it was likely before, and the rest of the grid can be skipped.
    likely, last = np.flatnonzero(posterior.weights > NEGLIGIBLE**2), len(posterior.weights) - 1
    for nodes in (likely, np.arange(last + 1)):
        after, chi_square = _revise(posterior.take(nodes, terms).along(axes), changes)
        if (after.weights[[0, -1]] * [nodes[0] > 0, nodes[-1] < last]).max() < _EDGE_WEIGHT:
            break
    return Revision(after.of(on_axes(wanted)), after.tau, chi_square)


def _revise(
    before: Posterior, changes: Sequence[tuple[int, Regression]]
) -> tuple[Posterior, Array]:
    (nodes, old), count = before.means.shape, changes[0][1].design.shape[1]
    centre, score = np.zeros((2, nodes, count))
    precision = np.zeros((nodes, count, count))
    centre[:, :old], known = before.means, np.linalg.inv(before.covariances)
    precision[:, :old, :old] = known + np.diag(_ROUNDING * known.max(axis=0).diagonal())
    log_scale, misfit = np.linalg.slogdet(known)[1], np.zeros(nodes)
    for sign, rows in changes:
        design = rows.design
        weights, residuals = precisions(rows, before.grid), rows.effects - centre @ design.T
        squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        precision += sign * (weights @ squares).reshape(precision.shape)
        score += sign * (weights * residuals) @ design
        misfit += sign * (weights * residuals**2).sum(axis=1)
        log_scale += sign * np.log(weights).sum(axis=1)
    shift, covariances, gain = solve(precision, score)
    log_likelihood = before.log_likelihood + (log_scale - misfit) / 2 + gain
    after = Posterior(before.grid, log_likelihood, centre + shift, covariances)
    return after, (shift * score).sum(axis=1) - misfit
