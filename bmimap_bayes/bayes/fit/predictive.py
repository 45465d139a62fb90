"""Predictive checks that simulate children one by one, free of the model's approximations."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.batch import Batch
from bmimap_bayes.methods.forward import TARGET
from bmimap_bayes.methods.quadrature import solve


def replicate(
    arm: Batch, n: int, m_z: Array, s_z: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Simulate the reported mean and SD once for each population; NaN for an impossible one."""
    populations = replace(arm.take(np.zeros(len(m_z), dtype=int)), mean=m_z, sd=s_z)
    solution = solve(populations, TARGET)
    figures = np.full((2, len(m_z)), np.nan)
    for draw in np.flatnonzero(np.isfinite(solution.summary[:, 0])):
        mean, sd = solution.latent[draw, 0], np.exp(solution.latent[draw, 1])
        curve = solution.links[draw].at(arm.draw_covariates(random, n))
        top = np.inf if curve.ceiling is None else (curve.ceiling - mean) / sd
        scores = ndtri_exp(np.log(random.random(n)) + log_ndtr(top))
        source = curve.to_source(arm.link.target_family.at_scores(scores, mean, sd))
        figures[:, draw] = source.mean(), source.std(ddof=1)
    return figures[0], figures[1]
