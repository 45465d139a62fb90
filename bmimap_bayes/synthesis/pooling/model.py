"""The network meta-analysis as a linear regression, with the trials' own effects integrated out.

A trial's contrasts are normal with covariance V + tau² P, where P has 1 on its diagonal and ½ off
it. One rotation makes V diagonal and P the identity, so the likelihood is of independent normals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.errors import InputError, require_number
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts

NMA_ENGINES = ("exact", "nuts")
_LEAST_VARIANCE = 1e-12  # rounding can take a nearly singular covariance below 0


@dataclass(frozen=True, kw_only=True)
class NmaPriors:
    """The priors of `nma`, in z.

    Parameters
    ----------
    effect_sd : float
        SD of the normal prior, around 0, on each effect against the reference.
    tau_sd : float
        Scale of the half-normal prior on the SD between trials.
    tau_upper : float, optional
        If given, that prior is instead uniform from 0 to this.
    covariate_sd : float
        SD of the normal prior on a covariate's coefficient, per SD of the covariate.
    """

    effect_sd: float = 10.0
    tau_sd: float = 0.5
    tau_upper: float | None = None
    covariate_sd: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if (field.name, getattr(self, field.name)) != ("tau_upper", None):
                require_number(field.name, getattr(self, field.name), 1e-6, 1e6)


def checked_priors(priors: NmaPriors | None) -> NmaPriors:
    """Return the caller's priors, or the defaults."""
    if not isinstance(priors, NmaPriors | None):
        raise InputError(f"nma_priors must be an NmaPriors; got {type(priors).__name__}")
    return priors or NmaPriors()


class TauPrior(NamedTuple):
    """A ``half-normal`` with this scale, a ``uniform`` up to it, or tau ``fixed`` at 0."""

    family: str
    scale: float

    def __str__(self) -> str:
        return (
            f"{self.family} {'up to' if self.family == 'uniform' else 'with scale'} {self.scale:g}"
        )


def tau_prior(priors: NmaPriors, is_random: bool = True) -> TauPrior:
    """Return the prior on the SD between trials."""
    if not is_random:
        return TauPrior("fixed", 0.0)
    if priors.tau_upper:
        return TauPrior("uniform", priors.tau_upper)
    return TauPrior("half-normal", priors.tau_sd)


class Study(NamedTuple):
    """What is pooled of a trial: each treatment after the first against the first, in z."""

    name: str
    treatments: Sequence[str]
    effects: Array
    covariance: Array
    slope_doubt: Array  # the contrasts' relative error, for one SD of each shared doubt

    @classmethod
    def of(cls, trial: TrialContrasts, *, mapping_error: bool = True) -> "Study":
        """Take a trial's contrasts; without ``mapping_error``, as if mapping were exact."""
        covariance = trial.covariance if mapping_error else trial.sampling
        doubt = trial.slope_doubt * mapping_error
        return cls(trial.study, trial.treatments, trial.effects, covariance, doubt)

    def among(self, treatments: Sequence[str]) -> "Study":
        """Keep only these treatments, with the first of them as the comparator."""
        arms = np.eye(len(self.treatments))[[self.treatments.index(name) for name in treatments]]
        contrast = (arms[1:] - arms[0])[:, 1:]
        covariance = contrast @ self.covariance @ contrast.T
        return Study(self.name, treatments, contrast @ self.effects, covariance, self.slope_doubt)


class Regression(NamedTuple):
    """Rotated contrasts, with ``effects ~ N(design @ coefficients, variances + tau²)``."""

    effects: Array
    variances: Array
    design: Array
    study: Array  # each row's position in the list of studies, ascending

    def take(self, rows: Array | slice) -> "Regression":
        """Keep some rows."""
        return Regression(*(each[rows] for each in self))


@dataclass(frozen=True)
class Network:
    """Studies, and the terms that explain them.

    The coefficients are each treatment's effect against the first, then one for each column of
    ``covariates`` (which are centred, with a row a study), then one for each shared doubt.
    """

    studies: Sequence[Study]
    treatments: Sequence[str]
    covariates: pd.DataFrame
    prior_sd: Array
    # A shared doubt scales the contrasts that these coefficients predict. Were it to scale the
    # observed ones, it could explain their scatter away, and pull every effect towards 0.
    first_estimate: Array | None = None

    @cached_property
    def regression(self) -> Regression:
        """The rows of all the studies."""
        return self.rows_of(self.studies)

    @cached_property
    def doubts(self) -> Array:
        """Which of the shared doubts bear on any study."""
        return np.flatnonzero(np.any([study.slope_doubt for study in self.studies], axis=0))

    @cached_property
    def places(self) -> dict[str, int]:
        """Each treatment's position, where the reference's is 0."""
        return {name: place for place, name in enumerate(self.treatments)}

    @cached_property
    def starts(self) -> Array:
        """Each study's first row, and then the number of rows."""
        return np.cumsum([0, *(len(study.effects) for study in self.studies)])

    def rows_of(self, studies: Sequence[Study]) -> Regression:
        """Pose some of the studies, or parts of them, in this network's terms."""
        rotated = _rotate(studies, self.places)
        design = rotated.design
        if len(self.covariates.columns):
            values = self.covariates.loc[[study.name for study in studies]].to_numpy(dtype=float)
            against_reference = design.sum(axis=1, keepdims=True)
            design = np.hstack([design, values[rotated.study] * against_reference])
        if self.first_estimate is not None:
            doubts = floats([study.slope_doubt[self.doubts] for study in studies])[rotated.study]
            design = np.hstack([design, doubts * (design @ self.first_estimate)[:, None]])
        return rotated._replace(design=design)

    def by_study(self, values: Array) -> Array:
        """Add up the rows of each study, along the last axis."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)


def sharing(count: int) -> Array:
    """Return P, the correlation of a trial's true contrasts, which share one arm."""
    return (np.eye(count) + 1) / 2


def _rotate(studies: Sequence[Study], places: dict[str, int]) -> Regression:
    starts = np.cumsum([0, *(len(study.effects) for study in studies)])
    effects, variances = np.empty((2, starts[-1]))
    design = np.empty((starts[-1], len(places) - 1))
    indicators = np.eye(len(places))[:, 1:]
    for count, members in grouped(range(len(studies)), lambda k: len(studies[k].effects)).items():
        alike, rows = [studies[k] for k in members], starts[members][:, None] + np.arange(count)
        whiten = np.linalg.inv(np.linalg.cholesky(sharing(count)))
        covariances = floats([study.covariance for study in alike])
        variances[rows], vectors = np.linalg.eigh(whiten @ covariances @ whiten.T)
        variances[rows] = np.maximum(variances[rows], _LEAST_VARIANCE)
        rotation = vectors.mT @ whiten
        arms = indicators[np.array([[places[name] for name in s.treatments] for s in alike])]
        effects[rows] = (rotation @ floats([study.effects for study in alike])[..., None])[..., 0]
        design[rows] = rotation @ (arms[:, 1:] - arms[:, :1])
    return Regression(
        effects, variances, design, np.repeat(np.arange(len(studies)), np.diff(starts))
    )
