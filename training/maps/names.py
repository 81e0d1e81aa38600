"""Spot heights, names, and the figures that are not heights."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from training.maps.ground import at
from training.maps.lettering import PrintedText, Typeface, random_word
from training.maps.plate import Plate, as_points, ring
from training.maps.press import Press
from training.maps.style import BLACK, BLUE, RED


def print_spot_heights(press: Press) -> None:
    """Print heights beside their marks, most of them on summits."""
    style, dice, ground, plate = press.style, press.dice, press.ground, press.plate()
    if not style.spots:
        return
    height_px = style.figures.height_px * dice.uniform(0.95, 1.4)
    figures = Typeface.random(dice, style.fonts, height_px)
    point = dice.pick(["", "", "", "", ".", ","]) if style.interval <= 20 else ""
    # The USGS puts a T after a height that was found by photogrammetry.
    suffix = "T" * dice.chance(0.12)
    symbol = dice.pick(["dot", "dot", "dot", "cross", "cross", "triangle"])
    is_top = (ground.levels == ndimage.maximum_filter(ground.levels, 21)) & ~ground.is_water
    tops = np.argwhere(is_top[4:-4, 4:-4]) @ np.array([1j, 1]) + 4.5 + 4.5j
    tilt = np.exp(1j * dice.rng.normal(0, 0.03))
    for place in press.places(press.count(style.spots)):
        place = dice.pick(tops.tolist()) if len(tops) and dice.chance(0.6) else place
        height = float(at(ground.levels, as_points(place))) * style.interval
        text = f"{height:.1f}".replace(".", point) if point else f"{height:.0f}"
        text += suffix
        outline, length_px = figures.outline(text, dice)
        side = np.exp(1j * dice.pick([0, np.pi, dice.uniform(0, 7), dice.uniform(0, 7)]))
        clear_px = dice.uniform(0.35, 0.9) * height_px
        half = np.array([length_px, height_px]) / 2 + clear_px
        away_px = (half / (np.abs([side.real, side.imag]) + 1e-9)).min()
        has_mark = dice.chance(0.85)
        spot = PrintedText(
            text=text,
            kind="spot",
            middle=place + side * away_px,
            direction=tilt,
            height_px=height_px,
            length_px=length_px,
        )
        if at(ground.is_water, as_points(place)) or not press.is_clear(spot):
            continue
        figures.stamp(plate, outline, spot)
        if has_mark:
            _draw_mark(plate, place, symbol, height_px * dice.uniform(0.8, 1.2))
        press.prints.append(replace(spot, mark=place if has_mark else None))
    _print_with_halo(press, plate, style.ink if dice.chance(0.2) else BLACK)


def _draw_mark(plate: Plate, place: complex, symbol: str, height_px: float) -> None:
    if symbol == "cross":
        arms = np.array([[1 + 1j, -1 - 1j], [1 - 1j, -1 + 1j]]) * 0.28 * height_px
        plate.stroke(as_points(place + arms), 0.1 * height_px)
        return
    plate.fill([as_points(place + ring(0.13 * height_px))])
    if symbol == "triangle":
        plate.stroke([as_points(place - 1j * ring(0.5 * height_px, 3))], 0.09 * height_px)


def print_names(press: Press) -> None:
    """Print random words, and figures that are not heights."""
    style, dice = press.style, press.dice
    plates = {colour: press.plate() for colour in (BLACK, BLUE, RED, style.ink)}
    for place in press.places(press.count(style.names)):
        colour = dice.pick([BLACK] * 8 + [BLUE, BLUE, RED, style.ink])
        face = Typeface.random(
            dice, style.fonts, style.figures.height_px * dice.log_uniform(0.9, 2.6)
        )
        # Soundings, and the numbers of roads and sections, are told from heights by their colour.
        is_figures = colour in (BLUE, RED) and not style.is_one_ink and dice.chance(0.4)
        text = str(dice.rng.integers(1, 99)) if is_figures else random_word(dice)
        outline, length_px = face.outline(text, dice)
        direction = np.exp(1j * dice.uniform(-1.5, 1.5) * dice.chance(0.35))
        name = PrintedText(
            text=text,
            kind="other",
            middle=place,
            direction=direction,
            height_px=face.height_px,
            length_px=length_px,
        )
        if press.is_clear(name):
            face.stamp(plates[colour], outline, name)
            press.prints.append(name)
    for colour, plate in plates.items():
        _print_with_halo(press, plate, colour)


def _print_with_halo(press: Press, plate: Plate, colour: tuple[float, ...]) -> None:
    cover = plate.cover
    if not cover.any():
        return
    if press.style.halo_px:
        halo = (3 * ndimage.gaussian_filter(cover, press.style.halo_px)).clip(0, 1)
        press.light += halo[..., None] * (
            ndimage.maximum_filter(press.light, (7, 7, 1)) - press.light
        )
    press.ink(cover, colour)
