"""A Dataset as a scratch Zarr store, so that the door settles it exactly as it would a file.

The store is described first, with no values, so that a mistake is found before any computing.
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
from terrain_io.raster.held import HeldRaster
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import OutputError
from terrain_io.support.findings import Finding

_CHUNK_POSTS = 1024  # a side; more makes fewer tasks, each of which holds more memory
_LEAST_CLIFF_M, _STEEPEST_SLOPE = 200, 2  # from one post to the next


@dataclass(frozen=True)
class Spill:
    """A described store, and the heights and codes that are still to be written to it."""

    path: Path
    dataset: xr.Dataset
    arrays: Mapping[str, Any]  # Zarr's, by name
    findings: frozenset[Finding]

    def writings(self) -> Iterator[Any]:
        """Give dask collections that write every chunk."""
        for name, array in self.dataset.data_vars.items():
            if array.chunks:
                target = self.arrays[str(name)]
                chunked = array.data.rechunk(target.chunks)
                yield dask.array.store(chunked, target, lock=False, compute=False)

    def copies(self) -> Iterator[partial[None]]:
        """Give a task for each chunk of what is not in dask, which would copy it whole."""
        for name, array in self.dataset.data_vars.items():
            if not array.chunks:
                target = self.arrays[str(name)]
                for block in dask.array.core.slices_from_chunks(
                    dask.array.core.normalize_chunks(target.chunks, target.shape)
                ):
                    yield partial(_copy, array.variable, target, block)

    def changed_voids(self, overrides: Overrides) -> list[Finding]:
        """Look in the written store for the cliff round a fill that arithmetic has changed."""
        if overrides.nodata is not None or any(
            "source" in each.encoding for each in self.dataset.data_vars.values()
        ):
            return []
        with CfRaster(Address(str(self.path)), overrides) as raster:
            if not raster.encoding.nodata:
                return []
            cliff_m = max(_LEAST_CLIFF_M, _STEEPEST_SLOPE * ground_spacing_m(raster.grid))
            for heights_m in (raster.read(*block) for block in raster.blocks()):
                steps_m = (np.abs(np.diff(heights_m, axis=axis)) for axis in (0, 1))
                if any((each > cliff_m).any() for each in steps_m):
                    cause = (
                        f"has steps of over {cliff_m:,.0f} m between posts, as if arithmetic had"
                        f" changed its fill value, {raster.encoding.nodata[0]:g}"
                    )
                    remedy = (
                        "Mask the voids before computing, as masked=True does, or set `nodata`."
                    )
                    return [Finding.warning("possible-voids", cause, remedy, path=self.path)]
        return []

    def require_whole(self) -> None:
        """Refuse a store with a chunk missing, which would be read as voids or as 0 m."""
        for name in self.dataset.data_vars:
            array = self.arrays[str(name)]
            if array.nchunks_initialized != array.nchunks:
                cause = "was computed by workers that do not see the output's folder"
                raise OutputError(cause, "Write to a disk that they share.", path=self.path)


def describe_spill(dataset: xr.Dataset, path: Path, overrides: Overrides) -> Spill:
    """Let the door choose the heights and check their placing, and describe a store for them."""
    with HeldRaster(dataset, str(path), overrides) as trial:
        heights, warnings = dataset[trial.name], trial.findings
        kept = {trial.name, "surface"} if trial.has_codes else {trial.name}
    axes = axes_of(heights) or ()
    dataset = dataset.drop_vars(set(dataset.data_vars) - kept)
    dataset = dataset.isel({dim: 0 for dim in dataset.dims if dim not in axes}, drop=True)
    return Spill(path, dataset, _describe(dataset, path), frozenset(warnings))


def _describe(dataset: xr.Dataset, path: Path) -> dict[str, Any]:
    """Write the coordinates and attributes, and return the arrays."""
    arrays = {}
    group = zarr.open_group(LocalStore(path), mode="w", zarr_format=2, attributes=dataset.attrs)
    for name, variable in dataset.variables.items():
        attributes = {**variable.attrs, "_ARRAY_DIMENSIONS": list(map(str, variable.dims))}
        arrays[str(name)] = array = group.create_array(
            str(name),
            shape=variable.shape,
            dtype=variable.dtype.newbyteorder("="),
            chunks=tuple(max(1, min(size, _CHUNK_POSTS)) for size in variable.shape),
            fill_value=None,
            compressors=Blosc("lz4"),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )
        if name in dataset.coords:
            array[...] = variable.values
    zarr.consolidate_metadata(LocalStore(path), zarr_format=2)
    return arrays


def _copy(variable: xr.Variable, target: Any, block: tuple[slice, ...]) -> None:
    target[block] = np.asarray(variable[block].values)
