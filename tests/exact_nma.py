"""The random-effects model by numerical integration over tau, with no sampler."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

TAUS = np.linspace(0.002, 0.398, 100)


class Mixture(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    def below(self, values):
        return self.weights @ ndtr((values - self.means) / self.sds)


def design_of(contrasts):
    table, names = contrasts.table, np.array(contrasts.treatments[1:])
    is_arm, is_comparator = (
        table[side].to_numpy()[:, None] == names for side in ("treatment", "versus")
    )
    return is_arm * 1.0 - is_comparator


def integrate(contrasts):
    """Return the effects' posterior under the default priors, as a normal at each tau."""
    design = design_of(contrasts)
    effects, study = (contrasts.table[name].to_numpy() for name in ("effect", "study"))
    sharing = ((study[:, None] == study) + np.eye(len(study))) / 2
    prior = 10**2 * np.eye(design.shape[1])
    marginal = (
        contrasts.covariance() + TAUS[:, None, None] ** 2 * sharing + design @ prior @ design.T
    )
    precision = np.linalg.inv(marginal)
    misfit = np.linalg.slogdet(marginal)[1] + effects @ precision @ effects + (TAUS / 0.5) ** 2
    gain = prior @ design.T @ precision
    variances = np.einsum("tii->ti", prior - gain @ design @ prior)
    return Mixture(softmax(-misfit / 2), gain @ effects, np.sqrt(variances))
