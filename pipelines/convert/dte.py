"""Reading and writing ERL's DTE sets, each of which is a .COL, a .ROW and a .TDD file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.convert.blocks import sample_grid
from pipelines.convert.detection import Input
from pipelines.convert.grids import is_off_lattice, open_one_grid
from pipelines.convert.outputs import publish_files
from pipelines.convert.parts import SHEET_GLOB, by_sheet, by_zone, read_parts
from pipelines.convert.request import Request
from terrain_io.exchange.datasets import LatticePart
from terrain_io.exchange.dte import MAX_POSTS, DteSet, encode_dte, find_definitions, read_dte
from terrain_io.exchange.geotiff import Block, save_geotiff
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.grid import Grid
from terrain_io.raster.tile_notes import NOTES_VERSION, notes_in
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError, UsageError

_CRS_NOTE, _ORIGIN_NOTE = "CRC_CRS", "CRC_SOUTH_WEST"


def write_sets(request: Request, source: Input) -> list[str]:
    """Write one set for each IMW sheet, or a single set for a .TDD name or a single DEM."""
    if source.kind == "dte":
        return _transpose(request)
    database = None
    if not is_off_lattice(request, source):
        if not request.names_one_file:
            parts = read_parts(request, source, by_sheet).parts
            return publish_files(request, _encode_sheet, parts, f"{SHEET_GLOB}.TDD")
        database, zones = read_parts(request, source, by_zone)
        if len(zones) == 1:
            return _publish_sets(request, {request.source: _set_from_part(zones[0])})
    if request.options.to_crs and frame_of(request.options.to_crs).metres_per_unit != 1:
        raise UsageError("a DTE set needs a CRS in metres", "Give --to-crs a UTM zone.")
    one_grid = open_one_grid(request, source, in_metres=True, database=database)
    sampled = sample_grid(request, source, one_grid, MAX_POSTS)
    heights_m, _ = sampled.read(slice(None), slice(None))
    dte = _georeferenced_set(request.source.stem, np.asarray(heights_m, np.int16), sampled.grid)
    return _publish_sets(request, {request.source: dte})


def _transpose(request: Request) -> list[str]:
    """Check each set and write it again with both data files, as the TRANSPOSE program did."""
    sets = {}
    for definition in find_definitions(request.source):
        dte = read_dte(definition)
        if request.options.crs or request.options.origin:
            grid = _grid_of_set(request, dte, definition)
            dte = _georeferenced_set(dte.title, dte.heights_m[::-1], grid, dte.notes)
        sets[definition] = dte
    return _publish_sets(request, sets)


def as_geotiffs(request: Request) -> Path:
    """Copy the source's sets to a scratch GeoTIFF, or a folder of them, to be read as rasters."""
    folder, definitions = request.scratch_folder(), find_definitions(request.source)
    for definition in definitions:
        dte = read_dte(definition)
        heights_m = dte.heights_m[::-1].astype(np.int16)
        block = Block(0, 0, heights_m=heights_m, codes=np.zeros(heights_m.shape, np.uint8))
        grid = _grid_of_set(request, dte, definition)
        save_geotiff(folder / f"{definition.stem}.tif", grid, [block], dte.notes)
    return folder if len(definitions) > 1 else folder / f"{definitions[0].stem}.tif"


def _publish_sets(request: Request, sets: dict[Path, DteSet]) -> list[str]:
    stems = [path.stem or "TERRAIN" for path in sets]
    if request.names_one_file:
        if len(sets) > 1:
            raise UsageError("holds several sets", "Name a folder for them.", path=request.source)
        stems = [request.destination.stem]
        request = replace(request, destination=request.destination.parent)
    return publish_files(request, _encode_named, list(zip(stems, sets.values(), strict=True)))


def _encode_named(job: tuple[str, DteSet]) -> dict[str, bytes]:
    return encode_dte(*job)


def _encode_sheet(part: LatticePart) -> dict[str, bytes]:
    return encode_dte(part.name, _set_from_part(part))


def _set_from_part(part: LatticePart) -> DteSet:
    title = " ".join(["IMW", *map(str, sorted(part.sheets))])
    dataset = part.dataset()
    return _georeferenced_set(title, dataset.elevation.values, part.grid, notes_in(dataset.attrs))


def _georeferenced_set(
    title: str, heights_m: Ints, grid: Grid, notes: dict[str, str] | None = None
) -> DteSet:
    """Make a set whose notes give its CRS and origin. `heights_m` has its northern row first."""
    west_m, south_m = grid.xy(0, grid.rows - 1)
    crs = parse_crs(grid.crs)
    code = crs.to_epsg(min_confidence=100)
    place = {
        _CRS_NOTE: f"EPSG:{code}" if code else crs.to_wkt(),
        _ORIGIN_NOTE: f"{west_m} {south_m}",
    }
    notes = {"CRC_VERSION": str(NOTES_VERSION), **(notes or {}), **place}
    return DteSet(" ".join(title.split()), heights_m[::-1], grid.posts.a, notes)


def _grid_of_set(request: Request, dte: DteSet, definition: Path) -> Grid:
    """Place a set by the `crs` and `origin` options, or else by its own notes."""
    crs = request.options.crs or dte.notes.get(_CRS_NOTE)
    origin = request.options.origin or dte.notes.get(_ORIGIN_NOTE, "").split()
    if not crs or not origin:
        remedy = "Pass --crs, and --origin with the easting and northing of its south-west point."
        raise UsageError("does not say where on earth it lies", remedy, path=definition)
    if request.options.origin and len(find_definitions(request.source)) > 1:
        raise UsageError("--origin places one set", "Name its .TDD.", path=request.source)
    try:
        west_m, south_m = map(float, origin)
    except ValueError:
        cause = f"its {_ORIGIN_NOTE} is not an easting and a northing"
        raise FormatError(cause, "Correct it, or pass --origin.", path=definition) from None
    if frame_of(crs).metres_per_unit != 1:
        raise UsageError("its CRS must be in metres", "Give --crs a UTM zone.", path=definition)
    (rows, columns), step_m = dte.heights_m.shape, dte.spacing_m
    north_m = south_m + (rows - 1) * step_m
    return Grid.north_up(crs, west_m, north_m, step_m, (rows, columns))
