"""What was assumed about a trial's contrasts, and what casts doubt on them."""

from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """What a note is about. The value is a heading for the trials that have it."""

    REPORTED_SPREAD = "Variance from the reported spread"
    ASSUMED_CORRELATION = "Correlation with baseline assumed"
    ASSUMED_ICC = "ICC assumed"
    ASSUMED_CHART = "Chart not named"
    ASSUMED_SIZE = "Number of children taken from another row"
    TRUSTED_SE = "SE taken to allow for clustering"
    FOLLOW_UP_ONLY = "No allowance for baseline"
    BORROWED_LEVEL = "No baseline level"
    CONVERTED = "Converted to zBMI"
    FROM_PREVALENCE = "zBMI from a prevalence"
    POOLED_ARMS = "Arms or subgroups pooled"
    PASSED_OVER = "A result that could not be used"
    LOST_ARM = "Arms left out"
    ROUTES_DISAGREE = "Results that disagree"
    IMPOSSIBLE_CORRELATION = "Impossible change SD"
    NOT_ON_TARGET_CHART = "Not converted to the target chart"
    ROW_WARNING = "Warnings on the rows used"


_WARNINGS = (
    Kind.LOST_ARM,
    Kind.ROUTES_DISAGREE,
    Kind.IMPOSSIBLE_CORRELATION,
    Kind.NOT_ON_TARGET_CHART,
    Kind.ROW_WARNING,
)


class Note(NamedTuple):
    """One thing to know about a trial's contrasts."""

    kind: Kind
    text: str

    @property
    def is_warning(self) -> bool:
        """Whether the reviewer should check something."""
        return self.kind in _WARNINGS

    def __str__(self) -> str:
        return f"warning: {self.text}" if self.is_warning else self.text
