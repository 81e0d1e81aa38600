"""Tying the numbers that were read to the lines that they speak of."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber

LABEL_REACH = 3.5  # heights of a figure, from a label's middle to where its line shows
_LABEL_VOTES = 12.0  # more lets one misreading win against the lines round it
_SPOT_VOTES = 4.0  # fewer, since a spot height's figures often hide the last line or two
_SLACK = (3, 0.1, 0.3)  # intervals, and shares of the guide's whole relief and of that round about


class Tie(NamedTuple):
    """A number's vote for one way in which a line may lie."""

    line: int
    sense: int  # +1 if the ground rises to the line's front
    level: int
    votes: float


def is_on_interval(value: float, interval: float, base: float = 0.0) -> bool:
    level = (value - base) / interval
    return abs(level - round(level)) < 0.02


def near_guide(
    numbers: Sequence[PrintedNumber], posts: Heights, interval: float
) -> list[PrintedNumber]:
    """Drop the numbers far from the guide's heights round them, unless most labels are."""
    if not (numbers and len(posts)):
        return list(numbers)
    values = np.array([number.value for number in numbers])
    ranks = range(1, min(6, len(posts)) + 1)
    around = posts.levels[KDTree(posts.places).query([n.place for n in numbers], ranks)[1]]
    low, high = around.min(axis=1), around.max(axis=1)
    slack = _SLACK[0] * interval + _SLACK[1] * np.ptp(posts.levels) + _SLACK[2] * (high - low)
    # A whole hill can stand between a coarse guide's posts, more often than a gorge lies there.
    is_near = (values > low - slack) & (values < high + 3 * slack)
    is_label = np.array([not n.is_spot for n in numbers])
    if np.sum(is_label & ~is_near) > 2 * np.sum(is_label & is_near) + 2:
        return list(numbers)  # they cannot all be misread, so the guide or the unit is wrong
    return [
        number for number, near in zip(numbers, is_near, strict=True) if near or number.is_corrected
    ]


def line_under(network: Network, label: PrintedNumber, is_index: bool = True) -> int | None:
    """Find the line that runs along a label's axis, where one plainly does."""
    lines, turn = network.lines, np.exp(1j * label.angle)
    near = np.array(lines.tree.query_ball_point(label.place, LABEL_REACH * label.size_px), int)
    offsets = (lines.points[near] - label.place) @ (1, 1j) / turn / label.size_px
    alignment = ((lines.normals(near) @ (1, 1j)) / turn).imag ** 4
    scores = alignment * np.exp(-((offsets.imag / 0.3) ** 2)) / label.size_px
    if network.index_step > 1:
        scores *= np.where((network.heaviness[lines.owners[near]] > 0) == is_index, 1, 0.3)
    owners, which = np.unique(lines.owners[near], return_inverse=True)
    totals = np.bincount(which, scores, len(owners))
    return int(owners[totals.argmax()]) if totals.max(initial=0) > 0.6 else None


def ties_of(
    network: Network, numbers: Sequence[PrintedNumber], interval: float, base: float = 0.0
) -> list[Tie]:
    """List what the numbers say of the lines. Some may be misread, or tied to the next line."""
    lines, ties = network.lines, []
    for number in numbers:
        level = (number.value - base) / interval
        # A level label can be taken for a spot height, but a spot is seldom on a line's height.
        if is_on_interval(number.value, interval, base) and not number.mark:
            under = line_under(network, number, round(level) % network.index_step == 0)
            if under is not None:
                ties += [Tie(under, sense, round(level), _LABEL_VOTES) for sense in (1, -1)]
        elif number.mark:
            # The nearest line is either the last below the spot, or the first above it.
            point = lines.tree.query(number.mark)[1]
            offset = (number.mark - lines.points[point]) @ lines.normals(np.array([point]))[0]
            line, side = int(lines.owners[point]), 1 if offset > 0 else -1
            ties.append(Tie(line, side, math.floor(level), _SPOT_VOTES))
            ties.append(Tie(line, -side, math.floor(level) + 1, _SPOT_VOTES))
    return ties
