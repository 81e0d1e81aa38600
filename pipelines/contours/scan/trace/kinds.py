"""Tell the kinds of line apart: thin, index, dashed, or no contour at all.

The line network judges a few dozen pixels at once. A whole line shows its colour, its weight and
its dashes far more surely, and more surely still beside its neighbours and the rest of the sheet.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.networks.judges import Judge, as_rows
from pipelines.contours.scan.trace.bridges import join_ends, plain_bridges
from pipelines.contours.scan.trace.density import chromas
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import Rays
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats, Ints

# A line is blank below the first share of its usual darkness, and inked again above the second.
_GAP_DARKNESS_SHARES = (0.4, 0.85)


class Kind(IntEnum):
    THIN = 0
    INDEX = 1
    DASHED = 2  # This is a half-interval line, which must not be counted as a step.
    FALSE = 3


@dataclass(frozen=True, eq=False)
class Tracing:
    """Every path that the line network gave, at its scale, with what was measured of each."""

    strokes: Strokes
    # The columns are the network's mean probabilities of a line, an index line and a dashed line.
    probabilities: Floats
    densities: Floats  # The columns are red, green and blue.
    widths_px: Floats
    contour_ink: Floats
    grey: Pixels


def sort_lines(tracing: Tracing) -> Strokes:
    """Chain the paths across their plainest gaps, and keep the chains that are contours."""
    chains, measures = measure_chains(tracing)
    kinds = Judge.KINDS.probabilities(measures)
    solid = kinds[:, Kind.THIN] + kinds[:, Kind.INDEX]
    is_dashed = kinds[:, Kind.DASHED] > 0.5
    # If most of the lines are dashed, that is how this sheet draws its contours.
    if chains.lengths @ is_dashed > 0.6 * chains.lengths.sum():
        solid, is_dashed = solid + kinds[:, Kind.DASHED], np.zeros_like(is_dashed)
    is_solid, heaviness = solid > 0.5, kinds[:, Kind.INDEX] / solid.clip(1e-9)
    weights = np.where(np.isnan(chains.weights), np.nan, heaviness[chains.owners])
    return replace(
        tracing.strokes,
        lines=replace(chains, weights=weights).only(is_solid),
        dashed=list(chains.only(is_dashed)),
    )


def measure_chains(tracing: Tracing) -> tuple[Polylines, Floats]:
    """Chain the paths, and measure each chain by itself, by its neighbours and by the sheet."""
    strokes, paths = tracing.strokes, tracing.strokes.lines
    # Each point of a chain carries the number of its path, or NaN if it is in a gap.
    chains = join_ends(replace(paths, weights=1.0 * paths.owners), plain_bridges(paths, strokes))
    is_traced = np.isfinite(chains.weights)
    sources, owners = chains.weights[is_traced].astype(int), chains.owners[is_traced]
    line, index, dashed, width, *density = (
        np.bincount(owners, each[sources]) / np.bincount(owners)
        for each in np.c_[tracing.probabilities, tracing.widths_px, tracing.densities].T
    )
    depth, tinges = np.sum(density, axis=0).clip(0.01), chromas(np.transpose(density))
    tinge = chromas(tracing.contour_ink)
    gaps = _gap_starts(chains, tracing.grey)
    breaks = np.bincount(chains.owners[gaps], minlength=len(chains))
    own = as_rows(
        [
            line,
            index,
            np.log(dashed + 0.002),
            np.log(depth),
            np.log(width + 0.3),
            tinges @ tinge / (tinge @ tinge + 0.005),
            np.log((breaks + 0.3) / (chains.lengths + 100)),
        ]
    )
    usual = np.quantile(own, 0.5, 0, weights=chains.lengths, method="inverted_cdf")
    beside, spacing = _measure_neighbours(chains, strokes, own - usual)
    return chains, as_rows(
        [
            own - usual,
            np.broadcast_to([*usual, np.linalg.norm(tinge)], (len(chains), len(usual) + 1)),
            beside,
            spacing,
            np.arcsinh(10 * (tinges - tinge)[:, :2]),
            np.log(chains.lengths),
            chains.chords / chains.lengths,
            np.bincount(owners) / chains.counts,
            np.log1p(breaks),
            _evenly_cut_share(chains, gaps),
        ]
    )


def _measure_neighbours(chains: Polylines, strokes: Strokes, own: Floats) -> tuple[Floats, Floats]:
    """Average the neighbours' `own` measures, and measure how the chain lies among them."""
    rays = Rays.cast(chains, strokes.canvas(chains), chains.every(16), 60 * strokes.width_px)
    owners, is_met = chains.owners[rays.starts], rays.hits >= 0

    def means(*columns: Floats) -> Floats:
        totals = [np.bincount(owners, each * is_met) for each in columns]
        return np.asarray(np.transpose(totals / (np.bincount(owners, is_met) + 0.1)))

    gaps_px = np.nan_to_num(rays.gaps_px) + 1
    rises = strokes.rise.ravel()[strokes.mesh.nearest(chains.take(rays.starts))]
    spacing = means(
        1.0 * is_met, np.log(gaps_px), np.log(gaps_px * rises), rays.cosines**4, rays.evenness()
    )
    met_share = np.bincount(owners, is_met) / np.bincount(owners)
    return means(*own[chains.owners[rays.hits]].T), np.c_[spacing, met_share]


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


def _evenly_cut_share(lines: Polylines, gaps: Ints) -> Floats:
    """Give the share of each line whose dashes are as long as the next. Wear is not so even."""
    owners = lines.owners[gaps]
    dashes = np.hypot(*np.diff(lines.points[gaps], axis=0).T)
    is_even = (owners[:-2] == owners[2:]) & (np.abs(np.diff(dashes)) < 0.15 * dashes[1:])
    return np.bincount(owners[2:], is_even * dashes[1:], len(lines)) / lines.lengths
