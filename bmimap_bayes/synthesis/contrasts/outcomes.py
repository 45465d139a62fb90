"""Each arm's outcome and its sampling variance, on the scale that it was reported on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.synthesis.contrasts.visits import Visit


class Outcome(NamedTuple):
    """One arm's figure, whose differences between arms are the trial's contrasts."""

    visit: Visit
    value: float
    variance: float
    note: str = ""


def variance_of_mean(row: Arm) -> float | None:
    """Return the sampling variance of a row's mean, with clustering counted once."""
    if row.sd and row.n:
        return row.sd**2 / row.n * row.design_effect
    return row.se**2 if row.se else None


def change_variance(start: Arm, end: Arm, sds: Sequence[float], correlation: float) -> float:
    """Return the variance of a later mean less an earlier, the fewer children among the more."""
    n_end = known(end.n or start.n)
    n_start = start.n or n_end
    shared = 2 * correlation * sds[0] * sds[1] / max(n_start, n_end)
    return (sds[0] ** 2 / n_start + sds[1] ** 2 / n_end - shared) * end.design_effect


def changes(visits: Sequence[Visit], correlation: float) -> list[Outcome]:
    """Take the reported change where there is one, and else the difference of the two levels."""
    outcomes = []
    for visit in visits:
        start, end = visit.baseline, visit.change or visit.level
        if end is None:
            continue
        if visit.change and (variance := variance_of_mean(visit.change)):
            outcomes.append(Outcome(visit, known(end.mean), variance, "the change SD is reported"))
        elif start and (end.n or start.n):
            sds = known(start.sd), known((visit.level or start).sd)
            value = known(end.mean) - (0 if visit.change else known(start.mean))
            variance = change_variance(start, end, sds, correlation)
            outcomes.append(Outcome(visit, value, variance, assumed_correlation(correlation)))
    return outcomes


def assumed_correlation(correlation: float) -> str:
    """Word the note for a change SD that was not reported."""
    return f"baseline correlation assumed to be {correlation:g}"


def means(visits: Sequence[Visit], pick: Callable[[Visit], Arm | None]) -> list[Outcome]:
    """Take one kind of row from each arm that has it, with a variance."""
    found = ((visit, row, variance_of_mean(row)) for visit in visits if (row := pick(visit)))
    return [Outcome(visit, known(row.mean), variance) for visit, row, variance in found if variance]


def differences(visits: Sequence[Visit]) -> list[Outcome]:
    """Split reported differences into arms, so that those with one comparator are correlated."""
    rows = [(visit, visit.difference) for visit in visits if visit.difference]
    comparators = [(visit, row) for visit, row in rows if not row.se and not row.mean]
    others = [(visit, row) for visit, row in rows if row.se and row.mean is not None]
    if len(comparators) != 1 or not others:
        return []
    visit, comparator = comparators[0]
    variances = [
        known(row.se) ** 2 * (row.design_effect if row.sd_cluster_adjusted is False else 1)
        for _, row in others
    ]
    shares = [
        row.n / (row.n + comparator.n) if row.n and comparator.n else 0.5 for _, row in others
    ]
    common = float(np.min(np.multiply(variances, shares)))
    is_trusted = any(row.clusters and row.sd_cluster_adjusted is None for _, row in others)
    note = "the SE is taken to allow for clustering" if is_trusted else ""
    return [
        Outcome(visit, 0.0, common, note),
        *(
            Outcome(each, known(row.mean), variance - common)
            for (each, row), variance in zip(others, variances, strict=True)
        ),
    ]
