"""Match the user's clicks and drags to the traced lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from pipelines.contours.scan.trace.network import Network
from terrain_io.support.errors import UsageError
from terrain_io.typed.clicks import Label, Position

# A click is on a line that is at most this much further than the nearest ink.
_ON_LINE_WIDTHS = 1.2
_CLOSE_NEIGHBOUR_WIDTHS = 2.5  # A bridge this near another line may lie on that line's ink.
_REACH_WIDTHS = 4  # A click may be this far from its line.
_LEAST_REACH_PX = 6  # A hand is no steadier on a sheet of thin lines.


@dataclass
class SnappedLabels:
    """Clicks, sorted by what they landed on."""

    on_lines: list[tuple[int, Label]] = field(default_factory=list)
    on_other_ink: list[Label] = field(default_factory=list)  # This ink is part of no line.
    missed: list[Label] = field(default_factory=list)


def line_at(network: Network, place: Position) -> int | None:
    """Find the line nearest to a click, if one is within reach."""
    distance_px, point = network.lines.tree.query(place)
    return int(network.lines.owners[point]) if distance_px <= _reach_px(network) else None


def snap_to_ink(network: Network, line: int, place: Position) -> Position:
    """Move a place to the nearest inked point of a line, so that it cannot snap to a neighbour."""
    inked = network.lines[line][np.isfinite(network.lines.weights[network.lines.span(line)])]
    column, row = inked[np.hypot(*(inked - place).T).argmin()].tolist()
    return round(column, 1), round(row, 1)


def snap(network: Network, labels: Sequence[Label]) -> SnappedLabels:
    """Match clicks to lines. A click on a blot or a printed height does not go to the next line."""
    snapped = SnappedLabels()
    for label in labels:
        if label.on_map:
            raise UsageError("a label is on the map, not in pixels", "Use labels_in_pixels first.")
        to_line_px, point = network.lines.tree.query(label.place)
        to_ink_px = network.strokes.distance_to_ink_px(label.place)
        on_line_px = min(to_ink_px + _ON_LINE_WIDTHS * network.strokes.width_px, _reach_px(network))
        if to_line_px <= on_line_px and not _is_bridge_beside_another_line(network, point):
            snapped.on_lines.append((int(network.lines.owners[point]), label))
        elif network.strokes.has_ink_at(label.place):
            snapped.on_other_ink.append(label)
        else:
            snapped.missed.append(label)
    return snapped


def is_stray(network: Network, line: int, place: Position, level: int) -> bool:
    """Tell whether a click meant for an index line, lost in a blot, landed on a thin neighbour."""
    if network.index_step == 1 or level % network.index_step or network.index_votes[line] > -2:
        return False
    distances_px = np.hypot(*(network.strokes.clutter - place).T)
    return bool((distances_px < 2 * _REACH_WIDTHS * network.strokes.width_px).any())


def labels_along(
    network: Network, start: Position, stop: Position, first_elevation: float, step: float
) -> list[Label]:
    """Label the lines that a drag crosses, in turn. `step` is negative for a drag downhill."""
    lines, drag = network.lines, shapely.LineString([start, stop])
    near = lines.tree.query_ball_point(np.add(start, stop) / 2, drag.length / 2 + 2)
    crossings = [
        (math.dist(start, place), (round(place[0], 1), round(place[1], 1)), line)
        for line in np.unique(lines.owners[near]).tolist()
        for place in shapely.get_coordinates(drag & shapely.LineString(lines[line])).tolist()
    ]
    labels: dict[int, Label] = {}
    previous = None
    for _, place, line in sorted(crossings):
        if line not in labels:
            labels[line] = Label(place, first_elevation + step * len(labels))
        elif line != previous:
            raise UsageError(
                "the drag crosses a ridge or a valley, and meets the same line again",
                "Drag across one slope only.",
            )
        previous = line
    return list(labels.values())


def _is_bridge_beside_another_line(network: Network, point: int) -> bool:
    """Tell whether a point is on a long bridge, which may run over a close neighbour's ink."""
    lines, width_px = network.lines, network.strokes.width_px
    near = lines.tree.query_ball_point(lines.points[point], _CLOSE_NEIGHBOUR_WIDTHS * width_px)
    is_own = lines.owners[near] == lines.owners[point]
    return bool(np.isnan(lines.weights[near][is_own]).all() and not is_own.all())


def _reach_px(network: Network) -> float:
    return max(_LEAST_REACH_PX, _REACH_WIDTHS * network.strokes.width_px)
