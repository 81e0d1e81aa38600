"""Words and figures as outlines, in a typeface that is stretched, slanted and worn at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path as FilePath
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.font_manager import FontProperties, get_font
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from training.maps.dice import Dice
from training.maps.penmanship import can_pen, pen_strokes
from training.maps.plate import Plate, as_points, path_of

_BUNDLED = FilePath(matplotlib.get_data_path(), "fonts/ttf")
BUNDLED_FONTS = tuple(
    str(_BUNDLED / f"{name}.ttf")
    for name in ("DejaVuSans", "DejaVuSans-Oblique", "STIXGeneral", "STIXGeneralItalic")
)
_ALPHABETS = "aaabcdeeefghiikllmnnooprrsstuvwy", "ABCDEFGHIKLMNOPRSTUVW", "аабвгдеежзиклмнопрсту"


@dataclass(frozen=True)
class PrintedText:
    """A word or a number as it was drawn. Places are column + row * 1j."""

    text: str
    kind: Literal["label", "spot", "other"]
    middle: complex
    direction: complex  # This unit vector is the direction of reading.
    height_px: float
    length_px: float
    mark: complex | None = None  # This is a spot height's dot, cross or triangle.

    def box(self, margin_px: float) -> np.ndarray:
        """List the corners of the text's rectangle, with a margin."""
        along, across = self.length_px / 2 + margin_px, self.height_px / 2 + margin_px
        corners = np.array([1, 1, -1, -1]) * along + np.array([1j, -1j, -1j, 1j]) * across
        return as_points(self.middle + corners * self.direction)


@dataclass(frozen=True)
class Typeface:
    """A font or a draughtsman's hand, with its size and its distortions."""

    font: str = BUNDLED_FONTS[0]
    height_px: float = 9  # This is the height of a figure.
    stretch: float = 1
    slant: float = 0
    spacing: float = 0.14  # The gap between characters is in figure heights.
    boldness_px: float = 0
    tremor: float = 0  # An engraver's hand wavers by this many figure heights.
    hand: int | None = None  # If set, this seeds figures that are drawn with a pen.

    @classmethod
    def random(cls, dice: Dice, fonts: Sequence[str], height_px: float) -> "Typeface":
        is_penned = dice.chance(0.3)
        boldness = dice.uniform(0.06, 0.15) if is_penned else max(0, dice.uniform(-0.04, 0.1))
        return cls(
            font=dice.pick(fonts),
            height_px=height_px,
            stretch=dice.log_uniform(0.65, 1.45),
            slant=dice.uniform(0.1, 0.45) if dice.chance(0.5 if is_penned else 0.15) else 0,
            spacing=dice.log_uniform(0.05, 0.35) + boldness,
            boldness_px=boldness * height_px,
            tremor=dice.uniform(0, 0.05),
            hand=dice.pick(range(100)) if is_penned else None,
        )

    def outline(self, text: str, dice: Dice) -> tuple[Path, float]:
        """Set the text round the origin, and give its length in pixels."""
        vertices, codes, left = [], [], 0.0
        for character in text:
            points, kinds = (
                _pen_glyph(character, self.hand)
                if self._uses_pen(text)
                else _glyph(self.font, character)
            )
            waves = dice.rng.normal(0, 4, (2, 2))
            points = points + self.tremor * np.sin(points @ waves + dice.rng.uniform(0, 7, 2))
            points = points * (self.stretch, 1) + (left, 0)
            left = points[:, 0].max() + self.spacing + (0.1 if character in ".," else 0)
            vertices.append(points)
            codes.append(kinds)
        length = left - self.spacing
        x, y = (np.concatenate(vertices) - (length / 2, 0.5)).T
        points = np.column_stack([x + self.slant * y, -y]) * self.height_px
        return Path(points, np.concatenate(codes)), length * self.height_px

    def stamp(self, plate: Plate, outline: Path, placed: PrintedText) -> None:
        points = as_points(
            (np.asarray(outline.vertices) @ (1, 1j)) * placed.direction + placed.middle
        )
        is_set = not self._uses_pen(placed.text)
        boldness_px = self.boldness_px / (3 if is_set and self.hand is not None else 1)
        plate.draw(Path(points, outline.codes), boldness_px, is_filled=is_set)

    def _uses_pen(self, text: str) -> bool:
        return self.hand is not None and can_pen(text)


def random_word(dice: Dice) -> str:
    """Make a name, an abbreviation, or figures with a letter, which are no height."""
    if dice.chance(0.2):
        return f"{dice.rng.integers(1, 99)}{dice.pick([*'rrmAEN', 'TH', 'TH', 'ST'])}"
    letters = dice.pick(_ALPHABETS)
    word = "".join(dice.pick(letters) for _ in range(dice.rng.integers(1, 9)))
    return word[0].upper() + word[1:]


@cache
def _pen_glyph(character: str, hand: int) -> tuple[np.ndarray, np.ndarray]:
    path = path_of(pen_strokes(character, hand))
    points = np.asarray(path.vertices)
    return points - (points[:, 0].min(), 0), np.asarray(path.codes)


@cache
def _glyph(font: str, character: str) -> tuple[np.ndarray, np.ndarray]:
    """Give a character's outline from x = 0, in a figure's heights, with its italic slant."""
    if not get_font(font).get_char_index(ord(character)):
        return _glyph(BUNDLED_FONTS[0], character)
    points, codes = _outline(font, character)
    points = points / np.ptp(_outline(font, "8")[0][:, 1])
    return points - (points[:, 0].min(), 0), codes


@cache
def _outline(font: str, character: str) -> tuple[np.ndarray, np.ndarray]:
    path = TextPath((0, 0), character, 100, FontProperties(fname=font))
    points, codes = np.array(path.vertices), np.asarray(path.codes)
    points[codes == Path.CLOSEPOLY] = points[0]  # A closing point's place is arbitrary.
    return points, codes
