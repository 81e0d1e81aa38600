"""Telling what kind of source was given."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, TypeAlias

from pipelines.convert.request import Request
from pipelines.recipe.reading import Recipe, load_recipe
from pipelines.sources.tiles.survey import Candidate, discover
from terrain_io.exchange.dte import DTE_SUFFIXES, find_definitions
from terrain_io.geo.datums import Datum
from terrain_io.pagefile.database import Database, is_database, open_database
from terrain_io.raster.door import open_raster, sole_address
from terrain_io.raster.finding import LeftOut
from terrain_io.raster.lattice_tile import LatticeTile, as_lattice_tile
from terrain_io.raster.names import is_raster_folder, is_zarr
from terrain_io.raster.posts import Overrides
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.errors import DataError, FormatError
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.paths import NETCDF_SUFFIXES, beside, files_in, files_under
from terrain_io.support.text import decode_text
from terrain_io.support.workbooks import is_workbook
from terrain_io.typed.nsline import has_heading
from terrain_io.typed.sheet_file import read_sheet_text

_FILES_SNIFFED = 50
_BYTES_SNIFFED = 4096  # enough for a heading, without reading a large file
_FILES_PER_BATCH = 16  # more costs less to send, but shares the work less evenly

_Found: TypeAlias = tuple[LatticeTile, set[Finding]]  # with its warnings


@dataclass(frozen=True)
class Input:
    kind: Literal["database", "tiles", "raster", "nsline", "dte", "recipe"]
    path: Path
    files: Sequence[Path]
    tiles: Sequence[LatticeTile] = ()
    url: str | None = None  # of a raster that is read by range, for which `path` stands in
    recipe: Recipe | None = None
    database: Database | None = None  # its own; or, for an export, the one that its recipe built
    is_checked: bool = False  # a build has already said what is doubtful in it

    @property
    def values_key(self) -> object:
        """What decides its values, beside the content of its files."""
        return self.recipe and self.recipe.values_key

    @property
    def vertical_datum(self) -> str | None:
        """What a recipe moves its heights to, or what a data base's recipe did."""
        if self.recipe:
            return self.recipe.settings.vertical_datum
        manifest = self.database.manifest if self.database else None
        named = manifest.provenance.get("vertical_datum") if manifest else None
        return named if isinstance(named, str) else None

    @cached_property
    def is_one_dem(self) -> bool:
        if self.kind != "raster" or (self.path.is_dir() and not is_raster_folder(self.path)):
            return False
        try:
            sole_address(self.path)
        except FormatError:
            return False
        return True


def detect(request: Request, path: Path) -> Input:
    if not is_zarr(path) and is_database(path) and path.suffix.lower() not in DTE_SUFFIXES:
        database = open_database(path)
        files = [each for file in database.files for each in file.paths.values()]
        return Input("database", path, files, database=database)
    if not path.exists():  # only now, since no path stands for a release such as db@3
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    if path.suffix.lower() == ".toml" and path.is_file():
        return Input("recipe", path, [path], recipe=load_recipe(path))
    if is_zarr(path):
        if found := _cf_tiles(path.absolute(), request.options.overrides):
            return _as_tiles(request, path, [path], found)
        return Input("raster", path, [path])
    if definitions := find_definitions(path):
        names = [each.stem + suffix for each in definitions for suffix in DTE_SUFFIXES]
        return Input("dte", path, beside(definitions[0], *names))
    if _holds_ns_lines(path):
        return Input("nsline", path, [Path(file) for file in files_under(str(path), set())])
    return _detect_rasters(request, path)


def _holds_ns_lines(path: Path) -> bool:
    for file in files_in(path)[:_FILES_SNIFFED] if path.is_dir() else [path]:
        with suppress(FormatError):
            if not file.name.lower().startswith("readme") and has_heading(_first_text(file)):
                return True
    return False


def _first_text(file: Path) -> str:
    if is_workbook(file):
        return read_sheet_text(str(file), has_heading)[0]
    with file.open("rb") as opened:
        return decode_text(opened.read(_BYTES_SNIFFED))


def _detect_rasters(request: Request, path: Path) -> Input:
    """Detect the rasters' kind: tiles, if every one is on a lattice."""
    context = request.context(path.absolute(), Datum())
    candidates = discover(context, [str(path.absolute())])
    if context.errors:
        raise context.errors[0]
    files = [Path(file) for candidate in candidates for file in candidate.files]
    recognise = partial(_lattice_tiles, request.options.overrides)
    # The first raster nearly always tells, which spares opening thousands of DTED cells twice.
    if candidates and recognise(candidates[0]) is not None:
        found = request.workers.map("check", recognise, candidates, batch_size=_FILES_PER_BATCH)
        if None not in found and any(found):
            return _as_tiles(request, path, files, [tile for each in found for tile in each or ()])
    return Input("raster", path, files)


def _as_tiles(request: Request, path: Path, files: list[Path], found: list[_Found]) -> Input:
    """Check that the tiles are on one lattice, and tell what was guessed in opening them."""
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


def _lattice_tiles(overrides: Overrides, candidate: Candidate) -> list[_Found] | None:
    """Find a raster's tiles: none for a stray file, and None if it is not on a lattice."""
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
        is_doubted = PRODUCT_TAG in raster.tags() or raster.holds_bare_bytes
        tile = None if is_doubted else as_lattice_tile(raster, address, overrides)
    return [(tile, raster.findings)] if tile else None


def _cf_tiles(path: Path, overrides: Overrides) -> list[_Found]:
    """List the groups that have heights; or none, if any is not on the lattice."""
    from terrain_io.raster.cf import height_groups  # xarray is slow to import

    tiles = []
    for address in height_groups(path):
        with open_raster(address, overrides) as raster:
            if not (tile := as_lattice_tile(raster, address, overrides)):
                return []
            tiles.append((tile, raster.findings))
    return tiles
