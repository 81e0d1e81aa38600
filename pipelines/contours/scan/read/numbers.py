"""Finding and reading the heights printed on the map: contour labels and spot heights.

Figures are a huddle of short strokes, many of them across the run of the lines round about. A strip
is cut along each such huddle and read both ways up. The size of the print is found by trying
several on the likeliest places.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage
from scipy.spatial import KDTree

from pipelines.contours.scan.read.ocr import STRIP_ROWS, read_strips
from pipelines.contours.scan.trace.strokes import Strokes
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats, Ints
from terrain_io.typed.clicks import Position

_SIZES = (4.5, 6.5, 9, 12.5)  # heights of figures, in line widths
_LEAST_MARKS = 30
_TRIAL = 12  # places on which each size is tried
_ROUND = 30  # places read before asking whether more are worth the time
_MOST_LABELS = 270  # places tried; more finds fainter labels, at about 25 ms each
_MOST_SPOTS = 450
_TURNS = (0.25, -0.25)  # radians, for likely places that were not read
_SCALES = (1.3, 0.8)  # of the best size, for the same
_WIDER = 1.45  # of a strip that was read, to take in a figure that it cut off
_MOST_RETRIED = 20
_LEAST_YIELD = 2  # numbers from the last two rounds, to go on
_LEAST_CONFIDENCE = 0.6
_STRIP = (4.4, 1.55)  # length and height, in heights of a figure
_LONG_LINE = 16  # line widths
_NUMBER = re.compile(r"[\W_xX]*?([1-9]\d{0,4}(?:[.,]\d)?)[\W_T]*")
_LOOKALIKES = str.maketrans("Oo°", "000", " ")


@dataclass(frozen=True)
class PrintedNumber:
    place: Position  # of its middle
    value: float
    confidence: float
    is_spot: bool  # level and in black, not along a line in the contours' ink
    size_px: float  # the height of its figures
    angle: float = 0.0  # radians, clockwise from a row


def read_numbers(pixels: Pixels, strokes: Strokes) -> list[PrintedNumber]:
    """Read what may be heights. Some will be misread, and some are other numbers."""
    sheet = Image.fromarray(pixels)
    own, dark = strokes.marks
    kinds = _Huddles(own, _crosswise(own, strokes), False), _Huddles(dark, np.ones(len(dark)), True)
    labels, spots = Workers().map_threads(partial(_read_all, sheet, strokes), kinds)
    return labels + spots


def _crosswise(marks: Floats, strokes: Strokes) -> Floats:
    """Weigh each mark by how far it runs across the long lines near it."""
    lines, cell_px = strokes.lines, 6 * strokes.width_px
    at = lines.every(4)
    at = at[lines.lengths[lines.owners[at]] > _LONG_LINE * strokes.width_px]
    shape = int(strokes.size[1] / cell_px) + 1, int(strokes.size[0] / cell_px) + 1

    def cells(points: Floats) -> tuple[Ints, ...]:
        return tuple((points[:, ::-1] / cell_px).astype(int).clip(0, np.subtract(shape, 1)).T)

    grain = np.zeros(shape, complex)
    np.add.at(grain, cells(lines.points[at]), -((lines.normals(at) @ (1, 1j)) ** 2))
    grain = ndimage.gaussian_filter(grain, 1.5)[cells(marks)]
    ahead = (np.roll(marks, -2, axis=0) - np.roll(marks, 2, axis=0)) @ (1, 1j)
    across = (1 - np.cos(2 * np.angle(ahead) - np.angle(grain))) / 2
    on_strokes = lines.only(lines.lengths > _LONG_LINE * strokes.width_px / 2).points
    keys, taken = _keys(marks, strokes.width_px), np.sort(_keys(on_strokes, strokes.width_px))
    is_stroke = np.searchsorted(taken, keys, "right") > np.searchsorted(taken, keys)
    return np.asarray(across * (np.abs(ahead) < 6) * np.where(is_stroke, 0.3, 1))


def _keys(points: Floats, width_px: float) -> Ints:
    return np.asarray((points / width_px).astype(np.int64) @ (1, 1 << 24))


@dataclass(frozen=True, eq=False)
class _Huddles:
    marks: Floats
    weights: Floats
    is_level: bool

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.marks, balanced_tree=False, compact_nodes=False)

    def likeliest(self, size_px: float, count: int) -> list[tuple[Position, float]]:
        """List the middles and angles of huddles that are shaped like a number of this size."""
        if not count:
            return []
        cell_px = size_px / 2
        columns, rows = (self.marks / cell_px).astype(int).clip(0).T
        mass = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
        np.add.at(mass, (rows, columns), self.weights)
        mass = ndimage.gaussian_filter(mass, 1.4) - ndimage.gaussian_filter(mass, 4)
        peaks = np.argwhere((mass == ndimage.maximum_filter(mass, 5)) & (mass > 0))
        peaks = peaks[np.argsort(-mass[tuple(peaks.T)], kind="stable")[: 6 * count]]
        fits = [self._fit((peak[::-1] + 0.5) * cell_px, size_px) for peak in peaks]
        kept: list[tuple[Position, float]] = []
        for score, place, angle in sorted(fits, reverse=True):
            if score <= 0 or len(kept) == count:
                break
            if all(math.dist(place, other) > 1.5 * size_px for other, _ in kept):
                kept.append((place, angle))
        return kept

    def _fit(self, middle: Floats, size_px: float) -> tuple[float, Position, float]:
        """Turn and move a box onto the marks. It scores those in it, less those just round it."""
        near = np.array(self._tree.query_ball_point(middle, 3.5 * size_px), int)
        offsets, weights = (self.marks[near] - middle) @ (1, 1j), self.weights[near] + 0.05
        turns = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 1 if self.is_level else 24, False))
        turns = turns * (1j if self.is_level else 1)
        centre, score, turn = 0j, 0.0, turns[0]
        for _ in range(3):
            turned = (offsets - centre) * (turns.conj() / size_px)[:, None]
            along, across = np.abs(turned.real), np.abs(turned.imag)
            is_in, is_near = (along < 1.9) & (across < 0.6), (along < 2.8) & (across < 1.1)
            scores = (is_in * (1.1 - across**2) - 1.0 * (is_near & ~is_in)) @ weights
            best = int(scores.argmax())
            if not is_in[best].any():
                break
            score, turn = float(scores[best]), turns[best]
            centre = np.average(offsets[is_in[best]], weights=weights[is_in[best]])
        place = float(middle[0] + centre.real), float(middle[1] + centre.imag)
        return score, place, float(np.angle(turn))


def _read_all(sheet: Image.Image, strokes: Strokes, huddles: _Huddles) -> list[PrintedNumber]:
    if len(huddles.marks) < _LEAST_MARKS:
        return []
    read = partial(_read, sheet, is_level=huddles.is_level)
    sizes_px = [size * strokes.width_px for size in _SIZES]
    trials = [read(huddles.likeliest(size_px, _TRIAL), size_px) for size_px in sizes_px]
    merits = [sum(map(_merit, trial)) for trial in trials]
    size_px = sizes_px[int(np.argmax(merits))] if any(merits) else sizes_px[1]
    places = huddles.likeliest(size_px, _MOST_SPOTS if huddles.is_level else _MOST_LABELS)
    found = [number for trial in trials for number in trial]
    yields: list[int] = []
    for start in range(0, len(places), _ROUND):
        numbers = read(_unread(places[start : start + _ROUND], found, size_px), size_px)
        found += numbers
        yields.append(sum(_merit(number) > 0.5 for number in numbers))
        if len(yields) > 1 + any(merits) and sum(yields[-2:]) < _LEAST_YIELD:
            break
    # Print is seldom just one of the sizes, and a huddle's angle is rough.
    count = 0 if huddles.is_level else 2 * sum(yields)
    retries = [(huddles.likeliest(k * size_px, count), k * size_px, 0.0) for k in _SCALES]
    retries += [(places[:count], size_px, turn) for turn in _TURNS]
    for likely, tried_px, turn in retries:
        unread = _unread(likely, found, size_px)[:_MOST_RETRIED]
        found += read([(place, angle + turn) for place, angle in unread], tried_px)
    kept: list[PrintedNumber] = []
    for number in sorted(found, key=_merit, reverse=True):
        if _unread([(number.place, 0)], kept, size_px):
            kept.append(number)
    return kept


def _merit(number: PrintedNumber) -> float:
    """Score a reading. Scraps of line are read as short numbers, and seldom as round ones."""
    is_round = number.value % 10 == 0 and not number.is_spot
    return (
        number.confidence
        * (0.3 if number.value < 100 else 1 + 0.01 * math.log(number.value))
        * (1 + is_round)
    )


def _unread(
    places: Sequence[tuple[Position, float]], found: Sequence[PrintedNumber], size_px: float
) -> list[tuple[Position, float]]:
    return [
        each for each in places if all(math.dist(each[0], n.place) > 2 * size_px for n in found)
    ]


def _read(
    sheet: Image.Image, places: Sequence[tuple[Position, float]], size_px: float, is_level: bool
) -> list[PrintedNumber]:
    """Read each place, and each number again more widely."""
    found = _read_once(sheet, places, size_px, is_level)
    wider = _read_once(sheet, [(n.place, n.angle) for n in found], _WIDER * size_px, is_level)
    longer = {number.place: number for number in wider}
    return [
        again if (again := longer.get(n.place)) and again.value > 5 * n.value else n for n in found
    ]


def _read_once(
    sheet: Image.Image, places: Sequence[tuple[Position, float]], size_px: float, is_level: bool
) -> list[PrintedNumber]:
    strips = [_strip(sheet, place, angle, size_px) for place, angle in places]
    readings = [_as_number(text.words, text.confidence) for text in read_strips(strips)]
    again = [i for i, (sure, value) in enumerate(readings) if sure < 0.9 or value % 10]
    if not is_level:
        turned = read_strips([strips[i].rotate(180) for i in again])
        for i, text in zip(again, turned, strict=True):
            both = readings[i], _as_number(text.words, text.confidence)
            readings[i] = max(both, key=lambda each: each[0] * (1 + (each[1] % 5 == 0)))
    return [
        PrintedNumber((round(x, 1), round(y, 1)), value, round(sure, 2), is_level, size_px, angle)
        for ((x, y), angle), (sure, value) in zip(places, readings, strict=True)
        if sure >= _LEAST_CONFIDENCE and value >= 10
    ]


def _as_number(words: str, confidence: float) -> tuple[float, float]:
    found = _NUMBER.fullmatch(words.translate(_LOOKALIKES))
    return (confidence, float(found[1].replace(",", "."))) if found else (0.0, 0.0)


def _strip(sheet: Image.Image, place: Position, angle: float, size_px: float) -> Image.Image:
    scale = _STRIP[1] * size_px / STRIP_ROWS
    columns = round(STRIP_ROWS * _STRIP[0] / _STRIP[1])
    cos, sin = scale * math.cos(angle), scale * math.sin(angle)
    left = place[0] - cos * columns / 2 + sin * STRIP_ROWS / 2
    top = place[1] - sin * columns / 2 - cos * STRIP_ROWS / 2
    strip = sheet.transform(
        (columns, STRIP_ROWS),
        Image.Transform.AFFINE,
        (cos, -sin, left, sin, cos, top),
        Image.Resampling.BICUBIC,
        fillcolor="white",
    )
    return ImageOps.autocontrast(strip, 1, preserve_tone=True)
