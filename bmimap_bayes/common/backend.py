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
    ndtr=special.ndtr,
    ndtri=special.ndtri,
    take=lambda table, index: table.take(index, axis=0, mode="clip"),
)


def backend(*values: Tensor) -> SimpleNamespace:
    """Return PyTensor's functions if any of the values is symbolic, and else NumPy's."""
    return _pytensor() if any(hasattr(each, "owner") for each in values) else _NUMPY


@cache
def _pytensor() -> SimpleNamespace:
    import pytensor.tensor as pt

    return SimpleNamespace(
        **{name: getattr(pt, name) for name in _SAME_NAME},
        ndtr=lambda score: pt.erfc(-score / np.sqrt(2)) / 2,
        ndtri=lambda share: -np.sqrt(2) * pt.erfcinv(2 * share),
        take=lambda table, index: pt.as_tensor(table)[index],
    )
