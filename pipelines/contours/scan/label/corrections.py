"""Apply the user's corrections, erasures and labels to the numbers that were read."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pipelines.contours.scan.label.clicks import snap, snap_to_ink
from pipelines.contours.scan.label.printed import LABEL_REACH_FIGURES, is_on_interval, line_under
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.typed.clicks import Correction, Edit, Erase, Label, Position


def number_at(numbers: Sequence[PrintedNumber], place: Position) -> PrintedNumber | None:
    """Find the nearest number whose figures may reach to a place."""
    near = [n for n in numbers if math.dist(n.place, place) <= 1.5 * n.size_px]
    return min(near, key=lambda number: math.dist(number.place, place), default=None)


def corrected_numbers(
    network: Network, labels: Sequence[Label], edits: Sequence[Edit], interval: float
) -> list[PrintedNumber]:
    """List the numbers that the user has not overruled, with any values that the user gave."""
    numbers_read, snapped = network.strokes.numbers, snap(network, labels)
    values = {number_at(numbers_read, e.place): e.value for e in edits if isinstance(e, Correction)}
    values |= {number_at(numbers_read, label.place): None for label in snapped.on_other_ink}
    erasures = [edit for edit in edits if isinstance(edit, Erase)]

    def is_overruled(number: PrintedNumber) -> bool:
        reach_px = LABEL_REACH_FIGURES * number.size_px
        lines = [n for n, a in snapped.on_lines if math.dist(a.place, number.place) <= reach_px]
        return any(math.dist(e.place, number.place) <= e.radius_px for e in erasures) or (
            bool(lines) and not number.mark and line_under(network, number) in lines
        )

    numbers = []
    for number in (each for each in numbers_read if not is_overruled(each)):
        if number not in values:
            numbers.append(number)
        elif (value := values[number]) is not None:
            is_spot = number.is_spot or not is_on_interval(value, interval)
            numbers.append(
                replace(number, value=value, confidence=1, is_spot=is_spot, is_corrected=True)
            )
    return numbers


def as_label(network: Network, number: PrintedNumber, interval: float) -> Label | None:
    """Turn a corrected contour label into a click, if a line plainly runs into it."""
    if not number.is_corrected or number.mark or not is_on_interval(number.value, interval):
        return None
    line = line_under(network, number, round(number.value / interval) % network.index_step == 0)
    return None if line is None else Label(snap_to_ink(network, line, number.place), number.value)
