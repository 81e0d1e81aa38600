"""The track check of the 1978 Durham thesis, which finds gaps in lines and lost lines.

Each point on a track is given the middle height of its contour band. On a faultless map, that does
not depend on the track's direction.
"""

from itertools import pairwise

import numpy as np
import shapely
from rasterio.transform import xy
from scipy import ndimage

from pipelines.contours.surface.layout import GridPlan
from pipelines.contours.surface.lines import Crossings, Lines, find_crossings
from pipelines.contours.surface.track_crossings import TrackCrossings, choose_interval_m
from pipelines.handscaled.tracks import quantized
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding

_ROUNDING_M = 0.01  # Levels that were converted from feet may differ by this much.


def check_tracks(
    contours: ContourSet,
    resolution_m: float,
    *,
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
) -> Dem:
    """Compare the heights that north-south and west-east tracks find through contours.

    Each track gives a cell the middle height of its contour band. The two agree wherever the lines
    are whole and rightly labelled, so a gap or a lost line shows as a streak that begins at the
    fault.

    Parameters
    ----------
    contours : ContourSet
        The lines to check.
    resolution_m : float
        The size of a cell, in metres.
    outline : shapely.Geometry, optional
        The polygons to check, in the CRS of `contours`. By default it is the smallest rectangle
        round the data.
    interval_m : float, optional
        The contour interval, in metres. By default it is found from the lines.

    Returns
    -------
    Dem
        The north-south height minus the west-east one, in metres, on the cells that `interpolate`
        would use. It is NaN where either track crosses fewer than two levels.

    Raises
    ------
    DataError
        If the lines have fewer than two different heights.
    UsageError
        If the resolution or the interval makes no sense, or the grid would be too large.

    Examples
    --------
    >>> import numpy as np
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> difference = check_tracks(contours, 100)
    >>> float(np.nanmedian(abs(difference.heights_m)))
    0.0
    """
    plan = GridPlan.of(contours, resolution_m, outline)
    lines, cells = plan.lines, plan.cells
    interval_m = choose_interval_m(interval_m, TrackCrossings.of(lines, cells), plan.contours.spots)
    west_east, north_south = find_crossings(lines, cells)
    difference_m = _quantize_tracks(north_south, lines, cells.shape[::-1], interval_m).T
    difference_m -= _quantize_tracks(west_east, lines, cells.shape, interval_m)
    difference_m[np.abs(difference_m) < _ROUNDING_M] = 0
    difference_m[~plan.cells_in(plan.area)] = np.nan
    return Dem(difference_m, cells.transform, plan.contours.crs)


def describe_disagreement(difference: Dem) -> list[Finding]:
    """Return a warning that places the largest disagreement, if the tracks disagree at all."""
    differs = np.abs(difference.heights_m) > 0
    if not differs.any():
        return []
    patches, _ = ndimage.label(differs)
    rows, columns = np.nonzero(patches == np.bincount(patches[differs]).argmax())
    x, y = xy(difference.transform, rows[len(rows) // 2], columns[len(rows) // 2])
    compared = np.isfinite(difference.heights_m).sum()
    cause = f"the tracks disagree at {differs.sum():,} of {compared:,} cells"
    place = f"the largest patch is near ({x:.0f}, {y:.0f})"
    return [Finding.warning("tracks-disagree", f"{cause}; {place}")]


def _quantize_tracks(
    crossings: Crossings, lines: Lines, shape: tuple[int, int], interval_m: float
) -> Floats:
    """Give each cell on each track the middle height of its band, as [track, cell]."""
    heights_m = np.full(shape, np.nan, np.float32)
    starts = np.searchsorted(crossings.tracks, np.arange(shape[0] + 1))
    # A centre that lies on a line counts as just past it, as it does in `find_crossings`.
    nodes = np.arange(shape[1]) + 1e-9
    for track, (start, stop) in enumerate(pairwise(starts)):
        levels_m = lines.heights_m[crossings.segments[start:stop]]
        known_m = np.unique(levels_m[np.isfinite(levels_m)])
        if len(known_m) > 1:  # One level cannot tell uphill from down.
            along = crossings.along[start:stop]
            heights_m[track] = quantized(along, levels_m, nodes, interval_m, known_m[0])
    return heights_m
