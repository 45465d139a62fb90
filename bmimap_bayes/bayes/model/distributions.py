"""A prior's distribution as arrays: the bounded normals of the defaults, or the user's own."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor
from bmimap_bayes.common.errors import InputError

# A default prior ends this many SDs from its centre, which cuts off under one part in a million.
BOUND = 5.0


@dataclass(frozen=True)
class Normal:
    """Normals between bounds, one for each entry. With ``in_logs`` all four are of the log."""

    centre: Tensor
    spread: Tensor
    lower: Tensor
    upper: Tensor
    in_logs: bool = False
    is_bounded: bool = True

    @classmethod
    def around(
        cls,
        centre: Array,
        spread: Array,
        lowest: Array | float = -np.inf,
        highest: Array | float = np.inf,
        *,
        in_logs: bool = False,
    ) -> "Normal":
        """Bound each normal by its own tails, and by what is possible."""
        spread = np.maximum(spread, 1e-5) + 0 * centre  # a known value still needs a density
        lower = np.clip(lowest, centre - BOUND * spread, centre)
        upper = np.clip(highest, np.maximum(centre, lower + spread), centre + BOUND * spread)
        return cls(centre, spread, lower, upper, in_logs)

    @classmethod
    def unbounded(cls, centre: Array, spread: Array, *, in_logs: bool = False) -> "Normal":
        """Make normals, or lognormals, with no ends."""
        return cls(centre, spread, centre - np.inf, centre + np.inf, in_logs, is_bounded=False)

    @property
    def support(self) -> tuple[Array, Array]:
        """The lowest and highest values."""
        ends = self.lower, self.upper
        return (np.exp(ends[0]), np.exp(ends[1])) if self.in_logs else ends

    def at_scores(self, scores: Array) -> Array:
        """Return the quantiles at standard normal scores, (..., entries)."""
        low, high = ((end - self.centre) / self.spread for end in (self.lower, self.upper))
        if max(low.max(), -high.min()) > 0.01 - BOUND:
            scores = ndtri(ndtr(low) + (ndtr(high) - ndtr(low)) * ndtr(scores))
        values = self.centre + self.spread * scores.clip(low, high)
        return np.exp(values) if self.in_logs else values

    def log_density(self, values: Array, *, of_logs: bool) -> Array:
        """Return the log density of an unbounded prior, less a constant, on its own scale."""
        assert of_logs == self.in_logs
        return -(((values - self.centre) / self.spread) ** 2) / 2


@dataclass(frozen=True, eq=False)
class Density:
    """The user's PyMC distribution, with a table of it that needs no PyMC and can be saved."""

    description: str
    values: Array = field(repr=False)
    log_density: Array = field(repr=False)
    distribution: Any = field(default=None, repr=False)  # None once saved, or if it is improper

    @cached_property
    def below(self) -> Array:
        """The probability below each of the values."""
        density = np.exp(self.log_density - self.log_density.max())
        total = np.r_[0, np.cumsum(np.diff(self.values) * (density[1:] + density[:-1]))]
        return total / total[-1]


@dataclass(frozen=True)
class Given:
    """The user's distribution for each entry, cut to the values that are possible there."""

    density: Density
    lower: Tensor
    upper: Tensor
    is_cut: bool

    @classmethod
    def within(cls, name: str, density: Density, lowest: Array, highest: Array) -> "Given":
        """Cut the distribution, refusing one that lies outside."""
        lower, upper = (np.clip(end, *density.values[[0, -1]]) for end in (lowest, highest))
        inside = np.diff(np.interp([lower, upper], density.values, density.below), axis=0)[0]
        if inside.min() < 1e-9:
            low, high = lowest[inside.argmin()], highest[inside.argmin()]
            raise InputError(
                f"the prior {name}, {density.description}, gives no weight to the possible values, "
                f"{low:.3g} to {high:.3g}. Check its unit."
            )
        return cls(density, lower, upper, bool(inside.min() < 1 - 1e-9))

    @property
    def support(self) -> tuple[Array, Array]:
        """The lowest and highest values."""
        return self.lower, self.upper

    def at_scores(self, scores: Array) -> Array:
        """Return the quantiles at standard normal scores, (..., entries)."""
        values, below = self.density.values, self.density.below
        low, high = (np.interp(end, values, below) for end in self.support)
        shares = low + (high - low) * ndtr(scores.clip(-BOUND, BOUND))
        return np.interp(shares, below, values).clip(*self.support)

    def log_density(self, values: Array, *, of_logs: bool) -> Array:
        """Return the log density, less a constant, of values or of their logs."""
        table, natural = self.density, np.exp(values) if of_logs else values
        found = np.interp(natural, table.values, table.log_density, left=-np.inf, right=-np.inf)
        return found + values if of_logs else found


Distribution: TypeAlias = Normal | Given


def quantiles_at(prior: Distribution, *scores: float) -> Array:
    """Return each entry's quantiles at a few standard normal scores, (scores, entries)."""
    return prior.at_scores(np.array(scores)[:, None] + np.zeros_like(prior.lower))
