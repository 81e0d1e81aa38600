"""Read the heights that are printed on the map, where the line network found them.

The reader gives a probability for each character in each frame of a strip. By connectionist
temporal classification (CTC), a text's probability is the share of random paths through the frames
that spell it. Each place keeps all its likely readings, since the interval will rule out most.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit, softmax

from pipelines.contours.scan.networks import NUMBER_NETWORK, run_network
from pipelines.contours.scan.networks.planes import COARSE_PX, Coarse, Fine, Planes
from pipelines.contours.scan.networks.strips import ALPHABET, cut_strip
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools
from terrain_io.typed.clicks import Position

# A lone figure is too often a scrap of line. A last point is a spot height's dot.
_HEIGHT = re.compile(r"[1-9]\d{1,4}\.?|[1-9]\d{0,3}\.\d")
_LEAST_PROBABILITY = 0.15  # A place is tried if it is this likely to hold a number or a mark.
_LEAST_CONFIDENCE = 0.03  # A less likely reading is forgotten.
_PATHS_PER_STRIP = 100
# Each place is read several times, and the probabilities are averaged. Each time has a shift along
# the number, in figure heights, and a factor on that height.
_JITTERS = ((0, 1), (-0.25, 1.12), (0.25, 0.9), (-0.6, 1), (0.6, 1))


@dataclass(frozen=True)
class PrintedNumber:
    """A contour's label or a spot height, as read from the map."""

    place: Position  # This is the middle of its figures.
    value: float
    confidence: float
    is_spot: bool  # It is a spot height, and not a contour's label.
    size_px: float  # This is the height of its figures.
    angle: float = 0.0  # It is in radians, clockwise from a row.
    # This is a spot height's dot, cross or triangle, if one was found.
    mark: Position | None = None
    is_corrected: bool = False  # The user gave its value.
    alternatives: tuple[tuple[float, float], ...] = ()  # These are other values and confidences.


@dataclass(frozen=True)
class _NumberBox:
    """Where a number may be. Places and directions are complex: column + row * 1j."""

    middle: complex
    direction: complex  # This unit vector runs along the figures, one way or the other.
    height_px: float
    is_spot: bool


class _ReadBox(NamedTuple):
    box: _NumberBox
    readings: list[tuple[float, float]]  # These are values and confidences, the likeliest first.


def read_numbers(
    sheet: Image.Image, planes: Planes, inside: Bools, corner: Position, zoom: float
) -> list[PrintedNumber]:
    """Read `sheet`, which is part of an image from `corner` on, at `zoom` times its size."""

    def in_image(place: complex) -> Position:
        return round(corner[0] + place.real / zoom, 1), round(corner[1] + place.imag / zoom, 1)

    read_box = partial(_read_box, sheet, sheet.getchannel("R"))
    found = [each for each in Workers().map_threads(read_box, _find_boxes(planes, inside)) if each]
    numbers: list[tuple[complex, PrintedNumber]] = []
    for box, ((value, confidence), *others) in sorted(found, key=_best_confidence, reverse=True):
        if all(abs(box.middle - middle) > 1.5 * box.height_px for middle, _ in numbers):
            mark = _find_mark(planes, box, len(f"{value:g}")) if box.is_spot else None
            number = PrintedNumber(
                place=in_image(box.middle),
                value=value,
                confidence=confidence,
                is_spot=box.is_spot,
                size_px=box.height_px / zoom,
                angle=float(np.angle(box.direction)),
                mark=None if mark is None else in_image(mark),
                alternatives=tuple(others),
            )
            numbers.append((box.middle, number))
    return sorted((number for _, number in numbers), key=lambda number: number.place[::-1])


def _find_boxes(planes: Planes, inside: Bools) -> list[_NumberBox]:
    """Find the peaks of the number plane, and average the boxes that their squares predict."""
    probabilities = expit(planes.coarse[Coarse.NUMBER])
    smooth = ndimage.gaussian_filter(probabilities, 0.6)
    is_peak = (smooth == ndimage.maximum_filter(smooth, 5)) & (probabilities > _LEAST_PROBABILITY)
    boxes = []
    for row, column in np.argwhere(is_peak[1:-1, 1:-1]) + 1:
        rows, columns = np.mgrid[row - 1 : row + 2, column - 1 : column + 2].reshape(2, -1)
        values = planes.coarse[:, rows, columns]
        values[[Coarse.MIDDLE_X, Coarse.MIDDLE_Y]] += np.array([columns, rows]) + 0.5
        mean = np.average(values, axis=1, weights=probabilities[rows, columns] ** 2).tolist()
        box = _NumberBox(
            middle=complex(mean[Coarse.MIDDLE_X], mean[Coarse.MIDDLE_Y]) * COARSE_PX,
            direction=np.exp(0.5j * np.arctan2(mean[Coarse.AXIS_Y], mean[Coarse.AXIS_X])),
            height_px=float(np.exp(mean[Coarse.LOG_HEIGHT])) * COARSE_PX,
            is_spot=mean[Coarse.SPOT] > 0,
        )
        if inside[row * COARSE_PX :, column * COARSE_PX :][:1, :1].any():
            boxes.append(box)
    return boxes


def _read_box(sheet: Image.Image, red: Image.Image, box: _NumberBox) -> _ReadBox | None:
    """Read a label either way up, and a spot height also in red light, where contours are faint."""
    other = (red, box) if box.is_spot else (sheet, replace(box, direction=-box.direction))
    views = [view for view in ((sheet, box), other) if _read_strips(*view, _JITTERS[:1])]
    found = [_ReadBox(turned, _read_strips(image, turned, _JITTERS)) for image, turned in views]
    found = [each for each in found if each.readings]
    return max(found, key=lambda each: sum(share for _, share in each.readings), default=None)


def _best_confidence(found: _ReadBox) -> float:
    return found.readings[0][1]


def _read_strips(
    image: Image.Image, box: _NumberBox, jitters: Sequence[tuple[float, float]]
) -> list[tuple[float, float]]:
    """List the likely values and their probabilities, the likeliest first, by sampling paths."""
    along = box.height_px * box.direction
    strips = [
        cut_strip(image, box.middle + shift * along, box.direction, scale * box.height_px)
        for shift, scale in jitters
    ]
    frames = softmax(run_network(NUMBER_NETWORK, np.stack(strips))[0], axis=2).cumsum(axis=2)
    draws = np.random.default_rng(0).random((_PATHS_PER_STRIP, *frames.shape[:2], 1), np.float32)
    paths = (frames[..., :-1] < draws).sum(axis=3, dtype=np.uint8).reshape(-1, frames.shape[1])
    paths *= np.diff(paths, prepend=0) != 0  # A character that is held over frames counts once.
    counts: Counter[float] = Counter()
    for codes, count in Counter(path.tobytes().replace(b"\0", b"") for path in paths).items():
        if _HEIGHT.fullmatch(text := "".join(ALPHABET[code] for code in codes)):
            counts[float(text)] += count
    shares = [(value, round(count / len(paths), 3)) for value, count in counts.most_common()]
    return [each for each in shares if each[1] >= _LEAST_CONFIDENCE]


def _find_mark(planes: Planes, box: _NumberBox, figures: int) -> complex | None:
    """Find the likeliest mark, the nearer the better, within two figures' heights of the number."""
    reach = np.array([0.4 * figures + 2, 2.5]) * box.height_px
    middle = np.array([box.middle.real, box.middle.imag])
    (left, top), (right, bottom) = (middle + np.outer([-1, 1], reach)).clip(0).astype(int)
    near = planes.fine[Fine.MARK, top:bottom, left:right]
    rows, columns = np.indices(near.shape)
    offsets = np.abs([columns + left - middle[0], rows + top - middle[1]]) / box.height_px
    clearances = np.hypot((offsets[0] - 0.35 * figures).clip(0), (offsets[1] - 0.5).clip(0))
    scores = near / 255 / (1 + clearances**2)
    if scores.max(initial=0) < _LEAST_PROBABILITY:
        return None
    row, column = np.unravel_index(scores.argmax(), near.shape)
    return complex(left + column + 0.5, top + row + 0.5)
