"""Clustering: the ICC assumed where a trial gives none, and SDs that were inflated for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.notes import Kind

DEFAULT_ICC = 0.02


def settle_clustering(arm: Arm) -> None:
    """Give a clustered row an ICC, and the SD between children."""
    if arm.clusters and arm.icc is None:
        arm.icc = DEFAULT_ICC
        arm.assume("icc")
        _remark_on_icc(arm)
    elif arm.icc and not arm.clusters and not arm.sd_cluster_adjusted:
        problem = "an ICC is given with no count of clusters, so none is allowed for. Give it"
        arm.warn("clusters", problem, Kind.MISSING)
    if not arm.sd_cluster_adjusted or arm.sd is None:
        return
    if not (arm.clusters and arm.n):
        problem = "the SD cannot be unadjusted without n and clusters. Give both"
        arm.fail("clusters", problem, Kind.MISSING)
        return
    arm.sd /= math.sqrt(arm.design_effect)
    arm.sd_cluster_adjusted = False
    arm.assume("unadjusted_sd")
    _remark_on_sd(arm)


def arms_with_icc(arms: Sequence[Arm], icc: float) -> list[Arm]:
    """Copy the rows, in order, with this ICC wherever one was assumed."""
    copies = {arm: replace(arm, notes=arm.notes.copy()) for arm in arms}
    for arm in copies.values():
        if "icc" in arm.assumed_values:
            _replace_icc(arm, icc)
    for arm in copies.values():
        if arm.baseline is not None:
            arm.baseline = copies.get(arm.baseline, arm.baseline)
            if "level_sd" in arm.assumed_values:
                arm.level_sd = arm.baseline.level_sd
    return [copies[arm] for arm in arms]


def _replace_icc(arm: Arm, icc: float) -> None:
    before, arm.icc = arm.design_effect, icc
    arm.notes = arm.notes.without("icc")
    _remark_on_icc(arm)
    if "unadjusted_sd" in arm.assumed_values and arm.sd is not None:
        is_level = arm.level_sd == arm.sd
        arm.sd *= math.sqrt(before / arm.design_effect)
        arm.level_sd = arm.sd if is_level else arm.level_sd
        _remark_on_sd(arm)


def _remark_on_icc(arm: Arm) -> None:
    arm.remark("icc", f"ICC assumed to be {arm.icc:g}", Kind.ASSUMED)


def _remark_on_sd(arm: Arm) -> None:
    arm.remark("icc", f"SD unadjusted for clustering (design effect {arm.design_effect:.2f})")
