"""Repeating a step in a PyTensor graph, outside the gradient."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_inputs, graph_replace
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify


def settled(step: Callable[[Any], Sequence[Any]], start: Sequence[Any], times: int) -> list[Any]:
    """Return where some steps lead. A loop compiles far sooner than the steps written out."""
    first = pt.stack(pt.broadcast_arrays(*start))
    state = first.type()
    after = state.type.filter_variable(pt.stack(step([state[k] for k in range(len(start))])))
    outer = [
        each
        for each in graph_inputs([after])
        if each is not state and not isinstance(each, Constant)
    ]
    found = pytensor.scan(
        lambda *inner: graph_replace(after, dict(zip([state, *outer], inner, strict=True))),
        outputs_info=[first],
        # This also stops rewrites from narrowing the inputs' shapes, which a loop refuses.
        non_sequences=[NoGradient()(each) for each in outer],
        n_steps=times,
    )
    last = NoGradient()((found[0] if isinstance(found, tuple) else found)[-1])
    return [last[k] for k in range(len(start))]


class NoGradient(Op):
    """The identity, with no slope. PyMC removes PyTensor's own before it takes a gradient."""

    __props__ = ()

    def make_node(self, values: Any) -> Any:
        """Apply it to a variable."""
        return Apply(self, [values], [values.type()])

    def perform(self, _node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        """Copy the values."""
        outputs[0][0] = inputs[0].copy()

    def connection_pattern(self, _node: Any) -> list[list[bool]]:
        """Say that the output does not depend on the input, so that no gradient is built."""
        return [[False]]


@numba_funcify.register(NoGradient)
def _in_numba(_op: NoGradient, **_keywords: Any) -> Any:
    return numba.njit(lambda values: values.copy())
