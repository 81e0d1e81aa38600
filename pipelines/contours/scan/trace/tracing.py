"""Run the neural networks on an image, to find its strokes, cliffs, water and numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
import shapely
from PIL import Image, ImageDraw, ImageOps
from scipy import ndimage
from scipy.special import expit

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.networks.planes import COARSE_PX, Coarse, Fine, find_planes
from pipelines.contours.scan.trace.areas import find_cliffs, find_inked, find_water
from pipelines.contours.scan.trace.density import (
    LEAST_CHROMA,
    chromas,
    is_like_ink,
    measure_path_inks,
)
from pipelines.contours.scan.trace.kinds import Tracing, sort_lines
from pipelines.contours.scan.trace.numbers import read_numbers
from pipelines.contours.scan.trace.one_ink import completed_lines
from pipelines.contours.scan.trace.strokes import Strokes
from pipelines.contours.scan.trace.survey import no_ink_error, survey_sheet
from pipelines.contours.scan.trace.thinning import centre_lines
from pipelines.runtime.allocator import return_freed_memory
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError

_LINE_WIDTH_PX = 1.3  # This is a line width at the networks' scale.


def trace_strokes(
    pixels: Pixels,
    outline: shapely.Polygon | None = None,
    ink: Floats | None = None,
    read_heights: bool = True,
) -> Strokes:
    """Trace the contours within `outline`, which is in pixels. `ink` is their rough density."""
    tracing, corner, zoom = trace_paths(pixels, outline, ink, read_heights)
    return_freed_memory()  # The network's planes took hundreds of megabytes.
    strokes = find_contours(tracing)
    if not len(strokes.lines):
        remedy = "Check that it is a contour map, or its colour."
        blank = DataError("has no lines in its ink", remedy, code="no-contours")
        raise no_ink_error() if strokes.inks else blank
    return strokes.in_image(corner, zoom, (pixels.shape[1], pixels.shape[0]))


def find_contours(tracing: Tracing) -> Strokes:
    """Keep the paths that are contours. On a sheet in one ink, add the stretches that they miss."""
    strokes = sort_lines(tracing) if len(tracing.strokes.lines) else tracing.strokes
    # A sheet is in one ink if it is grey, or if its contours were measured to have no colour.
    is_measured = tracing.contour_ink.any() or not strokes.inks
    if is_measured and np.linalg.norm(chromas(tracing.contour_ink)) < LEAST_CHROMA:
        return replace(strokes, lines=completed_lines(tracing.grey, strokes))
    return strokes


def trace_paths(
    pixels: Pixels, outline: shapely.Polygon | None, ink: Floats | None, read_heights: bool
) -> tuple[Tracing, tuple[int, int], float]:
    """Run the networks on part of the image, scaled. Also gives that part's corner and zoom."""
    corner, inside = _crop_to_outline(pixels, outline)
    sheet = Image.fromarray(pixels[corner[1] :, corner[0] :][: len(inside), : inside.shape[1]])
    grey = np.asarray(sheet.convert("L"))
    if _is_negative(grey, inside):
        sheet, grey = ImageOps.invert(sheet), 255 - grey
    ink = ink if pixels.ndim == 3 else None
    survey = survey_sheet(sheet, grey, inside, ink)
    zoom = survey.zoom
    size = max(1, int(sheet.width * zoom)), max(1, int(sheet.height * zoom))
    box = 0, 0, min(size[0] / zoom, sheet.width), min(size[1] / zoom, sheet.height)
    sheet = sheet.resize(size, Image.Resampling.LANCZOS, box).convert("RGB")
    inside = np.asarray(Image.fromarray(inside).resize(size, box=box))
    colours, grey = np.asarray(sheet), np.asarray(sheet.convert("L"))
    planes = find_planes(colours, inside, survey.ink)

    return_freed_memory()  # The next threads cannot reuse what the network's have freed.
    jobs: list[Callable[[], Any]] = [
        partial(centre_lines, planes.lines),
        partial(read_numbers, sheet, planes, inside, corner, zoom) if read_heights else list,
        partial(find_cliffs, grey, planes),
        partial(find_water, sheet, planes),
    ]
    paths, numbers, is_cliff, water = Workers().map_threads(call, jobs)
    if ink is not None:
        paths = paths.only(is_like_ink(chromas(measure_path_inks(colours, paths)[0]), survey.ink))
    cliffs, coarse = np.argwhere(is_cliff)[:, ::-1] + 0.5, planes.coarse
    # A depression's ticks show the slope far more surely than the lines' shapes do.
    uphill = coarse[[Coarse.UPHILL_X, Coarse.UPHILL_Y]] * (1 + 8 * expit(coarse[Coarse.TICKED]))
    index, dashed = (planes.fine_at(each, paths.points) for each in (Fine.INDEX, Fine.DASHED))
    strokes = Strokes(
        lines=replace(paths, weights=index),
        dashed=[],
        cliffs=cliffs,
        clutter=cliffs,
        numbers=numbers,
        width_px=_LINE_WIDTH_PX,
        size=size,
        inks=survey.inks,
        mesh=Mesh((COARSE_PX / 2, COARSE_PX / 2), COARSE_PX, coarse.shape[1:]),
        uphill=np.moveaxis(uphill, 0, -1).copy(),
        rise=np.exp(coarse[Coarse.LOG_RISE]) / COARSE_PX,
        water=water,
        is_inked=find_inked(grey, planes),
    )
    means = np.transpose([paths.sums(p) / paths.counts for p in (paths.weights, index, dashed)])
    densities, widths_px = measure_path_inks(colours, paths)
    grey = np.where(inside, grey, np.uint8(255))
    return Tracing(strokes, means, densities, widths_px, survey.ink, grey), corner, zoom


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
