"""What an engine returns, and whether to trust it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.defaults import CHAINS

# The first axis of all draws. SDs are held as logs until they are reported.
QUANTITIES = ("z_mean", "z_sd", "m_z", "s_z")
MAX_R_HAT, MIN_ESS, MAX_PARETO_K, MAX_DIVERGENT_SHARE = 1.01, 400, 0.7, 0.001
_EVEN_ENOUGH = 3  # times the mean weight


def is_heavy_tailed(pareto_k: float, weights: Array) -> bool:
    """Judge importance weights. Pareto k has no scale, so it can be high when all are alike."""
    return bool(pareto_k > MAX_PARETO_K and weights.max() > _EVEN_ENOUGH * weights.mean())


@dataclass(frozen=True)
class Diagnostics:
    """Each row's worst R-hat and ESS over its four quantities, and the trial's other checks."""

    engine: str
    r_hat: Array
    ess: Array
    divergences: int = 0
    pareto_k: float = np.nan
    has_heavy_tail: bool = False

    def problems(self, draws: int, row: int | slice = slice(None)) -> list[str]:
        """List the checks that fail."""
        r_hat, ess = np.max(self.r_hat[row]), np.min(self.ess[row])
        checks = {
            # Importance draws are independent, so their R-hat departs from 1 by chance alone.
            f"R-hat {r_hat:.3f}": self.engine == "nuts" and not r_hat <= MAX_R_HAT,
            f"ESS {ess:.0f}": not ess >= min(MIN_ESS, 0.85 * draws),
            f"{self.divergences} divergences": self.divergences >= MAX_DIVERGENT_SHARE * draws,
            f"Pareto k {self.pareto_k:.2f}": self.has_heavy_tail,
        }
        return [text for text, failed in checks.items() if failed]


class Sample(NamedTuple):
    """One trial's posterior, with the draws on the last axis, chain after chain."""

    quantities: Array  # (quantities, rows, draws)
    unknowns: Mapping[str, Array]
    statistics: Mapping[str, Array]  # NUTS's own
    diagnostics: Diagnostics


def of_mixture(parts: Sequence[Diagnostics], shares: Array, drawn: Array) -> Diagnostics:
    """Combine a trial's fits on several charts, given each one's draws used and made, as shares."""
    return Diagnostics(
        "nuts" if any(part.engine == "nuts" for part in parts) else "importance",
        np.max([part.r_hat for part in parts], axis=0),
        1 / ((shares * drawn) @ np.array([1 / part.ess for part in parts])),
        max(part.divergences for part in parts),
        np.fmax.reduce([part.pareto_k for part in parts]),
        any(part.has_heavy_tail for part in parts),
    )


def split_r_hat(draws: Array) -> Array:
    """Return the classic R-hat over the last axis, which is enough for independent draws."""
    length = draws.shape[-1] // (2 * CHAINS)
    halves = draws[..., : 2 * CHAINS * length].reshape(*draws.shape[:-1], 2 * CHAINS, length)
    means = halves.mean(axis=-1)
    centred = halves - means[..., None]
    within = np.vecdot(centred, centred).mean(axis=-1) / (length - 1)
    with np.errstate(all="ignore"):
        return np.sqrt(1 - 1 / length + means.var(axis=-1, ddof=1) / within)


def by_chain(draws: Array) -> Array:
    """Split the last axis into chains and draws."""
    return draws.reshape(*draws.shape[:-1], CHAINS, -1)


def r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Return ArviZ's rank-normalised R-hat and bulk ESS, over the last axis."""
    from arviz_stats.base import array_stats

    chains = by_chain(draws)
    return array_stats.rhat(chains), array_stats.ess(chains, method="bulk")
