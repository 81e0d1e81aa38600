"""The Durham thesis's check: heights quantized along tracks must not depend on their direction."""

from itertools import pairwise

import numpy as np
import shapely
from rasterio.transform import xy
from scipy import ndimage

from pipelines.contours.surface.crossings import TrackCrossings, choose_interval_m
from pipelines.contours.surface.layout import GridPlan
from pipelines.contours.surface.lines import Crossings, Lines, crossings
from pipelines.handscaled.tracks import quantized
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding


def check_tracks(
    contours: ContourSet,
    resolution_m: float,
    *,
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
) -> Dem:
    """Compute north-south less west-east heights through `contours`, as a `Dem`.

    It is zero where the lines are whole and rightly labelled, and NaN where either track cannot
    tell. `resolution_m`, `outline` and `interval_m` are as for `interpolate`, whose cells it has.
    """
    layout = GridPlan.of(contours, resolution_m, outline)
    lines, cells = layout.lines, layout.cells
    interval_m = choose_interval_m(
        interval_m, TrackCrossings.of(lines, cells), layout.contours.spots
    )
    west_east, north_south = crossings(lines, cells)
    difference_m = _quantized(north_south, lines, cells.shape[::-1], interval_m).T
    difference_m -= _quantized(west_east, lines, cells.shape, interval_m)
    difference_m[np.abs(difference_m) < 0.01] = 0  # rounding, in levels converted from feet
    difference_m[~layout.cells_in(layout.area)] = np.nan
    return Dem(difference_m, cells.transform, layout.contours.crs)


def describe_disagreement(difference: Dem) -> list[Finding]:
    """Word a warning, if the tracks disagree anywhere."""
    differs = np.abs(difference.heights_m) > 0
    if not differs.any():
        return []
    patches, _ = ndimage.label(differs)
    rows, columns = np.nonzero(patches == np.bincount(patches[differs]).argmax())
    x, y = xy(difference.transform, rows[len(rows) // 2], columns[len(rows) // 2])
    return [
        Finding.warning(
            "tracks-disagree",
            f"the tracks disagree at {differs.sum():,} of"
            f" {np.isfinite(difference.heights_m).sum():,} cells; the largest patch is near"
            f" ({x:.0f}, {y:.0f})",
        )
    ]


def _quantized(found: Crossings, lines: Lines, shape: tuple[int, int], interval_m: float) -> Floats:
    heights_m = np.full(shape, np.nan, np.float32)
    starts = np.searchsorted(found.tracks, np.arange(shape[0] + 1))
    nodes = np.arange(shape[1]) + 1e-9  # like the tracks, just past a line through the centre
    for track, (start, stop) in enumerate(pairwise(starts)):
        levels_m = lines.heights_m[found.segments[start:stop]]
        known_m = np.unique(levels_m[np.isfinite(levels_m)])
        if len(known_m) > 1:  # or nothing gives the trend
            along = found.along[start:stop]
            heights_m[track] = quantized(along, levels_m, nodes, interval_m, known_m[0])
    return heights_m
