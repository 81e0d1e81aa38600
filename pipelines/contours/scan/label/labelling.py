"""Give a scan's lines their heights, and list the conflicts, quickly enough for each click."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np

from pipelines.contours.scan.label.clicks import is_stray, snap
from pipelines.contours.scan.label.conflicts import (
    Conflict,
    Suggestion,
    check_spot_label,
    contradicted_lines,
    find_contradictions,
    find_wrong_joins,
    guide_relief,
    suggestions,
    unknown_ground,
)
from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.levels import Levels, settle
from pipelines.contours.scan.label.mistyped import MistypedLabel, count_without_mistypes
from pipelines.contours.scan.label.printed import votes_of_numbers
from pipelines.contours.scan.options import check_interval
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.support.arrays import Bools, Floats
from terrain_io.typed.clicks import Label

# A guide that shows less than this share of the relief that it led to is set aside.
LEAST_GUIDE_RELIEF = 0.25


class State(StrEnum):
    """How a line came by its height, or why it has none."""

    GIVEN = "given"
    INFERRED = "inferred"
    UNDECIDED = "undecided"
    CONFLICT = "conflict"


@dataclass(frozen=True, eq=False)
class Count:
    """How the lines were counted, so that it can be done again with some evidence held out."""

    base: float  # This is the elevation of level 0, in the map's unit.
    given: Mapping[int, int]  # This maps lines to levels, for the clicks that were used.
    guide: Guide | None  # It is in levels, and None if it was set aside.
    levels: Levels


@dataclass(frozen=True, eq=False)
class Labelling:
    """The height and the state of each line, and what is left for the user to do."""

    elevations: Floats  # They are in the map's unit, and NaN unless given or inferred.
    states: Sequence[State]
    conflicts: Sequence[Conflict]  # Joins and labels come first, and then the rest by severity.
    suggestions: Sequence[Suggestion]  # The click that would settle the most comes first.
    spots: Sequence[Label]  # These clicks are on ink but on no line, and count as spot heights.
    missed: Sequence[Label]  # These clicks are on nothing.
    # This marks undecided lines whose surroundings cannot be interpolated.
    is_unknown_ground: Bools
    guide_relief: float | None = None  # This ratio to the lines' relief is usually just under 1.
    count: Count | None = None


def label_lines(
    network: Network,
    labels: Sequence[Label],
    interval: float,
    guide: Guide | None = None,
    numbers: Sequence[PrintedNumber] = (),
) -> Labelling:
    """Spread the labels, which are in pixels, to every line that they or the guide can settle."""
    check_interval(interval)
    snapped = snap(network, labels)
    base = base_elevation(labels, interval)
    strays = [
        (line, label)
        for line, label in snapped.on_lines
        if is_stray(network, line, label.place, round((label.elevation - base) / interval))
    ]
    clicks, conflicts = _usable_clicks(
        [c for c in snapped.on_lines if c not in strays], base, interval
    )

    if guide:
        guide = replace(
            guide, elevations=(guide.elevations - base) / interval, scatter=guide.scatter / interval
        )
    given = {line: round((label.elevation - base) / interval) for line, label in clicks.items()}
    number_votes = votes_of_numbers(network, numbers, interval, base)
    joins = find_wrong_joins(network, labels, interval)
    join_ends = [each.line for each in joins]

    def count_with(guide: Guide | None) -> tuple[Levels, list[MistypedLabel]]:
        count = partial(settle, network, guide=guide, number_votes=number_votes)
        # A wrong join puts the count out, and true labels would then be blamed.
        return (
            (count(given), [])
            if joins
            else count_without_mistypes(network, given, number_votes, count)
        )

    levels, mistyped = count_with(guide)
    relief = guide_relief(levels, guide) if guide else None
    if relief is not None and relief < LEAST_GUIDE_RELIEF:
        guide = None
        levels, mistyped = count_with(None)
    set_aside = [each.line for each in conflicts] + [s.line for s in mistyped if s.is_set_aside]
    for mistype in mistyped:
        label, expected = clicks[mistype.line], base + mistype.expected_level * interval
        cause = f"is {label.elevation:g}, but the lines and labels round it say {expected:g}"
        conflicts.append(Conflict(label.place, f"the label {cause}", mistype.line, label))

    states = np.where(levels.is_settled, State.INFERRED, State.UNDECIDED)
    states[contradicted_lines(network, levels)] = State.CONFLICT
    states[list(given)] = State.GIVEN
    states[set_aside + join_ends] = State.CONFLICT
    elevations = base + levels.levels * float(interval)
    elevations[list(given)] = [label.elevation for label in clicks.values()]
    elevations[~np.isin(states, [State.GIVEN, State.INFERRED])] = np.nan
    spots = snapped.on_other_ink + [label for _, label in strays]
    unlikely = [check_spot_label(network, elevations, spot, interval) for spot in spots]
    corrected = [Label(number.place, number.value) for number in numbers if number.is_corrected]
    conflicts += filter(
        None, [check_spot_label(network, elevations, n, interval) for n in corrected]
    )
    conflicts += [
        *filter(None, unlikely),
        *find_contradictions(network, levels, list(given), join_ends),
    ]
    return Labelling(
        elevations=elevations,
        states=[State(state) for state in states],
        conflicts=joins + [each for each in conflicts if each.line not in join_ends],
        suggestions=suggestions(network, levels, list(given)),
        spots=[spot for spot, conflict in zip(spots, unlikely, strict=True) if not conflict],
        missed=snapped.missed,
        is_unknown_ground=unknown_ground(network, levels),
        guide_relief=relief,
        count=Count(base, {k: v for k, v in given.items() if k not in set_aside}, guide, levels),
    )


def base_elevation(labels: Sequence[Label], interval: float) -> float:
    """Find level 0's elevation: zero, unless most labels are off the multiples by one amount."""
    shares = Counter(round(label.elevation / interval % 1, 2) % 1 for label in labels)
    share, count = shares.most_common(1)[0] if shares else (0, 0)
    return share * interval if count > max(len(labels) / 2, 1) else 0.0


def _usable_clicks(
    clicks: Sequence[tuple[int, Label]], base: float, interval: float
) -> tuple[dict[int, Label], list[Conflict]]:
    """Keep one label a line, without those that are off the interval or at odds on one line."""
    usable: dict[int, Label] = {}
    conflicts = []
    for line, label in clicks:
        level = (label.elevation - base) / interval
        if abs(level - round(level)) > 0.02:
            cause = f"the label {label.elevation:g} is not on the interval of {interval:g}"
        elif (first := usable.setdefault(line, label)).elevation != label.elevation:
            cause = f"one line is labelled both {first.elevation:g} and {label.elevation:g}"
        else:
            continue
        conflicts.append(Conflict(label.place, cause, line, label))
    for conflict in conflicts:
        usable.pop(conflict.line, None)
    return usable, conflicts
