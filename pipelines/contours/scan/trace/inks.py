"""List a sheet's inks, so that the user can name another as the contours'."""

import colorsys
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.networks.planes import LINE_ZOOM, Planes
from pipelines.contours.scan.trace.density import FLARE
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats

_NAMES_UP_TO_HUE_DEG = {
    10: "red",
    65: "brown",
    165: "green",
    255: "blue",
    335: "purple",
    360: "red",
}


@dataclass(frozen=True)
class SheetInk:
    """One ink that a sheet's lines are printed in."""

    name: str
    colour: str  # This is how it looks on white paper, in the form that --colour takes.
    share: float  # This is its share of the length of all the sheet's lines.
    likeness: float  # This share of its lines are taken for contours.
    is_contours: bool


def list_inks(samples: Pixels, planes: Planes, contours: Floats) -> list[SheetInk]:
    """List the contours' ink, and then the others by their share. A grey sheet has none."""
    if not np.ptp(samples, axis=2).any():
        return []
    light = ndimage.gaussian_filter(samples.astype(np.float32), 0.7, axes=(0, 1)) + FLARE
    densities = np.log(ndimage.grey_closing(light, (9, 9, 1)) / light)
    depths = densities.sum(axis=2)
    crests = [depths == ndimage.maximum_filter1d(depths, 3, axis) for axis in (0, 1)]
    is_line = (crests[0] | crests[1]) & (depths > max(contours.sum() / 3, 0.1))
    is_contour = ndimage.maximum_filter(planes.lines, 5)[::LINE_ZOOM, ::LINE_ZOOM] > 127
    sample = np.s_[:: max(8, int(is_line.sum()) // 4000)]
    densities, is_contour = densities[is_line][sample], is_contour[is_line][sample]
    names = np.array([_colour_name(each) for each in densities])

    def ink(density: Floats, is_own: np.ndarray, is_contours: bool) -> SheetInk:
        is_alike = names == _colour_name(density)
        likeness = (is_contour & is_alike).sum() / max(is_alike.sum(), 1)
        share = is_own.sum() / max(len(is_own), 1)
        colour = "#" + bytes(_colour_on_white(density).round().astype(np.uint8)).hex()
        return SheetInk(
            _colour_name(density),
            colour,
            round(float(share), 3),
            round(float(likeness), 3),
            is_contours,
        )

    groups = [
        (names == name) & ~is_contour for name in np.unique(names) if name != _colour_name(contours)
    ]
    others = [ink(np.median(densities[g], axis=0), g, False) for g in groups if g.mean() > 0.01]
    return [ink(contours, is_contour, True), *sorted(others, key=lambda each: -each.share)]


def _colour_on_white(density: Floats) -> Floats:
    """Give an ink's colour on white. A thin line looks paler than its ink, so it is deepened."""
    deepened = density * max(1.0, 2.5 / max(float(density.sum()), 1e-3))
    return np.asarray(((255 + FLARE) * np.exp(-deepened) - FLARE).clip(0, 255))


def _colour_name(density: Floats) -> str:
    hue, saturation, brightness = colorsys.rgb_to_hsv(*_colour_on_white(density) / 255)
    name = next(name for most_deg, name in _NAMES_UP_TO_HUE_DEG.items() if 360 * hue <= most_deg)
    if saturation < 0.25:
        return "black"
    return "orange" if name == "brown" and brightness > 0.7 else name
