"""Gridding a set of contours by any of the methods, and masking the ground that is unmapped."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import shapely
from rasterio.features import rasterize

from pipelines.choices import Method
from pipelines.contours.surface.bands import find_bands
from pipelines.contours.surface.first_guess import NearestPoints
from pipelines.contours.surface.label_check import drop_contradicted_labels
from pipelines.contours.surface.layout import GridPlan
from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.planes import planes_surface
from pipelines.contours.surface.smooth import smooth_surface
from pipelines.contours.surface.tin import tin_surface
from pipelines.contours.surface.track_crossings import TrackCrossings, choose_interval_m
from terrain_io.exchange.contours import ContourSet, shorelines
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding, WithWarnings

# Ground further than this from any line is unknown, unless an outline or closed lines enclose it.
MAX_DISTANCE_FROM_LINE_M = 2000


@dataclass(frozen=True, eq=False)
class ContourDem(Dem, WithWarnings):
    """A `Dem` that was gridded from contours, with what was found on the way.

    Attributes
    ----------
    heights_m : numpy.ndarray
        Heights in metres, as [row, column] with the northern row first. NaN is unknown.
    transform : affine.Affine
        The transform from (column, row), counted from the first cell's corner, to (x, y).
    crs : str
        The projected CRS of x and y.
    interval_m : float
        The contour interval in metres, as it was given or found.
    warnings : list of str
        The text of `findings`.
    read_from : sequence of str
        The field and unit that `grid_contours` read from each layer, in words.
    findings : list of Finding
        What was guessed or left out.

    Examples
    --------
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> dem = interpolate(contours, 200, method="tin")
    >>> dem.crs, dem.interval_m, dem.warnings
    ('EPSG:32616', 20.0, [])
    """

    interval_m: float
    warnings: list[str] = field(default_factory=list)
    read_from: Sequence[str] = ()
    findings: list[Finding] = field(default_factory=list)


def interpolate(
    contours: ContourSet,
    resolution_m: float,
    *,
    method: Method = "smooth",
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
    trust_labels: bool = False,
) -> ContourDem:
    """Interpolate a DEM between contour lines, spot heights and lakes.

    The DEM is in the contours' CRS. If that is in degrees, or its scale is over 10% from true, it
    is in the UTM zone at their middle instead.

    Parameters
    ----------
    contours : ContourSet
        The lines, spot heights and lakes.
    resolution_m : float
        The size of a cell, in metres.
    method : {"smooth", "tin", "planes"}, default "smooth"
        "smooth" fits a thin-plate spline, and keeps it between the levels of the lines round it.
        "tin" lays Delaunay triangles, so summits are flat. "planes" is the old ELEVATE program's
        method, for comparison with old grids.
    outline : shapely.Geometry, optional
        The polygons to fill, in the CRS of `contours`. By default the smallest rectangle round the
        data is filled, except for open ground over 2 km from any line.
    interval_m : float, optional
        The contour interval, in metres. By default it is the largest step between neighbouring
        lines that is common on the map.
    trust_labels : bool, default False
        Whether to keep a stretch of line whose height its neighbours contradict. Otherwise it is
        left out, and a warning gives its place.

    Returns
    -------
    ContourDem
        The height at the centre of each cell, in metres.

    Raises
    ------
    DataError
        If the lines have too few heights, no cell gets a height, or the fit does not converge.
    UsageError
        If an option makes no sense, or the grid would have over 50 million cells.

    Examples
    --------
    >>> import numpy as np
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> dem = interpolate(contours, 100)
    >>> bool(440 <= np.nanmin(dem.heights_m) < 460)
    True
    """
    if method not in get_args(Method):
        raise UsageError(f"{method!r} is not a method", "Use smooth, tin or planes.")
    plan = GridPlan.of(contours, resolution_m, outline)
    lines, cells, spots = plan.lines, plan.cells, _spots_and_shores(plan)
    crossings = TrackCrossings.of(lines, cells)
    interval_m = choose_interval_m(interval_m, crossings, spots)
    findings: list[Finding] = []
    if not trust_labels:
        lines, findings = drop_contradicted_labels(lines, crossings, interval_m)

    # Bands are found only inside the lines' ends, or they would all meet round those ends.
    is_enclosed = plan.cells_in(plan.hull.intersection(plan.area).buffer(-cells.side))
    bands = find_bands(lines, spots, cells, is_enclosed, interval_m)
    if method == "smooth":
        heights_m = smooth_surface(lines, spots, cells, interval_m).clip(bands.low_m, bands.high_m)
    elif method == "tin":
        heights_m = tin_surface(lines, spots, cells)
    else:
        heights_m = planes_surface(lines, spots, cells)
    heights_m = np.ascontiguousarray(heights_m, np.float32)
    np.clip(heights_m, *_height_limits_m(plan, spots, interval_m), out=heights_m)
    if outline is None:
        heights_m[~bands.is_closed & _far_from_lines(plan, spots)] = np.nan
    if lakes := [(lake.shore, lake.level_m) for lake in plan.contours.lakes]:
        rasterize(lakes, out=heights_m, transform=cells.transform)
    heights_m[~plan.cells_in(plan.area, touching=True)] = np.nan
    if np.isnan(heights_m).all():
        raise DataError(
            "no cell gets a height",
            "Choose a finer resolution, or a wider outline.",
            code="too-few-heights",
        )
    return ContourDem(heights_m, cells.transform, plan.contours.crs, interval_m, findings=findings)


def _spots_and_shores(plan: GridPlan) -> Floats:
    """List the spot heights and samples of the shores in the grid, as [point, (x, y, height_m)]."""
    shores = shorelines(plan.contours)
    points = Lines.of(shores.lines, shores.heights_m).samples(plan.cells.side)
    points = np.concatenate([plan.contours.spots, points])
    return points[plan.cells.contains(points)]


def _height_limits_m(plan: GridPlan, spots: Floats, interval_m: float) -> tuple[float, float]:
    """Bound the heights to an interval past the extreme levels, since a spline overshoots a cliff.

    Each unlabelled line may be one level further, and so widens the bounds.
    """
    levels_m = np.concatenate([plan.contours.heights_m, spots[:, 2]])
    margin_m = interval_m * (1 + np.isnan(levels_m).sum())
    return float(np.nanmin(levels_m) - margin_m), float(np.nanmax(levels_m) + margin_m)


def _far_from_lines(plan: GridPlan, spots: Floats) -> Bools:
    """Mark the cells that are too far from any line. Distances are measured on a coarser grid."""
    cells, max_distance = plan.cells, MAX_DISTANCE_FROM_LINE_M / plan.metres_per_unit
    factor = max(int(max_distance / 16 / cells.side), 1)
    blocks = cells.resized(factor * cells.side)
    points = np.concatenate([plan.lines.samples(blocks.side), spots])
    is_far = NearestPoints.of(points, blocks).distance > max(max_distance, 2 * cells.side)
    return is_far[np.ix_(*(np.arange(count) // factor for count in cells.shape))]
