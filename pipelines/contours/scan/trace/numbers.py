"""Read the heights that are printed on the map, where the line network found them.

The reader gives a probability for each character in each frame of a strip, and is decoded by
connectionist temporal classification (CTC).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit, softmax

from pipelines.contours.scan.networks import NUMBER_NETWORK, decode_ctc, run_network
from pipelines.contours.scan.networks.planes import COARSE_PX, Coarse, Fine, Planes
from pipelines.contours.scan.networks.strips import ALPHABET, cut_strip
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools, Floats
from terrain_io.typed.clicks import Position

# A lone figure is too often a scrap of line. A last point is a spot height's dot.
_HEIGHT = re.compile(r"[1-9]\d{1,4}\.?|[1-9]\d{0,3}\.\d")
_LEAST_PROBABILITY = 0.15  # A place is tried if it is this likely to hold a number or a mark.
_LEAST_CONFIDENCE = 0.65  # A reading is kept if it is this likely.
# Each place is read several times, and the probabilities are averaged. Each time has a shift along
# the number, in figure heights, and a factor on that height.
_JITTERS = ((0, 1), (-0.25, 1.12), (0.25, 0.9))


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


@dataclass(frozen=True)
class _NumberBox:
    """Where a number may be. Places and directions are complex: column + row * 1j."""

    middle: complex
    direction: complex  # This unit vector runs along the figures, one way or the other.
    height_px: float
    is_spot: bool


class _Reading(NamedTuple):
    confidence: float
    text: str
    box: _NumberBox

    @property
    def rank(self) -> tuple[bool, int, float]:
        """A sort key. Between sure readings the rounder wins, as a last 0 is often lost."""
        is_sure, zeros = self.confidence >= _LEAST_CONFIDENCE, len(self.text) - len(self.stem)
        return is_sure, is_sure * zeros, self.confidence

    @property
    def stem(self) -> str:
        return self.text.rstrip("0")


def read_numbers(
    sheet: Image.Image, planes: Planes, inside: Bools, corner: Position, zoom: float
) -> list[PrintedNumber]:
    """Read `sheet`, which is part of an image from `corner` on, at `zoom` times its size."""

    def in_image(place: complex) -> Position:
        return round(corner[0] + place.real / zoom, 1), round(corner[1] + place.imag / zoom, 1)

    red = sheet.getchannel("R")
    readings = Workers().map_threads(
        lambda box: _read_box(sheet, red, box), _find_boxes(planes, inside)
    )
    numbers: list[tuple[complex, PrintedNumber]] = []
    for confidence, text, box in sorted(readings, key=attrgetter("rank"), reverse=True):
        is_repeat = any(abs(box.middle - middle) < 1.5 * box.height_px for middle, _ in numbers)
        if confidence >= _LEAST_CONFIDENCE and not is_repeat:
            mark = _find_mark(planes, box, len(text)) if box.is_spot else None
            number = PrintedNumber(
                place=in_image(box.middle),
                value=float(text),
                confidence=round(confidence, 2),
                is_spot=box.is_spot,
                size_px=box.height_px / zoom,
                angle=float(np.angle(box.direction)),
                mark=None if mark is None else in_image(mark),
            )
            numbers.append((box.middle, number))
    return [number for _, number in numbers]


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


def _read_box(sheet: Image.Image, red: Image.Image, box: _NumberBox) -> _Reading:
    """Read a label either way up, and a spot height also in red light, where contours are faint."""
    views = [
        (sheet, box),
        (red, box) if box.is_spot else (sheet, replace(box, direction=-box.direction)),
    ]
    first, image = max(
        ((_read_strips(*view, _JITTERS[:1]), view[0]) for view in views),
        key=lambda each: each[0].rank,
    )
    if first.confidence < _LEAST_PROBABILITY:
        return first
    # A long label's box is often off its middle. A reading from beside it may confirm the label or
    # add zeros, but nothing else, since a stroke or a letter passes for a figure.
    box, aside = first.box, 0.8 * first.box.height_px * first.box.direction
    shifts = [0] if box.is_spot else [0, -1, 1]
    central, *beside = (
        _read_strips(image, replace(box, middle=box.middle + n * aside)) for n in shifts
    )
    alike = [
        each for each in beside if each.stem == central.stem and each.text.startswith(central.text)
    ]
    return max([central, *alike], key=attrgetter("rank"))._replace(box=box)


def _read_strips(
    image: Image.Image, box: _NumberBox, jitters: Sequence[tuple[float, float]] = _JITTERS
) -> _Reading:
    """Give the likeliest number, and its mean probability with or without a point after it."""
    along = box.height_px * box.direction
    strips = [
        cut_strip(image, box.middle + shift * along, box.direction, scale * box.height_px)
        for shift, scale in jitters
    ]
    frames = softmax(run_network(NUMBER_NETWORK, np.stack(strips))[0], axis=2)
    decoded = [decode_ctc(each, ALPHABET) for each in frames]
    texts = {text.rstrip(".") for text in decoded if _HEIGHT.fullmatch(text)}
    scores = [
        (_text_probability(frames, text) + _text_probability(frames, f"{text}."), text)
        for text in texts
    ]
    return _Reading(*max(((float(p.mean()), text) for p, text in scores), default=(0.0, "")), box)


def _text_probability(strips: Floats, text: str) -> Floats:
    """Sum the paths that spell the text, by CTC's forward algorithm.

    The axes of `strips` are [strip, frame, character].
    """
    states = np.zeros(2 * len(text) + 1, int)
    states[1::2] = [ALPHABET.index(character) for character in text]
    may_skip = states[2:] != states[:-2]
    reached = np.zeros((len(strips), len(states)))
    reached[:, 0] = 1
    for frame in strips[:, :, states].transpose(1, 0, 2):
        before = reached.copy()
        reached[:, 1:] += before[:, :-1]
        reached[:, 2:] += before[:, :-2] * may_skip
        reached *= frame
    return np.asarray(reached[:, -2:].sum(axis=1))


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
