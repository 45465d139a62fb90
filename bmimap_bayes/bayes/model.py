"""The mapping model in PyMC, and its sampling by NUTS."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bmimap_bayes.bayes.diagnostics import Diagnostics, r_hat_and_ess
from bmimap_bayes.bayes.noise import PairedNoise, Tensor
from bmimap_bayes.bayes.sampler import compile_model, quietly, run_nuts
from bmimap_bayes.bayes.trial import SOURCES, TrialModel, side_by_side
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.forward import inverse_2x2

with quietly():
    import pymc as pm
    import pytensor.tensor as pt

_FEWEST_ROWS = 12
_SHARED_SLOTS = 6


def pymc_model(trial: TrialModel, rows: Sequence[object]) -> Any:
    """Pose a trial, or several side by side, as a ``pm.Model``."""
    names = [each.name for each in trial.shared] or ["unused"]
    return _model(_data(trial, len(names)), rows, names)


def sample_nuts(
    trial: TrialModel, draws: int, random: np.random.Generator, workers: int | None
) -> tuple[Array, Diagnostics]:
    """Return draws of shape (quantities, rows, draws), and their diagnostics."""
    rows = _FEWEST_ROWS
    while rows < trial.rows:
        rows *= 3
    parts = [trial, *[_spare_row()] * (rows - trial.rows)]
    data = _data(side_by_side(parts, [""] * len(parts)), _SHARED_SLOTS)
    del data["mapping_root"], data["sampling_root"]  # they serve simulation, not the density
    found, divergences = run_nuts(_compiled(rows), data, draws, random, workers)
    unknowns = np.array([*found["own"], found["m_z"], np.log(found["s_z"])])[:, : trial.rows]
    r_hat, ess = r_hat_and_ess(unknowns)
    return unknowns, Diagnostics("nuts", r_hat.max(axis=0), ess.min(axis=0), divergences)


@cache
def _compiled(rows: int) -> Any:
    """Compile once for all trials of up to this size, which spare rows fill out."""
    blank = side_by_side([_spare_row()] * rows, [""] * rows)
    return compile_model(_model(_data(blank, _SHARED_SLOTS), range(rows), range(_SHARED_SLOTS)))


@cache
def _spare_row() -> TrialModel:
    zeros, identity = np.zeros((2, 1)), np.eye(2)
    tight, loose = (
        PairedNoise.of_moments(zeros, variance * identity.reshape(2, 1, 2, 1), zeros[0])
        for variance in (1e-4, 1e-2)
    )
    variances = dict.fromkeys(SOURCES, zeros[0])
    return TrialModel(
        zeros, zeros, identity[..., None], (), tight, loose, zeros, zeros + 1, variances, zeros[0]
    )


def _data(trial: TrialModel, slots: int) -> dict[str, Array]:
    slope = inverse_2x2(trial.gain.transpose(2, 0, 1)).transpose(1, 2, 0)
    data = {
        "figures": trial.reported,
        "intercept": trial.reported - (slope * trial.estimate).sum(axis=1),
        "slope": slope,
        "loadings": np.pad(trial.loadings, [(0, 0), (0, slots - len(trial.shared)), (0, 0)]),
        "prior_mean": trial.prior_mean,
        "prior_sd": trial.prior_sd,
    }
    for name, noise in (("mapping", trial.mapping), ("sampling", trial.sampling)):
        data |= {f"{name}_{part}": values for part, values in noise._asdict().items()}
    return data


def _model(values: Mapping[str, Array], rows: Sequence[object], shared: Sequence[object]) -> Any:
    coords = {"row": list(rows), "shared_unknown": list(shared), "moment": ["mean", "log_sd"]}
    with pm.Model(coords=coords) as model:
        data = {name: pm.Data(name, each, shape=each.shape) for name, each in values.items()}
        m_z = pm.Normal("m_z", data["prior_mean"][0], data["prior_sd"][0], dims="row")
        s_z = pm.LogNormal("s_z", data["prior_mean"][1], data["prior_sd"][1], dims="row")

        # The arm's own n children are a sample of that population.
        zero = pt.zeros_like(s_z)
        in_sds = pt.stack([pt.stack([s_z, zero]), pt.stack([zero, zero + 1])])
        own = _paired("own", pt.stack([m_z, pt.log(s_z)]), in_sds, _noise(data, "sampling"))
        pm.Deterministic("z_mean", own[0], dims="row")
        pm.Deterministic("z_sd", pt.exp(own[1]), dims="row")

        # Their reported figures follow from the forward map, at the trial's age and sex mix.
        unknowns = pm.Normal("shared", dims="shared_unknown")
        shifted = own - (data["loadings"] * unknowns[:, None]).sum(axis=1)
        expected = data["intercept"] + (data["slope"] * shifted).sum(axis=1)
        noise = _noise(data, "mapping")
        _paired("reported", expected, -data["slope"], noise, observed=data["figures"])
    return model


def _noise(data: Mapping[str, Tensor], name: str) -> PairedNoise:
    return PairedNoise(*(data[f"{name}_{part}"] for part in PairedNoise._fields))


def _paired(name: str, offset: Tensor, matrix: Tensor, noise: PairedNoise, **kwargs: Any) -> Tensor:
    """Add a variable distributed as ``offset + matrix @ noise``, row by row."""
    return pm.CustomDist(
        name,
        offset,
        matrix,
        *noise,
        dist=_draw,
        logp=_log_density,
        support_point=lambda _rv, _size, offset, *_: offset,
        signature="(p,r),(p,p,r),(p,r),(p,r,w),(p,r,w),(r),(r),(r)->(p,r)",
        dims=("moment", "row"),
        **kwargs,
    )


def _draw(offset: Tensor, matrix: Tensor, *parts: Tensor) -> Tensor:
    noise = PairedNoise(*parts[:-1])  # PyMC passes a size last
    errors = pt.stack(noise.draw(pm.Normal.dist(shape=(noise.root.shape[-1],))))
    return offset + (matrix * errors).sum(axis=1)


def _log_density(value: Tensor, offset: Tensor, matrix: Tensor, *parts: Tensor) -> Tensor:
    gap = value - offset
    determinant = matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    errors = (
        (matrix[1, 1] * gap[0] - matrix[0, 1] * gap[1]) / determinant,
        (matrix[0, 0] * gap[1] - matrix[1, 0] * gap[0]) / determinant,
    )
    return PairedNoise(*parts).log_density(errors, pt.log) - pt.log(pt.abs(determinant)).sum()
