"""Tying the labels that were read to the lines that they are printed on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.read.numbers import PrintedNumber
from pipelines.contours.scan.trace.network import Network

_ALONG = 3.5  # heights of a figure, from a label's middle to where its line is looked for
_ACROSS = 0.3  # the same, sideways
_LEAD = 1.5  # of the likeliest line over the next
_POSTS_ROUND = 6
_SLACK = (3, 0.1, 0.3)  # intervals, and shares of the guide's whole relief and of that round about
_MANY_LABELS = 8  # more cannot all be misread, so the guide or the unit is wrong


def is_on_interval(value: float, interval: float, base: float = 0.0) -> bool:
    level = (value - base) / interval
    return abs(level - round(level)) < 0.02


def with_last_nought(number: PrintedNumber, interval: float) -> PrintedNumber:
    """Mend a label whose own line ran into its last nought, and made a 6, an 8 or a 9 of it."""
    is_spoilt = number.value > 100 and number.value % 100 in (6, 8, 9)
    if number.is_spot or not is_spoilt or is_on_interval(number.value, interval):
        return number
    return replace(number, value=number.value // 10 * 10)


def near_guide(
    numbers: Sequence[PrintedNumber], posts: Heights, interval: float
) -> list[PrintedNumber]:
    """Drop the numbers far from the guide's heights round them, unless most labels are."""
    if not (numbers and len(posts)):
        return list(numbers)
    values = np.array([number.value for number in numbers])
    ranks = range(1, min(_POSTS_ROUND, len(posts)) + 1)
    around = posts.levels[KDTree(posts.places).query([n.place for n in numbers], ranks)[1]]
    low, high = around.min(axis=1), around.max(axis=1)
    slack = _SLACK[0] * interval + _SLACK[1] * np.ptp(posts.levels) + _SLACK[2] * (high - low)
    # A whole hill can stand between a coarse guide's posts, more often than a gorge lies there.
    is_near = (values > low - slack) & (values < high + 3 * slack)
    is_label = np.array([not n.is_spot and is_on_interval(n.value, interval) for n in numbers])
    if np.sum(is_label & ~is_near) > max(_MANY_LABELS, 2 * np.sum(is_label & is_near)):
        return list(numbers)
    return [number for number, near in zip(numbers, is_near, strict=True) if near]


def lines_under(network: Network, label: PrintedNumber, level: int) -> list[int]:
    """Find the line that runs into a label from each end, where one plainly does."""
    lines, turn = network.lines, np.exp(1j * label.angle)
    near = np.array(lines.tree.query_ball_point(label.place, _ALONG * label.size_px), int)
    offsets = (lines.points[near] - label.place) @ (1, 1j) / turn / label.size_px
    aligned = ((lines.normals(near) @ (1, 1j)) / turn).imag ** 4
    scores = aligned * np.exp(-((offsets.imag / _ACROSS) ** 2)) / label.size_px
    is_index = network.index_step > 1 and level % network.index_step == 0
    if network.index_step > 1:
        scores *= np.where((network.heaviness[lines.owners[near]] > 0) == is_index, 1, 0.3)
    found = set()
    for is_side in (offsets.real > 0, offsets.real < 0):
        owners, which = np.unique(lines.owners[near[is_side]], return_inverse=True)
        totals = np.bincount(which, scores[is_side], len(owners))
        ranked = np.sort(np.r_[0, 0, totals])
        if ranked[-1] > max(_LEAD * ranked[-2], 0.4):
            found.add(int(owners[totals.argmax()]))
    return sorted(found)


def printed_levels(
    network: Network, numbers: Sequence[PrintedNumber], interval: float, base: float = 0.0
) -> list[tuple[int, int]]:
    """List (line, level) for the contour labels. Some may be misread, or on the next line."""
    return [
        (line, level)
        for number in numbers
        if not number.is_spot and is_on_interval(number.value, interval, base)
        for level in [round((number.value - base) / interval)]
        for line in lines_under(network, number, level)
    ]
