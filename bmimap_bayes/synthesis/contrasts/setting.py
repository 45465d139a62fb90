"""What all of a review's trials are converted under."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.library import MAIN_CHARTS, ChartLibrary
from bmimap_bayes.synthesis.contrasts.assumptions import Assumptions
from bmimap_bayes.synthesis.contrasts.errors import ContrastErrors
from bmimap_bayes.synthesis.contrasts.levels import Level, covariates_of
from bmimap_bayes.synthesis.contrasts.slopes import Children, Curve

_NEGLIGIBLE = 0.05  # a chart this unlikely moves no contrast, and costs as much as any other


@dataclass(frozen=True)
class Setting:
    """The charts, priors and assumptions, with the work that a sensitivity analysis can reuse."""

    charts: ChartLibrary
    target: Chart | None = None
    priors: Priors = field(default_factory=Priors)
    assumptions: Assumptions = field(default_factory=Assumptions)
    errors: ContrastErrors = field(default_factory=dict)
    network_levels: Sequence[Level] = ()
    _children: dict[Hashable, Children | None] = field(default_factory=dict)
    _curves: dict[Hashable, Curve] = field(default_factory=dict)

    def charts_for(self, row: Arm) -> dict[str, float]:
        """Return the chance of each chart that the row's trial may have used."""
        if row.chart_reported is not False:
            return {row.chart: 1.0}
        covering = [
            name
            for name in MAIN_CHARTS
            if name != row.chart
            and self.charts[name].age_range[0] <= known(row.age) <= self.charts[name].age_range[1]
        ]
        chances = {row.chart: self.priors.chart}
        chances |= {name: (1 - self.priors.chart) / len(covering) for name in covering}
        kept = {name: chance for name, chance in chances.items() if chance > _NEGLIGIBLE}
        return {name: chance / sum(kept.values()) for name, chance in kept.items()}

    def children(
        self, row: Arm, level: Level | None = None, *, converts: bool = True
    ) -> Children | None:
        """Find the children who have the row's figures, or else this level of z."""
        target = self.target if converts and self.target and row.chart != self.target.name else None
        figures = level or (row.level_mean, row.level_sd)
        key = (row.scale, row.chart, target and target.name, covariates_of(row), figures, not level)
        if key not in self._children:
            z = None if level is None else floats(level)
            self._children[key] = Children.matching(row, self.charts, target, z)
        return self._children[key]

    def curve(self, children: Children, row: Arm) -> Curve:
        """Follow the children at the row's age."""
        key = (children, covariates_of(row), self.assumptions.slope)
        if key not in self._curves:
            self._curves[key] = children.curve(row, self.assumptions.slope)
        return self._curves[key]
