"""The way from each kind of source to each format."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.convert import dte as dte_sets
from pipelines.convert.arguments import is_one_grid, refuse_idle_options, same_place
from pipelines.convert.canvas import DemPosts
from pipelines.convert.database import (
    make_database,
    open_checked,
    refuse_existing_database,
    scratch_database,
)
from pipelines.convert.detection import Input, detect
from pipelines.convert.dted import to_dted
from pipelines.convert.geotiff import to_mosaic, write_mosaic
from pipelines.convert.outputs import refuse_replacing
from pipelines.convert.parts import to_geotiff, to_netcdf, to_zarr
from pipelines.convert.request import Request
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.raster.archives import addresses_in
from terrain_io.raster.door import is_companion, open_raster
from terrain_io.terrain import Terrain, as_terrain, open_terrain

_NODE_FOR_NODE: dict[str, Callable[[Request, Database], list[str]]] = {
    "geotiff": to_geotiff,
    "cog": to_geotiff,
    "netcdf": to_netcdf,
    "zarr": to_zarr,
    "dte": dte_sets.to_dte_sheets,
}
_DEEPEST_LAND_M = 500


def follow_route(request: Request) -> list[str]:
    """Convert, and return the names of the files written."""
    source = detect(request, request.source)
    request = _with_inputs(request, source)
    if source.kind == "dte":
        if request.to == "dte":
            return dte_sets.transpose_sets(request)
        rasters = dte_sets.as_geotiffs(request)
        request = replace(request, options=replace(request.options, crs=None))
        source = detect(request, rasters)
    for layout in LAYOUTS:
        if request.to == layout:
            refuse_existing_database(request)
            return make_database(request, source, layout)
    if request.to == "nsline":
        return _to_nsline(request, source)
    if request.to == "dted":
        with _terrain(request, source) as terrain:
            return to_dted(request, terrain)
    return _to_grids(request, source)


def _with_inputs(request: Request, source: Input) -> Request:
    """Check the request against what the source has turned out to be."""
    options = request.options
    if source.kind == "database" and is_one_grid(request) and not options.to_crs:
        # A data base has no CRS to correct, so --crs can only mean the output's.
        request = replace(request, options=replace(options, crs=None, to_crs=options.crs))
    refuse_idle_options(request, source.kind)
    # Only files that are already in the destination can be in harm's way.
    place = request.destination.parent if is_one_grid(request) else request.destination
    resolved = (file.resolve() for file in source.files) if place.exists() else ()
    inputs = frozenset(file for file in resolved if file.is_relative_to(place.resolve()))
    request = replace(request, inputs=inputs)
    if request.destination.is_file():
        refuse_replacing(request.destination, request.overwrite, inputs)
    return request


def _to_grids(request: Request, source: Input) -> list[str]:
    is_regridded = bool(request.options.to_crs or request.options.resolution_m)
    resample = dte_sets.to_dte_set if request.to == "dte" else to_mosaic
    is_dem = _is_one_dem(source) and not _asks_for_lattice(request)
    if is_dem and (is_one_grid(request) or request.to == "dte"):
        with _terrain(request, source) as terrain:
            posts = DemPosts.of(terrain.path, request.options.overrides)
            if posts and not is_regridded and request.to != "dte":
                return write_mosaic(request, posts, posts.grid)
            return resample(request, terrain)
    database = _database(request, source)
    if is_regridded or (is_one_grid(request) and len(database.zones) > 1):
        return resample(request, as_terrain(database))
    return _NODE_FOR_NODE[request.to](request, database)


def _to_nsline(request: Request, source: Input) -> list[str]:
    from pipelines.handscaled.scale import scale_sheets

    options = request.options
    if request.inputs and source.kind == "nsline":
        raise same_place(request.destination)
    # The datum and the unit describe the sheets to be written, not the source.
    reading = replace(request, options=replace(options, datum=None, unit=None))
    with _terrain(reading, source) as terrain:
        scale = partial(
            scale_sheets,
            terrain,
            request.destination,
            sheets=options.sheets,
            interval=options.interval,
            unit=options.unit or "ft",
            datum=options.datum,
            overwrite=request.overwrite,
            workers=request.workers,
        )
        return request.step("SCALE", scale)


def _database(request: Request, source: Input) -> Database:
    if source.kind == "database" and not _asks_for_lattice(request):
        return open_checked(request, source.path)
    return scratch_database(request, source)


def _terrain(request: Request, source: Input) -> Terrain:
    """One DEM is sampled as it is. Many are first joined on the lattice."""
    if _is_one_dem(source):
        return open_terrain(_checked_dem(request, source), **vars(request.options.overrides))
    if source.kind == "raster":
        request.warnings.append(
            f"{request.source}: its rasters were joined on the 500 m lattice first; convert one"
            " file, or a VRT of them all, to keep finer detail"
        )
        anywhere = replace(request.options, datum="WGS84", elevation_offset_m=_DEEPEST_LAND_M)
        request = replace(request, options=anywhere)
    return as_terrain(_database(request, source))


def _is_one_dem(source: Input) -> bool:
    if source.kind != "raster" or source.path.is_dir():
        return False
    addresses = addresses_in(str(source.path))
    return len(addresses) == 1 or sum(not is_companion(each) for each in addresses) == 1


def _checked_dem(request: Request, source: Input) -> Path:
    """Read through once here, because what a worker finds odd in it would not come back."""
    with open_raster(source.path, request.options.overrides) as raster:
        raster.check()
        request.warnings.extend(f"{request.source}: {each}" for each in sorted(raster.warnings))
    return source.path.absolute()


def _asks_for_lattice(request: Request) -> bool:
    options = request.options
    return (options.datum, options.elevation_offset_m, options.sampling) != (None, None, None)
