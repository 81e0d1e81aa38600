"""Writing NetCDF and Zarr: the lattice with a group for each zone, or one grid in any CRS."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import xarray as xr
from numpy.typing import NDArray

from pipelines.convert.blocks import SampledGrid, sample_grid
from pipelines.convert.detection import Input
from pipelines.convert.grids import open_one_grid
from pipelines.convert.outputs import single_file
from pipelines.convert.parts import by_zone, read_parts, write_file_per_sheet
from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing
from terrain_io.exchange import cf
from terrain_io.exchange.datasets import (
    SAMPLED_ATTRIBUTES,
    LatticePart,
    grid_dataset,
    with_bands,
    with_vertical_datum,
)
from terrain_io.geo.grid import Grid
from terrain_io.raster.names import is_zarr
from terrain_io.support.errors import OutputError
from terrain_io.support.writer import replacing, same_place

_MAX_POSTS = 2**29  # A NetCDF variable is written whole, so it must fit in memory.


def write_netcdf(request: Request, source: Input) -> list[str]:
    """Write one file for each IMW sheet, or a single file if the destination is a .nc name."""
    if not request.names_one_file:
        return write_file_per_sheet(request, source, _encode_netcdf, ".nc")
    groups = {group.name: group.dataset() for group in _groups(request, source)}
    with single_file(request, partial(cf.is_whole_netcdf, groups)) as path:
        request.step("CONVERT", partial(cf.write_netcdf, groups, path))
    return [request.destination.name]


def write_zarr(request: Request, source: Input) -> list[str]:
    """Write a Zarr store. An old store's chunks are removed, but other files in it are left."""
    store, parts = request.destination, _groups(request, source)
    if is_zarr(store) and any(file.is_relative_to(store.resolve()) for file in request.inputs):
        raise same_place(store)
    with publishing(store) as publication:
        old_names = cf.zarr_files(store)
        if old_names and not request.overwrite:
            raise OutputError(
                "already exists",
                "Pass --overwrite to replace it.",
                path=store,
                code="output-exists",
            )
        publication.discard()  # Files staged by a crashed run would pass for part of the store.
        names = request.step("CONVERT", partial(_stage_zarr, request, parts, publication.staging))
        removals = sorted(set(old_names) - set(names))
        request.cache.refuse_changed()
        request.step("PUBLISH", partial(publication.commit, names, removals))
    old_folders = {parent for name in removals for parent in Path(name).parents}
    for folder in sorted(old_folders, reverse=True):
        with suppress(OSError):
            (store / folder).rmdir()  # This fails unless the folder is empty.
    return [store.name]


@dataclass(frozen=True)
class _WholeGrid:
    """A grid off the lattice, which is written as the root group."""

    sampled: SampledGrid
    bands: str
    vertical_datum: str | None
    name = ""

    @property
    def grid(self) -> Grid:
        return self.sampled.grid

    def dataset(self) -> xr.Dataset:
        readers = partial(self._read, 0), partial(self._read, 1)
        as_float = self.sampled.as_float
        dataset = grid_dataset(self.grid, *readers, SAMPLED_ATTRIBUTES, as_float=as_float)
        return with_bands(with_vertical_datum(dataset, self.vertical_datum), self.bands)

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[Any]:
        return self.sampled.read(rows, columns)[layer]


_Group: TypeAlias = LatticePart | _WholeGrid


def _groups(request: Request, source: Input) -> Sequence[_Group]:
    if not request.options.is_regridded:
        return read_parts(request, source, by_zone).parts
    sampled = sample_grid(request, source, open_one_grid(request, source), _MAX_POSTS)
    return [_WholeGrid(sampled, request.options.bands or "both", source.vertical_datum)]


def _encode_netcdf(part: LatticePart) -> bytes:
    with TemporaryDirectory() as scratch:
        path, groups = Path(scratch) / f"{part.name}.nc", {"": part.dataset().load()}
        is_whole = partial(cf.is_whole_netcdf, groups)
        with replacing(path, is_whole=is_whole, durable=False) as temporary:
            cf.write_netcdf(groups, temporary)
        return path.read_bytes()


def _stage_zarr(request: Request, parts: Sequence[_Group], staging: Path) -> list[str]:
    request.workers.map("convert", partial(_stage_zarr_group, staging), parts)
    cf.finish_zarr(staging, {part.name: part.grid.crs for part in parts})
    return cf.zarr_files(staging)


def _stage_zarr_group(staging: Path, part: _Group) -> None:
    cf.write_zarr_group(part.dataset(), staging / part.name)
