"""Telling what was given, and making a data base of it, whatever it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pipelines.build.context import BuildContext
from pipelines.build.recipe import Recipe, recipe_from
from pipelines.build.run import build
from pipelines.maintain.conversion.nodes import DatabaseNodes, TileNodes
from pipelines.maintain.conversion.request import ConvertOptions, Request
from pipelines.maintain.conversion.to_database import write_database
from pipelines.maintain.verification import verify
from pipelines.rasters.discover import Candidate, discover
from terrain_io.database import Database, is_database, open_database
from terrain_io.errors import DataError, FormatError, NotARasterError
from terrain_io.formats.cf import NETCDF_SUFFIXES, cf_tiles, is_zarr
from terrain_io.formats.dte import DTE_SUFFIXES, find_definitions
from terrain_io.formats.gdal import GdalRaster
from terrain_io.formats.geotiff import geotiff_tile
from terrain_io.formats.lattice_tile import LatticeTile
from terrain_io.formats.manifest import Manifest
from terrain_io.formats.nsline import has_heading
from terrain_io.pages import LayoutName
from terrain_io.rasters.opening import open_address
from terrain_io.rasters.posts import Overrides
from terrain_io.text import decode_text

_FAULTS_SHOWN = 5
_FILES_SNIFFED = 50


@dataclass(frozen=True)
class Source:
    kind: Literal["database", "tiles", "raster", "nsline", "dte"]
    path: Path
    files: Sequence[Path]
    tiles: Sequence[LatticeTile] = ()


def detect(request: Request, path: Path) -> Source:
    if not path.exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    if is_zarr(path):
        if tiles := cf_tiles(path.absolute(), request.options.overrides):
            return Source("tiles", path, [path], tiles)
        cause = "has no `elevation` over x and y, with a CRS, on the 500 m lattice"
        raise FormatError(cause, "Save the heights as a GeoTIFF, which is sampled.", path=path)
    if is_database(path) and path.suffix.lower() not in DTE_SUFFIXES:
        files = [each for file in open_database(path).files for each in file.paths.values()]
        return Source("database", path, files)
    if definitions := find_definitions(path):
        stems, beside = {each.stem.upper() for each in definitions}, definitions[0].parent
        files = [each for each in beside.iterdir() if each.suffix.lower() in DTE_SUFFIXES]
        return Source("dte", path, [each for each in files if each.stem.upper() in stems])
    if _holds_ns_lines(path):
        return Source("nsline", path, list(path.rglob("*")) if path.is_dir() else [path])
    return _detect_rasters(request, path)


def open_checked(request: Request, path: Path) -> Database:
    """A conversion would give damage a fresh checksum, so it says first what `verify` finds."""
    database = open_database(path)
    faults = request.step("CHECK", partial(verify, path, workers=request.workers)).faults
    for fault in faults[:_FAULTS_SHOWN]:
        request.warnings.append(str(fault))
    if len(faults) > _FAULTS_SHOWN:
        request.warnings.append(f"{path}: `terrain verify` lists all {len(faults):,} faults")
    return database


def make_database(request: Request, source: Source, layout: LayoutName) -> list[str]:
    """Write the request's destination: node for node if the source allows, else as a build does."""
    if source.kind == "database":
        return _from_database(request, open_checked(request, source.path), layout)
    if source.kind == "tiles":
        return _from_tiles(request, source.tiles, layout)
    return _build(request, _recipe(request, source.path, source.kind, layout))


def scratch_database(request: Request, source: Source) -> Database:
    """A data base that lasts as long as the conversion."""
    folder = request.scratch_folder()
    make_database(replace(request, destination=folder), source, "imw")
    return open_database(folder)


def _holds_ns_lines(path: Path) -> bool:
    for file in sorted(path.iterdir())[:_FILES_SNIFFED] if path.is_dir() else [path]:
        if file.is_file() and not file.name.lower().startswith("readme"):
            with file.open("rb") as opened:
                head = opened.read(4096)
            try:
                if has_heading(decode_text(head)):
                    return True
            except FormatError:
                continue
    return False


def _detect_rasters(request: Request, path: Path) -> Source:
    """Tiles, if every raster is on a lattice."""
    plain = replace(request, options=ConvertOptions())
    context = BuildContext(_recipe(plain, path, "raster", "imw"), request.scratch)
    candidates = discover(context, [str(path.absolute())])
    if context.findings.errors:
        raise context.findings.errors[0]
    files = [Path(file) for candidate in candidates for file in candidate.files]
    recognise = partial(_lattice_tiles, request.options.overrides)
    # The first raster nearly always tells, which spares opening thousands of DTED cells twice.
    if candidates and recognise(candidates[0]) is not None:
        found = request.workers.map("check", recognise, candidates, batch_size=16)
        if None not in found and any(found):
            return Source("tiles", path, files, [tile for each in found for tile in each or ()])
    return Source("raster", path, files)


def _lattice_tiles(overrides: Overrides, candidate: Candidate) -> list[LatticeTile] | None:
    """No tiles for a stray file; None for a raster that is not on a lattice."""
    address = candidate.address
    if address.path.lower().endswith(NETCDF_SUFFIXES) and (
        tiles := cf_tiles(Path(address.path), overrides)
    ):
        return tiles
    try:
        raster = open_address(address, overrides)
    except NotARasterError:
        if candidate.must_be_raster:
            raise
        return []
    with raster:
        tile = geotiff_tile(raster, address, overrides) if isinstance(raster, GdalRaster) else None
    return [tile] if tile else None


def _from_database(request: Request, database: Database, layout: LayoutName) -> list[str]:
    options, datum = request.options, database.datum
    offset_m = _first_given(options.elevation_offset_m, database.elevation_offset_m)
    if options.datum and options.datum != datum.name:
        if database.manifest:
            return _move_to_datum(request, database, layout, offset_m)
        request.warnings.append(
            f"{database.path}: has no terrain.json to name its datum, so it is taken to be on"
            f" {options.datum} already, and no node was moved"
        )
        datum = replace(datum, name=options.datum)
    return write_database(request, DatabaseNodes(database), Manifest(layout, datum, offset_m))


def _from_tiles(request: Request, tiles: Sequence[LatticeTile], layout: LayoutName) -> list[str]:
    first, wanted = tiles[0], request.options.datum
    if other := next((tile for tile in tiles if tile.datum.name != first.datum.name), None):
        cause = f"is on {other.datum.name}, but {first.label} is on {first.datum.name}"
        raise DataError(cause, "Convert them apart, or build from both.", path=other.label)
    noted_m = max((tile.notes.elevation_offset_m for tile in tiles), key=abs)
    offset_m = _first_given(request.options.elevation_offset_m, noted_m)
    if wanted in (None, first.datum.name):
        return write_database(request, TileNodes(tiles), Manifest(layout, first.datum, offset_m))
    copying = replace(request, destination=request.scratch_folder())
    write_database(copying, TileNodes(tiles), Manifest("imw", first.datum, offset_m))
    return _move_to_datum(request, open_database(copying.destination), layout, offset_m)


def _move_to_datum(
    request: Request, database: Database, layout: LayoutName, offset_m: int
) -> list[str]:
    options = ConvertOptions(request.options.datum, offset_m)
    request.warnings.append(
        f"{request.source}: its heights were interpolated from the {database.datum.name} lattice"
        f" to the {options.datum} one"
    )
    moving = replace(request, options=options)
    return _build(request, _recipe(moving, database.path, "database", layout, database.datum.shift))


def _build(request: Request, recipe: Recipe) -> list[str]:
    summary = build(recipe, workers=request.workers, overwrite=request.overwrite, step=request.step)
    request.warnings.extend(summary.warnings)
    return summary.files


def _recipe(
    request: Request, path: Path, kind: str, layout: LayoutName, shift: str | None = None
) -> Recipe:
    options, path = request.options, path.absolute()
    source = {"kind": kind, "path": path.name or ".", "sampling": options.sampling}
    settings = {
        "output": str(request.destination),
        "layout": layout,
        "datum": options.datum,
        "datum_shift": shift,
        "elevation_offset": options.elevation_offset_m,
        "source": [_given(source | vars(options.overrides))],
    }
    return recipe_from(_given(settings), path.parent, "convert")


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _first_given(option: int | None, default: int) -> int:
    return default if option is None else option
