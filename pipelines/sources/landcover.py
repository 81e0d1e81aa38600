"""The `landcover` source: surface codes from a raster of classes."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import shapely
from pydantic import BeforeValidator, field_validator

from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, PathText
from pipelines.sources.public import LocatedOptions
from pipelines.sources.tiles.aggregate import REACH_M
from pipelines.sources.tiles.footprints import footprints, ground_spacing_m
from pipelines.sources.tiles.majority import CoverTile, Landcover
from pipelines.sources.tiles.survey import Candidate, LeftOut, StoredGrid, discover, report_left_out
from terrain_io.geo.crs import WGS84
from terrain_io.pagefile.words import Surface
from terrain_io.raster.door import open_classes
from terrain_io.raster.posts import MAX_CLASS, Overrides
from terrain_io.support.errors import DataError
from terrain_io.support.paths import vector_parts
from terrain_io.typed.land_classes import PRESETS, parse_surface, read_class_table

_OTHER_NAMES = {
    **dict.fromkeys(("canada", "landcoverofcanada", "nrcan"), "nalcms"),
    **dict.fromkeys(("esa", "esaworldcover"), "worldcover"),
}


def _preset_name(value: object) -> object:
    name = re.sub(r"[\s_-]", "", str(value).lower())
    return _OTHER_NAMES.get(name, name)


@dataclass(frozen=True)
class _Census:
    grid: StoredGrid
    pixels: dict[int, int]  # by class


class LandcoverOptions(LocatedOptions):
    kind: Literal["landcover"] = "landcover"
    preset: Annotated[
        Literal["nalcms", "nlcd", "worldcover"] | None, BeforeValidator(_preset_name)
    ] = None
    classes: dict[int, int] | PathText | None = None
    sea: PathText | None = None
    crs: CrsText | None = None
    nodata: float | None = None

    @field_validator("classes", mode="before")
    @classmethod
    def _read_surfaces(cls, value: object) -> object:
        if not isinstance(value, dict):
            return value
        for key in value:
            if not (str(key).isdecimal() and int(key) <= MAX_CLASS):
                raise ValueError(f"{key!r} is not a class, a whole number from 0 to {MAX_CLASS}")
        return {int(key): int(parse_surface(surface)) for key, surface in value.items()}

    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Landcover:
        overrides = Overrides(self.crs, None, self.nodata)
        found: dict[Candidate, _Census] = {}
        for paths in groups:
            found |= _take_censuses(context, paths, overrides)
        table_files = [context.finder.file(self.classes)] if isinstance(self.classes, str) else []
        sea_files = vector_parts(context.finder.file(self.sea)) if self.sea else []
        pixels = sum((Counter(census.pixels) for census in found.values()), Counter[int]())
        return Landcover(
            tiles=_place(context, found),
            classes=self._legend(context, pixels) if found else {},
            datum=context.datum,
            overrides=overrides,
            sea=_cached_sea(context, sea_files) if sea_files else None,
            other_files=tuple(map(str, table_files + sea_files)),
        )

    def _legend(self, context: SourceContext, pixels: Mapping[int, int]) -> dict[int, Surface]:
        """Return the preset, with the user's own classes laid over it."""
        label = ", ".join(self.path)
        if isinstance(self.classes, str):
            own = read_class_table(context.finder.file(self.classes))
        else:
            own = {number: Surface(code) for number, code in (self.classes or {}).items()}
        preset: str | None = self.preset
        if not preset and not own:
            preset = _recognise(pixels, label)
            context.warn(
                label, f'its classes were taken as {preset}; confirm with preset = "{preset}"'
            )
        legend = PRESETS.get(preset or "", {}) | own
        strange = {number: count for number, count in pixels.items() if number not in legend}
        strange.pop(0, None)
        share = sum(strange.values()) / max(1, sum(n for each, n in pixels.items() if each))
        if share > 0.5 and (preset or share == 1):
            cause = f"is mostly of classes that {preset or 'its table'} lacks ({_some(strange)})"
            raise DataError(
                cause, "Choose another `preset`, or list them in `classes`.", path=label
            )
        if strange:
            context.warn(
                label,
                f"classes {_some(strange)} ({share:.1%} of its pixels) have no surface"
                " code, and count as unknown; list them in `classes`",
            )
        return legend


def _recognise(pixels: Mapping[int, int], label: str) -> str:
    """Find the one preset that has every class in the rasters."""
    fitting = [name for name, legend in PRESETS.items() if set(pixels) <= set(legend)]
    if len(fitting) != 1:
        fit = f"fit {' and '.join(fitting)} alike" if fitting else "fit no preset"
        remedy = f"Set `preset` to one of {', '.join(PRESETS)}, or list them in `classes`."
        raise DataError(f"its classes ({_some(pixels) or 'none'}) {fit}", remedy, path=label)
    return fitting[0]


def _some(classes: Iterable[int]) -> str:
    numbers = sorted(classes)
    return ", ".join(map(str, numbers[:12])) + (", ..." if len(numbers) > 12 else "")


def _take_censuses(
    context: SourceContext, paths: Sequence[str], overrides: Overrides
) -> dict[Candidate, _Census]:
    errors_before = len(context.errors)
    jobs = {(candidate, overrides): candidate.files for candidate in discover(context, paths)}
    results = context.examine("classes", _take_census, jobs, _Census | LeftOut)
    report_left_out(
        context, {job[0].address: c for job, c in results.items() if isinstance(c, LeftOut)}
    )
    found = {job[0]: census for job, census in results.items() if isinstance(census, _Census)}
    if not found:
        context.refuse_empty_path(paths[0], "raster", len(context.errors) > errors_before)
    return found


def _take_census(job: tuple[Candidate, Overrides]) -> _Census | LeftOut:
    candidate, overrides = job
    if isinstance(raster := candidate.open(open_classes, overrides), LeftOut):
        return raster
    with raster:
        return _Census(raster.grid, raster.census())


def _place(context: SourceContext, found: Mapping[Candidate, _Census]) -> tuple[CoverTile, ...]:
    grids, tiles = [census.grid for census in found.values()], []
    placements = footprints(grids, context.datum, REACH_M)
    for each, grid, windows in zip(found, grids, placements, strict=True):
        if isinstance(windows, DataError):
            context.reject(DataError(windows.cause, windows.remedy, path=each.label))
        else:
            tiles.append(
                CoverTile(each.address, each.files, ground_spacing_m(grid), tuple(windows))
            )
    # The finer wins, and of two about as fine the later.
    tiles.reverse()
    return tuple(sorted(tiles, key=lambda tile: round(2 * math.log2(tile.spacing_m))))


def _cached_sea(context: SourceContext, files: Sequence[Path]) -> Path:
    def make(path: Path) -> list[str]:
        from terrain_io.exchange.vectors import read_outline  # slow to import; seldom needed

        area = read_outline(files[0], WGS84, context.datum.shift)
        if max(map(abs, area.bounds)) > 360:
            remedy = "Save it with its CRS, or in longitude and latitude."
            raise DataError("names no CRS, and is not in degrees", remedy, path=files[0])
        path.write_bytes(shapely.to_wkb(area))
        return []

    return context.cached_file(".wkb", files, "sea", make)
