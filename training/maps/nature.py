"""Tints, hill shading, water and vegetation: what lies under the contours."""

import numpy as np
from scipy import ndimage

from terrain_io.support.arrays import Floats
from training.maps.dice import Colour
from training.maps.plate import as_points, ring
from training.maps.press import Press
from training.maps.style import BLACK, BLUE

_TINTS = [
    (205, 235, 170), (205, 240, 180), (165, 210, 135), (150, 180, 110), (190, 215, 70),
    (250, 235, 150), (245, 195, 190), (215, 215, 210), (235, 205, 225), (245, 215, 170),
    (135, 200, 125), (215, 235, 205), (225, 235, 150), (180, 220, 200),
]  # fmt: skip
_BLUES = [BLUE, (40, 180, 215), (40, 80, 170), (65, 110, 115), (60, 85, 95), (90, 160, 200)]
_WATERS = [(190, 228, 245), (150, 235, 250), (215, 232, 228), (160, 200, 235), (150, 190, 200)]
_GREENS = [(80, 150, 80), (120, 175, 110), (40, 110, 60)]


def print_tints(press: Press) -> None:
    """Print area tints, such as woodland, and hill shading."""
    dice, style, ground = press.dice, press.style, press.ground
    untinted = np.ones(ground.shape, np.float32)
    for _ in range(0 if style.scanner.is_bilevel else style.tints):
        colour = dice.colour(_TINTS, 8)
        # These are hypsometric tints, whose edges follow the contours.
        if dice.chance(0.15):
            steps = np.floor((ground.levels - ground.levels.min() // 1) / dice.pick([2, 5, 10]))
            cover = steps / (steps.max() + 1) * ~ground.is_water
        else:
            cover = press.patches(dice.uniform(0.15, 1), dice.log_uniform(15, 120))
        cover = cover * untinted
        untinted -= cover
        if dice.chance(0.2):
            edge = np.hypot(*np.gradient(cover)).clip(0, 1) * press.screen()
            press.ink(edge, dice.pick([BLACK, *_GREENS]))
        if dice.chance(0.22):
            cover, colour = cover * press.screen(), tuple(255 * (c / 255) ** 2 for c in colour)
        press.tint(cover, colour)
    if style.shading and not style.scanner.is_bilevel:
        facing = (ground.uphill * np.exp(1j * dice.uniform(0, 7))).real
        facing = ndimage.gaussian_filter(facing / np.abs(facing).mean(), dice.uniform(0.5, 4))
        shade = (dice.uniform(0.1, 0.5) + 0.3 * facing).clip(0, 1) * style.shading
        shade *= ~ground.is_water * (0.5 + press.screen() if dice.chance(0.25) else 1)
        press.tint(shade.clip(0, 1), dice.colour([(70, 70, 75), (90, 75, 60), (70, 70, 110)], 6))


def print_water(press: Press) -> None:
    """Print the streams, the shore, and the water's tint or lining."""
    dice, style, ground = press.dice, press.style, press.ground
    plate, blue = press.plate(), dice.colour(_BLUES)
    if style.has_streams:
        width_px = style.line_px * dice.uniform(0.7, 1.7)
        is_dashed = dice.chance(0.25)
        plate.stroke(ground.streams, width_px, [7, 2, 1, 2, 1, 2] if is_dashed else ())
        press.ink(plate.cover * ~ground.is_water, BLACK if dice.chance(0.25) else blue)
    if not ground.is_water.any():
        return
    plate, water = press.plate(), ground.is_water.astype(np.float32)
    plate.stroke(ground.contours(ground.water_level), style.line_px * dice.uniform(0.7, 1.5))
    press.ink(plate.cover, BLACK if dice.chance(0.2) else blue)
    if style.has_water_lining and not style.is_one_ink:
        offshore_px = ndimage.gaussian_filter(ndimage.distance_transform_edt(water), 1)
        rank = offshore_px ** dice.uniform(0.65, 0.9) / dice.uniform(1.2, 3)
        press.ink(
            _isolines(rank, style.line_px * dice.uniform(0.4, 1)) * water,
            BLACK if dice.chance(0.2) else blue,
        )
    elif dice.chance(0.2):
        press.tint(water * press.screen(), blue)
    elif not style.scanner.is_bilevel:
        press.tint(water, dice.colour(_WATERS, 6) if not style.is_one_ink else (170, 170, 170))
    # These are depth curves.
    if dice.chance(0.2) and not style.is_one_ink:
        press.ink(_isolines(ground.levels / 3, style.line_px) * water, blue)


def _isolines(field: Floats, width_px: float) -> Floats:
    """Give the cover of lines drawn wherever the field is a whole number."""
    away_px = np.abs(field - field.round()) / (np.hypot(*np.gradient(field)) + 1e-6)
    return np.asarray(
        (1 - away_px).clip(0) * min(width_px, 1) + (width_px / 2 - away_px).clip(0, 1)
    ).clip(0, 1)


def print_symbols(press: Press) -> None:
    """Scatter trees, marsh tufts, dots and huts, a kind to a patch."""
    dice, unit_px = press.dice, max(1.0, press.style.line_px)
    for _ in range(2 if press.style.symbols else 0):
        size_px, plate = unit_px * dice.uniform(1.2, 3.5), press.plate()
        kinds: list[tuple[np.ndarray, Colour]] = [
            (ring(size_px), dice.pick([*_GREENS, BLACK])),
            (np.r_[ring(size_px) * 1j, 2j * size_px], dice.pick([*_GREENS, BLACK])),
            (np.array([-2, 2]) * size_px, dice.pick(_BLUES)),
            (np.array([-1 - 1j, 0, -1.5j, 0, 1 - 1j]) * size_px, dice.pick([*_BLUES, BLACK])),
            (ring(0.4 * unit_px, 4), dice.pick([*_GREENS, BLACK, press.style.ink])),
        ]
        shape, colour = dice.pick(kinds)
        places = press.places(press.count(press.style.symbols))
        plate.stroke(as_points(places[:, None] + shape), unit_px * dice.uniform(0.5, 1.1))
        press.ink(plate.cover * press.patches(dice.uniform(0.3, 1), 80), colour)
