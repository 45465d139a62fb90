"""What stands in for the figures that trials do not report."""

from typing import NamedTuple

from bmimap_bayes.common.errors import require_choice, require_number

SLOPES = ("proportional", "z", "bmi")
# SD of the log slope. An even shift in z, or in BMI, would move it by about one of these.
SLOPE_DOUBT = 0.15
USUAL_AGE = 10.0  # years
# docs/contrasts.md has the trials and children that these rest on.
CORRELATION_AT_A_YEAR = 0.9
_DECAY_POWER = 0.4
SHORTEST_MONTHS = 3
_SELECTED = 1.5  # mean z over its SD: beyond this, hardly a child is below the median
_LOG_BMI_CHANGE = 0.065  # SD over a year, in the NHLBI Growth and Health Study's heavier girls


class Assumptions(NamedTuple):
    """The assumptions behind a review's contrasts.

    Attributes
    ----------
    correlation : float or None
        Between a child's zBMI at baseline and at follow-up. None: by the length of follow-up.
    icc : float or None
        For a cluster trial that gives none. None: as the rows were read, usually 0.02.
    slope : {"proportional", "z", "bmi"}
        Whether a treatment changes each child's BMI in proportion, or shifts z or BMI evenly.
    """

    correlation: float | None = None
    icc: float | None = None
    slope: str = SLOPES[0]

    def checked(self) -> "Assumptions":
        """Refuse a value that is out of range."""
        if self.correlation is not None:
            require_number("correlation", self.correlation, 0, 0.999)
        if self.icc is not None:
            require_number("icc", self.icc, 0, 1)
        require_choice("slope", self.slope, SLOPES)
        return self


def usual_correlation(months: float | None) -> float:
    """Return the usual correlation between the zBMI of unselected children at two visits."""
    return 1 - (1 - CORRELATION_AT_A_YEAR) * _growth_of_variance(months)


def usual_change_variance(months: float | None) -> float:
    """Return the variance of untreated children's change in log BMI, over this follow-up."""
    return _LOG_BMI_CHANGE**2 * _growth_of_variance(months)


def how_selected(z_mean: float, z_sd: float) -> float:
    """Return 0 for children who were not selected for weight, rising to 1 for those who were."""
    return min(max(z_mean / z_sd / _SELECTED - 1, 0.0), 1.0)


def _growth_of_variance(months: float | None) -> float:
    """Return the variance of a change, over that of a year's. An unknown length is a year."""
    return float((max(months or 12, SHORTEST_MONTHS) / 12) ** _DECAY_POWER)
