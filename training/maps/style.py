"""What makes one publisher's map, and one scan of it, look unlike another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from training.maps.dice import Colour, Dice
from training.maps.lettering import BUNDLED_FONTS, Typeface

BLACK, BLUE, RED = (25, 25, 25), (30, 130, 210), (225, 40, 40)
WARM_INKS = [
    (165, 95, 45), (150, 75, 30), (200, 105, 45), (125, 80, 50), (230, 135, 50), (240, 150, 90),
    (180, 70, 40), (150, 120, 90), (230, 180, 80), (105, 70, 45), (200, 130, 100), (190, 150, 70),
    (235, 195, 110), (225, 170, 60), (215, 160, 120), (205, 95, 65),
]  # fmt: skip
_PALE_INKS = [(235, 195, 110), (230, 180, 80), (215, 190, 100), (240, 170, 90), (205, 165, 115)]
_RARE_INKS = [(150, 50, 160), (190, 70, 170), (200, 50, 60), (120, 120, 120), (70, 65, 60)]
COOL_INKS = [(40, 130, 210), (50, 150, 80), (40, 60, 170)]
_PAPERS = [
    (253, 253, 251), (253, 253, 251), (250, 248, 238), (250, 243, 205), (242, 222, 185),
    (205, 195, 175), (222, 226, 232), (180, 175, 170),
]  # fmt: skip


@dataclass(frozen=True)
class Scanner:
    """The wear of the paper and the faults of the scan. The default is a perfect one."""

    flare: float = 0  # Even solid ink gives back this share of the paper's light.
    stains: float = 0  # This is the standard deviation of the paper's brightness, as a share.
    creases: float = 0  # This counts folds and scratches.
    blur_px: float = 0
    pixel_px: float = 1  # The scanner's own pixels are this wide, before the sheet is scaled.
    colour_blur_px: float = 0
    fringe_px: float = 0  # This is the standard deviation of the offsets between the channels.
    sharpening: float = 0
    grain: float = 0  # The noise is in grey levels.
    jpeg_quality: int | None = None
    palette_size: int | None = None
    is_bilevel: bool = False


@dataclass(frozen=True)
class Style:
    """How a map is printed. A count of symbols is the mean number in a square of 256 pixels."""

    interval: float = 20
    ink: Colour = (165, 95, 45)
    paper: Colour = (252, 250, 243)
    line_px: float = 1.5
    index_step: int = 5
    index_weight: float = 2
    is_opaque: bool = False  # Inks cover each other, as on a screen, and do not overprint.
    is_one_ink: bool = False
    has_halves: bool = False  # Gentle ground has dashed half-interval lines.
    has_ticks: bool = False  # Depressions are ticked.
    slope_ticks: float = 0  # This counts the single ticks that point downhill.
    is_feathered: bool = False  # On a cliff, only the index lines are drawn.
    wear: float = 0  # This share of the contours' ink is lost.
    spread: float = 0  # Lines swell and shrink by about this share of their ink.
    rocks: float = 0  # This counts hachures, gullies and stipple in the contours' ink.

    fonts: Sequence[str] = BUNDLED_FONTS
    figures: Typeface = field(default_factory=Typeface)
    labels: float = 0
    labels_any_line: bool = False  # Thin lines are labelled, as well as index lines.
    labels_clear: Literal["all", "own line", "nothing"] = "all"  # A label erases these contours.
    are_labels_black: bool = False
    spots: float = 0
    names: float = 0
    halo_px: float = 0  # Lettering has this much clear paper round it.

    tints: int = 0
    shading: float = 0
    hachures: float = 0
    symbols: float = 0
    has_streams: bool = False
    has_water_lining: bool = False
    roads: float = 0
    grid_px: float = 0
    towns: float = 0  # This share of the land is under streets.
    scanner: Scanner = field(default_factory=Scanner)


def random_style(dice: Dice, fonts: Sequence[str] = BUNDLED_FONTS) -> Style:
    """Draw a style at the scale to which a sheet is brought before the networks see it."""
    is_one_ink = dice.chance(0.13)
    is_separate = is_one_ink and dice.chance(0.3)
    # A shaded map made on a computer has pale lines, which are lighter than its shadows.
    is_digital = not is_one_ink and dice.chance(0.16)
    inks = dice.pick([WARM_INKS] * 16 + [_RARE_INKS] * 3 + [COOL_INKS])
    inks = _PALE_INKS if is_digital else inks
    line_px = dice.log_uniform(0.9 if is_one_ink else 0.5, 2.1)
    figure_px = dice.log_uniform(6.5, 16) * max(1, line_px) ** 0.6

    def optional_amount(probability: float, low: float, high: float) -> float:
        is_there = dice.chance(probability) and not is_separate
        return dice.log_uniform(low, high) if is_there else 0

    return Style(
        interval=dice.pick([1, 2, 2.5, 5, 5, 10, 10, 10, 20, 20, 20, 25, 40, 40, 50, 100]),
        ink=(dice.uniform(10, 110),) * 3 if is_one_ink else dice.colour(inks),
        paper=dice.colour(_PAPERS, 3),
        line_px=line_px,
        index_step=dice.pick([5, 5, 5, 5, 4]),
        index_weight=dice.uniform(1.4, 2.8) if dice.chance(0.9) else 1,
        is_opaque=dice.chance(0.8 if is_digital else 0.2),
        is_one_ink=is_one_ink,
        has_halves=dice.chance(0.45),
        has_ticks=dice.chance(0.8),
        slope_ticks=optional_amount(0.3, 2, 12),
        is_feathered=dice.chance(0.35),
        wear=dice.log_uniform(0.005, 0.12) if dice.chance(0.3) else 0,
        spread=dice.uniform(0.05, 0.3) if dice.chance(0.5) else 0,
        rocks=optional_amount(0.25, 0.5, 4),
        fonts=fonts,
        figures=Typeface.random(dice, fonts, figure_px),
        labels=dice.log_uniform(1.5, 8),
        labels_any_line=dice.chance(0.35),
        labels_clear=dice.pick(["all", "all", "own line", "own line", "nothing"]),
        are_labels_black=dice.chance(0.12),
        spots=optional_amount(0.7, 1.5, 6),
        names=optional_amount(0.8, 1, 7),
        halo_px=optional_amount(0.3, 0.5, 2),
        tints=round(optional_amount(0.8, 0.6, 3.4)),
        shading=optional_amount(0.9 if is_digital else 0.2, 0.25, 0.9),
        hachures=optional_amount(0.05, 500, 3000),
        symbols=optional_amount(0.5, 10, 300),
        has_streams=bool(optional_amount(0.8, 1, 1)),
        has_water_lining=dice.chance(0.4),
        roads=optional_amount(0.8, 0.7, 7),
        grid_px=optional_amount(0.65, 0.5, 3.5),
        towns=optional_amount(0.27, 0.15, 0.95),
        scanner=_random_scanner(dice, line_px, is_one_ink),
    )


def _random_scanner(dice: Dice, line_px: float, is_one_ink: bool) -> Scanner:
    if is_one_ink and dice.chance(0.4):
        return Scanner(blur_px=0.3, grain=dice.uniform(0, 12), is_bilevel=True)
    is_jpeg = dice.chance(0.75)
    # Only a sheet whose lines are thin is enlarged.
    pixel_px = dice.uniform(1, 1.9) if line_px < 1.5 and dice.chance(0.5) else 1
    return Scanner(
        flare=dice.uniform(0, 0.3) if dice.chance(0.6) else 0,
        stains=dice.uniform(0, 0.04),
        creases=dice.chance(0.15),
        blur_px=dice.uniform(0, 0.85 if line_px < 1.6 else 0.6) / pixel_px**2,
        pixel_px=pixel_px,
        colour_blur_px=dice.uniform(0.3, 1.5) if dice.chance(0.4) else 0,
        fringe_px=dice.uniform(0, 0.35) if dice.chance(0.3) else 0,
        sharpening=dice.uniform(0.3, 1.4) if dice.chance(0.35) else 0,
        grain=dice.log_uniform(0.5, 7),
        jpeg_quality=round(dice.uniform(40 * pixel_px**0.7, 95)) if is_jpeg else None,
        palette_size=round(dice.uniform(10, 40)) if not is_jpeg and dice.chance(0.4) else None,
    )
