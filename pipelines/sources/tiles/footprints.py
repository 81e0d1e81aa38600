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

_SLACK_M = 20  # Every box is widened by this much, to be sure of the nodes on its edge.
_NEIGHBOUR_REACH_POSTS = 1.5  # A node in the next tile may need this tile's outer posts.
_PROBES_PER_SIDE = 33  # More probes follow a projected grid's curved edges better, but slowly.
# A box is widened by this share for edges that bow between probes. More would read needless tiles.
_BULGE_SHARE = 0.005
_MAX_PADDED_LAT_DEG = 85  # Nearer a pole, a margin in metres would be a vast one in longitude.
_MAX_PROBED_SPAN_DEG = 170  # Probes do not show which way round the world a wider grid runs.


def footprints(
    grids: Sequence[Grid], target: Target, margin_m: float = 0, *, is_datum_checked: bool = False
) -> list[list[Window] | DataError]:
    """Find each grid's window in each zone that it touches, or the reason it cannot be placed.

    A grid outside North America cannot be placed by NAD27. With `is_datum_checked`, that test is
    left to another call.
    """
    datum = target.datum
    by_crs = defaultdict(list)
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


def probe_net(grids: Sequence[Grid], probes_per_side: int, reach_posts: Floats | float) -> Pair:
    """Lay a square net over each grid, and return its x and y in the grid's CRS, by [grid, probe].

    The net goes `reach_posts` beyond the outer posts. That is one number, or a column of them.
    """
    along = np.linspace(0, 1, probes_per_side)
    across, down = (fractions.ravel() for fractions in np.meshgrid(along, along))
    table = np.array([(*grid.coefficients, *grid.shape) for grid in grids])
    a, b, x0, d, e, y0, rows, columns = table.T[:, :, None]
    column = across * (columns - 1 + 2 * reach_posts) - reach_posts
    row = down * (rows - 1 + 2 * reach_posts) - reach_posts
    return x0 + a * column + b * row, y0 + d * column + e * row


def _probe(grids: Sequence[Grid], datum: Datum) -> Pair:
    """Lay a net of probes over each grid, and find their longitudes and latitudes.

    The arrays are indexed [grid, probe], and are NaN where the CRS does not reach.
    """
    frame = frame_of(grids[0].crs)
    reach_posts = np.where([grid.is_cell for grid in grids], 0, _NEIGHBOUR_REACH_POSTS)[:, None]
    x, y = probe_net(grids, 3 if frame.is_geographic else _PROBES_PER_SIDE, reach_posts)
    if frame.is_geographic:
        # A net may overshoot a pole by two posts, and longitudes may run on for one more turn.
        # Any further, and the coordinates are not angles at all.
        pole = frame.turn / 4
        steps = np.array([abs(grid.posts.d) + abs(grid.posts.e) for grid in grids])[:, None]
        is_angle = (np.abs(y) <= pole + 2 * steps) & (np.abs(x) <= 1.5 * frame.turn)
        y = np.where(is_angle.all(axis=1, keepdims=True), np.clip(y, -pole, pole), np.nan)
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
    # If some probes were lost, the grid may reach as far again as those that were found.
    bulge = np.where(np.isnan(lon).any(axis=1), 1.0, 0.0 if frame.is_geographic else _BULGE_SHARE)
    margin_deg = (margin_m + _SLACK_M) / METRES_PER_DEGREE
    pad_lat = margin_deg + bulge * (north - south)
    south, north = south - pad_lat, north + pad_lat
    highest_lat = np.minimum(np.maximum(abs(south), abs(north)), _MAX_PADDED_LAT_DEG)
    pad_lon = margin_deg / np.cos(np.radians(highest_lat)) + bulge * (east - west)
    west, east = west - pad_lon, east + pad_lon
    for at, grid in enumerate(grids):
        span_deg = abs(grid.posts.a) * grid.columns if frame.is_geographic else 0
        if max(east[at] - west[at], span_deg) > _MAX_PROBED_SPAN_DEG:
            west[at], east[at] = -180, 180
            poles = frame.from_lonlat(np.zeros(2), np.array([-90.0, 90.0]), Datum("WGS84"))
            with np.errstate(invalid="ignore"):
                has_south_pole, has_north_pole = grid.covers(*grid.column_row(*poles))
            south[at] = -90 if has_south_pole else south[at]
            north[at] = 90 if has_north_pole else north[at]
    return np.stack([west, south, east, north], axis=1)
