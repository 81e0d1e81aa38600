"""What is kept of an image: its strokes of contour, its numbers, and the fields between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.inks import SheetInk
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.typed.clicks import Position


@dataclass(frozen=True, eq=False)
class Strokes:
    """All that is kept of an image. It is slow to make, and depends on no label or edit."""

    lines: Polylines  # Only their plainest gaps are bridged.
    dashed: Sequence[Floats]  # These half-interval lines are not among `lines`.
    cliffs: Floats  # These points are on bands that hide an unknown number of lines.
    clutter: Floats  # These points, on cliffs and on specks, stop any ray.
    numbers: Sequence[PrintedNumber]
    width_px: float  # This is the sheet's line width.
    size: tuple[int, int]  # This is the image's, in columns and rows.
    inks: Sequence[SheetInk]  # The contours' ink comes first. A grey sheet has none.
    mesh: Mesh  # The fields below have a value at each of its nodes.
    uphill: Floats  # Each (x, y) vector is longer where its direction is surer.
    rise: Floats  # This is in intervals a pixel, and counts the lines that are hidden too.
    water: Bools
    is_inked: Bools
    erased: shapely.Geometry | None = None  # No bridge may cross what the user has erased.

    def canvas(self, lines: Polylines) -> LineImage:
        """Rasterise some lines with this sheet's clutter, to cast rays on."""
        return LineImage.of(lines, self.width_px, self.size, self.clutter)

    def nodes_along(self, starts: Floats, stops: Floats, samples: int) -> Ints:
        """Sample straight paths from end to end. The axes are [path, sample]."""
        shares = np.linspace(0, 1, samples)
        return np.column_stack([self.mesh.nearest(starts + s * (stops - starts)) for s in shares])

    def climbs(self, starts: Floats, stops: Floats, samples: int) -> Floats:
        """Total the rise along straight paths, in intervals, as if each ran straight uphill."""
        paths = np.linspace(starts, stops, samples + 2)[1:-1]
        rises = self.mesh.at(self.rise, paths.reshape(-1, 2)).reshape(paths.shape[:-1])
        return np.asarray(rises.mean(axis=0) * np.linalg.norm(stops - starts, axis=-1))

    def has_ink_at(self, place: Position) -> bool:
        return bool(self.is_inked.ravel()[self.mesh.nearest(np.array([place]))[0]])

    def distance_to_ink_px(self, place: Position) -> float:
        """Measure the distance to the nearest of the contours' ink."""
        return float(self._ink.query(place)[0])

    @cached_property
    def _ink(self) -> KDTree:
        points = self.lines.points[np.isfinite(self.lines.weights)]
        return KDTree(np.r_[points[::2], self.clutter], balanced_tree=False, compact_nodes=False)

    def in_image(self, corner: Position, zoom: float, size: tuple[int, int]) -> "Strokes":
        """Move all but the numbers, which need no move, from a scaled crop to the whole image."""
        cliffs = self.cliffs / zoom + corner
        left, top = np.divide(self.mesh.origin, zoom) + corner
        return replace(
            self,
            lines=replace(self.lines, points=self.lines.points / zoom + corner),
            dashed=[line / zoom + corner for line in self.dashed],
            cliffs=cliffs,
            clutter=cliffs,
            width_px=self.width_px / zoom,
            size=size,
            mesh=Mesh((left, top), self.mesh.step_px / zoom, self.mesh.shape),
            rise=self.rise * zoom,
        )
