"""Draw one map, from its ground and its style."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from terrain_io.exchange.images import Pixels
from training.maps.culture import print_grid, print_roads, print_towns
from training.maps.dice import Dice
from training.maps.ground import Ground
from training.maps.lettering import PrintedText
from training.maps.names import print_names, print_spot_heights
from training.maps.nature import print_symbols, print_tints, print_water
from training.maps.press import Press, simulate_scan
from training.maps.relief import Contours, contour_plate, print_hachures, trace_contours
from training.maps.style import Style


@dataclass(frozen=True, eq=False)
class DrawnMap:
    pixels: Pixels
    contours: Contours
    prints: Sequence[PrintedText]


def draw_map(
    ground: Ground, style: Style, dice: Dice, background: Pixels | None = None
) -> DrawnMap:
    """Print and scan a map. A `background` is part of a real sheet that has no contours."""
    light = np.ones((*ground.shape, 3), np.float32)
    if background is not None:
        light *= background / np.float32(255)
    press = Press(ground, style, dice, light)
    contours = trace_contours(press)
    print_tints(press)
    print_water(press)
    print_symbols(press)
    print_hachures(press)
    press.ink(contour_plate(press, contours), style.ink)
    print_towns(press)
    print_roads(press)
    print_grid(press)
    print_spot_heights(press)
    print_names(press)
    return DrawnMap(simulate_scan(press), contours, press.prints)
