"""The one way in to every interpolation method."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import shapely
from rasterio.features import rasterize

from pipelines.contours.surface.bands import find_bands
from pipelines.contours.surface.guess import Nearest
from pipelines.contours.surface.layout import Layout
from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.planes import planes_surface
from pipelines.contours.surface.smooth import smooth_surface
from pipelines.contours.surface.suspects import (
    contradicted,
    neighbours_of,
    usual_interval_m,
    without_labels,
)
from pipelines.contours.surface.tin import tin_surface
from terrain_io.arrays import Bools, Floats
from terrain_io.errors import DataError, UsageError
from terrain_io.formats.contours import ContourSet
from terrain_io.formats.dem import Dem

Method: TypeAlias = Literal["smooth", "tin", "planes"]

REACH_M = 2000  # from the nearest line, on ground that neither an outline nor the lines enclose
_METHODS = ("smooth", "tin", "planes")
_NAMED_SUSPECTS = 10


@dataclass(frozen=True, eq=False)
class ContourDem(Dem):
    interval_m: float  # as given, or as found
    warnings: list[str]


def interpolate(
    contours: ContourSet,
    resolution_m: float,
    *,
    method: Method = "smooth",
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
    trust_labels: bool = False,
) -> ContourDem:
    """Grid the labelled lines. `outline`, a polygon in their CRS, is the area to fill.

    Unless `trust_labels`, a stretch of line that its neighbours contradict is left out, and named
    in the warnings. Contours in degrees, or in a projection far from true scale, are gridded in UTM.
    """
    if method not in _METHODS:
        raise UsageError(f"{method!r} is not a method", "Use smooth, tin or planes.")
    layout = Layout.of(contours, resolution_m, outline)
    lines, cells, spots = layout.lines, layout.cells, _spots_and_shores(layout)
    neighbours = neighbours_of(lines, cells)
    interval_m = choose_interval_m(interval_m, usual_interval_m(neighbours), lines, spots)
    warnings = []
    if not trust_labels and (wrong := contradicted(lines, neighbours, interval_m)).any():
        warnings = _describe_suspects(lines, wrong)
        lines = without_labels(lines, wrong)

    # Just inside the lines' ends, or the bands would all meet round them.
    walled = layout.cells_in(layout.hull.intersection(layout.area).buffer(-cells.side))
    bands = find_bands(lines, spots, cells, walled, interval_m)
    if method == "smooth":
        heights_m = smooth_surface(lines, spots, cells, interval_m).clip(bands.low_m, bands.high_m)
    else:
        heights_m = (tin_surface if method == "tin" else planes_surface)(lines, spots, cells)
    heights_m = np.ascontiguousarray(heights_m, np.float32)
    if outline is None:
        heights_m[~bands.is_closed & _out_of_reach(layout, spots)] = np.nan
    if lakes := [(lake.shore, lake.level_m) for lake in layout.contours.lakes]:
        rasterize(lakes, out=heights_m, transform=cells.transform)
    heights_m[~layout.cells_in(layout.area, touching=True)] = np.nan
    return ContourDem(heights_m, cells.transform, layout.contours.crs, interval_m, warnings)


def choose_interval_m(
    given_m: float | None, usual_m: float | None, lines: Lines, spots: Floats
) -> float:
    if given_m is not None and not 0 < given_m < math.inf:
        raise UsageError(f"an interval of {given_m:g} m makes no sense", "Give a positive one.")
    heights_m = np.concatenate([lines.heights_m, spots[:, 2]])
    relief_m = float(np.nanmax(heights_m) - np.nanmin(heights_m))
    if not relief_m:
        raise DataError(
            f"every line is at {np.nanmax(heights_m):g} m, so nothing tells uphill from down",
            "Check that the heights come from the right field, or add a spot height.",
        )
    return given_m or usual_m or relief_m


def _spots_and_shores(layout: Layout) -> Floats:
    rings = [
        (shapely.get_coordinates(ring), lake.level_m)
        for lake in layout.contours.lakes
        for ring in shapely.get_rings(shapely.get_parts(lake.shore))
    ]
    shores = Lines.of([ring for ring, _ in rings], np.array([level_m for _, level_m in rings]))
    return np.concatenate([layout.contours.spots, shores.samples(layout.cells.side)])


def _out_of_reach(layout: Layout, spots: Floats) -> Bools:
    cells, reach = layout.cells, REACH_M / layout.metres_per_unit
    factor = max(int(reach / 16 / cells.side), 1)
    blocks = cells.resized(factor * cells.side)
    points = np.concatenate([layout.lines.samples(blocks.side), spots])
    is_far = Nearest.of(points, blocks).distance > max(reach, 2 * cells.side)
    return is_far[np.ix_(*(np.arange(count) // factor for count in cells.shape))]


def _describe_suspects(lines: Lines, wrong: Bools) -> list[str]:
    suspects = lines.where(wrong)
    middles = (suspects.firsts + suspects.lasts) // 2
    longest_first = middles[np.argsort(suspects.firsts - suspects.lasts, kind="stable")]
    warnings = [
        f"left out the {suspects.heights_m[at]:g} m line near ({suspects.starts[at, 0]:.0f}, "
        f"{suspects.starts[at, 1]:.0f}), where its neighbours contradict its height"
        for at in longest_first[:_NAMED_SUSPECTS]
    ]
    if len(middles) > _NAMED_SUSPECTS:
        warnings.append(f"left out parts of {len(middles) - _NAMED_SUSPECTS} more such lines")
    return warnings
