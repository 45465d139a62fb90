"""How heavy a trial's children are: from its own arms together, or else borrowed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.children import DEFAULT_AGE_SD
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import batch_of
from bmimap_bayes.methods.conversion import convert
from bmimap_bayes.methods.naive import naive
from bmimap_bayes.methods.quadrature import narrowest_sd

_COVARIATES = ("age_mean", "age_sd", "prop_male", "followup_months")
# Pearson and Tukey's three points for a distribution: its 5%, 50% and 95% quantiles.
_SHARES, _WEIGHTS = np.array([0.05, 0.5, 0.95]), (0.185, 0.63, 0.185)
# The mean and SD of a trial's mean z, with nothing else to go by. Only trials of children with
# obesity report a percent of the 95th percentile.
_GENERAL, _WITH_OBESITY = (0.5, 0.6), (2.2, 0.2)
_LOG_SD_DOUBT = 0.2
FEWEST_LEVELS = 3
USUAL_AGE = 10.0
_NEIGHBOURS, _NEAR = 5, 0.3  # trials on each side, and how far off in z, that lend their SDs
_WIDEST_VARIATION = 0.4  # SD over mean BMI; American adolescents have about 0.27
_OUTLYING_SD = 1.5  # an arm's SD counts as no more than this many times the trial's median


class Level(NamedTuple):
    """The mean and SD of a trial's zBMI, with its chart and age where they are known."""

    mean: float
    sd: float
    chart: str = ""
    age: float = USUAL_AGE

    def usable(self) -> "Level":
        """Replace an SD that children do not have, as when it is an SE, by the usual one."""
        usual = usual_sd(self.mean)
        return self if usual / 4 < self.sd < 2 * max(usual, 1) else self._replace(sd=usual)


Possible = list[tuple[float, Level]]


def usual_sd(z_mean: float) -> float:
    """Return the usual SD of z at this mean: children selected for weight are more alike."""
    return float(np.interp(z_mean, [0.8, 2.2], [1.05, 0.4]))


def covariates_of(row: Arm) -> tuple[float | None, ...]:
    """Return the row's age, SD of age, share of boys and follow-up."""
    return tuple(getattr(row, name) for name in _COVARIATES)


def pooled_children(rows: Sequence[Arm]) -> Arm:
    """Make a row with these rows' average age and sex mix, and no figures."""
    averages: dict[str, Any] = {}
    for name in _COVARIATES:
        given = [value for row in rows if (value := getattr(row, name)) is not None]
        averages[name] = sum(sorted(given)) / len(given) if given else None
    return replace(rows[0], **averages, quantiles=None, level_mean=None, level_sd=None)


def with_pooled_level(row: Arm, stated: Sequence[Arm]) -> Arm:
    """Give the row the mean and SD that these arms share."""
    means, sds, sizes = floats([(each.level_mean, each.level_sd, each.n) for each in stated]).T
    weights = sizes if np.isfinite(sizes).all() else None
    middle = np.exp(np.median(np.log(sds)))
    sds = np.clip(sds, middle / _OUTLYING_SD, middle * _OUTLYING_SD)
    mean, variance = np.average([means, sds**2], axis=1, weights=weights)
    return replace(row, level_mean=float(mean), level_sd=float(np.sqrt(variance)))


def is_too_wide(row: Arm) -> bool:
    """Tell whether a BMI's SD is more than children have."""
    return row.needs_age and known(row.level_sd) > _WIDEST_VARIATION * known(row.level_mean)


def is_too_narrow(row: Arm, charts: ChartLibrary) -> bool:
    """Tell whether a BMI's SD is little more than the spread in age and sex alone would give."""
    return row.needs_age and known(row.level_sd) < 1.2 * narrowest_sd(batch_of([row], charts))[0]


def around_mean(row: Arm, charts: ChartLibrary) -> Possible:
    """List the levels that a mean with no usable SD leaves open."""
    z = known(row.level_mean)
    if row.needs_age:
        z = float(naive(batch_of([replace(row, level_sd=1.0)], charts))[0][0])
    elif row.scale == "percentile":
        z = float(ndtri(z / 100))
    sds = usual_sd(z) * np.exp(_LOG_SD_DOUBT * ndtri(_SHARES))
    return [(weight, Level(z, sd)) for weight, sd in zip(_WEIGHTS, sds, strict=True)]


def recharted(found: Sequence[Level], name: str, charts: ChartLibrary) -> list[Level]:
    """Put levels on this chart, in order. One that cannot be converted stays as it is."""
    target, moved = charts.find(name), []
    for chart, alike in grouped(found, lambda level: level.chart).items():
        source = charts.find(chart)
        if source is None or target is None or source.name == target.name:
            moved += alike
            continue
        youngest, oldest = zip(source.age_range, target.age_range, strict=True)
        mean, sd, age = floats([(level.mean, level.sd, level.age) for level in alike]).T
        age, ones = np.clip(age, max(youngest), min(oldest)), np.ones(len(alike))
        moments = convert(source, target, mean, sd, age, DEFAULT_AGE_SD * ones, ones / 2).moments
        moved += [
            Level(z, np.exp(log_sd), target.name, level.age) if np.isfinite(z + log_sd) else level
            for level, (z, log_sd) in zip(alike, moments, strict=True)
        ]
    return sorted(moved)


def borrowed(others: Sequence[Level] | None, scale: str = "") -> tuple[Possible, str]:
    """List the levels that a trial with none may have, given the others' in order, and say why."""
    centre, spread = _WITH_OBESITY if scale == "percent_p95" else _GENERAL
    means = centre + spread * ndtri(_SHARES)
    general = [(w, Level(mean, usual_sd(mean))) for w, mean in zip(_WEIGHTS, means, strict=True)]
    if others is None:  # a first pass, which only finds out whether the trial gives a contrast
        return general[1:2], "a general prior"
    if not others:
        return general, "a general prior"
    if len(others) < FEWEST_LEVELS:
        origin = "the network's other trials and a general prior"
        return [*general, *((1.0, level) for level in others)], origin
    picked = [_level_at(others, share) for share in _SHARES]
    return list(zip(_WEIGHTS, picked, strict=True)), "the network's other trials"


def _level_at(ordered: Sequence[Level], share: float) -> Level:
    """Return a quantile of the trials' means, with the median SD of the trials nearest to it."""
    place = round(share * (len(ordered) - 1))
    near = ordered[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
    mean = ordered[place].mean
    alike = [level.sd for level in near if abs(level.mean - mean) < _NEAR]
    return Level(mean, float(np.median(alike)))
