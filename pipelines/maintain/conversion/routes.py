"""The way from each kind of source to each format."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pipelines.maintain.conversion import dte_sets
from pipelines.maintain.conversion.outputs import refuse_replacing
from pipelines.maintain.conversion.request import Request
from pipelines.maintain.conversion.sources import (
    Source,
    detect,
    make_database,
    open_checked,
    scratch_database,
)
from pipelines.maintain.conversion.to_database import refuse_existing_database
from pipelines.maintain.conversion.to_dted import to_dted
from pipelines.maintain.conversion.to_lattice_files import to_geotiff, to_netcdf, to_zarr
from pipelines.maintain.conversion.to_mosaic import to_mosaic
from pipelines.maintain.conversion.usage import is_one_grid, refuse_idle_options
from terrain_io.database import Database
from terrain_io.errors import UsageError
from terrain_io.formats.layouts import LAYOUTS
from terrain_io.rasters.archives import addresses_in
from terrain_io.rasters.opening import is_companion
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
        return _resample(request, to_dted, _terrain(request, source))
    return _to_grids(request, source)


def _with_inputs(request: Request, source: Source) -> Request:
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


def _to_grids(request: Request, source: Source) -> list[str]:
    options = request.options
    is_dem = _is_one_dem(source) and not _asks_for_lattice(request)
    is_regridded = bool(options.to_crs or options.resolution_m)
    one_grid = dte_sets.to_dte_set if request.to == "dte" else to_mosaic
    if is_dem and (is_one_grid(request) or request.to == "dte"):
        return _resample(request, one_grid, _terrain(request, source))
    database = _database(request, source)
    spans_zones = is_one_grid(request) and len(database.zones) > 1
    if is_regridded or spans_zones:
        return _resample(request, one_grid, as_terrain(database))
    return _NODE_FOR_NODE[request.to](request, database)


def _resample(
    request: Request, write: Callable[[Request, Terrain], list[str]], terrain: Terrain
) -> list[str]:
    with terrain:
        names = write(request, terrain)
        request.warnings.extend(terrain.warnings)
    return names


def _to_nsline(request: Request, source: Source) -> list[str]:
    from pipelines.handscaled.scale import scale_sheets

    options = request.options
    if request.inputs and source.kind == "nsline":
        remedy = "Name another output."
        raise UsageError("is both the source and the output", remedy, path=request.destination)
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


def _database(request: Request, source: Source) -> Database:
    if source.kind == "database" and not _asks_for_lattice(request):
        return open_checked(request, source.path)
    return scratch_database(request, source)


def _terrain(request: Request, source: Source) -> Terrain:
    """One DEM is sampled as it is. Many are first joined on the lattice."""
    if _is_one_dem(source):
        return open_terrain(source.files[0], **vars(request.options.overrides))
    if source.kind == "raster":
        request.warnings.append(
            f"{request.source}: its rasters were joined on the 500 m lattice first; convert one"
            " file, or a VRT of them all, to keep finer detail"
        )
        anywhere = replace(request.options, datum="WGS84", elevation_offset_m=_DEEPEST_LAND_M)
        request = replace(request, options=anywhere)
    return as_terrain(_database(request, source))


def _is_one_dem(source: Source) -> bool:
    if source.kind != "raster" or source.path.is_dir():
        return False
    addresses = addresses_in(str(source.path))
    return len(addresses) == 1 or sum(not is_companion(each) for each in addresses) == 1


def _asks_for_lattice(request: Request) -> bool:
    options = request.options
    return (options.datum, options.elevation_offset_m, options.sampling) != (None, None, None)
