"""Keeping a source to an `area`, and out of an `exclude`."""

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
from terrain_io.geo.regions import Box, ImwArea, Outline, Region, box_of, merged, sheet_region
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, RecipeError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import vector_parts

# As a recipe has it, once checked: a box, or a list of boxes, sheets and polygon files.
AreaValue: TypeAlias = tuple[float, ...] | tuple[str | tuple[float, ...], ...]
_DATUM_SHIFT_M = 240  # more than NAD27 moves a point in Canada
_NUMBERS = re.compile(r"[-+\d.,;\s\[\]\N{MINUS SIGN}]+")


def check_area(value: object) -> object:
    """Normalise a box, a sheet or a polygon file, or a list of them, as typed."""
    if isinstance(value, str) and _NUMBERS.fullmatch(value):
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
    """The nodes that are in every area, and in nothing excluded. An area is a union of regions."""

    target: Target
    areas: tuple[tuple[Region, ...], ...] = ()
    excluded: tuple[Region, ...] = ()
    files: tuple[str, ...] = ()  # that the outlines came from
    findings: tuple[Finding, ...] = ()  # about the files of the last area and exclusion

    def narrowed(
        self, area: AreaValue | None, exclude: AreaValue | None, find: Callable[[str], Path]
    ) -> "Clip":
        """Add an area and an exclusion. `find` finds a polygon file."""
        files, findings = list(self.files), list[Finding]()

        def region(part: str | tuple[float, ...]) -> Region:
            if not isinstance(part, str):
                return box_of(part)
            if sheet := sheet_region(part.strip()):
                return sheet
            files.extend(map(str, vector_parts(path := _polygon_file(part, find))))
            return _outline(path, self.target.datum, findings)

        def regions(value: Any) -> tuple[Region, ...]:
            is_one_box = bool(value) and isinstance(value[0], float)
            return merged([*map(region, [value] if is_one_box else value or ())])

        areas = (*self.areas, regions(area)) if area else self.areas
        excluded = self.excluded + regions(exclude)
        return Clip(self.target, areas, excluded, tuple(files), tuple(findings))

    def widened(self) -> "Clip":
        """Take in the nodes just outside its areas, so that every place inside has a height."""
        areas = tuple(tuple(region.widened() for region in area) for area in self.areas)
        return replace(self, areas=areas)

    def on_lattice(self) -> "Clip":
        """Make a clip of the 500 m lattice that holds every node that its own nodes lie between."""
        areas = tuple(
            tuple(Box(box).widened() for region in area for box in region.boxes())
            for area in self.areas
        )
        return Clip(ZoneTarget(self.target.datum), areas)

    @cached_property
    def windows(self) -> tuple[Window, ...] | None:
        """Windows that together hold its nodes; None if no area limits it."""
        common = None
        for area in self.areas:
            own = [window for region in area for window in region.windows(self.target)]
            common = own if common is None else overlaps(own, common)
        return None if common is None else tuple(common)

    @cached_property
    def boxes(self) -> list[Bounds] | None:
        """WGS84 boxes that together hold every post that its nodes need; None with no area."""
        if self.windows is None:
            return None
        outlines = (
            self.target.to_crs(w.zone, *box_outline(w.x0 - 1, w.y0 - 1, w.x1, w.y1), WGS84)[::-1]
            for w in self.windows
        )
        within = [box for region in self.areas[-1] for box in region.boxes()]
        reach_m = self.target.reach_m + _DATUM_SHIFT_M
        return [
            _common(generous, box, reach_m)
            for generous in (_bounds_of(*outline) for outline in outlines)
            for box in filter(generous.meets, within)
        ]

    def reaches(self, windows: Sequence[Window]) -> bool:
        return self.windows is None or any(
            map(any, (map(w.overlaps, self.windows) for w in windows))
        )

    def holds(self, window: Window) -> Bools:
        def in_any(regions: Sequence[Region]) -> Bools:
            masks = (region.holds(window, self.target) for region in regions)
            return reduce(np.logical_or, masks, np.zeros(window.shape, bool))

        return reduce(np.logical_and, map(in_any, self.areas), ~in_any(self.excluded))

    def apply(self, source: Source) -> Source:
        return Clipped(source, self, self.windows) if self.areas or self.excluded else source


@dataclass(frozen=True)
class Clipped:
    """A source that is asked for nothing outside `limits`, and gives nothing outside the clip."""

    source: Source
    clip: Clip
    limits: tuple[Window, ...] | None
    is_narrowed: bool = False  # by `within`, to the ground of files that are made in any case

    @property
    def files(self) -> Sequence[str]:
        return [*self.source.files, *self.clip.files]

    def windows(self) -> Sequence[Window]:
        if self.limits is None:
            return self.source.windows()
        if self.is_narrowed:
            return overlaps(self.source.windows(), self.limits)
        # A last row that is only the next file's first would make that file for nothing.
        owned = [
            replace(w, y1=w.y1 - 1)
            if self._is_of_files
            and (north := ImwSheet.owning(w.zone, w.y1 - 1))
            and north.window.y0 == w.y1 - 1
            else w
            for w in self.limits
        ]
        return overlaps(self.source.windows(), owned)

    def within(self, window: Window) -> "Clipped":
        if self.limits is None:
            return replace(self, source=self.source.within(window))
        limits = overlaps([window], self.limits)
        near = reduce(Window.union, limits) if limits else replace(window, x1=window.x0)
        return Clipped(self.source.within(near), self.clip, tuple(limits), is_narrowed=True)

    def sample(self, window: Window) -> Patch:
        whole = Patch(None, None, np.full(window.shape, NO_ORIGIN, np.int32))
        for part in [window] if self.limits is None else overlaps([window], self.limits):
            patch, is_kept, at = (
                self.source.sample(part),
                self.clip.holds(part),
                part.slices_in(window),
            )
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
    def _is_of_files(self) -> bool:
        regions = (region for area in self.clip.areas for region in area)
        is_on_lattice = isinstance(self.clip.target, ZoneTarget)
        return is_on_lattice and any(isinstance(region, ImwArea) for region in regions)


def overlaps(first: Sequence[Window], second: Sequence[Window]) -> list[Window]:
    """List the nodes that each of the first windows shares with each of the second."""
    return [one.intersection(other) for one in first for other in second if one.overlaps(other)]


def _bounds_of(lat: Floats, lon: Floats) -> Bounds:
    """Bound an outline. One that runs off the map, or round a pole, may enclose any ground."""
    if np.isfinite(lat + lon).all():
        found = Bounds.of_points(lat, lon)
        if found.east - found.west < 180:
            return found
    return Bounds(-180, -90, 180, 90)


def _common(generous: Bounds, box: Bounds, reach_m: float) -> Bounds:
    """Cut `generous` down to `box`, with room for the posts round a node at its edge."""
    reach_deg = reach_m / METRES_PER_DEGREE
    wide_deg = reach_deg / math.cos(math.radians(min(max(-box.south, box.north), 85)))
    turn = 360 * round((generous.west + generous.east - box.west - box.east) / 720)
    return Bounds(
        max(generous.west, box.west + turn - wide_deg),
        max(generous.south, box.south - reach_deg),
        min(generous.east, box.east + turn + wide_deg),
        min(generous.north, box.north + reach_deg),
    )


def _polygon_file(written: str, find: Callable[[str], Path]) -> Path:
    try:
        return find(written)
    except RecipeError as error:
        remedy = "An area is a box, a polygon file, or sheets like NL18, 31G and 31G-05."
        raise RecipeError("is neither a sheet nor a file", remedy, path=written) from error


def _outline(path: Path, datum: Datum, findings: list[Finding]) -> Outline:
    from terrain_io.exchange.vectors import read_outline  # slow to import; seldom needed

    polygons = read_outline(path, WGS84, datum.shift, findings)
    west, south, east, north = polygons.bounds
    if not polygons.area or max(-south, north) > 90 or max(-west, east) > 360:
        remedy = "Save it with its CRS, or in longitude and latitude."
        raise DataError("encloses no place on the earth", remedy, path=path, code="bad-crs")
    return Outline(polygons)
