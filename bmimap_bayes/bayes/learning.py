"""Learning a layer of discrepancy from arms whose true zBMI is known: a hierarchical PyMC model.

The trial, arm, time and row effects are integrated out. Each trial's residuals are rotated to
their mean and to orthogonal contrasts between arms, between times and within both; those are
independent when arms are balanced, and are treated so always.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bmimap_bayes.bayes.discrepancy import MOMENTS, PARTS, TAILS, Parameters, design
from bmimap_bayes.bayes.noise import Tensor
from bmimap_bayes.bayes.sampler import compile_model, quietly, run_nuts
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream

with quietly():
    import pymc as pm
    import pytensor.tensor as pt

_DRAWS = 2000
_TAIL_PRIORS = dict(zip(TAILS, [(-1.7, 0.7), (0.7, 0.5)] * 2, strict=True))


class Terms(NamedTuple):
    """The features of each part of a layer, and the typical size of its errors."""

    features: Mapping[str, str]
    shift_sd: tuple[float, float]  # the prior SD of a coefficient, for the mean and the log SD
    trial_sd: float
    within_sd: float


TERMS = {
    "shape": Terms(
        {
            "shift": "one cdc level spread skew selected",
            "trial": "one skew selected",
            "arm": "one size",
            "time": "one",
            "row": "one size",
        },
        (0.05, 0.15),
        0.02,
        0.01,
    ),
    "reporting": Terms(
        {
            "shift": "one unnamed cdc who trial_level row_level trial_spread row_spread",
            "trial": "one unnamed cdc",
            "arm": "one size",
            "time": "one",
            "row": "one size rebuilt",
        },
        (0.1, 0.25),
        0.1,
        0.03,
    ),
}


@dataclass(frozen=True)
class Evidence:
    """One trial's truth less its prediction, (moments, rows), and that prediction's covariance."""

    label: object
    residuals: Array
    covariance: Array
    features: Mapping[str, Array]
    members: Mapping[str, Array]


class Learner:
    """Fits one scale's parameters, as often as wanted, each time without some trials."""

    def __init__(self, source: str, evidence: Sequence[Evidence]) -> None:
        self.terms, self.labels = TERMS[source], [trial.label for trial in evidence]
        parts = self.terms.features
        self.names = (
            *(f"{part}.{feature}" for part, features in parts.items() for feature in features.split()),
            *(f"tail.{tail}" for tail in TAILS),
        )
        self.data = [self._data(evidence, moment) for moment in range(len(MOMENTS))]

    def learn(
        self, without: Collection[object], seed: int, workers: int | None
    ) -> tuple[dict[str, Parameters], int]:
        """Return each moment's parameters, and the number of divergences."""
        counted = np.array([label not in without for label in self.labels], dtype=float)
        learned, divergences = {}, 0
        for moment, data in zip(MOMENTS, self.data, strict=True):
            found, diverged = run_nuts(
                _compiled(len(self.names)),
                data | {"counted": counted},
                _DRAWS,
                stream(seed, "learn", moment),
                workers,
            )
            draws = data["prior_mean"][:, None] + data["prior_sd"][:, None] * found["scores"]
            mean, covariance = draws.mean(axis=1).round(6), np.cov(draws).round(10)
            learned[moment] = Parameters(self.names, mean, covariance)
            divergences += diverged
        return learned, divergences

    def _prior(self, name: str, moment: int) -> tuple[float, float]:
        part, feature = name.split(".")
        if part == "tail":
            return _TAIL_PRIORS[feature]
        if part == "shift":
            return 0.0, self.terms.shift_sd[moment]
        if feature == "one":
            return np.log(self.terms.trial_sd if part == "trial" else self.terms.within_sd), 0.8
        return (-0.25, 0.25) if feature == "size" else (0.0, 0.5)

    def _data(self, evidence: Sequence[Evidence], moment: int) -> dict[str, Array]:
        trials = [self._rotated(trial, moment) for trial in evidence]
        data = {name: np.concatenate([trial[name] for trial in trials]) for name in trials[0]}
        sizes = [len(trial["residual"]) for trial in trials]
        data["trial_of"] = np.repeat(np.arange(len(trials)), sizes).astype("int32")
        priors = np.array([self._prior(name, moment) for name in self.names])
        return data | {"prior_mean": priors[:, 0], "prior_sd": priors[:, 1]}

    def _rotated(self, trial: Evidence, moment: int) -> dict[str, Array]:
        basis = _orthonormal(np.hstack([trial.members[part] for part in PARTS]))
        rotated = {
            "residual": basis @ trial.residuals[moment],
            "known": np.einsum("ki,ij,kj->k", basis, trial.covariance[moment], basis),
            "shift": basis @ design(self.names, "shift", trial.features),
        }
        for part in PARTS:
            rotated[f"{part}_weight"] = ((basis @ trial.members[part]) ** 2).sum(axis=1)
            rotated[f"{part}_design"] = basis**2 @ design(self.names, part, trial.features)
        return rotated


def _orthonormal(columns: Array) -> Array:
    """Gram-Schmidt in the given order, passing over columns that add nothing."""
    basis = np.empty((0, len(columns)))
    for column in columns.T:
        rest = column - basis.T @ (basis @ column)
        if (length := np.linalg.norm(rest)) > 1e-6:
            basis = np.vstack([basis, rest / length])
    return basis


@cache
def _compiled(size: int) -> Any:
    def vector(name: str, dtype: str = "float64") -> Tensor:
        return pm.Data(name, np.zeros(2, dtype) + (dtype == "float64"))

    with pm.Model() as model:
        parameters = pm.Data("prior_mean", np.zeros(size)) + pm.Data(
            "prior_sd", np.ones(size)
        ) * pm.Normal("scores", shape=size)

        def linear(name: str) -> Tensor:
            return pm.Data(name, np.zeros((2, size))) @ parameters

        variance = {
            part: vector(f"{part}_weight") * pt.exp(2 * linear(f"{part}_design")) for part in PARTS
        }
        within = variance["arm"] + variance["time"] + variance["row"]
        squares, known = (vector("residual") - linear("shift")) ** 2, vector("known")
        trial_of = vector("trial_of", "int32")
        counted = vector("counted")

        def log_density(trial_factor: Tensor, within_factor: Tensor) -> Tensor:
            total = known + trial_factor**2 * variance["trial"] + within_factor**2 * within
            terms = -(pt.log(total) + squares / total) / 2
            return pt.inc_subtensor(pt.zeros_like(counted)[trial_of], terms)

        def mixture(logit: Tensor, log_extra: Tensor) -> list[tuple[Tensor, Tensor]]:
            return [(-pt.softplus(logit), 1.0), (-pt.softplus(-logit), 1 + pt.exp(log_extra))]

        cases = [
            trial_weight + within_weight + log_density(trial_factor, within_factor)
            for trial_weight, trial_factor in mixture(parameters[-4], parameters[-3])
            for within_weight, within_factor in mixture(parameters[-2], parameters[-1])
        ]
        pm.Potential("trials", counted @ pt.logsumexp(pt.stack(cases), axis=0))
    return compile_model(model)
