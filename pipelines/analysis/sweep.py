"""How deep in shadow each post of a grid lies, seen from one point.

The grid is swept outward a line of posts at a time, in four wedges. Each wedge has one ray for
every post on its farthest line. A ray takes the ground where it crosses each line, and keeps the
steepest gradient so far; a post is then judged by the two rays on either side of it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipelines.analysis.geometry import drop_m
from terrain_io.arrays import Bools, Floats

_OPEN_SKY = -1e9  # a finite stand-in for "no ground yet", so that it can be interpolated
_FEWEST_RAYS_A_SIDE = 512


@dataclass(frozen=True)
class Eye:
    row: float
    column: float
    height_m: float  # above sea level
    reach_posts: float
    post_m: float  # the true distance between posts
    k: float


class Shadows(NamedTuple):
    depth_m: Floats  # how far above each post the known ground hides; below 0 if it is in view
    is_doubtful: Bools  # a void lies on the way


def cast_shadows(heights_m: Floats, eye: Eye) -> Shadows:
    """Posts beyond the eye's reach hold nothing of use."""
    shadows = Shadows(heights_m * 0, np.zeros(heights_m.shape, bool))  # voids stay NaN
    arrays = heights_m, *shadows
    for views, along, across in (
        (arrays, eye.row, eye.column),
        ([each.T for each in arrays], eye.column, eye.row),
    ):
        _sweep(views[0], Shadows(*views[1:]), along, across, eye)  # type: ignore[arg-type]
        mirrored = [each[::-1] for each in views]
        _sweep(mirrored[0], Shadows(*mirrored[1:]), len(views[0]) - 1 - along, across, eye)  # type: ignore[arg-type]
    return shadows


def _sweep(heights_m: Floats, shadows: Shadows, along: float, across: float, eye: Eye) -> None:
    """The wedge that opens toward the last row, from an eye at (row `along`, column `across`)."""
    last_line = min(len(heights_m) - 1, math.floor(along + eye.reach_posts))
    rays_a_side = max(math.ceil(last_line - along), _FEWEST_RAYS_A_SIDE)
    slopes = np.linspace(-1, 1, 2 * rays_a_side + 1)  # sideways, for each line outward
    skyline, is_blind = np.full(slopes.size, _OPEN_SKY), np.zeros(slopes.size)
    offsets = np.arange(heights_m.shape[1]) - across
    fall_m = drop_m(offsets * eye.post_m, eye.k) + eye.height_m
    has_met_void = False
    for line in range(max(math.floor(along + 1e-3) + 1, 0), last_line + 1):
        out = line - along
        half_width = min(out, math.sqrt(max(eye.reach_posts**2 - out**2, 0)))
        posts = _span(across, half_width + 1, offsets.size)
        own = _span(across - posts.start, half_width + 1e-6, posts.stop - posts.start)
        rays = _span(rays_a_side, (half_width + 1) / out * rays_a_side, slopes.size)
        # Rise for each line outward, not for each metre: it is linear across a plane.
        rise = (heights_m[line, posts] - fall_m[posts] - drop_m(out * eye.post_m, eye.k)) / out
        directions = offsets[posts] / out
        hiding = np.interp(directions[own], slopes, skyline)
        shadows.depth_m[line, posts][own] = (hiding - rise[own]) * out
        if has_met_void:
            shadows.is_doubtful[line, posts][own] = (
                np.interp(directions[own], slopes, is_blind) > 1e-6
            )
        crossed = np.interp(slopes[rays], directions, rise)
        np.fmax(skyline[rays], crossed, out=skyline[rays])
        if math.isnan(rise.sum()):
            is_blind[rays][np.isnan(crossed)] = 1
            has_met_void = True


def _span(middle: float, half_width: float, size: int) -> slice:
    """The indexes within `half_width` of `middle`."""
    return slice(
        max(math.ceil(middle - half_width), 0), min(math.floor(middle + half_width) + 1, size)
    )
