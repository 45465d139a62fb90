"""How many Newton steps a graph needs. Each one adds much to the time that it takes to compile."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bmimap_bayes.bayes.model.equations import (
    SHORT_STEP,
    MappingModel,
    RowMap,
    Settings,
    Shortcut,
    settings_of,
)
from bmimap_bayes.common.arrays import Array

_CHOICES = (2, 3, 4, 6)
_MOST_COMPILED = 2  # more would take many minutes to compile, so they run in NumPy
_NUDGE = 1e-3
# The shortcut may miss z by these shares of the SD of the row's own error and of the unknowns'
# part, and the trial's log Jacobian by this much.
_TOLERANCE_OWN, _TOLERANCE_UNKNOWNS, _TOLERANCE_JACOBIAN = 0.05, 0.02, 0.15


def with_fewest_steps(model: MappingModel, values: Mapping[str, Array]) -> MappingModel:
    """Try the shortcut, then more and more steps, under typical unknowns, (draws, trials)."""
    settings = settings_of(model.unknowns, values)
    count = max((len(each) for each in values.values()), default=1)
    parts = [
        (each, {name: moves[:, rows] for name, moves in settings.items()})
        for each, rows in zip(model.maps, model.members, strict=True)
    ]
    with np.errstate(all="ignore"):
        exact = np.concatenate([_solved(*part, count) for part in parts], axis=-1)
        quick = [replace(each, shortcut=_shortcut(each)) for each in model.maps]
        nearby = [_nearby(each, part[1], count) for each, part in zip(quick, parts, strict=True)]
        is_solved = np.isfinite(exact).all(axis=(0, 2))
        missed = (np.concatenate(nearby, axis=-1) - exact)[:, is_solved]
        own_error = model.mapping_error.scale[:, np.concatenate(model.members)]
        allowed = _TOLERANCE_OWN * own_error + _TOLERANCE_UNKNOWNS * _sd(exact[:2, is_solved])
        is_close = (
            is_solved.mean() > 0.8 and (np.sqrt((missed[:2] ** 2).mean(axis=1)) <= allowed).all()
        )
        if is_close and _worst_trial(model, missed[2]) <= _TOLERANCE_JACOBIAN:
            return replace(model, maps=tuple(quick), newton_steps=0)

    def serves(steps: int) -> bool:
        lengths = np.hstack(
            [each.inverse_of_many(moved, count, steps)[-1] for each, moved in parts]
        )
        return bool((lengths < 3 * SHORT_STEP)[np.isfinite(exact[0])].all())

    steps = next(filter(serves, _CHOICES), _CHOICES[-1])
    maps = tuple(replace(each, is_slow_to_compile=steps > _MOST_COMPILED) for each in model.maps)
    return replace(model, maps=maps, newton_steps=steps)


def _sd(values: Array) -> Array:
    return values.std(axis=1) if values.shape[1] else values.sum(axis=1)


def _solved(rows: RowMap, settings: Settings, count: int) -> Array:
    """Return z's mean, its log SD and the log Jacobian; NaN where there is no solution."""
    mean, variance, latent_variance, jacobian, length = rows.inverse_of_many(settings, count)
    found = [mean, np.log(variance) / 2, np.log(jacobian / variance)]
    return np.where((latent_variance > 0) & (length <= SHORT_STEP), found, np.nan)


def _nearby(rows: RowMap, settings: Settings, count: int) -> Array:
    figures = rows.batch.mean, np.log(rows.batch.sd)
    moves = ({name: each[draw] for name, each in settings.items()} for draw in range(count))
    steps = [rows.inverse_nearby(figures, each) for each in moves]
    mean, variance, _, jacobian = np.stack([step[1:5] for step in steps], axis=1)
    return np.array([mean, np.log(variance) / 2, np.log(jacobian / variance)])


def _shortcut(rows: RowMap) -> Shortcut:
    names = list(rows.settings)
    nudges = _NUDGE * np.eye(len(names), len(names) + 1, 1)[..., None]
    moved = {name: rows.settings[name] + each for name, each in zip(names, nudges, strict=True)}
    # A set number of steps keeps the differences smooth.
    mean, variance, _, jacobian, _ = rows.inverse_of_many(moved, len(names) + 1, steps=3)
    of_mean, of_variance, of_jacobian = (
        dict(zip(names, (each[1:] - each[0]) / _NUDGE, strict=True))
        for each in (mean, variance, np.log(jacobian))
    )
    # Adding to the map's figures is as taking from the reported ones.
    return Shortcut(
        (-of_mean["mean"], -of_mean["log_sd"]),
        (-of_variance["mean"], -of_variance["log_sd"]),
        of_jacobian,
    )


def _worst_trial(model: MappingModel, missed: Array) -> float:
    """Return the largest SD of the error in a trial's log Jacobian, which its rows add to."""
    order = np.concatenate(model.members)
    sums = [
        missed @ (unknown.loading * (unknown.trial_of == trial) != 0)[order]
        for unknown in model.unknowns.values()
        for trial in range(len(unknown.reported))
    ]
    return float(np.std(sums, axis=1).max()) if sums else 0.0
