"""The analytical method: percentile to zBMI, when z is normal."""

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.covariates import legendre

_NEWTON_STEPS = 50


def analytical(mean: Array, sd: Array) -> tuple[Array, Array]:
    """Solve the paper's two equations for their positive root; NaN where there is none.

    With h the z-score of the mean percentile and sin(a) = s² / (1 + s²), the paper's variance,
    written there with Owen's T, is the integral of exp(-h² / (1 + sin t)) / 2π from 0 to a.
    That rises and is convex in a, so Newton's method from above cannot miss, and it has no
    difference of near-equal terms to lose digits in when the SD is small.
    """
    share, variance = mean / 100, (sd / 100) ** 2
    score = ndtri(share)
    positions, weights = legendre(24)

    def density(angles: Array, scores: Array) -> Array:
        return np.exp(-(scores**2) / (1 + np.sin(angles))) / (2 * np.pi)

    angle = np.full_like(share, np.nan)
    active = np.flatnonzero((variance > 0) & (variance < share * (1 - share)))
    angle[active] = np.minimum(variance[active] / density(np.zeros(1), score[active]), np.pi / 2)
    for _ in range(_NEWTON_STEPS):
        now, scores = angle[active], score[active]
        area = now * (density(now[:, None] * positions, scores[:, None]) * weights).sum(axis=1)
        change = (area - variance[active]) / density(now, scores)
        angle[active] = now - change
        active = active[np.abs(change) > 1e-13 * now]
        if not active.size:
            break
    with np.errstate(divide="ignore"):
        total_variance = 1 / (1 - np.sin(angle))
    return score * np.sqrt(total_variance), np.sqrt(np.sin(angle) * total_variance)
