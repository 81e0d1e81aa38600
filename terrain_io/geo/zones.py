"""Find which nodes of the lattice each UTM zone fills, and which of them lie in a box."""

from functools import cache

import numpy as np

from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import LIMIT_Y, ImwSheet
from terrain_io.geo.lattice import (
    CENTRAL_X,
    FIRST_PAGE_X,
    PAGE_STEP_X,
    SPACING_M,
    ZONE_COUNT,
    ZONE_WIDTH_DEG,
    Window,
    central_meridian,
    zone_of,
)
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError

# A zone is filled this far past its meridians, into the next zone.
OVERLAP_M = 600

_HALF_ZONE_DEG = ZONE_WIDTH_DEG / 2
# This is the overlap in degrees of longitude, with room to spare.
_OVERLAP_DEG_AT_EQUATOR = 0.008
# The last row of pages ends a little past 84 degrees.
_LAT_LIMIT_DEG = 84.3
# A zone's edge is interpolated between this many points, which lie about 2 km apart.
_EDGE_POINTS = 4001


def zone_mask(window: Window, datum: Datum) -> Bools:
    """Mark the nodes that a build fills: inside the zone, or up to 0.6 km past its meridians."""
    rows_from_equator = np.minimum(np.abs(np.arange(window.y0, window.y1)), LIMIT_Y)
    half_width = _half_width_by_row(datum)[rows_from_equator]
    distance = np.abs(np.arange(window.x0, window.x1) - CENTRAL_X).astype(np.int16)
    return distance <= half_width[:, None]


def build_window(sheet: ImwSheet, datum: Datum) -> Window:
    """Find the sheet's whole pages, less the columns of pages that lie outside its zone."""
    whole = sheet.window
    half_width = int(_half_width_by_row(datum)[min(abs(whole.y0), abs(whole.y1 - 1))])
    first, last = (
        (CENTRAL_X + dx - FIRST_PAGE_X) // PAGE_STEP_X for dx in (-half_width, half_width)
    )
    return Window.of_pages(sheet.zone, range(first, last + 1), sheet.page_rows)


def windows_covering(
    west: float, south: float, east: float, north: float, datum: Datum
) -> list[Window]:
    """Find the windows that hold the nodes of a box, one for each zone that it touches.

    The box is in degrees on `datum`. `east` may exceed 180 for a box across the antimeridian.
    """
    return windows_covering_each(np.array([[west, south, east, north]]), datum)[0]


def windows_covering_each(boxes_deg: Floats, datum: Datum) -> list[list[Window]]:
    """Find the windows of `windows_covering` for many rows of (west, south, east, north)."""
    west, south, east, north = boxes_deg.T
    has_nodes = (south < _LAT_LIMIT_DEG) & (north > -_LAT_LIMIT_DEG)
    south, north = np.clip([south, north], -_LAT_LIMIT_DEG, _LAT_LIMIT_DEG)
    overlap_deg = _OVERLAP_DEG_AT_EQUATOR / np.cos(np.radians(np.maximum(abs(south), abs(north))))
    first_zone = zone_of(west - overlap_deg)
    # A strip is a zone's span of longitude, numbered from Greenwich without wrapping round.
    first_strip = np.floor((west - overlap_deg) / ZONE_WIDTH_DEG)
    extra_zones = np.floor((east + overlap_deg) / ZONE_WIDTH_DEG) - first_strip
    windows: list[list[Window]] = [[] for _ in boxes_deg]
    for zone in range(1, ZONE_COUNT + 1):
        zone_offsets = (zone - first_zone) % ZONE_COUNT
        boxes = np.flatnonzero(has_nodes & (zone_offsets <= extra_zones))
        if not boxes.size:
            continue
        centre = (first_strip + zone_offsets + 0.5) * ZONE_WIDTH_DEG
        limit = _HALF_ZONE_DEG + overlap_deg
        # A box right round the world meets this zone at both of its ends.
        wraps = zone_offsets + ZONE_COUNT <= extra_zones
        offsets = np.clip([np.where(wraps, -limit, west - centre), east - centre], -limit, limit)
        bounds_m = _utm_bounds(zone, offsets[:, boxes], south[boxes], north[boxes], datum)
        for box, box_bounds_m in zip(boxes.tolist(), bounds_m.tolist(), strict=True):
            window = Window.inside(zone, *box_bounds_m)
            if not window.is_empty:
                windows[box].append(window)
    return windows


def outside_nad27(lon: float, lat: float, *, is_source_nad27: bool = False) -> DataError:
    """Make the error for data outside North America that is on NAD27, or is wanted on it."""
    cause = f"lies near {lat:.1f}, {lon:.1f}, outside North America, where NAD27 is not defined"
    remedy = 'Set datum = "WGS84" in the recipe, or pass --datum WGS84 to convert.'
    if is_source_nad27:
        cause = f"claims the datum NAD27, but {cause}"
        remedy = f"Name its true CRS with `crs`. {remedy}"
    return DataError(cause, remedy, code="datum-mismatch")


def _utm_bounds(zone: int, offsets: Floats, south: Floats, north: Floats, datum: Datum) -> Floats:
    """Find the UTM bounds of boxes whose west and east are `offsets` from the central meridian.

    A box's extremes lie at a corner, on the equator or on the central meridian.
    """
    lons = central_meridian(zone) + np.stack([*offsets, np.clip(0, *offsets)])
    lats = np.stack([south, north, np.clip(0, south, north)])
    eastings_m, northings_m = datum.project(zone, lons[:, None], lats[None])
    # A margin of 1 m keeps a node on the box's edge from being lost to rounding.
    low = [values.min(axis=(0, 1)) - 1 for values in (eastings_m, northings_m)]
    high = [values.max(axis=(0, 1)) + 1 for values in (eastings_m, northings_m)]
    return np.stack([*low, *high], axis=1)


@cache
def _half_width_by_row(datum: Datum) -> Ints:
    """Count the filled nodes on each side of the central meridian, in each row from the equator."""
    lats = np.linspace(0, _LAT_LIMIT_DEG, _EDGE_POINTS)
    eastings_m, northings_m = datum.project(1, central_meridian(1) + _HALF_ZONE_DEG, lats)
    edge_m = np.interp(np.arange(LIMIT_Y + 1) * SPACING_M, northings_m, eastings_m)
    return ((edge_m + OVERLAP_M) // SPACING_M - CENTRAL_X).astype(np.int16)
