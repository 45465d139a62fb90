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


def enrolled(n, chart, mixtures, random):
    """Draw children whose own ages and share of boys are those of each mixture."""
    count = len(mixtures.age_mean)
    scores = random.standard_normal((count, n))
    scores -= scores.mean(axis=1, keepdims=True)
    male = np.arange(n) + random.random((count, 1)) < n * mixtures.prop_male[:, None]
    return Children(chart, mixtures, scores / scores.std(axis=1, ddof=1, keepdims=True), male)


def population_of(chart, mixtures):
    """Return the function from each replicate's normal to its m_z and log s_z."""
    grid = np.tile(ndtri((np.arange(20) + 0.5) / 20), 2)
    is_boy, boys = np.tile(np.arange(40) < 20, (len(mixtures.age_mean), 1)), mixtures.prop_male
    everyone = Children(chart, mixtures, grid / grid.std(), is_boy)
    weights = np.where(is_boy, boys[:, None], 1 - boys[:, None]) / 20
    return lambda normal: everyone.population(normal, weights)


def moments(values):
    return np.array([values.mean(axis=1), np.log(values.std(axis=1, ddof=1))])


def with_slopes(function, point):
    here = function(point)
    (a, c), (b, d) = (
        (function(point + NUDGE * step[:, None]) - here) / NUDGE for step in np.eye(2)
    )
    return here, np.array([[d, -b], [-c, a]]), a * d - b * c


def posterior(mean, sd, n, chart, mixtures, log_prior, random):
    """Return the replicates and their weights. With no chart, the figures are percentiles."""
    count = len(mixtures.age_mean)
    children, shares = enrolled(n, chart, mixtures, random), random.random((count, n))

    def gaps(normal):
        found = moments(children.reported(children.z(normal, shares)))
        return np.array([(found[0] - mean) / sd, found[1] - np.log(sd)])

    with np.errstate(all="ignore"):
        normal = np.zeros((2, count))
        normal[0], normal[1] = ndtri(mean / 100) if chart is None else 0.5, -0.5
        for _ in range(20):
            gap, adjugate, determinant = with_slopes(gaps, normal)
            is_solved = np.abs(gap).max(axis=0) < 1e-4
            if is_solved.all():
                break
            step = (adjugate * gap).sum(axis=1) / determinant
            normal = normal - np.nan_to_num(step / np.maximum(np.abs(step).max(axis=0) / 0.5, 1))

        population, _, volume = with_slopes(population_of(chart, mixtures), normal)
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


def by_rejection(mean, sd, n, chart, draw_mixtures, random, batches=25, count=100_000):
    """Simulate arms under the default priors, and keep those that report nearly these figures."""
    kept = []
    for _ in range(batches):
        mixtures = draw_mixtures(count)
        normal = random.uniform([[-0.7], [-0.7]], [[2.2], [1.0]], (2, count))
        children = enrolled(n, chart, mixtures, random)
        z = children.z(normal, random.random((count, n)))
        found = moments(children.reported(z))
        near = (np.abs(found[0] - mean) < 0.02 * sd) & (np.abs(found[1] - np.log(sd)) < 0.03)
        function = population_of(chart, Mixtures(*(each[near] for each in mixtures)))
        (m_z, log_s_z), _, volume = with_slopes(function, normal[:, near])
        weight = volume * np.exp(-(((m_z - 0.5) / 3) ** 2 + log_s_z**2) / 2)
        columns = {"z_mean": z[near].mean(axis=1), "z_sd": z[near].std(axis=1, ddof=1)}
        columns |= {"m_z": m_z, "s_z": np.exp(log_s_z), "weight": weight}
        gaps = {"gap": found[0, near] - mean, "sd_gap": found[1, near] - np.log(sd)}
        kept.append(pd.DataFrame(columns | gaps))
    kept = pd.concat(kept)
    # Take out what the width of the window adds, by regression (Beaumont et al. 2002).
    gaps = kept[["gap", "sd_gap"]].to_numpy()
    for name in ("z_mean", "z_sd", "m_z", "s_z"):
        kept[name] -= gaps @ np.linalg.lstsq(gaps, kept[name] - kept[name].mean())[0]
    return kept


def interval(replicates, name):
    return np.quantile(
        replicates[name], [0.025, 0.975], weights=replicates["weight"], method="inverted_cdf"
    )
