"""Tying the labels that were read to the lines that they are printed on."""

from collections.abc import Sequence

import numpy as np

from pipelines.contours.scan.read.numbers import PrintedNumber
from pipelines.contours.scan.trace.network import Network

_ALONG = 3.5  # heights of a figure, from a label's middle to where its line is looked for
_ACROSS = 0.3  # the same, sideways
_LEAD = 1.5  # of the likeliest line over the next


def is_on_interval(value: float, interval: float, base: float = 0.0) -> bool:
    level = (value - base) / interval
    return abs(level - round(level)) < 0.02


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
