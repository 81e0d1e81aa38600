"""Choosing the CRS, the area and the cells in which a set of contours is gridded."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from rasterio.features import geometry_mask

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.vectors import reproject_area
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.datums import Datum
from terrain_io.geo.geodesics import azimuth_and_distance
from terrain_io.geo.lattice import zone_of
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import DataError, UsageError

MAX_CELLS = 50_000_000
# Lines outside an outline still shape the surface, out to this share of the outline's width.
_OUTLINE_MARGIN_SHARE = 0.1
# A projection whose scale is further from true than this, as Web Mercator's is, gives way to UTM.
_MAX_SCALE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class GridPlan:
    """The lines, the area and the cells to fill, all in one projected CRS."""

    contours: ContourSet
    lines: Lines
    hull: shapely.Geometry
    """The convex hull of the lines."""
    area: shapely.Geometry
    """The ground to fill."""
    cells: Cells
    metres_per_unit: float

    @classmethod
    def of(
        cls, contours: ContourSet, resolution_m: float, outline: shapely.Geometry | None = None
    ) -> Self:
        if not 0 < resolution_m < math.inf:
            raise UsageError(f"a resolution of {resolution_m:g} m makes no sense", "Try 25.")
        crs = _gridding_crs(contours)
        if crs != contours.crs:
            outline = outline and reproject_area(outline, contours.crs, crs)
            contours = contours.to_crs(crs)
        lines = Lines.of(contours.lines, np.asarray(contours.heights_m, float))
        if not np.isfinite(lines.heights_m).any():
            raise DataError(
                "no contour line has a height", "Label some lines.", code="too-few-heights"
            )
        if outline:
            lines = lines.near(outline.bounds, _OUTLINE_MARGIN_SHARE * math.sqrt(outline.area))
            if not np.isfinite(lines.heights_m).any():
                raise DataError(
                    "no labelled line lies in the outline", "Check its CRS.", code="too-few-heights"
                )
        vertices = np.vstack([lines.starts, lines.ends[lines.last_segments]])
        hull = shapely.convex_hull(shapely.linestrings(vertices))
        spots_and_lakes = [shapely.multipoints(contours.spots[:, :2])]
        spots_and_lakes += [lake.shore for lake in contours.lakes]
        area = outline or _enclosing_rectangle(shapely.GeometryCollection([hull, *spots_and_lakes]))
        if not area.area > 0:
            raise DataError(
                "the contours or their outline cover no area",
                "Give more contours.",
                code="too-few-heights",
            )
        unit_m = frame_of(crs).metres_per_unit or 1.0
        cells = Cells.covering(area.bounds, resolution_m / unit_m)
        if cells.count > MAX_CELLS:
            raise UsageError(
                f"a grid of {cells.shape[1]:,} by {cells.shape[0]:,} cells is past the limit of "
                f"{MAX_CELLS:,}",
                "Choose a coarser resolution, or look for a stray line far from the others.",
            )
        return cls(
            contours=contours,
            lines=lines,
            hull=hull,
            area=area,
            cells=cells,
            metres_per_unit=unit_m,
        )

    def cells_in(self, shape: shapely.Geometry, *, touching: bool = False) -> Bools:
        """Mark the cells whose centres are in `shape` or, with `touching`, all that it touches."""
        if shape.is_empty:
            return np.zeros(self.cells.shape, bool)
        mask = geometry_mask(
            [shape], self.cells.shape, self.cells.transform, all_touched=touching, invert=True
        )
        return np.asarray(mask)


def _enclosing_rectangle(features: shapely.Geometry) -> shapely.Geometry:
    """Guess the map sheet's outline, as the smallest rectangle round the data at any angle."""
    return features.convex_hull.oriented_envelope.intersection(features.envelope)


def _gridding_crs(contours: ContourSet) -> str:
    """Choose the contours' own CRS if its scale is true, or else the UTM zone at their middle."""
    if not contours.lines:
        return contours.crs
    frame = frame_of(contours.crs)
    is_nad83 = parse_crs(contours.crs).name.startswith("NAD83")
    datum = Datum("NAD27" if frame.family == "NAD27" else "NAD83" if is_nad83 else "WGS84")
    first_vertices = np.array([line[0] for line in contours.lines if len(line)])
    x, y = np.quantile(first_vertices, 0.5, axis=0, method="lower")
    lon, lat = map(float, frame.to_lonlat(x, y, datum))
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        remedy = "Check that x is the easting or longitude, or name the right CRS."
        raise DataError(f"({x:.10g}, {y:.10g}) is no place in its CRS", remedy, code="bad-crs")
    if frame.metres_per_unit:
        east_lon, east_lat = frame.to_lonlat(x + 100 / frame.metres_per_unit, y, datum)
        _, ground_m = azimuth_and_distance(lat, lon, east_lat, east_lon)
        if abs(ground_m / 100 - 1) < _MAX_SCALE_ERROR:
            return contours.crs
    return datum.utm_crs(int(zone_of(np.array(lon))), south=lat < 0).to_string()
