"""What a review loses in another program's format."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from bmimap_bayes.common.text import counted
from bmimap_bayes.synthesis.export.formats import FORMATS
from bmimap_bayes.synthesis.pooling.model import Study
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling

_TOLERATED = 0.05  # relative change in an SE
_INSTEAD = "The metafor and jags exports hold"


def losses(to: str, pooling: Pooling, pooled: Pooled) -> Iterator[str]:
    """Warn of each thing in this review that the format changes enough to matter."""
    if FORMATS[to].is_linear_model:
        return
    studies = pooled.network.studies
    if distorted := list(_distorted(to, studies)):
        yield (
            f"warning: {to} changes an SE by more than {_TOLERATED:.0%} in "
            f"{counted(len(distorted), 'trial')}: {'; '.join(distorted)}. {_INSTEAD} them exactly."
        )
    apart = pooling.pool(studies, shares_slope=False)
    if (shortfall := (1 - apart.effects()["sd"] / pooled.effects()["sd"]).max()) > _TOLERATED:
        yield (
            f"warning: {to} cannot hold the error in the slope that mapped trials share, so "
            f"its intervals are up to {shortfall:.0%} too narrow. {_INSTEAD} it."
        )
    if to == "multinma" and pooled.prior.family == "uniform":
        yield (
            f"warning: multinma has no uniform prior on tau, so it gets a half-normal with scale "
            f"{pooled.prior.scale:g}."
        )


def _distorted(to: str, studies: Sequence[Study]) -> Iterator[str]:
    """Name each trial whose worst comparison has an SE that is out by more than is tolerated."""
    for own in studies:
        held = own._replace(covariance=FORMATS[to].covariance(own.covariance))
        changes = {
            pair: np.sqrt(held.among(pair).covariance / own.among(pair).covariance).item() - 1
            for pair in combinations(own.treatments, 2)
        }
        (versus, treatment), change = max(changes.items(), key=lambda each: abs(each[1]))
        if abs(change) > _TOLERATED:
            yield f"{own.name} ({change:+.0%} for {treatment} against {versus})"
