"""The one way in to every interpolation method, and the simplest: a triangulated network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import shapely
from rasterio.features import rasterize
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from pipelines.choices import Method
from pipelines.contours.surface.bands import find_bands
from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.crossings import TrackCrossings, choose_interval_m
from pipelines.contours.surface.guess import Nearest
from pipelines.contours.surface.layout import GridPlan
from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.planes import planes_surface
from pipelines.contours.surface.smooth import smooth_surface
from pipelines.contours.surface.suspects import screen_labels
from terrain_io.exchange.contours import ContourSet, shores_of
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding, WithWarnings

REACH_M = 2000  # from the nearest line, on ground that neither an outline nor the lines enclose


@dataclass(frozen=True, eq=False)
class ContourDem(Dem, WithWarnings):
    """A `Dem` that was gridded from contours.

    `interval_m` is their interval, as given or as found. `findings` say what was left out or
    guessed, and `warnings` is their text. `read_from` gives each layer's field and unit in words.
    """

    interval_m: float  # as given, or as found
    warnings: list[str] = field(default_factory=list)
    read_from: Sequence[str] = ()  # each layer's field and unit, in words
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
    """Grid the labelled lines of `contours` on cells of `resolution_m`, as a `ContourDem`.

    - `method` is "smooth", "tin" or "planes".
    - `outline`, a polygon in their CRS, is the area to fill; by default, what the lines reach.
    - `interval_m` is by default the largest step that is common on the map.
    - Unless `trust_labels`, a stretch of line that its neighbours contradict is left out, and named
      in the warnings.

    Contours in degrees, or far from true scale, are gridded in UTM. Raises `DataError` if no cell
    gets a height.
    """
    if method not in get_args(Method):
        raise UsageError(f"{method!r} is not a method", "Use smooth, tin or planes.")
    layout = GridPlan.of(contours, resolution_m, outline)
    lines, cells, spots = layout.lines, layout.cells, _spots_and_shores(layout)
    met = TrackCrossings.of(lines, cells)
    interval_m = choose_interval_m(interval_m, met, spots)
    warnings: list[Finding] = []
    if not trust_labels:
        lines, warnings = screen_labels(lines, met, interval_m)

    # Just inside the lines' ends, or the bands would all meet round them.
    walled = layout.cells_in(layout.hull.intersection(layout.area).buffer(-cells.side))
    bands = find_bands(lines, spots, cells, walled, interval_m)
    if method == "smooth":
        heights_m = smooth_surface(lines, spots, cells, interval_m).clip(bands.low_m, bands.high_m)
    else:
        heights_m = (tin_surface if method == "tin" else planes_surface)(lines, spots, cells)
    heights_m = np.ascontiguousarray(heights_m, np.float32)
    np.clip(heights_m, *_limits_m(layout, spots, interval_m), out=heights_m)
    if outline is None:
        heights_m[~bands.is_closed & _out_of_reach(layout, spots)] = np.nan
    if lakes := [(lake.shore, lake.level_m) for lake in layout.contours.lakes]:
        rasterize(lakes, out=heights_m, transform=cells.transform)
    heights_m[~layout.cells_in(layout.area, touching=True)] = np.nan
    if np.isnan(heights_m).all():
        raise DataError(
            "no cell gets a height",
            "Choose a finer resolution, or a wider outline.",
            code="too-few-heights",
        )
    return ContourDem(
        heights_m, cells.transform, layout.contours.crs, interval_m, findings=warnings
    )


def _spots_and_shores(layout: GridPlan) -> Floats:
    shores = shores_of(layout.contours)
    points = Lines.of(shores.lines, shores.heights_m).samples(layout.cells.side)
    points = np.concatenate([layout.contours.spots, points])
    return points[layout.cells.holds(points)]


def _limits_m(layout: GridPlan, spots: Floats, interval_m: float) -> tuple[float, float]:
    """Bound the heights, as a spline runs far past a cliff. Ground beyond would have a line."""
    levels_m = np.concatenate([layout.contours.heights_m, spots[:, 2]])
    margin_m = interval_m * (1 + np.isnan(levels_m).sum())
    return float(np.nanmin(levels_m) - margin_m), float(np.nanmax(levels_m) + margin_m)


def _out_of_reach(layout: GridPlan, spots: Floats) -> Bools:
    cells, reach = layout.cells, REACH_M / layout.metres_per_unit
    factor = max(int(reach / 16 / cells.side), 1)
    blocks = cells.resized(factor * cells.side)
    points = np.concatenate([layout.lines.samples(blocks.side), spots])
    is_far = Nearest.of(points, blocks).distance > max(reach, 2 * cells.side)
    return is_far[np.ix_(*(np.arange(count) // factor for count in cells.shape))]


def tin_surface(lines: Lines, spots: Floats, cells: Cells) -> Floats:
    """Lay flat triangles between points on the lines; unknown outside their convex hull.

    Summits, spurs and valley floors come out flat.
    """
    labelled = np.isfinite(lines.heights_m)
    is_long = labelled & (lines.lengths > cells.side)
    tails = np.zeros_like(labelled)
    tails[lines.lasts] = labelled[lines.lasts]
    points = np.concatenate(
        [
            np.column_stack([lines.starts, lines.heights_m])[labelled],
            np.column_stack([lines.ends, lines.heights_m])[tails],
            lines.where(is_long).samples(cells.side),  # so that no triangle spans a line
            spots,
        ]
    )
    try:
        network = LinearNDInterpolator(cells.positions(points), points[:, 2])
    except QhullError as error:
        raise DataError(
            "the points lie on one straight line", "Give more contours.", code="too-few-heights"
        ) from error
    rows, columns = np.ogrid[: cells.shape[0], : cells.shape[1]]
    return np.asarray(network(columns, rows))
