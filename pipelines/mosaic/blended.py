"""Blending a source into what lies under it, over `blend_m` metres inside its outer edge.

A node's weight rises linearly with its distance from the edge, by a Euclidean distance transform.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pyproj

from pipelines.sources.base import Patch, Source
from pipelines.sources.clip import Clip, overlaps
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.crs import WGS84, frame_of
from terrain_io.geo.datums import Pair
from terrain_io.geo.lattice import CENTRAL_X, ZONE_COUNT, Window
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.regions import Box
from terrain_io.geo.targets import NO_ZONE, GridTarget, Target, ZoneTarget
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError

MAX_BLEND_NODES = 1000

# These three distances are multiples of the blend's width.
_GAP_RADIUS = 0.5  # A gap in a source is an edge if a disc of this radius fits in it.
_CORNER_REACH = 0.75  # The corners of such a gap count too, this far from the disc's centre.
_MARGIN = 1 + _CORNER_REACH + _GAP_RADIUS  # Ground this far away can change a node's weight.
_SLACK_M = 1500  # This allows for a datum shift, and for the nodes added round an area.
_BAND_M = 50_000  # A grid's scale is taken as constant over a band of latitude this wide.
_MAX_LAT_DEG = 85


@dataclass(frozen=True)
class BlendedSource:
    """A `Source` whose patches have weights that fall to 0 at its edge.

    The edge is found from `footprint`, which is `source` without the build's area applied. The
    boundary of that area is not an edge of the source, and so is not blended.
    """

    source: Source
    footprint: Source
    target: Target
    blend_m: float
    next_zones: tuple[Source, ...] = ()  # `within` puts the footprint in the adjoining zones here.

    def __post_init__(self) -> None:
        if self.blend_m > MAX_BLEND_NODES * self.target.spacing_m:
            raise DataError(
                f"blend_m = {self.blend_m:g} is over {MAX_BLEND_NODES:,} times the output's"
                f" spacing of {self.target.spacing_m:.3g} m",
                "Narrow the blend, or choose a coarser resolution.",
                code="too-large",
            )

    @property
    def files(self) -> list[str]:
        footprints = self.footprint, *self.next_zones
        return [*self.source.files, *(file for each in footprints for file in each.files)]

    def windows(self) -> list[Window]:
        return list(self.source.windows())

    def within(self, window: Window) -> Self:
        source = self.source.within(window)
        if not (extent := _extent(source, window)):
            return replace(self, source=source)
        wide = reduce(Window.union, (wide for _, wide, _ in self._bands(extent)))
        return replace(
            self,
            source=source,
            footprint=self.footprint.within(wide),
            next_zones=tuple(source.within(near) for source, near in self._adjoining_zones(wide)),
        )

    def sample(self, window: Window) -> Patch:
        patch = self.source.sample(window)
        if patch.heights_m is None or not (extent := _extent(self.source, window)):
            return patch
        weights = np.ones(window.shape, np.float32)
        for band, wide, steps_m in self._bands(extent):
            distances_m = _distances_to_edge_m(self._gaps(wide), steps_m, self.blend_m)
            shares = distances_m[band.slices_in(wide)] / self.blend_m
            weights[band.slices_in(window)] = np.minimum(shares, 1)
        return replace(patch, weights=weights)

    def _bands(self, window: Window) -> Iterator[tuple[Window, Window, tuple[float, float]]]:
        """Cut a window into bands of one scale.

        Yields each band, the band with its margin, and the metres between its nodes in y and x.
        """
        target, spacing_m = self.target, self.target.spacing_m
        bands = [(window, (spacing_m, spacing_m))]
        if isinstance(target, GridTarget):
            steps_m = [step * spacing_m / max(target.steps) for step in target.steps]
            bands = [(window, (steps_m[1], steps_m[0]))]
            if frame_of(target.crs).period:
                rows = math.ceil(_BAND_M / spacing_m)
                bands = [
                    (
                        replace(window, y0=max(y, window.y0), y1=min(y + rows, window.y1)),
                        _steps_on_ground_m(target, y + rows / 2),
                    )
                    for y in range(window.y0 // rows * rows, window.y1, rows)
                ]
        for band, steps in bands:
            up, across = (math.ceil(_MARGIN * self.blend_m / step_m) + 2 for step_m in steps)
            wide = Window(band.zone, band.x0 - across, band.y0 - up, band.x1 + across, band.y1 + up)
            yield band, wide, steps

    def _adjoining_zones(self, window: Window) -> Iterator[tuple[Source, Window]]:
        """Give the footprint in each adjoining zone, with its nodes that lie on this window."""
        if not isinstance(self.target, ZoneTarget):
            return
        outline = box_outline(window.x0, window.y0, window.x1, window.y1)
        for step, source in zip((-1, 1), self.next_zones or [self.footprint] * 2, strict=True):
            zone = (window.zone + step - 1) % ZONE_COUNT + 1
            x, y = self._in_zone(zone, window.zone, *outline)
            corners = map(int, (x.min(), y.min(), x.max(), y.max()))
            yield source, Window(zone, *corners).padded(4)

    def _in_zone(self, zone: int, from_zone: int, x: Floats, y: Floats) -> Pair:
        crs = self.target.datum.geographic_crs
        x, y = self.target.from_crs(zone, *self.target.to_crs(from_zone, x, y, crs), crs)
        return np.round(x), np.round(y)

    def _gaps(self, window: Window) -> Bools:
        """Mark the nodes with no height. Beyond a zone's meridian, the next zone's nodes tell."""
        is_filled = self.target.is_filled(window)
        is_gap = is_filled & ~_has_height(self.footprint, window)
        is_west = np.arange(window.x0, window.x1) < CENTRAL_X
        sides = [] if is_filled.all() else self._adjoining_zones(window)
        for (source, near), is_on_side in zip(sides, (is_west, ~is_west), strict=False):
            rows, columns = np.nonzero(~is_filled & is_on_side)
            own = columns + float(window.x0), rows + float(window.y0)
            x, y = self._in_zone(near.zone, window.zone, *own)
            at = (y - near.y0).astype(int), (x - near.x0).astype(int)
            is_theirs = self.target.is_filled(near)[at]
            is_gap[rows, columns] |= is_theirs & ~_has_height(source, near)[at]
        return is_gap


def with_margin(area: Clip, blend_m: float) -> Clip:
    """Widen a build's area to take in all the ground that a blend inside it depends on."""
    margin_deg = (_MARGIN * blend_m + 3 * area.target.spacing_m + _SLACK_M) / METRES_PER_DEGREE

    def widened(box: Bounds) -> Box:
        south, north = max(box.south - margin_deg, -90), min(box.north + margin_deg, 90)
        shrink = math.cos(math.radians(min(max(-south, north), _MAX_LAT_DEG)))
        wide_deg = min(margin_deg / shrink, (360 - box.east + box.west) / 2)
        return Box(Bounds(box.west - wide_deg, south, box.east + wide_deg, north))

    areas = (tuple(widened(box) for each in own for box in each.boxes()) for own in area.areas)
    return Clip(area.target, tuple(areas))


def _extent(source: Source, window: Window) -> Window | None:
    """Bound the part of a window that a source may have values in; None if there is none."""
    parts = overlaps([window], source.windows())
    return reduce(Window.union, parts) if parts else None


def _has_height(source: Source, window: Window) -> Bools:
    has_height = np.zeros(window.shape, bool)
    if extent := _extent(source, window):
        heights_m = source.within(extent).sample(extent).heights_m
        if heights_m is not None:
            has_height[extent.slices_in(window)] = np.isfinite(heights_m)
    return has_height


def _steps_on_ground_m(target: GridTarget, row: float) -> tuple[float, float]:
    """Measure a node's steps in y and x, in a grid whose scale depends on its latitude alone."""
    limits = target.from_crs(NO_ZONE, np.zeros(2), np.array([-1.0, 1]) * _MAX_LAT_DEG, WGS84)[1]
    row = float(np.clip(row, *np.sort(limits)))
    lon, lat = target.to_crs(NO_ZONE, np.array([0.0, 0, 1]), row + np.array([0, 1, 0]), WGS84)
    up_m, across_m = pyproj.Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
    return float(up_m), float(across_m)


def _distances_to_edge_m(is_gap: Bools, steps_m: tuple[float, float], blend_m: float) -> Floats:
    """Measure the distance to the nearest gap that is wider than the blend, and so is an edge."""
    from scipy.ndimage import distance_transform_edt  # It is slow to import, and seldom needed.

    def distances_m(is_goal: Bools) -> Floats:
        if not is_goal.any():
            return np.full(is_goal.shape, np.inf)
        # Equal distances that were reached by two paths may differ in their last bit, so round.
        return np.asarray(distance_transform_edt(~is_goal, steps_m)).round(3)

    if not is_gap.any():
        return distances_m(is_gap)
    is_centre = distances_m(~is_gap) > _GAP_RADIUS * blend_m
    reach_m = _CORNER_REACH * blend_m + max(steps_m)
    return distances_m(is_gap & (distances_m(is_centre) <= reach_m))
