"""The quadrature method: solve the forward map for the reported mean and SD."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.analytical import analytical
from bmimap_bayes.methods.batch import CHUNK, Batch, Estimate
from bmimap_bayes.methods.forward import SOURCE, TARGET, inverse_2x2, summarise
from bmimap_bayes.methods.links import PERCENTILE, Link
from bmimap_bayes.methods.naive import naive

_TOLERANCE = 1e-8  # in SDs for the mean, and in logs for the SD
_MAX_STEPS = 60
_LONGEST_STEP = np.array([1.0, 0.5])
_NUDGE = 1e-6


class Solution(NamedTuple):
    """Each arm's latent distribution and summary (NaN if none), and the link that gave them."""

    latent: Array
    summary: Array
    links: list[Link]


def solve(batch: Batch, side: slice = SOURCE) -> Solution:
    """Find the distributions whose moments on one side equal the batch's figures.

    An arm with no solution under the link's ceiling is tried under higher ones.
    """
    parts = [_newton(piece, side) for piece in batch.pieces(CHUNK)]
    latent, summary = (np.concatenate(each) for each in zip(*parts, strict=True))
    links = [batch.link] * len(batch)
    unsolved = np.flatnonzero(np.isnan(summary[:, 0]))
    if unsolved.size and (looser := batch.link.loosened()):
        retry = solve(replace(batch.take(unsolved), link=looser), side)
        latent[unsolved], summary[unsolved] = retry.latent, retry.summary
        for arm, link in zip(unsolved, retry.links, strict=True):
            links[arm] = link
    return Solution(latent, summary, links)


def quadrature(batch: Batch) -> list[Estimate]:
    """Estimate the mean and SD of the bounded target."""
    if batch.link is PERCENTILE:  # nothing is truncated, so the integrals have a closed form
        return list(map(Estimate, *analytical(batch.mean, batch.sd)))
    return estimates_of(batch, solve(batch))


def estimates_of(batch: Batch, solution: Solution) -> list[Estimate]:
    """Turn a solution into estimates, with the cause wherever there is none."""
    estimates = []
    for arm, ((mean, log_sd), link) in enumerate(
        zip(solution.summary[:, TARGET], solution.links, strict=True)
    ):
        if np.isnan(mean):
            estimates.append(Estimate(failure=why_unsolved(batch.take(slice(arm, arm + 1)))))
        elif link is batch.link:
            estimates.append(Estimate(mean, np.exp(log_sd)))
        else:
            warning = "needs children above three times the median BMI. Check the mean and the SD"
            estimates.append(Estimate(mean, np.exp(log_sd), warning=warning))
    return estimates


def narrowest_sd(batch: Batch) -> Array:
    """Return the source's SD if everyone had the same target value: the covariates' doing."""
    mean, sd = naive(batch)
    with np.errstate(all="ignore"):
        return np.exp(summarise(batch, np.stack([mean, np.log(sd) - 10], axis=1))[:, 1])


def why_unsolved(arm: Batch) -> str:
    """Explain why one arm has no solution."""
    sd, narrowest = arm.sd[0], narrowest_sd(arm)[0]
    if sd < 1.2 * narrowest:
        causes = " and ".join(name.replace("male", "sex") for name in arm.covariates)
        return (
            f"{sd:.3g} is no more than the spread in {causes} alone would give "
            f"(about {narrowest:.3g}). If it is an SE, give it as se; or check the SD of {causes}"
        )
    return (
        f"no distribution of the assumed family has a mean of {arm.mean[0]:.4g} and an SD as "
        f"large as {sd:.4g}. Check both, and whether the SD was inflated for clustering"
    )


def _start(batch: Batch, side: slice) -> Array:
    if side == TARGET:
        mean, sd = batch.mean, batch.sd
    else:
        mean, sd = analytical(batch.mean, batch.sd) if batch.link is PERCENTILE else naive(batch)
    with np.errstate(all="ignore"):
        return np.stack([mean, np.log(sd)], axis=1)


def _newton(batch: Batch, side: slice) -> tuple[Array, Array]:
    """Take damped Newton steps, halving any that leads nowhere better."""
    count = len(batch)
    wanted = np.stack([batch.mean, np.log(batch.sd)], axis=1)
    latent, step = _start(batch, side), np.zeros((count, 2))
    best, summary = np.full(count, np.inf), np.full((count, 4), np.nan)
    active, arms = np.arange(count), batch
    for _ in range(_MAX_STEPS):
        arms = arms if len(arms) == active.size else batch.take(active)
        trial = latent[active] + step[active]
        with np.errstate(all="ignore"):
            unit = np.stack([np.exp(trial[:, 1]), np.ones(len(arms))], axis=1)
            nudges = _NUDGE * np.array([[0, 0], [1, 0], [0, 1]])[:, None, :] * unit
            found = summarise(arms, trial + nudges)
            gap = wanted[active] - found[0, :, side]
            size = np.hypot(gap[:, 0] / arms.sd, gap[:, 1])
            slopes = (found[1:, :, side] - found[0, :, side]).transpose(1, 2, 0) / _NUDGE
            move = np.einsum("aij,aj->ai", inverse_2x2(slopes), gap)
            move /= np.maximum(np.abs(move / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
        better = (size < best[active]) & np.isfinite(move).all(axis=1)
        moved, stuck = active[better], active[~better]
        latent[moved], best[moved], step[moved] = trial[better], size[better], (move * unit)[better]
        if stuck.size:
            step[stuck] /= 2
            # A start outside the family has no step to halve: narrow it instead.
            latent[stuck[np.isinf(best[stuck])], 1] -= 0.5
        solved = size < _TOLERANCE
        latent[active[solved]], summary[active[solved]] = trial[solved], found[0, solved]
        hopeless = np.isfinite(best[active]) & (np.abs(step[active] / unit).max(axis=1) < 1e-10)
        active = active[~solved & ~hopeless]
        if not active.size:
            break
    return latent, summary
