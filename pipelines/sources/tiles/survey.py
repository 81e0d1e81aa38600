"""Finding a source's rasters, and reading each once, so that every bad one is known early."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias, TypeVar

from affine import Affine
from pydantic import PlainSerializer, PlainValidator

from pipelines.sources.context import SourceContext
from pipelines.sources.tiles.seams import edge_digests
from terrain_io.geo.grid import Grid
from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.door import (
    Dependencies,
    claims_to_be_raster,
    is_companion,
    open_raster,
)
from terrain_io.raster.dted import DtedCell
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.tile_notes import ZONE_TAG
from terrain_io.support.errors import FormatError, NotARasterError, TerrainError

Opened = TypeVar("Opened", bound=Raster)
_CELL_IN_PATH = re.compile(
    r"(?P<ew>[ew])(?P<lon>\d{3})[/\\_]?(?P<ns>[ns])(?P<lat>\d\d)\.dt\d$", re.IGNORECASE
)


# A grid in a result that the cache keeps as JSON.
StoredGrid: TypeAlias = Annotated[
    Grid,
    PlainValidator(lambda saved: Grid(saved[0], Affine(*saved[1]), tuple(saved[2]), saved[3])),
    PlainSerializer(lambda grid: (grid.crs, grid.coefficients, grid.shape, grid.is_cell)),
]


@dataclass(frozen=True, slots=True)
class Candidate:
    address: Address
    must_be_raster: bool  # by its name or by the recipe; otherwise GDAL's "no" makes it a stray
    files: tuple[str, ...]  # its own first, then world files, headers and a VRT's members

    @property
    def label(self) -> str:
        """What to call it in a message: a derived raster goes by what it was made from."""
        return str(self.address) if self.address.path == self.files[0] else self.files[0]

    def open(
        self, opener: Callable[[Address, Overrides], Opened], overrides: Overrides
    ) -> Opened | None:
        """Open the raster; None for a stray file."""
        try:
            return opener(self.address, overrides)
        except NotARasterError:
            if self.must_be_raster:
                raise
            return None


def discover(context: SourceContext, paths: Sequence[str]) -> list[Candidate]:
    """List everything that may be a raster, in the recipe's order. Strays are counted."""
    candidates = []
    dependencies = Dependencies()
    for path, is_named in context.finder.files(paths):
        try:
            addresses = (
                [Address(path)] if Address(path).name.startswith(".") else addresses_in(path)
            )
            kept = [a for a in addresses if (is_named and not a.member) or not is_companion(a)]
            if is_named and not kept:
                raise FormatError(
                    "holds no raster", "Check that it is the right archive.", path=path
                )
            for address in [each for each in addresses if each not in kept]:
                context.leave_out(address, "only goes with rasters")
            for address in kept:
                must = claims_to_be_raster(address) or (is_named and not address.member)
                candidates.append(Candidate(address, must, dependencies.of(address)))
        except TerrainError as error:
            context.reject(error)
    return candidates


@dataclass(frozen=True, slots=True)
class SurveyJob:
    candidate: Candidate
    overrides: Overrides
    verify_checksums: bool


@dataclass(frozen=True, slots=True)
class RasterSurvey:
    grid: StoredGrid
    has_codes: bool
    only_zone: int | None  # a GeoTIFF of ours: its neighbours have their own
    edge_digests: tuple[str, ...]
    warnings: tuple[str, ...]


def survey(job: SurveyJob) -> RasterSurvey | None:
    """Survey a raster; None for a stray file."""
    address = job.candidate.address
    if not (raster := job.candidate.open(open_raster, job.overrides)):
        return None
    with raster:
        if isinstance(raster, DtedCell) and not job.verify_checksums:
            raster.check_structure()
        else:
            raster.check()
        edges = edge_digests(raster)
        zone = raster.tags().get(ZONE_TAG, "")
        warnings = (*sorted(raster.warnings), *_misnamed(str(address), raster.grid))
        return RasterSurvey(
            raster.grid, raster.has_codes, int(zone) if zone.isdecimal() else None, edges, warnings
        )


def _misnamed(path: str, grid: Grid) -> list[str]:
    named = _CELL_IN_PATH.search(path)
    if named:
        lon = int(named["lon"]) * (-1 if named["ew"] in "wW" else 1)
        lat = int(named["lat"]) * (-1 if named["ns"] in "sS" else 1)
        west, south = grid.posts.c, grid.posts.f
        if (lon, lat) != (west, south):
            return [
                f"is named for {lat}, {lon}, but was placed by its header at {south:g}, {west:g}"
            ]
    return []
