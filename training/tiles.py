"""Training tiles: a drawn map, and the planes that the line network should give for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse, Fine
from pipelines.contours.scan.trace.density import density_of, measure_ink_at
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats
from training.maps.dice import Dice
from training.maps.draw import DrawnMap, draw_map
from training.maps.ground import Ground, at, random_ground
from training.maps.lettering import PrintedText
from training.maps.plate import Plate, as_points, ring
from training.maps.relief import stretches
from training.maps.style import Style
from training.materials import Materials

SHAPE = (256, 256)
_CENTRE_LINE_PX = 0.9


@dataclass(frozen=True, eq=False)
class Tile:
    """An image and the line network's targets for it. A target that is NaN teaches nothing."""

    pixels: Pixels
    ink: Floats  # This is the usual contour's density, as the product would measure it.
    needs_ink: bool  # Only their ink tells its contours from water or woods.
    lines: Floats
    fine: Floats
    coarse: Floats


def random_map(
    dice: Dice, materials: Materials, style: Style, background: Pixels | None = None
) -> tuple[Ground, DrawnMap]:
    """Draw a tile's worth of random ground in a style. A quarter of the tiles are nearly flat."""
    is_flat = dice.chance(0.25)
    gap_px = max(1, style.line_px) * dice.log_uniform(*(12, 90) if is_flat else (2.5, 14))
    ground = random_ground(dice, materials.dems, SHAPE, gap_px)
    return ground, draw_map(ground, style, dice, background)


def drawn_tile(ground: Ground, style: Style, drawn: DrawnMap) -> Tile:
    """Work out the targets for a drawn map."""
    contours = drawn.contours
    is_band = contours.is_band
    is_solid = is_band & (ground.gap_px * style.index_step < 5 * style.line_px * style.index_weight)
    thin = [part for line in contours.thin for part in stretches(line, ~at(is_band, line))]
    index = [part for line in contours.index for part in stretches(line, ~at(is_solid, line))]
    fine = np.empty((len(Fine), *SHAPE), np.float16)
    is_on_line = cover_of(thin + index + contours.dashed, 1.2) > 0.5
    fine[Fine.INDEX] = np.where(is_on_line, cover_of(index, 2) > 0.5, np.nan)
    fine[Fine.DASHED] = np.where(is_on_line, cover_of(contours.dashed, 2) > 0.5, np.nan)
    fine[Fine.BAND] = is_band
    marks = [as_points(each.mark + ring(1)) for each in drawn.prints if each.mark is not None]
    fine[Fine.MARK] = cover_of(marks, 2.5)

    coarse = number_planes(drawn.prints)
    squares = np.s_[COARSE_PX // 2 :: COARSE_PX, COARSE_PX // 2 :: COARSE_PX]
    is_near_line = cover_of(thin + index + contours.dashed, 5)[squares] > 0.5
    uphill = ndimage.uniform_filter(ground.uphill / (abs(ground.uphill) + 1e-9), 3)[squares]
    coarse[[Coarse.UPHILL_X, Coarse.UPHILL_Y]] = np.where(
        is_near_line, [uphill.real, uphill.imag], np.nan
    )
    coarse[Coarse.TICKED] = np.where(is_near_line, cover_of(contours.ticked, 6)[squares], np.nan)
    rises = (COARSE_PX / ground.gap_px[squares]).clip(0.05, 4)
    coarse[Coarse.LOG_RISE] = np.where(ground.is_water[squares], np.nan, np.log(rises))
    coarse[Coarse.WATER] = np.nan if style.scanner.is_bilevel else ground.is_water[squares]

    points = np.concatenate([np.empty((0, 2)), *thin, *index])[::17]
    ink = density_of(style.ink)
    if len(points) > 10:
        normals = as_points(at(ground.uphill / (abs(ground.uphill) + 1e-9), points))
        ink = np.median(measure_ink_at(drawn.pixels, points, normals)[0], axis=0)
    needs_ink = style.ink[0] < style.ink[1] - 20 or style.ink[1] < style.ink[2] - 50
    lines = centre_line_plane(thin + index + contours.dashed)
    return Tile(
        pixels=drawn.pixels, ink=ink, needs_ink=needs_ink, lines=lines, fine=fine, coarse=coarse
    )


def centre_line_plane(lines: Sequence[Floats], shape: tuple[int, ...] = SHAPE) -> Floats:
    plate = Plate(shape, LINE_ZOOM)
    plate.stroke(lines, _CENTRE_LINE_PX)
    return plate.cover.astype(np.float16)


def cover_of(lines: Sequence[Floats], width_px: float) -> Floats:
    """Give the share of each pixel that the lines cover, when drawn at this width."""
    plate = Plate(SHAPE)
    plate.stroke(lines, width_px)
    return plate.cover


def number_planes(prints: Sequence[PrintedText]) -> Floats:
    """Make the coarse planes with the numbers' cores and boxes. The other planes are NaN."""
    rows, columns = np.indices([side // COARSE_PX for side in SHAPE])
    places = (columns + 0.5 + 1j * (rows + 0.5)) * COARSE_PX
    planes = np.full((len(Coarse), *places.shape), np.nan, np.float16)
    planes[Coarse.NUMBER] = 0
    for number in (each for each in prints if each.kind != "other"):
        offsets = (places - number.middle) / number.direction
        spread = (offsets.real / max(0.3 * number.length_px, COARSE_PX)) ** 2
        spread += (offsets.imag / max(0.4 * number.height_px, COARSE_PX * 0.8)) ** 2
        planes[Coarse.NUMBER] = np.maximum(planes[Coarse.NUMBER], (2 - spread).clip(0, 1))
        is_core = spread < 2
        to_middle, axis = (number.middle - places[is_core]) / COARSE_PX, number.direction**2
        for plane, values in {
            Coarse.SPOT: number.kind == "spot",
            Coarse.MIDDLE_X: to_middle.real,
            Coarse.MIDDLE_Y: to_middle.imag,
            Coarse.AXIS_X: axis.real,
            Coarse.AXIS_Y: axis.imag,
            Coarse.LOG_HEIGHT: np.log(number.height_px / COARSE_PX),
        }.items():
            planes[plane][is_core] = values
    return planes
