"""How many z one unit of a reported figure is worth, for one trial's children.

A treatment is taken to shift every child's z alike. The slope is then the change in mean z for one
unit of the arm's mean on its own scale, at the trial's level, age and chart.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.growth.chart import Chart, look_up
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.analytical import analytical
from bmimap_bayes.methods.batch import Batch, batch_of, bmi_batch
from bmimap_bayes.methods.covariates import legendre
from bmimap_bayes.methods.forward import SOURCE, TARGET, population, summarise
from bmimap_bayes.methods.links import IDENTITY, PERCENTILE
from bmimap_bayes.methods.quadrature import solve

_STEP = np.array([0.02, 0])
_NUDGE = 1e-4
_SHIFTS = np.array([-3, -2, -1.2, -0.6, -0.25, 0, 0.25, 0.6, 1.2, 2, 3])  # in SDs of z
_UNSHIFTED = len(_SHIFTS) // 2
# A slope flatter than this share of SD(z) / SD(source) would be the doing of a few imagined
# children at the top of the chart, where a small step in z is a huge one in BMI.
_FLATTEST = 0.8


def slopes_at(batch: Batch, latent: Array) -> Array:
    """Return z per unit of the source, for each latent distribution."""
    change = summarise(batch, latent + _STEP) - summarise(batch, latent - _STEP)
    return change[:, 2] / change[:, 0]


class Slope(NamedTuple):
    """The slope over a rising grid of an arm's means, or of its medians."""

    figures: Array
    log_slopes: Array
    usual: float  # the figure of the trial's own children

    def at(self, figure: float) -> float:
        """Return z per unit, for an arm with this figure."""
        return float(np.exp(np.interp(figure, self.figures, self.log_slopes)))

    def z(self, figure: float) -> float:
        """Return how far in z an arm with this figure lies from the trial's own children."""
        positions, weights = legendre(4)
        way = self.usual + (figure - self.usual) * positions
        slopes = np.exp(np.interp(way, self.figures, self.log_slopes))
        return float((figure - self.usual) * slopes @ weights)


class Curve(NamedTuple):
    """A trial's children at one visit."""

    means: Slope
    medians: Slope
    z_mean: float
    z_sd: float
    sd: float  # on the reported scale
    nonlinearity: float  # the share of that variance which a straight line in z leaves out
    percent_gain: (
        float  # how much more a mean percent change is worth than that percent of the mean
    )


@dataclass(frozen=True, eq=False)
class Children:
    """A distribution of z on a trial's chart, which keeps its shape as the children age."""

    charts: ChartLibrary
    target: Chart | None  # the chart to convert to, where it is not the trial's own
    latent: Array
    solved: Batch

    @classmethod
    def matching(
        cls, row: Arm, charts: ChartLibrary, target: Chart | None, z: Array | None = None
    ) -> "Children | None":
        """Find the children with this mean and SD of ``z``, or else with the row's level."""
        batch = _batch(row, charts, target)
        if z is None and not row.needs_age:
            z = floats([row.level_mean, row.level_sd])
            z = np.ravel(analytical(z[:1], z[1:])) if row.scale == "percentile" else z
        if z is not None and not batch.covariates:
            latent = floats([[z[0], np.log(z[1])]])
            return cls(charts, target, latent, batch) if np.isfinite(latent).all() else None
        if z is not None:
            batch = replace(batch, mean=z[:1], sd=z[1:])
        solution = solve(batch, SOURCE if z is None else TARGET)
        if np.isnan(solution.summary).any():
            return None
        solved = replace(batch, link=solution.links[0], trend=solution.trend)
        return cls(charts, target, solution.latent, solved)

    def curve(self, row: Arm, shifted: str = "z") -> Curve:
        """Follow the children, at this row's age, as a treatment moves their z or their BMI."""
        latent = np.tile(self.latent, (len(_SHIFTS), 1, 1))
        latent[:, 0, 0] += _SHIFTS * max(np.exp(self.latent[0, 1]), 0.4)
        visit = _Visit(self, row)
        with np.errstate(all="ignore"):
            found = population(visit.batch, latent)
            at_nodes = visit.scales(found.target)
            source, target = at_nodes.source, at_nodes.target
            mean, z_mean = found.average(source), found.average(target)
            sd, z_sd = np.exp(found.moments(source)[1]), np.exp(found.moments(target)[1])
            step = at_nodes.bmi_step if shifted == "bmi" else at_nodes.target_step
            rise = at_nodes.source_step / step
            slopes = found.average(at_nodes.target_step / step) / found.average(rise)
            covariance = found.average(source * target) - mean * z_mean
            gain = found.average(rise) / mean / found.average(rise / source)
            medians = visit.medians(latent)
        at = _UNSHIFTED, 0
        return Curve(
            _slope(mean, np.fmax(slopes, _FLATTEST * z_sd / sd)),
            medians,
            z_mean[at],
            z_sd[at],
            sd[at],
            float(np.clip(1 - (covariance / (sd * z_sd))[at] ** 2, 0, 0.5)),
            gain[at],
        )

    def mean_of(self, row: Arm) -> float:
        """Return the mean that these children would have with the row's own age and sex mix."""
        return self._means(row)[0]

    def z_mean(self, row: Arm) -> float:
        """Return their mean z on the target chart, at the row's age."""
        return self._means(row)[1]

    def _means(self, row: Arm) -> tuple[float, float]:
        visit = _Visit(self, row)
        with np.errstate(all="ignore"):
            found = population(visit.batch, self.latent)
            scales = visit.scales(found.target)
            return float(found.average(scales.source)[0]), float(found.average(scales.target)[0])


class _Scales(NamedTuple):
    """Children's reported values and z on the target chart, and how a small step moves each."""

    source: Array
    target: Array
    source_step: Array
    target_step: Array
    bmi_step: Array


@dataclass(frozen=True)
class _Visit:
    children: Children
    row: Arm

    @cached_property
    def batch(self) -> Batch:
        children = self.children
        fresh = _batch(self.row, children.charts, children.target)
        return replace(children.solved, covariates=fresh.covariates)

    def scales(self, z: Array) -> _Scales:
        pair, cells = np.stack([z, z - _NUDGE]), self.batch.cells.values
        plain = PERCENTILE if self.row.scale == "percentile" else IDENTITY
        source = (self.batch.link if self.row.needs_age else plain).at(cells).to_source(pair)
        target = bmi = pair  # with no age there is no BMI, and z stands in for it
        if self.batch.covariates:
            chart, who = self.children.charts[self.row.chart], (cells["age"], cells["male"] > 0.5)
            bmi = source if self.row.scale == "bmi" else look_up(chart, *who).bmi(pair)
            if self.children.target:
                target = look_up(self.children.target, *who).z(bmi)
        # A chart that stops at its highest z has steps of nothing there.
        steps = (np.maximum(each[0] - each[1], 1e-300) for each in (source, target, bmi))
        source_step, target_step, bmi_step = steps
        return _Scales(source[0], target[0], source_step, np.maximum(target_step, 1e-9), bmi_step)

    def medians(self, latent: Array) -> Slope:
        cells = self.batch.cells
        mean, sd = latent[..., 0, None, None], np.exp(latent[..., 1, None, None])
        ceiling = self.batch.link.at(cells.values).ceiling
        below = 1.0 if ceiling is None else ndtr((ceiling - mean) / sd)
        middle = self.scales(mean + sd * ndtri(below / 2))
        figures, rises, steps = (
            (each * cells.weights).sum(axis=(-2, -1))
            for each in (middle.source, middle.source_step, middle.target_step)
        )
        return _slope(figures, steps / rises)


def _batch(row: Arm, charts: ChartLibrary, target: Chart | None) -> Batch:
    if row.needs_age:
        return batch_of([row], charts)
    if target:
        return bmi_batch([replace(row, scale="bmi", level_mean=0.0)], charts[row.chart])
    link = PERCENTILE if row.scale == "percentile" else IDENTITY
    return Batch(link, floats([row.level_mean]), floats([row.level_sd]))


def _slope(figures: Array, slopes: Array) -> Slope:
    figures, slopes = figures.ravel(), slopes.ravel()
    is_usable = np.isfinite(figures + slopes) & (slopes > 0)
    return Slope(figures[is_usable], np.log(slopes[is_usable]), figures[_UNSHIFTED])
