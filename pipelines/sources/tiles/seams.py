"""Finding seams: the edges on which two cells, such as DTED's, repeat posts but disagree."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pipelines.runtime.ledger import digest_bytes
from pipelines.sources.base import Seam
from terrain_io.geo.grid import Grid
from terrain_io.raster.archives import Address
from terrain_io.raster.door import reopen_raster
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.arrays import Floats

_WEST, _EAST, _SOUTH, _NORTH = range(4)
_Box: TypeAlias = tuple[float, float, float, float]  # West, east, south and north, in degrees.


@dataclass(frozen=True, slots=True)
class SharedEdge:
    """An edge of two cells. `second` lies east of `first` if it is a meridian, or else north."""

    first: Address
    second: Address
    is_meridian: bool
    overrides: Overrides


def edge_digests(raster: Raster) -> tuple[str, ...]:
    """Digest the edges, to tell which are worth comparing. Only cells share edges."""
    if not raster.grid.is_cell:
        return ()
    return tuple(digest_bytes(_edge(raster, side).tobytes()) for side in range(4))


def unequal_edges(
    cells: Mapping[Address, tuple[Grid, tuple[str, ...]]], overrides: Overrides
) -> Iterator[SharedEdge]:
    """Yield the shared edges whose digests differ. `cells` has their grids and `edge_digests`."""
    boxes = {address: _box(grid) for address, (grid, _) in cells.items()}
    by_corner = {(box[_WEST] % 360, box[_SOUTH]): address for address, box in boxes.items()}
    for first, box in boxes.items():
        # A neighbour's south-west corner is at `corner`, and its `far` side is level with ours.
        for mine, theirs, corner, far in (
            (_EAST, _WEST, (box[_EAST] % 360, box[_SOUTH]), _NORTH),
            (_NORTH, _SOUTH, (box[_WEST] % 360, box[_NORTH]), _EAST),
        ):
            second = by_corner.get(corner)
            if second is None or boxes[second][far] != box[far]:
                continue
            (_, first_digests), (_, second_digests) = cells[first], cells[second]
            if first_digests[mine] != second_digests[theirs]:
                yield SharedEdge(first, second, mine == _EAST, overrides)


def measure_seam(edge: SharedEdge) -> Seam | None:
    """Find the worst difference at the posts that both cells have."""
    with reopen_raster(edge.first, edge.overrides) as raster:
        mine = _edge(raster, _EAST if edge.is_meridian else _NORTH)
        west, east, south, north = _box(raster.grid)
    with reopen_raster(edge.second, edge.overrides) as raster:
        theirs = _edge(raster, _WEST if edge.is_meridian else _SOUTH)
    # Cells of different spacings share only every second or third post.
    gaps = math.gcd(mine.size - 1, theirs.size - 1)
    if not gaps or min(mine.size, theirs.size) < 2:
        return None
    steps_m = mine[:: (mine.size - 1) // gaps] - theirs[:: (theirs.size - 1) // gaps]
    steps_m = np.nan_to_num(np.abs(steps_m))
    worst = int(steps_m.argmax())
    if not steps_m[worst]:
        return None
    lat = south + (north - south) * worst / gaps if edge.is_meridian else north
    lon = east if edge.is_meridian else west + (east - west) * worst / gaps
    return Seam(str(edge.first), str(edge.second), float(steps_m[worst]), lat, lon)


def _box(grid: Grid) -> _Box:
    a, _, x, _, e, y = grid.coefficients
    west, east = sorted((x, x + a * (grid.columns - 1)))
    south, north = sorted((y, y + e * (grid.rows - 1)))
    return round(west, 6), round(east, 6), round(south, 6), round(north, 6)


def _edge(raster: Raster, side: int) -> Floats:
    """Take an edge's posts, from south to north or from west to east."""
    grid = raster.grid
    rows, columns = slice(0, grid.rows), slice(0, grid.columns)
    is_eastward, is_northward = grid.posts.a > 0, grid.posts.e > 0
    if side in (_WEST, _EAST):
        column = grid.columns - 1 if (side == _EAST) == is_eastward else 0
        return raster.read(rows, slice(column, column + 1)).ravel()[:: 1 if is_northward else -1]
    row = grid.rows - 1 if (side == _NORTH) == is_northward else 0
    return raster.read(slice(row, row + 1), columns).ravel()[:: 1 if is_eastward else -1]
