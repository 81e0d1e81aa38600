"""What a coarse DEM says about each line: roughly how high it is, and which side is uphill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.place import Georeference, reproject_points
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sampler import look_up
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, StrPath

_NODES_ACROSS = 400  # The guide is sampled at this many nodes along the image's longer side.
_POST_STRIDE = 4  # A guide is thinned until its posts are at least this many nodes apart.
_MOST_BIAS_M = 40  # A larger bias shows a wrong unit or a wrong place, and is not removed.
_PATCH_WIDTHS = 200  # A square of ground with this side counts as one independent sample.


@dataclass(frozen=True, eq=False)
class Guide:
    """A coarse DEM's evidence. The first three fields have one value for each line."""

    elevations: Floats  # This is the mean over the ground nearest to the line, in the map's unit.
    areas: Floats  # This is that ground's area in patches, and 0 off the guide.
    leans: Floats  # These are votes that the ground rises to the line's front.
    posts: Heights = field(default_factory=lambda: Heights.of([]))  # They are in the map's unit.
    sampled: tuple[Mesh, Floats] | None = None  # These heights cover the image, in metres.
    # This is its error at the printed heights, in the map's unit, or 0 if unknown.
    scatter: float = 0

    def calibrated_by(self, numbers: Sequence[PrintedNumber], unit_m: float) -> "Guide":
        """Remove the bias that the printed heights show, and weigh the guide by the scatter left.

        On flat ground a coarse DEM's own error can be as large as the relief.
        """
        labels = [number for number in numbers if not number.is_spot]
        # Spot heights stand on summits, where any coarse DEM is too low.
        numbers = labels if 3 * len(labels) > len(numbers) else numbers
        if not (self.sampled and numbers):
            return self
        mesh, heights_m = self.sampled
        printed = np.array([number.value for number in numbers])
        guided = mesh.at(heights_m, np.array([number.place for number in numbers])) / unit_m
        is_on_guide = np.isfinite(guided)
        printed, differences = printed[is_on_guide], (guided - printed)[is_on_guide]
        if len(differences) < 3:
            return self
        bias, scatter = float(np.median(differences)), _robust_deviation(differences)
        if abs(bias) * unit_m >= _MOST_BIAS_M:
            bias = 0
        # The printed heights are few, so a bias that is small beside their scatter may be chance.
        bias *= bias**2 / (bias**2 + 4 * scatter**2 / len(differences) + 1e-9)
        signal = max(_robust_deviation(printed), float(np.std(self.posts.levels))) ** 2 + 1e-9
        return replace(
            self,
            elevations=self.elevations - bias,
            leans=self.leans * signal / (signal + 4 * scatter**2),
            posts=Heights(self.posts.places, self.posts.levels - bias),
            scatter=scatter,
        )


def _robust_deviation(values: Floats) -> float:
    """Estimate the standard deviation from the median absolute deviation, to ignore misreadings."""
    return float(1.48 * np.median(np.abs(values - np.median(values))))


def read_guide(
    paths: Sequence[StrPath],
    network: Network,
    georeference: Georeference,
    unit_m: float = 1.0,
    shift: str = DEFAULT_SHIFT,
) -> Guide:
    """Sample DEMs under the lines; the last wins an overlap. `unit_m` is the map's unit."""
    size = network.strokes.size
    step_px = max(size) / _NODES_ACROSS
    rows, columns = np.indices([math.ceil(side / step_px) + 1 for side in size[::-1]])
    nodes = np.column_stack([columns.ravel(), rows.ravel()]) * step_px
    places = georeference.to_map(nodes)
    heights_m = np.full(len(nodes), np.nan)
    mesh, posts = Mesh((0, 0), step_px, rows.shape), Heights.of([])
    for address in find_guides(paths, georeference, size):
        with open_raster(address) as raster:
            x, y = reproject_points(places, georeference.crs, raster.grid.crs, shift).T
            found_m = look_up(raster, x, y).elevation_m
            is_probed = (
                np.isfinite(found_m) & ((rows % _POST_STRIDE + columns % _POST_STRIDE) == 0).ravel()
            )
            new_posts = _nearest_posts(raster, x[is_probed], y[is_probed], georeference, shift)
        posts = posts.only(np.isnan(found_m[mesh.nearest(posts.places)])) + new_posts
        heights_m = np.where(np.isnan(found_m), heights_m, found_m)

    # Means are taken by area and not along the lines, since a coarse DEM is too low just where the
    # lines are crowded.
    lines, at = network.lines, network.lines.every(8)
    hull = shapely.convex_hull(shapely.linestrings(lines.points[at]))
    known = np.isfinite(heights_m) & shapely.contains_xy(hull, *nodes.T)
    if not known.any():
        remedy = "Give a DEM of the sheet's own area, or check the control points."
        raise DataError(
            "has no heights under the scan", remedy, path=paths[0], code="guide-mismatch"
        )
    nearest = lines.owners[at][KDTree(lines.points[at]).query(nodes[known])[1]]
    counts = np.bincount(nearest, minlength=len(lines))
    slopes = np.nan_to_num(mesh.gradients(heights_m.reshape(rows.shape), lines.points[at]))
    leans = network.leans_to(at, slopes / (np.hypot(*slopes.T).mean() or 1))
    return Guide(
        elevations=np.bincount(nearest, heights_m[known], len(lines)) / counts.clip(1) / unit_m,
        areas=counts * (step_px / (_PATCH_WIDTHS * network.strokes.width_px)) ** 2,
        leans=leans,
        posts=Heights(posts.places, posts.levels / unit_m),
        sampled=(mesh, heights_m.reshape(rows.shape)),
    )


def _nearest_posts(
    raster: Raster, x: Floats, y: Floats, georeference: Georeference, shift: str
) -> Heights:
    """Read the posts nearest to some places, each once, in metres."""
    if not len(x):
        return Heights.of([])
    x, y = raster.grid.xy(*np.unique(np.rint(raster.grid.column_row(x, y)), axis=1))
    places = reproject_points(np.column_stack([x, y]), raster.grid.crs, georeference.crs, shift)
    posts = Heights(
        georeference.to_pixels(places, georeference.crs), look_up(raster, x, y).elevation_m
    )
    return posts.only(np.isfinite(posts.levels))
