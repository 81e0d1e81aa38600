"""From ink to centre lines, then to strokes: unbranched, free of specks, blots and lettering."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from PIL import Image, ImageDraw
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

from pipelines.contours.scan.ink import STRANGE, Colour, Ink, find_ink
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Position

# Every length here is in line widths, so that nothing depends on the scan's resolution.
_SPUR = 2  # dead ends up to this are pruned; more eats true ends
_SHORTEST = 2  # stroke kept; more drops specks, and dashes too
_HAIRPIN = 4  # looked along each arm of a bend
_BLOT = 3  # wider ink is no line; less would take index lines for blots
_MERGED = 1.7  # wider ink between two forks is two lines run together
_LONGEST_MERGER = 50
_LETTER = 10  # the largest character; more takes small hills for lettering
_CROOKED = 1.3  # length over chord; less drops more lettering, and more short bends
_HAIRPIN_COSINE = 0.2  # between the arms; less cuts more false joins, and more true bends


@dataclass(frozen=True, eq=False)
class Strokes:
    """All that is kept of an image. It is slow to make, and depends on no label or edit."""

    lines: Polylines
    clutter: Floats  # points on the blots and lettering, which hide whatever lies under them
    width_px: float  # of the usual line
    size: tuple[int, int]  # the image's columns and rows
    specks: Floats  # points on the rest of the ink

    def distance_to_ink_px(self, place: Position) -> float:
        return float(self._ink.query(place)[0])

    @cached_property
    def _ink(self) -> KDTree:
        points = np.concatenate([self.lines.points[::2], self.clutter, self.specks])
        return KDTree(points, balanced_tree=False, compact_nodes=False)


def trace_strokes(
    pixels: Pixels, outline: shapely.Polygon | None = None, colour: Colour | None = None
) -> Strokes:
    """Trace the contour ink within `outline`, which is in pixels."""
    corner, inside = _window(pixels, outline)
    rows, columns = (slice(a, a + n) for a, n in zip(corner[::-1], inside.shape, strict=True))
    ink = find_ink(pixels[rows, columns], inside, colour)
    rough_width = _rough_width(ink.mask)
    paths, by_junction = centre_lines(ink.mask, _SPUR * rough_width)
    if not len(paths) or paths.counts.max() < _LETTER * rough_width:
        raise DataError("has no lines in its ink", "Check that it is a contour map, or its colour.")
    paths, widths = _centred(paths.smoothed(3), ink, rough_width)
    width = float(np.median(widths))

    is_clutter = (widths > _BLOT * width) | _is_merged(paths, by_junction, widths, width)
    is_clutter |= _is_lettering(paths, by_junction, width)[paths.owners]
    is_link = (paths.sums(by_junction) > 0) & (paths.lengths < 2 * _SHORTEST * width)
    is_clutter |= is_link[paths.owners]
    is_other_ink = _is_other_ink(paths, ink, round(4 * width))
    lines = paths.without(is_clutter | is_other_ink | _near(paths, by_junction, round(0.7 * width)))
    lines = lines.without(_is_hairpin(lines, round(_HAIRPIN * width)))
    lines = lines.only(lines.lengths >= _SHORTEST * width)
    return Strokes(
        lines=Polylines(lines.points / ink.zoom + corner, lines.counts, lines.weights),
        clutter=paths.points[is_clutter] / ink.zoom + corner,
        width_px=width / ink.zoom,
        size=(pixels.shape[1], pixels.shape[0]),
        specks=_specks(ink.mask, paths, width) / ink.zoom + corner,
    )


def _specks(mask: Bools, paths: Polylines, width: float) -> Floats:
    """Find the middles of the small squares that hold ink but no long path."""
    side = math.ceil(2 * width)
    squares = np.array(Image.fromarray(mask).convert("L").reduce(side)) > 0
    on_paths = paths.points[(paths.lengths > _LETTER * width)[paths.owners]] // side
    for offset in np.ndindex(3, 3):
        columns, rows = (
            (on_paths + offset - 1).astype(int).clip(0, np.array(squares.shape[::-1]) - 1).T
        )
        squares[rows, columns] = False
    return np.asarray((np.argwhere(squares)[:, ::-1] + 0.5) * side)


def _window(pixels: Pixels, outline: shapely.Polygon | None) -> tuple[tuple[int, int], Bools]:
    """Find the corner of the part of the image to look at, and the mask of the outline there."""
    if outline is None:
        return (0, 0), np.ones(pixels.shape[:2], bool)
    shown = outline.intersection(shapely.box(0, 0, pixels.shape[1], pixels.shape[0]))
    if shown.area < 100:
        raise DataError("lies outside the area to keep", "Check the control points, or the mask.")
    left, top, right, bottom = map(round, shown.bounds)
    mask = Image.new("1", (right - left, bottom - top))
    corners = shapely.get_coordinates(outline.exterior) - (left + 0.5, top + 0.5)
    ImageDraw.Draw(mask).polygon(corners.round().ravel().tolist(), fill=1)
    return (left, top), np.asarray(mask.convert("L")) > 0


def _rough_width(mask: Bools) -> float:
    """Estimate the line width as twice the ink's area over its perimeter."""
    edges = np.count_nonzero(mask[1:] != mask[:-1]) + np.count_nonzero(mask[:, 1:] != mask[:, :-1])
    return max(1.5, 2 * int(np.count_nonzero(mask)) / (max(int(edges), 1) * math.pi / 4))


def _centred(paths: Polylines, ink: Ink, rough_width: float) -> tuple[Polylines, Floats]:
    """Move the paths to the middle of their ink, weigh them, and give its width at each point."""
    normals = paths.normals(np.arange(len(paths.points)))
    step = rough_width / 4
    limit = np.array(ink.mask.shape[::-1]) - 1
    reaches, weights = np.zeros((2, len(normals))), np.zeros(len(normals))
    for reach, side in zip(reaches, (1, -1), strict=True):
        going = np.arange(len(normals))
        for count in range(10):
            place = paths.points[going] + normals[going] * (side * step * (count + 0.5))
            columns, rows = place.astype(np.int32).clip(0, limit).T
            on_ink = ink.mask[rows, columns]
            going = going[on_ink]
            reach[going] += step
            weights[going] += ink.darkness[rows[on_ink], columns[on_ink]] * step
    shift = ((reaches[0] - reaches[1]) / 2).clip(-0.75, 0.75)
    moved = Polylines(paths.points + normals * shift[:, None], paths.counts, weights)
    return moved.smoothed(2), reaches.sum(axis=0)


def _near(paths: Polylines, points: Bools, steps: int) -> Bools:
    near = np.zeros(len(points), bool)
    for step in range(-steps + 1, steps):
        near[paths.along(np.flatnonzero(points), step)] = True
    return near


def _is_other_ink(paths: Polylines, ink: Ink, reach: int) -> Bools:
    """Mark points of another colour, averaged along the path since single pixels are noisy."""
    if ink.strangeness is None:
        return np.zeros(len(paths.points), bool)
    limit = np.array(ink.strangeness.shape[::-1]) - 1
    columns, rows = (paths.points / ink.zoom).astype(int).clip(0, limit).T
    totals = np.concatenate([[0], np.cumsum(ink.strangeness[rows, columns])])
    first, last = (paths.along(np.arange(len(rows)), steps) for steps in (-reach, reach))
    return np.asarray(totals[last + 1] - totals[first] > STRANGE * (last + 1 - first))


def _is_hairpin(paths: Polylines, reach: int) -> Bools:
    """Mark where a line doubles back, as touching neighbours seem to. True bends are rebridged."""
    at = np.arange(len(paths.points))
    back, ahead = (paths.points[paths.along(at, steps)] - paths.points for steps in (-reach, reach))
    return np.asarray(dot(unit(back), unit(ahead)) > _HAIRPIN_COSINE)


def _is_merged(paths: Polylines, by_junction: Bools, widths: Floats, width: float) -> Bools:
    """Mark where two lines run as one: a short, wide path with a fork at each end."""
    is_wide = paths.sums(widths) > _MERGED * width * paths.counts
    is_short = paths.lengths < _LONGEST_MERGER * width
    return np.asarray((is_wide & is_short & (paths.sums(by_junction) == 2))[paths.owners])


def _is_lettering(paths: Polylines, by_junction: Bools, width: float) -> Bools:
    """Mark small crooked paths. A small ring is a summit, unless such a path stands beside it."""
    low = np.minimum.reduceat(paths.points, paths.firsts)
    high = np.maximum.reduceat(paths.points, paths.firsts)
    extents, centres = (high - low).max(axis=1), (high + low) / 2
    is_crooked = (extents < _LETTER * width) & (paths.lengths > _CROOKED * paths.chords)
    is_crooked &= paths.lengths > _SHORTEST * width
    crooked = np.flatnonzero(is_crooked)
    if len(crooked) > 1:
        distances = KDTree(centres[crooked]).query(centres[crooked], k=[2])[0][:, 0]
        is_alone = (distances > 1.3 * extents[crooked] + width) | (distances < width)
        is_crooked[crooked] = ~is_alone | (paths.sums(by_junction)[crooked] > 0)
    return np.asarray(is_crooked & (len(crooked) > 1))


def centre_lines(mask: Bools, spur_px: float) -> tuple[Polylines, Bools]:
    """Trace ordered paths that end where lines meet, and mark their points next to a junction.

    Dead ends no longer than `spur_px` are pruned first, so that they do not cut a line.
    """
    skeleton = np.pad(skeletonize(mask), 1)
    pixels = np.flatnonzero(skeleton)
    edges = _edges(skeleton, pixels)

    degrees = np.bincount(edges.ravel(), minlength=len(pixels))
    branch = _components(edges[(degrees[edges] <= 2).all(axis=1)], len(pixels))
    is_spur = (np.bincount(branch) <= spur_px) & (np.bincount(branch, degrees <= 1) > 0)
    edges = edges[~is_spur[branch][edges].any(axis=1)]

    is_junction = np.bincount(edges.ravel(), minlength=len(pixels)) > 2
    at_junction = is_junction[edges].any(axis=1)
    by_junction = np.zeros(len(pixels), bool)
    by_junction[edges[at_junction]] = True
    order, counts = _walk(edges[~at_junction], len(pixels))
    rows, columns = np.divmod(pixels[order], skeleton.shape[1])
    points = np.column_stack([columns, rows]) - 0.5
    return Polylines(points, counts, np.zeros(len(points))), by_junction[order]


def _edges(skeleton: Bools, pixels: Ints) -> Ints:
    """List pairs of touching pixels. A diagonal counts only where no corner pixel joins the two."""
    flat, down = skeleton.ravel(), skeleton.shape[1]
    east, west, south = flat[pixels + 1], flat[pixels - 1], flat[pixels + down]
    touching = {
        1: east,
        down: south,
        down + 1: flat[pixels + down + 1] & ~east & ~south,
        down - 1: flat[pixels + down - 1] & ~west & ~south,
    }
    pairs = [
        np.column_stack([np.flatnonzero(here), np.searchsorted(pixels, pixels[here] + step)])
        for step, here in touching.items()
    ]
    return np.concatenate(pairs).astype(np.int32)


def _graph(edges: Ints, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size))


def _components(edges: Ints, size: int) -> Ints:
    return np.asarray(connected_components(_graph(edges, size), directed=False)[1])


def _walk(edges: Ints, size: int) -> tuple[Ints, Ints]:
    """List the nodes of unbranched paths and rings in order, path by path, and their counts."""
    path = _components(edges, size)
    paths, one_edge = np.unique(path[edges[:, 0]], return_index=True)
    is_ring = np.bincount(path[edges[:, 0]])[paths] == np.bincount(path)[paths]
    edges = np.delete(edges, one_edge[is_ring], axis=0)

    ends = np.flatnonzero(np.bincount(edges.ravel(), minlength=size) == 1)
    starts = ends[np.unique(path[ends], return_index=True)[1]]
    # One search from a node tied to every start meets each path's nodes in their order.
    tied = np.concatenate([edges, np.column_stack([np.full(len(starts), size), starts])])
    met = breadth_first_order(_graph(tied, size + 1), size, False, False)[1:]
    counts = np.bincount(path[met])
    return met[np.argsort(path[met], kind="stable")], counts[counts > 0]
