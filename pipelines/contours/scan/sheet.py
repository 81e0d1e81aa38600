"""A traced and labelled sheet, as lines on the map and as a grid of heights."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.spatial import KDTree, QhullError

from pipelines.choices import Method
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.labelling import Labelling
from pipelines.contours.scan.place import Georeference, require_placement
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.surface.interpolate import interpolate
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError

_TOLERANCE_PX = 0.15
_LONGEST_TRUSTED_BRIDGE = 12  # line widths
_BLOT_REACH = 30


@dataclass(frozen=True, eq=False)
class Scan:
    """A traced and labelled sheet."""

    files: ScanFiles
    network: Network
    labelling: Labelling
    georeference: Georeference | None
    outline: shapely.Polygon | None  # of the map area, in pixels
    interval: float
    unit_m: float = 1.0

    def contours(self) -> ContourSet:
        """Return every line on the map, with its height in metres or NaN."""
        return self._on_map(self.network.lines, self.labelling.elevations)

    def _on_map(self, lines: Polylines, elevations: Floats) -> ContourSet:
        placement = require_placement(self.georeference, self.files)
        shapes = shapely.linestrings(lines.points, indices=lines.owners)
        shapes = shapely.simplify(shapes, _TOLERANCE_PX, preserve_topology=False)
        points = placement.to_map(shapely.get_coordinates(shapes))
        spots = np.reshape([(*s.place, s.elevation) for s in self.labelling.spots], (-1, 3))
        return ContourSet(
            placement.crs,
            np.split(points, np.cumsum(shapely.get_num_points(shapes))[:-1]),
            elevations * self.unit_m,
            np.column_stack([placement.to_map(spots[:, :2]), spots[:, 2] * self.unit_m]),
        )

    def _drawn_contours(self) -> ContourSet:
        """Map the lines without the long bridges, which join the right ends but cut corners."""
        lines = self.network.lines
        is_bridge = np.isnan(lines.weights)
        stretches = np.cumsum(np.diff(is_bridge, prepend=False))
        is_long = np.bincount(stretches) > _LONGEST_TRUSTED_BRIDGE * self.network.strokes.width_px
        elevations = self.labelling.elevations[lines.owners]
        pieces = replace(lines, weights=elevations).without(is_bridge & is_long[stretches])
        return self._on_map(pieces, pieces.weights[pieces.firsts])

    def dem(self, resolution_m: float, method: Method = "smooth") -> Dem:
        """Interpolate the surface through the settled lines, void where the ground is undecided."""
        placement = require_placement(self.georeference, self.files)
        elevations = self.labelling.elevations
        if len(np.unique(elevations[np.isfinite(elevations)])) < 2:
            best = self.labelling.suggestions
            where = f", such as the one at {describe(best[0].place)}" if best else ""
            raise DataError(
                "has too few heights to make a surface from",
                f"Label lines of two different heights{where}, or give a guide that shows slopes.",
                path=self.files.image,
            )
        area = self.outline or shapely.multipoints(self.network.lines.points[::16]).convex_hull
        outline = shapely.transform(area.segmentize(100), placement.to_map)
        interval_m = self.interval * self.unit_m
        dem = interpolate(
            self._drawn_contours(),
            resolution_m,
            method=method,
            outline=outline,
            interval_m=interval_m,
            trust_labels=True,
        )
        placement = replace(placement, crs=dem.crs)
        if method == "smooth":
            lines, strokes = self.network.lines, self.network.strokes
            is_drawn = np.isfinite(elevations[lines.owners] + lines.weights)
            reach_m = _BLOT_REACH * strokes.width_px * placement.pixel_m
            drawn, blots = map(placement.to_map, (lines.points[is_drawn][::2], strokes.clutter))
            hold_near_blots(dem, drawn, blots, round(reach_m / resolution_m), interval_m)
        return self._without_unknown_ground(dem, placement)

    def _without_unknown_ground(self, dem: Dem, placement: Georeference) -> Dem:
        """Void the cells that are nearer to unknown ground than to a line with a height."""
        lines, is_unknown = self.network.lines, self.labelling.is_unknown_ground
        if not is_unknown.any():
            return dem
        at = lines.every(8)
        at = at[(is_unknown | np.isfinite(self.labelling.elevations))[lines.owners[at]]]
        rows, columns = np.indices(dem.heights_m.shape) + 0.5
        centres = np.stack(dem.transform @ (columns, rows), axis=-1)
        nearest = KDTree(placement.to_map(lines.points[at])).query(centres)[1]
        is_void = is_unknown[lines.owners[at]][nearest]
        return replace(dem, heights_m=np.where(is_void, np.float32("nan"), dem.heights_m))


def describe(place: tuple[float, float]) -> str:
    return f"column {place[0]:.0f}, row {place[1]:.0f}"


def hold_near_blots(dem: Dem, on_lines: Floats, blots: Floats, reach: int, slack_m: float) -> None:
    """Hold the cells near blots within `slack_m` of planes between the cells that lines cross.

    The surface would overshoot where a cliff's lines are lost in a blot, since broken lines
    enclose no band. Places are in the DEM's CRS, `reach` in cells.
    """
    heights_m = dem.heights_m
    is_known = np.isfinite(heights_m)
    is_crossed = _cells_at(dem, on_lines)
    is_near = ndimage.maximum_filter(_cells_at(dem, blots), 2 * reach + 1)
    is_loose = is_near & is_known & ~is_crossed
    is_rim = ndimage.maximum_filter(is_loose, 3) & is_known & is_crossed
    if np.count_nonzero(is_rim) < 3:
        return
    try:
        planes_m = griddata(np.argwhere(is_rim), heights_m[is_rim], np.argwhere(is_loose))
    except QhullError:  # the rim is one straight row of cells
        return
    at_least_m = np.fmax(heights_m[is_loose], planes_m - slack_m)
    heights_m[is_loose] = np.fmin(at_least_m, planes_m + slack_m)


def _cells_at(dem: Dem, places: Floats) -> Bools:
    columns, rows = ~dem.transform @ (places[:, 0], places[:, 1])
    shape = dem.heights_m.shape
    return np.asarray(np.histogram2d(rows, columns, shape, [(0, side) for side in shape])[0] > 0)
