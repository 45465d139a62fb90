"""Learning a discrepancy from paired data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bmimap_bayes.arms.arm import Arm, trial_key
from bmimap_bayes.arms.read import Source, as_table
from bmimap_bayes.arms.table import inputs_of
from bmimap_bayes.bayes.discrepancy import Discrepancy, Layer, files_of, layers_of
from bmimap_bayes.bayes.engines import TrialDraws
from bmimap_bayes.bayes.features import features_of, memberships
from bmimap_bayes.bayes.options import FitOptions
from bmimap_bayes.bayes.posterior import sample_trials
from bmimap_bayes.bayes.widening import Widener
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.files import PathLike
from bmimap_bayes.common.text import counted
from bmimap_bayes.validation.pairs import find_pairs

if TYPE_CHECKING:
    from bmimap_bayes.bayes.learning import Learner

LEARNED_SCALES = ("bmi", "percentile")
FEWEST_TRIALS = 5
MAX_PAIRED_ROWS = 5000


@dataclass(frozen=True)
class Lessons:
    """The layers that stay, the layer to learn again, and a learner for each scale with data."""

    kept: tuple[Layer, ...]
    relearned: Layer
    learners: Mapping[str, "Learner"]

    def trial_count(self, scale: str) -> int:
        """Count the trials with a known truth on this scale."""
        return len(set(self.learners[scale].labels)) if scale in self.learners else 0


def gather_lessons(
    trials: Sequence[TrialDraws], truth: Mapping[Arm, Array], options: FitOptions
) -> Lessons:
    """Compare each trial's truth with its prediction under all but the last layer."""
    from bmimap_bayes.bayes.learning import Evidence, Learner

    *kept, relearned = layers_of(options.discrepancy) or [Layer("own", "reporting", "", {})]
    widen = Widener(kept, options.draws, options.seed)
    evidence: dict[str, list[Evidence]] = {}
    for trial in sorted(trials, key=lambda each: str(each.trial.key)):
        rows = [row for row, arm in enumerate(trial.arms) if arm in truth]
        if not rows or trial.arms[0].scale not in LEARNED_SCALES:
            continue
        arms, predicted = [trial.arms[row] for row in rows], widen(trial).draws[:2, rows]
        mean, sd = np.transpose([truth[arm] for arm in arms])
        evidence.setdefault(arms[0].scale, []).append(
            Evidence(
                trial_key(arms[0]),
                np.array([mean, np.log(sd)]) - predicted.mean(axis=-1),
                np.array([np.atleast_2d(np.cov(each)) for each in predicted]),
                {name: each[rows] for name, each in features_of(trial.trial, trial.draws).items()},
                memberships(arms),
            )
        )
    learners = {scale: Learner(relearned.source, each) for scale, each in evidence.items()}
    return Lessons(tuple(kept), relearned, learners)


def calibrate(source: Source, *, charts: PathLike | None = None, **options: Any) -> Discrepancy:
    """Learn a discrepancy from your own arms whose zBMI is known.

    The last layer of the starting ``discrepancy`` is learned afresh: with ``trials``, the default,
    how reported zBMI falls from the mapping; with ``children``, how the assumptions misfit
    children. A scale with fewer than five trials keeps what it started with.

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
    pairs = find_pairs(as_table(source, charts, MAX_PAIRED_ROWS))
    notes, trials = sample_trials(pairs.table, chosen)
    lessons = gather_lessons(list(trials), pairs.known(), chosen)
    scales, learned_from = dict(lessons.relearned.scales), []
    messages = [each.failures[0] for each in notes.values() if each.failures]
    for scale in LEARNED_SCALES:
        size = f"{counted(lessons.trial_count(scale), 'trial')} on {scale}"
        if lessons.trial_count(scale) < FEWEST_TRIALS:
            messages.append(f"{size} are too few to learn from, so that scale is left as it was")
            continue
        scales[scale], divergences = lessons.learners[scale].learn((), chosen.seed, chosen.workers)
        learned_from.append(size)
        if divergences:
            messages.append(f"{counted(divergences, 'divergence')} while learning from {size}")
    if not learned_from:
        raise InputError(
            f"a calibration needs at least {FEWEST_TRIALS} trials on one scale. Add trials, or use "
            "the shipped discrepancy."
        )
    layer = replace(lessons.relearned, scales=scales, learned_from=" and ".join(learned_from))
    inputs = (*inputs_of(pairs.table), *files_of(chosen.discrepancy))
    return Discrepancy("calibrated", (*lessons.kept, layer), inputs, tuple(messages))
