"""The sheet as it goes through the press, ink by ink, and then through the scanner."""

import io
from dataclasses import dataclass, field

import numpy as np
import shapely
from PIL import Image
from scipy import ndimage

from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats
from training.maps.dice import Colour, Dice
from training.maps.ground import Ground
from training.maps.lettering import PrintedText
from training.maps.plate import Plate, as_points
from training.maps.style import BLACK, Style


@dataclass
class Press:
    """A map that is being printed, with the words and numbers that are on it so far."""

    ground: Ground
    style: Style
    dice: Dice
    light: Floats  # This is the share of red, green and blue that the inks so far let through.
    prints: list[PrintedText] = field(default_factory=list)

    def plate(self) -> Plate:
        return Plate(self.ground.shape)

    def count(self, per_square: float) -> int:
        """Draw how many of a symbol the map has, from the mean in a square of 256 pixels."""
        return int(self.dice.rng.poisson(per_square * self.ground.levels.size / 256**2))

    def places(self, count: int) -> np.ndarray:
        """Draw places, as column + row * 1j."""
        pairs = self.dice.rng.uniform(0, self.ground.shape[::-1], (count, 2))
        return np.asarray(pairs @ np.array([1, 1j]))

    def is_clear(self, new: PrintedText) -> bool:
        """Tell whether new text would keep clear of all the text that is there."""
        box = shapely.Polygon(new.box(0.7 * new.height_px))
        near = (p for p in self.prints if abs(p.middle - new.middle) < p.length_px + new.length_px)
        return not any(box.intersects(shapely.Polygon(each.box(0))) for each in near)

    def patches(self, share: float, size_px: float) -> Floats:
        """Cover a share of the land with sharp-edged patches."""
        shape = self.ground.shape
        field = self.dice.noise(shape, size_px) + 0.2 * self.dice.noise(shape, size_px / 5)
        edge = np.quantile(field[::4, ::4], 1 - share)
        return np.asarray(((field - edge) * size_px / 2).clip(0, 1) * ~self.ground.is_water)

    def tint(self, cover: Floats, colour: Colour) -> None:
        """Overprint a transparent colour."""
        shade = np.full(3, np.mean(colour)) if self.style.is_one_ink else np.array(colour)
        self.light *= 1 - cover[..., None] * (1 - shade / 255).astype(np.float32)

    def ink(self, cover: Floats, colour: Colour) -> None:
        """Print line work, which is opaque or transparent as the style has it."""
        if self.style.is_one_ink and colour != self.style.ink:
            colour = BLACK
        if self.style.is_opaque:
            self.light += cover[..., None] * (np.divide(colour, 255, dtype=np.float32) - self.light)
        else:
            self.tint(cover, colour)

    def screen(self) -> Floats:
        """Make a halftone's dots or rulings."""
        dice, (rows, columns) = self.dice, np.indices(self.ground.shape, np.float32)
        phases = (columns + 1j * rows) * np.complex64(np.exp(1j * dice.uniform(0, 3)))
        phases *= 2 * np.pi / dice.log_uniform(2.3, 6)
        waves = np.cos(phases.real) + (np.cos(phases.imag) if dice.chance(0.75) else 0.5)
        return np.asarray((waves - dice.uniform(0, 1)).clip(0, 1))


def simulate_scan(press: Press) -> Pixels:
    """Add the paper's stains, and the scanner's blur, noise and compression."""
    style, scanner, dice = press.style, press.style.scanner, press.dice
    paper = np.array(style.paper, np.float32)
    light = (press.light * (1 - scanner.flare) + scanner.flare) * paper
    light *= 1 + scanner.stains * dice.noise(light.shape[:2], dice.log_uniform(10, 200))[..., None]
    if scanner.creases:
        light = _creased(press, light)
    size = light.shape[1], light.shape[0]
    own_size = round(size[0] / scanner.pixel_px), round(size[1] / scanner.pixel_px)
    planes = [Image.fromarray(np.float32(each)) for each in np.moveaxis(light, -1, 0)]
    planes = [each.resize(own_size, Image.Resampling.HAMMING) for each in planes]
    light = np.dstack([np.asarray(each) for each in planes])
    for channel in (0, 2) if scanner.fringe_px else ():
        offset_px = dice.rng.normal(0, scanner.fringe_px, 2)
        light[..., channel] = ndimage.shift(light[..., channel], offset_px, order=1, mode="nearest")
    light = _blurred(light, scanner.blur_px)
    grey = light.mean(axis=2, keepdims=True)
    tinge = 0 if style.is_one_ink else _blurred(light - grey, scanner.colour_blur_px)
    grey += scanner.sharpening * (grey - _blurred(grey, 1.2))
    grey += scanner.grain * dice.rng.standard_normal(grey.shape, np.float32)
    if scanner.is_bilevel:
        grey = 255.0 * (grey > 0.4 * np.mean(style.ink) + 0.6 * paper.mean())
    light = np.broadcast_to(grey + tinge, light.shape)
    image = Image.fromarray(light.clip(0, 255).round().astype(np.uint8))
    if scanner.jpeg_quality:
        saved = io.BytesIO()
        image.save(saved, "JPEG", quality=scanner.jpeg_quality, subsampling=dice.pick([0, 2, 2]))
        image = Image.open(saved)
    if scanner.palette_size:
        image = image.quantize(scanner.palette_size, dither=Image.Dither.NONE)
    return np.asarray(image.convert("RGB").resize(size, Image.Resampling.LANCZOS))


def _creased(press: Press, light: Floats) -> Floats:
    """Add straight folds, which are grimy, or worn down to the paper."""
    dice, plate = press.dice, press.plate()
    for place in press.places(press.count(press.style.scanner.creases)):
        along = dice.pick([1, 1j]) * np.exp(1j * dice.rng.normal(0, 0.05)) * max(light.shape)
        plate.stroke([as_points([place - along, place + along])], dice.log_uniform(1, 6))
    cover = _blurred(plate.cover, 0.8) * (0.7 + 0.3 * dice.noise(press.ground.shape, 8)).clip(0, 1)
    colour = np.multiply(press.style.paper, dice.pick([(1, 1, 1), (0.7, 0.62, 0.5)]))
    return np.asarray(light + cover[..., None] * (colour - light), np.float32)


def _blurred(light: Floats, sigma_px: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter(light, sigma_px, axes=(0, 1), truncate=3))
