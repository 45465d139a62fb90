"""Writing draws as NetCDF that ArviZ opens."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from bmimap_bayes.bayes.engines.diagnostics import by_chain
from bmimap_bayes.common.arrays import Array


def as_dataset(
    variables: Mapping[str, tuple[tuple[str, ...], Array]], coords: Mapping[str, object]
) -> xr.Dataset:
    """Label arrays whose last axis is the draws, and put ``chain`` and ``draw`` first."""
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *dims), np.moveaxis(by_chain(values), (-2, -1), (0, 1)))
            for name, (dims, values) in variables.items()
        },
        coords=coords,
    )
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")})


def write_groups(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """Write each Dataset as a group of one file."""
    for index, (name, dataset) in enumerate(groups.items()):
        dataset.to_netcdf(path, mode="a" if index else "w", group=name, engine="h5netcdf")
