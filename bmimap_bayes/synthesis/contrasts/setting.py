"""What all of a review's trials are converted under."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.model.charts import candidate_charts, chart_weights
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.synthesis.contrasts.assumptions import Assumptions
from bmimap_bayes.synthesis.contrasts.errors import ContrastErrors
from bmimap_bayes.synthesis.contrasts.levels import Level, covariates_of, recharted
from bmimap_bayes.synthesis.contrasts.slopes import Children, Curve

_NEGLIGIBLE = 0.05  # a chart this unlikely moves no contrast, and costs as much as any other
_MOST_LEVELS = 61


@dataclass(frozen=True)
class Setting:
    """The charts, priors and assumptions, with the work that a sensitivity analysis can reuse."""

    charts: ChartLibrary
    target: Chart | None = None
    priors: Priors = field(default_factory=Priors)
    assumptions: Assumptions = field(default_factory=Assumptions)
    errors: ContrastErrors = field(default_factory=dict)
    network_levels: Sequence[Level] | None = None  # not known until the trials are connected
    _levels: dict[Hashable, list[Level]] = field(default_factory=dict)
    _children: dict[Hashable, Children | None] = field(default_factory=dict)
    _curves: dict[Hashable, list[Curve]] = field(default_factory=dict)

    def levels_on(self, chart: str) -> Sequence[Level] | None:
        """Return the network's levels on this chart, in order."""
        if self.network_levels is None:
            return None
        # Evenly spaced among them, a few dozen give the same quantiles as thousands.
        count = len(self.network_levels)
        places = np.linspace(0, count - 1, min(count, _MOST_LEVELS)).round().astype(int)
        some = tuple(self.network_levels[place] for place in places)
        if (chart, some) not in self._levels:
            self._levels[chart, some] = recharted(some, chart, self.charts)
        return self._levels[chart, some]

    def charts_for(self, row: Arm) -> dict[str, float]:
        """Return the chance of each chart that the row's trial may have used."""
        if row.chart_reported is not False:
            return {row.chart: 1.0}
        chances = chart_weights(row, candidate_charts([row], self.charts, self.priors), self.priors)
        kept = {name: chance for name, chance in chances.items() if chance > _NEGLIGIBLE}
        return {name: chance / sum(kept.values()) for name, chance in kept.items()}

    def children(
        self, rows: Sequence[Arm], levels: Sequence[Level] = (), *, converts: bool = True
    ) -> Children | None:
        """Find the children who have the rows' figures, or else these levels of z."""
        first = rows[0]
        target = (
            self.target if converts and self.target and first.chart != self.target.name else None
        )
        figures = tuple((covariates_of(row), row.level_mean, row.level_sd) for row in rows)
        key = (first.scale, first.chart, target and target.name, figures, tuple(levels))
        if key not in self._children:
            z = floats([level[:2] for level in levels]).T if levels else None
            self._children[key] = Children.matching(rows, self.charts, target, z)
        return self._children[key]

    def curves(self, children: Children, rows: Sequence[Arm]) -> list[Curve]:
        """Follow each row's children in turn, at the age of each of these rows."""
        key = (children, tuple(map(covariates_of, rows)), self.assumptions.slope)
        if key not in self._curves:
            self._curves[key] = children.aged(rows).curves(self.assumptions.slope)
        return self._curves[key]
