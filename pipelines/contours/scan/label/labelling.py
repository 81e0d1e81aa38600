"""Heights for a scan's lines, and their conflicts. Quick enough to run on each click."""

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
    contradicted_lines,
    contradictions,
    guide_relief,
    suggestions,
    unknown_ground,
    unlikely_spot,
    wrong_joins,
)
from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.levels import Levels, settle
from pipelines.contours.scan.label.printed import ties_of
from pipelines.contours.scan.label.slips import Slip, without_slips
from pipelines.contours.scan.options import check_interval
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.support.arrays import Bools, Floats
from terrain_io.typed.clicks import Label

# Below this the guide does not even agree with the heights that it led to, and is set aside.
LEAST_GUIDE_RELIEF = 0.25


class State(StrEnum):
    GIVEN = "given"
    INFERRED = "inferred"
    UNDECIDED = "undecided"
    CONFLICT = "conflict"


@dataclass(frozen=True, eq=False)
class Count:
    """How the lines were counted, so that it can be done again with some evidence held out."""

    base: float  # the elevation of level 0
    given: Mapping[int, int]  # the clicks that were used, from lines to levels
    guide: Guide | None  # in levels; None if it was set aside
    levels: Levels


@dataclass(frozen=True, eq=False)
class Labelling:
    elevations: Floats  # one a line, in the map's unit; NaN unless given or inferred
    states: Sequence[State]
    conflicts: Sequence[Conflict]  # joins and labels first, then the gravest first
    suggestions: Sequence[Suggestion]  # the click that would settle the most first
    spots: Sequence[Label]  # clicks on ink that is part of no line, kept as spot heights
    missed: Sequence[Label]  # clicks on nothing
    is_unknown_ground: Bools  # undecided lines whose surroundings cannot be interpolated
    guide_relief: float | None = None  # the guide's relief over the lines'; a little under 1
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
    base = _base(labels, interval)
    strays = [
        (line, label)
        for line, label in snapped.on_lines
        if is_stray(network, line, label.place, round((label.elevation - base) / interval))
    ]
    clicks, conflicts = _usable([c for c in snapped.on_lines if c not in strays], base, interval)

    if guide:
        guide = replace(
            guide, elevations=(guide.elevations - base) / interval, scatter=guide.scatter / interval
        )
    given = {line: round((label.elevation - base) / interval) for line, label in clicks.items()}
    ties = ties_of(network, numbers, interval, base)
    joins = wrong_joins(network, labels, interval)
    joined = [each.line for each in joins]

    def counted(guide: Guide | None) -> tuple[Levels, list[Slip]]:
        count = partial(settle, network, guide=guide, ties=ties)
        # A wrong join puts the count out, and true labels would then be blamed.
        return (count(given), []) if joins else without_slips(network, given, ties, count)

    levels, slips = counted(guide)
    relief = guide_relief(levels, guide) if guide else None
    if relief is not None and relief < LEAST_GUIDE_RELIEF:
        guide = None
        levels, slips = counted(None)
    set_aside = [each.line for each in conflicts] + [s.line for s in slips if s.is_set_aside]
    for slip in slips:
        label, expected = clicks[slip.line], base + slip.expected_level * interval
        cause = f"is {label.elevation:g}, but the lines and labels round it say {expected:g}"
        conflicts.append(Conflict(label.place, f"the label {cause}", slip.line, label))

    states = np.where(levels.is_settled, State.INFERRED, State.UNDECIDED)
    states[contradicted_lines(network, levels)] = State.CONFLICT
    states[list(given)] = State.GIVEN
    states[set_aside + joined] = State.CONFLICT
    elevations = base + levels.levels * float(interval)
    elevations[list(given)] = [label.elevation for label in clicks.values()]
    elevations[~np.isin(states, [State.GIVEN, State.INFERRED])] = np.nan
    spots = snapped.on_scraps + [label for _, label in strays]
    unlikely = [unlikely_spot(network, elevations, spot, interval) for spot in spots]
    typed = [Label(number.place, number.value) for number in numbers if number.is_corrected]
    conflicts += filter(None, [unlikely_spot(network, elevations, n, interval) for n in typed])
    conflicts += [*filter(None, unlikely), *contradictions(network, levels, list(given), joined)]
    return Labelling(
        elevations=elevations,
        states=[State(state) for state in states],
        conflicts=joins + [each for each in conflicts if each.line not in joined],
        suggestions=suggestions(network, levels, list(given)),
        spots=[spot for spot, conflict in zip(spots, unlikely, strict=True) if not conflict],
        missed=snapped.missed,
        is_unknown_ground=unknown_ground(network, levels),
        guide_relief=relief,
        count=Count(base, {k: v for k, v in given.items() if k not in set_aside}, guide, levels),
    )


def _base(labels: Sequence[Label], interval: float) -> float:
    """Find level 0's elevation: zero, unless most labels are off the multiples by one amount."""
    shares = Counter(round(label.elevation / interval % 1, 2) % 1 for label in labels)
    share, count = shares.most_common(1)[0] if shares else (0, 0)
    return share * interval if count > max(len(labels) / 2, 1) else 0.0


def _usable(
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
