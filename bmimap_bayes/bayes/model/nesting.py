"""The arrays inside nested tuples, mappings and dataclasses, and what is left without them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from bmimap_bayes.bayes.model.distributions import Density
from bmimap_bayes.bayes.model.equations import RowMap
from bmimap_bayes.common.arrays import Array


def with_arrays(thing: Any, change: Callable[[str, Array], object], name: str = "data") -> Any:
    """Copy nested tuples, mappings and dataclasses, with each array changed. It gets its path."""
    if isinstance(thing, np.ndarray | float):
        return change(name, np.asarray(thing))
    parts = _parts(thing)
    if parts is None:
        return thing
    changed = {key: with_arrays(each, change, f"{name}_{key}") for key, each in parts.items()}
    if isinstance(thing, tuple):
        return getattr(thing, "_make", tuple)(changed.values())
    return changed if isinstance(thing, Mapping) else replace(thing, **changed)


def form_of(thing: Any) -> Hashable:
    """Return all but the arrays, which is what a compiled graph depends on."""
    if isinstance(thing, np.ndarray | float):
        return np.asarray(thing).dtype.kind
    if isinstance(thing, slice):
        return None
    parts = _parts(thing)
    if parts is None:
        return object() if isinstance(thing, RowMap) else thing
    return type(thing), *((key, form_of(each)) for key, each in parts.items())


def _parts(thing: Any) -> Mapping[Any, Any] | None:
    # A user's distribution, or a map that runs in NumPy, is compiled in whole.
    if isinstance(thing, Density) or (isinstance(thing, RowMap) and thing.runs_in_numpy):
        return None
    if is_dataclass(thing):
        return {field.name: getattr(thing, field.name) for field in fields(thing)}
    if isinstance(thing, tuple):
        return dict(enumerate(thing))
    return thing if isinstance(thing, Mapping) else None
