"""How finely a trial gave its figures.

Judged from the values, not their text, since a workbook drops trailing zeros and every way of
saving a file must give one result.
"""

import math
from collections.abc import Iterable, Sequence

from bmimap_bayes.arms.arm import Arm

_COARSEST = {"bmi": 0.1, "zbmi": 0.1, "percentile": 1.0, "proportion": 0.01}
_MOST_DECIMALS = 6


def step_of(figures: Iterable[float | None], coarsest: float) -> float:
    """Return the last decimal place that any of the figures uses."""
    decimals = (
        len(f"{figure:.{_MOST_DECIMALS}f}".partition(".")[2].rstrip("0"))
        for figure in figures
        if figure is not None
    )
    return min(coarsest, 10.0 ** -max(decimals, default=0))


def infer_rounding(arms: Sequence[Arm]) -> None:
    """Fill in the rounding of one trial's rows on one scale: the mean's step, the SD's share."""
    if not arms:
        return
    coarsest = _COARSEST[arms[0].scale]
    for statistic in {arm.statistic for arm in arms}:
        rows = [arm for arm in arms if arm.statistic == statistic]
        mean_step = step_of((arm.mean for arm in rows), coarsest)
        spread_step = step_of(
            (figure for arm in rows for figure in _reported_spread(arm)), coarsest
        )
        for arm in rows:
            if arm.mean_rounding is None:
                arm.mean_rounding = mean_step
            if arm.sd_rounding is None and (figures := _reported_spread(arm)):
                size = figures[-1] - sum(figures[:-1])
                arm.sd_rounding = min(spread_step * math.sqrt(len(figures)) / size, 1.0)


def _reported_spread(arm: Arm) -> list[float]:
    if single := arm.sd or arm.se:
        return [single]
    return [] if arm.ci_lower is None or arm.ci_upper is None else [arm.ci_lower, arm.ci_upper]
