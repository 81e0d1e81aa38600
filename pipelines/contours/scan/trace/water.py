"""Finding open water: a blue tint, lining or a grey fill, with no contours on it."""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats

_CELL = 4  # line widths
_MOST_CELLS = 700_000
_LEAST_BLUE = 0.02  # density of red beyond blue's; less takes in grey shading and uneven light
_LEAST_CYAN = 0.01  # the same beyond green's, which leaves out violet
_MOST_GREEN = 0.8  # density of blue beyond green's, over that of red beyond blue's
_LONG_LINE = 25  # line widths: a line that shows its ground to be land
_LEAST_CELLS = 40  # of a body of water
_FILL = (0.35, 0.8)  # of the paper's brightness
_EVEN_TONE = 0.1  # the same, by which a fill may vary from cell to cell
_MOST_FILLS = 500  # with more, the grey is shading
_LINING_REACH = 9  # cells between lines of lining that are still one water


@dataclass(frozen=True, eq=False)
class Waters:
    mesh: Mesh
    is_tinted: Bools
    is_likely: Bools  # lined or faintly blue, as streets and shading can be too

    def near(self, points: Floats, cells: int) -> Bools:
        """Mark the points within some cells of tinted water or, if negative, that far into it."""
        spread = ndimage.maximum_filter if cells > 0 else ndimage.minimum_filter
        return np.asarray(
            spread(self.is_tinted, 2 * abs(cells) + 1).ravel()[self.mesh.nearest(points)]
        )


def find_waters(
    pixels: Pixels, corner: tuple[int, int], lines: Polylines, lining: Floats, width_px: float
) -> Waters:
    """Look at the part of the image that starts at `corner`. Places are in the whole image."""
    side = round(max(_CELL * width_px, np.sqrt(pixels[..., 0].size / _MOST_CELLS), 2))
    tints = np.asarray(Image.fromarray(pixels).reduce(side), np.float32)
    mesh = Mesh((corner[0] + side / 2, corner[1] + side / 2), side, tints.shape[:2])
    long = lines.points[(lines.lengths > _LONG_LINE * width_px)[lines.owners]]
    is_land = opened(closed(np.pad(mesh.totals(long) > 0, 3), 5), 3)[3:-3, 3:-3]

    red, green, blue = np.moveaxis(np.log((_paper(tints) + 10) / (tints + 10)), -1, 0)
    least_blue = _LEAST_BLUE + 0.25 * (blue - 0.15).clip(0)  # black on yellow paper seems blue
    is_blue = (red - blue > least_blue) & (red - green > _LEAST_CYAN)
    is_blue &= blue - green < _MOST_GREEN * (red - blue)
    is_blue = ndimage.uniform_filter(is_blue.astype(np.float32), 3) > 0.5
    is_tinted = _bodies(closed(opened(is_blue & ~is_land, 3), 5) & ~is_land, is_land)
    is_lined = opened(closed(mesh.totals(lining) > 0, _LINING_REACH), 5) & ~is_land
    is_faint = (red - np.maximum(blue, green) > least_blue / 4) & (red > 2 * _LEAST_BLUE)
    return Waters(mesh, is_tinted, is_lined | (opened(closed(is_faint, 3), 5) & ~is_land))


def find_fills(pixels: Pixels, corner: tuple[int, int], width_px: float) -> Waters | None:
    """Find the lakes of a sheet in one ink: patches of one even grey, with a line round them."""
    side = round(
        max(_CELL * width_px / 2, np.sqrt(pixels.shape[0] * pixels.shape[1] / _MOST_CELLS), 2)
    )
    tones = np.asarray(Image.fromarray(pixels).convert("L").reduce(side), np.float32)
    tones /= max(float(np.quantile(tones, 0.9)), 1.0)
    is_even = ndimage.maximum_filter(tones, 3) - ndimage.minimum_filter(tones, 3) < _EVEN_TONE
    patches, count = ndimage.label(opened(is_even & (tones > _FILL[0]) & (tones < _FILL[1]), 3))
    is_fill = np.zeros(tones.shape, bool)
    for number, box in enumerate(ndimage.find_objects(patches) if count < _MOST_FILLS else [], 1):
        box = tuple(slice(max(each.start - 4, 0), each.stop + 4) for each in box)
        is_patch, near = patches[box] == number, tones[box]
        is_beyond = ndimage.maximum_filter(is_patch, 9) & ~ndimage.maximum_filter(is_patch, 7)
        is_sharp = is_beyond.any() and np.median(near[is_beyond]) > _FILL[1]
        if is_sharp and near[is_patch].std() < _EVEN_TONE / 3:
            is_fill[box] |= ndimage.maximum_filter(is_patch, 3)
    if not is_fill.any():
        return None
    mesh = Mesh((corner[0] + side / 2, corner[1] + side / 2), side, tones.shape)
    return Waters(mesh, closed(is_fill, 3), np.zeros_like(is_fill))


def _paper(tints: Floats) -> Floats:
    """Find the paper's colour: that of the brightest cells, unless they are themselves blue."""
    brightness = tints.min(axis=-1)
    paper = np.median(tints[brightness >= np.quantile(brightness, 0.99)], axis=0)
    return np.asarray(paper if paper[0] > 0.93 * paper[2] else np.full(3, paper.max()))


def _bodies(is_wet: Bools, is_land: Bools) -> Bools:
    """Drop the puddles, and fill the holes that lettering leaves."""
    bodies = ndimage.label(is_wet)[0]
    is_wet = is_wet & (np.bincount(bodies.ravel()) >= _LEAST_CELLS)[bodies]
    holes = ndimage.label(~is_wet)[0].ravel()
    is_lettering = (np.bincount(holes) < 2 * _LEAST_CELLS) & (
        np.bincount(holes, is_land.ravel()) == 0
    )
    return np.asarray(is_wet | is_lettering[holes].reshape(is_wet.shape))


def closed(mask: Bools, size: int) -> Bools:
    return np.asarray(ndimage.minimum_filter(ndimage.maximum_filter(mask, size), size))


def opened(mask: Bools, size: int) -> Bools:
    return np.asarray(ndimage.maximum_filter(ndimage.minimum_filter(mask, size), size))
