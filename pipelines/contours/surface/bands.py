"""The heights that each cell must lie between, from the lines that wall it in.

Neighbouring cells with no line between them form a region. A region walled by two levels lies
between them. One walled by a single level is a summit or a hollow, the opposite of whatever lies
across the wall. A wall with a gap in it bounds nothing, so broken lines only widen a band.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Crossings, Lines, crossings
from terrain_io.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Bands:
    """[row, column] limits; infinite where the lines set none."""

    low_m: Floats
    high_m: Floats
    is_closed: Bools  # between two neighbouring levels, with no gap in the walls


def find_bands(
    lines: Lines, spots: Floats, cells: Cells, inside: Bools, interval_m: float
) -> Bands:
    """Find each cell's band. Only cells `inside` join regions, lest they meet round the edge."""
    rows, columns = cells.shape
    west_east, north_south = crossings(lines, cells)
    links = np.zeros((2 * rows - 1, 2 * columns - 1), bool)  # cells, with their links between
    links[::2, ::2] = inside
    links[::2, 1::2] = links[1::2, ::2] = True
    cuts = _cut(links[::2, 1::2], west_east, lines), _cut(links.T[::2, 1::2], north_south, lines)
    labels, count = ndimage.label(links)
    regions = np.where(inside, labels[::2, ::2], 0)
    del labels, links
    walls: Iterable[Any] = zip(cuts[0].walls(regions), cuts[1].walls(regions.T), strict=True)
    near, far, level_m = map(np.concatenate, walls)
    low_m, high_m, is_closed = _limits(near, far, level_m, count + 1, interval_m)

    spotted = regions[cells.holding(spots)]
    is_closed[spotted[(spots[:, 2] < low_m[spotted]) | (spots[:, 2] > high_m[spotted])]] = False
    np.minimum.at(low_m, spotted, spots[:, 2])
    np.maximum.at(high_m, spotted, spots[:, 2])
    low_m, high_m = low_m.astype(np.float32), high_m.astype(np.float32)
    return Bands(low_m[regions], high_m[regions], is_closed[regions])


@dataclass(frozen=True, eq=False)
class _Cuts:
    """The links, from a cell to the next on its track, that lines cross."""

    tracks: Ints
    cells: Ints
    first_m: Floats
    last_m: Floats
    is_single: Bools

    def walls(self, regions: Ints) -> tuple[Ints, Ints, Floats]:
        """List each wall from both sides: its region, the one across it (or 0), and its level."""
        before, after = regions[self.tracks, self.cells], regions[self.tracks, self.cells + 1]
        return (
            np.concatenate([before, after]),
            np.concatenate([after * self.is_single, before * self.is_single]),
            np.concatenate([self.first_m, self.last_m]),
        )


def _cut(links: Bools, found: Crossings, lines: Lines) -> _Cuts:
    on_grid = (found.along >= 0) & (found.along < links.shape[1])
    tracks, cells = found.tracks[on_grid], found.along[on_grid].astype(int)
    heights_m = lines.heights_m[found.segments[on_grid]]
    links[tracks, cells] = False
    link = tracks * links.shape[1] + cells
    first = np.flatnonzero(np.diff(link, prepend=-1))
    last = np.flatnonzero(np.diff(link, append=-1))
    return _Cuts(tracks[first], cells[first], heights_m[first], heights_m[last], first == last)


def _limits(
    near: Ints, far: Ints, level_m: Floats, count: int, interval_m: float
) -> tuple[Floats, Floats, Bools]:
    """Find each region's lowest and highest height, and whether it is closed."""
    lowest_m, highest_m = np.full((2, count), np.nan)
    np.fmin.at(lowest_m, near, level_m)
    np.fmax.at(highest_m, near, level_m)
    is_free = np.isnan(lowest_m) | (np.bincount(near[np.isnan(level_m)], minlength=count) > 0)
    is_free[0] = True
    has_gap = np.bincount(near[near == far], minlength=count) > 0
    is_open = is_free | has_gap | (highest_m - lowest_m > 1.5 * interval_m)

    # +1 for a region above its one level, -1 below; each pass reaches one ring further in.
    is_level = (lowest_m == highest_m) & ~is_open
    low_m, high_m = lowest_m.copy(), highest_m.copy()
    asked = is_level[near]
    near, far, level_m = near[asked], far[asked], level_m[asked]
    for _ in range(4):
        across = np.where(is_open[far], 0, np.sign(low_m[far] + high_m[far] - 2 * level_m))
        side = -np.sign(np.bincount(near, across, count))
        low_m, high_m = lowest_m - interval_m * (side < 0), highest_m + interval_m * (side > 0)
    is_closed = ~is_open & (low_m < high_m)
    margin_m = np.where(is_closed, 0, interval_m)
    return (
        np.where(is_free, -np.inf, low_m - margin_m),
        np.where(is_free, np.inf, high_m + margin_m),
        is_closed,
    )
