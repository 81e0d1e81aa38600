"""Roads, towns, boundaries and the grid: lines that a contour must not be taken for."""

import math

import numpy as np
from scipy import ndimage

from terrain_io.support.arrays import Floats
from training.maps.ground import at
from training.maps.plate import Plate, as_points
from training.maps.press import Press
from training.maps.relief import stretches
from training.maps.style import BLACK, BLUE, RED

_ROAD_COLOURS = [
    RED,
    (240, 95, 95),
    (245, 120, 100),
    (170, 60, 160),
    (245, 150, 50),
    (250, 225, 70),
]
_DASHES: list[list[float]] = [[], [], [], [1, 2], [4, 2], [8, 3], [10, 2, 1.5, 2]]
_TOWN_TINTS = [(245, 170, 160), (240, 130, 130), (150, 150, 150), (190, 190, 185), (245, 180, 110)]


def print_towns(press: Press) -> None:
    """Print patches of streets and buildings, often over a tint."""
    style, dice, plate = press.style, press.dice, press.plate()
    if not style.towns:
        return
    unit_px, town = max(1.0, style.line_px), press.patches(style.towns, 150)
    direction, block_px = np.exp(1j * dice.uniform(0, 3)), unit_px * dice.log_uniform(6, 22)
    streets = [
        *_parallel_lines(press, direction, block_px),
        *_parallel_lines(press, direction * 1j, block_px * dice.uniform(1, 2.2)),
    ]
    if dice.chance(0.3):
        streets = [_winding_path(press, 0.15) for _ in range(press.count(300 / block_px))]
    wide_px = unit_px * dice.uniform(0.8, 2.2)
    is_cased = dice.chance(0.6)
    if is_cased:
        plate.stroke(streets, min(wide_px + unit_px * dice.uniform(1.3, 4), 0.8 * block_px))
    plate.stroke(streets, wide_px, ink=0 if is_cased else 1)
    if dice.chance(0.7):
        tint = town * (0.3 + press.screen() if dice.chance(0.5) else 1)
        press.tint(tint.clip(0, 1) * (not style.scanner.is_bilevel), dice.colour(_TOWN_TINTS))
    colour = dice.pick([BLACK, BLACK, BLACK, (70, 70, 70), RED])
    _draw_buildings(press, plate, 250 * dice.uniform(0, 1) ** 2, direction)
    press.ink(plate.cover * town, colour)


def print_roads(press: Press) -> None:
    """Print roads of several classes, boundaries, and scattered buildings."""
    style, dice, unit_px = press.style, press.dice, max(1.0, press.style.line_px)
    black, coloured, cleared, filled = (press.plate() for _ in range(4))
    for _ in range(press.count(style.roads)):
        road, wide_px = _route(press), unit_px * dice.uniform(2.2, 5)
        dashes = [unit_px * length for length in dice.pick(_DASHES)]
        if dice.chance(0.3):
            black.stroke(road, wide_px, dashes)
            black.stroke(road, wide_px - unit_px * dice.uniform(1.1, 1.8), ink=0)
            cleared.stroke(road, wide_px * dice.chance(0.5))
            # Military maps fill their highways with the contours' own ink.
            dice.pick([coloured, filled]).stroke(road, (wide_px - unit_px) * dice.chance(0.6))
        # This is a railway or a power line, with its cross-ties.
        elif dice.chance(0.08):
            black.stroke(road, unit_px * dice.uniform(0.7, 2))
            black.stroke(road, wide_px, [unit_px, unit_px * dice.uniform(5, 20)])
        # This is a boundary's ribbon.
        elif dice.chance(0.1):
            coloured.stroke(road, 3 * wide_px, ink=dice.uniform(0.3, 0.7))
        elif dice.chance(0.35):
            coloured.stroke(road, unit_px * dice.log_uniform(1, 3.5), dashes)
        # In one ink, a thin plain line could only be a contour.
        else:
            is_plain = style.is_one_ink and not dashes
            black.stroke(road, unit_px * dice.uniform(*(2.6, 4) if is_plain else (0.6, 2)), dashes)
    _draw_buildings(
        press, black, 4 * style.roads * dice.chance(0.6), np.exp(1j * dice.uniform(0, 3))
    )
    press.light += cleared.cover[..., None] * (1 - press.light)
    is_land = ~press.ground.is_water
    press.ink(coloured.cover * is_land * (not style.is_one_ink), dice.colour(_ROAD_COLOURS))
    press.ink(filled.cover * is_land * (not style.is_one_ink), style.ink)
    press.ink(black.cover * is_land, dice.colour([BLACK, BLACK, (60, 55, 50)], 6))


def print_grid(press: Press) -> None:
    """Print a map grid, and sometimes red section lines too."""
    style, dice = press.style, press.dice
    colours = [dice.pick([BLACK] * 4 + [BLUE, (130, 60, 160)]), RED][: 1 + dice.chance(0.25)]
    for colour in colours if style.grid_px else ():
        plate, spacing_px = press.plate(), dice.log_uniform(70, 280)
        direction = np.exp(1j * dice.rng.normal(0, 0.03))
        lines = [
            *_parallel_lines(press, direction, spacing_px),
            *_parallel_lines(press, direction * 1j, spacing_px),
        ]
        is_section_line = colour == RED
        dashes = [12, 3] if is_section_line and dice.chance(0.5) else []
        plate.stroke(lines, dice.uniform(0.6, 1.6) if is_section_line else style.grid_px, dashes)
        press.ink(plate.cover, colour)


def _parallel_lines(press: Press, direction: complex, spacing_px: float) -> Floats:
    reach_px = math.hypot(*press.ground.shape)
    offsets = np.arange(-reach_px - press.dice.uniform(0, spacing_px), reach_px, spacing_px)
    return as_points((1j * offsets[:, None] + np.array([-reach_px, reach_px])) * direction)


def _winding_path(press: Press, bendiness: float) -> Floats:
    dice = press.dice
    bends = ndimage.gaussian_filter1d(dice.rng.normal(0, bendiness, 160), dice.uniform(1, 6))
    path = np.cumsum(2.5 * np.exp(1j * (dice.uniform(0, 7) + np.cumsum(bends))))
    return as_points(path - path[80] + press.places(1))


def _route(press: Press) -> list[Floats]:
    """Lay a road across the country, or along a hillside, where it looks most like a contour."""
    ground, dice = press.ground, press.dice
    if dice.chance(0.35):
        level = float(at(ground.levels, as_points(press.places(1)))[0])
        lines = ground.contours(level)
        if lines:
            line = ndimage.gaussian_filter1d(
                max(lines, key=len)[:500], dice.uniform(1, 6), axis=0, mode="nearest"
            )
            drift = np.linspace(0, 1, len(line))[:, None] * dice.rng.normal(0, 15, 2)
            return stretches(line + drift, ~at(ground.is_water, line))
    return [_winding_path(press, dice.uniform(0, 0.7))]


def _draw_buildings(press: Press, plate: Plate, per_square: float, direction: complex) -> None:
    count, unit_px = press.count(per_square), max(1.0, press.style.line_px)
    sides = unit_px * press.dice.rng.uniform(0.8, 2.6, (2, count, 1))
    corners = sides[0] * np.array([1, 1, -1, -1]) + sides[1] * np.array([1j, -1j, -1j, 1j])
    plate.fill(as_points(press.places(count)[:, None] + corners * direction))
