"""Making a table of a PyMC distribution, for the importance engine and for saved fits."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.model.distributions import Density
from bmimap_bayes.common.errors import InputError

with quietly():
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size
    from pymc.printing import str_for_dist

_DRAWS = 100_000
_BULK = ndtr(np.linspace(-4.3, 4.3, 500))
# In spreads from the median: far enough out for a prior that conflicts with the figures.
_TAILS = np.sinh(np.linspace(-8, 8, 401))
_IMPOSSIBLE = -1e4  # the log density in a gap of the support


def tabulate(name: str, distribution: Any) -> Density:
    """Evaluate a distribution of one continuous number over all of its support."""
    if distribution.name or distribution.ndim or not distribution.dtype.startswith("float"):
        raise InputError(
            f"the prior {name} must be the distribution of one continuous number, outside any "
            "model, such as pm.Normal.dist(0, 1)"
        )
    with quietly():
        try:
            return _table(distribution)
        except (NotImplementedError, RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"PyMC cannot find the density of the prior {name} ({error}). Give a distribution "
                "such as pm.Normal.dist(0, 1), or a number."
            ) from error


def _table(distribution: Any) -> Density:
    description = _describe(distribution)
    try:
        many = change_dist_size(distribution, _DRAWS)
        draws = pm.draw(many, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:  # improper, such as pm.Flat
        values, is_proper = np.sinh(np.linspace(-14, 14, 1401)) / 100, False
    else:
        if not np.ptp(draws):  # a known value
            return _table(pm.Normal.dist(draws[0], 1e-5))
        low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84])
        values = np.union1d(np.quantile(draws, _BULK), middle + (high - low) / 2 * _TAILS)
        is_proper = True
    log_density = pm.logp(distribution, values).eval(mode="FAST_COMPILE")
    first, last = np.flatnonzero(np.isfinite(log_density))[[0, -1]]
    inside = slice(first, last + 1)
    log_density = np.where(np.isfinite(log_density), log_density, _IMPOSSIBLE)
    return Density(
        description, values[inside], log_density[inside], distribution if is_proper else None
    )


def _describe(distribution: Any) -> str:
    try:
        return str(str_for_dist(distribution))
    except (AttributeError, TypeError):  # an expression, such as 2 + pm.Gamma.dist(2, 1)
        return "a distribution of your own"
