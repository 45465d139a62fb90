"""Arms as arrays: the core that every method works on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm, grouped
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.covariates import Spread
from bmimap_bayes.methods.links import IDENTITY, PERCENTILE, BmiLink, Link

CHUNK = 64  # arms whose quadrature nodes fit in the processor's cache


class Cells(NamedTuple):
    """Every combination of the covariates' nodes, with shape (arms, cells, 1)."""

    values: dict[str, Array]
    weights: Array


@dataclass(frozen=True)
class Batch:
    """Reported means and SDs that share a link."""

    link: Link
    mean: Array
    sd: Array
    covariates: Mapping[str, Spread] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.mean)

    @cached_property
    def cells(self) -> Cells:
        """The covariates' quadrature nodes, crossed."""
        values: dict[str, Array] = {}
        weights = np.ones((len(self), 1))
        for name, spread in self.covariates.items():
            nodes, shares = spread.nodes()
            values = {key: np.repeat(each, nodes.shape[1], axis=1) for key, each in values.items()}
            values[name] = np.tile(nodes, weights.shape[1])
            weights = (weights[:, :, None] * shares[:, None, :]).reshape(len(self), -1)
        return Cells({name: each[..., None] for name, each in values.items()}, weights[..., None])

    def take(self, arms: Array | slice) -> "Batch":
        """Keep some of the arms."""
        covariates = {name: spread.take(arms) for name, spread in self.covariates.items()}
        return replace(self, mean=self.mean[arms], sd=self.sd[arms], covariates=covariates)

    def pieces(self, size: int) -> Iterator["Batch"]:
        """Yield the arms, ``size`` at a time."""
        return (self.take(slice(start, start + size)) for start in range(0, len(self), size))

    def stream(self, seed: int, purpose: str) -> np.random.Generator:
        """Return the random stream that belongs to the first arm's figures."""
        figures = [part[0] for each in self.covariates.values() for part in (each.mean, each.sd)]
        return stream(seed, purpose, self.mean[0], self.sd[0], *figures)

    def draw_covariates(self, random: np.random.Generator, size: int) -> dict[str, Array]:
        """Draw covariates for ``size`` children of the first arm."""
        return {
            name: spread.quantiles(random.random(size))[0]
            for name, spread in self.covariates.items()
        }


class Estimate(NamedTuple):
    """One arm's mean and SD on the target scale, or why there are none."""

    mean: float = np.nan
    sd: float = np.nan
    failure: str = ""
    warning: str = ""
    details: Mapping[str, float] = {}


def age_and_sex(
    chart: Chart, age: Array, age_sd: Array, prop_male: Array, age_distribution: str = "normal"
) -> dict[str, Spread]:
    """Describe BMI's covariates, with ages in years and cut off at the chart's ends."""
    return {
        "age": Spread(age_distribution, age, age_sd, *chart.age_range),
        "male": Spread("binary", prop_male, np.zeros_like(prop_male)),
    }


def bmi_batch(arms: Sequence[Arm], chart: Chart, age_distribution: str = "normal") -> Batch:
    """Gather BMI arms, to be read on this chart."""
    age, age_sd, boys = floats([(arm.age, arm.age_sd, arm.prop_male) for arm in arms]).T
    covariates = age_and_sex(chart, age, age_sd, boys, age_distribution)
    return Batch(BmiLink(chart), *_levels(arms), covariates)


def batch_of(arms: Sequence[Arm], charts: ChartLibrary, age_distribution: str = "normal") -> Batch:
    """Gather arms that share a scale and a chart."""
    if arms[0].scale == "bmi":
        return bmi_batch(arms, charts[arms[0].chart], age_distribution)
    return Batch(PERCENTILE if arms[0].scale == "percentile" else IDENTITY, *_levels(arms))


def by_link(arms: Sequence[Arm]) -> list[list[Arm]]:
    """Group arms by scale and, for BMI, by chart."""
    return list(
        grouped(arms, lambda arm: arm.chart if arm.scale == "bmi" else (arm.scale,)).values()
    )


def _levels(arms: Sequence[Arm]) -> tuple[Array, Array]:
    return floats([arm.level_mean for arm in arms]), floats([arm.level_sd for arm in arms])
