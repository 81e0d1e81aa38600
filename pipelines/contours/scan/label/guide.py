"""What a coarse DEM says about each line: roughly how high it is, and which side is uphill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.place import Georeference, moved
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sampler import look_up
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, StrPath

_NODES_ACROSS = 400
_POST_STRIDE = 4  # nodes: a guide that is finer than this is thinned
_MOST_BIAS_M = 40  # more is a wrong unit or a wrong place, and is not mended
_PATCH = 200  # line widths: the side of the ground that counts as one opinion of the guide's


@dataclass(frozen=True, eq=False)
class Guide:
    """A coarse DEM's evidence, one value a line."""

    elevations: Floats  # the mean over the ground nearest to it, in the map's unit
    areas: Floats  # of that ground, in patches; 0 off the guide
    leans: Floats  # the evidence that the ground rises to its front
    posts: Heights = field(default_factory=lambda: Heights.of([]))  # its own, in the map's unit
    sampled: tuple[Mesh, Floats] | None = None  # its heights all over the image, in metres
    scatter: float = 0  # of its heights about the printed ones, in the map's unit; 0 if unknown

    def checked_by(self, numbers: Sequence[PrintedNumber], unit_m: float) -> "Guide":
        """Take out the bias that the printed heights show, and trust it by what is left.

        On flat ground a coarse DEM's own error can be as large as the relief.
        """
        labels = [number for number in numbers if not number.is_spot]
        # Spot heights stand on summits, where any coarse DEM is too low.
        numbers = labels if 3 * len(labels) > len(numbers) else numbers
        if not (self.sampled and numbers):
            return self
        mesh, heights_m = self.sampled
        printed = np.array([number.value for number in numbers])
        gaps = mesh.at(heights_m, np.array([number.place for number in numbers])) / unit_m - printed
        printed, gaps = printed[np.isfinite(gaps)], gaps[np.isfinite(gaps)]
        if len(gaps) < 5:
            return self
        bias, scatter = float(np.median(gaps)), _spread(gaps)
        bias *= abs(bias) * unit_m < _MOST_BIAS_M
        # The printed heights are few, so a bias that is small beside their scatter may be chance.
        bias *= bias**2 / (bias**2 + 4 * scatter**2 / len(gaps) + 1e-9)
        signal = max(_spread(printed), float(np.std(self.posts.levels))) ** 2 + 1e-9
        return replace(
            self,
            elevations=self.elevations - bias,
            leans=self.leans * signal / (signal + 4 * scatter**2),
            posts=Heights(self.posts.places, self.posts.levels - bias),
            scatter=scatter,
        )


def _spread(values: Floats) -> float:
    """Estimate the standard deviation from the median absolute one, which misreadings spare."""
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
            x, y = moved(places, georeference.crs, raster.grid.crs, shift).T
            found_m = look_up(raster, x, y).elevation_m
            sparse = (
                np.isfinite(found_m) & ((rows % _POST_STRIDE + columns % _POST_STRIDE) == 0).ravel()
            )
            own = _posts(raster, x[sparse], y[sparse], georeference, shift)
        posts = posts.only(np.isnan(found_m[mesh.nearest(posts.places)])) + own
        heights_m = np.where(np.isnan(found_m), heights_m, found_m)

    # Means by area, not by length of line: a coarse DEM is too low just where lines are crowded.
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
        np.bincount(nearest, heights_m[known], len(lines)) / counts.clip(1) / unit_m,
        counts * (step_px / (_PATCH * network.strokes.width_px)) ** 2,
        leans,
        Heights(posts.places, posts.levels / unit_m),
        (mesh, heights_m.reshape(rows.shape)),
    )


def _posts(raster: Raster, x: Floats, y: Floats, georeference: Georeference, shift: str) -> Heights:
    """Read the posts nearest to some places, each once, in metres."""
    if not len(x):
        return Heights.of([])
    x, y = raster.grid.xy(*np.unique(np.rint(raster.grid.column_row(x, y)), axis=1))
    places = moved(np.column_stack([x, y]), raster.grid.crs, georeference.crs, shift)
    posts = Heights(
        georeference.to_pixels(places, georeference.crs), look_up(raster, x, y).elevation_m
    )
    return posts.only(np.isfinite(posts.levels))
