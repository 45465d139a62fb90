"""What the discrepancy may depend on. Saved calibrations name these, so none may change meaning."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.model.planning import Trial
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.growth.library import MAIN_CHARTS

FEATURES = (
    "one", "unnamed", "cdc", "size", "trial_size", "rebuilt", "skew", "selected",
    "reach", "sd_reach", "cdc_reach", "level", "trial_level", "spread", "trial_spread",
    "row_spread", "age_spread", "young",
)  # fmt: skip


def features_of(trial: Trial, draws: Array) -> dict[str, Array]:
    """Describe each row, from its posterior without discrepancy.

    Each feature is bounded, so that an unusual arm is not extrapolated to.
    """
    arms = trial.arms
    ones = np.ones(len(arms))
    mean, log_sd = draws[:2].mean(axis=-1)
    level, spread = np.clip(mean - 0.6, -1.5, 2), np.clip(log_sd, -1.3, 0.7)
    size = size_feature(arms)
    skewness = sum(trial.weights[chart] * model.skewness for chart, model in trial.models.items())
    # How far a normal z would run past 2.5, where real children's z-scores thin out.
    reach = np.clip(mean + 2 * np.exp(log_sd) - 2.5, 0, 2.5)
    if arms[0].scale == "bmi":
        unnamed, cdc = ones * (not arms[0].chart_reported), ones * trial.weights.get("cdc", 0)
    else:
        unnamed = floats([not arm.chart for arm in arms])
        cdc = floats([arm.chart == "cdc" for arm in arms]) + unnamed / len(MAIN_CHARTS)
    return {
        "one": ones,
        "unnamed": unnamed,
        "cdc": cdc,
        "size": size,
        "trial_size": ones * size.mean(),
        "rebuilt": floats(
            [bool(arm.assumed_values & {"level_sd", "unadjusted_sd"}) for arm in arms]
        ),
        # How hard the ceiling presses on the z distribution.
        "skew": np.clip(-skewness * ones, 0, 1.5),
        # Near 1 where almost no child is below the median: a trial of overweight children.
        "selected": expit(4 * (mean / np.exp(log_sd) - 2)),
        "reach": reach,
        "sd_reach": np.clip(mean.mean() + 2 * np.exp(log_sd) - 2.5, 0, 2.5),
        "cdc_reach": cdc * reach,
        "level": level,
        "trial_level": ones * level.mean(),
        "spread": spread,
        "trial_spread": ones * spread.mean(),
        "row_spread": spread - spread.mean(),
        # The shape of the ages matters where they are spread, and where the charts bend.
        "age_spread": np.log(floats([arm.age_sd or 0.8 for arm in arms]).clip(0.25, 3) / 0.8),
        "young": expit(2 * (6 - floats([arm.age or 10 for arm in arms]))),
    }


def size_feature(arms: Sequence[Arm]) -> Array:
    """Return the log of each row's n, against 100."""
    return np.clip(np.log(floats([arm.n or 100 for arm in arms]) / 100), -2.3, 3)


def memberships(arms: Sequence[Arm]) -> dict[str, Array]:
    """For each part of the discrepancy, which of its effects each row receives, (rows, effects)."""

    def indicator(labels: Sequence[object]) -> Array:
        return floats([[label == each for each in dict.fromkeys(labels)] for label in labels])

    return {
        "trial": np.ones((len(arms), 1)),
        "arm": indicator([arm.arm or id(arm) for arm in arms]),
        "time": indicator([arm.time for arm in arms]),
        "row": np.eye(len(arms)),
    }
