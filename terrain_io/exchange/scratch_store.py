"""Writing a user's xarray Dataset to a scratch Zarr store, to be read like any other raster.

The store is first created with no values, so that a mistake is found before dask computes anything.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc
from zarr.storage import LocalStore

from terrain_io.geo.grid import ground_spacing_m
from terrain_io.raster.archives import Address
from terrain_io.raster.cf import CfRaster
from terrain_io.raster.cf_axes import axes_of
from terrain_io.raster.posts import Overrides
from terrain_io.raster.xarray_raster import XarrayRaster
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import OutputError
from terrain_io.support.findings import Finding

_CHUNK_SIDE_POSTS = 1024  # Larger chunks make fewer tasks, but each holds more memory.
# A step between posts is taken for the edge of a void if it is both this high and this steep.
_MIN_CLIFF_M = 200
_MIN_CLIFF_GRADIENT = 2


@dataclass(frozen=True)
class ScratchStore:
    """A scratch Zarr store, and the Dataset whose values are to be written to it."""

    path: Path
    dataset: xr.Dataset
    arrays: Mapping[str, Any]
    """The store's Zarr arrays, by the names of the variables."""
    findings: frozenset[Finding]

    def writings(self) -> Iterator[Any]:
        """Yield a dask collection that writes each variable that is held in dask."""
        for name, array in self.dataset.data_vars.items():
            if array.chunks:
                target = self.arrays[str(name)]
                chunked = array.data.rechunk(target.chunks)
                yield dask.array.store(chunked, target, lock=False, compute=False)

    def copies(self) -> Iterator[partial[None]]:
        """Yield a task for each chunk of the other variables, which dask would copy whole."""
        for name, array in self.dataset.data_vars.items():
            if not array.chunks:
                target = self.arrays[str(name)]
                chunk_sizes = dask.array.core.normalize_chunks(target.chunks, target.shape)
                for block in dask.array.core.slices_from_chunks(chunk_sizes):
                    yield partial(_copy_block, array.variable, target, block)

    def changed_voids(self, overrides: Overrides) -> list[Finding]:
        """Warn if the written heights have cliffs, as when arithmetic has changed a fill value."""
        # xarray drops a variable's "source" when it computes on it.
        is_unchanged = any("source" in each.encoding for each in self.dataset.data_vars.values())
        if overrides.nodata is not None or is_unchanged:
            return []
        with CfRaster(Address(str(self.path)), overrides) as raster:
            if not raster.encoding.nodata:
                return []
            cliff_m = max(_MIN_CLIFF_M, _MIN_CLIFF_GRADIENT * ground_spacing_m(raster.grid))
            if not any(_has_cliff(raster.read(*block), cliff_m) for block in raster.blocks()):
                return []
        cause = (
            f"has steps of over {cliff_m:,.0f} m between posts, as if arithmetic had"
            f" changed its fill value, {raster.encoding.nodata[0]:g}"
        )
        remedy = "Mask the voids before computing, as masked=True does, or set `nodata`."
        return [Finding.warning("possible-voids", cause, remedy, path=self.path)]

    def require_whole(self) -> None:
        """Refuse a store with a chunk missing, which would be read as voids or as 0 m."""
        for name in self.dataset.data_vars:
            array = self.arrays[str(name)]
            if array.nchunks_initialized != array.nchunks:
                cause = "was computed by workers that do not see the output's folder"
                raise OutputError(cause, "Write to a disk that they share.", path=self.path)


def plan_scratch_store(dataset: xr.Dataset, path: Path, overrides: Overrides) -> ScratchStore:
    """Choose the Dataset's heights, check their georeferencing, and create an empty store."""
    with XarrayRaster(dataset, str(path), overrides) as raster:
        heights, findings = dataset[raster.name], raster.findings
        wanted = {raster.name, "surface"} if raster.has_codes else {raster.name}
    axes = axes_of(heights) or ()
    dataset = dataset.drop_vars(set(dataset.data_vars) - wanted)
    dataset = dataset.isel({dim: 0 for dim in dataset.dims if dim not in axes}, drop=True)
    return ScratchStore(path, dataset, _create_arrays(dataset, path), frozenset(findings))


def _create_arrays(dataset: xr.Dataset, path: Path) -> dict[str, Any]:
    """Write the coordinates and attributes, and return the arrays by name."""
    arrays = {}
    group = zarr.open_group(LocalStore(path), mode="w", zarr_format=2, attributes=dataset.attrs)
    for name, variable in dataset.variables.items():
        attributes = {**variable.attrs, "_ARRAY_DIMENSIONS": list(map(str, variable.dims))}
        arrays[str(name)] = array = group.create_array(
            str(name),
            shape=variable.shape,
            dtype=variable.dtype.newbyteorder("="),
            chunks=tuple(max(1, min(size, _CHUNK_SIDE_POSTS)) for size in variable.shape),
            fill_value=None,
            compressors=Blosc("lz4"),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )
        if name in dataset.coords:
            array[...] = variable.values
    zarr.consolidate_metadata(LocalStore(path), zarr_format=2)
    return arrays


def _has_cliff(heights_m: Floats, cliff_m: float) -> bool:
    return any((np.abs(np.diff(heights_m, axis=axis)) > cliff_m).any() for axis in (0, 1))


def _copy_block(variable: xr.Variable, target: Any, block: tuple[slice, ...]) -> None:
    target[block] = np.asarray(variable[block].values)
