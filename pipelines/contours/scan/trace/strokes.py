"""From ink to centre lines, then to strokes: unbranched, free of specks, blots and lettering."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import KDTree

from pipelines.contours.scan.ink import Colour, Ink, find_ink
from pipelines.contours.scan.trace.palette import Separation, SheetInk, separate_inks
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from pipelines.contours.scan.trace.rays import LineImage
from pipelines.contours.scan.trace.rulings import find_rulings
from pipelines.contours.scan.trace.second_look import lines_by_colour, painted
from pipelines.contours.scan.trace.thinning import centre_lines
from pipelines.contours.scan.trace.water import Waters, find_fills, find_waters
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats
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
    inks: Sequence[SheetInk] = ()  # of a coloured sheet, the contours' first
    waters: Waters | None = None
    others: Floats = field(default_factory=lambda: np.empty((0, 2)))  # points on the other inks
    marks: Sequence[Floats] = ()  # points on short paths: in the contours' ink, and in black

    def canvas(self, lines: Polylines) -> LineImage:
        return LineImage.of(lines, self.width_px, self.size, self.clutter)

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
    corner, inside = window_of(pixels, outline)
    rows, columns = (slice(a, a + n) for a, n in zip(corner[::-1], inside.shape, strict=True))
    ink = find_ink(pixels[rows, columns], inside)
    rough_width = _rough_width(ink.mask)
    every_path, by_junction = centre_lines(ink.mask, _SPUR * rough_width)
    if not len(every_path) or every_path.counts.max() < _LETTER * rough_width:
        raise DataError(
            "has no lines in its ink",
            "Check that it is a contour map, or its colour.",
            code="no-contours",
        )
    every_path = every_path.smoothed(3)
    separation = _separation(every_path, ink, rough_width, colour)
    has_own = every_path.sums(separation.is_contour) > 0
    kept = has_own[every_path.owners]
    paths, widths = _centred(every_path.only(has_own), ink, rough_width)
    is_own = separation.is_contour[kept]
    width = float(np.median(widths[is_own]))
    lines, clutter = _cleaned(paths, by_junction[kept], is_own, widths, width)

    lines, width_px = replace(lines, points=lines.points / ink.zoom), width / ink.zoom
    others = every_path.points[~separation.is_contour] / ink.zoom
    is_one_ink = all(each.name == "black" for each in separation.inks)
    if not is_one_ink and len(lines):
        lines = _with_second_look(lines, pixels[rows, columns], others, width_px)
    lines, waters = replace(lines, points=lines.points + corner), None
    if is_one_ink:
        if waters := find_fills(pixels[rows, columns], corner, width_px):
            lines = lines.without(waters.near(lines.points, 2))  # its shore is no contour
            lines = lines.only(lines.lengths >= _SHORTEST * width_px)
    elif len(lines):
        lining = separation.lining / ink.zoom + corner
        waters = find_waters(pixels[rows, columns], corner, lines, lining, width_px)
        lines = lines.only(lines.sums(waters.near(lines.points, -1)) < lines.counts / 2)
    return Strokes(
        lines=lines,
        clutter=clutter / ink.zoom + corner,
        width_px=width_px,
        size=(pixels.shape[1], pixels.shape[0]),
        specks=_specks(ink.mask, paths, width) / ink.zoom + corner,
        inks=separation.inks,
        waters=waters,
        others=np.asarray(others[::2] + corner, np.float32),
        marks=[
            _marks(every_path, is_ink, width) / ink.zoom + corner
            for is_ink in (separation.is_contour, separation.is_dark)
        ],
    )


def _cleaned(
    paths: Polylines, by_junction: Bools, is_own: Bools, widths: Floats, width: float
) -> tuple[Polylines, Floats]:
    """Part the paths into strokes and points of clutter, without other inks and any grid."""
    is_clutter = (widths > _BLOT * width) | _is_merged(paths, by_junction, widths, width)
    is_clutter |= _is_lettering(paths, by_junction, width)[paths.owners]
    is_link = (paths.sums(by_junction) > 0) & (paths.lengths < 2 * _SHORTEST * width)
    is_clutter = (is_clutter | is_link[paths.owners]) & is_own
    is_line = (paths.sums(is_own) > paths.counts / 2) & (paths.lengths > _SHORTEST * width)
    is_ruled = find_rulings(paths, by_junction & is_line[paths.owners], width)
    is_dropped = is_clutter | ~is_own | is_ruled[paths.owners]
    lines = paths.without(is_dropped | _near(paths, by_junction, round(0.7 * width)))
    lines = lines.without(_is_hairpin(lines, round(_HAIRPIN * width)))
    return lines.only(lines.lengths >= _SHORTEST * width), paths.points[is_clutter]


def _with_second_look(lines: Polylines, pixels: Pixels, others: Floats, width: float) -> Polylines:
    """Add the lines that colour alone shows, in place of the scraps that lay along them."""
    is_long = lines.lengths > _LETTER * width
    more = lines_by_colour(pixels, lines.only(is_long), others, width)
    if not len(more):
        return lines
    scraps = np.flatnonzero(~is_long[lines.owners])
    is_doubled = np.zeros(len(lines.points), bool)
    reach = 2 * width
    is_doubled[scraps] = more.tree.query(lines.points[scraps], 1, 0, 2, reach)[0] < reach
    return lines.only(lines.sums(is_doubled) == 0) + more


def _marks(paths: Polylines, is_ink: Bools, width: float) -> Floats:
    """Find the points on paths of one ink that are small enough to be parts of characters."""
    is_small = (paths.lengths < 3 * _LETTER * width) & (paths.chords < 1.5 * _LETTER * width)
    is_mark = is_small & (paths.sums(is_ink) > paths.counts / 2)
    return np.asarray(paths.points[is_mark[paths.owners]], np.float32)


def _separation(paths: Polylines, ink: Ink, width: float, colour: Colour | None) -> Separation:
    if ink.coloured is None:
        is_any = np.ones(len(paths.points), bool)
        return Separation(is_any, ~is_any, np.empty((0, 2)), [])
    size = ink.mask.shape[1], ink.mask.shape[0]
    return separate_inks(paths, ink.densities(paths.points), width, size, colour)


def _specks(mask: Bools, paths: Polylines, width: float) -> Floats:
    """Find the middles of the small squares that hold ink but no long path."""
    side = math.ceil(2 * width)
    squares = np.array(Image.fromarray(mask).convert("L").reduce(side)) > 0
    on_paths = paths.only(paths.lengths > _LETTER * width).points / side
    squares &= ~ndimage.maximum_filter(painted(on_paths, squares.shape), 3)
    return np.asarray((np.argwhere(squares)[:, ::-1] + 0.5) * side)


def window_of(pixels: Pixels, outline: shapely.Polygon | None) -> tuple[tuple[int, int], Bools]:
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
            place = paths.take(going) + normals.take(going, 0) * (side * step * (count + 0.5))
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


def _is_hairpin(paths: Polylines, reach: int) -> Bools:
    """Mark where a line doubles back, as touching neighbours seem to. True bends are rebridged."""
    at = np.arange(len(paths.points))
    back, ahead = (paths.take(paths.along(at, steps)) - paths.points for steps in (-reach, reach))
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
