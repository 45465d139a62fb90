"""Pareto-smoothed importance weights, after Vehtari, Simpson, Gelman, Yao and Gabry (2024).

ArviZ has the same, and a test compares the two. Importing it would add a second to every fit.
"""

import numpy as np

from bmimap_bayes.common.arrays import Array


def smoothed_weights(log_weights: Array) -> tuple[Array, float]:
    """Return weights that sum to 1, and the shape k of their tail, which is unsafe above 0.7."""
    weights = np.exp(log_weights - log_weights.max())
    size = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    largest = np.argpartition(weights, -size - 1)[-size - 1 :]
    largest = largest[np.argsort(weights[largest])]
    floor, tail = weights[largest[0]], largest[1:]
    excess = weights[tail] - floor
    if floor > 1 - 1e-6:  # the weights are all alike
        return weights / weights.sum(), -np.inf
    if not excess[int(size / 4 + 0.5) - 1] > 1e-300:
        return weights / weights.sum(), np.inf
    shape, scale = _generalised_pareto(excess)
    above = 1 - (np.arange(size) + 0.5) / size
    with np.errstate(over="ignore"):
        weights[tail] = np.minimum(floor + scale * np.expm1(-shape * np.log(above)) / shape, 1)
    return weights / weights.sum(), shape


def _generalised_pareto(excess: Array) -> tuple[float, float]:
    """Estimate the shape and scale from sorted values, as Zhang and Stephens (2009) do."""
    count = len(excess)
    points = 30 + int(np.sqrt(count))
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + steps / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    shape = np.log1p(-rate * excess).mean()
    # Ten observations' worth of a prior at 0.5 steadies a short tail.
    return float((count * shape + 5) / (count + 10)), float(-shape / rate)
