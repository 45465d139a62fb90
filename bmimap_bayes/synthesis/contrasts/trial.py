"""One trial's contrasts: one time, one scale, and each treatment's children counted once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmimap_bayes.arms.arm import BASELINE, Arm, grouped
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.text import listed
from bmimap_bayes.synthesis.contrasts.candidates import FOLLOW_UP_ONLY, Candidate, Converter
from bmimap_bayes.synthesis.contrasts.visits import SetAside, follow_ups, visits_on

SHARED_DOUBTS = ("slope of BMI", "slope of percentile")


@dataclass(frozen=True)
class TrialContrasts:
    """Each treatment after the first against the first, in z."""

    study: str
    time: str
    scale: str
    design: str
    treatments: list[str]
    sizes: Array
    draws: Array  # (contrasts, draws), or one column where nothing was mapped
    sampling: Array
    notes: list[str]
    months: float | None

    @property
    def slope_doubt(self) -> Array:
        """The relative error of the contrasts for one SD of each of `SHARED_DOUBTS`."""
        return 0.1 * floats([self.scale == "bmi", self.scale == "percentile"])

    @cached_property
    def effects(self) -> Array:
        """The contrasts."""
        return self.draws.mean(axis=1)

    @cached_property
    def mapping(self) -> Array:
        """The covariance that mapping adds."""
        return np.atleast_2d(np.cov(self.draws, ddof=0))

    @cached_property
    def covariance(self) -> Array:
        """Sampling and mapping together."""
        return self.sampling + self.mapping


def trial_contrasts(
    rows: Sequence[Arm], converter: Converter, wanted: str | None, reference: str
) -> TrialContrasts:
    """Take reported zBMI if there is any, and else the scale that leaves least variance."""
    reasons = []
    for time in follow_ups(rows, wanted):
        found = []
        at_time = grouped((arm for arm in rows if arm.time == time), lambda arm: arm.scale)
        for scale, of_scale in sorted(at_time.items()):
            try:
                candidate = converter.best(visits_on(of_scale))
            except SetAside as reason:
                failures = [arm.notes.failures[0] for arm in of_scale if arm.failed]
                reasons.append(failures[0] if failures else f"{scale}: {reason}")
            else:
                found.append(_pooled(candidate, of_scale, reference))
        if found:
            chosen = min(found, key=_preference)
            chosen.notes.extend(f"passed over: {reason}" for reason in dict.fromkeys(reasons))
            return chosen
    raise SetAside("; ".join(dict.fromkeys(reasons)))


def _preference(trial: TrialContrasts) -> tuple[object, ...]:
    return (
        trial.scale != "zbmi",
        trial.design == FOLLOW_UP_ONLY,
        -len(trial.treatments),
        np.trace(trial.covariance),
    )


def _pooled(candidate: Candidate, rows: Sequence[Arm], reference: str) -> TrialContrasts:
    arms = candidate.arms
    treatments = sorted({arm.treatment for arm in arms}, key=lambda name: (name != reference, name))
    n = floats([arm.n for arm in arms])
    members = floats([[arm.treatment == name for arm in arms] for name in treatments])
    weights = members * (n if np.isfinite(n).all() else 1)
    weights /= weights.sum(axis=1, keepdims=True)
    contrast = weights[1:] - weights[0]
    notes = list(dict.fromkeys(candidate.notes))
    if len(treatments) < len(arms):
        notes.append("arms of one treatment are pooled")
    if missing := {row.arm for row in rows} - {arm.arm for arm in arms}:
        notes.append(f"left out for lack of a like result: {listed(sorted(missing))}")
    used = [*arms, *(arm.baseline for arm in arms if arm.baseline)]
    notes += sorted({f"warning: {text}" for arm in used for text in arm.notes.warnings})
    return TrialContrasts(
        arms[0].study,
        "" if arms[0].time == BASELINE else arms[0].time,
        arms[0].scale,
        candidate.design,
        treatments,
        members @ n,
        contrast @ candidate.draws,
        (contrast * candidate.variances) @ contrast.T,
        notes,
        arms[0].followup_months or None,
    )
