"""Learning a discrepancy from paired data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bmimap_bayes.arms.arm import Arm, trial_key
from bmimap_bayes.arms.read import Source
from bmimap_bayes.arms.table import inputs_of
from bmimap_bayes.bayes.discrepancy.calibration import (
    Calibration,
    Discrepancy,
    calibration_of,
    files_of,
)
from bmimap_bayes.bayes.discrepancy.features import features_of, memberships
from bmimap_bayes.bayes.engines.choice import TrialDraws
from bmimap_bayes.bayes.fit.draws import sample_trials
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.text import counted
from bmimap_bayes.validation.pairs import read_pairs

if TYPE_CHECKING:
    from bmimap_bayes.bayes.discrepancy.learning import Learner

LEARNED_SCALES = ("bmi", "percentile")
FEWEST_TRIALS = 5


def learners_for(
    trials: Sequence[TrialDraws], truth: Mapping[Arm, Array], source: str
) -> dict[str, "Learner"]:
    """Compare each trial's truth with its posterior, and prepare to learn from that by scale."""
    from bmimap_bayes.bayes.discrepancy.learning import Evidence, Learner

    evidence: dict[str, list[Evidence]] = {}
    for trial in sorted(trials, key=lambda each: str(each.trial.key)):
        rows = [row for row, arm in enumerate(trial.arms) if arm in truth]
        if not rows or trial.arms[0].scale not in LEARNED_SCALES:
            continue
        arms, predicted = [trial.arms[row] for row in rows], trial.draws[:2, rows]
        mean, sd = np.transpose([truth[arm] for arm in arms])
        evidence.setdefault(arms[0].scale, []).append(
            Evidence(
                trial_key(arms[0]),
                np.array([mean, np.log(sd)]) - predicted.mean(axis=-1),
                np.array([np.atleast_2d(np.cov(each)) for each in predicted]),
                {
                    name: each[rows]
                    for name, each in features_of(trial.trial, trial.draws[:2].mean(-1)).items()
                },
                memberships(arms),
            )
        )
    return {scale: Learner(source, scale, each) for scale, each in evidence.items()}


def calibrate(source: Source, *, charts: PathLike | None = None, **options: Any) -> Discrepancy:
    """Learn a discrepancy from your own arms whose zBMI is known.

    The option ``discrepancy`` says which kind to learn afresh: with ``trials``, the default, how
    reported zBMI falls from the mapping; with ``children``, how the assumptions misfit children.
    A scale with fewer than five trials keeps that discrepancy as it is.

    Parameters
    ----------
    source : path, DataFrame, list or ArmTable
        Arms with ``true_z_mean`` and ``true_z_sd``, or reported on zBMI and another scale.
    charts : path, optional
        A folder of your own LMS tables.
    **options
        Those of `fit`.

    Returns
    -------
    Discrepancy
    """
    chosen = FitOptions.of(options)
    pairs = read_pairs(source, charts)
    notes, trials = sample_trials(pairs.table, chosen)
    start = calibration_of(chosen.discrepancy)
    learners = learners_for(list(trials), pairs.known(), start.source)
    scales, learned_from = dict(start.scales), []
    messages = [f"failed: {each.failures[0]}" for each in notes.values() if each.failures]
    for scale in LEARNED_SCALES:
        count = len(set(learners[scale].labels)) if scale in learners else 0
        size = f"{counted(count, 'trial')} on {scale}"
        if count < FEWEST_TRIALS:
            messages.append(f"{size}: too few to learn from, so that scale is left as it was")
            continue
        scales[scale], divergences = learners[scale].learn((), chosen.seed, chosen.workers)
        learned_from.append(size)
        if divergences:
            messages.append(f"{counted(divergences, 'divergence')} while learning from {size}")
    if not learned_from:
        raise InputError(
            f"a calibration needs at least {FEWEST_TRIALS} trials on one scale. Add trials, or use "
            "the shipped discrepancy."
        )
    learned = Calibration(start.source, " and ".join(learned_from), scales)
    inputs = (*inputs_of(pairs.table), *files_of(chosen.discrepancy))
    return Discrepancy("calibrated", learned, inputs, tuple(messages))
