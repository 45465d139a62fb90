"""Putting the priors, the errors and the rows together as one model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.bayes.model.distributions import (
    Density,
    Distribution,
    Given,
    Normal,
    quantiles_at,
)
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.bayes.model.errors import Visits, mapping_error, sampling_error
from bmimap_bayes.bayes.model.expansion import Expansion
from bmimap_bayes.bayes.model.priors import DEFAULT_M_Z, DEFAULT_S_Z, Priors
from bmimap_bayes.bayes.model.shape import Shape, unbounded_slope
from bmimap_bayes.bayes.model.unknowns import SOURCES, Unknown
from bmimap_bayes.common.arrays import Array


class Assembled(NamedTuple):
    """A model, and what its expansion says of it."""

    model: MappingModel
    variances: Mapping[str, Array]  # of z_mean, by source
    z_skewness: Array


def assemble(
    arms: Sequence[Arm],
    trial_of: Array,
    expansions: Sequence[Expansion],
    members: Sequence[Array],
    unknowns: Mapping[str, Unknown],
    priors: Priors,
) -> Assembled:
    """Build the model of these rows. Each expansion holds the rows that its ``members`` name."""
    count, order = len(arms), np.argsort(np.concatenate(members))

    def by_row(parts: Sequence[Array]) -> Array:
        return np.concatenate(parts)[order]

    batches = [each.row_map.batch for each in expansions]
    shape = Shape(*map(by_row, zip(*(each.shape for each in expansions), strict=True)))
    slopes = {
        name: by_row([each.slopes.get(name, 0 * each.shape.bias) for each in expansions]).T
        for name in {name: None for each in expansions for name in each.slopes}
    }
    visits = Visits.of(arms, trial_of, priors.correlation)
    unit = by_row([unbounded_slope(batch, batch.mean) for batch in batches])
    error, covariances = mapping_error(arms, visits, shape, unit, slopes)
    model = MappingModel(
        tuple(each.row_map for each in expansions),
        tuple(members),
        by_row([np.stack([batch.mean, np.log(batch.sd)], axis=1) for batch in batches]).T,
        *population_priors(priors, count),
        unknowns,
        sampling_error(arms, visits, shape),
        error,
    )
    variances = {source: np.zeros(count) for source in SOURCES}
    for source, covariance in covariances.items():
        variances[source] += np.diag(covariance)[:count]
    for unknown in model.without_unused().unknowns.values():
        low, high = unknown.distance(quantiles_at(unknown.prior, -1, 1))[:, unknown.trial_of]
        slope = slopes[unknown.setting][0] * unknown.loading
        variances[unknown.source] += (slope * (high - low) / 2) ** 2
    return Assembled(model, variances, shape.z_skewness)


def population_priors(priors: Priors, rows: int) -> tuple[Distribution, Distribution]:
    """Return the priors of each row's ``m_z`` and ``s_z``."""
    ones, m_z, s_z = np.ones(rows), priors.m_z or DEFAULT_M_Z, priors.s_z or DEFAULT_S_Z
    return (
        Given.within("m_z", m_z, -np.inf * ones, np.inf * ones)
        if isinstance(m_z, Density)
        else Normal.unbounded(m_z[0] * ones, m_z[1] * ones),
        Given.within("s_z", s_z, 1e-9 * ones, np.inf * ones)
        if isinstance(s_z, Density)
        else Normal.unbounded(np.log(s_z[0]) * ones, s_z[1] * ones, in_logs=True),
    )
