"""A chart as a continuous function of age, which a polynomial can follow."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.growth.chart import Chart
from bmimap_bayes.growth.lms import VARIANTS, PlainLms

_POINTS_A_YEAR = 192  # fine enough for a newborn's weeks, and a multiple of CDC's half months
_ONE_DAY = 1.01 / 30.4375  # in months
_SMALLEST_STEP = 0.02  # in L or M within a day, which no child past infancy grows


@dataclass(frozen=True, eq=False)
class SmoothChart:
    """L, M and S on an even grid of ages, with the chart's steps held apart.

    WHO steps at 24 and 60 months. A few quadrature nodes would jump as they crossed a step,
    which an arm's children do not, so each step is spread over half the SD of their ages.
    """

    variant: str
    youngest: float
    oldest: float
    grid: Array  # (ages, then sexes) x (L, M, S, and the rise of each to the next age)
    steps: tuple[Array, Array] | None  # their ages, and sizes as (sexes, steps, L M S)

    def look_up(self, age: Array, male: Array, age_sd: Array) -> PlainLms:
        """Read L, M and S at ages in years. An age outside takes the chart's edge."""
        sex = male.astype("int64")
        position = (np.clip(age, self.youngest, self.oldest) - self.youngest) * _POINTS_A_YEAR
        below = np.floor(position)
        found = self.grid.take(2 * below.astype("int64") + sex, axis=0, mode="clip")
        values = found[..., :3] + found[..., 3:] * (position - below)[..., None]
        if self.steps:
            ages, sizes = self.steps
            passed = ndtr((age[..., None] - ages) / (age_sd[..., None] / 2 + 1e-4))
            girls, boys = (passed @ sizes[k] for k in range(2))
            values = values + np.where(male[..., None], boys, girls)
        power, median, variation = (values[..., k] for k in range(3))
        return VARIANTS[self.variant](power, median, variation, age, male)


@lru_cache(maxsize=32)
def smoothed(chart: Chart) -> SmoothChart:
    """Put a chart on the even grid."""
    youngest, oldest = chart.age_range
    months = 12 * (youngest + np.arange((oldest - youngest) * _POINTS_A_YEAR + 2) / _POINTS_A_YEAR)
    tables = chart.girls, chart.boys
    step_months = np.union1d(*map(_steps, tables))
    sizes = np.stack([_sizes(table, step_months) for table in tables], axis=1)
    columns = []
    for table, size in zip(tables, sizes.swapaxes(0, 1), strict=True):
        continuous = table[1:] - size @ (table[0] > step_months[:, None])
        values = np.array([np.interp(months, table[0], each) for each in continuous])
        columns.append(np.vstack([values[:, :-1], np.diff(values)]).T)
    grid = np.stack(columns, axis=1).reshape(-1, 6)
    steps = (step_months / 12, sizes.transpose(1, 2, 0).copy()) if step_months.size else None
    return SmoothChart(chart.variant, youngest, oldest, grid, steps)


def _steps(table: Array) -> Array:
    gaps, rises = np.diff(table[0]), np.abs(np.diff(table[1:3])).max(axis=0)
    middles = table[0, :-1] + gaps / 2
    return middles[(gaps < _ONE_DAY) & (rises > _SMALLEST_STEP) & (middles > 12)]


def _sizes(table: Array, step_months: Array) -> Array:
    after = np.searchsorted(table[0], step_months).clip(1, table.shape[1] - 1)
    return (table[1:, after] - table[1:, after - 1]) * np.isin(step_months, _steps(table))
