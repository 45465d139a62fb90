"""Which treatments the trials connect."""

from collections.abc import Sequence

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts


def connected_parts(trials: Sequence[TrialContrasts]) -> list[set[str]]:
    """Split the treatments into sets with no trial between them."""
    parts: list[set[str]] = []
    for trial in trials:
        joined = set(trial.treatments).union(*(p for p in parts if p & set(trial.treatments)))
        parts = [part for part in parts if not part & joined] + [joined]
    return sorted(parts, key=sorted)


def reaching(trials: Sequence[TrialContrasts], reference: str) -> list[TrialContrasts]:
    """Keep the trials that connect to the reference."""
    part = next((part for part in connected_parts(trials) if reference in part), set())
    return [trial for trial in trials if trial.treatments[0] in part]


def treatments_of(trials: Sequence[TrialContrasts], reference: str) -> list[str]:
    """List the treatments, the reference first."""
    others = {name for trial in trials for name in trial.treatments} - {reference}
    return [reference, *sorted(others)]


def pairs_of(trials: Sequence[TrialContrasts]) -> list[tuple[str, str]]:
    """List each contrast's treatment and comparator."""
    return [(name, trial.treatments[0]) for trial in trials for name in trial.treatments[1:]]


def consistency_design(trials: Sequence[TrialContrasts], treatments: Sequence[str]) -> Array:
    """Write each contrast in terms of the effects against the reference."""
    signs = [
        [(name == treatment) - (name == versus) for name in treatments[1:]]
        for treatment, versus in pairs_of(trials)
    ]
    return np.array(signs, dtype=float)


def unrelated_design(trials: Sequence[TrialContrasts]) -> Array:
    """Give each comparison an effect of its own."""
    pairs = pairs_of(trials)
    comparisons = sorted(set(pairs))
    return np.array([[pair == each for each in comparisons] for pair in pairs], dtype=float)
