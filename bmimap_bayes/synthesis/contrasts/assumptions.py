"""What stands in for the figures that trials do not report."""

from typing import NamedTuple

from bmimap_bayes.common.errors import require_choice, require_number

SLOPES = ("z", "bmi")
# SD of the log slope. An even shift in BMI instead of z would raise it by about two of these.
SLOPE_DOUBT = 0.15
# docs/contrasts.md has the trials and children that these rest on.
CORRELATION_AT_A_YEAR = 0.9
_DECAY_POWER = 0.4
_SHORTEST_MONTHS = 3


class Assumptions(NamedTuple):
    """The assumptions behind a review's contrasts.

    Attributes
    ----------
    correlation : float or None
        Between a child's zBMI at baseline and at follow-up. None: by the length of follow-up.
    icc : float or None
        For a cluster trial that gives none. None: as the rows were read, usually 0.02.
    slope : {"z", "bmi"}
        What a treatment is taken to shift alike in every child.
    """

    correlation: float | None = None
    icc: float | None = None
    slope: str = "z"

    def checked(self) -> "Assumptions":
        """Refuse a value that is out of range."""
        if self.correlation is not None:
            require_number("correlation", self.correlation, 0, 0.999)
        if self.icc is not None:
            require_number("icc", self.icc, 0, 1)
        require_choice("slope", self.slope, SLOPES)
        return self

    def correlation_at(self, months: float | None) -> float:
        """Return the correlation for a follow-up of this length; an unknown one is a year."""
        return usual_correlation(months) if self.correlation is None else self.correlation


def usual_correlation(months: float | None) -> float:
    """Return the usual correlation between a child's zBMI at two visits this far apart."""
    years = max(months or 12, _SHORTEST_MONTHS) / 12
    return float(1 - (1 - CORRELATION_AT_A_YEAR) * years**_DECAY_POWER)
