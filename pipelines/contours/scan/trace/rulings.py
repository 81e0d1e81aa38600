"""Finding a grid, or section lines, printed in the contours' own ink."""

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from terrain_io.support.arrays import Bools

_SHORTEST_PIECE = 8  # line widths; a shorter one has no sure direction
_SHORTEST_RULING = 120  # line widths of ink; less takes straight slopes for rulings
_LEAST_INK_SHARE = 0.4  # of its span, since each crossing takes a bite
_LEAST_CROSSINGS = 5  # a contour is crossed by little, however straight it runs
_OFF_LINE = 0.8  # line widths
_MOST_TRIED = 1500


def find_rulings(paths: Polylines, by_junction: Bools, width: float) -> Bools:
    """Mark the paths that lie along a long straight line which many others cross."""
    starts, stops = paths.points[paths.firsts], paths.points[paths.lasts]
    tips = paths.points[by_junction]
    is_crossed = by_junction.copy()  # by this ink, so that at least three of its paths end there
    is_crossed[by_junction] = KDTree(tips).query(tips, [3])[0][:, 0] < 3 * width
    headings, forks = unit(stops - starts), paths.sums(is_crossed)
    normals = headings[:, ::-1] * (1, -1)
    aside = np.abs(dot(paths.points - starts[paths.owners], normals[paths.owners]))
    is_straight = np.maximum.reduceat(aside, paths.firsts) < _OFF_LINE * width
    pieces = np.flatnonzero(is_straight & (paths.chords > width))
    ends = np.stack([starts[pieces], stops[pieces]], axis=1)
    lengths, headings = paths.chords[pieces], headings[pieces]
    columns, rows = ends.mean(axis=1).T.copy()
    most_aside = 1.3 * _OFF_LINE * width
    is_ruled = np.zeros(len(paths), bool)
    for seed in np.argsort(-lengths * (forks[pieces] > 0))[:_MOST_TRIED]:
        if lengths[seed] < _SHORTEST_PIECE * width or is_ruled[pieces[seed]]:
            continue
        origin, heading = ends[seed].mean(axis=0), headings[seed]
        reach = 4 * lengths[seed]
        for _ in range(4):  # each fit is sure enough to look three times as far
            normal = np.array([heading[1], -heading[0]])
            middles_aside = columns * normal[0] + rows * normal[1] - origin @ normal
            near = np.flatnonzero(np.abs(middles_aside) < most_aside)
            offsets = ends[near] - origin
            on = near[
                (np.abs(headings[near] @ headings[seed]) > 0.95)
                & (np.abs(offsets @ normal).max(axis=1) < most_aside)
                & (np.abs(offsets @ heading).min(axis=1) < reach)
            ]
            if len(on) < 2:
                break
            tips, weights = ends[on].reshape(-1, 2), lengths[on].repeat(2)
            origin = np.average(tips, axis=0, weights=weights)
            heading = np.linalg.eigh(np.cov(tips.T, aweights=weights))[1][:, 1]
            inked, reach = lengths[on].sum(), 3 * reach
            if inked < _LEAST_INK_SHARE * np.ptp(tips @ heading):
                break
            if inked > _SHORTEST_RULING * width and forks[pieces[on]].sum() > 2 * _LEAST_CROSSINGS:
                is_ruled[pieces[on]] = True
    return is_ruled
