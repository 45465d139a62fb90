"""One arm's posterior from children simulated one by one. It shares only the charts' tables.

Each replicate draws the ages, the sex mix and the drift from their priors, and a uniform number
for each child. It then solves for the normal under which those very children give the reported
figures. Weighted by the prior and the Jacobian, the replicates are an exact posterior: the
reverse sampler of Forneron and Ng (2016). No error is approximated, and there is no quadrature.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bmimap_bayes as bm

CEILING = 3  # times the median BMI
NUDGE = 1e-5


class Mixtures(NamedTuple):
    """Draws from the priors, one for each replicate. Ages are in years, when measured."""

    age_mean: np.ndarray
    age_sd: np.ndarray
    prop_male: np.ndarray
    age_trend: np.ndarray


class Children:
    """The children of each replicate, (replicates, children), before their z is set."""

    def __init__(self, chart, mixtures, age_scores, male):
        self.drift, self.top = np.zeros((len(male), 1)), np.inf
        self.chart = chart and bm.get_chart(chart)
        if chart is None:
            return
        mean, sd, _, trend = (each[:, None] for each in mixtures)
        low, high = (ndtr((end - mean) / sd) for end in self.chart.age_range)
        ages = mean + sd * ndtri(low + (high - low) * ndtr(age_scores))
        self.power, self.median, self.variation = (
            np.where(
                male,
                np.interp(12 * ages, self.chart.boys[0], boys),
                np.interp(12 * ages, self.chart.girls[0], girls),
            )
            for boys, girls in zip(self.chart.boys[1:], self.chart.girls[1:], strict=True)
        )
        self.drift = trend * (ages - ages.mean(axis=1, keepdims=True))
        self.top = (CEILING**self.power - 1) / (self.power * self.variation)

    def z(self, normal, shares):
        location, scale = normal[0, :, None] + self.drift, np.exp(normal[1, :, None])
        return location + scale * ndtri(shares * ndtr((self.top - location) / scale))

    def reported(self, z):
        if self.chart is None:
            return 100 * ndtr(z)
        return self.median * (1 + self.power * self.variation * z) ** (1 / self.power)

    def population(self, normal, weights):
        """Return m_z and log s_z, by the moments of a truncated normal."""
        location, scale = normal[0, :, None] + self.drift, np.exp(normal[1, :, None])
        top = np.minimum((self.top - location) / scale, 30)
        ratio = np.exp(-(top**2) / 2) / np.sqrt(2 * np.pi) / ndtr(top)
        means, variances = location - scale * ratio, scale**2 * (1 - top * ratio - ratio**2)
        m_z = (weights * means).sum(axis=1)
        variance = (weights * (variances + (means - m_z[:, None]) ** 2)).sum(axis=1)
        return np.array([m_z, np.log(variance) / 2])


def moments(values):
    return np.array([values.mean(axis=1), np.log(values.std(axis=1, ddof=1))])


def with_slopes(function, point):
    here = function(point)
    (a, c), (b, d) = (
        (function(point + NUDGE * step[:, None]) - here) / NUDGE for step in np.eye(2)
    )
    return here, np.array([[d, -b], [-c, a]]), a * d - b * c


def posterior(mean, sd, n, chart, mixtures, log_prior, random, rounding=(0, 0)):
    """Return the replicates and their weights. With no chart, the figures are percentiles."""
    count = len(mixtures.age_mean)
    scores = random.standard_normal((count, n))
    scores = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)
    male = np.arange(n) + random.random((count, 1)) < n * mixtures.prop_male[:, None]
    children, shares = Children(chart, mixtures, scores, male), random.random((count, n))
    mean, sd = (
        each + step * random.uniform(-0.5, 0.5, count)
        for each, step in zip((mean, sd), rounding, strict=True)
    )

    def gaps(normal):
        found = moments(children.reported(children.z(normal, shares)))
        return np.array([(found[0] - mean) / sd, found[1] - np.log(sd)])

    with np.errstate(all="ignore"):
        normal = np.zeros((2, count))
        normal[0], normal[1] = ndtri(mean / 100) if chart is None else 0.5, -0.5
        for _ in range(14):
            gap, adjugate, determinant = with_slopes(gaps, normal)
            is_solved = np.abs(gap).max(axis=0) < 1e-4
            if is_solved.all():
                break
            step = (adjugate * gap).sum(axis=1) / determinant
            normal = normal - np.nan_to_num(step / np.maximum(np.abs(step).max(axis=0) / 0.5, 1))

        grid = np.tile(ndtri((np.arange(20) + 0.5) / 20), 2)
        is_boy = np.tile(np.arange(40) < 20, (count, 1))
        everyone = Children(chart, mixtures, grid / grid.std(), is_boy)
        boys = mixtures.prop_male[:, None]
        weights = np.where(is_boy, boys, 1 - boys) / 20
        population, _, volume = with_slopes(lambda each: everyone.population(each, weights), normal)
        log_weights = log_prior(*population) + np.log(np.abs(volume / determinant))
        z_mean, log_z_sd = moments(children.z(normal, shares))
    found = {
        "z_mean": z_mean,
        "z_sd": np.exp(log_z_sd),
        "m_z": population[0],
        "s_z": np.exp(population[1]),
    }
    kept = is_solved & np.isfinite(log_weights)
    return pd.DataFrame(found | {"weight": np.exp(log_weights - log_weights[kept].max())})[kept]


def interval(replicates, name):
    return np.quantile(
        replicates[name], [0.025, 0.975], weights=replicates["weight"], method="inverted_cdf"
    )
