"""Telling what kind of source was given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from pipelines.convert.request import ConvertOptions, Request, recipe_for
from pipelines.sources.context import SourceContext
from pipelines.sources.tiles.survey import Candidate, discover
from terrain_io.exchange.cf import NETCDF_SUFFIXES, cf_tiles, is_zarr
from terrain_io.exchange.dte import DTE_SUFFIXES, find_definitions
from terrain_io.exchange.geotiff import geotiff_tile
from terrain_io.pagefile.database import is_database, open_database
from terrain_io.raster.door import open_address
from terrain_io.raster.gdal import GdalRaster
from terrain_io.raster.lattice_tile import LatticeTile
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import FormatError
from terrain_io.support.text import decode_text
from terrain_io.typed.nsline import has_heading

_FILES_SNIFFED = 50


@dataclass(frozen=True)
class Input:
    kind: Literal["database", "tiles", "raster", "nsline", "dte"]
    path: Path
    files: Sequence[Path]
    tiles: Sequence[LatticeTile] = ()


def detect(request: Request, path: Path) -> Input:
    if not path.exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    if is_zarr(path):
        if tiles := cf_tiles(path.absolute(), request.options.overrides):
            return Input("tiles", path, [path], tiles)
        cause = "has no `elevation` over x and y, with a CRS, on the 500 m lattice"
        raise FormatError(cause, "Save the heights as a GeoTIFF, which is sampled.", path=path)
    if is_database(path) and path.suffix.lower() not in DTE_SUFFIXES:
        files = [each for file in open_database(path).files for each in file.paths.values()]
        return Input("database", path, files)
    if definitions := find_definitions(path):
        stems, beside = {each.stem.upper() for each in definitions}, definitions[0].parent
        files = [each for each in beside.iterdir() if each.suffix.lower() in DTE_SUFFIXES]
        return Input("dte", path, [each for each in files if each.stem.upper() in stems])
    if _holds_ns_lines(path):
        return Input("nsline", path, list(path.rglob("*")) if path.is_dir() else [path])
    return _detect_rasters(request, path)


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


def _detect_rasters(request: Request, path: Path) -> Input:
    """Tiles, if every raster is on a lattice."""
    plain = replace(request, options=ConvertOptions())
    context = SourceContext(recipe_for(plain, path, "raster", "imw"), request.scratch)
    candidates = discover(context, [str(path.absolute())])
    if context.findings.errors:
        raise context.findings.errors[0]
    files = [Path(file) for candidate in candidates for file in candidate.files]
    recognise = partial(_lattice_tiles, request.options.overrides)
    # The first raster nearly always tells, which spares opening thousands of DTED cells twice.
    if candidates and recognise(candidates[0]) is not None:
        found = request.workers.map("check", recognise, candidates, batch_size=16)
        if None not in found and any(found):
            return Input("tiles", path, files, [tile for each in found for tile in each or ()])
    return Input("raster", path, files)


def _lattice_tiles(overrides: Overrides, candidate: Candidate) -> list[LatticeTile] | None:
    """No tiles for a stray file; None for a raster that is not on a lattice."""
    address = candidate.address
    if address.path.lower().endswith(NETCDF_SUFFIXES) and (
        tiles := cf_tiles(Path(address.path), overrides)
    ):
        return tiles
    if not (raster := candidate.open(open_address, overrides)):
        return []
    with raster:
        tile = geotiff_tile(raster, address, overrides) if isinstance(raster, GdalRaster) else None
    return [tile] if tile else None
