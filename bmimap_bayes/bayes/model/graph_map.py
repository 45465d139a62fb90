"""The forward map and its inverse as parts of a PyTensor graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmimap_bayes.bayes.engines.compilation import quietly
from bmimap_bayes.bayes.model.equations import MappingModel, RowMap, Settings
from bmimap_bayes.bayes.model.noise import Pair
from bmimap_bayes.common.arrays import Array
from bmimap_bayes.common.backend import Tensor

with quietly():
    import pytensor.tensor as pt
    from pytensor.graph.basic import Apply
    from pytensor.graph.op import Op
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

Mapped = Callable[[RowMap, Pair, Settings], Sequence[Tensor]]
_NUDGE = 1e-4
_MOST_COMPILED = 2  # Newton steps; more would take many minutes to compile, so they run in NumPy


def forward(model: MappingModel, z: Pair, settings: Settings) -> list[Tensor]:
    """Return the mean and log SD that each row's bounded normal would give, for simulation.

    That needs no gradient, so it runs in NumPy and leaves little to compile.
    """

    def of_link(rows: RowMap, *columns: Tensor) -> Sequence[Tensor]:
        found = _NumpyMap(rows, RowMap.forward, tuple(settings), slopes=False)(pt.stack(columns))[0]
        return found[0], found[1]

    return model.by_link(of_link, *z, *settings.values())


def inverse(model: MappingModel, figures: Pair, settings: Settings) -> list[Tensor]:
    """Return the mean and log SD of the bounded normals that give these figures.

    The third value is the log of each one's Jacobian.
    """
    solve = _Solver(model.newton_steps, model.guards_edge)

    def of_link(rows: RowMap, *columns: Tensor) -> Sequence[Tensor]:
        if not (rows.runs_in_numpy or solve.steps > _MOST_COMPILED):
            moved = dict(zip(settings, columns[2:], strict=True))
            return solve(rows, (columns[0], columns[1]), moved)
        found = _NumpyMap(rows, solve, tuple(settings), slopes=True)(pt.stack(columns))[0]
        return found[0], found[1], found[2]

    return model.by_link(of_link, *figures, *settings.values())


@dataclass(frozen=True)
class _Solver:
    steps: int
    guarded: bool

    def __call__(self, rows: RowMap, figures: Pair, settings: Settings) -> list[Tensor]:
        return rows.solution(figures, settings, self.steps, guarded=self.guarded)


class _NumpyMap(Op):
    """A map run in NumPy, as a `Relation`'s must be, with any slopes by finite differences."""

    __props__ = ("rows_id", "function", "names", "slopes")  # so that equal nodes are merged

    def __init__(
        self, rows: RowMap, function: Mapped, names: tuple[str, ...], *, slopes: bool
    ) -> None:
        self.rows, self.function, self.names, self.slopes = rows, function, names, slopes
        self.rows_id = id(rows)

    def make_node(self, columns: Tensor) -> Any:
        return Apply(self, [columns], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, _node: Any, inputs: Sequence[Array], outputs: Sequence[list[Any]]) -> None:
        (here,) = inputs
        count = len(here) * self.slopes
        points = here[:, None] + _NUDGE * np.eye(len(here), count + 1, 1)[..., None]

        def evaluate(rows: RowMap, each: Settings) -> Sequence[Array]:
            return self.function(rows, (each["first"], each["second"]), each)

        named = dict(zip(["first", "second", *self.names], points, strict=True))
        found = self.rows.in_chunks(evaluate, named, count + 1)
        outputs[0][0] = np.ascontiguousarray(found[:, 0])
        outputs[1][0] = np.ascontiguousarray((found[:, 1:] - found[:, :1]) / _NUDGE)

    def pullback(
        self, inputs: Sequence[Tensor], _outputs: object, outer: Sequence[Tensor]
    ) -> list[Tensor]:
        return [(self(*inputs)[1] * outer[0][:, None]).sum(axis=0)]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(_NumpyMap)
def _in_object_mode(op: _NumpyMap, node: Any, **keywords: Any) -> Any:
    with quietly():  # PyTensor would warn of what is meant
        return generate_fallback_impl(op, node, **keywords)
