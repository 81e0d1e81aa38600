"""Find the dashed half-interval lines, which would each be counted as a step if they were kept.

The network runs a line on through short gaps, and breaks it at long ones. So the paths are chained
across their gaps, and the blank paper along each chain is measured in the image.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.trace.bridges import choose_bridges, join_ends, possible_bridges
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage, Rays
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats, Ints

_LONGEST_DASH_WIDTHS = 80  # This includes the gap after it.
# A line is blank below the first share of its usual darkness, and inked again above the second.
_GAP_DARKNESS_SHARES = (0.4, 0.85)
_WORST_GAP_COST = 2  # Paths are chained by bridges up to this cost. More would chain stray ends.
_DASHED_PROBABILITY_RATIO = 4  # A dashed line has this many times the sheet's usual probability.
_PLAIN_PROBABILITY = 0.25  # A line with this probability is plainly dashed.
_PLAIN_SHARE = 0.25  # A sheet has dashed lines if this share of its broken ones plainly are.
_OPEN_GROUND_WIDTHS = 4  # A half-interval line is at least this far from its neighbours.


def split_off_dashed(
    paths: Polylines, probabilities: Floats, grey: Pixels, width_px: float
) -> tuple[Polylines, Polylines]:
    """Return the solid paths, and the dashed ones joined into lines.

    `probabilities` are the network's, that each point is on a dashed line. They are low even where
    it is, so they are only compared with the rest of the sheet's.
    """

    def canvas(lines: Polylines) -> LineImage:
        return LineImage.of(lines, width_px, (grey.shape[1], grey.shape[0]), np.empty((0, 2)))

    bridges = possible_bridges(paths, canvas(paths), width_px)
    ends = choose_bridges(bridges.only(bridges.costs < _WORST_GAP_COST), paths)
    # Each point of a chain carries its index among the paths' points, or NaN if it is in a gap.
    chains = join_ends(replace(paths, weights=np.arange(float(len(paths.points)))), ends)
    is_traced = np.isfinite(chains.weights)
    sources = np.nan_to_num(chains.weights).astype(int)
    means = chains.sums(probabilities[sources] * is_traced) / chains.sums(is_traced)
    usual = np.quantile(means[chains.owners], 0.4)

    gaps = _gap_starts(chains, grey)
    counts = np.bincount(chains.owners[gaps], minlength=len(chains))
    is_dashed = chains.lengths < _LONGEST_DASH_WIDTHS * width_px * counts
    is_plain = (means > _PLAIN_PROBABILITY) | _is_evenly_cut(chains, gaps)
    is_dashed &= (means > _DASHED_PROBABILITY_RATIO * usual) | is_plain
    # A half-interval line lies on open ground, between solid lines. Worn and faint lines do not.
    rays = Rays.cast(chains, canvas(chains), chains.every(16), 10 * width_px)
    is_crowded = rays.gaps_px < _OPEN_GROUND_WIDTHS * width_px
    is_crowded |= (rays.hits >= 0) & is_dashed[chains.owners[rays.hits]]
    owners = chains.owners[rays.starts]
    is_dashed &= np.bincount(owners, is_crowded) < np.bincount(owners) / 3
    # Thin lines break up in a scan. They pass for dashed only on a sheet with many plain dashes.
    if chains.lengths @ (is_dashed & is_plain) < _PLAIN_SHARE * chains.lengths @ is_dashed:
        is_dashed &= is_plain
    # If most of the lines are dashed, that is how this sheet draws its contours.
    is_dashed &= np.average(is_dashed, weights=chains.lengths) < 0.6
    dashed_paths = paths.owners[sources[is_traced & is_dashed[chains.owners]]]
    return paths.only(~np.isin(np.arange(len(paths)), dashed_paths)), chains.only(is_dashed)


def _gap_starts(lines: Polylines, grey: Pixels) -> Ints:
    """Find the points at which the lines run from their ink onto blank paper."""
    normals = lines.normals(np.arange(len(lines.points)))
    back, middle, front = (
        ndimage.map_coordinates(grey, (lines.points + away_px * normals - 0.5).T[::-1], "f4", 1)
        for away_px in (-3, 0, 3)
    )
    # The paper is the lightest nearby, so that a line that crosses is not taken for a gap.
    paper = ndimage.maximum_filter1d(np.maximum(back, front), 9).clip(1)
    darkness = ndimage.uniform_filter1d(1 - middle / paper, 3).clip(1e-3)
    shares = darkness * (lines.sums(darkness) / lines.sums(darkness**2))[lines.owners]
    is_blank = shares < _GAP_DARKNESS_SHARES[0]
    clear = np.flatnonzero(is_blank | (shares > _GAP_DARKNESS_SHARES[1]))
    is_start = is_blank[clear[1:]] & ~is_blank[clear[:-1]] & (np.diff(lines.owners[clear]) == 0)
    return np.asarray(clear[1:][is_start])


def _is_evenly_cut(lines: Polylines, gaps: Ints) -> Bools:
    """Mark the lines on which most dashes are about as long as the next. Wear is not so even."""
    owners = lines.owners[gaps]
    dashes = np.hypot(*np.diff(lines.points[gaps], axis=0).T)
    is_even = (owners[:-2] == owners[2:]) & (np.abs(np.diff(dashes)) < 0.15 * dashes[1:])
    even_px = np.bincount(owners[2:], is_even * (dashes[1:] + dashes[:-1]), len(lines))
    repeats = np.bincount(owners[2:], is_even, len(lines))
    return np.asarray((even_px > 0.6 * lines.lengths) & (repeats >= 2))
