"""The ground under a scan: its surface, its waters, and how far each part can be trusted.

The surface is fitted three times: to all the evidence, and to each half of the printed heights and
the guide's posts. Each half is then judged by the other, which it never saw.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
import shapely

from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.labelling import Labelling
from pipelines.contours.scan.label.levels import settle
from pipelines.contours.scan.label.printed import is_on_interval, printed_levels
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.read.numbers import PrintedNumber
from pipelines.contours.scan.relief.errors import Checks, Trial, estimate_errors
from pipelines.contours.scan.relief.fit import FittedLevels, Fitter, Known
from pipelines.contours.scan.relief.shores import Shores
from pipelines.contours.scan.trace.network import Network
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools, Floats

_MOST_NODES = 70_000  # more follows finer ground where the lines are scraps, and takes longer
_LEAST_STEP = 5  # line widths between nodes
_TRIAL_ROUNDS = 3
_GUIDE_MARGIN = (6, 0.6)  # intervals, and the share of the relief, by which a number may miss it


@dataclass(frozen=True, eq=False)
class Relief:
    """Heights and errors are in intervals, from the labelling's base."""

    mesh: Mesh
    fit: FittedLevels
    errors: Floats  # to expect, at each node
    is_land: Bools  # the nodes on the map and off the water
    shores: Shores
    checks: Checks
    has_rough_heights: bool  # posts or spots, which say more than the lines do far from them
    unkept_share: float  # of the lines' length: not counted, or counted and not borne out
    is_on_line: Bools  # the nodes that a kept line runs by
    lowest: float  # of the known heights


def find_ground(
    network: Network,
    labelling: Labelling,
    area: shapely.Polygon,
    interval: float,
    guide: Guide | None,
    numbers: Sequence[PrintedNumber],
) -> Relief | None:
    """Fit and judge the ground within `area`; None if too few heights are known."""
    count = labelling.count
    assert count
    mesh = Mesh.over(area, _MOST_NODES, _LEAST_STEP * network.strokes.width_px)
    inside, zero = mesh.inside(area), -count.base / interval
    shores = Shores.of(network, guide, mesh, inside)
    posts = guide.posts if guide else Heights.of([])
    posts = Heights(posts.places, posts.levels / interval + zero)
    is_wet = shores.is_sea.ravel()
    posts = posts.only(
        shapely.contains_xy(area, *posts.places.T) & ~is_wet[shores.mesh.nearest(posts.places)]
    )
    numbers = _plausible(numbers, posts, interval, count.base)
    clicks = Heights.of((network.lines.middle(line), level) for line, level in count.given.items())
    clicks += Heights.of((s.place, s.elevation / interval + zero) for s in labelling.spots)

    def known(read: Sequence[PrintedNumber], some_posts: Heights) -> Known:
        rows = [(n.place, n.value / interval + zero) for n in read]
        is_label = np.array([_is_label(n, interval, count.base) for n in read], bool)
        return Known(some_posts, Heights.of(rows).only(is_label), Heights.of(rows).only(~is_label))

    def with_clicks(some: Known) -> Known:
        return replace(some, labels=some.labels + clicks)

    everything = with_clicks(known(numbers, posts))
    if len(np.unique((everything.posts + everything.labels).levels)) < 2:
        return None
    fitter = Fitter(network, mesh, shores.on(shores.bodies > 0, mesh))
    if shores.large:
        sea = shores.on(shores.is_sea, mesh)
        first = fitter.fit(everything, count.levels, sea, _TRIAL_ROUNDS)
        shores = shores.with_low_waters_as_sea(mesh, first.surface, zero)
    sea = shores.on(shores.is_sea, mesh) & (zero == 0)
    halves = _halves(len(posts))
    by_height = sorted(
        numbers, key=lambda n: (_is_label(n, interval, count.base), n.value, n.place)
    )

    def trial(half: int) -> Trial | None:
        used = with_clicks(known(by_height[half::2], posts.only(halves == half)))
        unseen = known(by_height[1 - half :: 2], posts.only(halves != half))
        if not (len(used.posts + used.labels) and len(unseen.posts + unseen.labels)):
            return None
        printed = printed_levels(network, by_height[half::2], interval, count.base)
        levels = settle(network, count.given, count.guide, printed) if numbers else count.levels
        return Trial(used, unseen, fitter.fit(used, levels, sea, _TRIAL_ROUNDS))

    jobs: list[Callable[[], Any]] = [
        partial(fitter.fit, everything, count.levels, sea),
        partial(trial, 0),
        partial(trial, 1),
    ]
    fit, *tried = Workers(len(jobs)).map_threads(call, jobs)
    trials: list[Trial] = [each for each in tried if each]
    shores = shores.with_low_waters_as_sea(mesh, fit.surface, zero)
    is_land = inside & ~shores.on(shores.is_sea | (shores.bodies > 0), mesh)
    errors = estimate_errors(fitter, fit, everything, trials, sea)
    checks = Checks.of(fitter, trials, sea)
    unkept = float(np.average(~fit.is_kept, weights=network.lines.lengths))
    return Relief(
        mesh=mesh,
        fit=fit,
        errors=errors,
        is_land=is_land,
        shores=shores,
        checks=checks,
        has_rough_heights=bool(len(posts + everything.spots)),
        unkept_share=unkept,
        is_on_line=mesh.totals(network.lines.points[fit.is_kept[network.lines.owners]]) > 0,
        lowest=float((posts + everything.labels).levels.min()),
    )


def _halves(count: int) -> Floats:
    """Deal posts out evenly, in no pattern that the guide's rows could share."""
    return np.asarray(np.arange(count) * 0.6180339887 % 1 < 0.5, float)


def _is_label(number: PrintedNumber, interval: float, base: float) -> bool:
    return not number.is_spot and is_on_interval(number.value, interval, base)


def _plausible(
    numbers: Sequence[PrintedNumber], posts: Heights, interval: float, base: float
) -> list[PrintedNumber]:
    """Drop the numbers that are far beyond the heights of the guide, or else of most labels."""
    numbers = _without_oddities(numbers, interval, base)
    known = posts.levels
    if not len(known):
        known = np.array(
            [(n.value - base) / interval for n in numbers if _is_label(n, interval, base)]
        )
    if len(known) < 4:
        return list(numbers)
    low, high = np.quantile(known, [0, 1] if len(posts) else [0.15, 0.85])
    margin = (_GUIDE_MARGIN[0] + _GUIDE_MARGIN[1] * (high - low)) * (1 if len(posts) else 3)
    return [n for n in numbers if low - margin < (n.value - base) / interval < high + margin]


def _without_oddities(
    numbers: Sequence[PrintedNumber], interval: float, base: float
) -> list[PrintedNumber]:
    """Drop short labels off the index lines, where the rest are on them: a figure was missed."""
    values = np.array([n.value for n in numbers if _is_label(n, interval, base)])
    steps = [
        k * interval for k in (4, 5) if np.sum(values % (k * interval) == 0) > 0.7 * len(values)
    ]
    if len(values) < 5 or not steps:
        return list(numbers)
    shortest = 10 ** np.floor(np.log10(np.quantile(values, 0.25)))
    return [n for n in numbers if n.is_spot or n.value >= shortest or n.value % steps[0] == 0]
