"""One set of array functions for NumPy and PyTensor, so that a formula is written once."""

from functools import cache
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from scipy import special

# A NumPy array, or a PyTensor variable while a graph is built.
Tensor: TypeAlias = Any

_SAME_NAME = (
    "clip", "concatenate", "exp", "expm1", "floor", "log", "log1p", "maximum", "minimum",
    "ones_like", "sqrt", "stack", "where",
)  # fmt: skip
_NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SAME_NAME},
    softplus=lambda values: np.logaddexp(0, values),
    ndtr=special.ndtr,
    ndtri=special.ndtri,
    take=lambda table, index: table.take(index, axis=0, mode="clip"),
)


def backend(*values: Tensor) -> SimpleNamespace:
    """Return PyTensor's functions if any of the values is symbolic, and else NumPy's."""
    for each in values:
        if hasattr(each, "owner"):
            return _pytensor()
    return _NUMPY


@cache
def _pytensor() -> SimpleNamespace:
    import pytensor.tensor as pt

    def take(table: Tensor, index: Tensor) -> Tensor:
        table, index = pt.as_tensor(table), pt.as_tensor(index)
        # By a flat index, which every backend compiles.
        shape = [size or index.shape[axis] for axis, size in enumerate(index.type.shape)]
        return table[index.ravel()].reshape((*shape, table.type.shape[1]))

    return SimpleNamespace(
        **{name: getattr(pt, name) for name in _SAME_NAME},
        ndtr=lambda score: pt.erfc(-score / np.sqrt(2)) / 2,
        ndtri=lambda share: -np.sqrt(2) * pt.erfcinv(2 * share),
        softplus=pt.softplus,
        take=take,
    )
