"""How many z one unit of a reported figure is worth, for one trial's children.

A treatment is taken to shift every child's z alike. The slope is then the change in mean z for one
unit of the arm's mean on its own scale, at the trial's level, age and chart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.growth.chart import Chart, look_up
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.analytical import analytical
from bmimap_bayes.methods.batch import Batch, batch_of
from bmimap_bayes.methods.covariates import legendre
from bmimap_bayes.methods.forward import SOURCE, TARGET, population
from bmimap_bayes.methods.links import IDENTITY, PERCENTILE
from bmimap_bayes.methods.quadrature import solve

_NUDGE = 1e-4
_SHIFTS = np.array([-3, -2, -1.2, -0.6, -0.25, 0, 0.25, 0.6, 1.2, 2, 3])  # in SDs of z
_LEAST_SHIFT = 0.4  # in z, for children who are very alike
_UNSHIFTED = len(_SHIFTS) // 2
# A slope flatter than this share of SD(z) / SD(source) would be the doing of a few imagined
# children at the top of the chart, where a small step in z is a huge one in BMI.
_FLATTEST = 0.8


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
    # What a mean percent change is worth, over the same percent of the mean.
    percent_gain: float


@dataclass(frozen=True, eq=False)
class Children:
    """Each of some rows' distribution of z, which keeps its shape as the children age."""

    row: Arm  # the first, which gives the scale and the trial's chart
    charts: ChartLibrary
    target: Chart | None  # the chart to convert to, where it is not the trial's own
    latent: Array
    batch: Batch

    @classmethod
    def matching(
        cls, rows: Sequence[Arm], charts: ChartLibrary, target: Chart | None, z: Array | None = None
    ) -> "Children | None":
        """Find the children with the rows' levels, or with these means and SDs of z, (2, rows)."""
        first, batch = rows[0], _batch(rows, charts, target)
        if z is None and not first.needs_age:
            z = floats([(row.level_mean, row.level_sd) for row in rows]).T
            z = floats(analytical(*z)) if first.scale == "percentile" else z
        if z is not None and not batch.covariates:
            latent = np.column_stack([z[0], np.log(z[1])])
        else:
            batch = batch if z is None else replace(batch, mean=z[0], sd=z[1])
            solution = solve(batch, SOURCE if z is None else TARGET)
            if len(set(solution.links)) > 1 or np.isnan(solution.summary).any():
                return None
            latent = solution.latent
            batch = replace(batch, link=solution.links[0], trend=solution.trend)
        return cls(first, charts, target, latent, batch) if np.isfinite(latent).all() else None

    def aged(self, rows: Sequence[Arm]) -> "Children":
        """Give each row's children in turn the age and sex mix of each of these rows."""
        repeated = self.batch.take(np.arange(len(self.batch)).repeat(len(rows)))
        covariates = _batch([*rows] * len(self.batch), self.charts, self.target).covariates
        batch = replace(repeated, covariates=covariates)
        return replace(self, latent=self.latent.repeat(len(rows), axis=0), batch=batch)

    def means(self) -> tuple[Array, Array]:
        """Return each row's mean on its own scale, and its mean z on the target chart."""
        with np.errstate(all="ignore"):
            found = population(self.batch, self.latent)
            scales = self._scales(found.target)
            return found.average(scales.source), found.average(scales.target)

    def curves(self, shifted: str = "z") -> list[Curve]:
        """Follow each row's children as a treatment moves their z, or their BMI."""
        latent = np.tile(self.latent, (len(_SHIFTS), 1, 1))
        latent[..., 0] += _SHIFTS[:, None] * np.maximum(np.exp(self.latent[:, 1]), _LEAST_SHIFT)
        with np.errstate(all="ignore"):
            found = population(self.batch, latent)
            source, target, source_step, target_step, bmi_step = self._scales(found.target)
            (mean, log_sd), (z_mean, log_z_sd) = found.moments(source), found.moments(target)
            sd, z_sd = np.exp(log_sd), np.exp(log_z_sd)
            step = bmi_step if shifted == "bmi" else target_step
            rise = found.average(source_step / step)
            slopes = np.fmax(found.average(target_step / step) / rise, _FLATTEST * z_sd / sd)
            correlation = (found.average(source * target) - mean * z_mean) / (sd * z_sd)
            gain = rise / mean / found.average(source_step / step / source)
            medians, median_slopes = self._medians(latent)
        own = floats([z_mean, z_sd, sd, np.clip(1 - correlation**2, 0, 0.5), gain])[:, _UNSHIFTED]
        return [
            Curve(
                _slope(mean[:, row], slopes[:, row]),
                _slope(medians[:, row], median_slopes[:, row]),
                *own[:, row],
            )
            for row in range(len(self.batch))
        ]

    def _scales(self, z: Array) -> "_Scales":
        pair, cells = np.stack([z, z - _NUDGE]), self.batch.cells.values
        plain = PERCENTILE if self.row.scale == "percentile" else IDENTITY
        source = (self.batch.link if self.row.needs_age else plain).at(cells).to_source(pair)
        target = bmi = pair  # with no age there is no BMI, and z stands in for it
        if self.batch.covariates:
            chart, who = self.charts[self.row.chart], (cells["age"], cells["male"] > 0.5)
            bmi = source if self.row.scale == "bmi" else look_up(chart, *who).bmi(pair)
            target = look_up(self.target, *who).z(bmi) if self.target else pair
        # A chart that stops at its highest z has steps of nothing there.
        steps = (np.maximum(each[0] - each[1], 1e-12) for each in (source, target, bmi))
        return _Scales(source[0], target[0], *steps)

    def _medians(self, latent: Array) -> tuple[Array, Array]:
        """Return the middle child's figure and slope, averaged over age and sex."""
        cells = self.batch.cells
        mean, sd = latent[..., 0, None, None], np.exp(latent[..., 1, None, None])
        ceiling = self.batch.link.at(cells.values).ceiling
        below = 1.0 if ceiling is None else ndtr((ceiling - mean) / sd)
        middle = self._scales(mean + sd * ndtri(below / 2))
        figures, rises, steps = (
            (each * cells.weights).sum(axis=(-2, -1))
            for each in (middle.source, middle.source_step, middle.target_step)
        )
        return figures, steps / rises


class _Scales(NamedTuple):
    """Children's reported values and z on the target chart, and how a small step moves each."""

    source: Array
    target: Array
    source_step: Array
    target_step: Array
    bmi_step: Array


def _batch(rows: Sequence[Arm], charts: ChartLibrary, target: Chart | None) -> Batch:
    if target and not rows[0].needs_age:  # a change of chart goes through BMI
        rows = [replace(row, scale="bmi", level_mean=None) for row in rows]
    elif rows[0].scale == "proportion":
        rows = [replace(row, scale="zbmi") for row in rows]
    return batch_of(rows, charts)


def _slope(figures: Array, slopes: Array) -> Slope:
    is_usable = np.isfinite(figures + slopes) & (slopes > 0)
    return Slope(figures[is_usable], np.log(slopes[is_usable]), figures[_UNSHIFTED])
