"""Turn the numbers that were read into votes for the levels of the lines beside them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber

LABEL_REACH_FIGURES = 3.5  # A label's line shows within this many figure heights of its middle.
_LABEL_VOTES = 16.0  # More would let one misreading win against the lines round it.
_SPOT_VOTES = 6.0  # A spot height has fewer, since its figures often hide the last line or two.


class LevelVote(NamedTuple):
    """A number's vote that a line has this level and this sense."""

    line: int
    sense: int
    level: int
    votes: float


def is_on_interval(value: float, interval: float, base: float = 0.0) -> bool:
    level = (value - base) / interval
    return abs(level - round(level)) < 0.02


def line_under(network: Network, label: PrintedNumber, is_index: bool = True) -> int | None:
    """Find the line that runs along a label's axis, where one plainly does."""
    lines, direction = network.lines, np.exp(1j * label.angle)
    near = np.array(
        lines.tree.query_ball_point(label.place, LABEL_REACH_FIGURES * label.size_px), int
    )
    # Complex numbers rotate the points into the label's own axes, in figure heights.
    offsets = (lines.points[near] - label.place) @ (1, 1j) / direction / label.size_px
    alignment = ((lines.normals(near) @ (1, 1j)) / direction).imag ** 4
    scores = alignment * np.exp(-((offsets.imag / 0.4) ** 2)) / label.size_px
    if network.index_step > 1:
        scores *= np.where((network.index_votes[lines.owners[near]] > 0) == is_index, 1, 0.3)
    owners, which = np.unique(lines.owners[near], return_inverse=True)
    totals = np.bincount(which, scores, len(owners))
    return int(owners[totals.argmax()]) if totals.max(initial=0) > 0.25 else None


def votes_of_numbers(
    network: Network, numbers: Sequence[PrintedNumber], interval: float, base: float = 0.0
) -> list[LevelVote]:
    """List the numbers' votes. Some numbers may be misread, or matched to the wrong line."""
    lines, number_votes = network.lines, []
    for number in numbers:
        level, trust = (number.value - base) / interval, number.confidence**2
        # A horizontal label can pass for a spot height, but a spot is seldom at a line's height.
        if is_on_interval(number.value, interval, base) and not number.mark:
            under = line_under(network, number, round(level) % network.index_step == 0)
            if under is not None:
                number_votes += [
                    LevelVote(under, sense, round(level), trust * _LABEL_VOTES) for sense in (1, -1)
                ]
        elif number.mark:
            # The nearest line is either the last below the spot, or the first above it.
            point = lines.tree.query(number.mark)[1]
            offset = (number.mark - lines.points[point]) @ lines.normals(np.array([point]))[0]
            line, side = int(lines.owners[point]), 1 if offset > 0 else -1
            number_votes.append(LevelVote(line, side, math.floor(level), trust * _SPOT_VOTES))
            number_votes.append(LevelVote(line, -side, math.floor(level) + 1, trust * _SPOT_VOTES))
    return number_votes
