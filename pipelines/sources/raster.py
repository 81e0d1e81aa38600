"""The `raster` source: DTED, USGS DEM, CDED, HGT, GeoTIFF and whatever else GDAL reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from pipelines.choices import Sampling
from pipelines.sources.base import Seam
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Positive, VariableName
from pipelines.sources.public import LocatedOptions
from pipelines.sources.tiles.chunk_cache import ChunkSurvey, purpose_of, survey_chunk
from pipelines.sources.tiles.chunks import Chunk, ChunkedRaster, read_chunks
from pipelines.sources.tiles.footprints import footprints
from pipelines.sources.tiles.interpolation import are_many_nodes
from pipelines.sources.tiles.loading import (
    FILES_PER_BATCH,
    Surveys,
    ranked_tiles,
    survey_groups,
    warn_of_same_posts,
)
from pipelines.sources.tiles.seams import measure_seam, unequal_edges
from pipelines.sources.tiles.survey import (
    Candidate,
    RasterSurvey,
    SurveyJob,
    survey,
)
from pipelines.sources.tiles.tile_set import TileSet
from pipelines.sources.tiles.vetting import (
    neighbour_warnings,
    refuse_contradictions,
    side_layers,
)
from terrain_io.raster.archives import Address
from terrain_io.raster.found_files import LeftOut
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sketch import join_sketches
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding


class RasterOptions(LocatedOptions):
    """Heights from DEMs: DTED, USGS DEM, CDED, HGT, GeoTIFF and whatever else GDAL reads."""

    kind: Literal["raster"] = "raster"
    sampling: Sampling = "bilinear"
    """How a node gets its height: from the four posts round it, from the nearest post, or as the
    mean or the maximum of the posts in the square centred on it (500 m wide in a data base)."""
    crs: CrsText | None = None
    """The CRS of the files, such as "EPSG:26918", in place of the one that they state."""
    unit: HeightUnit | None = None
    """The unit of the heights: "m", "ft", "us-ft", "dm", "cm" or "mm". Unset, it is what each file
    states, or else metres."""
    nodata: float | None = None
    """The stored value that marks a void, in place of the one that the files declare."""
    verify_checksums: bool = True
    """Whether to refuse a DTED file in which a record fails its checksum."""
    variable: VariableName | None = None
    """The NetCDF variable, subdataset, band (by number or name) or XYZ column that holds the
    heights. Unset, it is found by its name, with a warning if that is a guess."""
    overview_m: Positive | None = None
    """Read each file's coarsest overview whose posts are at most this many metres apart. It cannot
    go with `sampling = "max"`. Unset, the full resolution is read."""

    @model_validator(mode="after")
    def _refuse_max_of_overview(self) -> Self:
        if self.overview_m and self.sampling == "max":
            raise ValueError('An overview has lost the peaks. Drop overview_m, or sampling = "max"')
        return self

    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> TileSet:
        overrides = Overrides(self.crs, self.unit, self.nodata, self.variable, self.overview_m)
        surveys = survey_groups(
            context,
            groups,
            overrides,
            verify_checksums=self.verify_checksums,
            vet=partial(self._vet, context, overrides),
        )
        tiles = _make_tile_set(context, surveys, overrides, self.sampling)
        warn_of_same_posts(context, surveys)
        _compare_neighbours(context, surveys, overrides)
        context.seams += _measure_seams(context, surveys, overrides)
        return tiles

    def _vet(
        self, context: SourceContext, overrides: Overrides, surveys: Surveys
    ) -> tuple[Surveys, dict[Address, LeftOut]]:
        """Read the large rasters through, and leave out the files that do not hold heights."""
        surveys = _read_in_chunks(context, surveys, overrides, self.sampling)
        left_out = side_layers(surveys)
        surveys = {each: found for each, found in surveys.items() if each.address not in left_out}
        if not self.stac:  # Between a catalogue's items on the same posts, the newest wins.
            refuse_contradictions(surveys)
        return surveys, left_out


def derived_raster_source(
    context: SourceContext, dem: Path, inputs: Sequence[str | Path], sampling: Sampling = "bilinear"
) -> TileSet:
    """Make a source of a DEM that we computed. Its nodes are credited to the first input."""
    candidate = Candidate(Address(str(dem)), True, tuple(map(str, inputs)))
    found = survey(SurveyJob(candidate, Overrides(), verify_checksums=True))
    surveys = {candidate: found} if isinstance(found, RasterSurvey) else {}
    return _make_tile_set(context, surveys, Overrides(), sampling)


def _read_in_chunks(
    context: SourceContext,
    surveys: Mapping[Candidate, RasterSurvey],
    overrides: Overrides,
    sampling: Sampling,
) -> dict[Candidate, RasterSurvey]:
    """Finish the surveys of the large rasters, and drop those that turn out to be damaged."""
    large = {candidate: found for candidate, found in surveys.items() if found.chunking}
    placements = footprints(
        [found.grid for found in large.values()], context.target, context.target.reach_m
    )
    rasters = {}
    for (candidate, found), windows in zip(large.items(), placements, strict=True):
        # A raster that cannot be placed is reported later, when the tiles are ranked.
        if found.chunking and not isinstance(windows, DataError):
            purpose = purpose_of(found.grid, windows, context.target, sampling)
            purpose = None if found.has_codes else purpose
            rasters[candidate] = ChunkedRaster(
                address=candidate.address,
                files=candidate.files,
                grid=found.grid,
                windows=windows,
                chunking=found.chunking,
                purpose=purpose,
            )
    results = read_chunks(
        context, "read", survey_chunk, list(rasters.values()), overrides, ChunkSurvey
    )
    completed = dict(surveys)
    for candidate in rasters:
        found = completed[candidate]
        if not (parts := results.get(candidate.address)):
            del completed[candidate]
            continue
        sketch, warnings = join_sketches([part.sketch for _, part in parts])
        warnings += [warning for _, part in parts for warning in part.findings]
        chunks = tuple(
            Chunk(job.box, part.windows, job.cache_path) for job, part in parts if job.purpose
        )
        completed[candidate] = replace(
            found,
            sketch=sketch,
            findings=tuple(sorted({*found.findings, *warnings})),
            chunks=chunks,
        )
    return completed


def _make_tile_set(
    context: SourceContext,
    surveys: Mapping[Candidate, RasterSurvey],
    overrides: Overrides,
    sampling: Sampling,
) -> TileSet:
    reach_m = context.target.reach_m if sampling in ("mean", "max") else 0
    tiles = ranked_tiles(context, surveys, reach_m)
    compiled = are_many_nodes([window for tile in tiles for window in tile.windows], context.clip)
    return TileSet(tiles, context.target, overrides, sampling, compiled)


def _compare_neighbours(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], overrides: Overrides
) -> None:
    """Warn of neighbouring files that disagree. This is cached, as many tiles take seconds."""

    def compare(marker_file: Path) -> list[Finding]:
        marker_file.touch()
        return neighbour_warnings(surveys)

    sketched = [candidate for candidate, found in surveys.items() if found.sketch]
    if len(sketched) > 1:
        files = [file for candidate in sketched for file in candidate.files]
        key = overrides, context.clip.windows, [candidate.label for candidate in sketched]
        context.cached_file(".units", files, key, compare)


def _measure_seams(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], overrides: Overrides
) -> list[Seam]:
    """Measure the differences along each edge that two files share but do not agree on."""
    cells = {
        candidate.address: (found.grid, found.edge_digests)
        for candidate, found in surveys.items()
        if found.edge_digests
    }
    jobs = {edge: (edge.first.path, edge.second.path) for edge in unequal_edges(cells, overrides)}
    seams = context.examine(
        "seams",
        measure_seam,
        jobs,
        Seam | None,
        batch_size=FILES_PER_BATCH,
        alone_up_to=FILES_PER_BATCH,
    )
    return [seam for seam in seams.values() if seam]
