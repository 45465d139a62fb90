"""The optimization method (the paper's Algorithms 3 and 4): step the target until the source fits.

The walk is the paper's, step for step. Two shortcuts save time and change no result: a state
seen before means a cycle, whose remaining laps are skipped; and where the source cannot change
fast enough to turn the walk, several steps are taken at once.
"""

import math

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.batch import Batch, Estimate
from bmimap_bayes.methods.naive import naive
from bmimap_bayes.methods.settings import MethodSettings

_SAMPLES = 1000
_FAR_OFF = 0.25  # of the reported SD: an unconverged mean this far off is no estimate


class _Walk:
    """One arm's simulated children, on a lattice of means and SDs."""

    def __init__(self, arm: Batch, settings: MethodSettings, seed: int) -> None:
        random, size = arm.stream(seed, "optimization"), settings.samples or _SAMPLES
        self.link, self.truncation = arm.link, settings.truncation
        self.wanted = float(arm.mean[0]), float(arm.sd[0])
        # The paper's smooth updating keeps each child's standard score.
        self.scores = random.standard_normal(size)
        self.curve = arm.link.at(arm.draw_covariates(random, size))
        if arm.link.walk is None:
            mean, sd = (float(part[0]) for part in naive(arm))
            step, tolerance = 0.002 * sd, 0.01 * self.wanted[1]
        else:
            mean, sd, (step, tolerance) = 0.0, 1.0, arm.link.walk
        self.start = mean if settings.start_mean is None else settings.start_mean
        self.start_sd = settings.start_sd or sd
        self.step, self.tolerance = settings.step or step, settings.tolerance or tolerance
        rise = self.curve.to_source(np.full(size, mean + sd / 100))
        self.rising = np.mean(rise - self.curve.to_source(np.full(size, mean))) >= 0
        self.mean_steps = self.sd_steps = self.truncations = self.history = 0
        self.target: Array = self.scores
        self.reach = arm.link.steepest and _reach(self.scores, arm.link.steepest * self.step)

    @property
    def mean(self) -> float:
        return self.start + self.mean_steps * self.step

    @property
    def sd(self) -> float:
        return self.start_sd + self.sd_steps * self.step

    def gaps(self) -> tuple[float, float]:
        """Update the children, and return the reported mean and SD minus theirs."""
        target = self.link.target_family.at_scores(self.scores, self.mean, self.sd)
        pole = self.curve.pole
        if pole is not None:
            beyond = (target >= pole).nonzero()[0]
            self.truncations = beyond.size
            if beyond.size:
                # A truncated child moves on from where it was put.
                target[beyond] = self.truncation * pole[beyond]
                self.scores[beyond] = (target[beyond] - self.mean) / self.sd
                self.history = hash(self.scores.tobytes())
        self.target = target
        source = self.curve.to_source(target)
        mean = float(source.sum()) / source.size
        deviations = source - mean
        sd = math.sqrt(deviations @ deviations / (source.size - 1))
        return self.wanted[0] - mean, self.wanted[1] - sd

    def advance(self, gaps: tuple[float, float], most: int) -> int:
        """Step towards the reported figures, and return the number of steps taken."""
        mean_move, sd_move = (
            0 if abs(gap) <= self.tolerance else 1 if gap > 0 else -1 for gap in gaps
        )
        steps = 1
        if self.reach:
            safe = [
                abs(abs(gap) - self.tolerance) / (by_mean * abs(mean_move) + by_sd * abs(sd_move))
                for gap, (by_mean, by_sd) in zip(gaps, self.reach, strict=True)
            ]
            steps = max(1, min(math.ceil(min(safe)), most, int(self.sd / self.step) - 1))
        self.mean_steps += steps * (mean_move if self.rising else -mean_move)
        self.sd_steps += steps * sd_move
        return steps


def _reach(scores: Array, most: float) -> list[list[float]]:
    """Bound what one step in the mean, or in the SD, does to the source's mean and to its SD.

    A child's source value moves by between 0 and ``most`` times 1, or times its score.
    """
    bessel = math.sqrt(scores.size / (scores.size - 1))
    one_side = max(scores.clip(min=0).mean(), -scores.clip(max=0).mean())
    bounds = np.array([[1, one_side], [bessel / 2, bessel * np.sqrt(np.mean(scores**2))]])
    return list((most * bounds).tolist())


def optimization(arm: Batch, settings: MethodSettings, seed: int) -> Estimate:
    """Estimate one arm. A walk that runs away is a failure, never a number."""
    with np.errstate(all="ignore"):
        walk = _Walk(arm, settings, seed)
        gaps, iterations = _run(walk, settings.max_iterations)
    converged = all(abs(gap) <= walk.tolerance for gap in gaps)
    details = {"converged": converged, "iterations": iterations, "truncations": walk.truncations}
    if not converged and not abs(gaps[0]) <= max(_FAR_OFF * arm.sd[0], walk.tolerance):
        cause = "stepped the SD through zero" if walk.sd <= walk.step / 2 else "ended far off"
        failure = f"the optimization did not converge: it {cause}. Use the quadrature method"
        return Estimate(failure=failure, details=details)
    both = {
        "sample_mean": walk.target.mean(),
        "sample_sd": walk.target.std(ddof=1),
        "distribution_mean": walk.mean,
        "distribution_sd": walk.sd,
    }
    warning = (
        f"the optimization did not converge in {iterations:,} iterations (mean off by "
        f"{gaps[0]:.2g}, SD by {gaps[1]:.2g}). Prefer the quadrature method"
    )
    return Estimate(
        both[f"{settings.estimate}_mean"],
        both[f"{settings.estimate}_sd"],
        warning="" if converged else warning,
        details=details | both,
    )


def _run(walk: _Walk, limit: int) -> tuple[tuple[float, float], int]:
    iteration = 0
    seen: dict[tuple[int, int, int], int] = {}
    while walk.sd > walk.step / 2:
        gaps = walk.gaps()
        if not math.isfinite(sum(gaps)):
            break
        lap = iteration - seen.setdefault((walk.mean_steps, walk.sd_steps, walk.history), iteration)
        if lap:
            iteration += (limit - iteration) // lap * lap
            seen.clear()
        if iteration == limit or max(map(abs, gaps)) <= walk.tolerance:
            return gaps, iteration
        iteration += walk.advance(gaps, limit - iteration)
    return (math.nan, math.nan), iteration
