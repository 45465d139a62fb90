"""One trial's contrasts: one time, one scale, and each treatment's children counted once."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

# Each is one standard normal for the whole review.
SHARED_DOUBTS = ("slope of BMI", "slope of percentile", "slope between charts", "SD of z")


@dataclass(frozen=True)
class TrialContrasts:
    """Each treatment after the first against the first, in z.

    Attributes
    ----------
    sampling, mapping : array
        The trial's own covariances, (contrasts, contrasts).
    slope_doubt : array
        The contrasts' relative error for one SD of each of `SHARED_DOUBTS`. Multiply it by a
        contrast's fitted value: by its observed one, it would pull a pooled effect towards zero.
    rows : tuple of Arm
        The rows that were used, with an arm's parts as one.
    """

    study: str
    time: str
    scale: str
    design: str
    treatments: list[str]
    sizes: Array
    effects: Array
    sampling: Array
    mapping: Array
    slope_doubt: Array = field(default_factory=lambda: np.zeros(len(SHARED_DOUBTS)))
    notes: list[Note] = field(default_factory=list)
    months: float | None = None
    rows: tuple[Arm, ...] = ()

    @cached_property
    def covariance(self) -> Array:
        """Sampling and mapping together."""
        return self.sampling + self.mapping

    def has(self, kind: Kind) -> bool:
        """Tell whether there is a note of this kind."""
        return any(note.kind is kind for note in self.notes)

    @property
    def note(self) -> str:
        """The notes as one cell."""
        return " | ".join(f"warning: {note}" if note.is_warning else note for note in self.notes)
