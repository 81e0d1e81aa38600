"""Clipping a source to a recipe's `area` and `exclude` keys."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pipelines.sources.base import NO_ORIGIN, Patch, Source
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.regions import (
    Box,
    ImwArea,
    Outline,
    Region,
    box_of,
    merge_regions,
    sheet_region,
)
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, RecipeError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import vector_parts

# A checked area is one box, or a tuple of boxes, sheets' names and polygon files' paths.
AreaValue: TypeAlias = tuple[float, ...] | tuple[str | tuple[float, ...], ...]
_MAX_DATUM_SHIFT_M = 240  # NAD27 differs from WGS84 by less than this in Canada.
_LIST_OF_NUMBERS = re.compile(r"[-+\d.,;\s\[\]\N{MINUS SIGN}]+")


def check_area(value: object) -> object:
    """Turn an area as it was typed into an `AreaValue`, or raise `ValueError`."""
    if isinstance(value, str) and _LIST_OF_NUMBERS.fullmatch(value):
        words = re.findall(r"[^\s,;\[\]]+", value.replace("\N{MINUS SIGN}", "-"))
        value = [float(word) for word in words]
    elif isinstance(value, str):
        words = re.split(r"[\s,;]+", value.strip())
        value = words if all(map(sheet_region, words)) else [value]
    if not (isinstance(value, list | tuple) and value):
        raise ValueError("Give a box, a polygon file, or IMW or NTS sheets")
    if all(isinstance(each, int | float) for each in value):
        box_of(value)
        return tuple(map(float, value))
    parts = [each if isinstance(each, str) else check_area(each) for each in value]
    if any(isinstance(each, tuple) and not isinstance(each[0], float) for each in parts):
        raise ValueError("A list within a list is a box: four numbers")
    return tuple(parts)


@dataclass(frozen=True)
class Clip:
    """The nodes of a target that lie in every one of some areas, and in no excluded region."""

    target: Target
    areas: tuple[tuple[Region, ...], ...] = ()
    """The areas, each of which is the union of its regions."""
    excluded: tuple[Region, ...] = ()
    files: tuple[str, ...] = ()
    """The files that polygons were read from."""
    findings: tuple[Finding, ...] = ()
    """The warnings about the polygon files that were added last."""

    def narrowed(
        self, area: AreaValue | None, exclude: AreaValue | None, find: Callable[[str], Path]
    ) -> "Clip":
        """Return a clip with one more area and exclusion. `find` gives a polygon file's path."""
        files, findings = list(self.files), list[Finding]()

        def region(part: str | tuple[float, ...]) -> Region:
            if not isinstance(part, str):
                return box_of(part)
            if sheet := sheet_region(part.strip()):
                return sheet
            path = _find_polygon_file(part, find)
            files.extend(map(str, vector_parts(path)))
            return _read_outline(path, self.target.datum, findings)

        def regions(value: Any) -> tuple[Region, ...]:
            is_one_box = bool(value) and isinstance(value[0], float)
            parts = [value] if is_one_box else value or ()
            return merge_regions([region(part) for part in parts])

        areas = (*self.areas, regions(area)) if area else self.areas
        excluded = self.excluded + regions(exclude)
        return Clip(self.target, areas, excluded, tuple(files), tuple(findings))

    def widened(self) -> "Clip":
        """Add the nodes just outside its areas, so that every place inside can be interpolated."""
        areas = tuple(tuple(region.widened() for region in area) for area in self.areas)
        return replace(self, areas=areas)

    def on_lattice(self) -> "Clip":
        """Return a clip of the 500 m lattice, wide enough to interpolate at this one's nodes."""
        areas = tuple(
            tuple(Box(box).widened() for region in area for box in region.boxes())
            for area in self.areas
        )
        return Clip(ZoneTarget(self.target.datum), areas)

    @cached_property
    def windows(self) -> tuple[Window, ...] | None:
        """Windows that together contain its nodes, or None if no area limits it."""
        common = None
        for area in self.areas:
            own = [window for region in area for window in region.windows(self.target)]
            common = own if common is None else overlaps(own, common)
        return None if common is None else tuple(common)

    @cached_property
    def boxes(self) -> list[Bounds] | None:
        """WGS84 boxes that contain every post that its nodes need, or None if no area limits it."""
        if self.windows is None:
            return None
        area_boxes = [box for region in self.areas[-1] for box in region.boxes()]
        reach_m = self.target.reach_m + _MAX_DATUM_SHIFT_M
        boxes = []
        for window in self.windows:
            x, y = box_outline(window.x0 - 1, window.y0 - 1, window.x1, window.y1)
            lon, lat = self.target.to_crs(window.zone, x, y, WGS84)
            bounds = _bounds_of(lat, lon)
            boxes += [_crop_bounds(bounds, box, reach_m) for box in area_boxes if bounds.meets(box)]
        return boxes

    def reaches(self, windows: Sequence[Window]) -> bool:
        """Tell whether any of these windows may contain one of its nodes."""
        if self.windows is None:
            return True
        return any(window.overlaps(own) for window in windows for own in self.windows)

    def holds(self, window: Window) -> Bools:
        """Mark the nodes of a window that are in the clip."""

        def in_any(regions: Sequence[Region]) -> Bools:
            masks = (region.holds(window, self.target) for region in regions)
            return reduce(np.logical_or, masks, np.zeros(window.shape, bool))

        return reduce(np.logical_and, map(in_any, self.areas), ~in_any(self.excluded))

    def apply(self, source: Source) -> Source:
        """Wrap a source so that it gives nothing outside the clip."""
        return ClippedSource(source, self, self.windows) if self.areas or self.excluded else source


@dataclass(frozen=True)
class ClippedSource:
    """A source that is sampled only within `limits`, and gives nothing outside the clip."""

    source: Source
    clip: Clip
    limits: tuple[Window, ...] | None
    is_narrowed: bool = False
    """Whether `within` made it. Its windows then no longer decide which files are built."""

    @property
    def files(self) -> Sequence[str]:
        return [*self.source.files, *self.clip.files]

    def windows(self) -> Sequence[Window]:
        if self.limits is None:
            return self.source.windows()
        limits = self.limits
        if self._follows_imw_sheets and not self.is_narrowed:
            limits = tuple(map(_without_next_sheet, limits))
        return overlaps(self.source.windows(), limits)

    def within(self, window: Window) -> "ClippedSource":
        if self.limits is None:
            return replace(self, source=self.source.within(window))
        limits = overlaps([window], self.limits)
        empty = replace(window, x1=window.x0)
        near = reduce(Window.union, limits) if limits else empty
        return ClippedSource(self.source.within(near), self.clip, tuple(limits), is_narrowed=True)

    def sample(self, window: Window) -> Patch:
        whole = Patch(None, None, np.full(window.shape, NO_ORIGIN, np.int32))
        for part in [window] if self.limits is None else overlaps([window], self.limits):
            patch = self.source.sample(part)
            is_kept = self.clip.holds(part)
            at = part.slices_in(window)
            np.copyto(whole.origins[at], patch.origins, where=is_kept)
            if patch.heights_m is not None:
                if whole.heights_m is None:
                    whole.heights_m = np.full(window.shape, np.nan, patch.heights_m.dtype)
                np.copyto(whole.heights_m[at], patch.heights_m, where=is_kept)
            if patch.codes is not None:
                if whole.codes is None:
                    whole.codes = np.zeros(window.shape, np.uint8)
                np.copyto(whole.codes[at], patch.codes, where=is_kept)
            whole.findings += patch.findings
            whole.spacings_m = patch.spacings_m
        return whole

    @property
    def _follows_imw_sheets(self) -> bool:
        regions = (region for area in self.clip.areas for region in area)
        is_on_lattice = isinstance(self.clip.target, ZoneTarget)
        return is_on_lattice and any(isinstance(region, ImwArea) for region in regions)


def _without_next_sheet(window: Window) -> Window:
    """Drop a top row that is only the first of the next IMW sheet, whose file is not wanted."""
    top_row = window.y1 - 1
    sheet = ImwSheet.owning(window.zone, top_row)
    return replace(window, y1=top_row) if sheet and sheet.window.y0 == top_row else window


def overlaps(first: Sequence[Window], second: Sequence[Window]) -> list[Window]:
    """List the intersection of each of the first windows with each of the second that it meets."""
    return [one.intersection(other) for one in first for other in second if one.overlaps(other)]


def _bounds_of(lat: Floats, lon: Floats) -> Bounds:
    """Bound an outline. One that runs off the map or round a pole gets the whole world."""
    if np.isfinite(lat + lon).all():
        found = Bounds.of_points(lat, lon)
        if found.east - found.west < 180:
            return found
    return Bounds(-180, -90, 180, 90)


def _crop_bounds(bounds: Bounds, box: Bounds, reach_m: float) -> Bounds:
    """Crop `bounds` to `box`, with a margin of `reach_m` for the posts round a node at its edge."""
    reach_lat_deg = reach_m / METRES_PER_DEGREE
    reach_lon_deg = reach_lat_deg / math.cos(math.radians(min(max(-box.south, box.north), 85)))
    wrap_deg = 360 * round((bounds.west + bounds.east - box.west - box.east) / 720)
    return Bounds(
        max(bounds.west, box.west + wrap_deg - reach_lon_deg),
        max(bounds.south, box.south - reach_lat_deg),
        min(bounds.east, box.east + wrap_deg + reach_lon_deg),
        min(bounds.north, box.north + reach_lat_deg),
    )


def _find_polygon_file(written: str, find: Callable[[str], Path]) -> Path:
    try:
        return find(written)
    except RecipeError as error:
        remedy = "An area is a box, a polygon file, or sheets like NL18, 31G and 31G-05."
        raise RecipeError("is neither a sheet nor a file", remedy, path=written) from error


def _read_outline(path: Path, datum: Datum, findings: list[Finding]) -> Outline:
    from terrain_io.exchange.vectors import read_outline  # It is slow to import.

    polygons = read_outline(path, WGS84, datum.shift, findings)
    west, south, east, north = polygons.bounds
    if not polygons.area or max(-south, north) > 90 or max(-west, east) > 360:
        remedy = "Save it with its CRS, or in longitude and latitude."
        raise DataError("encloses no place on the earth", remedy, path=path, code="bad-crs")
    return Outline(polygons)
