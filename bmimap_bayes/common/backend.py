"""One set of array functions for NumPy and PyTensor, so that a formula is written once."""

from typing import Any, TypeAlias

import numpy as np

# A NumPy array, or a PyTensor variable while a graph is built.
Tensor: TypeAlias = Any


def backend(*values: Tensor) -> Any:
    """Return PyTensor's functions if any of the values is symbolic, and else NumPy's."""
    if not any(hasattr(each, "owner") for each in values):
        return np
    import pytensor.tensor as pt

    return pt
