"""The `landcover` source: surface codes from a raster of classes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, field_validator

from pipelines.runtime.remote import without_secrets
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, PathText, Positive, VariableName
from pipelines.sources.public import LocatedOptions
from pipelines.sources.tiles.chunks import Chunk, ChunkedRaster, ChunkJob, read_chunks
from pipelines.sources.tiles.loading import ranked_tiles, survey_groups, warn_of_same_posts
from pipelines.sources.tiles.majority import (
    ChunkCensus,
    Landcover,
    count_chunk,
    has_countable_pixels,
)
from pipelines.sources.tiles.tile import Tile
from terrain_io.geo.crs import WGS84
from terrain_io.pagefile.words import Surface
from terrain_io.raster.archives import Address
from terrain_io.raster.posts import MAX_CLASS, ClassOverrides
from terrain_io.support.errors import DataError, first_few
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.paths import vector_parts
from terrain_io.typed.land_classes import PRESETS, parse_surface, read_class_table

_MAX_CLASSES_LISTED = 12
_PRESET_ALIASES = {
    **dict.fromkeys(("canada", "landcoverofcanada", "nrcan"), "nalcms"),
    **dict.fromkeys(("esa", "esaworldcover"), "worldcover"),
}


def _normalise_preset(value: object) -> object:
    name = re.sub(r"[\s_-]", "", str(value).lower())
    return _PRESET_ALIASES.get(name, name)


class LandcoverOptions(LocatedOptions):
    """Surface codes from rasters of land-cover classes. Heights are left as they are."""

    kind: Literal["landcover"] = "landcover"
    preset: Annotated[
        Literal["nalcms", "nlcd", "worldcover"] | None, BeforeValidator(_normalise_preset)
    ] = None
    """The product whose classes the rasters hold; "canada" is another name for "nalcms". With no
    `preset`, `classes` or `dataset`, the one preset that has every class in the rasters is used,
    with a warning."""
    classes: dict[int, int] | PathText | None = None
    """Your own surface for each class, as a table such as `{ 17 = "urban" }` or the path of a CSV
    file. It is laid over the preset, or stands alone."""
    sea: PathText | None = None
    """The path of a file of polygons, inside which fresh water is coded as sea. Unset, the presets
    code all water as fresh."""
    crs: CrsText | None = None
    """The CRS of the files, such as "EPSG:3979", in place of the one that they state."""
    nodata: float | None = None
    """The stored value that marks a pixel with no class, in place of the one that the files
    declare."""
    overview_m: Positive | None = None
    """Read each file's coarsest overview whose pixels are at most this many metres wide. It must
    have been made by `mode` or `nearest`. Unset, the full resolution is read."""
    variable: VariableName | None = None
    """The band (by number or name) or NetCDF variable that holds the classes. Unset, the one that
    is named like classes is used, or else the first band, with a warning."""

    @field_validator("classes", mode="before")
    @classmethod
    def _parse_class_table(cls, value: object) -> object:
        if not isinstance(value, dict):
            return value
        for key in value:
            if not (str(key).isdecimal() and int(key) <= MAX_CLASS):
                raise ValueError(f"{key!r} is not a class, a whole number from 0 to {MAX_CLASS}")
        return {int(key): int(parse_surface(surface)) for key, surface in value.items()}

    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Landcover:
        overrides = ClassOverrides(self.crs, None, self.nodata, self.variable, self.overview_m)
        surveys = survey_groups(context, groups, overrides)
        warn_of_same_posts(context, surveys)
        tiles = ranked_tiles(context, surveys, context.target.reach_m)
        chunkings = {each.address: found.chunking for each, found in surveys.items()}
        rasters = {
            tile.address: ChunkedRaster(
                address=tile.address,
                files=tile.files,
                grid=tile.grid,
                windows=tile.windows,
                chunking=chunking,
                purpose=None,
            )
            for tile in tiles
            if (chunking := chunkings[tile.address])
        }
        label = ", ".join(without_secrets(paths[0]) for paths in groups)

        def count_classes(
            legend: Mapping[int, Surface],
        ) -> dict[Address, list[tuple[ChunkJob, ChunkCensus]]]:
            """Count each raster's classes. With a legend, the fine ones' votes are cached too."""
            purpose = tuple(sorted((number, int(code)) for number, code in legend.items())) or None
            jobs = [
                raster._replace(
                    purpose=purpose if has_countable_pixels(raster.grid, context.target) else None
                )
                for raster in rasters.values()
            ]
            return read_chunks(context, "classes", count_chunk, jobs, overrides, ChunkCensus)

        preset: str | None = self.preset
        legend = PRESETS.get(preset or "", {}) | self._own_classes(context)
        censuses = count_classes(legend)
        rasters = {address: rasters[address] for address, parts in censuses.items() if parts}
        pixels = Counter[int]()
        for _, census in chain(*censuses.values()):
            pixels += Counter(census.pixels)
        if rasters and not legend:
            preset = _recognise_preset(pixels, label)
            cause = f'its classes were taken as {preset}; confirm with preset = "{preset}"'
            context.warn("assumed-legend", label, cause)
            legend = PRESETS[preset]
            censuses = count_classes(legend)
        for candidate, found in surveys.items():
            parts = censuses.get(candidate.address, ())
            new = {each for _, census in parts for each in census.findings} - set(found.findings)
            context.findings += in_file(without_secrets(str(candidate.address)), sorted(new))
        _check_legend(context, label, preset, legend, pixels)
        table_files = [context.finder.file(self.classes)] if isinstance(self.classes, str) else []
        sea_files = vector_parts(context.finder.file(self.sea)) if self.sea else []
        return Landcover(
            tiles=tuple(
                _with_chunks(tile, censuses[tile.address])
                for tile in tiles
                if tile.address in rasters
            ),
            classes=legend,
            target=context.target,
            overrides=overrides,
            sea=_cached_sea(context, sea_files) if sea_files else None,
            other_files=tuple(map(str, table_files + sea_files)),
        )

    def _own_classes(self, context: SourceContext) -> dict[int, Surface]:
        if isinstance(self.classes, str):
            return read_class_table(context.finder.file(self.classes), warn=context.findings.append)
        return {number: Surface(code) for number, code in (self.classes or {}).items()}


def _recognise_preset(pixels: Mapping[int, int], label: str) -> str:
    """Find the one preset that has every class in the rasters."""
    fitting = [name for name, legend in PRESETS.items() if set(pixels) <= set(legend)]
    if len(fitting) != 1:
        fit = f"fit {' and '.join(fitting)} alike" if fitting else "fit no preset"
        remedy = f"Set `preset` to one of {', '.join(PRESETS)}, or list them in `classes`."
        raise DataError(
            f"its classes ({_list_classes(pixels) or 'none'}) {fit}",
            remedy,
            path=label,
            code="unknown-classes",
        )
    return fitting[0]


def _list_classes(classes: Iterable[int]) -> str:
    return first_few(sorted(classes), _MAX_CLASSES_LISTED)


def _cached_sea(context: SourceContext, files: Sequence[Path]) -> Path:
    """Save the sea's polygons in the cache as WKB in WGS84 degrees, for the workers to read."""

    def make(path: Path) -> list[Finding]:
        import shapely

        from terrain_io.exchange.vectors import read_outline  # It is slow to import.

        findings: list[Finding] = []
        area = read_outline(files[0], WGS84, context.datum.shift, findings)
        if max(map(abs, area.bounds)) > 360:
            remedy = "Save it with its CRS, or in longitude and latitude."
            raise DataError(
                "names no CRS, and is not in degrees", remedy, path=files[0], code="no-crs"
            )
        path.write_bytes(shapely.to_wkb(area))
        return findings

    return context.cached_file(".wkb", files, "sea", make)


def _check_legend(
    context: SourceContext,
    label: str,
    preset: str | None,
    legend: Mapping[int, Surface],
    pixels: Mapping[int, int],
) -> None:
    """Warn of classes that the legend lacks, and refuse a raster that is mostly of them."""
    classified = {number: count for number, count in pixels.items() if number != 0}
    unlisted = {number: count for number, count in classified.items() if number not in legend}
    share = sum(unlisted.values()) / max(1, sum(classified.values()))
    if share > 0.5 and (preset or share == 1):
        cause = f"is mostly of classes that {preset or 'its table'} lacks"
        remedy = "Choose another `preset`, or list them in `classes`."
        listed = _list_classes(unlisted)
        raise DataError(f"{cause} ({listed})", remedy, path=label, code="unknown-classes")
    if unlisted:
        context.warn(
            "unknown-classes",
            label,
            f"classes {_list_classes(unlisted)} ({share:.1%} of its pixels) have no surface"
            " code, and count as unknown; list them in `classes`",
        )


def _with_chunks(tile: Tile, parts: Sequence[tuple[ChunkJob, ChunkCensus]]) -> Tile:
    chunks = tuple(
        Chunk(job.box, census.windows, job.cache_path) for job, census in parts if job.purpose
    )
    return replace(tile, chunks=chunks)
