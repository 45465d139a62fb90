"""The network meta-analysis in PyMC, with the trials' random effects integrated out.

A trial's contrasts are normal with covariance V + tau² P, where P has 1 on its diagonal and ½ off
it. One rotation makes V diagonal and P the identity, so the likelihood is of independent normals
and the trials' effects make no funnel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from bmimap_bayes.bayes.engines.compilation import compile_model, quietly, run_nuts
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.errors import require_number
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts

_SLOTS = 12  # coefficients are padded to a multiple of this, so that one compilation serves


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


def tau_prior(priors: NmaPriors) -> tuple[str, float]:
    """Return the family of the prior on tau, and its scale or upper limit."""
    return ("uniform", priors.tau_upper) if priors.tau_upper else ("half-normal", priors.tau_sd)


class Regression(NamedTuple):
    """Rotated contrasts, with ``effects ~ N(design @ coefficients, variances + tau²)``."""

    effects: Array
    variances: Array
    design: Array
    prior_sd: Array

    @classmethod
    def of(
        cls,
        trials: Sequence[TrialContrasts],
        design: Array,
        prior_sd: Array,
        *,
        mapping: bool = True,
    ) -> "Regression":
        """Rotate each trial's rows; without ``mapping``, take the mapped values as exact."""
        parts, start = [], 0
        for trial in trials:
            count = len(trial.effects)
            covariance = trial.covariance if mapping else trial.sampling
            variances, vectors = eigh(covariance, (np.eye(count) + 1) / 2)
            parts.append(
                (vectors.T @ trial.effects, variances, vectors.T @ design[start : start + count])
            )
            start += count
        effects, variances, rotated = (np.concatenate(each) for each in zip(*parts, strict=True))
        return cls(effects, variances, rotated, prior_sd)


class Draws(NamedTuple):
    """A regression's posterior."""

    coefficients: Array
    tau: Array
    divergences: int


def sample(
    regression: Regression,
    priors: NmaPriors,
    is_random: bool,
    draws: int,
    random: np.random.Generator,
    workers: int | None,
) -> Draws:
    """Fit by NUTS."""
    count = len(regression.prior_sd)
    spare = -count % _SLOTS
    data = _data(regression, priors) | {
        "design": np.pad(regression.design, [(0, 0), (0, spare)]),
        "prior_sd": np.pad(regression.prior_sd, (0, spare), constant_values=1),
    }
    family = _family(priors, is_random)
    if family == "fixed":
        del data["tau_scale"]
    compiled = _compiled(count + spare, family)
    # With few trials the effects' spread follows tau closely, which takes shorter steps.
    for accept in (0.9, 0.995):
        found, divergences = run_nuts(compiled, data, draws, random, workers, target_accept=accept)
        if not divergences:
            break
    return Draws(found["coefficient"][:count], found.get("tau", np.zeros(draws)), divergences)


def pymc_model(
    regression: Regression, priors: NmaPriors, is_random: bool, terms: Sequence[object]
) -> Any:
    """Pose a regression as a ``pm.Model``, with its coefficients named by ``terms``."""
    return _model(_data(regression, priors), _family(priors, is_random), terms)


def deviance(regression: Regression, draws: Draws) -> dict[str, float]:
    """Return the residual deviance about the trials' own effects, and the DIC."""
    residuals = regression.effects[:, None] - regression.design @ draws.coefficients
    variances = regression.variances[:, None]
    pull = variances / (variances + draws.tau**2)  # of each trial's effect towards the network's
    mean = float(((pull * residuals) ** 2 / variances + 1 - pull).sum(axis=0).mean())
    at_mean = float(((pull * residuals).mean(axis=1) ** 2 / regression.variances).sum())
    return {
        "data_points": len(residuals),
        "residual_deviance": mean,
        "effective_parameters": mean - at_mean,
        "dic": 2 * mean - at_mean,
    }


def _family(priors: NmaPriors, is_random: bool) -> str:
    return tau_prior(priors)[0] if is_random else "fixed"


def _data(regression: Regression, priors: NmaPriors) -> dict[str, Array]:
    return regression._asdict() | {"tau_scale": np.array([float(tau_prior(priors)[1])])}


@cache
def _compiled(size: int, family: str) -> Any:
    blank = Regression(np.zeros(2), np.ones(2), np.zeros((2, size)), np.ones(size))
    return compile_model(_model(_data(blank, NmaPriors()), family, range(size)))


def _model(values: Mapping[str, Array], family: str, terms: Sequence[object]) -> Any:
    with quietly():
        import pymc as pm

    with pm.Model(coords={"term": list(terms)}) as model:
        data = {name: pm.Data(name, each) for name, each in values.items()}
        coefficient = pm.Normal("coefficient", 0, data["prior_sd"], dims="term")
        tau = 0
        if family == "uniform":
            tau = pm.Uniform("tau", 0, data["tau_scale"][0])
        elif family == "half-normal":
            tau = pm.HalfNormal("tau", data["tau_scale"][0])
        sd = (data["variances"] + tau**2) ** 0.5
        pm.Normal("contrasts", data["design"] @ coefficient, sd, observed=data["effects"])
    return model
