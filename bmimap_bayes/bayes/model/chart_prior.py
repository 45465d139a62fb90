"""The prior on the chart of a trial that named none."""

from collections.abc import Sequence

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.checks.coverage import share_outside
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.growth.library import MAIN_CHARTS, ChartLibrary
from bmimap_bayes.reading.vocabulary.countries import in_us

# Of the trials in Davies, Ades and Higgins (2024) that named one of these, 31 of 32 from the US
# used CDC. From elsewhere 2 used CDC, 20 WHO and 27 IOTF.
_USUAL = {
    True: {"cdc": 0.98, "who": 0.01, "iotf": 0.01},
    False: {"cdc": 0.04, "who": 0.41, "iotf": 0.55},
    None: {"cdc": 0.2, "who": 0.2, "iotf": 0.2},
}
_A_GUESS = 0.6  # the probability of an assumed chart that the country does not point to
_MOSTLY_COVERED = 0.25  # a chart that leaves out more of the children is no candidate


def candidate_charts(arms: Sequence[Arm], charts: ChartLibrary, priors: Priors) -> list[str]:
    """List the charts that a trial's rows may be on, the assumed one first."""
    assumed = arms[0].chart
    if arms[0].chart_reported or priors.chart == 1:
        return [assumed]

    def covers(name: str) -> bool:
        ages = charts[name].age_range
        return all(
            share_outside(known(a.age), known(a.age_sd), *ages) < _MOSTLY_COVERED for a in arms
        )

    return [assumed, *(name for name in MAIN_CHARTS if name != assumed and covers(name))]


def chart_weights(arm: Arm, candidates: Sequence[str], priors: Priors) -> dict[str, float]:
    """Give each candidate its probability. The assumed chart comes first."""
    assumed, *others = candidates
    usual = _USUAL[in_us(arm.country) if priors.chart is None else None]
    weight = usual.get(assumed, 0)
    weight = priors.chart if priors.chart is not None else weight if weight > 0.5 else _A_GUESS
    rest = sum(usual[name] for name in others)
    weights = {name: (1 - weight) * usual[name] / rest for name in others}
    return {assumed: weight if others else 1.0} | weights
