"""Find the ground under a scan: its surface, its waters, and how far each part can be trusted.

This is two-fold cross-validation. The surface is fitted to all the evidence, and again to each half
of the printed heights and the guide's posts. Each half's surface is judged by the other half.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import call
from typing import Any

import numpy as np
import shapely

from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.labelling import Labelling
from pipelines.contours.scan.label.levels import Levels, settle
from pipelines.contours.scan.label.printed import votes_of_numbers
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.relief.error_signs import HoldOutMisses, HoldOutTrial, error_signs
from pipelines.contours.scan.relief.fit import FittedLevels, KnownHeights, SurfaceFitter
from pipelines.contours.scan.relief.shores import Shores
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools, Floats

# More nodes follow finer ground where the lines are in pieces, but take longer.
_MOST_NODES = 70_000
_LEAST_STEP_WIDTHS = 5  # Nodes are at least this far apart.
_TRIAL_ROUNDS = 3  # A trial has a round fewer than the real fit, to save time.
_GUIDE_LED_SHARE = 0.2  # If more of the lines' length is unconfirmed, a guide-led fit is tried too.


@dataclass(frozen=True, eq=False)
class Relief:
    """A fitted surface and its tests. Heights and errors are levels, from the labelling's base."""

    mesh: Mesh
    fit: FittedLevels
    error_signs: dict[str, Floats]
    is_land: Bools  # These nodes are on the map and off the water.
    shores: Shores
    checks: HoldOutMisses
    has_posts_or_spots: bool  # Far from the lines, these say more than the lines do.
    is_on_line: Bools  # A confirmed line runs by these nodes.
    lowest: float  # This is the lowest known height.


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
    mesh = Mesh.over(area, _MOST_NODES, _LEAST_STEP_WIDTHS * network.strokes.width_px)
    inside, zero = mesh.inside(area), -count.base / interval
    shores = Shores.of(network, guide, mesh, inside)
    posts = guide.posts if guide else Heights.of([])
    posts = Heights(posts.places, posts.levels / interval + zero)
    is_wet = shores.is_sea.ravel()
    posts = posts.only(
        shapely.contains_xy(area, *posts.places.T) & ~is_wet[shores.mesh.nearest(posts.places)]
    )
    clicks = Heights.of((network.lines.middle(line), level) for line, level in count.given.items())
    clicks += Heights.of((s.place, s.elevation / interval + zero) for s in labelling.spots)

    def known(read: Sequence[PrintedNumber], some_posts: Heights) -> KnownHeights:
        def heights(some: Sequence[PrintedNumber]) -> Heights:
            return Heights.of((n.mark or n.place, n.value / interval + zero) for n in some)

        spots = [n for n in read if n.is_spot]
        return KnownHeights(
            posts=some_posts,
            labels=heights([n for n in read if not n.is_spot]),
            spots=heights(spots),
            spot_reaches_px=np.array(
                [mesh.step_px / 2 + (0 if n.mark else 2.5 * n.size_px) for n in spots]
            ),
            guide_scatter=guide.scatter / interval if guide else 0,
        )

    def with_clicks(some: KnownHeights) -> KnownHeights:
        return replace(some, labels=some.labels + clicks)

    everything = with_clicks(known(numbers, posts))
    if len(np.unique(everything.heights.levels)) < 2:
        return None
    fitter = SurfaceFitter(network, mesh, shores.on(shores.bodies > 0, mesh))
    if shores.possible_seas:
        sea = shores.on(shores.is_sea, mesh)
        first = fitter.fit(everything, count.levels, sea, rounds=_TRIAL_ROUNDS)
        shores = shores.with_low_waters_as_sea(mesh, first.surface, zero)
    sea = shores.on(shores.is_sea, mesh) & (zero == 0)
    halves = _split_in_half(len(posts))
    by_height = sorted(numbers, key=lambda n: (n.is_spot, n.value, n.place))

    @cache
    def recount(half: int) -> Levels:
        number_votes = votes_of_numbers(network, by_height[half::2], interval, count.base)
        return settle(network, count.given, count.guide, number_votes) if numbers else count.levels

    def trial(half: int, is_led_by_posts: bool) -> HoldOutTrial | None:
        used = with_clicks(known(by_height[half::2], posts.only(halves == half)))
        unseen = known(by_height[1 - half :: 2], posts.only(halves != half))
        if not (len(used.heights) and len(unseen.heights)):
            return None
        return HoldOutTrial(
            used, unseen, fitter.fit(used, recount(half), sea, is_led_by_posts, _TRIAL_ROUNDS)
        )

    def attempt(is_led_by_posts: bool) -> tuple[FittedLevels, HoldOutMisses]:
        jobs: list[Callable[[], Any]] = [
            partial(fitter.fit, everything, count.levels, sea, is_led_by_posts),
            *(partial(trial, half, is_led_by_posts) for half in (0, 1)),
        ]
        fit, *tried = Workers(len(jobs)).map_threads(call, jobs)
        return fit, HoldOutMisses.of(fitter, [each for each in tried if each], sea)

    fit, checks = attempt(is_led_by_posts=False)
    if (
        len(posts)
        and np.average(~fit.is_confirmed, weights=network.lines.lengths) > _GUIDE_LED_SHARE
    ):
        # Crowded lines can be counted smoothly and wrongly. The held-out heights show if they were.
        led_fit, led_checks = attempt(is_led_by_posts=True)
        if led_checks.loss < checks.loss:
            fit, checks = led_fit, led_checks
    shores = shores.with_low_waters_as_sea(mesh, fit.surface, zero)
    is_land = inside & ~shores.on(shores.is_sea | (shores.bodies > 0), mesh)
    return Relief(
        mesh=mesh,
        fit=fit,
        error_signs=error_signs(fitter, fit, everything, checks, sea),
        is_land=is_land,
        shores=shores,
        checks=checks,
        has_posts_or_spots=bool(len(posts + everything.spots)),
        is_on_line=mesh.totals(network.lines.points[fit.is_confirmed[network.lines.owners]]) > 0,
        lowest=float(((posts + everything.labels) or everything.spots).levels.min()),
    )


def _split_in_half(count: int) -> Floats:
    """Assign posts to half 0 or 1 by the golden ratio, a pattern that no guide's rows share."""
    return np.asarray(np.arange(count) * 0.6180339887 % 1 < 0.5, float)
