"""Separating a sheet's inks, and choosing the one whose lines behave as contours do.

Contours are long and curved, and run in even bundles. The colours of such stretches are the
contours' colours, on every tint of this sheet. A point is of their ink if its colour is nearly as
common in the bundles as on the whole sheet, so the sheet itself draws the line between its inks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from pipelines.contours.scan.ink import Colour, colour_of, density_of
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage, Rays
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError

# A shade is (warmth, redness, depth): blue's share of the density less red's, green's share less
# a third, and the logarithm of the whole. Black lies near (0, 0), and brown near (0.25, 0).
_SHADE_STEPS = np.array([0.02, 0.015, 0.15])
_LOWEST_SHADE = np.array([-0.8, -0.35, -2.0])
_SHADE_BINS = (80, 50, 28)
_MOST_RAYS = 60_000  # more steadies the colours of a rare ink, and takes longer
_BUNDLE_REACH = 60  # line widths between neighbours; more takes in chance parallels
_BEND_REACH = 12  # line widths either way, over which a line must be seen to curve
_HUE_REACH = 6  # line widths either way; more steadies the hue, and blurs where inks meet
_ONE_INK = 0.14  # the distance between hues that may still be one ink, on different tints
_TINGE = 0.08  # the distance from black's hue at which an ink has a colour
_FAINTEST_TINGE = 0.02  # the same, at which its cluster can still be told from black's
_BLACK_ODDS = 0.02  # of black contours on a coloured sheet, against a vivid warm ink's
_LEAST_LIKENESS = 0.2  # of the contours' usual; less keeps more of them, and more strangers
_LEAST_SHARE = 0.01  # of all lines; less is only the fringes of other colours


@dataclass(frozen=True)
class SheetInk:
    name: str
    colour: str  # as on white paper, and as --colour takes it
    share: float  # of the length of all the sheet's lines
    likeness: float  # 0 to 1: how far its lines are long, curved and in even bundles
    is_contours: bool


@dataclass(frozen=True, eq=False)
class Separation:
    is_contour: Bools  # for each point of the paths
    is_dark: Bools  # of another ink, and one that heights may be printed in
    lining: Floats  # points on bundles of a cool ink, which is how old sheets show water
    inks: list[SheetInk]


def separate_inks(
    paths: Polylines, densities: Floats, width: float, size: tuple[int, int], colour: Colour | None
) -> Separation:
    """Sort the paths' points by ink. A `colour` names the contours' roughly."""
    densities = paths.means(densities, round(_HUE_REACH * width))
    shades = _shades(densities)
    at, bundling, bending = _behaviour(paths, shades, width, size)
    likeness = bundling * bending
    black = _black(shades)
    odds = _odds(shades[at], black, colour)
    merits = likeness + 0.02 * bending + (0.02 if colour else 1e-3)
    weights = merits * odds
    hue = _commonest_hue(shades[at], weights)
    is_black = _odds(hue[None], black, colour)[0] <= _BLACK_ODDS
    is_near = np.hypot(*(shades[at, :2] - hue).T) < (_TINGE if is_black else _ONE_INK)
    weights *= is_near | ((odds > 0.5) & bool(colour))
    weights *= (odds <= _BLACK_ODDS) == is_black
    if (is_whole := _whole_clusters(shades[at], merits, weights, black)).any():
        weights = merits * (is_whole | ((odds > 0.5) & bool(colour)))
    is_contour = _is_like(shades, at, weights)
    if min(is_contour.mean(), np.mean(odds > 0) / 3) < _LEAST_SHARE:
        raise DataError(
            "has no ink of the contours' colour",
            "Name their colour with --colour.",
            code="no-contours",
        )

    is_cool = ~is_contour[at] & (shades[at, 0] < hue[0] - _TINGE)
    is_faint = shades[at, 2] < np.median(shades[:, 2])
    names = _names(shades[at], black, is_contour[at])
    return Separation(
        is_contour=is_contour,
        is_dark=~is_contour & (np.hypot(*(shades[:, :2] - black).T) < 2 * _TINGE),
        lining=paths.points[at[is_cool & is_faint & (bundling > 0.3)]],
        inks=_describe(densities[at], names, is_contour[at], likeness),
    )


def _shades(densities: Floats) -> Floats:
    total = densities.sum(axis=1).clip(1e-3)
    red, green, blue = densities.T / total
    return np.column_stack([blue - red, green - 1 / 3, np.log(total)]).astype(np.float32)


def _behaviour(
    paths: Polylines, shades: Floats, width: float, size: tuple[int, int]
) -> tuple[Ints, Floats, Floats]:
    """Pick points, and score how each lies between even parallels of its hue, and how it curves."""
    at = np.arange(0, len(paths.points), max(2, len(paths.points) // _MOST_RAYS))
    canvas = LineImage.of(paths, width, size, np.empty((0, 2)))
    rays = Rays.cast(paths, canvas, at, _BUNDLE_REACH * width)
    is_alike = np.hypot(*(shades[rays.hits, :2] - shades[rays.starts, :2]).T) < _TINGE
    is_long = (paths.lengths > _BEND_REACH * width)[paths.owners]
    beside = rays.cosines**8 * rays.evenness() * is_alike * is_long[rays.hits]
    back, ahead = (paths.along(at, round(way * _BEND_REACH * width)) for way in (-1, 1))
    turns = (paths.normals(back, round(4 * width)) * paths.normals(ahead, round(4 * width))).sum(1)
    bending = ((np.arccos(turns.clip(-1, 1)) - 0.08) / 0.2).clip(0, 1) * (turns > -0.3)
    return at, np.sqrt(beside.reshape(2, -1).prod(axis=0)) * is_long[at], bending * is_long[at]


def _black(shades: Floats) -> Floats:
    """Find black's hue, which yellowed paper warms: that of the deepest lines, within reason."""
    deepest = shades[shades[:, 2] >= np.quantile(shades[:, 2], 0.98), :2]
    hue = np.median(deepest, axis=0)
    return np.asarray(hue if np.hypot(*hue) < 1.5 * _TINGE else np.zeros(2))


def _odds(shades: Floats, black: Floats, colour: Colour | None) -> Floats:
    """Weigh hues as contours' before their lines are looked at. Blue and green never are."""
    if colour:
        wanted = _shades(density_of(colour)[None] + 1e-3)[0, :2]
        reach = max(_ONE_INK, 0.4 * np.hypot(*wanted))  # a vivid ink varies more from tint to tint
        distances = np.hypot(*(shades[:, :2] - wanted).T) / reach
        return np.asarray((distances < 1.3) / (1 + distances**2))
    warmth, redness = (shades[:, :2] - black).T
    is_warm = (warmth > _TINGE) | ((redness > _TINGE) & (warmth > -_TINGE))
    is_black = np.hypot(warmth, redness) < _TINGE
    vividness = (np.hypot(warmth, redness) / (2.5 * _TINGE)).clip(max=1) ** 3
    return np.asarray(
        np.where(is_warm & (redness > -2 * _TINGE), vividness, _BLACK_ODDS * is_black)
    )


def _bins(shades: Floats) -> Ints:
    cells = ((shades - _LOWEST_SHADE) / _SHADE_STEPS).astype(np.int32)
    return np.asarray(np.ravel_multi_index(tuple(cells.T), _SHADE_BINS, mode="clip"))


def _histogram(shades: Floats, weights: Floats | None = None) -> Floats:
    counts = np.bincount(_bins(shades), weights, int(np.prod(_SHADE_BINS))).astype(float)
    return np.asarray(ndimage.gaussian_filter(counts.reshape(_SHADE_BINS), (1, 1, 2)))


def _commonest_hue(shades: Floats, weights: Floats) -> Floats:
    counts = ndimage.gaussian_filter(_histogram(shades, weights).sum(axis=2), 1)
    peak = np.array(np.unravel_index(counts.argmax(), counts.shape))
    return np.asarray(_LOWEST_SHADE[:2] + (peak + 0.5) * _SHADE_STEPS[:2])


def _whole_clusters(shades: Floats, merits: Floats, chosen: Floats, black: Floats) -> Bools:
    """Mark the cluster of shades that holds the most of `chosen`, and the others of its hue.

    JPEG and a lens blur a thin line's colour away, so the pale side of its cluster looks black.
    """
    if not chosen.any():
        return np.zeros(len(shades), bool)
    counts = _histogram(shades, merits)
    clusters = watershed(-counts, connectivity=3).ravel()[_bins(shades)]
    totals = np.bincount(clusters, merits).clip(1e-9)
    hues = np.column_stack([np.bincount(clusters, merits * each) / totals for each in shades.T[:2]])
    first = np.bincount(clusters, chosen).argmax()
    if np.hypot(*(hues[first] - np.average(shades[:, :2], 0, chosen))) > _ONE_INK:
        return np.zeros(len(shades), bool)  # it is only the flank of another ink's
    tinges = np.hypot(*(hues - black).T)
    reach = _ONE_INK if tinges[first] > _TINGE else _TINGE
    is_same = np.hypot(*(hues - hues[first]).T) < reach
    if tinges[first] > _FAINTEST_TINGE:
        is_same &= (hues - black) @ (hues[first] - black) > 0.5 * tinges[first] ** 2
    is_close = np.hypot(*(shades[:, :2] - hues[clusters]).T) < _ONE_INK
    return np.asarray(is_same[clusters] & (is_close | (chosen > 0)))


def _is_like(shades: Floats, at: Ints, weights: Floats) -> Bools:
    """Mark the shades that are common among the weighted ones, for how common they are at all."""
    if not weights.any():
        return np.zeros(len(shades), bool)
    everywhere = _histogram(shades[at]) + 0.02
    shares = (_histogram(shades[at], weights) / everywhere).ravel()[_bins(shades)]
    return np.asarray(shares > _LEAST_LIKENESS * np.average(shares[at], weights=weights))


def _names(shades: Floats, black: Floats, is_contour: Bools) -> list[str]:
    warmth, redness = (shades[:, :2] - black).T
    is_washed_out = is_contour.any() and np.median(warmth[is_contour]) > 2 * _FAINTEST_TINGE
    kinds = {
        "black": (np.hypot(warmth, redness) < _TINGE) & ~(is_contour & is_washed_out),
        "purple": redness > np.maximum(warmth, _TINGE / 2),
        "red": (warmth > 0) & (redness > _TINGE),
        "green": (redness < -_TINGE) & (warmth > -2 * _TINGE),
        "blue": (warmth < 0) & ~(is_contour & is_washed_out),
        "orange": warmth > 4 * _TINGE,
    }
    return list(np.select(list(kinds.values()), list(kinds), "brown"))


def _describe(
    densities: Floats, names: list[str], is_contour: Bools, likeness: Floats
) -> list[SheetInk]:
    """List the contours' ink, and then the others by their share."""
    named = np.array(names)

    def ink(points: Bools, is_contours: bool) -> SheetInk:
        kinds, counts = np.unique(named[points], return_counts=True)
        usual = np.median(densities[points], axis=0)
        solid = usual * max(1.0, 2.5 / usual.sum())  # a thin line looks paler than its ink
        share, like = round(float(points.mean()), 3), round(float(likeness[points].mean()), 3)
        return SheetInk(str(kinds[counts.argmax()]), colour_of(solid), share, like, is_contours)

    rest = [(named == name) & ~is_contour for name in np.unique(named)]
    others = [ink(points, False) for points in rest if points.mean() >= _LEAST_SHARE]
    chosen = [ink(is_contour, True)] if is_contour.any() else []
    return chosen + sorted(others, key=lambda each: -each.share)
