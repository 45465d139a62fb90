"""The forward map and its inverse as parts of a PyTensor graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.model.equations import SHORT_STEP, MappingModel, RowMap, Settings
from bmimap_bayes.bayes.model.noise import Pair
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor, backend

with quietly():
    import pytensor.tensor as pt
    from pytensor.graph.basic import Apply
    from pytensor.graph.op import Op

Mapped = Callable[[RowMap, Pair, Settings], Sequence[Tensor]]
_NUDGE = 1e-4
_WALL = 0.01  # the softness of the edge of the settings under which the figures are possible


def forward(model: MappingModel, z: Pair, settings: Settings) -> list[Tensor]:
    """Return the mean and log SD that each row's bounded normal would give."""
    return _by_link(model, RowMap.forward, z, settings)


def inverse(model: MappingModel, figures: Pair, settings: Settings, steps: int) -> list[Tensor]:
    """Return the mean and log SD of the bounded normals that give these figures.

    The third value is the log of each one's Jacobian, which plunges where there is no solution.
    """
    return _by_link(model, partial(_solution, steps=steps), figures, settings)


def _solution(rows: RowMap, figures: Pair, settings: Settings, steps: int) -> list[Tensor]:
    step = (
        rows.inverse(figures, settings, steps) if steps else rows.inverse_nearby(figures, settings)
    )
    xp, usual = backend(step.mean), backend(rows.latent[1]).exp(2 * rows.latent[1])
    log_sd = xp.log(xp.maximum(step.variance, usual / 1000)) / 2
    miss = xp.minimum(step.latent_variance / usual, 0) ** 2
    miss = miss + xp.maximum(step.length - 5 * SHORT_STEP, 0) ** 2
    return [step.mean, log_sd, xp.log(step.jacobian) - 2 * log_sd - miss / (2 * _WALL**2)]


def _by_link(model: MappingModel, function: Mapped, pair: Pair, settings: Settings) -> list[Tensor]:
    def of_link(rows: RowMap, *columns: Tensor) -> Sequence[Tensor]:
        if rows.batch.link.takes_tensors:
            return function(
                rows, (columns[0], columns[1]), dict(zip(settings, columns[2:], strict=True))
            )
        found = _NumpyMap(rows, function, list(settings))(pt.stack(columns))[0]
        return [found[index] for index in range(2 if function is RowMap.forward else 3)]

    return model.by_link(of_link, *pair, *settings.values())


class _NumpyMap(Op):
    """The map of a `Relation`, whose functions are NumPy's, with slopes by finite differences."""

    def __init__(self, rows: RowMap, function: Mapped, names: Sequence[str]) -> None:
        self.rows, self.function, self.names = rows, function, names

    def make_node(self, columns: Tensor) -> Any:
        return Apply(self, [columns], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, _node: Any, inputs: Sequence[Array], outputs: Sequence[list[Any]]) -> None:
        (here,) = inputs
        count = len(here)
        points = here[:, None] + _NUDGE * np.eye(count, count + 1, 1)[..., None]

        def evaluate(rows: RowMap, each: Settings) -> Sequence[Array]:
            return self.function(rows, (each["first"], each["second"]), each)

        named = dict(zip(["first", "second", *self.names], points, strict=True))
        found = self.rows.in_chunks(evaluate, named, count + 1)
        outputs[0][0] = np.ascontiguousarray(found[:, 0])
        outputs[1][0] = np.ascontiguousarray((found[:, 1:] - found[:, :1]) / _NUDGE)

    def grad(self, inputs: Sequence[Tensor], outer: Sequence[Tensor]) -> list[Tensor]:
        return [(self(*inputs)[1] * outer[0][:, None]).sum(axis=0)]
