"""Detecting what kind of source a conversion was given."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, TypeAlias

from pipelines.convert.request import Request
from pipelines.recipe.reading import Recipe, load_recipe
from pipelines.runtime.finder import Finder
from pipelines.sources.tiles.survey import Candidate, list_candidates
from terrain_io.exchange.dte import DTE_SUFFIXES, find_definitions
from terrain_io.geo.datums import Datum
from terrain_io.geo.grid import lattice_place
from terrain_io.pagefile.database import Database, is_database, open_database
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster, sole_address
from terrain_io.raster.found_files import LeftOut
from terrain_io.raster.lattice_tile import LatticeTile, as_lattice_tile
from terrain_io.raster.names import is_raster_folder, is_zarr
from terrain_io.raster.posts import Overrides
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.errors import DataError, FormatError
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.paths import NETCDF_SUFFIXES, TIFF_SUFFIXES, beside, files_in, files_under
from terrain_io.support.text import decode_text
from terrain_io.support.workbooks import is_workbook
from terrain_io.typed.nsline import has_heading
from terrain_io.typed.sheet_file import read_sheet_text

_FILES_SNIFFED = 50
_BYTES_SNIFFED = 4096  # This is enough for a sheet's heading, and spares reading a large file.
_FILES_PER_BATCH = 16  # Larger batches cost less to send, but share the work less evenly.

_TileWithWarnings: TypeAlias = tuple[LatticeTile, set[Finding]]


@dataclass(frozen=True)
class Input:
    """A conversion's source, once its kind is known.

    Attributes
    ----------
    kind
        "tiles" are rasters whose posts are all nodes of the lattice. Other rasters are "raster".
    files
        The files that it is made of, which no output may replace.
    url
        The address of a raster that is fetched in parts. `path` is then its local stand-in.
    database
        The data base that it is or, for an export, the one that its recipe has built.
    is_checked
        Whether a build has already reported its warnings.
    """

    kind: Literal["database", "tiles", "raster", "nsline", "dte", "recipe"]
    path: Path
    files: Sequence[Path]
    tiles: Sequence[LatticeTile] = ()
    url: str | None = None
    recipe: Recipe | None = None
    database: Database | None = None
    is_checked: bool = False

    @property
    def values_key(self) -> object:
        """A cache key for whatever decides its values, other than the content of its files."""
        return self.recipe and self.recipe.values_key

    @property
    def vertical_datum(self) -> str | None:
        """The vertical datum that its recipe, or the recipe of its data base, asks for."""
        if self.recipe:
            return self.recipe.settings.vertical_datum
        manifest = self.database.manifest if self.database else None
        named = manifest.provenance.get("vertical_datum") if manifest else None
        return named if isinstance(named, str) else None

    @cached_property
    def is_one_dem(self) -> bool:
        """Whether it is a single raster, or an archive with a single DEM in it."""
        if self.kind != "raster" or (self.path.is_dir() and not is_raster_folder(self.path)):
            return False
        try:
            sole_address(self.path)
        except FormatError:
            return False
        return True


def detect(request: Request, path: Path) -> Input:
    """Describe the source at `path`, which may also name a release such as db@3."""
    if not is_zarr(path) and is_database(path) and path.suffix.lower() not in DTE_SUFFIXES:
        database = open_database(path)
        files = [each for file in database.files for each in file.paths.values()]
        return Input("database", path, files, database=database)
    if not path.exists():  # This test comes second, because a release such as db@3 is not a path.
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    if path.suffix.lower() == ".toml" and path.is_file():
        return Input("recipe", path, [path], recipe=load_recipe(path))
    if is_zarr(path):
        if found := _cf_tiles(path.absolute(), request.options.overrides):
            return _tiles_input(request, path, [path], found)
        return Input("raster", path, [path])
    if definitions := find_definitions(path):
        names = [each.stem + suffix for each in definitions for suffix in DTE_SUFFIXES]
        return Input("dte", path, beside(definitions[0], *names))
    if _holds_ns_lines(path):
        return Input("nsline", path, [Path(file) for file in files_under(str(path), set())])
    return _detect_rasters(request, path)


def detect_remote(request: Request, url: str) -> Input:
    """Describe a remote TIFF by its header. One on the lattice is small, and is fetched whole."""
    cache, workers = request.cache, request.workers
    (found,) = Finder(cache=cache, workers=workers).files([url], by_range=True)
    with open_raster(found.path, request.options.overrides) as raster:
        if isinstance(raster, BlockRaster) and raster.is_remote:
            if not lattice_place(raster.grid):
                return Input("raster", Path(found.path), [], url=url)
            everything = [(slice(None), slice(None))]
            cache.fetch_posts({found.path: (raster.overview_level, everything)}, workers)
    return detect(request, Path(found.path))


def _holds_ns_lines(path: Path) -> bool:
    """Tell whether a file, or one of the first in a folder, is an NS-line sheet."""
    for file in files_in(path)[:_FILES_SNIFFED] if path.is_dir() else [path]:
        if file.name.lower().startswith("readme") or file.suffix.lower() in TIFF_SUFFIXES:
            continue
        with suppress(FormatError):
            if has_heading(_first_text(file)):
                return True
    return False


def _first_text(file: Path) -> str:
    if is_workbook(file):
        return read_sheet_text(str(file), has_heading)[0]
    with file.open("rb") as opened:
        return decode_text(opened.read(_BYTES_SNIFFED))


def _detect_rasters(request: Request, path: Path) -> Input:
    """Describe a raster or a folder of them, as "tiles" if every one is on the lattice."""
    context = request.context(path.absolute(), Datum())
    candidates = list_candidates(context, [str(path.absolute())])
    if context.errors:
        raise context.errors[0]
    files = [Path(file) for candidate in candidates for file in candidate.files]
    recognise = partial(_lattice_tiles, request.options.overrides)
    # The first raster is tried alone, which spares opening thousands of DTED cells twice.
    if candidates and recognise(candidates[0]) is not None:
        found = request.workers.map("check", recognise, candidates, batch_size=_FILES_PER_BATCH)
        if None not in found and any(found):
            tiles = [tile for each in found for tile in each or ()]
            return _tiles_input(request, path, files, tiles)
    return Input("raster", path, files)


def _tiles_input(
    request: Request, path: Path, files: list[Path], found: list[_TileWithWarnings]
) -> Input:
    """Check that the tiles share a datum, and report the warnings from opening them."""
    first = found[0][0]
    for tile, warnings in found:
        if tile.datum.name != first.datum.name:
            raise DataError(
                f"is on {tile.datum.name}, but {first.address} is on {first.datum.name}",
                "Convert them apart, or build from both.",
                path=str(tile.address),
                code="datum-mismatch",
            )
        request.findings.extend(in_file(tile.address, sorted(warnings)))
    return Input("tiles", path, files, [tile for tile, _ in found])


def _lattice_tiles(overrides: Overrides, candidate: Candidate) -> list[_TileWithWarnings] | None:
    """List a file's tiles. A stray file gives an empty list, and a raster off the lattice None."""
    address = candidate.address
    if (
        address.path.lower().endswith(NETCDF_SUFFIXES)
        and not overrides.variable
        and (tiles := _cf_tiles(Path(address.path), overrides))
    ):
        return tiles
    if isinstance(raster := candidate.open(overrides), LeftOut):
        return []
    with raster:
        may_not_be_heights = PRODUCT_TAG in raster.tags() or raster.holds_bare_bytes
        tile = None if may_not_be_heights else as_lattice_tile(raster, address, overrides)
    return [(tile, raster.findings)] if tile else None


def _cf_tiles(path: Path, overrides: Overrides) -> list[_TileWithWarnings]:
    """List a NetCDF or Zarr file's groups as tiles, or none if any is off the lattice."""
    from terrain_io.raster.cf import height_groups  # It imports xarray, which is slow.

    tiles = []
    for address in height_groups(path):
        with open_raster(address, overrides) as raster:
            if not (tile := as_lattice_tile(raster, address, overrides)):
                return []
            tiles.append((tile, raster.findings))
    return tiles
