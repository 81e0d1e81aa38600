"""Make a tile of a real sheet look like another publisher's, without moving its lines."""

from dataclasses import replace

import numpy as np

from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse
from pipelines.contours.scan.trace.density import FLARE, density_of, measure_ink_at
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats
from training.maps.culture import print_grid, print_roads
from training.maps.dice import Dice
from training.maps.ground import at, random_ground
from training.maps.names import print_names
from training.maps.nature import print_symbols, print_tints
from training.maps.press import Press, simulate_scan
from training.maps.style import WARM_INKS, random_style
from training.materials import Materials
from training.tiles import Tile

_WOODLAND = (205, 235, 170)


def restyled(tile: Tile, dice: Dice, materials: Materials) -> Tile:
    """Turn the tile. Most times, also change its ink, overprint it and scan it again."""
    for _ in range(dice.pick(range(4))):
        tile = _turned(tile)
    if dice.chance(0.25):
        return tile
    pixels = reprinted(tile.pixels, tile.ink, dice, materials)
    points = (np.argwhere(tile.lines > 0.8)[::17, ::-1] + 0.5) / LINE_ZOOM
    normals = np.column_stack(
        [at(tile.coarse[each], points / COARSE_PX) for each in (Coarse.UPHILL_X, Coarse.UPHILL_Y)]
    )
    is_known = np.isfinite(normals[:, 0])
    if not is_known.any():
        return tile
    ink = np.median(measure_ink_at(pixels, points[is_known], normals[is_known])[0], axis=0)
    return replace(tile, pixels=pixels, ink=ink)


def reprinted(pixels: Pixels, ink: Floats, dice: Dice, materials: Materials) -> Pixels:
    """Change the contours' `ink`, overprint drawn clutter, and scan the result again."""
    style = random_style(dice, materials.fonts)
    scanner = replace(style.scanner, is_bilevel=False, pixel_px=1, blur_px=dice.uniform(0, 0.6))
    style = replace(style, ink=dice.colour(WARM_INKS), is_one_ink=False, scanner=scanner)
    style = replace(style, tints=min(style.tints, 1), roads=style.roads / 2, names=style.names / 2)
    ground = random_ground(dice, materials.dems, (len(pixels), len(pixels[0])), 10)
    light = _in_other_ink(pixels, ink, density_of(style.ink))
    press = Press(replace(ground, water_level=-np.inf), style, dice, light)
    for overprint in (print_tints, print_symbols, print_roads, print_grid, print_names):
        overprint(press)
    return simulate_scan(press)


def _turned(tile: Tile) -> Tile:
    """Turn a tile that has no targets for numbers a quarter of the way round, anticlockwise."""
    fine, coarse = (np.rot90(each, axes=(1, 2)).copy() for each in (tile.fine, tile.coarse))
    coarse[[Coarse.UPHILL_X, Coarse.UPHILL_Y]] = coarse[Coarse.UPHILL_Y], -coarse[Coarse.UPHILL_X]
    pixels, lines = np.rot90(tile.pixels), np.rot90(tile.lines)
    return replace(tile, pixels=pixels, lines=lines, fine=fine, coarse=coarse)


def _in_other_ink(pixels: Pixels, old: Floats, new: Floats) -> Floats:
    """Unmix the contours' ink from black and green, and swap it. Gives the share of light."""
    densities = np.log((255 + FLARE) / (pixels + np.float32(FLARE)))
    paper = np.quantile(densities[::4, ::4], 0.1, axis=(0, 1))
    unmixing = np.linalg.inv([old, np.ones(3), density_of(_WOODLAND)])[:, 0]
    amounts = ((densities - paper) @ unmixing).clip(0, 3)
    new = new * old.sum() / density_of(WARM_INKS[0]).sum()
    densities += amounts[..., None] * (new - old)
    return np.asarray(((255 + FLARE) * np.exp(-densities) - FLARE).clip(0, 255) / 255, np.float32)
