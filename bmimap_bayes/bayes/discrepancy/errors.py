"""Adding the discrepancy to a trial's draws.

No reported figure bears on it, so its posterior is its prior and it can be added after sampling.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bmimap_bayes.bayes.discrepancy.calibration import (
    MOMENTS,
    PARTS,
    Calibration,
    Parameters,
    design,
)
from bmimap_bayes.bayes.discrepancy.features import features_of, memberships
from bmimap_bayes.bayes.engines.choice import TrialDraws
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream


class Widener:
    """Draws the calibration's parameters once, so that all trials share their uncertainty."""

    def __init__(self, calibration: Calibration, draws: int, seed: int) -> None:
        self.calibration, self.seed = calibration, seed
        self.values = {
            (scale, moment): stream(seed, "parameters", scale, moment)
            .multivariate_normal(each.mean, each.covariance, draws, method="cholesky")
            .T
            for scale, moments in calibration.scales.items()
            for moment, each in moments.items()
        }

    def __call__(self, fitted: TrialDraws) -> TrialDraws:
        """Return the trial with the discrepancy in all four quantities."""
        scale = fitted.arms[0].scale
        if scale not in self.calibration.scales:
            return fitted
        features, members = features_of(fitted.trial, fitted.draws), memberships(fitted.arms)
        draws, variances = fitted.draws.copy(), dict(fitted.variances)
        for index, moment in enumerate(MOMENTS):
            parameters = self.calibration.scales[scale][moment]
            linear = {
                part: design(parameters.names, part, features) @ self.values[scale, moment]
                for part in ("shift", "mapping", *PARTS)
            }
            random = stream(self.seed, "discrepancy", moment, *fitted.trial.key)
            errors, factor = _errors(parameters, linear, members, random), np.exp(linear["mapping"])
            deviations = draws[index] - draws[index].mean(axis=1, keepdims=True)
            draws[index::2] += errors + (factor - 1) * deviations
            if moment == "mean":
                rescale = (factor**2).mean(axis=1)
                variances = {source: each * rescale for source, each in variances.items()}
                variances[self.calibration.source] += errors.var(axis=1)
        return replace(fitted, draws=draws, variances=variances)

    def row_variance(self, scale: str, features: Mapping[str, Array]) -> Array:
        """Return the variance of the one part of the mean's error that no contrast cancels."""
        if scale not in self.calibration.scales:
            return 0 * features["one"]
        each = self.calibration.scales[scale]["mean"]
        log_sd = design(each.names, "row", features) @ self.values[scale, "mean"]
        return np.exp(2 * log_sd).mean(axis=1) * (each.tail_shares @ each.tail_factors**2)


def _errors(
    parameters: Parameters,
    linear: Mapping[str, Array],
    members: Mapping[str, Array],
    random: np.random.Generator,
) -> Array:
    errors = linear["shift"]
    count = errors.shape[1]
    between, within = random.choice(parameters.tail_factors, (2, count), p=parameters.tail_shares)
    for part in PARTS:
        effects = random.standard_normal((members[part].shape[1], count))
        effects *= between if part == "trial" else within
        errors = errors + np.exp(linear[part]) * effects[members[part].argmax(axis=1)]
    return errors
