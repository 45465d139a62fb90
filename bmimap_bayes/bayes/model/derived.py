"""Rows whose zBMI was worked out from a prevalence, which the model reads as that prevalence."""

from dataclasses import replace

from scipy.special import ndtr, ndtri

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.defaults import CUTOFF


def as_modelled(arm: Arm) -> Arm:
    """Undo z = cut-off + Φ⁻¹(prevalence), whose mark is an SD of 1. Other rows stay as they are."""
    is_derived = arm.scale == "zbmi" and arm.z_from_prevalence and arm.level_sd == 1
    if not is_derived or arm.level_mean is None:
        return arm
    cutoff = arm.cutoff or CUTOFF
    share = float(ndtr(arm.level_mean - ndtri(cutoff / 100)))
    return replace(
        arm,
        scale="proportion",
        cutoff=cutoff,
        level_mean=share,
        level_sd=None,
        mean_rounding=None,
        sd_rounding=None,
    )
