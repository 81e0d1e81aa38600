"""A data base's own nodes as GeoTIFF, NetCDF or Zarr, from which it can be made again."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import xarray as xr

from pipelines.convert.arguments import same_place
from pipelines.convert.outputs import nothing_to_convert, publish_files, single_file
from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing
from terrain_io.exchange import cf
from terrain_io.exchange.datasets import only_zone, read_dataset, zone_group
from terrain_io.exchange.geotiff import encode_geotiff
from terrain_io.geo.grid import Grid, lattice_grid
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import page_runs
from terrain_io.raster.tile_notes import TileNotes
from terrain_io.support.errors import OutputError
from terrain_io.support.paths import TIFF_SUFFIXES

SHEET_GLOB = "[NS][A-U][0-9][0-9]"


@dataclass(frozen=True)
class LatticePart:
    """A sheet, or all the sheets of a zone."""

    name: str
    database: Database
    window: Window
    sheets: frozenset[ImwSheet]

    @classmethod
    def of(cls, name: str, database: Database, windows: Mapping[ImwSheet, Window]) -> Self:
        window = reduce(Window.union, windows.values())
        return cls(name, only_zone(database, window.zone), window, frozenset(windows))

    @property
    def grid(self) -> Grid:
        return lattice_grid(self.window, self.database.datum)

    def notes(self) -> TileNotes:
        database, pages = self.database, tuple(page_runs(self.database, self.window))
        return TileNotes(database.datum.shift, database.elevation_offset_m, self.sheets, pages)

    def dataset(self) -> xr.Dataset:
        return read_dataset(self.database, self.window, self.notes())


def by_sheet(database: Database) -> list[LatticePart]:
    windows = database.sheet_windows().items()
    return [LatticePart.of(sheet.name, database, {sheet: window}) for sheet, window in windows]


def by_zone(request: Request, database: Database) -> list[LatticePart]:
    """Named as groups. A lone zone is the root group, which has no name."""
    windows = database.sheet_windows()
    zones = sorted({sheet.zone for sheet in windows})
    if not zones:
        raise nothing_to_convert(request)
    return [
        LatticePart.of(
            zone_group(zone) if len(zones) > 1 else "",
            database,
            {sheet: window for sheet, window in windows.items() if sheet.zone == zone},
        )
        for zone in zones
    ]


def to_geotiff(request: Request, database: Database) -> list[str]:
    """A file a sheet; or, for a .tif name and a data base of one zone, one file."""
    encode = partial(_encode_geotiff, request.to == "cog")
    if request.destination.suffix.lower() not in TIFF_SUFFIXES:
        return _file_a_sheet(request, database, encode, ".tif")
    (part,) = by_zone(request, database)
    with single_file(request) as path:
        request.step("CONVERT", lambda: path.write_bytes(encode(part)))
    return [request.destination.name]


def to_netcdf(request: Request, database: Database) -> list[str]:
    """A file a sheet; or, for a .nc name, one file."""
    if request.destination.suffix.lower() not in cf.NETCDF_SUFFIXES:
        return _file_a_sheet(request, database, _encode_netcdf, ".nc")
    groups = {part.name: part.dataset() for part in by_zone(request, database)}
    with single_file(request) as path:
        request.step("CONVERT", partial(cf.write_netcdf, groups, path))
    return [request.destination.name]


def to_zarr(request: Request, database: Database) -> list[str]:
    store, parts = request.destination, by_zone(request, database)
    if any(map(cf.is_zarr, request.inputs)):
        raise same_place(store)
    with publishing(store) as publication:
        former = cf.zarr_files(store)
        if former and not request.overwrite:
            raise OutputError("already exists", "Pass --overwrite to replace it.", path=store)
        publication.discard()  # what a crashed run staged would pass for part of the store
        names = request.step("CONVERT", partial(_stage_zarr, request, parts, publication.staging))
        removals = sorted(set(former) - set(names))
        request.step("PUBLISH", partial(publication.commit, names, removals))
    for folder in sorted({up for name in removals for up in Path(name).parents}, reverse=True):
        with suppress(OSError):
            (store / folder).rmdir()  # only if empty
    return [store.name]


def _file_a_sheet(
    request: Request, database: Database, encode: Callable[[LatticePart], bytes], suffix: str
) -> list[str]:
    named = partial(_named, encode, suffix)
    return publish_files(request, named, by_sheet(database), SHEET_GLOB + suffix)


def _named(
    encode: Callable[[LatticePart], bytes], suffix: str, part: LatticePart
) -> dict[str, bytes]:
    return {part.name + suffix: encode(part)}


def _encode_geotiff(is_cloud_optimised: bool, part: LatticePart) -> bytes:
    return encode_geotiff(part.dataset(), part.grid, is_cloud_optimised=is_cloud_optimised)


def _encode_netcdf(part: LatticePart) -> bytes:
    with TemporaryDirectory() as scratch:
        path = Path(scratch) / "part.nc"
        cf.write_netcdf({"": part.dataset()}, path)
        return path.read_bytes()


def _stage_zarr(request: Request, parts: list[LatticePart], staging: Path) -> list[str]:
    request.workers.map("convert", partial(_stage_zarr_group, staging), parts)
    cf.finish_zarr(staging)
    return cf.zarr_files(staging)


def _stage_zarr_group(staging: Path, part: LatticePart) -> None:
    cf.write_zarr_group(part.dataset(), staging / part.name)
