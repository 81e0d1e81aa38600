"""Which nodes a zone fills, and which of them a region touches."""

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

OVERLAP_M = 600

_HALF_ZONE_DEG = ZONE_WIDTH_DEG / 2
_OVERLAP_DEG_AT_EQUATOR = 0.008  # the overlap, with room to spare
_LAT_LIMIT_DEG = 84.3  # the last row of pages ends a little past 84
_EDGE_POINTS = 4001  # along a zone's meridian: more follow it closer, and take longer


def zone_mask(window: Window, datum: Datum) -> Bools:
    """Mark the nodes that a build fills: inside the zone, or up to 0.6 km past its meridians."""
    reach = _reach_by_row(datum)[np.minimum(np.abs(np.arange(window.y0, window.y1)), LIMIT_Y)]
    distance = np.abs(np.arange(window.x0, window.x1) - CENTRAL_X).astype(np.int16)
    return distance <= reach[:, None]


def build_window(sheet: ImwSheet, datum: Datum) -> Window:
    """Find the sheet's whole pages, less the columns of pages that lie outside its zone."""
    whole = sheet.window
    reach = int(_reach_by_row(datum)[min(abs(whole.y0), abs(whole.y1 - 1))])
    first, last = ((CENTRAL_X + dx - FIRST_PAGE_X) // PAGE_STEP_X for dx in (-reach, reach))
    return Window.of_pages(sheet.zone, range(first, last + 1), sheet.page_rows)


def windows_covering(
    west: float, south: float, east: float, north: float, datum: Datum
) -> list[Window]:
    """Find, for each zone that fills any of a box on `datum`, a window that holds those nodes.

    `east` may exceed 180 for a box across the antimeridian.
    """
    return windows_covering_each(np.array([[west, south, east, north]]), datum)[0]


def windows_covering_each(boxes_deg: Floats, datum: Datum) -> list[list[Window]]:
    """Do `windows_covering` for many (west, south, east, north) rows at once."""
    west, south, east, north = boxes_deg.T
    reachable = (south < _LAT_LIMIT_DEG) & (north > -_LAT_LIMIT_DEG)
    south, north = np.clip([south, north], -_LAT_LIMIT_DEG, _LAT_LIMIT_DEG)
    overlap = _OVERLAP_DEG_AT_EQUATOR / np.cos(np.radians(np.maximum(abs(south), abs(north))))
    first_zone = zone_of(west - overlap)
    spans = np.floor((east + overlap) / ZONE_WIDTH_DEG) - np.floor(
        (west - overlap) / ZONE_WIDTH_DEG
    )
    windows: list[list[Window]] = [[] for _ in boxes_deg]
    for zone in range(1, ZONE_COUNT + 1):
        steps = (zone - first_zone) % ZONE_COUNT
        boxes = np.flatnonzero(reachable & (steps <= spans))
        if not boxes.size:
            continue
        centre = (np.floor((west - overlap) / ZONE_WIDTH_DEG) + steps + 0.5) * ZONE_WIDTH_DEG
        limit = _HALF_ZONE_DEG + overlap
        wraps = steps + ZONE_COUNT <= spans  # a box round the world meets this zone at both ends
        offsets = np.clip([np.where(wraps, -limit, west - centre), east - centre], -limit, limit)
        bounds_m = _utm_bounds(zone, offsets[:, boxes], south[boxes], north[boxes], datum)
        for box, box_bounds_m in zip(boxes.tolist(), bounds_m.tolist(), strict=True):
            window = Window.inside(zone, *box_bounds_m)
            if not window.is_empty:
                windows[box].append(window)
    return windows


def outside_nad27(lon: float, lat: float, *, is_source_nad27: bool = False) -> DataError:
    """Make the error for data said to be on NAD27, or wanted on it, far from its home."""
    remedy = 'Set datum = "WGS84" in the recipe, or pass --datum WGS84 to convert.'
    return DataError(
        f"{'claims the datum NAD27, but ' * is_source_nad27}lies near {lat:.1f}, {lon:.1f},"
        " outside North America, where NAD27 is not defined",
        f"Name its true CRS with `crs`. {remedy}" if is_source_nad27 else remedy,
        code="datum-mismatch",
    )


def _utm_bounds(zone: int, offsets: Floats, south: Floats, north: Floats, datum: Datum) -> Floats:
    """Bound a graticule box: its extremes are at a corner, the equator or the central meridian."""
    lons = central_meridian(zone) + np.stack([*offsets, np.clip(0, *offsets)])
    lats = np.stack([south, north, np.clip(0, south, north)])
    eastings_m, northings_m = datum.project(zone, lons[:, None], lats[None])
    low = [values.min(axis=(0, 1)) - 1 for values in (eastings_m, northings_m)]
    high = [values.max(axis=(0, 1)) + 1 for values in (eastings_m, northings_m)]
    return np.stack([*low, *high], axis=1)


@cache
def _reach_by_row(datum: Datum) -> Ints:
    """Count, for each |y|, the nodes either side of the central meridian that are filled."""
    lats = np.linspace(0, _LAT_LIMIT_DEG, _EDGE_POINTS)
    eastings_m, northings_m = datum.project(1, central_meridian(1) + _HALF_ZONE_DEG, lats)
    edge_m = np.interp(np.arange(LIMIT_Y + 1) * SPACING_M, northings_m, eastings_m)
    return ((edge_m + OVERLAP_M) // SPACING_M - CENTRAL_X).astype(np.int16)
