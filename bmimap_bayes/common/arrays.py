"""Names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def floats(values: Any) -> Array:
    """Return the values as a float array, with NaN for None."""
    return np.asarray(values, dtype=float)
