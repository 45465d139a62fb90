"""Holding a PyTensor variable constant under differentiation."""

from collections.abc import Sequence
from typing import Any

import numba
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify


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
