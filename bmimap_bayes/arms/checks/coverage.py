"""Whether a chart covers the ages of an arm's children."""

import math

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.growth.library import ChartLibrary

_WHO_JOIN = 5  # years


def share_outside(age: float, age_sd: float, youngest: float, oldest: float) -> float:
    """Return the share of normally distributed ages that falls outside a range, in years."""
    spread = math.sqrt(2) * max(age_sd, 1e-6)
    younger, older = (age - youngest + 1e-5) / spread, (oldest + 1e-5 - age) / spread
    return (math.erfc(younger) + math.erfc(older)) / 2


def check_ages(arm: Arm, charts: ChartLibrary) -> None:
    """Check that the chart covers the children."""
    chart, age, age_sd = charts[arm.chart], known(arm.age), known(arm.age_sd)
    youngest, oldest = chart.age_range
    outside = share_outside(age, age_sd, youngest, oldest)
    if outside >= 0.005:
        text = (
            f"about {outside:.0%} of the children are outside the {chart.name} chart's "
            f"{youngest:.3g} to {oldest:.3g} years"
        )
        if not youngest - 1e-6 <= age <= oldest + 1e-6:
            arm.fail(
                "age_mean",
                f"at age {age:.4g}, {text}. Check the age, or use another chart",
                Kind.OUTSIDE_CHART,
            )
        elif outside >= 0.1:  # a normal curve overstates the tails of a wide age range
            arm.warn(
                "age_mean",
                f"{text}; only ages inside are used. Another chart may cover them",
                Kind.OUTSIDE_CHART,
            )
        else:
            arm.remark("age_mean", text, Kind.OUTSIDE_CHART)
    if chart.name.startswith("who") and youngest < _WHO_JOIN:
        younger = share_outside(age, age_sd, _WHO_JOIN, math.inf)
        if 0.005 <= younger < 0.995:
            arm.remark("chart", f"about {younger:.0%} are under 60 months and read on WHO 2006")
