"""From a source's paths to its ranked tiles, for heights and for land cover alike."""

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
from pipelines.sources.tiles.vetting import twins
from terrain_io.geo.grid import Grid, ground_spacing_m
from terrain_io.geo.targets import ZoneTarget
from terrain_io.raster.archives import Address
from terrain_io.raster.finding import LeftOut
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import DataError
from terrain_io.support.findings import in_file
from terrain_io.support.paths import TIFF_SUFFIXES

FILES_PER_BATCH = 64  # more costs less to send, but shares the work less evenly
_RANKS_PER_DOUBLING = 8  # of spacing; more would part equals, and fewer would join unequals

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
    """Find and check the rasters. `vet` finishes each group's, and says which it leaves out."""
    surveys: Surveys = {}
    for paths in groups:
        errors_before, has_area = len(context.errors), context.clip.windows is not None
        candidates, is_any_outside = find_rasters(context, paths, overrides)
        is_quick = _are_few_tiffs(candidates)
        workers = preferring_threads(context.workers) if is_quick else context.workers
        results = replace(context, workers=workers).examine(
            "check",
            survey,
            {SurveyJob(c, overrides, verify_checksums, has_area): c.files for c in candidates},
            RasterSurvey | LeftOut,
            batch_size=FILES_PER_BATCH,
            alone_up_to=FILES_PER_BATCH if is_quick else 1,
        )
        found, unfit = vet(
            {j.candidate: r for j, r in results.items() if isinstance(r, RasterSurvey)}
        )
        left_out = {j.candidate.address: r for j, r in results.items() if isinstance(r, LeftOut)}
        report_left_out(context, left_out | unfit)
        if not found and not is_any_outside:
            context.refuse_empty_path(paths[0], "raster", len(context.errors) > errors_before)
        surveys = {key: value for key, value in surveys.items() if key not in found} | found
    return surveys


def ranked_tiles(
    context: SourceContext, surveys: Mapping[Candidate, RasterSurvey], reach_m: float
) -> tuple[Tile, ...]:
    """Place the rasters and pass on their findings. The finer is first, and of equals the later."""
    target, grids = context.target, [found.grid for found in surveys.values()]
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
    a, b, _, d, e, _ = grid.coefficients
    return grid.crs, *(f"{step + 0.0:.6g}" for step in (a, b, d, e))


def _coarseness(found: RasterSurvey) -> int:
    """Rank a file's own spacing in steps of 9%, so that a projection does not part equals."""
    factor = found.chunking.overview_factor if found.chunking else 1
    return round(_RANKS_PER_DOUBLING * math.log2(ground_spacing_m(found.grid) / factor))


def warn_of_same_posts(context: SourceContext, surveys: Mapping[Candidate, RasterSurvey]) -> None:
    for twin, candidate in twins(surveys):
        digests = {context.cache.ledger.digest(each.files[0]) for each in (twin, candidate)}
        if len(digests) > 1 or twin.address.path == candidate.address.path:
            cause = f"has the same posts as {twin.address.name}, and hides it"
            context.warn("hidden-source", candidate.address, cause)


def _are_few_tiffs(candidates: Sequence[Candidate]) -> bool:
    """Tell whether they are surveyed sooner than processes load GDAL: a header is mostly enough."""
    return len(candidates) <= FILES_PER_BATCH and all(
        each.address.path.lower().endswith(TIFF_SUFFIXES) for each in candidates
    )
