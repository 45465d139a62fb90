"""From arms to draws and their summaries, trial by trial."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.notes import Notes
from bmimap_bayes.arms.table import ArmTable, arms_of, charts_of
from bmimap_bayes.bayes.discrepancy.calibration import calibration_of
from bmimap_bayes.bayes.discrepancy.errors import Widener
from bmimap_bayes.bayes.engines.choice import TrialDraws, sample_trial
from bmimap_bayes.bayes.engines.diagnostics import QUANTITIES
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.model.planning import plan_trials
from bmimap_bayes.bayes.model.trial import SOURCES
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.progress import tracked

INTERVAL_COLUMNS = [f"{name}{end}" for name in QUANTITIES for end in ("", "_lower", "_upper")]
SHARE_COLUMNS = [f"share_{source}" for source in SOURCES]
DIAGNOSTIC_COLUMNS = ["engine", "r_hat", "ess", "divergences", "pareto_k"]
_FIGURES = [*INTERVAL_COLUMNS, *SHARE_COLUMNS, *DIAGNOSTIC_COLUMNS[1:]]


@dataclass
class Posterior:
    """Draws of shape (quantities, rows, draws), NaN for a failed row, with each row's figures."""

    draws: Array
    figures: pd.DataFrame
    notes: list[Notes]


def sample_trials(
    table: ArmTable, options: FitOptions
) -> tuple[dict[Arm, Notes], Iterator[TrialDraws]]:
    """Return each row's notes, and each trial's draws without discrepancy as they are made."""
    notes, count, trials = plan_trials(arms_of(table), charts_of(table), options.priors)

    def sampled() -> Iterator[TrialDraws]:
        # The matrices are small: threads would only cost time, and vary the last digits.
        with threadpool_limits(1, "blas"):
            for trial in tracked(trials, count, "Fitting trials", show=options.progress):
                yield sample_trial(trial, options)

    return notes, sampled()


def widener_of(options: FitOptions) -> Widener:
    """Prepare the discrepancy that the options name."""
    return Widener(calibration_of(options.discrepancy), options.draws, options.seed)


def draw_posterior(table: ArmTable, options: FitOptions) -> Posterior:
    """Fit every row that can be fitted."""
    notes, trials = sample_trials(table, options)
    return collect(arms_of(table), notes, map(widener_of(options), trials), options.draws)


def collect(
    arms: Sequence[Arm], notes: dict[Arm, Notes], trials: Iterable[TrialDraws], count: int
) -> Posterior:
    """Put trials' draws back in the table's order, in single precision, and summarise them."""
    position = {arm: row for row, arm in enumerate(arms)}
    draws = np.full((len(QUANTITIES), len(arms), count), np.nan, dtype=np.float32)
    figures = np.full((len(arms), len(_FIGURES)), np.nan)
    engines = np.full(len(arms), None, dtype=object)
    for trial in trials:
        rows = [position[arm] for arm in trial.arms]
        values = trial.draws.copy()
        values[1::2] = np.exp(values[1::2])
        if trial.arms[0].scale == "zbmi":  # nothing to map
            values[:2] = floats([(arm.level_mean, arm.level_sd) for arm in trial.arms]).T[..., None]
        draws[:, rows], engines[rows] = values, trial.diagnostics.engine
        figures[rows] = _figures(trial, values)
        for row, arm in enumerate(trial.arms):
            notes[arm].remarks += trial.remarks
            if problems := trial.diagnostics.problems(count, row):
                notes[arm].warn(
                    f"poor fit: {', '.join(problems)}. Use more draws or wider priors"
                    + (", or --engine nuts" if trial.diagnostics.engine != "nuts" else "")
                )
    frame = pd.DataFrame(figures, columns=_FIGURES).assign(engine=engines)
    frame = frame.astype({"divergences": "Int64"})
    ordered = frame[[*INTERVAL_COLUMNS, *SHARE_COLUMNS, *DIAGNOSTIC_COLUMNS]]
    return Posterior(draws, ordered, [notes[arm] for arm in arms])


def _figures(trial: TrialDraws, values: Array) -> Array:
    # Sorting first is the faster way to several quantiles.
    intervals = np.quantile(np.sort(values), [0.5, 0.025, 0.975], axis=-1).transpose(2, 1, 0)
    variances = np.array([trial.variances[source] for source in SOURCES])
    shares = (
        variances / variances.sum(axis=0) if trial.arms[0].scale != "zbmi" else variances * np.nan
    )
    checks = trial.diagnostics
    pareto_k = checks.pareto_k if np.isfinite(checks.pareto_k) else np.nan
    return np.column_stack(
        [
            intervals.reshape(len(trial.arms), -1),
            shares.T,
            checks.r_hat,
            checks.ess.round(),
            np.tile([checks.divergences, pareto_k], (len(trial.arms), 1)),
        ]
    )
