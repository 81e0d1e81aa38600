"""Rasters to a data base: copied if they are on the lattice, else sampled as by a build."""

from functools import partial
from pathlib import Path

from pipelines.build.context import BuildContext
from pipelines.build.recipe import Recipe, recipe_from
from pipelines.build.run import build
from pipelines.maintain.conversion.lattice_tiles import LatticeTiles
from pipelines.maintain.conversion.request import Conversion, Request
from pipelines.maintain.conversion.to_database import refuse_existing_database, write_database
from pipelines.rasters.discover import Candidate, discover
from terrain_io.errors import NotARasterError
from terrain_io.formats.gdal import GdalRaster
from terrain_io.formats.geotiff import LatticeRaster, as_lattice_raster
from terrain_io.formats.manifest import Manifest
from terrain_io.pages import LayoutName
from terrain_io.rasters.opening import open_address
from terrain_io.rasters.posts import Overrides


def from_rasters(request: Request, layout: LayoutName) -> Conversion:
    refuse_existing_database(request.destination, request.overwrite)
    recipe = _recipe(request, layout)
    rasters = _lattice_rasters(request, recipe)
    if rasters and request.datum in (None, rasters[0].datum.name):
        tiles = LatticeTiles.of(rasters, request.elevation_offset_m)
        manifest = Manifest(layout, tiles.datum, tiles.elevation_offset_m)
        return write_database(request, manifest, tiles.sheet_windows(), tiles.read_words)
    summary = build(recipe, workers=request.workers, overwrite=request.overwrite, step=request.step)
    return Conversion(str(request.destination), request.to, summary.files, summary.warnings)


def _recipe(request: Request, layout: LayoutName) -> Recipe:
    overrides = {key: value for key, value in vars(request.overrides).items() if value is not None}
    document = {
        "output": str(request.destination.absolute()),
        "layout": layout,
        "datum": request.datum or "NAD27",
        "elevation_offset": request.elevation_offset_m or 0,
        "source": [{"kind": "raster", "path": request.source.name or ".", **overrides}],
    }
    return recipe_from(
        document, request.source.absolute().parent if request.source.name else Path.cwd(), "convert"
    )


def _lattice_rasters(request: Request, recipe: Recipe) -> list[LatticeRaster]:
    """All the rasters, if every one is on a lattice; else none."""
    context = BuildContext(recipe, cache_folder=recipe.output)
    candidates = discover(context, [str(request.source.absolute())])
    if context.findings.errors:
        raise context.findings.errors[0]
    recognise = partial(_recognise, request.overrides)
    # The first raster nearly always tells, which spares opening thousands of DTED cells twice.
    if not candidates or recognise(candidates[0]) is None:
        return []
    found = request.workers.map("check", recognise, candidates, batch_size=16)
    return [] if None in found else [each for each in found if isinstance(each, LatticeRaster)]


def _recognise(overrides: Overrides, candidate: Candidate) -> LatticeRaster | bool | None:
    """False for a stray file; None for a raster that is not on a lattice."""
    try:
        raster = open_address(candidate.address, overrides)
    except NotARasterError:
        if candidate.must_be_raster:
            raise
        return False
    with raster:
        if not isinstance(raster, GdalRaster):
            return None
        return as_lattice_raster(raster, candidate.address, overrides)
