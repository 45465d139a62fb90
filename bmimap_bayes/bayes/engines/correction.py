"""From NUTS's draws under the graph's shortcut to draws under the exact inverse map.

A draw keeps its unknowns and its errors, and is moved to the exact solution. That changes only
the prior on (m_z, s_z) and the Jacobian, and the draw is weighted by their ratio.
"""

import numpy as np

from bmimap_bayes.bayes.engines.diagnostics import by_chain
from bmimap_bayes.bayes.model.equations import MappingModel
from bmimap_bayes.common.arrays import Array


def corrected(
    model: MappingModel, quantities: Array, nearby: Array, exact: Array
) -> tuple[Array, Array]:
    """Return the moved quantities, (4, rows, draws), and each draw's log weight.

    The two solutions hold z's mean, its log SD and the log Jacobian, (3, rows, draws).
    """
    z_mean, log_z_sd, m_z, log_s_z = quantities
    shift, log_ratio, log_jacobian = exact - nearby
    moved = np.array(
        [
            z_mean + shift,
            log_z_sd + log_ratio,
            z_mean + shift + (m_z - z_mean) * np.exp(log_ratio),
            log_s_z + log_ratio,
        ]
    )
    with np.errstate(invalid="ignore"):
        log_weights = model.log_prior(*moved[2:]) - model.log_prior(m_z, log_s_z)
        log_weights += log_jacobian.sum(axis=0)
    return moved, np.where(np.isfinite(log_weights), log_weights, -np.inf)


def resampled(weights: Array, random: np.random.Generator) -> Array:
    """Choose each chain's draws by weight, in their order, so that R-hat and ESS see repeats."""
    totals = by_chain(weights).cumsum(axis=1)
    length = totals.shape[1]
    positions = (np.arange(length) + random.random()) / length
    chosen = [np.searchsorted(total / total[-1], positions) for total in totals]
    return np.concatenate([each + chain * length for chain, each in enumerate(chosen)])
