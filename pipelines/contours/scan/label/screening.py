"""Decide which printed numbers to believe, by the interval and by the heights round them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.label.printed import is_on_interval
from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools

LIKELY_CONFIDENCE = 0.6
_SURE_CONFIDENCE = 0.9
# The reader does not know the interval. A label is this much likelier than the reader thinks to be
# off the interval, and to be at an index line's height.
_OFF_INTERVAL_PRIOR, _INDEX_PRIOR = 0.3, 8
_SPARE_INTERVALS = 3  # Two numbers' figures may hide this many lines.


def likely_numbers(
    numbers: Sequence[PrintedNumber], interval: float, base: float, index_step: int
) -> list[PrintedNumber]:
    """Choose each number's likeliest reading by Bayes' rule, and keep the likely ones."""

    def is_possible(number: PrintedNumber, value: float) -> bool:
        return number.is_spot or is_on_interval(value, interval, base)

    def prior(number: PrintedNumber, value: float) -> float:
        if not is_possible(number, value):
            return _OFF_INTERVAL_PRIOR
        # A scrap of ink often reads weakly as two figures, which may be round by chance.
        may_be_label = not number.is_spot and (value >= 100 or number.confidence > 0.5)
        is_index = index_step > 1 and is_on_interval(value, interval * index_step, base)
        return _INDEX_PRIOR if may_be_label and is_index else 1

    likely = []
    for number in numbers:
        readings = dict([(number.value, number.confidence), *number.alternatives])
        weights = {value: share * prior(number, value) for value, share in readings.items()}
        value, no_number = max(weights, key=weights.__getitem__), 1 - sum(readings.values())
        confidence = weights[value] / (sum(weights.values()) + no_number)
        if number.is_corrected:
            likely.append(number)
        elif confidence >= LIKELY_CONFIDENCE and is_possible(number, value):
            likely.append(replace(number, value=value, confidence=round(confidence, 2)))
    return likely


def are_off_interval(numbers: Sequence[PrintedNumber], interval: float, base: float) -> bool:
    """Tell whether the labels show that the interval is wrong."""
    labels = [number for number in numbers if not number.is_spot]
    is_off = np.array([not is_on_interval(each.value, interval, base) for each in labels], bool)
    return _cannot_all_be_misread(labels, is_off)


def reachable_numbers(
    strokes: Strokes, numbers: Sequence[PrintedNumber], posts: Heights, interval: float
) -> list[PrintedNumber]:
    """Drop the numbers that most of the nearest numbers and guide posts could not reach.

    Two heights differ by little more than the rise that the line network sees between them. If
    most numbers fail, the interval or the guide is wrong, and all are kept to show it.
    """
    if not numbers:
        return []
    read = Heights.of((number.mark or number.place, number.value) for number in numbers)
    # A scrap of ink or a road's number seldom has three figures, or a mark beside it.
    trust = (1 + (read.levels >= 100)) * [1 + bool(n.mark or not n.is_spot) for n in numbers]
    heights, weights = read + posts, np.r_[trust, np.full(len(posts), 2)]
    nearest = KDTree(heights.places).query(read.places, range(1, min(len(heights), 9) + 1))[1]
    climbs = strokes.climbs(read.places[:, None], heights.places[nearest], samples=50)
    reaches = (_SPARE_INTERVALS + 1.5 * climbs) * interval
    is_beyond = np.abs(read.levels[:, None] - heights.levels[nearest]) > reaches
    is_outvoted = np.average(is_beyond, axis=1, weights=weights[nearest]) > 0.5
    if _cannot_all_be_misread(numbers, is_outvoted):
        return list(numbers)
    return list(compress(numbers, ~is_outvoted | [number.is_corrected for number in numbers]))


def _cannot_all_be_misread(numbers: Sequence[PrintedNumber], is_doubted: Bools) -> bool:
    """Tell whether the doubted numbers are three or more of the sure ones, and most of them."""
    of_sure = is_doubted[[number.confidence >= _SURE_CONFIDENCE for number in numbers]]
    return bool(of_sure.sum() >= 3 and of_sure.mean() > 0.5)
