"""Finding a raster's footprint: the windows of nodes that it may touch."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum, Pair, in_north_america
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window, wrap_longitude
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.targets import Target
from terrain_io.geo.zones import outside_nad27
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError

_SLACK_M = 20
_NEIGHBOUR_REACH_POSTS = 1.5  # A node in the next tile may need this tile's outer posts.
_PROBES_PER_SIDE = 33  # More probes follow a projected grid's curved edges better, but slowly.
# A box is widened by this share for edges that bow between probes. More would read needless tiles.
_BULGE_SHARE = 0.005


def footprints(
    grids: Sequence[Grid], target: Target, margin_m: float = 0, *, is_datum_checked: bool = False
) -> list[list[Window] | DataError]:
    """Find each grid's window in each zone that it touches, or the reason it cannot be placed.

    A grid outside North America cannot be placed by NAD27, unless `is_datum_checked`.
    """
    by_crs, datum = defaultdict(list), target.datum
    for index, grid in enumerate(grids):
        by_crs[grid.crs].append(index)
    found: dict[int, list[Window] | DataError] = {}
    for indexes in by_crs.values():
        alike = [grids[index] for index in indexes]
        lon, lat = _probe(alike, datum)
        refusals = _refusals(alike, lon, lat, datum, is_datum_checked)
        placed = [at for at in range(len(alike)) if at not in refusals]
        boxes = _boxes([alike[at] for at in placed], lon[placed], lat[placed], datum, margin_m)
        results: dict[int, list[Window] | DataError] = {
            **refusals,
            **dict(zip(placed, target.windows_covering(boxes), strict=True)),
        }
        found |= {indexes[at]: result for at, result in results.items()}
    return [found[index] for index in range(len(grids))]


def _probe(grids: Sequence[Grid], datum: Datum) -> Pair:
    """Lay a net of probes over each grid, and find their longitudes and latitudes.

    The arrays are indexed [grid, probe], and are NaN where the CRS does not reach.
    """
    frame = frame_of(grids[0].crs)
    along = np.linspace(0, 1, 3 if frame.is_geographic else _PROBES_PER_SIDE)
    across, down = (fractions.ravel() for fractions in np.meshgrid(along, along))
    table = np.array([(*g.coefficients, *g.shape, g.is_cell) for g in grids])
    a, b, x0, d, e, y0, rows, columns, is_cell = table.T[:, :, None]
    reach = np.where(is_cell, 0, _NEIGHBOUR_REACH_POSTS)
    column = across * (columns - 1 + 2 * reach) - reach
    row = down * (rows - 1 + 2 * reach) - reach
    x, y = x0 + a * column + b * row, y0 + d * column + e * row
    if frame.is_geographic:
        quarter = frame.turn / 4
        is_global = (np.abs(y) <= quarter + 2 * (abs(d) + abs(e))).all(axis=1, keepdims=True)
        is_global &= (np.abs(x) <= 1.5 * frame.turn).all(axis=1, keepdims=True)
        y = np.where(is_global, np.clip(y, -quarter, quarter), np.nan)
    lon, lat = frame.to_lonlat(x, y, datum)
    is_found = np.isfinite(lon) & (np.abs(lat) <= 90)
    return np.where(is_found, lon, np.nan), np.where(is_found, lat, np.nan)


def _refusals(
    grids: Sequence[Grid], lon: Floats, lat: Floats, datum: Datum, is_datum_checked: bool
) -> dict[int, DataError]:
    """Explain, by its index, each grid that is nowhere on earth or is far from NAD27's home."""
    is_source_nad27 = frame_of(grids[0].crs).family == "NAD27"
    found = np.isfinite(lon).sum(axis=1)
    is_foreign = (in_north_america(lon, lat).sum(axis=1) < found / 2) & (not is_datum_checked)
    is_refused = (found == 0) | (is_foreign & (datum.is_nad27 or is_source_nad27))
    refusals = {}
    for at in np.flatnonzero(is_refused).tolist():
        if not found[at]:
            refusals[at] = DataError(
                "lies nowhere on earth in its CRS, or outside the datum_shift grid",
                "Name the right CRS with `crs`, or choose another `datum_shift`.",
                code="bad-crs",
            )
        else:
            centre = float(np.nanmedian(lon[at])), float(np.nanmedian(lat[at]))
            refusals[at] = outside_nad27(*centre, is_source_nad27=is_source_nad27)
    return refusals


def _boxes(
    grids: Sequence[Grid], lon: Floats, lat: Floats, datum: Datum, margin_m: float
) -> Floats:
    """Bound each grid, [grid, (west, south, east, north)], with room for what the probes miss."""
    if not grids:
        return np.empty((0, 4))
    frame = frame_of(grids[0].crs)
    any_found = lon[np.arange(len(lon)), np.isfinite(lon).argmax(axis=1), None]
    lon = any_found + wrap_longitude(lon - any_found)
    west, east = np.nanmin(lon, 1), np.nanmax(lon, 1)
    south, north = np.nanmin(lat, 1), np.nanmax(lat, 1)
    bulge = np.where(np.isnan(lon).any(axis=1), 1.0, 0.0 if frame.is_geographic else _BULGE_SHARE)
    margin_deg = (margin_m + _SLACK_M) / METRES_PER_DEGREE
    pad_lat = margin_deg + bulge * (north - south)
    south, north = south - pad_lat, north + pad_lat
    shrink = np.cos(np.radians(np.minimum(np.maximum(abs(south), abs(north)), 85)))
    pad_lon = margin_deg / shrink + bulge * (east - west)
    west, east = west - pad_lon, east + pad_lon
    for at, grid in enumerate(grids):
        span_deg = abs(grid.posts.a) * grid.columns if frame.is_geographic else 0
        # The probes of so wide a grid do not show which way round the world it runs.
        if max(east[at] - west[at], span_deg) > 170:
            west[at], east[at] = -180, 180
            poles = frame.from_lonlat(np.zeros(2), np.array([-90.0, 90.0]), Datum("WGS84"))
            with np.errstate(invalid="ignore"):
                has_south_pole, has_north_pole = grid.covers(*grid.column_row(*poles))
            south[at] = -90 if has_south_pole else south[at]
            north[at] = 90 if has_north_pole else north[at]
    return np.stack([west, south, east, north], axis=1)
