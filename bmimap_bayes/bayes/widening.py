"""Adding the discrepancy to a trial's draws.

No reported figure bears on it, so its posterior is its prior and it can be added after sampling.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bmimap_bayes.bayes.discrepancy import MOMENTS, PARTS, Layer, Parameters, design
from bmimap_bayes.bayes.engines import TrialDraws
from bmimap_bayes.bayes.features import features_of, memberships
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream


class Widener:
    """Draws each layer's parameters once, so that all trials share their uncertainty."""

    def __init__(self, layers: Sequence[Layer], draws: int, seed: int) -> None:
        self.layers, self.seed = layers, seed
        self.parameters = {
            (layer.source, scale, moment): stream(seed, layer.source, scale, moment)
            .multivariate_normal(each.mean, each.covariance, draws, method="cholesky")
            .T
            for layer in layers
            for scale, moments in layer.scales.items()
            for moment, each in moments.items()
        }

    def __call__(self, fitted: TrialDraws) -> TrialDraws:
        """Return the trial with the discrepancy in all four quantities."""
        scale = fitted.arms[0].scale
        layers = [layer for layer in self.layers if scale in layer.scales]
        if not layers:
            return fitted
        features, members = features_of(fitted.trial, fitted.draws), memberships(fitted.arms)
        draws, variances = fitted.draws.copy(), dict(fitted.variances)
        for layer in layers:
            for index, moment in enumerate(MOMENTS):
                errors = _errors(
                    layer.scales[scale][moment],
                    self.parameters[layer.source, scale, moment],
                    features,
                    members,
                    stream(self.seed, layer.source, moment, *fitted.trial.key),
                )
                draws[index::2] += errors
                if moment == "mean":
                    variances[layer.source] = variances[layer.source] + errors.var(axis=1)
        return replace(fitted, draws=draws, variances=variances)

    def row_variance(self, scale: str, features: Mapping[str, Array]) -> Array:
        """Return the variance of the one part of the mean's error that no contrast cancels."""
        total = 0 * features["one"]
        for layer in self.layers:
            if scale in layer.scales:
                values = self.parameters[layer.source, scale, "mean"]
                log_sd = design(layer.scales[scale]["mean"].names, "row", features) @ values
                inflation = 1 + expit(values[-2]) * ((1 + np.exp(values[-1])) ** 2 - 1)
                total = total + (np.exp(2 * log_sd) * inflation).mean(axis=1)
        return total


def _errors(
    parameters: Parameters,
    values: Array,
    features: Mapping[str, Array],
    members: Mapping[str, Array],
    random: np.random.Generator,
) -> Array:
    count = values.shape[1]
    # A trial is an outlier or not as a whole: once for its shared error, once for the rest.
    is_outlier = random.random((2, count)) < expit(values[-4::2])
    between, within = 1 + is_outlier * np.exp(values[-3::2])
    errors = design(parameters.names, "shift", features) @ values
    for part in PARTS:
        sd = np.exp(design(parameters.names, part, features) @ values)
        effects = random.standard_normal((members[part].shape[1], count))
        effects *= between if part == "trial" else within
        errors += sd * effects[members[part].argmax(axis=1)]
    return errors
