"""The SE behind an interval or a p-value, by t on the degrees of freedom of its analysis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri, stdtrit

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.grouping import grouped


class StandardError(NamedTuple):
    """An SE on the row's scale, and a phrase that says where it came from."""

    se: float
    origin: str


def standard_error(arm: Arm, peers: Sequence[Arm]) -> StandardError | None:
    """Return the SE that the row gives or implies, if any. ``peers`` are those of `peers_of`."""
    if arm.se is not None:
        return StandardError(arm.se, "the SE")
    if arm.has_interval:
        level = arm.ci_level or 95
        distance, tail = (known(arm.ci_upper) - known(arm.ci_lower)) / 2, 0.5 - level / 200
        source = f"the {level:g}% interval"
    elif arm.is_difference and arm.mean and arm.p_value and arm.p_value < 1:
        distance, tail, source = abs(arm.mean), arm.p_value / 2, "the two-sided p-value"
    else:
        return None
    freedom = _degrees_of_freedom(arm, peers)
    ses = -float(ndtri(tail) if freedom is None else stdtrit(freedom, tail))
    law = "normal" if freedom is None else f"t on {freedom:g} degrees of freedom"
    return StandardError(distance / ses, f"{source}, as ± {ses:.3f} SEs ({law})")


def peers_of(arm: Arm, trial: Sequence[Arm]) -> list[Arm]:
    """Return a row for each other arm in the row's analysis: for a difference, its comparator.

    ``trial`` holds the trial's rows on this scale.
    """
    others = [row for row in trial if row.whole_arm != arm.whole_arm and row.part == arm.part]
    alike = [row for row in others if (row.time, row.statistic) == (arm.time, arm.statistic)]
    if arm.is_difference:  # the comparator's row has no figure, or is left out
        compared = {row.whole_arm for row in alike if row.mean or row.se or row.has_interval}
        others = [row for row in others if row.whole_arm not in compared]
        named = {row.whole_arm for row in alike} - compared
        alike = [row for row in others if row.whole_arm in named] or others
    peers = [
        max(rows, key=lambda row: (row.n is not None, row.time == arm.time))
        for rows in grouped(alike, lambda row: row.whole_arm).values()
    ]
    return [peers[0] if len(peers) == 1 else arm] if arm.is_difference else peers


def allows_for_clusters(arm: Arm) -> bool:
    """Tell whether the row's spread, as it now stands, includes the variation between clusters."""
    if arm.sd_cluster_adjusted is None:
        return arm.is_difference and bool(arm.clusters)
    return arm.sd_cluster_adjusted


def size_of(arm: Arm) -> float | None:
    """Return the row's children, or failing that those at its baseline."""
    return arm.n or (arm.baseline.n if arm.baseline else None)


def _degrees_of_freedom(arm: Arm, peers: Sequence[Arm]) -> float | None:
    """Count what was analysed, less one for each arm. An arm of unknown size is like this one."""
    if arm.clusters and allows_for_clusters(arm):
        counts = [row.clusters or arm.clusters for row in (arm, *peers)]
    elif n := size_of(arm):
        counts = [n, *(row.n or n for row in peers if arm.is_difference)]
    else:
        return None
    freedom = math.fsum(counts) - len(counts)
    return freedom if freedom >= 1 else None
