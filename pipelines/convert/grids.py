"""Choosing the grid for an output that is a single grid, and need not be on the lattice."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipelines.convert.database import read_as_database
from pipelines.convert.detection import Input
from pipelines.convert.mosaics import native_lattice, read_mosaic
from pipelines.convert.outputs import nothing_to_convert
from pipelines.convert.request import Request
from pipelines.mosaic.mosaic import Mosaic
from pipelines.sources.clip import Clip
from pipelines.sources.tiles.loading import ranked_tiles, survey_groups
from pipelines.sources.tiles.tile import Tile
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.crs import WGS84, frame_of, parse_crs
from terrain_io.geo.datums import Datum, in_north_america
from terrain_io.geo.lattice import SPACING_M, Window, zone_of
from terrain_io.geo.targets import NO_ZONE, GridTarget, ZoneTarget
from terrain_io.geo.vertical import has_other_height_unit, vertical_axes, vertical_datum_of
from terrain_io.pagefile.database import Database
from terrain_io.raster.door import open_raster
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Terrain
from terrain_io.terrain.base import ON_POST
from terrain_io.terrain.of_database import DatabaseTerrain
from terrain_io.terrain.of_raster import RasterTerrain

_ZONE_TOLERANCE_DEG = 0.02  # Ground that reaches no further past a meridian stays in its zone.
# This is a whole turn, less the widest gap between the points of an outline.
_ROUND_THE_WORLD_DEG = 330


class OneGrid(NamedTuple):
    """A mosaic on the output's grid. With no `extent`, the output spans what the mosaic covers."""

    mosaic: Mosaic
    extent: Window | None


def is_off_lattice(request: Request, source: Input) -> bool:
    """Tell whether the output has a grid of its own: one that was asked for, or a single DEM's."""
    keeps_own_posts = (request.is_one_grid or request.to == "dte") and source.is_one_dem
    return request.options.is_regridded or (
        keeps_own_posts and not request.options.asks_for_lattice
    )


def open_one_grid(
    request: Request, source: Input, *, in_metres: bool = False, database: Database | None = None
) -> OneGrid:
    """Load the input on the grid that was asked for, or else on the one that suits it.

    `in_metres` rules out a grid in degrees. A caller that has already put the input on the lattice
    passes that `database`, so that it is not made again.
    """
    request = _without_unmet_vertical_crs(request, source)
    is_one_dem = source.is_one_dem and not request.options.datum
    if source.kind in ("raster", "recipe") and not is_one_dem:
        return OneGrid(_load_on_fitting_grid(request, source, in_metres), None)
    with whole_terrain(request, source, database) as terrain:
        target, extent = _grid_over_terrain(request, source, terrain, in_metres)
    return OneGrid(read_mosaic(request, source, target), None if request.options.area else extent)


def whole_terrain(request: Request, source: Input, database: Database | None = None) -> Terrain:
    """Open a single DEM as it is, or anything else on the lattice, to see where it lies."""
    if source.is_one_dem:
        return RasterTerrain(source.path.absolute(), request.options.overrides)
    return DatabaseTerrain(database or read_as_database(replace(request, findings=[]), source))


def off_lattice_datum(source: Input) -> Datum:
    """Choose the datum for a grid off the lattice. Rasters may lie anywhere, so they get WGS84."""
    return Datum("WGS84") if source.kind == "raster" else native_lattice(source).datum


def _without_unmet_vertical_crs(request: Request, source: Input) -> Request:
    """Keep the vertical part of `to_crs` only if the heights are known to be on it, in metres."""
    to_crs = request.options.to_crs
    if not to_crs or not vertical_axes(to_crs):
        return request
    is_on_datum = source.vertical_datum and source.vertical_datum == vertical_datum_of(to_crs)
    if is_on_datum and not has_other_height_unit(to_crs):
        return request
    request.warn(
        "vertical-datums-differ",
        f"only the horizontal part of {to_crs[:40]} is used: heights are written in metres, and"
        " are moved to another datum only by a recipe's vertical_datum",
    )
    return replace(request, options=replace(request.options, to_crs=parse_crs(to_crs).to_wkt()))


def _grid_over_terrain(
    request: Request, source: Input, terrain: Terrain, in_metres: bool
) -> tuple[GridTarget, Window | None]:
    """Choose the target and its extent, for an input whose outline is known."""
    options, datum = request.options, terrain.datum
    if source.is_one_dem and not (options.is_regridded or in_metres):
        with open_raster(source.path, options.overrides) as raster:
            if not raster.grid.is_rotated:
                return GridTarget.through(datum, raster.grid)
    crs, resolution_m = options.to_crs, options.resolution_m or terrain.spacing_m
    spans_zones = isinstance(terrain, DatabaseTerrain) and len(terrain.database.zones) > 1
    if spans_zones and not (crs or in_metres):
        crs = WGS84
        _warn_of_several_zones(request)
    cropped = _narrower_area(request, source, terrain)
    if not crs:
        return GridTarget.through(datum, terrain.grid(cropped, spacing_m=resolution_m).posts)
    bounds = cropped or terrain.bounds
    middle_lon = 0 if is_round_the_world(bounds) else bounds.centre[1]
    target = GridTarget.spaced(datum, crs, resolution_m, middle_lon)
    if options.area:
        return target, None
    x, y = target.from_crs(NO_ZONE, *terrain.outline[::-1], WGS84)
    if not np.isfinite([x, y]).all():
        cause = f"part of it lies where {crs[:40]} does not reach"
        raise UsageError(cause, "Choose another CRS.", path=request.source)
    if is_round_the_world(bounds):
        return target, None
    # An outline that has been through a datum shift and back misses its posts a little.
    x0, y0 = (math.floor(each.min() + ON_POST) for each in (x, y))
    x1, y1 = (math.ceil(each.max() - ON_POST) + 1 for each in (x, y))
    return target, Window(NO_ZONE, x0, y0, x1, y1)


def _narrower_area(request: Request, source: Input, terrain: Terrain) -> Bounds | None:
    """Return the area's bounds if it is narrower than a single DEM. It then decides the CRS."""
    if not (source.is_one_dem and request.options.area):
        return None
    finder = request.context(source.path.absolute(), terrain.datum).finder
    clip = Clip(ZoneTarget(terrain.datum)).narrowed(request.options.area, None, finder.file)
    outlines = [box.outline() for region in clip.areas[0] for box in region.boxes()]
    area = Bounds.of_points(*np.concatenate(outlines, axis=1))
    return area if _width_deg(area) < min(_width_deg(terrain.bounds), 180) else None


def is_round_the_world(bounds: Bounds) -> bool:
    """Tell whether bounds span nearly every longitude, and so cannot be trusted to crop by."""
    return _width_deg(bounds) > _ROUND_THE_WORLD_DEG


def _width_deg(bounds: Bounds) -> float:
    return bounds.east - bounds.west


def _load_on_fitting_grid(request: Request, source: Input, in_metres: bool) -> Mosaic:
    """Load sources whose position is not known until they have been loaded.

    Unless a projection is named, they are first loaded in degrees to see where they lie. Ground
    within one UTM zone is then loaded again on that zone's projection.
    """
    options = request.options
    target = _spaced_target(request, source, options.to_crs or WGS84)
    if not frame_of(target.crs).is_geographic:
        return read_mosaic(request, source, target)
    is_plain_folder = source.kind == "raster" and not (options.to_crs or options.area)
    if is_plain_folder and (mosaic := _load_by_headers(request, source, target)):
        return mosaic
    mosaic = read_mosaic(request, source, target)
    if not mosaic.windows():
        raise nothing_to_convert(request)
    bounds = _bounds_of(mosaic.windows(), target)
    if not options.to_crs:
        if in_metres or _is_in_one_zone(bounds):
            return read_mosaic(request, source, _utm_target(request, source, bounds))
        _warn_of_several_zones(request)
    if bounds.east > 180 and _width_deg(bounds) < 360:
        return read_mosaic(request, source, replace(target, middle_lon=bounds.centre[1]))
    return mosaic


def _load_by_headers(request: Request, source: Input, degrees: GridTarget) -> Mosaic | None:
    """Load rasters on the one UTM zone that their headers show, and so decode them only once.

    The result is None if they span several zones, or if the choice rested on a file that turned
    out not to hold heights.
    """

    def target_for(tiles: Sequence[Tile]) -> GridTarget | None:
        if not (windows := [window for tile in tiles for window in tile.windows]):
            return None
        bounds = _bounds_of(windows, degrees)
        return _utm_target(request, source, bounds) if _is_in_one_zone(bounds) else None

    path = source.path.absolute()
    context = replace(request.context(path, degrees.datum), area=Clip(degrees))
    surveys = survey_groups(context, [[str(path)]], request.options.overrides)
    reach_m = degrees.reach_m if request.options.sampling in ("mean", "max") else 0
    tiles = ranked_tiles(context, surveys, reach_m)
    if not (target := target_for(tiles)):
        return None
    mosaic = read_mosaic(request, source, target)
    used = set(mosaic.files)
    return mosaic if target_for([t for t in tiles if t.files[0] in used]) == target else None


def _spaced_target(request: Request, source: Input, crs: str) -> GridTarget:
    resolution_m = request.options.resolution_m or SPACING_M
    return GridTarget.spaced(off_lattice_datum(source), crs, resolution_m)


def _utm_target(request: Request, source: Input, bounds: Bounds) -> GridTarget:
    """Make a target on the UTM zone at the centre of `bounds`."""
    datum, (lat, lon) = off_lattice_datum(source), bounds.centre
    is_nad27 = source.kind == "raster" and in_north_america(lon, lat)
    name = request.options.datum or ("NAD27" if is_nad27 else datum.name)
    crs = Datum(name, datum.shift).utm_crs(int(zone_of(lon)), south=lat < 0)
    return _spaced_target(request, source, crs.to_string())


def _is_in_one_zone(bounds: Bounds) -> bool:
    if _width_deg(bounds) < 2 * _ZONE_TOLERANCE_DEG:
        return True
    west, east = zone_of([bounds.west + _ZONE_TOLERANCE_DEG, bounds.east - _ZONE_TOLERANCE_DEG])
    return bool(west == east) and _width_deg(bounds) < 180


def _bounds_of(windows: Sequence[Window], degrees: GridTarget) -> Bounds:
    """Bound the windows of a grid in degrees, across the antimeridian if that is narrower."""
    lons, lats = [], []
    for window in windows:
        # Each window has a margin of one node, which is taken off its west and east.
        x = np.array([window.x0 + 1, window.x1 - 2], float)
        y = np.array([window.y0, window.y1 - 1], float)
        lon, lat = degrees.to_crs(NO_ZONE, x, y, WGS84)
        lons.append(np.linspace(lon[0], lon[1], 2 + int(abs(lon[1] - lon[0]))))
        lats.append(np.clip(lat, -90, 90))
    return Bounds.of_points(np.concatenate(lats), np.concatenate(lons))


def _warn_of_several_zones(request: Request) -> None:
    request.warn(
        "resampled",
        f"spans several UTM zones, so it was resampled to {WGS84};"
        " --to-crs chooses another CRS, and a folder as the output keeps every node",
        path=request.source,
    )
