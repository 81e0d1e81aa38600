"""The Durham thesis's check: heights quantized along tracks must not depend on their direction."""

import numpy as np
import shapely
from scipy import ndimage

from pipelines.contours.surface.layout import Layout
from pipelines.contours.surface.lines import Crossings, Lines, crossings
from pipelines.contours.surface.suspects import Encounters, choose_interval_m
from terrain_io.arrays import Floats
from terrain_io.formats.contours import ContourSet
from terrain_io.formats.dem import Dem


def check_tracks(
    contours: ContourSet,
    resolution_m: float,
    *,
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
) -> Dem:
    """North-south minus west-east heights, on the cells that `interpolate` would fill.

    Zero where the lines are whole and rightly labelled. NaN where either track cannot tell.
    """
    layout = Layout.of(contours, resolution_m, outline)
    lines, cells = layout.lines, layout.cells
    interval_m = choose_interval_m(interval_m, Encounters.of(lines, cells), layout.contours.spots)
    west_east, north_south = crossings(lines, cells)
    difference_m = _quantized(north_south, lines, cells.shape[::-1], interval_m).T
    difference_m -= _quantized(west_east, lines, cells.shape, interval_m)
    difference_m[~layout.cells_in(layout.area)] = np.nan
    return Dem(difference_m, cells.transform, layout.contours.crs)


def describe_disagreement(difference: Dem, interval_m: float) -> list[str]:
    """A warning, if the tracks disagree anywhere."""
    differs = np.abs(difference.heights_m) > interval_m / 4
    if not differs.any():
        return []
    patches, _ = ndimage.label(differs)
    rows, columns = np.nonzero(patches == np.bincount(patches[differs]).argmax())
    x, y = difference.transform * (columns[len(rows) // 2] + 0.5, rows[len(rows) // 2] + 0.5)
    return [
        f"the tracks disagree at {differs.sum():,} of {np.isfinite(difference.heights_m).sum():,} "
        f"cells; the largest patch is near ({x:.0f}, {y:.0f})"
    ]


def _quantized(found: Crossings, lines: Lines, shape: tuple[int, int], interval_m: float) -> Floats:
    heights_m = np.full(shape, np.nan, np.float32)
    starts = np.searchsorted(found.tracks, np.arange(shape[0] + 1))
    nodes = np.arange(shape[1])
    for track in range(shape[0]):
        on = slice(starts[track], starts[track + 1])
        heights_m[track] = _track(
            found.along[on], lines.heights_m[found.segments[on]], nodes, interval_m
        )
    return heights_m


def _track(along, z, nodes, d):
    rise = np.sign(np.diff(z))
    unequal = np.flatnonzero(np.abs(rise) == 1)
    if not len(unequal):
        return np.nan
    gap = np.arange(-1, len(z))
    ref = unequal[np.maximum(np.searchsorted(unequal, gap, "right") - 1, 0)]
    sign = np.where(
        gap > ref, rise[ref] * (-1.0) ** (gap - ref - 1), -rise[ref] * (-1.0) ** (ref - gap - 1)
    )
    v = z[gap.clip(0)] + sign * d / 2
    v[1:-1] = np.where(rise == 0, v[1:-1], (z[1:] + z[:-1]) / 2)
    return v[np.searchsorted(along, nodes)]
