"""Colour and shade a scene, to make the image that is draped over it in a picture.

Each pixel has a cover, which decides its colour. A cover is a surface code, one of the four extra
values below, or 0 for ground that is coloured by its height. The image is enlarged smoothly, so
that a coarse grid does not show as blocks.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_rgba
from PIL import Image
from scipy import ndimage

from pipelines.choices import Colouring
from pipelines.runtime.arguments import check_choice
from pipelines.views.scene import Scene
from pipelines.views.shading import (
    SURFACE_COLOURS,
    height_colours,
    hillshade,
    suitable_exaggeration,
    typical_range_m,
)
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Codes, Floats

NO_CODE, SEA_LEVEL, VOID, OUTSIDE = range(8, 12)
COVERS = {
    Surface.TREES: ("Trees", SURFACE_COLOURS[Surface.TREES]),
    Surface.BARE: ("Bare ground", SURFACE_COLOURS[Surface.BARE]),
    Surface.FRESH_WATER: ("Fresh water", SURFACE_COLOURS[Surface.FRESH_WATER]),
    Surface.SUBURBAN: ("Suburban", SURFACE_COLOURS[Surface.SUBURBAN]),
    Surface.MARSH: ("Marsh", SURFACE_COLOURS[Surface.MARSH]),
    Surface.SEA: ("Sea", SURFACE_COLOURS[Surface.SEA]),
    Surface.URBAN: ("Urban", SURFACE_COLOURS[Surface.URBAN]),
    NO_CODE: ("No code", "#d4d2cd"),
    SEA_LEVEL: ("0 m, no code", "#b9d5e8"),
    VOID: ("Height unknown", "#cfbcd9"),
}
WATER = (Surface.FRESH_WATER, Surface.SEA, SEA_LEVEL)

_PALETTE = np.array(
    [to_rgba(COVERS[cover][1] if cover in COVERS else "white") for cover in range(OUTSIDE + 1)],
    np.float32,
)[:, :3] * np.float32(255)
_IS_SHADED = np.array([cover not in (*WATER, VOID, OUTSIDE) for cover in range(OUTSIDE + 1)])
# Highlights are dimmed by this share. More would flatten lit slopes, and less would burn them out.
_HIGHLIGHT_DIMMING = 0.55
# If a smaller share of the posts is at exactly 0 m, they are just land that passes through it.
_MIN_SEA_SHARE = 0.002


@dataclass(frozen=True, eq=False)
class Drape:
    """The layers of a scene's image, which covers the whole cell round each post.

    Attributes
    ----------
    zoom : int
        The number of pixels for each post, in each direction.
    heights_m : ndarray
        The heights, with the voids filled.
    covers : ndarray of uint8
        The cover of each pixel, or 0 where it is coloured by its height.
    brightness : ndarray
        The hillshade, which is 1 on level ground.
    range_m : (float, float)
        The heights at the two ends of the colour ramp.
    """

    zoom: int
    heights_m: Floats
    covers: Codes
    brightness: Floats
    range_m: tuple[float, float]

    def colours(self) -> Floats:
        """Return the shaded colours as [row, column, RGB], from 0 to 255."""
        colours = height_colours(self.heights_m, self.range_m)
        is_covered = self.covers > 0
        colours[is_covered] = _PALETTE.take(self.covers[is_covered], axis=0)
        colours *= self.brightness[..., None]
        return np.minimum(colours, 255, out=colours)

    def sample(self, image: Floats, rows: Floats, columns: Floats) -> Floats:
        """Interpolate a layer, or the colours, at fractional rows and columns of posts."""
        pixels = (np.array([rows, columns]) + 0.5) * self.zoom - 0.5
        if image.ndim == 2:
            return bilinear(image, pixels)
        return np.stack([bilinear(image[..., band], pixels) for band in range(3)], axis=-1)


def make_drape(
    scene: Scene, side_px: float, colouring: Colouring, is_inside: Bools, light_deg: float = 315
) -> Drape:
    """Make an image about `side_px` long, but with at least one pixel for each post.

    A post with no height is drawn as a void if it `is_inside` the data, and is otherwise blank.
    """
    check_choice("the colouring", colouring, Colouring)
    zoom = max(round(side_px / max(scene.grid.shape)), 1)
    covers = _classify_covers(scene, colouring, is_inside)
    dry_m = np.where(np.isin(covers, WATER), np.nan, scene.heights_m)
    low_m, high_m = typical_range_m(scene.heights_m if np.isnan(dry_m).all() else dry_m)
    heights_m = _enlarge(scene.filled_m, zoom, Image.Resampling.BICUBIC)
    covers = _enlarge_covers(covers, zoom)
    spacing_m = scene.grid.spacing_m / zoom
    brightness = hillshade(heights_m, spacing_m, suitable_exaggeration(scene.slopes), light_deg)
    brightness -= _HIGHLIGHT_DIMMING * np.maximum(brightness - 1, 0)
    brightness[~_IS_SHADED.take(covers)] = 1
    return Drape(zoom, heights_m, covers, brightness, (low_m, max(high_m, low_m + 1)))


def bilinear(image: Floats, positions: Floats) -> Floats:
    """Interpolate at `positions`, which stacks rows on columns. The edge values extend outward."""
    values: Floats = ndimage.map_coordinates(image, positions, np.float32, order=1, mode="nearest")
    return values


def _classify_covers(scene: Scene, colouring: Colouring, is_inside: Bools) -> Codes:
    covers = scene.codes.copy()
    if colouring == "height":
        covers[~np.isin(covers, WATER)] = 0
    is_void, is_zero = np.isnan(scene.heights_m), scene.heights_m == 0
    if is_zero.mean() > _MIN_SEA_SHARE:
        covers[is_zero & (scene.codes == 0)] = SEA_LEVEL
    is_land = ~is_void & ~np.isin(covers, WATER)
    # Where most land has a code, the green of a low height would be mistaken for trees.
    if (covers[is_land] > 0).sum() > is_land.sum() / 2:
        covers[covers == 0] = NO_CODE
    covers[is_void] = np.where(is_inside[is_void], VOID, OUTSIDE)
    return covers


def _enlarge(values: Floats, zoom: int, method: Image.Resampling) -> Floats:
    rows, columns = values.shape
    image = Image.fromarray(values.astype(np.float32, copy=False))
    return np.asarray(image.resize((columns * zoom, rows * zoom), method))


def _enlarge_covers(covers: Codes, zoom: int) -> Codes:
    """Enlarge the covers by weighted vote, as a lookup does, which rounds the corners."""
    if zoom == 1:
        return covers
    first, *others = np.flatnonzero(np.bincount(covers.ravel()))
    winners = np.full(np.multiply(covers.shape, zoom), first, np.uint8)
    if not others:
        return winners
    best_votes = _enlarge(covers == first, zoom, Image.Resampling.BILINEAR)
    for cover in others:
        votes = _enlarge(covers == cover, zoom, Image.Resampling.BILINEAR)
        winners[votes > best_votes] = cover
        best_votes = np.maximum(best_votes, votes)
    return winners
