"""What a network meta-analysis fitted, and how."""

from typing import NamedTuple

from bmimap_bayes.synthesis.pooling.coefficient_draws import Draws
from bmimap_bayes.synthesis.pooling.exact import Posterior
from bmimap_bayes.synthesis.pooling.nma_priors import NmaPriors
from bmimap_bayes.synthesis.pooling.pool import Pooled, Pooling


class NmaRecord(NamedTuple):
    """The model, its exact posterior, and the engine's draws with any checks that they fail."""

    pooling: Pooling
    pooled: Pooled
    engine: str
    draws: Draws
    problems: list[str]
    seed: int

    @property
    def estimates(self) -> Posterior | Draws:
        """What the main results summarise. Under the exact engine they owe nothing to the seed."""
        return self.pooled.posterior if self.engine == "exact" else self.draws

    @property
    def priors(self) -> NmaPriors:
        """The priors."""
        return self.pooling.priors

    @property
    def is_random(self) -> bool:
        """Whether a comparison's true effect varies between trials."""
        return self.pooling.is_random

    @property
    def shares_slope(self) -> bool:
        """Whether the model has an error in the slope that mapped trials share."""
        return bool(len(self.pooled.network.doubts))
