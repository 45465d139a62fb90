"""Flagging figures that the posterior does not bear out."""

from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.fit.draws import Posterior
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.methods.estimates import PAPER_METHODS

# One value in twenty misses a 95% interval by chance, so a contradiction must be large too.
_LARGE_MEAN_GAP, _LARGE_SD_RATIO = 0.5, 1.4


def contradiction(mapped: pd.Series, other: pd.Series, scale: str, other_scale: str) -> str:
    """Compare two summaries of the same children, each with ``z_mean``, ``z_sd`` and intervals."""
    ratio = mapped["z_sd"] / other["z_sd"]
    is_large = {
        "z_mean": abs(mapped["z_mean"] - other["z_mean"]) > _LARGE_MEAN_GAP,
        "z_sd": max(ratio, 1 / ratio) > _LARGE_SD_RATIO,
    }
    clashes = [
        f"{name} is {mapped[name]:.2f} from {scale} but {other[name]:.2f} from {other_scale}"
        for name, large in is_large.items()
        if large and _outside(other[name], mapped, name) and _outside(mapped[name], other, name)
    ]
    return f"scales contradict: {'; '.join(clashes)}. Check the trial's report" if clashes else ""


def flag_contradictions(arms: Sequence[Arm], posterior: Posterior) -> None:
    """Warn on both rows wherever two scales describe one arm at one time and disagree."""
    is_fitted = posterior.figures["z_mean"].notna().to_numpy()
    fitted = [row for row, arm in enumerate(arms) if arm.study and is_fitted[row]]
    for rows in grouped(
        fitted, lambda r: (arms[r].study, arms[r].arm, arms[r].part, arms[r].time)
    ).values():
        for pair in combinations(sorted(rows, key=lambda row: arms[row].scale), 2):
            first, second = (arms[row] for row in pair)
            if first.arm and first.scale != second.scale:
                summaries = (posterior.figures.iloc[row] for row in pair)
                text = contradiction(next(summaries), next(summaries), first.scale, second.scale)
                for row in pair if text else ():
                    posterior.notes[row].warn(text, Kind.CONTRADICTION)


def paper_outside(figures: pd.DataFrame, estimates: pd.DataFrame) -> list[str | None]:
    """Name, for each row, the paper's estimates that lie outside the posterior's 95% interval."""
    outside = pd.DataFrame(
        {
            column: _outside(estimates[column], figures, f"z_{moment}")
            for method in PAPER_METHODS
            for moment in ("mean", "sd")
            for column in [f"{method}_{moment}"]
        }
    )
    return ["; ".join(outside.columns[row]) or None for row in outside.to_numpy()]


def _outside(value: pd.Series | float, summary: pd.Series | pd.DataFrame, name: str) -> pd.Series:
    lower, upper = (summary.get(f"{name}_{end}", summary[name]) for end in ("lower", "upper"))
    return (value < lower - 1e-9) | (value > upper + 1e-9)
