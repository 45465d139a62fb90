"""The forward map expanded around one arm's quadrature solution.

Once the reported mean and SD are known, what is left open about the arm's own target summary
is how its n children happen to be arranged: their skew, their tails. This file finds that
error's covariance (the delta method), its bias and its skew (the next order), and how the
solution moves with the reported figures and with the covariates. Pairs are (mean, log SD).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.batch import CHUNK, Batch, Estimate
from bmimap_bayes.methods.estimates import z_of_prevalence
from bmimap_bayes.methods.forward import SOURCE, TARGET, inverse_2x2, population, summarise
from bmimap_bayes.methods.quadrature import estimates_of, solve

_NUDGE = 5e-3
_AXES = np.eye(2)[:, None, :]


@dataclass(frozen=True)
class Expansion:
    """One arm's expansion. The error's moments are for one child: n scales them."""

    reported: Array
    estimate: Array
    gain: Array  # d estimate / d reported
    covariance: Array
    bias: Array = field(default_factory=lambda: np.zeros(2))
    third_cumulant: float = 0.0  # of the log SD's error, as is the next
    error_kurtosis: float = 0.0
    skewness: float = 0.0  # of the target itself, as is the kurtosis
    kurtosis: float = 3.0
    slopes: Mapping[str, Array] = field(default_factory=dict)  # d estimate / d covariate setting


def expand(batch: Batch) -> list[tuple[Estimate, Expansion | None]]:
    """Solve each arm, and expand those that have a solution."""
    solution = solve(batch)
    expansions: list[Expansion | None] = [None] * len(batch)
    solved = np.isfinite(solution.summary[:, 0])
    for link in dict.fromkeys(solution.links):
        arms = np.flatnonzero(solved & np.array([each is link for each in solution.links]))
        for start in range(0, arms.size, CHUNK):
            part = arms[start : start + CHUNK]
            with np.errstate(all="ignore"):
                found = _expand(replace(batch.take(part), link=link), solution.latent[part])
            for arm, expansion in zip(part, found, strict=True):
                expansions[arm] = expansion
    unstable = Estimate(failure="lies at the very edge of what the model allows. Check the SD")
    return [
        (estimate if expansion or estimate.failure else unstable, expansion)
        for estimate, expansion in zip(estimates_of(batch, solution), expansions, strict=True)
    ]


def expand_prevalence(arm: Arm) -> Expansion:
    """Expand a share above a cut-off, as if an SD of 1 had been reported beside it."""
    share = known(arm.level_mean)
    score = float(ndtri(share))
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    gain = np.array([[1 / density, score], [0, 1]])
    # The binomial variance, less the part that the children's own mean and SD explain.
    unexplained = share * (1 - share) - density**2 * (1 + score**2 / 2)
    covariance = gain @ np.diag([unexplained, 0.5]) @ gain.T
    return Expansion(np.array([share, 0]), np.array([z_of_prevalence(arm), 0]), gain, covariance)


class _FirstOrder(NamedTuple):
    summary: Array
    jacobian: Array  # d summary / d latent, in units of the latent SD
    gain: Array
    weights: Array
    influence: Array  # of each child on the four summaries
    loading: Array  # from those influences to the error
    spread: Array  # the influences' covariance
    covariance: Array


def _nudges(latent: Array) -> Array:
    return _NUDGE * _AXES * np.stack([np.exp(latent[:, 1]), np.ones(len(latent))], axis=1)


def _first_order(batch: Batch, latent: Array) -> _FirstOrder:
    children = population(batch, latent)
    summary = children.summary()
    change = summarise(batch, latent + _nudges(latent)) - summarise(batch, latent - _nudges(latent))
    jacobian = change.transpose(1, 2, 0) / (2 * _NUDGE)
    gain = jacobian[:, TARGET] @ inverse_2x2(jacobian[:, SOURCE])
    parts = []
    for values, side in ((children.source, SOURCE), (children.target, TARGET)):
        mean, log_sd = summary[:, side].T[..., None, None]
        parts += [values - mean, ((values - mean) / np.exp(log_sd)) ** 2 / 2]
    # The covariates are those of the arm's own children, so only the spread within a cell counts.
    within = children.weights / np.maximum(children.weights.sum(axis=-1, keepdims=True), 1e-300)
    centred = [part - (within * part).sum(axis=-1, keepdims=True) for part in parts]
    influence = np.stack(centred, axis=1).reshape(len(batch), 4, -1)
    weights = children.weights.reshape(len(batch), -1)
    loading = np.concatenate([-gain, np.broadcast_to(np.eye(2), gain.shape)], axis=2)
    spread = (influence * weights[:, None]) @ influence.mT
    return _FirstOrder(
        summary, jacobian, gain, weights, influence, loading, spread, loading @ spread @ loading.mT
    )


def _second_order(batch: Batch, latent: Array, here: _FirstOrder) -> tuple[Array, Array, Array]:
    """Return the error's bias, third cumulant and kurtosis, given the figures and a flat prior."""
    nearby = [_first_order(batch, latent + nudge) for nudge in _nudges(latent)]

    def derivative(name: str, side: slice) -> Array:
        change = np.array([getattr(each, name) - getattr(here, name) for each in nearby]) / _NUDGE
        return np.einsum("pnij,npk->nijk", change, inverse_2x2(here.jacobian[:, side]))

    curvature = np.zeros((len(batch), 2, 4, 4))
    curvature[:, :, SOURCE, SOURCE] = -derivative("gain", SOURCE)
    for mean, log_sd in ((0, 1), (2, 3)):  # a sample's log SD is itself curved in its moments
        variance = np.exp(2 * here.summary[:, log_sd, None])
        curvature[:, :, mean, mean] -= here.loading[:, :, log_sd] / variance
        curvature[:, :, log_sd, log_sd] -= 2 * here.loading[:, :, log_sd]
    # The error's own size changes with the truth, which tilts it once the truth is unknown.
    drift = derivative("covariance", TARGET)
    bessel = here.loading[:, :, 1] + here.loading[:, :, 3]
    bias = (np.einsum("nkab,nab->nk", curvature, here.spread) + bessel) / 2
    error = np.einsum("na,nac->nc", here.loading[:, 1], here.influence)
    along = np.einsum("nab,nb->na", here.spread, here.loading[:, 1])
    third = (
        (here.weights * error * error * error).sum(axis=1)
        + 3 * np.einsum("na,nab,nb->n", along, curvature[:, 1], along)
        + 3 * (here.covariance[:, 1] * drift[:, 1, 1]).sum(axis=1)
    )
    kurtosis = (here.weights * (error * error) ** 2).sum(axis=1) / here.covariance[:, 1, 1] ** 2
    return bias + np.einsum("nijj->ni", drift), third, kurtosis


def _slopes(batch: Batch, latent: Array, gain: Array) -> dict[str, Array]:
    def slope(name: str, mean_step: Array | float, log_sd_step: float) -> Array:
        spread = batch.covariates[name]
        sides = [
            replace(
                spread, mean=spread.mean + k * mean_step, sd=spread.sd * np.exp(k * log_sd_step)
            )
            for k in (1, -1)
        ]
        above, below = (
            summarise(replace(batch, covariates={**batch.covariates, name: side}), latent)
            for side in sides
        )
        change = (above - below) / 2
        return change[:, TARGET] - np.einsum("nij,nj->ni", gain, change[:, SOURCE])

    slopes = {}
    for name, spread in batch.covariates.items():
        # Wide steps, to reach across the kinks of an interpolated table.
        step = np.maximum(spread.sd / 10, 1e-3)
        slopes[f"{name}_mean"] = slope(name, step, 0) / step[:, None]
        if spread.kind != "binary":
            slopes[f"{name}_sd"] = slope(name, 0, 0.05) / 0.05
    return slopes


def _expand(batch: Batch, latent: Array) -> list[Expansion | None]:
    here = _first_order(batch, latent)
    bias, third, error_kurtosis = (
        np.nan_to_num(part) for part in _second_order(batch, latent, here)
    )
    scores = here.influence[:, 2] / np.sqrt(here.spread[:, 2, 2, None])
    cubes = here.weights * scores * scores * scores
    skewness, kurtosis = cubes.sum(axis=1), (cubes * scores).sum(axis=1)
    slopes = _slopes(batch, latent, here.gain)
    usable = np.isfinite(here.covariance.sum(axis=(1, 2)) + sum(slopes.values(), bias).sum(axis=1))
    return [
        Expansion(
            np.array([batch.mean[arm], np.log(batch.sd[arm])]),
            here.summary[arm, TARGET],
            here.gain[arm],
            here.covariance[arm],
            bias[arm],
            third[arm],
            error_kurtosis[arm],
            skewness[arm],
            kurtosis[arm],
            {name: values[arm] for name, values in slopes.items()},
        )
        if usable[arm]
        else None
        for arm in range(len(batch))
    ]
