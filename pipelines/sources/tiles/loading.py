"""Turning a source's paths into a list of tiles, best first, for heights and for land cover."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from pipelines.runtime.remote import without_secrets
from pipelines.runtime.workers import preferring_threads
from pipelines.sources.context import SourceContext
from pipelines.sources.tiles.footprints import footprints
from pipelines.sources.tiles.survey import (
    Candidate,
    RasterSurvey,
    SurveyJob,
    find_rasters,
    report_left_out,
    survey,
)
from pipelines.sources.tiles.tile import Tile
from pipelines.sources.tiles.vetting import same_post_pairs
from terrain_io.geo.grid import Grid, ground_spacing_m
from terrain_io.geo.targets import ZoneTarget
from terrain_io.raster.archives import Address
from terrain_io.raster.found_files import LeftOut
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import DataError
from terrain_io.support.findings import in_file
from terrain_io.support.paths import TIFF_SUFFIXES

FILES_PER_BATCH = 64  # Larger batches cost less to send, but share the work less evenly.
# Spacings are ranked in steps of 9%, so that one product in two projections has one rank.
_RANKS_PER_DOUBLING = 8
_QUICK_SUFFIXES = (*TIFF_SUFFIXES, ".dt0", ".dt1", ".dt2")

Surveys: TypeAlias = dict[Candidate, RasterSurvey]
Vetting: TypeAlias = Callable[[Surveys], tuple[Surveys, dict[Address, LeftOut]]]


def survey_groups(
    context: SourceContext,
    groups: Sequence[Sequence[str]],
    overrides: Overrides,
    *,
    verify_checksums: bool = True,
    vet: Vetting = lambda surveys: (surveys, {}),
) -> Surveys:
    """Find and check the rasters under each group of paths.

    `vet` is given one group's surveys at a time. It returns those to use, and why each of the
    others is left out. A raster that two groups find takes its place in the later one.
    """
    surveys: Surveys = {}
    has_area = context.clip.windows is not None
    for paths in groups:
        errors_before = len(context.errors)
        candidates, is_any_outside = find_rasters(context, paths, overrides)
        jobs = [SurveyJob(each, overrides, verify_checksums, has_area) for each in candidates]
        rasters, not_rasters = _run_surveys(context, jobs)
        found, not_heights = vet(rasters)
        report_left_out(context, not_rasters | not_heights)
        if not found and not is_any_outside:
            context.refuse_empty_path(paths[0], "raster", len(context.errors) > errors_before)
        surveys = {key: value for key, value in surveys.items() if key not in found} | found
    return surveys


def _run_surveys(
    context: SourceContext, jobs: Sequence[SurveyJob]
) -> tuple[Surveys, dict[Address, LeftOut]]:
    # The survey of a TIFF or of DTED is mostly hashing, which frees the GIL, so a few take less
    # time than processes take to start.
    is_quick = len(jobs) <= FILES_PER_BATCH and all(
        job.candidate.address.path.lower().endswith(_QUICK_SUFFIXES) for job in jobs
    )
    workers = preferring_threads(context.workers, FILES_PER_BATCH) if is_quick else context.workers
    results = replace(context, workers=workers).examine(
        "check",
        survey,
        {job: job.candidate.files for job in jobs},
        RasterSurvey | LeftOut,
        batch_size=FILES_PER_BATCH,
    )
    surveys, left_out = {}, {}
    for job, result in results.items():
        if isinstance(result, LeftOut):
            left_out[job.candidate.address] = result
        else:
            surveys[job.candidate] = result
    return surveys, left_out


def ranked_tiles(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], reach_m: float
) -> tuple[Tile, ...]:
    """Make tiles of the rasters, and report their findings.

    The finest tile comes first, and of equally fine ones the last that was listed. `reach_m` is how
    far outside a tile a node may lie and still use its posts.
    """
    target = context.target
    grids = [found.grid for found in surveys.values()]
    placements = footprints(grids, target, reach_m)
    layers = {key: number for number, key in enumerate(dict.fromkeys(map(_layer_key, grids)))}
    tiles = []
    for (candidate, found), windows in zip(surveys.items(), placements, strict=True):
        if isinstance(windows, DataError):
            context.reject(
                DataError(windows.cause, windows.remedy, path=candidate.label, code=windows.code)
            )
            continue
        context.findings += in_file(without_secrets(str(candidate.address)), found.findings)
        context.stated_datums[candidate.files[0]] = found.vertical_datum or ""
        zone = found.only_zone if isinstance(target, ZoneTarget) else None
        if zone and (own := target.window_of(found.grid, zone)):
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
    tiles.reverse()
    tiles.sort(key=lambda tile: tile.coarseness)
    return tuple(tiles)


def _layer_key(grid: Grid) -> tuple[str, ...]:
    """Identify a grid's CRS and spacing. Adding 0.0 makes a step of -0.0 print as 0."""
    a, b, _, d, e, _ = grid.coefficients
    return grid.crs, *(f"{step + 0.0:.6g}" for step in (a, b, d, e))


def _coarseness(found: RasterSurvey) -> int:
    """Rank a file by the spacing of its own posts, even if an overview of it is being read."""
    factor = found.chunking.overview_factor if found.chunking else 1
    return round(_RANKS_PER_DOUBLING * math.log2(ground_spacing_m(found.grid) / factor))


def warn_of_same_posts(context: SourceContext, surveys: Mapping[Candidate, RasterSurvey]) -> None:
    """Warn of each raster that wholly hides another, unless the two files are identical."""
    for earlier, candidate in same_post_pairs(surveys):
        # Two members of one archive share its digest, which says nothing of them.
        digests = {context.cache.ledger.digest(each.files[0]) for each in (earlier, candidate)}
        if len(digests) > 1 or earlier.address.path == candidate.address.path:
            cause = f"has the same posts as {earlier.address.name}, and hides it"
            context.warn("hidden-source", candidate.address, cause)
