"""The importance engine: the same posterior as the PyMC model, with nothing to compile.

Every unknown is a function of standard normals, drawn so that the reported figures are met
exactly. What is left of the posterior is then the prior on (m_z, s_z): the proposal takes in its
linear part, and the weights the rest.
"""

import warnings

import numpy as np

from bmimap_bayes.bayes.engines.diagnostics import Diagnostics, by_chain
from bmimap_bayes.bayes.model.trial import TrialModel
from bmimap_bayes.common.arrays import Array

_EFFICIENT = 0.8
_MORE_PROPOSALS = 4
_FLAT_WEIGHTS = 1e-6


def sample_importance(
    model: TrialModel, draws: int, random: np.random.Generator
) -> tuple[Array, Diagnostics]:
    """Return draws of shape (quantities, rows, draws), and their diagnostics."""
    from arviz_stats.base import array_stats

    centre, root = _proposal(model)
    for count in (draws, _MORE_PROPOSALS * draws):
        offsets = random.standard_normal((count, centre.size))
        normals = centre + offsets @ root.T
        proposed = _unknowns(model, normals)
        distance = (_prior_scores(model, proposed) ** 2).sum(axis=1) + (normals**2).sum(axis=1)
        weights, pareto_k = _smoothed(((offsets**2).sum(axis=1) - distance) / 2)
        ess = 1 / (weights @ weights)
        if ess >= _EFFICIENT * draws:
            break
    chosen = np.searchsorted(weights.cumsum(), (np.arange(draws) + random.random()) / draws)
    resampled = proposed[:, random.permutation(chosen.clip(max=count - 1))].transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(by_chain(resampled), method="split").max(axis=0)
    # Weighting and resampling each cost some draws; what is left is independent.
    repeats = np.bincount(chosen)
    ess = min(ess, draws**2 / (repeats @ repeats))
    return resampled, Diagnostics("importance", r_hat, np.full(model.rows, ess), 0, pareto_k)


def linearised(model: TrialModel) -> tuple[Array, Array]:
    """Approximate the posterior as ``centre + root @ standard normals``.

    The vector is the shared unknowns, then each quantity's rows, with SDs as logs.
    """
    centre, root = _proposal(model)
    points = centre + np.vstack([0 * centre, root.T, -root.T])
    values = np.hstack([points[:, : len(model.shared)], *_unknowns(model, points)])
    above, below = np.split(values[1:], 2)
    return values[0], (above - below).T / 2


def _unknowns(model: TrialModel, normals: Array) -> Array:
    shared, mapping, sampling = np.split(normals, [-4 * model.rows, -2 * model.rows], axis=1)
    own = model.estimate[:, None] + shared @ model.loadings + model.mapping.draw(mapping)
    mean_error, log_sd_error = model.sampling.draw(sampling)
    log_s_z = own[1] - log_sd_error
    return np.array([*own, own[0] - np.exp(log_s_z) * mean_error, log_s_z])


def _prior_scores(model: TrialModel, unknowns: Array) -> Array:
    return np.hstack([*(unknowns[2:] - model.prior_mean[:, None]) / model.prior_sd[:, None]])


def _proposal(model: TrialModel) -> tuple[Array, Array]:
    """Fit a normal to the posterior of the standard normals, by Gauss-Newton steps."""
    size = len(model.shared) + 4 * model.rows
    centre, identity = np.zeros(size), np.eye(size)
    for _ in range(5):
        points = centre + np.vstack([np.zeros(size), identity, -identity])
        scores = _prior_scores(model, _unknowns(model, points))
        slopes = (scores[1 : size + 1] - scores[size + 1 :]) / 2
        precision = identity + slopes @ slopes.T
        step = np.linalg.solve(precision, -centre - slopes @ scores[0])
        centre = centre + step
        if np.abs(step).max() < 0.2:
            break
    return centre, np.linalg.inv(np.linalg.cholesky(precision)).T


def _smoothed(log_weights: Array) -> tuple[Array, float]:
    from arviz_stats.base import array_stats

    pareto_k = -np.inf
    if np.ptp(log_weights) > _FLAT_WEIGHTS:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a bad tail is reported through k
            log_weights, pareto_k = array_stats.psislw(-log_weights)  # it negates what it is given
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf))
