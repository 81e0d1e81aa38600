"""Measure a sheet's scale and its contours' ink, on samples, before the whole is traced."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

from pipelines.contours.scan.networks.planes import find_planes
from pipelines.contours.scan.trace.density import (
    LEAST_CHROMA,
    chromas,
    is_like_ink,
    measure_path_inks,
    parse_colour,
)
from pipelines.contours.scan.trace.inks import SheetInk, list_inks
from pipelines.contours.scan.trace.thinning import centre_lines
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats, true_runs
from terrain_io.support.errors import DataError

# These are widths of the usual contour at half its peak: the least that the network needs, what a
# thin one is enlarged to, and the most that the network was trained on.
_NARROWEST_PX, _BEST_PX, _WIDEST_PX = 1.5, 2.3, 2.9
_WIDEST_SOLID_PX = 1.45  # A line with more ink than a black one of this width passes for a road.
LEAST_CONTRAST = 25  # Any ink is this many grey levels darker than the paper beside it.
# A sheet is scaled to this size at most, or to twice it if its lines would be too narrow.
_AFFORDABLE_PIXELS = 16e6
_SAMPLE_PX = 128  # Each sample is a square of this side, after scaling.
_SAMPLES_ACROSS = 7


@dataclass(frozen=True, eq=False)
class SheetSurvey:
    zoom: float  # This factor brings the sheet to the network's scale.
    ink: Floats  # This is the usual contour's density in red, green and blue.
    inks: list[SheetInk]


def survey_sheet(
    sheet: Image.Image, grey: Pixels, inside: Bools, named_ink: Floats | None
) -> SheetSurvey:
    """Find lines roughly and measure them, and then repeat that with the scale and ink found."""
    zoom = min(1, _zoom_for(_dark_line_width_px(grey, inside), inside.size))
    ink = np.zeros(3) if named_ink is None else named_ink
    for _ in range(2):
        samples, is_shown = _sample_mosaic(sheet, inside, zoom)
        planes = find_planes(samples, is_shown, ink)
        paths = centre_lines(planes.lines)
        if not ink.any() and paths.lengths.sum() < 5 * _SAMPLE_PX:
            # The network passes over an unusual ink unless it is told of it.
            others = [each for each in list_inks(samples, planes, ink) if not each.is_contours]
            if rare := [each for each in others if each.name not in ("black", "blue", "green")]:
                planes = find_planes(samples, is_shown, parse_colour(rare[0].colour))
                paths = centre_lines(planes.lines)
        if not len(paths):
            break  # The samples may only have missed a sparse sheet's lines.
        inks, widths_px = measure_path_inks(samples, paths)
        weights = paths.lengths * _may_be_contours(chromas(inks), paths.lengths, named_ink)
        weights *= widths_px < 4.5  # Anything wider is the edge of a tint.
        if not weights.any():
            raise no_ink_error()
        ink = _weighted_quantile(inks, 0.5, weights)
        width_px = max(float(_weighted_quantile(widths_px, 0.35, weights)), 1) / zoom
        zoom = _zoom_for(width_px, inside.size, float(ink.mean()))
    return SheetSurvey(zoom, ink, list_inks(samples, planes, ink))


def no_ink_error() -> DataError:
    remedy = "Name their colour with --colour."
    return DataError("has no ink of the contours' colour", remedy, code="no-contours")


def _may_be_contours(found: Floats, lengths: Floats, named_ink: Floats | None) -> Bools:
    """Choose among the paths by their hues. Blue and green are contours only if they are named."""
    if named_ink is not None:
        return is_like_ink(found, named_ink)
    warmths, greenness = found @ (-1, 0, 1), -found[:, 1]
    # Streets and water lining can outnumber the contours, but are never the warmer ink.
    warm = float(_weighted_quantile(warmths, 0.8, lengths))
    is_cool = np.maximum(-warmths, greenness) > 2 * LEAST_CHROMA
    return np.asarray((warmths >= min(warm / 2, warm - LEAST_CHROMA)) & ~is_cool)


def _zoom_for(width_px: float, pixels: int, density: float = 0) -> float:
    """Choose the zoom for lines of this width and ink density, on an image of so many pixels."""
    affordable = math.sqrt(_AFFORDABLE_PIXELS / pixels)
    best = max(_BEST_PX / width_px, min(1, _WIDEST_PX / width_px))
    solid = _WIDEST_SOLID_PX / width_px / max(1 - math.exp(-density), 0.01)
    return min(
        best, max(min(affordable, solid), _NARROWEST_PX / width_px), math.sqrt(2) * affordable
    )


def _weighted_quantile(values: Floats, share: float, weights: Floats) -> Floats:
    return np.asarray(np.quantile(values, share, 0, weights=weights, method="inverted_cdf"))


def _sample_mosaic(sheet: Image.Image, inside: Bools, zoom: float) -> tuple[Pixels, Bools]:
    """Cut squares from all over the map, and lay them side by side at the given zoom."""
    mask, side_px = Image.fromarray(inside), _SAMPLE_PX / zoom
    counts = [min(_SAMPLES_ACROSS, max(1, round(side / side_px / 1.3))) for side in sheet.size]
    size = counts[0] * _SAMPLE_PX, counts[1] * _SAMPLE_PX
    samples, shown = Image.new("RGB", size), Image.new("1", size)
    for column, row in np.ndindex(*counts):
        middle = (np.array([column, row]) + 0.5) / counts * sheet.size
        left, top, right, bottom = (
            np.r_[middle - side_px / 2, middle + side_px / 2].round().tolist()
        )
        for whole, mosaic in ((sheet, samples), (mask, shown)):
            square = whole.crop((left, top, right, bottom)).resize((_SAMPLE_PX, _SAMPLE_PX))
            mosaic.paste(square, (column * _SAMPLE_PX, row * _SAMPLE_PX))
    return np.asarray(samples), np.asarray(shown)


def _dark_line_width_px(grey: Pixels, inside: Bools) -> float:
    """Measure the usual line of any ink, from the runs that rows and columns cut through it."""
    runs = []
    for shades, is_shown in ((grey, inside), (grey.T, inside.T)):
        rows = np.s_[:: max(1, len(shades) // 200)]
        darkness = (ndimage.grey_closing(shades[rows], (1, 41)) - shades[rows]) * is_shown[rows]
        half_peak = ndimage.maximum_filter(darkness, (1, 7)) / 2
        is_dark = darkness > np.maximum(
            half_peak, max(threshold_otsu(darkness) / 2, LEAST_CONTRAST)
        )
        runs.append(np.diff(true_runs(np.pad(is_dark, ((0, 0), (0, 1))).ravel())).ravel())
    lengths = np.concatenate(runs)
    if not len(lengths):
        raise DataError(
            "is blank",
            "Check that it is the right scan, and the area kept of it.",
            code="no-contours",
        )
    # Most lines are crossed at a slant, so the shorter runs are the true ones.
    return float(lengths[lengths <= np.median(lengths)].mean())
