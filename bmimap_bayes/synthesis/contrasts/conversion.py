"""Reading one trial's figures, at one time and on one scale, as zBMI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.synthesis.contrasts.slopes import Curve
from bmimap_bayes.synthesis.evidence.remarks import Note

_EXPLAINED_BY_SD = 0.6  # of the nonlinearity: the part that goes as z²


class Reading(NamedTuple):
    """A figure in z under each scenario, up to a constant that all arms share."""

    z: Array
    slope: float = 1.0
    nonlinearity: float = 0.0  # the share of the figure's variance that is no straight line in z
    unexplained: float = 0.0  # what is left of that share, once the arm's own SD has been used


class Scenario(NamedTuple):
    """The trial's children at both visits, under one chart and one level."""

    before: Curve
    after: Curve
    # By arm, at baseline and at follow-up: what its own age and sex mix add to its figures.
    offsets: dict[str, tuple[float, float]]
    own_z: Mapping[Arm, float]  # each level mapped alone, with its own SD


@dataclass
class Conversion:
    """Reads a trial's figures as zBMI. With no scenarios, they are zBMI already."""

    scenarios: list[Scenario] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.ones(1))
    notes: list[Note] = field(default_factory=list)
    trusts_sds: bool = True
    own_weight: float = 0.0  # of the arms' own SDs, against the one that they share

    @cached_property
    def likeliest(self) -> Scenario:
        """The scenario with most weight."""
        return self.scenarios[int(np.argmax(self.weights))]

    def read(
        self, figure: float | Array, *, at_start: bool = False, arm: str = "", median: bool = False
    ) -> Reading:
        """Convert a mean or a median, allowing for the named arm's own age and sex mix."""
        figures = figure * np.ones(len(self.weights))
        if not self.scenarios:
            return Reading(figures)
        found = []
        for scenario, each in zip(self.scenarios, figures, strict=True):
            curve = scenario.before if at_start else scenario.after
            slope = curve.medians if median else curve.means
            own = each - scenario.offsets.get(arm, (0, 0))[not at_start]
            found.append((slope.z(own), slope.at(own), 0 if median else curve.nonlinearity))
        z, slopes, nonlinearity = floats(found).T
        curved = float(nonlinearity @ self.weights)
        return Reading(z, float(slopes @ self.weights), curved, curved)

    def read_level(self, row: Arm) -> Reading:
        """Convert a level. A large arm's own SD counts too: a treatment may have changed it."""
        at_start = row.time == BASELINE and "time" not in row.assumed_values
        figure = row.quantiles.median if row.quantiles else known(row.level_mean)
        shared = self.read(figure, at_start=at_start, arm=row.whole_arm, median=bool(row.quantiles))
        if not (weight := self.own_weight):
            return shared
        own = floats(
            [s.own_z[row] - (s.before if at_start else s.after).z_mean for s in self.scenarios]
        )
        explained = _EXPLAINED_BY_SD * weight * (2 - weight)
        return shared._replace(
            z=shared.z + weight * (own - shared.z),
            unexplained=shared.nonlinearity * (1 - explained),
        )

    def usual(self, *, at_start: bool = False, arm: str = "") -> Array:
        """Return the mean of the trial's children under each scenario, had their z not moved."""
        return floats(
            [
                (each.before if at_start else each.after).means.usual
                + each.offsets.get(arm, (0, 0))[not at_start]
                for each in self.scenarios
            ]
            or [0]
        )
