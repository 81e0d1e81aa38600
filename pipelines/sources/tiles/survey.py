"""Finding a source's rasters and surveying them, so that every bad one is known early.

To survey a raster is to open it, check it for damage, and note what later steps need to know of it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, TypeAlias

from affine import Affine
from pydantic import PlainSerializer, PlainValidator

from pipelines.sources.context import SourceContext
from pipelines.sources.tiles.chunks import Chunk, Chunking
from pipelines.sources.tiles.footprints import footprints
from pipelines.sources.tiles.remote_inputs import version_note
from pipelines.sources.tiles.seams import edge_digests
from pipelines.sources.tiles.tile_names import may_reach, named_dted_corner
from terrain_io.geo.grid import Grid
from terrain_io.geo.vertical import MEAN_SEA_LEVEL
from terrain_io.raster.archives import Address
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import Dependencies, open_raster
from terrain_io.raster.dted import DtedCell
from terrain_io.raster.found_files import LeftOut, open_found, possible_rasters, whole_store
from terrain_io.raster.names import is_dted_statistics, side_layer_word
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.sketch import Sketch
from terrain_io.raster.tile_notes import PRODUCT_TAG, ZONE_TAG
from terrain_io.support.errors import FormatError, TerrainError, first_few
from terrain_io.support.findings import Finding

_CHUNKED_FROM_POSTS = 2**18  # Decoding fewer posts twice is quicker than starting a second task.
_UNSEEKABLE_CHUNK_POSTS = 2**26  # Each chunk of such a file unpacks all of it, so they are large.
_MAX_NAMES_SHOWN = 20


# A grid in a result that the cache keeps as JSON.
StoredGrid: TypeAlias = Annotated[
    Grid,
    PlainValidator(lambda saved: Grid(saved[0], Affine(*saved[1]), tuple(saved[2]), saved[3])),
    PlainSerializer(lambda grid: (grid.crs, grid.coefficients, grid.shape, grid.is_cell)),
]


@dataclass(frozen=True, slots=True)
class Candidate:
    """A file, or a member of an archive, that may be one of a source's rasters."""

    address: Address
    is_named: bool  # The user named it, as opposed to a folder or an archive that holds it.
    files: tuple[str, ...]  # Its own file comes first, then its sidecars and any VRT's members.

    @property
    def label(self) -> str:
        """Its name in messages. A raster that we derived is named for what it was made from."""
        is_own = self.files[0].startswith(self.address.path)
        return str(self.address) if is_own else self.files[0]

    def open(self, overrides: Overrides) -> Raster | LeftOut:
        """Open the raster, or say why a file that was merely found is no part of the source."""
        return open_found(self.address, self.is_named, overrides)


def list_candidates(context: SourceContext, paths: Sequence[str]) -> list[Candidate]:
    """List everything that may be a raster, in the recipe's order, and report what is not."""
    candidates, left_out = [], {}
    dependencies = Dependencies()
    files = context.finder.files(
        paths, by_range=True, wanted=partial(may_reach, context.clip.boxes)
    )
    for path, is_named in dict.fromkeys(whole_store(*file) for file in files):
        try:
            rasters, companions = possible_rasters(path, is_named)
            if listed := context.listed.get(path):
                rasters = [replace(address, listed=listed) for address in rasters]
            if is_named and not rasters:
                remedy = "Check that it is the right archive."
                raise FormatError("holds no raster", remedy, path=path, code="empty-source")
            for address in companions:
                is_statistics = is_dted_statistics(address)
                cause = "holds DTED's statistics" if is_statistics else "only goes with rasters"
                left_out[address] = LeftOut(cause, is_statistics)
            is_named_itself = is_named and len(rasters) == 1 and not rasters[0].inside
            for address in rasters:
                remote_members: list[str] = []  # `dependencies` fills this in.
                local_files = dependencies.of(address, remote_members)
                notes = version_note(context, address, remote_members)
                candidates.append(Candidate(address, is_named_itself, local_files + notes))
        except TerrainError as error:
            context.reject(error)
    report_left_out(context, dict(sorted(left_out.items(), key=lambda item: str(item[0]))))
    return candidates


def find_rasters(
    context: SourceContext, paths: Sequence[str], overrides: Overrides
) -> tuple[list[Candidate], bool]:
    """List the candidates in the area, by their headers alone, and say if any lay outside it."""
    candidates = list_candidates(context, paths)
    if context.clip.windows is None:
        return candidates, False
    place = partial(_grid_if_sound, overrides)
    grids = context.workers.map("place", place, candidates, batch_size=256, alone_up_to=512)
    sound = {candidate: grid for candidate, grid in zip(candidates, grids, strict=True) if grid}
    target = context.target
    placements = footprints(list(sound.values()), target, target.reach_m, is_datum_checked=True)
    windows_of = dict(zip(sound, placements, strict=True))

    def is_in_area(candidate: Candidate) -> bool:
        if isinstance(windows := windows_of.get(candidate), list):
            return context.clip.reaches(windows)
        # A damaged file must be reported, unless its name shows that it lies elsewhere.
        return may_reach(context.clip.boxes, str(candidate.address))

    inside = list(filter(is_in_area, candidates))
    return inside, len(inside) < len(candidates) or not candidates


def _grid_if_sound(overrides: Overrides, candidate: Candidate) -> Grid | None:
    try:
        with open_raster(candidate.address, overrides) as raster:
            return raster.grid
    except TerrainError:
        return None


def chunking_of(raster: Raster, *, has_area: bool) -> Chunking | None:
    """Choose how to cut a raster into chunks; None for a small DEM, or one read only in order."""
    if not isinstance(raster, BlockRaster):
        return None
    is_land_cover = raster.overrides.as_classes
    if not (raster.is_seekable or is_land_cover):
        return None
    if not has_area:
        raster.refuse_vast()
    if not raster.is_seekable:
        columns = raster.grid.columns
        return Chunking.of(raster, (max(_UNSEEKABLE_CHUNK_POSTS // columns, 1), columns))
    is_read_in_part = has_area or raster.is_remote or raster.overview_level is not None
    is_large = math.prod(raster.grid.shape) >= _CHUNKED_FROM_POSTS
    return Chunking.of(raster) if is_read_in_part or is_large or is_land_cover else None


def report_left_out(context: SourceContext, left_out: Mapping[Address, LeftOut]) -> None:
    """Record the files that were left out, and warn once for each cause that may matter."""
    by_cause = defaultdict(list)
    for address, why in left_out.items():
        context.leave_out(address, why.cause)
        if why.is_worth_saying:
            by_cause[why.cause].append(address)
    for cause, (first, *others) in by_cause.items():
        names = first_few((each.name for each in others), _MAX_NAMES_SHOWN)
        too = f", as were {names}" if others else ""
        context.warn("left-out-file", first, f"{cause}, so it was left out{too}")


@dataclass(frozen=True, slots=True)
class SurveyJob:
    candidate: Candidate
    overrides: Overrides
    verify_checksums: bool
    has_area: bool = False


@dataclass(frozen=True, slots=True)
class RasterSurvey:
    """What is known of a sound raster. The cache keeps it as JSON."""

    grid: StoredGrid
    has_codes: bool
    only_zone: int | None  # A GeoTIFF that we wrote from a data base serves only its own zone.
    edge_digests: tuple[str, ...]
    findings: tuple[Finding, ...]
    sketch: Sketch | None = None
    holds_bare_bytes: bool = False
    product: str | None = None  # It names what we derived the raster as, such as a slope.
    chunking: Chunking | None = None  # It is set if the posts are yet to be read, in chunks.
    chunks: tuple[Chunk, ...] = ()
    vertical_datum: str | None = None


def survey(job: SurveyJob) -> RasterSurvey | LeftOut:
    """Describe a raster. Unless it is better read in chunks, read it from end to end."""
    raster = job.candidate.open(job.overrides)
    if isinstance(raster, LeftOut):
        return raster
    with raster:
        chunking = chunking_of(raster, has_area=job.has_area)
        if isinstance(raster, DtedCell) and not job.verify_checksums:
            raster.check_structure()
        elif not chunking:
            raster.check()
        is_read_in_part = isinstance(raster, BlockRaster) and (raster.is_remote or job.has_area)
        skips_seams = job.overrides.as_classes or (chunking and is_read_in_part)
        edges = () if skips_seams else edge_digests(raster)
        tags = raster.tags()
        zone = tags.get(ZONE_TAG, "")
        return RasterSurvey(
            grid=raster.grid,
            has_codes=raster.has_codes,
            only_zone=int(zone) if zone.isdecimal() else None,
            edge_digests=edges,
            findings=(
                *sorted(raster.findings),
                *_used_despite_its_name(job.candidate, raster),
                *_misnamed(str(job.candidate.address), raster.grid),
            ),
            sketch=raster.sketch,
            chunking=chunking,
            holds_bare_bytes=raster.holds_bare_bytes,
            product=tags.get(PRODUCT_TAG) or ("viewshed" if "OBSERVERS" in tags else None),
            vertical_datum=raster.vertical_datum or _datum_of_format(job.candidate.address),
        )


def _datum_of_format(address: Address) -> str | None:
    """Say that an HGT tile or a USGS DEM, which has no room to name one, is above sea level."""
    return MEAN_SEA_LEVEL if address.name.lower().endswith((".hgt", ".dem")) else None


def _used_despite_its_name(candidate: Candidate, raster: Raster) -> list[Finding]:
    """Warn of a raster that is named like a side layer, in case it ends up being used."""
    if candidate.is_named or not isinstance(raster, BlockRaster) or raster.is_remote:
        return []
    if raster.overrides.as_classes or not (word := side_layer_word(candidate.address)):
        return []
    if (raster.sketch or raster.glance()).texture.is_like_ground:
        return []
    cause = f"is named like a side layer ({word}), but hides no DEM, so it was taken as heights"
    return [Finding.warning("assumed-heights", cause)]


def _misnamed(path: str, grid: Grid) -> list[Finding]:
    """Warn of a DTED cell whose path names another place than its header does."""
    named = named_dted_corner(path)
    west, south = grid.posts.c, grid.posts.f
    if named is None or named == (west, south):
        return []
    lon, lat = named
    cause = f"is named for {lat}, {lon}, but was placed by its header at {south:g}, {west:g}"
    return [Finding.warning("misnamed-tile", cause)]
