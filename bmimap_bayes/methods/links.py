"""How one child's value on a source scale follows from the target scale: BMI, percentile, zBMI."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.growth.chart import Chart, look_up
from bmimap_bayes.growth.lms import MAX_Z
from bmimap_bayes.methods.families import NAMED, NORMAL, Beta, Family


class Curve(NamedTuple):
    """The relation for individuals whose covariates are known."""

    to_source: Callable[[Array], Array]
    to_target: Callable[[Array], Array]
    ceiling: Array | None = None  # where a normal target is truncated
    pole: Array | None = None  # where the source becomes infinite


class Link:
    """The identity, which serves zBMI, and the interface of every other relation."""

    source_family: Family = NORMAL
    target_family: Family = NORMAL
    nodes: int = 28
    # The paper's step and tolerance; None scales them to the arm.
    walk: ClassVar[tuple[float, float] | None] = None
    # A bound on the source's slope in the target, which lets the optimization skip ahead.
    steepest: ClassVar[float | None] = None

    def at(self, covariates: Mapping[str, Array]) -> Curve:
        """Fix the covariates."""
        return Curve(np.asarray, np.asarray)

    def loosened(self) -> "Link | None":
        """Return the same link with a higher ceiling, if there is one to raise."""
        return None


class PercentileLink(Link):
    """Percentile, 0-100."""

    source_family = Beta(0, 100)
    nodes = 192
    walk = (0.002, 0.5)
    steepest = 100 / np.sqrt(2 * np.pi)

    def at(self, covariates: Mapping[str, Array]) -> Curve:
        """Fix the covariates, of which there are none."""
        return Curve(lambda z: 100 * ndtr(z), lambda p: np.clip(ndtri(p / 100), -MAX_Z, MAX_Z))


@dataclass(frozen=True)
class BmiLink(Link):
    """BMI on a chart, with z truncated where BMI reaches ``ceiling`` times the median."""

    chart: Chart
    interpolate: bool = True
    ceiling: float = 3.0

    source_family = NAMED["lognormal"]
    walk = (0.01, 0.1)

    def at(self, covariates: Mapping[str, Array]) -> Curve:
        """Fix ``age`` in years and ``male``."""
        lms = look_up(self.chart, covariates["age"], covariates["male"] > 0.5, self.interpolate)
        return Curve(lms.bmi, lms.z, lms.z(self.ceiling * lms.median), lms.pole)

    def loosened(self) -> "Link | None":
        """Return the same link with a higher ceiling, up to about ten times the median."""
        if self.ceiling > 10:
            return None
        return BmiLink(self.chart, self.interpolate, self.ceiling * 1.5)


IDENTITY, PERCENTILE = Link(), PercentileLink()
