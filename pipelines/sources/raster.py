"""The `raster` source: DTED, USGS DEM, CDED, HGT, GeoTIFF and whatever else GDAL reads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from pipelines.choices import Sampling
from pipelines.runtime.remote import without_secrets
from pipelines.sources.base import Seam
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Positive
from pipelines.sources.public import LocatedOptions
from pipelines.sources.tiles.chunks import Chunk, ChunkedRaster, read_chunks
from pipelines.sources.tiles.footprints import footprints
from pipelines.sources.tiles.kept import FINEST_UNKEPT_M, ChunkSurvey, survey_chunk
from pipelines.sources.tiles.mosaic import Mosaic
from pipelines.sources.tiles.seams import measure_seam, unequal_edges
from pipelines.sources.tiles.squares import REACH_M
from pipelines.sources.tiles.survey import (
    Candidate,
    LeftOut,
    RasterSurvey,
    SurveyJob,
    find_rasters,
    report_left_out,
    survey,
)
from pipelines.sources.tiles.tile import Tile
from pipelines.sources.tiles.vetting import (
    neighbour_warnings,
    refuse_rival_twins,
    side_layers,
    twins,
)
from terrain_io.geo.grid import Grid, ground_spacing_m, lattice_window
from terrain_io.raster.archives import Address
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sketch import join_sketches
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.paths import TIFF_SUFFIXES

_FILES_PER_BATCH = 64  # more costs less to send, but shares the work less evenly
_RANKS_PER_DOUBLING = 8  # of spacing; more would part equals, and fewer would join unequals


class RasterOptions(LocatedOptions):
    kind: Literal["raster"] = "raster"
    sampling: Sampling = "bilinear"
    crs: CrsText | None = None
    unit: HeightUnit | None = None
    nodata: float | None = None
    verify_checksums: bool = True
    variable: Annotated[str, BeforeValidator(str)] | None = None
    overview_m: Positive | None = None

    @model_validator(mode="after")
    def _keeps_its_peaks(self) -> Self:
        if self.overview_m and self.sampling == "max":
            raise ValueError('An overview has lost the peaks. Drop overview_m, or sampling = "max"')
        return self

    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Mosaic:
        overrides = Overrides(self.crs, self.unit, self.nodata, self.variable, self.overview_m)
        surveys: dict[Candidate, RasterSurvey] = {}
        for paths in groups:
            found = self._survey(context, paths, overrides)
            surveys = {key: value for key, value in surveys.items() if key not in found} | found
        mosaic = _assemble(context, surveys, overrides, self.sampling)
        _warn_of_same_posts(context, surveys)
        _compare_neighbours(context, surveys, overrides)
        context.seams += _seams(context, surveys, overrides)
        return mosaic

    def _survey(
        self, context: SourceContext, paths: Sequence[str], overrides: Overrides
    ) -> dict[Candidate, RasterSurvey]:
        """Check the rasters at these paths, and keep those that are heights."""
        errors_before, has_area = len(context.errors), context.clip.windows is not None
        candidates, is_any_outside = find_rasters(context, paths, open_raster, overrides)
        jobs = {
            SurveyJob(c, overrides, self.verify_checksums, has_area): c.files for c in candidates
        }
        results = context.examine(
            "check",
            survey,
            jobs,
            RasterSurvey | LeftOut,
            batch_size=_FILES_PER_BATCH,
            alone_up_to=_quick_to_survey(candidates),
        )
        surveys = {j.candidate: r for j, r in results.items() if isinstance(r, RasterSurvey)}
        left_out = {j.candidate.address: r for j, r in results.items() if isinstance(r, LeftOut)}
        surveys = _read_in_chunks(context, surveys, overrides, self.sampling)
        left_out |= side_layers(surveys)
        report_left_out(context, left_out)
        surveys = {each: found for each, found in surveys.items() if each.address not in left_out}
        if not self.stac:  # whose items are ranked by date
            refuse_rival_twins(surveys)
        if not surveys and not is_any_outside:
            context.refuse_empty_path(paths[0], "raster", len(context.errors) > errors_before)
        return surveys


def derived_raster_source(
    context: SourceContext, dem: Path, inputs: Sequence[str | Path], sampling: Sampling = "bilinear"
) -> Mosaic:
    """Make a source of a DEM in the build's cache, credited to the first of `inputs`."""
    candidate = Candidate(Address(str(dem)), True, tuple(map(str, inputs)))
    found = survey(SurveyJob(candidate, Overrides(), verify_checksums=True))  # we made it whole
    return _assemble(
        context,
        {candidate: found} if isinstance(found, RasterSurvey) else {},
        Overrides(),
        sampling,
    )


def _quick_to_survey(candidates: Sequence[Candidate]) -> int:
    """Count the files surveyed sooner than workers load GDAL: a large TIFF's header is enough."""
    return (
        _FILES_PER_BATCH
        if all(c.address.path.lower().endswith(TIFF_SUFFIXES) for c in candidates)
        else 1
    )


def _read_in_chunks(
    context: SourceContext,
    surveys: Mapping[Candidate, RasterSurvey],
    overrides: Overrides,
    sampling: Sampling,
) -> dict[Candidate, RasterSurvey]:
    """Finish the surveys of the large rasters, and drop those that turn out to be damaged."""
    due = {candidate: found for candidate, found in surveys.items() if found.chunking}
    placements = footprints([found.grid for found in due.values()], context.datum, REACH_M)
    rasters = {}
    for (candidate, found), windows in zip(due.items(), placements, strict=True):
        if found.chunking and not isinstance(windows, DataError):  # which is said later
            is_kept = ground_spacing_m(found.grid) < FINEST_UNKEPT_M and not found.has_codes
            purpose = sampling if is_kept else None
            rasters[candidate] = ChunkedRaster(
                candidate.address, candidate.files, found.grid, windows, found.chunking, purpose
            )
    results = read_chunks(
        context, "read", survey_chunk, list(rasters.values()), overrides, ChunkSurvey
    )
    finished = dict(surveys)
    for candidate in rasters:
        found = finished[candidate]
        if not (parts := results.get(candidate.address)):
            del finished[candidate]
            continue
        sketch, warnings = join_sketches([part.sketch for _, part in parts])
        warnings += [warning for _, part in parts for warning in part.findings]
        chunks = tuple(Chunk(job.box, part.windows, job.kept) for job, part in parts if job.purpose)
        finished[candidate] = replace(
            found,
            sketch=sketch,
            findings=tuple(sorted({*found.findings, *warnings})),
            chunks=chunks,
        )
    return finished


def _assemble(
    context: SourceContext,
    surveys: Mapping[Candidate, RasterSurvey],
    overrides: Overrides,
    sampling: Sampling,
) -> Mosaic:
    datum, grids = context.datum, [found.grid for found in surveys.values()]
    placements = footprints(grids, datum, REACH_M if sampling in ("mean", "max") else 0)
    layers = {key: number for number, key in enumerate(dict.fromkeys(map(_layer_key, grids)))}
    tiles = []
    for (candidate, found), windows in zip(surveys.items(), placements, strict=True):
        if isinstance(windows, DataError):
            context.reject(
                DataError(windows.cause, windows.remedy, path=candidate.label, code=windows.code)
            )
            continue
        context.findings += in_file(without_secrets(str(candidate.address)), found.findings)
        if found.only_zone and (own := lattice_window(found.grid, datum, found.only_zone)):
            windows = [own]
        tiles.append(
            Tile(
                address=candidate.address,
                files=candidate.files,
                grid=found.grid,
                has_codes=found.has_codes,
                coarseness=_coarseness(found),
                layer=layers[_layer_key(found.grid)],
                windows=tuple(windows),
                chunks=found.chunks,
            )
        )
    # The finer wins, and of two equally fine the later.
    tiles.reverse()
    tiles.sort(key=lambda tile: tile.coarseness)
    return Mosaic(tuple(tiles), datum, overrides, sampling)


def _layer_key(grid: Grid) -> tuple[str, ...]:
    a, b, _, d, e, _ = grid.coefficients
    return grid.crs, *(f"{step + 0.0:.6g}" for step in (a, b, d, e))


def _coarseness(found: RasterSurvey) -> int:
    """Rank a file's own spacing in steps of 9%, so that a projection does not part equals."""
    factor = found.chunking.overview_factor if found.chunking else 1
    return round(_RANKS_PER_DOUBLING * math.log2(ground_spacing_m(found.grid) / factor))


def _warn_of_same_posts(context: SourceContext, surveys: Mapping[Candidate, RasterSurvey]) -> None:
    for twin, candidate in twins(surveys):
        digests = {context.cache.ledger.digest(each.files[0]) for each in (twin, candidate)}
        if len(digests) > 1 or twin.address.path == candidate.address.path:
            cause = f"has the same posts as {twin.address.name}, and hides it"
            context.warn("hidden-source", candidate.address, cause)


def _compare_neighbours(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], overrides: Overrides
) -> None:
    """Compare neighbours, and keep the outcome: thousands of tiles take seconds."""

    def compare(mark: Path) -> list[Finding]:
        mark.touch()
        return neighbour_warnings(surveys)

    sketched = [candidate for candidate, found in surveys.items() if found.sketch]
    if len(sketched) > 1:
        files = [file for candidate in sketched for file in candidate.files]
        context.cached_file(
            ".units", files, (overrides, context.clip.windows, [c.label for c in sketched]), compare
        )


def _seams(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], overrides: Overrides
) -> list[Seam]:
    cells = {c.address: (s.grid, s.edge_digests) for c, s in surveys.items() if s.edge_digests}
    jobs = {edge: (edge.first.path, edge.second.path) for edge in unequal_edges(cells, overrides)}
    seams = context.examine(
        "seams",
        measure_seam,
        jobs,
        Seam | None,
        batch_size=_FILES_PER_BATCH,
        alone_up_to=_FILES_PER_BATCH,
    )
    return [seam for seam in seams.values() if seam]
