"""Reading a sheet's margin: its corners, its contour interval and its datum, each when asked."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from PIL import Image

from pipelines.contours.scan.read.corners import choose_bounds, numbered_bounds, seconds_in
from pipelines.contours.scan.read.neatline import find_frames, refine_corners
from pipelines.contours.scan.read.ocr import find_print, read_strips
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats
from terrain_io.typed.control_points import ControlPoint

# The detector sees the sheet's longer side at this size. Less loses small print.
_DETECTED_PX = 4000
_CORNER_REACH_SHARE = 0.045  # Figures are sought this share of that side from a corner.
_LINES_AT_ONCE = 6  # Reading is slow, so it stops after the batch that has the answer.
_MOST_LINES = 150  # The search gives up after this many lines of print.
# A line that may hold a statement is between these multiples of its height long.
_SENTENCE_ASPECTS = (6, 70)
_INTERVAL = re.compile(
    r"(?<!SUPPLEMENTARY)(?<!DEPTH)(?<!BATHYMETRIC)(?<!AUXILIARY)"
    r"(?:CONTOURINTERVAL(?:S|IS|OF)?|CONTOURSAT|VERTICALINTERVAL|[EÉ]QUIDISTANCE(?:DESCOURBES)?)"
    r"[:.]*(\d[\dO]*(?:[.,]\d)?)-?(FEET|FOOT|FT|PIEDS|M[EÈ]T[ER]|M$)"
)
_DATUMS = {
    "EPSG:4267": re.compile(
        r"1927NORTHAM|AMERICANDATUM(OF|,)?1927|NAD-?27|AM[EÉ]RICAIN,?(DE)?1927"
    ),
    "EPSG:4269": re.compile(
        r"1983NORTHAM|AMERICANDATUM(OF|,)?1983|NAD-?83|AM[EÉ]RICAIN,?(DE)?1983"
    ),
    "EPSG:4326": re.compile(r"WGS-?(19)?84|WORLDGEODETICSYSTEM(OF)?1984"),
}
# These words mark a note on the shift to a datum that is not the sheet's own.
_OTHER_DATUM = re.compile("SHOWN|DASHED|TICKS|PLACEON|PREDICTED|CONVER|SHIFT|DIFFERENCE|MOVE")
DATUM_NAMES = {"EPSG:4267": "NAD27", "EPSG:4269": "NAD83", "EPSG:4326": "WGS84"}


class Margin:
    """A sheet's margin. Nothing is loaded or read until it is asked for, or read twice."""

    def __init__(self, load: Callable[[], Pixels]) -> None:
        self._load = load
        self._words_by_box: dict[tuple[int, ...], str] = {}
        self._corners: dict[bool, list[ControlPoint]] = {}

    @cached_property
    def _sheet(self) -> Image.Image:
        return Image.fromarray(self._load())

    @cached_property
    def _frames(self) -> list[Floats]:
        return find_frames(np.asarray(self._sheet))

    @property
    def _scale(self) -> float:
        return min(1.5, _DETECTED_PX / max(self._sheet.size))

    @cached_property
    def interval(self) -> tuple[float, str] | None:
        """The contour interval and its unit."""
        for words in self._statements(0.5):
            if (found := _INTERVAL.search(words)) and found[1].strip("0O.,"):
                number = float(found[1].replace("O", "0").replace(",", "."))
                return number, "m" if found[2][0] == "M" else "ft"
        return None

    @cached_property
    def crs(self) -> str | None:
        """The datum that the corners are on, and not another whose shift the margin gives."""
        for words in self._statements(0.15):
            named = [(m.start(), crs) for crs, form in _DATUMS.items() if (m := form.search(words))]
            if named and not _OTHER_DATUM.search(words):
                return min(named)[1]
        return None

    def corners(self, is_american: bool) -> list[ControlPoint]:
        """Find the neatline's corners; none unless the figures and the frame's shape agree."""
        if is_american not in self._corners:
            self._corners[is_american] = self._find_corners(is_american)
        return self._corners[is_american]

    def _find_corners(self, is_american: bool) -> list[ControlPoint]:
        if not self._frames:
            return []
        reach = _CORNER_REACH_SHARE * max(self._sheet.size)
        printed = [
            set().union(*map(seconds_in, self._words_in((*(at - reach), *(at + reach)), 1.4)))
            for at in self._frames[0]
        ]
        # The figures speak only for frames whose corners are where they were read.
        near = [each for each in self._frames if np.abs(each - self._frames[0]).max() < reach]
        chosen = choose_bounds(printed, [], near, is_american)
        if not chosen and is_american:
            chosen = choose_bounds(printed, numbered_bounds(self._titles), self._frames, True)
        if not chosen:
            return []
        pixels = refine_corners(np.asarray(self._sheet), chosen[1]).round(1).tolist()
        return [
            ControlPoint((x, y), at) for (x, y), at in zip(pixels, chosen[0].corners(), strict=True)
        ]

    @property
    def _titles(self) -> str:
        """The words above the frame's ends, where a sheet's own number stands."""
        width, top = self._sheet.width, self._frames[0][:2, 1].min()
        boxes = (0, 0, 0.3 * width, top), (0.7 * width, 0, width, top)
        return " ; ".join(words for box in boxes for words in self._words_in(box, 0.7))

    def _words_in(self, box: tuple[float, ...], zoom: float) -> list[str]:
        left, top, right, bottom = np.clip(box, 0, self._sheet.size * 2).round().tolist()
        if min(right - left, bottom - top) < 8:
            return []
        part = self._sheet.crop((left, top, right, bottom))
        strips = [part.crop(each) for each in find_print(part, self._scale * zoom)]
        return read_strips([strip for strip in strips if strip.width > strip.height])

    @cached_property
    def _sentence_boxes(self) -> list[tuple[int, ...]]:
        """The boxes of the long lines of print below the frame, and in a wide right margin."""
        if not self._frames:
            return []
        (width, height), (right, bottom) = self._sheet.size, self._frames[0][2].astype(int).tolist()
        parts = [(0, bottom)] + ([(right, 0)] if width - right > height - bottom else [])
        return [
            (box[0] + left, box[1] + top, box[2] + left, box[3] + top)
            for left, top in parts
            if left < width - 8 and top < height - 8
            for box in find_print(self._sheet.crop((left, top, width, height)), self._scale)
            if _SENTENCE_ASPECTS[0] < (box[2] - box[0]) / (box[3] - box[1]) < _SENTENCE_ASPECTS[1]
        ]

    def _statements(self, across: float) -> Iterator[str]:
        """Yield lines of print in capitals and without spaces.

        Those nearest to the share `across` of the sheet's width come first.
        """
        width = self._sheet.width
        boxes = sorted(
            self._sentence_boxes,
            key=lambda b: (abs((b[0] + b[2]) / 2 / width - across) // 0.12, b[1]),
        )
        for start in range(0, min(len(boxes), _MOST_LINES), _LINES_AT_ONCE):
            some = boxes[start : start + _LINES_AT_ONCE]
            new = [box for box in some if box not in self._words_by_box]
            texts = read_strips([self._sheet.crop((b[0], b[1], b[2], b[3])) for b in new])
            self._words_by_box.update(
                zip(new, (text.upper().replace(" ", "") for text in texts), strict=True)
            )
            yield from (self._words_by_box[box] for box in some)
