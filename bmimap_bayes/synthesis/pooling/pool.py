"""Pooling a set of studies under one choice of model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmimap_bayes.common.arrays import Array
from bmimap_bayes.synthesis.pooling.exact import Grid, Posterior, grid_for, integrate
from bmimap_bayes.synthesis.pooling.model import Network, NmaPriors, Study, TauPrior, tau_prior

# If doubling its prior's scale raises tau's upper limit by this factor, halfway to 2 on the log
# scale, then the prior says more about tau than the trials do.
_FOLLOWS_PRIOR = np.sqrt(2)


class Pooled(NamedTuple):
    """A network with its exact posterior."""

    network: Network
    posterior: Posterior
    prior: TauPrior

    def difference(self, treatment: str, versus: str) -> Array:
        """Return the combination of coefficients that is one treatment against another."""
        signs = np.zeros(len(self.network.prior_sd) + 1)
        signs[[self.network.places[treatment], self.network.places[versus]]] = 1, -1
        return signs[1:]

    @property
    def against_reference(self) -> Array:
        """The combinations that are each treatment against the reference."""
        return np.eye(len(self.network.treatments) - 1, len(self.network.prior_sd))

    def effects(self) -> pd.DataFrame:
        """Summarise each treatment against the reference, with the count of studies and tau."""
        figures = self.posterior.summary(self.against_reference)
        whole = {"studies": len(self.network.studies), "tau": self.posterior.tau}
        return pd.DataFrame({"treatment": self.network.treatments[1:], **figures, **whole})

    def is_tau_from_prior(self) -> bool:
        """Tell whether tau's posterior owes more to its prior than to the trials."""
        if self.prior.family == "fixed":
            return False
        wider = _posterior(self.network, self.prior._replace(scale=2 * self.prior.scale))
        return bool(wider.tau_quantile(0.975) > _FOLLOWS_PRIOR * self.posterior.tau_quantile(0.975))


@dataclass(frozen=True)
class Pooling:
    """The choices that the main analysis and its variations have in common."""

    reference: str
    covariates: pd.DataFrame  # a row a study
    priors: NmaPriors
    is_random: bool

    def pool(self, studies: Sequence[Study], grid: Grid | None = None) -> Pooled:
        """Pool studies that connect to the reference, on a grid of their own unless given one."""
        others = sorted({name for study in studies for name in study.treatments} - {self.reference})
        per_unit = self.priors.covariate_sd / self.covariates.std(ddof=0).to_numpy(dtype=float)
        prior_sd = np.r_[np.full(len(others), float(self.priors.effect_sd)), per_unit]
        centred = self.covariates - self.covariates.mean()
        network = Network(studies, [self.reference, *others], centred, prior_sd)
        prior = tau_prior(self.priors, self.is_random)
        posterior = _posterior(network, prior, grid)
        if len(network.doubts):
            network = replace(
                network,
                prior_sd=np.r_[prior_sd, np.ones(len(network.doubts))],
                first_estimate=posterior.weights @ posterior.means,
            )
            posterior = _posterior(network, prior, posterior.grid)
        return Pooled(network, posterior, prior)


def _posterior(network: Network, prior: TauPrior, grid: Grid | None = None) -> Posterior:
    regression = network.regression
    return integrate(regression, network.prior_sd, grid or grid_for(regression, prior))
