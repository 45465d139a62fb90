"""The mapping model in PyMC, and its sampling by NUTS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bmimap_bayes.bayes.engines.compilation import compile_model, quietly, run_nuts
from bmimap_bayes.bayes.engines.diagnostics import Diagnostics, r_hat_and_ess
from bmimap_bayes.bayes.engines.importance import linearised
from bmimap_bayes.bayes.model.noise import Pair, PairedNoise, Tensor
from bmimap_bayes.bayes.model.trial import SOURCES, Shared, TrialModel, side_by_side
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.methods.forward import inverse_2x2

with quietly():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace

_FEWEST_ROWS = 12
_SHARED_SLOTS = 6


def pymc_model(trial: TrialModel, rows: Sequence[object]) -> Any:
    """Pose a trial, or several side by side, as a ``pm.Model``."""
    trial = _with_slots(trial, 1)
    return _model(_data(trial), rows, [each.name for each in trial.shared])


def sample_nuts(
    trial: TrialModel, draws: int, random: np.random.Generator, workers: int | None
) -> tuple[Array, Diagnostics]:
    """Return draws of shape (quantities, rows, draws), and their diagnostics."""
    rows = _FEWEST_ROWS
    while rows < trial.rows:
        rows *= 3
    parts = [trial, *[_spare_row()] * (rows - trial.rows)]
    filled = _with_slots(side_by_side(parts, [""] * len(parts)), _SHARED_SLOTS)
    data = _data(filled)
    del data["mapping_root"], data["sampling_root"]  # they serve simulation, not the density
    centre, root = linearised(filled)
    found, divergences = run_nuts(
        _compiled(rows),
        data | {"centre": centre, "root": root},
        draws,
        random,
        workers,
        tune=150,
        target_accept=0.85,
        low_rank=False,
    )
    values = centre[:, None] + root @ found["scores"]
    unknowns = values[_SHARED_SLOTS:].reshape(4, rows, draws)[:, : trial.rows]
    r_hat, ess = r_hat_and_ess(unknowns)
    return unknowns, Diagnostics("nuts", r_hat.max(axis=0), ess.min(axis=0), divergences)


@cache
def _compiled(rows: int) -> Any:
    """Compile once for all trials of up to this size, which spare rows fill out.

    NUTS moves in coordinates in which the posterior is nearly a standard normal. The change is
    linear, so it shortens the trajectories and leaves the posterior as it is.
    """
    blank = side_by_side([_spare_row()] * rows, [""] * rows)
    model = _model(_data(_with_slots(blank, _SHARED_SLOTS)), range(rows), range(_SHARED_SLOTS))
    size = _SHARED_SLOTS + 4 * rows
    with pm.Model(check_bounds=False) as standardised:
        centre = pm.Data("centre", np.zeros(size), shape=(size,))
        root = pm.Data("root", np.eye(size), shape=(size, size))
        values = centre + root @ pm.Flat("scores", shape=size)
        by_row = values[_SHARED_SLOTS:].reshape((4, rows))
        pieces = {
            "shared": values[:_SHARED_SLOTS],
            "own": by_row[:2],
            "m_z": by_row[2],
            "s_z": by_row[3],
        }
        swaps = {model.rvs_to_values[model[name]]: piece for name, piece in pieces.items()}
        pm.Potential("density", graph_replace(model.logp(), swaps))
    return compile_model(standardised)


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


def _with_slots(trial: TrialModel, slots: int) -> TrialModel:
    unused = Shared("unused", "shape", np.zeros((2, trial.rows)))
    return replace(trial, shared=trial.shared + (unused,) * (slots - len(trial.shared)))


def _data(trial: TrialModel) -> dict[str, Array]:
    slope = inverse_2x2(trial.gain.transpose(2, 0, 1)).transpose(1, 2, 0)
    data = {
        "figures": trial.reported,
        "intercept": trial.reported - (slope * trial.estimate).sum(axis=1),
        "slope": slope,
        "loadings": trial.loadings,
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
        ones = pt.ones(len(rows))
        in_sds = s_z, 0 * ones, 0 * ones, ones
        own = _paired("own", (m_z, pt.log(s_z)), in_sds, _noise(data, "sampling"))
        pm.Deterministic("z_mean", own[0], dims="row")
        pm.Deterministic("z_sd", pt.exp(own[1]), dims="row")

        # Their reported figures follow from the forward map, at the trial's age and sex mix.
        unknowns = pm.Normal("shared", dims="shared_unknown")
        shifted = [own[k] - unknowns @ data["loadings"][k] for k in range(2)]
        slope = [data["slope"][j, k] for j in range(2) for k in range(2)]
        expected = _affine((data["intercept"][0], data["intercept"][1]), slope, shifted)
        noise, against = _noise(data, "mapping"), [-each for each in slope]
        _paired("reported", expected, against, noise, observed=data["figures"])
    return model


def _noise(data: Mapping[str, Tensor], name: str) -> PairedNoise:
    return PairedNoise(*(data[f"{name}_{part}"] for part in PairedNoise._fields))


def _affine(offset: Sequence[Tensor], matrix: Sequence[Tensor], pair: Sequence[Tensor]) -> Pair:
    """Apply each row's 2 x 2 matrix. Four vectors make a smaller graph than a stacked tensor."""
    a, b, c, d = matrix
    return offset[0] + a * pair[0] + b * pair[1], offset[1] + c * pair[0] + d * pair[1]


def _paired(
    name: str, offset: Pair, matrix: Sequence[Tensor], noise: PairedNoise, **kwargs: Any
) -> Tensor:
    """Add a variable distributed as ``offset + matrix @ noise``, row by row."""
    return pm.CustomDist(
        name,
        *offset,
        *matrix,
        *noise,
        dist=_draw,
        logp=_log_density,
        support_point=lambda _rv, _size, *parts: pt.stack(parts[:2]),
        signature="(r)," * 6 + "(p,r),(p,r,w),(p,r,w),(r),(r),(r)->(p,r)",
        dims=("moment", "row"),
        **kwargs,
    )


def _draw(*parts: Tensor) -> Tensor:
    offset, matrix, noise = parts[:2], parts[2:6], PairedNoise(*parts[6:-1])  # a size comes last
    errors = noise.draw(pm.Normal.dist(shape=(noise.root.shape[-1],)))
    return pt.stack(_affine(offset, matrix, errors))


def _log_density(value: Tensor, *parts: Tensor) -> Tensor:
    offset, (a, b, c, d), noise = parts[:2], parts[2:6], PairedNoise(*parts[6:])
    determinant = a * d - b * c
    inverse = [each / determinant for each in (d, -b, -c, a)]
    errors = _affine((0, 0), inverse, (value[0] - offset[0], value[1] - offset[1]))
    return noise.log_density(errors, pt.log) - pt.log(pt.abs(determinant)).sum()
