"""One trial's model as arrays, which both engines take as it is.

(m_z, log s_z)        ~ normal priors
(z_mean, log z_sd)    = (m_z, log s_z) + sampling noise, the mean's in units of s_z
(z_mean, log z_sd)    = estimate + loadings . shared + mapping noise, at the reported figures
shared                ~ standard normal: the trial's age, sex mix and assumed values
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, polygamma

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.model.expansion import Expansion
from bmimap_bayes.bayes.model.noise import PairedNoise
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.common.arrays import Array, floats

SOURCES = ("chart", "age", "sex", "rounding", "shape", "reporting")
Z_PRIORS = (0.5, 3.0), (1.0, 1.0)

# With heavy tails and few children the expansion overshoots. These limits on it were set on
# simulated children; docs/validation.md shows the calibration that results.
_MOST_BIAS = 0.42  # SDs of the error
_SKEW_LIMITS = (-0.4, 0.9)
_TAIL_DAMPING, _RAREST = 0.06, 40
# How much the log SD of the same children differs between two visits, times the root of n.
_SD_WANDER = 0.6


@dataclass(frozen=True)
class Shared:
    """An unknown that a trial's rows share, as the shift of each row per prior SD, (2, rows)."""

    name: str
    source: str
    loading: Array


@dataclass(frozen=True)
class TrialModel:
    """Pairs are on the first axis, rows on the last."""

    reported: Array
    estimate: Array
    gain: Array
    shared: tuple[Shared, ...]
    mapping: PairedNoise
    sampling: PairedNoise
    prior_mean: Array
    prior_sd: Array
    variances: Mapping[str, Array]  # of z_mean, by source
    skewness: Array

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self.reported.shape[1]

    @property
    def loadings(self) -> Array:
        """All shared unknowns' loadings, (2, shared, rows)."""
        stacked = floats([each.loading for each in self.shared]).reshape(-1, 2, self.rows)
        return stacked.transpose(1, 0, 2)

    def reordered(self, rows: Array) -> "TrialModel":
        """Put the rows in another order."""
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return TrialModel(
            shared=tuple(replace(each, loading=each.loading[:, rows]) for each in self.shared),
            mapping=self.mapping.reordered(rows),
            sampling=self.sampling.reordered(rows),
            variances={source: each[rows] for source, each in self.variances.items()},
            **{name: each[..., rows] for name, each in arrays.items()},
        )


def _gather(expansions: Sequence[Expansion], name: str) -> Array:
    return np.moveaxis(floats([getattr(each, name) for each in expansions]), 0, -1)


def trial_model(
    arms: Sequence[Arm],
    expansions: Sequence[Expansion],
    priors: Priors,
    extra: Sequence[Shared] = (),
) -> TrialModel:
    """Assemble the model of one trial's rows on one scale and one chart."""
    n, gain = floats([arm.n for arm in arms]), _gather(expansions, "gain")
    same_arm = np.array([[a is b or (bool(a.arm) and a.arm == b.arm) for b in arms] for a in arms])
    # The smaller of two visits is taken to measure children of the larger.
    overlap = same_arm * np.sqrt(np.minimum.outer(n, n) / np.maximum.outer(n, n))

    def correlation(order: int) -> Array:
        """Of a moment of this order, between visits: a child's correlation to that power."""
        return np.where(np.eye(len(arms)), 1, overlap * priors.correlation**order)

    # Much of a heavy-tailed variance comes from children whom a small arm seldom has.
    rarity = np.minimum(_gather(expansions, "error_kurtosis") / n, _RAREST)
    shape = _gather(expansions, "covariance") / n / np.sqrt(1 + _TAIL_DAMPING * rarity)
    parts = [("shape", _correlated(shape, [correlation(3)] * 2)), *_row_noise(arms, gain, n)]
    shared = [*extra, *_assumed_values(arms, gain, priors)]
    if arms[0].scale == "bmi":
        slopes = {
            name: floats([e.slopes[name] for e in expansions]).T for name in expansions[0].slopes
        }
        shared += _age_and_sex(arms, slopes, priors)
        parts += _composition(arms, slopes, same_arm, n)
    covariance = np.sum([part for _, part in parts], axis=0)
    variances = {source: np.zeros(len(arms)) for source in SOURCES}
    for source, part in parts:
        variances[source] += np.diag(part[0, :, 0])
    for each in shared:
        variances[each.source] += each.loading[0] ** 2

    (m_z, m_spread), (s_z, s_spread) = priors.m_z or Z_PRIORS[0], priors.s_z or Z_PRIORS[1]
    return TrialModel(
        _gather(expansions, "reported"),
        _gather(expansions, "estimate"),
        gain,
        tuple(each for each in shared if each.loading.any()),
        _mapping_noise(expansions, shape, covariance, n),
        _sampling_noise(arms, expansions, n, [correlation(1), correlation(2)]),
        np.outer([m_z, np.log(s_z)], np.ones(len(arms))),
        np.outer([m_spread, s_spread], np.ones(len(arms))),
        variances,
        _gather(expansions, "skewness"),
    )


def side_by_side(models: Sequence[TrialModel], names: Sequence[str]) -> TrialModel:
    """Join independent trials into one model, naming each one's shared unknowns after it."""
    ends = np.cumsum([model.rows for model in models])
    shared = [
        Shared(
            f"{name}: {each.name}",
            each.source,
            np.pad(each.loading, [(0, 0), (end - model.rows, ends[-1] - end)]),
        )
        for model, name, end in zip(models, names, ends, strict=True)
        for each in model.shared
    ]

    def joined(field: str) -> Array:
        return np.concatenate([getattr(model, field) for model in models], axis=-1)

    return TrialModel(
        joined("reported"),
        joined("estimate"),
        joined("gain"),
        tuple(shared),
        PairedNoise.side_by_side([model.mapping for model in models]),
        PairedNoise.side_by_side([model.sampling for model in models]),
        joined("prior_mean"),
        joined("prior_sd"),
        {key: np.concatenate([model.variances[key] for model in models]) for key in SOURCES},
        joined("skewness"),
    )


def _root(blocks: Array) -> Array:
    """Factor each row's 2 x 2 covariance, which may be singular."""
    first = np.sqrt(np.maximum(blocks[0, 0], 1e-30))
    cross = blocks[0, 1] / first
    return np.array(
        [[first, 0 * first], [cross, np.sqrt(np.maximum(blocks[1, 1] - cross**2, 1e-30))]]
    )


def _correlated(blocks: Array, correlations: Sequence[Array]) -> Array:
    root = _root(blocks)
    return np.einsum("aki,bkj,kij->aibj", root, root, np.array(correlations))


def _along(direction: Array, covariance: Array) -> Array:
    return np.einsum("ai,bj,ij->aibj", direction, direction, covariance)


def _flag(arms: Sequence[Arm], assumption: str) -> Array:
    return floats([assumption in arm.assumed_values for arm in arms])


def _row_noise(arms: Sequence[Arm], gain: Array, n: Array) -> list[tuple[str, Array]]:
    """Return the covariance from rounding, and from an SD that was copied from baseline."""
    figures = [(arm, arm.baseline if arm.statistic != "level" else None) for arm in arms]
    added = [start if start and arm.statistic == "change" else Arm() for arm, start in figures]
    own_steps, added_steps = ([row.mean_rounding or 0 for row in rows] for rows in (arms, added))
    mean_steps = np.hypot(own_steps, added_steps)
    sd_steps = [(start or arm).sd_rounding or 0 for arm, start in figures]
    # A floor keeps the density finite where the mapping is the identity and nothing is rounded.
    floor = 1e-4 / np.hypot(*gain[:, 0]) * np.abs(gain[1, 1]).clip(max=1), 1e-4
    return [
        ("rounding", _along(gain[:, 0], np.diag(mean_steps**2 / 12 + floor[0] ** 2))),
        ("rounding", _along(gain[:, 1], np.diag(floats(sd_steps) ** 2 / 12 + floor[1] ** 2))),
        ("reporting", _along(gain[:, 1], np.diag(_flag(arms, "level_sd") * _SD_WANDER**2 / n))),
    ]


def _assumed_values(arms: Sequence[Arm], gain: Array, priors: Priors) -> list[Shared]:
    unadjusted = _flag(arms, "unadjusted_sd") * _flag(arms, "icc")
    log_design_effect = np.log([arm.design_effect for arm in arms])
    by_log_sd = {
        "follow-up SD": priors.sd_assumed * _flag(arms, "level_sd"),
        "design effect": priors.icc_assumed * unadjusted * log_design_effect / 2,
    }
    shared = [Shared(name, "reporting", gain[:, 1] * sd) for name, sd in by_log_sd.items()]
    if arms[0].scale == "proportion":
        shared += [
            Shared("SD of z", "shape", gain[:, 1] * priors.prevalence_sd),
            Shared("shape of z", "shape", np.outer([priors.prevalence_shape, 0], [1] * len(arms))),
        ]
    return shared


def _age_and_sex(arms: Sequence[Arm], slopes: Mapping[str, Array], priors: Priors) -> list[Shared]:
    age_range = floats([(arm.age_max or 0) - (arm.age_min or 0) for arm in arms])
    boys = floats([arm.prop_male for arm in arms])
    age = np.hypot(
        priors.age_mean, _flag(arms, "age_mean") * priors.age_mean_from_range * age_range
    )
    age_sd = np.where(_flag(arms, "age_sd"), priors.age_sd_assumed, priors.age_sd)
    sex = np.where(_flag(arms, "prop_male"), priors.prop_male_assumed, priors.prop_male)
    followup = _flag(arms, "followup_months") * priors.followup_assumed
    return [
        Shared("mean age", "age", slopes["age_mean"] * age),
        Shared("SD of age", "age", slopes["age_sd"] * age_sd),
        Shared("follow-up", "age", slopes["age_mean"] * followup),
        Shared("share of boys", "sex", slopes["male_mean"] * sex * 2 * np.sqrt(boys * (1 - boys))),
    ]


def _composition(
    arms: Sequence[Arm], slopes: Mapping[str, Array], same_arm: Array, n: Array
) -> list[tuple[str, Array]]:
    """Where one age or sex figure stands for several arms, each arm differs from it by chance."""
    arm_size = (same_arm * n).max(axis=1) / same_arm.sum(axis=1)  # summed, counts an arm once
    boys, age_sd = floats([(arm.prop_male, arm.age_sd) for arm in arms]).T
    ages = floats([arm.age_mean for arm in arms])
    parts = []
    for source, figure, direction in (
        ("age", ages, slopes["age_mean"] * age_sd),
        ("age", ages, slopes["age_sd"] * np.sqrt(0.5)),
        ("sex", boys, slopes["male_mean"] * np.sqrt(boys * (1 - boys))),
    ):
        same_figure = np.equal.outer(figure, figure)
        covariance = same_arm / np.maximum.outer(n, n) - 1 / (same_figure @ arm_size)
        values, vectors = np.linalg.eigh(same_figure * covariance)
        parts.append((source, _along(direction, (vectors * values.clip(min=0)) @ vectors.T)))
    return parts


def _mapping_noise(
    expansions: Sequence[Expansion], shape: Array, covariance: Array, n: Array
) -> PairedNoise:
    root = _root(shape[::-1, ::-1])  # the log SD first: the mean's error mostly follows it
    mean_bias, sd_bias = _gather(expansions, "bias") / n
    first = sd_bias / root[0, 0]
    scores = np.array([first, (mean_bias - root[1, 0] * first) / root[1, 1]])
    bias = np.einsum("aki,ki->ai", root, _MOST_BIAS * np.tanh(scores / _MOST_BIAS))[::-1]
    skew = np.clip(_gather(expansions, "third_cumulant") / n**2 / root[0, 0] ** 3, *_SKEW_LIMITS)
    share = root[0, 0] ** 2 / np.diag(covariance[1, :, 1])
    return PairedNoise.of_moments(bias, covariance, skew * share**1.5)


def _sampling_noise(
    arms: Sequence[Arm], expansions: Sequence[Expansion], n: Array, correlations: Sequence[Array]
) -> PairedNoise:
    """Model a sample's mean in units of s_z, and its log SD as a log-gamma."""
    shape = 1 / ((_gather(expansions, "kurtosis") - 1) / n + 2 / (n * (n - 1)))
    mean_variance = floats([arm.design_effect for arm in arms]) / n
    sd_variance = polygamma(1, shape) / 4
    correlation = np.clip(
        _gather(expansions, "skewness") * np.sqrt(shape) / np.sqrt(n), -0.95, 0.95
    )
    cross = correlation * np.sqrt(sd_variance / n)
    return PairedNoise.of_moments(
        np.array([0 * n, (digamma(shape) - np.log(shape)) / 2]),
        _correlated(np.array([[mean_variance, cross], [cross, sd_variance]]), correlations),
        polygamma(2, shape) / polygamma(1, shape) ** 1.5,
    )
