"""How a graph inverts the map: by a shortcut where that serves, and else in a few Newton steps."""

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

Values = Mapping[str, Array]  # of each unknown, (draws, trials)
_CHOICES = (2, 3, 4, 6)
_NUDGE = 1e-3
_MOSTLY = 0.8
_CHUNK = 160  # the shortcut has a third of a Newton step's quadrature nodes
# The shortcut may miss z by these shares of the SD of the row's own error and of the unknowns'
# part, and the trial's log Jacobian by this much.
_TOLERANCE_OWN, _TOLERANCE_UNKNOWNS, _TOLERANCE_JACOBIAN = 0.05, 0.02, 0.15


def with_fewest_steps(model: MappingModel, values: Values) -> MappingModel:
    """Try the shortcut, then more and more steps, under typical unknowns."""
    count = _count(values)
    is_solved = np.isfinite(exact_solutions(model, values, count)[0]).T
    # The graph guards the edge itself, so a few draws beyond it do not count against the shortcut.
    if (is_possible := is_solved.all(axis=1)).mean() > _MOSTLY:
        possible = {name: each[is_possible] for name, each in values.items()}
        if shortcut_serves(quick := with_shortcut(model), possible):
            return quick

    def serves(steps: int) -> bool:
        return all(
            (rows.inverse_of_many(moved, count, steps)[-1] < 3 * SHORT_STEP)[
                is_solved[:, members]
            ].all()
            for (rows, moved), members in zip(_parts(model, values), model.members, strict=True)
        )

    return replace(model, newton_steps=next(filter(serves, _CHOICES), _CHOICES[-1]))


def with_shortcut(model: MappingModel) -> MappingModel:
    """Give each map its shortcut, and have a graph take it."""
    with np.errstate(all="ignore"):
        maps = tuple(replace(each, shortcut=_shortcut(each)) for each in model.maps)
    return replace(model, maps=maps, newton_steps=0)


def shortcut_serves(model: MappingModel, values: Values) -> bool:
    """Tell whether the shortcut matches the exact solutions under these unknowns."""
    exact = exact_solutions(model, values, _count(values))
    missed = nearby_solutions(model, values, _count(values)) - exact
    allowed = _TOLERANCE_OWN * model.mapping_error.scale + _TOLERANCE_UNKNOWNS * exact[:2].std(-1)
    is_close = (np.sqrt((missed[:2] ** 2).mean(axis=-1)) <= allowed).all()
    return bool(is_close and _worst_trial(model, missed[2]) <= _TOLERANCE_JACOBIAN)


def exact_solutions(model: MappingModel, values: Values, count: int) -> Array:
    """Return z's mean, its log SD and the log Jacobian, (3, rows, draws); NaN for no solution."""
    parts = [rows.inverse_of_many(moved, count) for rows, moved in _parts(model, values)]
    mean, variance, latent_variance, jacobian, length = _in_order(model, parts)
    with np.errstate(all="ignore"):
        found = [mean, np.log(variance) / 2, np.log(jacobian / variance)]
    return np.where((latent_variance > 0) & (length <= SHORT_STEP), found, np.nan)


def nearby_solutions(model: MappingModel, values: Values, count: int) -> Array:
    """Return the same as a graph finds them, by the shortcut."""

    def solve(rows: RowMap, moved: Settings) -> list[Array]:
        return rows.solution((rows.batch.mean, np.log(rows.batch.sd)), moved, 0, guarded=False)

    parts = [rows.in_chunks(solve, moved, count, _CHUNK) for rows, moved in _parts(model, values)]
    return _in_order(model, parts)


def _count(values: Values) -> int:
    return max((len(each) for each in values.values()), default=1)


def _parts(model: MappingModel, values: Values) -> list[tuple[RowMap, Settings]]:
    settings = settings_of(model.unknowns, values)
    return [
        (each, {name: moves[:, rows] for name, moves in settings.items()})
        for each, rows in zip(model.maps, model.members, strict=True)
    ]


def _in_order(model: MappingModel, parts: list[Array]) -> Array:
    """Join each map's (fields, draws, rows) as the model's (fields, rows, draws)."""
    order = np.argsort(np.concatenate(model.members))
    return np.concatenate(parts, axis=-1)[..., order].swapaxes(1, 2)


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
        variance[0],
        (-of_mean["mean"], -of_mean["log_sd"]),
        (-of_variance["mean"], -of_variance["log_sd"]),
        of_jacobian,
    )


def _worst_trial(model: MappingModel, missed: Array) -> float:
    """Return the largest SD of the error in a trial's log Jacobian, which its rows add to."""
    sums = [
        (unknown.loading * (unknown.trial_of == trial) != 0) @ missed
        for unknown in model.unknowns.values()
        for trial in range(len(unknown.reported))
    ]
    return float(np.std(sums, axis=1).max()) if sums else 0.0
