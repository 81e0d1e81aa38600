"""Regions that limit a build (boxes, map sheets and polygons), and the nodes that lie in them."""

import math
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from terrain_io.geo.bounds import Bounds
from terrain_io.geo.crs import WGS84
from terrain_io.geo.imw_sheets import BAND_HEIGHT_DEG, ImwSheet
from terrain_io.geo.lattice import ZONE_WIDTH_DEG, Window, central_meridian, wrap_longitude
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.geo.zones import build_window
from terrain_io.support.arrays import Bools, Floats

# South of 75 degrees, a datum shift moves a point less than this.
_SHIFT_MARGIN_DEG = 0.005
# A file's zone overlaps the next, and its rows end near its parallels but not on them. These are
# the allowances in longitude and in latitude.
_IMW_SLACK_DEG = 0.1, 0.3
_ON_EDGE_DEG = 1e-7
# In degrees of latitude, this is a little more than the diagonal between two nodes.
_LOOKUP_MARGIN_DEG = 0.0065
# A few regions are left separate. Merging them would fetch the ground between any two that lie in
# one square degree.
_MAX_SEPARATE_REGIONS = 16
_NTS_AREA = re.compile(r"(\d{1,3})[ _/-]?([A-P])", re.IGNORECASE)
_BOX_FORM = "Write west, south, east, north in degrees, like -76.5, 45, -75, 46"


class Region(ABC):
    """A part of the world.

    Its coordinates are WGS84. With `is_on_own_datum` they are instead on the datum of whatever
    target it is laid on, as a map sheet's edges are.
    """

    is_on_own_datum: bool = False

    @abstractmethod
    def boxes(self) -> list[Bounds]:
        """List boxes that together hold it."""

    @abstractmethod
    def contains(self, lon: Floats, lat: Floats) -> Bools:
        """Tell which points lie in it."""

    def holds(self, window: Window, target: Target) -> Bools:
        """Mark the nodes of a target's window that lie in the region."""
        crs = target.datum.geographic_crs if self.is_on_own_datum else WGS84
        return self.contains(*target.positions(window, crs))

    @abstractmethod
    def widened(self) -> "Region":
        """Widen the region to take in the four nodes round each point, which a lookup needs."""

    def windows(self, target: Target) -> list[Window]:
        """List windows that together hold its nodes."""
        boxes = []
        for west, south, east, north in self.boxes():
            # Each box is widened, because the target may be on another datum.
            dlon, dlat = _SHIFT_MARGIN_DEG / _longitude_scale(south, north), _SHIFT_MARGIN_DEG
            boxes.append((west - dlon, south - dlat, east + dlon, north + dlat))
        covering = target.windows_covering(np.reshape(boxes, (-1, 4)))
        return [window for each in covering for window in each]


@dataclass(frozen=True)
class Box(Region):
    """A region between two meridians and two parallels."""

    bounds: Bounds
    is_on_own_datum: bool = False

    def boxes(self) -> list[Bounds]:
        return [self.bounds]

    def contains(self, lon: Floats, lat: Floats) -> Bools:
        west, south, east, north = self.bounds
        # A box's edge may be a central meridian, which is a line of nodes.
        is_between = (lon - west + _ON_EDGE_DEG) % 360 <= east - west + 2 * _ON_EDGE_DEG
        return np.asarray(
            is_between & (lat >= south - _ON_EDGE_DEG) & (lat <= north + _ON_EDGE_DEG)
        )

    def widened(self) -> "Box":
        west, south, east, north = self.bounds
        margin_deg = min(
            _LOOKUP_MARGIN_DEG / _longitude_scale(south, north), (360 - east + west) / 2
        )
        south, north = max(south - _LOOKUP_MARGIN_DEG, -90), min(north + _LOOKUP_MARGIN_DEG, 90)
        return replace(self, bounds=Bounds(west - margin_deg, south, east + margin_deg, north))


@dataclass(frozen=True)
class ImwArea(Region):
    """The nodes of one IMW file, with its copy of the next file's first row."""

    sheet: ImwSheet

    @property
    def _nominal_box(self) -> Box:
        """The sheet's 6 by 4 degrees, which serve for any target but the lattice."""
        west = central_meridian(self.sheet.zone) - ZONE_WIDTH_DEG / 2
        south = self.sheet.band * BAND_HEIGHT_DEG
        return Box(Bounds(west, south, west + ZONE_WIDTH_DEG, south + BAND_HEIGHT_DEG))

    def boxes(self) -> list[Bounds]:
        west, south, east, north = self._nominal_box.bounds
        slack_lon, slack_lat = _IMW_SLACK_DEG
        return [Bounds(west - slack_lon, south - slack_lat, east + slack_lon, north + slack_lat)]

    def contains(self, lon: Floats, lat: Floats) -> Bools:
        return self._nominal_box.contains(lon, lat)

    def widened(self) -> "ImwArea":
        return self

    def windows(self, target: Target) -> list[Window]:
        if not isinstance(target, ZoneTarget):
            return self._nominal_box.windows(target)
        return [build_window(self.sheet, target.datum)]

    def holds(self, window: Window, target: Target) -> Bools:
        if not isinstance(target, ZoneTarget):
            return self._nominal_box.holds(window, target)
        is_inside = np.zeros(window.shape, bool)
        is_inside[window.intersection(self.sheet.window).slices_in(window)] = True
        return is_inside


@dataclass(frozen=True)
class Outline(Region):
    """A region inside a shapely polygon or multipolygon, in degrees."""

    polygons: Any
    is_on_own_datum: bool = False

    def boxes(self) -> list[Bounds]:
        """Cut it at whole degrees, so that a long or scattered outline takes in little else."""
        import shapely

        west, south, east, north = self.polygons.bounds
        lon, lat = np.meshgrid(
            range(math.floor(west), math.ceil(east)), range(math.floor(south), math.ceil(north))
        )
        parts = shapely.intersection(shapely.box(lon, lat, lon + 1, lat + 1).ravel(), self.polygons)
        return [Bounds(*each) for each in shapely.bounds(parts[shapely.area(parts) > 0]).tolist()]

    def contains(self, lon: Floats, lat: Floats) -> Bools:
        import shapely

        shapely.prepare(self.polygons)
        west, _, east, _ = self.polygons.bounds
        return np.asarray(
            shapely.intersects_xy(self.polygons, wrap_longitude(lon, (west + east) / 2), lat)
        )

    def widened(self) -> "Outline":
        """Buffer each degree of latitude separately, as a degree of longitude varies in length."""
        import shapely

        west, south, east, north = self.polygons.bounds
        strips = []
        for lat in range(math.floor(south), math.ceil(north)):
            strip = self.polygons & shapely.box(west, lat, east, lat + 1)
            strips.append(_buffer_on_ground(strip, _longitude_scale(lat, lat + 1)))
        return replace(self, polygons=shapely.union_all(strips))


def merge_regions(regions: Sequence[Region]) -> tuple[Region, ...]:
    """Merge many regions into outlines, so that a node need not be tested against each one."""
    if len(regions) <= _MAX_SEPARATE_REGIONS:
        return tuple(regions)
    import shapely

    shapes = defaultdict(list)
    separate = []
    for region in regions:
        if isinstance(region, Outline) and max(map(abs, region.polygons.bounds)) <= 180:
            shapes[region.is_on_own_datum].append(region.polygons)
        elif isinstance(region, Box):
            west, south, east, north = region.bounds + _ON_EDGE_DEG * np.array([-1, -1, 1, 1])
            shapes[region.is_on_own_datum] += [
                shapely.box(max(west + turn, -180), south, min(east + turn, 180), north)
                for turn in (-360, 0, 360)
                if west + turn < 180 and east + turn > -180
            ]
        else:
            separate.append(region)
    outlines = (
        Outline(shapely.union_all(parts), is_on_own_datum)
        for is_on_own_datum, parts in shapes.items()
    )
    return (*outlines, *separate)


def _buffer_on_ground(area: Any, longitude_scale: float) -> Any:
    """Buffer an area in degrees by the same distance on the ground in every direction."""
    import shapely

    scale = np.array([longitude_scale, 1])
    buffered = shapely.transform(area, lambda xy: xy * scale).buffer(_LOOKUP_MARGIN_DEG)
    return shapely.transform(buffered, lambda xy: xy / scale)


def _longitude_scale(south: float, north: float) -> float:
    """Find the shortest degree of longitude between two latitudes, as a share of the longest."""
    return math.cos(math.radians(min(max(-south, north), 85)))


def box_of(sides: Sequence[float]) -> Box:
    """Make a box from west, south, east and north. A west beyond the east crosses 180 degrees."""
    if len(sides) != 4 or not all(map(math.isfinite, sides)):
        raise ValueError(f"A box has four sides. {_BOX_FORM}")
    west, south, east, north = sides
    if west > east and not east < 0 < west:
        raise ValueError(f"Its west is east of its east. {_BOX_FORM}")
    if west > east:
        east += 360
    if not (-90 <= south < north <= 90 and -360 <= west < east <= min(west + 360, 540)):
        raise ValueError(f"It is not a box on the earth. {_BOX_FORM}")
    return Box(Bounds(west, south, east, north))


def sheet_region(name: str) -> Region | None:
    """Find the region of a sheet named like NL18, 31G or 31G-05, or None for any other name."""
    if imw := ImwSheet.from_name(name.replace("-", "").replace(" ", "")):
        return ImwArea(imw)
    names = [f"{name}-{number}" for number in (1, 13)] if _NTS_AREA.fullmatch(name) else [name]
    if not (sheets := list(filter(None, map(NtsSheet.numbered, names)))):
        return None
    # In an NTS area, sheet 1 is in the south-east corner and sheet 13 in the north-west.
    first, last = sheets[0], sheets[-1]
    return Box(Bounds(last.west, first.south, first.east, last.north), is_on_own_datum=True)
