"""Finding the band of heights that each cell must lie in, from the contours that enclose it.

Neighbouring cells with no line between them form a region, found by connected-component labelling.
A region that two levels bound lies between them. One that a single level bounds is a summit or a
hollow: it is above that level if the region across the line is below it. A line with a gap in it
bounds nothing, so broken lines only widen a band.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Crossings, Lines, find_crossings
from terrain_io.support.arrays import Bools, Floats, Ints

_NESTED_RING_PASSES = 4  # Each pass settles one more ring of contours that all have one level.


@dataclass(frozen=True, eq=False)
class Bands:
    """The lowest and highest height of each [row, column]. They are infinite if unbounded."""

    low_m: Floats
    high_m: Floats
    is_closed: Bools
    """Whether the cell lies between two neighbouring levels, with no gap in the lines round it."""


def find_bands(
    lines: Lines, spots: Floats, cells: Cells, inside: Bools, interval_m: float
) -> Bands:
    """Find each cell's band.

    Only the cells marked `inside` join regions, or all the regions would meet round the lines'
    ends.
    """
    rows, columns = cells.shape
    west_east, north_south = find_crossings(lines, cells)
    # The even rows and columns of this image are the cells. Between them lie the links to their
    # neighbours, which are cleared wherever a line passes.
    links = np.zeros((2 * rows - 1, 2 * columns - 1), bool)
    links[::2, ::2] = inside
    links[::2, 1::2] = links[1::2, ::2] = True
    cuts = (
        _cut_links(links[::2, 1::2], west_east, lines),
        _cut_links(links.T[::2, 1::2], north_south, lines),
    )
    labels, count = ndimage.label(links)
    regions = np.where(inside, labels[::2, ::2], 0)
    del labels, links
    boundaries: Iterable[Any] = zip(
        cuts[0].boundaries(regions), cuts[1].boundaries(regions.T), strict=True
    )
    region, opposite, level_m = map(np.concatenate, boundaries)
    low_m, high_m, is_closed = _region_limits(region, opposite, level_m, count + 1, interval_m)

    # A spot height outside its band widens the band.
    spot_regions, spots_m = regions[cells.nearest_cells(spots)], spots[:, 2]
    is_outside = (spots_m < low_m[spot_regions]) | (spots_m > high_m[spot_regions])
    is_closed[spot_regions[is_outside]] = False
    np.minimum.at(low_m, spot_regions, spots_m)
    np.maximum.at(high_m, spot_regions, spots_m)
    low_m, high_m = low_m.astype(np.float32), high_m.astype(np.float32)
    return Bands(low_m[regions], high_m[regions], is_closed[regions])


@dataclass(frozen=True, eq=False)
class _CutLinks:
    """The links that lines cross. A link runs from a cell to the next one on its track.

    `first_m` and `last_m` are the levels of the first and last lines to cross each link, and
    `is_single` marks the links that only one line crosses.
    """

    tracks: Ints
    cells: Ints
    first_m: Floats
    last_m: Floats
    is_single: Bools

    def boundaries(self, regions: Ints) -> tuple[Ints, Ints, Floats]:
        """List each cut from both sides: the region, the opposite region, and the line's level.

        The opposite region is 0 if several lines lie between the two.
        """
        before, after = regions[self.tracks, self.cells], regions[self.tracks, self.cells + 1]
        return (
            np.concatenate([before, after]),
            np.concatenate([after * self.is_single, before * self.is_single]),
            np.concatenate([self.first_m, self.last_m]),
        )


def _cut_links(links: Bools, crossings: Crossings, lines: Lines) -> _CutLinks:
    """Clear, in place, the [track, cell] links that lines cross, and describe them."""
    on_grid = (crossings.along >= 0) & (crossings.along < links.shape[1])
    tracks, cells = crossings.tracks[on_grid], crossings.along[on_grid].astype(int)
    heights_m = lines.heights_m[crossings.segments[on_grid]]
    links[tracks, cells] = False
    link = tracks * links.shape[1] + cells
    first = np.flatnonzero(np.diff(link, prepend=-1))
    last = np.flatnonzero(np.diff(link, append=-1))
    return _CutLinks(tracks[first], cells[first], heights_m[first], heights_m[last], first == last)


def _region_limits(
    region: Ints, opposite: Ints, level_m: Floats, count: int, interval_m: float
) -> tuple[Floats, Floats, Bools]:
    """Find each region's lowest and highest height, and whether it is closed."""
    lowest_m, highest_m = np.full((2, count), np.nan)
    np.fmin.at(lowest_m, region, level_m)
    np.fmax.at(highest_m, region, level_m)
    has_unlabelled_line = np.bincount(region[np.isnan(level_m)], minlength=count) > 0
    is_unbounded = np.isnan(lowest_m) | has_unlabelled_line
    is_unbounded[0] = True  # Region 0 is the ground outside.
    has_gap = np.bincount(region[region == opposite], minlength=count) > 0
    skips_a_level = highest_m - lowest_m > 1.5 * interval_m
    is_open = is_unbounded | has_gap | skips_a_level

    # A region with one level lies on the other side of it from its neighbours, which vote. `side`
    # is +1 if the region is above its level, and -1 if it is below.
    has_one_level = (lowest_m == highest_m) & ~is_open
    low_m, high_m = lowest_m.copy(), highest_m.copy()
    is_relevant = has_one_level[region]
    region, opposite, level_m = region[is_relevant], opposite[is_relevant], level_m[is_relevant]
    for _ in range(_NESTED_RING_PASSES):
        opposite_side = np.sign(low_m[opposite] + high_m[opposite] - 2 * level_m)
        votes = np.where(is_open[opposite], 0, opposite_side)
        side = -np.sign(np.bincount(region, weights=votes, minlength=count))
        low_m = lowest_m - interval_m * (side < 0)
        high_m = highest_m + interval_m * (side > 0)
    is_closed = ~is_open & (low_m < high_m)
    margin_m = np.where(is_closed, 0, interval_m)
    return (
        np.where(is_unbounded, -np.inf, low_m - margin_m),
        np.where(is_unbounded, np.inf, high_m + margin_m),
        is_closed,
    )
