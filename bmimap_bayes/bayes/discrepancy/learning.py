"""Learning the discrepancy from arms whose true zBMI is known: a hierarchical PyMC model.

The trial, arm, time and row effects are integrated out. Each trial's residuals are rotated to
their mean and to orthogonal contrasts between arms, between times and within both; those are
independent when arms are balanced, and are treated so always.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bmimap_bayes.bayes.discrepancy.calibration import MOMENTS, PARTS, Parameters, design
from bmimap_bayes.bayes.discrepancy.terms import TAILS, priors_of
from bmimap_bayes.bayes.engines.compilation import compile_model, quietly, run_nuts
from bmimap_bayes.bayes.model.noise import Tensor
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.seeds import stream

with quietly():
    import pymc as pm
    import pytensor.tensor as pt

_DRAWS = 1200
_SLOTS = 16  # parameters are padded to a multiple of this, so that one compilation serves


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

    def __init__(self, source: str, scale: str, evidence: Sequence[Evidence]) -> None:
        self.labels = [trial.label for trial in evidence]
        self.priors = [priors_of(source, scale, moment) for moment in MOMENTS]
        self.tails = [TAILS[source][moment] for moment in MOMENTS]
        self.names = tuple(self.priors[0])
        self.spare = -len(self.names) % _SLOTS
        self.data = [self._data(evidence, moment) for moment in range(len(MOMENTS))]

    def learn(
        self, without: Collection[object], seed: int, workers: int | None
    ) -> tuple[dict[str, Parameters], int]:
        """Return each moment's parameters, and the number of divergences."""
        counted = np.array([label not in without for label in self.labels], dtype=float)
        learned, divergences = {}, 0
        for moment, data in zip(MOMENTS, self.data, strict=True):
            found, diverged = run_nuts(
                _compiled(len(self.names) + self.spare),
                data | {"counted": counted},
                _DRAWS,
                stream(seed, "learn", moment),
                workers,
                tune=200,
                target_accept=0.8,
                low_rank=False,
            )
            draws = data["prior_mean"][:, None] + data["prior_sd"][:, None] * found["scores"]
            draws = draws[: len(self.names)]
            mean, covariance = draws.mean(axis=1).round(6), np.cov(draws).round(10)
            learned[moment] = Parameters(self.names, mean, covariance, *data["tails"])
            divergences += diverged
        return learned, divergences

    def _data(self, evidence: Sequence[Evidence], moment: int) -> dict[str, Array]:
        trials = [self._rotated(trial, moment) for trial in evidence]
        data = {name: np.concatenate([trial[name] for trial in trials]) for name in trials[0]}
        sizes = [len(trial["residual"]) for trial in trials]
        data["trial_of"] = np.repeat(np.arange(len(trials)), sizes).astype("int32")
        data["first"] = np.cumsum([0, *sizes[:-1]]).astype("int32")
        priors = np.array([*self.priors[moment].values(), *[(0, 1)] * self.spare])
        data["tails"] = self.tails[moment]
        return data | {"prior_mean": priors[:, 0], "prior_sd": priors[:, 1]}

    def _rotated(self, trial: Evidence, moment: int) -> dict[str, Array]:
        def padded(part: str) -> Array:
            return np.pad(design(self.names, part, trial.features), [(0, 0), (0, self.spare)])

        basis = _orthonormal(np.hstack([trial.members[part] for part in PARTS]))
        rotated = {
            "residual": basis @ trial.residuals[moment],
            "shift": basis @ padded("shift"),
        }
        patterns = {part: trial.members[part] @ trial.members[part].T for part in PARTS}
        for part, pattern in (patterns | {"mapping": trial.covariance[moment]}).items():
            rotated[f"{part}_weight"] = ((basis @ pattern) * basis).sum(axis=1).clip(min=0)
            rotated[f"{part}_design"] = basis**2 @ padded(part)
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
        return pm.Data(name, np.ones(2, dtype))

    def log_density(squares: Tensor, variance: Tensor) -> Tensor:
        return -(pt.log(variance) + squares / variance) / 2

    with pm.Model() as model:
        centre, spread = pm.Data("prior_mean", np.zeros(size)), pm.Data("prior_sd", np.ones(size))
        parameters = centre + spread * pm.Normal("scores", shape=size)

        def linear(name: str) -> Tensor:
            return pm.Data(name, np.zeros((2, size))) @ parameters

        variance = {
            part: vector(f"{part}_weight") * pt.exp(2 * linear(f"{part}_design"))
            for part in ("mapping", *PARTS)
        }
        squares = (vector("residual") - linear("shift")) ** 2
        first, trial_of = vector("first", "int32"), vector("trial_of", "int32")
        counted = vector("counted")

        # Sum over each trial's two tail factors. Only its first residual has the shared error.
        tails, cases = pm.Data("tails", np.ones((2, 3)), shape=(2, 3)), []
        for case in range(3):
            within = variance["mapping"] + tails[1, case] ** 2 * sum(variance[p] for p in PARTS[1:])
            terms = pt.set_subtensor(log_density(squares, within)[first], 0)
            contrasts = pt.inc_subtensor(pt.zeros_like(counted)[trial_of], terms)
            shared = tails[1][:, None] ** 2 * variance["trial"][first]
            means = log_density(squares[first], within[first] + shared)
            cases.append(pt.log(tails[0, case] * tails[0])[:, None] + means + contrasts)
        pm.Potential("trials", counted @ pt.logsumexp(pt.concatenate(cases), axis=0))
    return compile_model(model)
