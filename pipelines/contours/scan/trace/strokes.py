"""Run the neural networks on an image, to find its strokes, cliffs, water and numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np
import shapely
from PIL import Image, ImageDraw, ImageOps
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import expit

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.networks.planes import COARSE_PX, Coarse, Fine, Planes, find_planes
from pipelines.contours.scan.trace.areas import find_cliffs, find_inked, find_water
from pipelines.contours.scan.trace.dashes import split_off_dashed
from pipelines.contours.scan.trace.density import (
    LEAST_CHROMA,
    chromas,
    is_other_ink,
    measure_path_inks,
)
from pipelines.contours.scan.trace.index_lines import refine_by_ink_mass
from pipelines.contours.scan.trace.inks import SheetInk
from pipelines.contours.scan.trace.numbers import PrintedNumber, read_numbers
from pipelines.contours.scan.trace.one_ink import missed_stretches
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage
from pipelines.contours.scan.trace.survey import SheetSurvey, no_ink_error, survey_sheet
from pipelines.contours.scan.trace.thinning import centre_lines
from pipelines.runtime.allocator import return_freed_memory
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Position

_LINE_WIDTH_PX = 1.3  # This is a line width at the networks' scale.
_LEAST_MEAN_PROBABILITY = 0.5  # A stroke that is fainter on average is dropped.


@dataclass(frozen=True, eq=False)
class Strokes:
    """All that is kept of an image. It is slow to make, and depends on no label or edit."""

    lines: Polylines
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
    water: Floats  # This is the probability of open water.
    is_inked: Bools

    def canvas(self, lines: Polylines) -> LineImage:
        """Rasterise some lines with this sheet's clutter, to cast rays on."""
        return LineImage.of(lines, self.width_px, self.size, self.clutter)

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
        points = np.concatenate([self.lines.points[::2], self.clutter])
        return KDTree(points, balanced_tree=False, compact_nodes=False)


def trace_strokes(
    pixels: Pixels,
    outline: shapely.Polygon | None = None,
    ink: Floats | None = None,
    read_heights: bool = True,
) -> Strokes:
    """Trace the contours within `outline`, which is in pixels. `ink` is their rough density."""
    corner, inside = _crop_to_outline(pixels, outline)
    sheet = Image.fromarray(pixels[corner[1] :, corner[0] :][: len(inside), : inside.shape[1]])
    grey = np.asarray(sheet.convert("L"))
    if _is_negative(grey, inside):
        sheet, grey = ImageOps.invert(sheet), 255 - grey
    survey = survey_sheet(sheet, grey, inside, ink if pixels.ndim == 3 else None)
    zoom = survey.zoom
    size = max(1, int(sheet.width * zoom)), max(1, int(sheet.height * zoom))
    box = 0, 0, min(size[0] / zoom, sheet.width), min(size[1] / zoom, sheet.height)
    sheet = sheet.resize(size, Image.Resampling.LANCZOS, box).convert("RGB")
    inside = np.asarray(Image.fromarray(inside).resize(size, box=box))
    colours, grey = np.asarray(sheet), np.asarray(sheet.convert("L"))
    planes = find_planes(colours, inside, survey.ink)

    return_freed_memory()  # The next threads cannot reuse what the network's have freed.
    jobs: list[Callable[[], Any]] = [
        partial(_trace_paths, colours, grey, inside, planes, survey),
        partial(read_numbers, sheet, planes, inside, corner, zoom) if read_heights else list,
        partial(find_cliffs, grey, planes),
        partial(find_water, sheet, planes),
    ]
    paths, numbers, is_cliff, water = Workers().map_threads(call, jobs)
    cliffs = (np.argwhere(is_cliff)[:, ::-1] + 0.5) / zoom + corner
    step_px, coarse = COARSE_PX / zoom, planes.coarse
    # A depression's ticks show the slope far more surely than the lines' shapes do.
    uphill = coarse[[Coarse.UPHILL_X, Coarse.UPHILL_Y]] * (1 + 8 * expit(coarse[Coarse.TICKED]))
    dashed_probabilities = planes.fine_at(Fine.DASHED, paths.points)
    is_inked = find_inked(grey, planes)
    # The search for dashes needs hundreds of megabytes on a whole sheet, and so do these.
    del planes, jobs, sheet, colours, is_cliff
    return_freed_memory()
    paths, dashed = split_off_dashed(paths, dashed_probabilities, grey, _LINE_WIDTH_PX)
    return Strokes(
        lines=replace(paths, points=paths.points / zoom + corner),
        dashed=[line / zoom + corner for line in dashed],
        cliffs=cliffs,
        clutter=cliffs,
        numbers=numbers,
        width_px=_LINE_WIDTH_PX / zoom,
        size=(pixels.shape[1], pixels.shape[0]),
        inks=survey.inks,
        mesh=Mesh((corner[0] + step_px / 2, corner[1] + step_px / 2), step_px, coarse.shape[1:]),
        uphill=np.moveaxis(uphill, 0, -1).copy(),
        rise=np.exp(coarse[Coarse.LOG_RISE]) / step_px,
        water=water,
        is_inked=is_inked,
    )


def _trace_paths(
    colours: Pixels, grey: Pixels, inside: Bools, planes: Planes, survey: SheetSurvey
) -> Polylines:
    """Trace the sure paths, weighted by how like index lines they are."""
    paths = centre_lines(planes.lines)
    paths = paths.only(paths.sums(paths.weights) > _LEAST_MEAN_PROBABILITY * paths.counts)
    # A sheet is in one ink if it is grey, or if its contours were measured to have no colour.
    is_measured = survey.ink.any() or not survey.inks
    if is_measured and np.linalg.norm(chromas(survey.ink)) < LEAST_CHROMA:
        paths += missed_stretches(grey, inside, paths)
    if survey.inks and not len(paths):
        raise no_ink_error()
    if not len(paths):
        raise DataError(
            "has no lines in its ink",
            "Check that it is a contour map, or its colour.",
            code="no-contours",
        )
    inks, widths_px = measure_path_inks(colours, paths)
    paths = replace(paths, weights=planes.fine_at(Fine.INDEX, paths.points))
    paths = refine_by_ink_mass(paths, inks.sum(axis=1) * widths_px)
    # A whole path shows its colour far more surely than the network's small view of it does.
    paths = paths.only(~is_other_ink(inks, survey.ink))
    if not len(paths):
        raise no_ink_error()
    return paths


def _is_negative(grey: Pixels, inside: Bools) -> bool:
    """Tell whether the sheet is dark, and its thin marks lighter than what surrounds them."""
    rows = np.s_[:: max(1, len(grey) // 200)]
    shades, is_shown = grey[rows].astype(np.float32), inside[rows]
    marks = shades - ndimage.median_filter(shades, (1, 31))
    return bool(np.median(shades[is_shown]) < 128 and np.mean(marks[is_shown] ** 3) > 0)


def _crop_to_outline(
    pixels: Pixels, outline: shapely.Polygon | None
) -> tuple[tuple[int, int], Bools]:
    """Find the corner of the part of the image to look at, and the mask of the outline there."""
    if outline is None:
        return (0, 0), np.ones(pixels.shape[:2], bool)
    shown = outline.intersection(shapely.box(0, 0, pixels.shape[1], pixels.shape[0]))
    if shown.area < 100:
        raise DataError(
            "lies outside the area to keep",
            "Check the control points, or the mask.",
            code="bad-control-points",
        )
    left, top, right, bottom = map(round, shown.bounds)
    mask = Image.new("1", (right - left, bottom - top))
    corners = shapely.get_coordinates(outline.exterior) - (left + 0.5, top + 0.5)
    ImageDraw.Draw(mask).polygon(corners.round().ravel().tolist(), fill=1)
    return (left, top), np.asarray(mask.convert("L")) > 0
