"""Compare each sheet with its neighbours, along every edge that they share.

A sheet that was typed in the wrong unit, or too high all over, looks right by itself but makes a
step at its edges. Sheets that meet without a step are gathered into groups, and a step is blamed on
the sheet in the smaller group.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipelines.handscaled.check_unit import unit_title
from pipelines.handscaled.rims import Rim, Side
from pipelines.handscaled.steps import (
    MIN_SAMPLES,
    describe_mistake,
    find_stepped_part,
    likely_factor,
)
from terrain_io.geo.nts import NtsSheet
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding
from terrain_io.support.units import FOOT_M
from terrain_io.support.wording import counted
from terrain_io.typed.sheet_text import format_km

# A grid line may skip this much as it enters the next sheet, because both sheets can easily miss a
# contour on the edge itself. It is broken only if it skips more intervals, and more metres.
_MAX_SKIPPED_INTERVALS, _MIN_MISMATCH_M = 2.2, 45
# Where the two entries are this close, there may be a cliff with only every fifth contour drawn.
_CLIFF_WIDTH_M, _MAX_CLIFF_INTERVALS = 200, 5.2
# Lines with no entries get a warning if the next sheet has this much relief beside them.
_MIN_RELIEF_M, _MIN_RELIEF_INTERVALS = 45, 3
# A message names the sheets of a group only if it has no more than this many.
_MAX_NAMED = 4


@dataclass(frozen=True)
class SheetRim:
    """What is needed of a sheet to compare it with its neighbours.

    `unit_query` is a warning that its unit may be wrong, to be given unless a neighbour agrees.
    """

    path: str
    rim: Rim
    unit_m: float
    interval_m: float
    unit_query: Finding | None = None


@dataclass(frozen=True, slots=True)
class EdgeStep:
    """The difference in height between two sheets, along the edge that they share.

    Attributes
    ----------
    first, second : str
        The file of the southern or western sheet, and the file of the other.
    step_m : float
        The median height of the second above the first at the edge, in metres. If only half of the
        edge has a step, it is the median over that half.
    is_significant : bool
        Whether the step is more than the contour interval and the roughness there can explain.
    lat, lon : float
        The middle of that edge or half, in degrees on the sheets' datum.
    """

    first: str
    second: str
    step_m: float
    is_significant: bool
    lat: float
    lon: float


@dataclass(frozen=True)
class _Edge:
    """The edge between two sheets. Index 0 is the southern or western sheet, and 1 the other.

    `samples` are the two rims' samples along it, as [sheet, place].
    """

    sheets: tuple[NtsSheet, NtsSheet]
    rims: tuple[SheetRim, SheetRim]
    samples: Rim

    @property
    def interval_m(self) -> float:
        return max(each.interval_m for each in self.rims)

    @property
    def is_parallel(self) -> bool:
        """Whether it runs from west to east, so that the grid lines cross it."""
        return bool(self.samples["side"][0, 0] == Side.NORTH)


class _StepSide(NamedTuple):
    """A step as one sheet sees it: its own heights at the edge, and its neighbour's."""

    other: NtsSheet
    own_m: Floats
    other_m: Floats
    step: EdgeStep

    @property
    def excess_m(self) -> float:
        return float(np.median(self.own_m - self.other_m))


def compare_edges(
    sheets: Mapping[NtsSheet, SheetRim], requested: Collection[NtsSheet]
) -> tuple[list[EdgeStep], list[Finding]]:
    """Measure the step at each edge of the `requested` sheets, and warn of any mismatch.

    The rest of `sheets` serve only as neighbours.
    """
    steps: list[EdgeStep] = []
    findings: list[Finding] = []
    step_sides: dict[NtsSheet, list[_StepSide]] = defaultdict(list)
    # Each sheet's group is all the sheets that it agrees with, directly or through others.
    groups = {sheet: {sheet} for sheet in sheets}
    for edge in _shared_edges(sheets):
        first, second = edge.sheets
        is_requested = first in requested or second in requested
        if is_requested:
            findings += _warn_of_empty_edge(edge)
        is_known = np.isfinite(edge.samples["height_m"]).all(axis=0)
        if np.count_nonzero(is_known) < MIN_SAMPLES:
            continue
        edge = replace(edge, samples=edge.samples[:, is_known])
        step, (first_m, second_m) = _measure_step(edge)
        if not step.is_significant:
            _merge_groups(groups, first, second)
        if not is_requested:
            continue
        steps.append(step)
        if step.is_significant:
            step_sides[first].append(_StepSide(second, first_m, second_m, step))
            step_sides[second].append(_StepSide(first, second_m, first_m, step))
        else:
            findings += _warn_of_broken_lines(edge)
    findings += _warn_of_steps(sheets, step_sides, groups)
    for sheet in sorted(requested):
        # Agreement confirms a sheet's unit only if some sheet of its group has a sure unit.
        unit_query = sheets[sheet].unit_query
        is_confirmed = not all(sheets[other].unit_query for other in groups[sheet])
        if unit_query and not is_confirmed and sheet not in step_sides:
            findings.append(unit_query)
    return steps, findings


def _shared_edges(sheets: Mapping[NtsSheet, SheetRim]) -> Iterator[_Edge]:
    """Yield the edge between each sheet and any sheet north or east of it."""
    for first in sorted(sheets):
        for second, near, far in (
            (NtsSheet.at(first.north, first.west), Side.NORTH, Side.SOUTH),
            (NtsSheet.at(first.south, first.east), Side.EAST, Side.WEST),
        ):
            if second and second in sheets:
                own, other = sheets[first].rim, sheets[second].rim
                own, other = own[own["side"] == near], other[other["side"] == far]
                _, here, there = np.intersect1d(own["key"], other["key"], return_indices=True)
                samples = np.stack([own[here], other[there]])
                yield _Edge((first, second), (sheets[first], sheets[second]), samples)


def _measure_step(edge: _Edge) -> tuple[EdgeStep, Floats]:
    """Measure the step, and give the heights that show it as [sheet, place].

    Both sheets' slopes are extrapolated to half-way between their outermost scaled ground.
    """
    samples, interval_m = edge.samples, edge.interval_m
    rises_m = samples["slope"] * samples["inset_m"].mean(axis=0)
    # A line crosses no contour after its last entry, which limits how far the ground can rise.
    if edge.is_parallel:
        rises_m = rises_m.clip(-interval_m / 2, interval_m / 2)
    heights_m = (samples["height_m"] + rises_m).astype(float)
    differences_m = heights_m[1] - heights_m[0]
    stepped_part = find_stepped_part(differences_m, interval_m)
    part = stepped_part or slice(None)
    step = EdgeStep(
        first=edge.rims[0].path,
        second=edge.rims[1].path,
        step_m=round(float(np.median(differences_m[part])), 1),
        is_significant=stepped_part is not None,
        lat=round(float(samples["lat"][0, part].mean()), 5),
        lon=round(float(samples["lon"][0, part].mean()), 5),
    )
    return step, heights_m[:, part]


def _merge_groups(groups: dict[NtsSheet, set[NtsSheet]], first: NtsSheet, second: NtsSheet) -> None:
    smaller, larger = sorted((groups[first], groups[second]), key=len)
    if smaller is not larger:
        larger |= smaller
        groups.update(dict.fromkeys(smaller, larger))


def _warn_of_steps(
    sheets: Mapping[NtsSheet, SheetRim],
    step_sides: Mapping[NtsSheet, list[_StepSide]],
    groups: Mapping[NtsSheet, set[NtsSheet]],
) -> Iterator[Finding]:
    """Report each step once, on the sheet that is likelier to be wrong."""

    def suspicion(sheet: NtsSheet) -> tuple[bool, int, int]:
        """Rank a sheet by a doubtful unit, then by a small group, then by its number of steps."""
        has_doubtful_unit = sheets[sheet].unit_query is not None
        return has_doubtful_unit, -len(groups[sheet]), len(step_sides[sheet])

    def is_blamed(sheet: NtsSheet, side: _StepSide) -> bool:
        if suspicion(sheet) == suspicion(side.other):
            return _is_likelier_wrong(sheets, sheet, side)
        return suspicion(sheet) > suspicion(side.other)

    for sheet, own in sorted(step_sides.items()):
        blamed = [each for each in own if is_blamed(sheet, each)]
        if blamed:
            is_sure = any(suspicion(sheet) > suspicion(each.other) for each in blamed)
            yield _step_warning(sheets, sheet, blamed, groups, is_sure)


def _is_likelier_wrong(
    sheets: Mapping[NtsSheet, SheetRim], sheet: NtsSheet, side: _StepSide
) -> bool:
    """Break a tie between a sheet and its neighbour, by the mistake that would explain the step.

    A constant error is blamed on the higher sheet, as are feet that were read as metres. Any other
    wrong factor is blamed on the lower.
    """
    higher = sheet if side.excess_m > 0 else side.other
    interval_m = max(sheets[sheet].interval_m, sheets[side.other].interval_m)
    low_m, high_m = sorted((side.own_m, side.other_m), key=np.median)
    factor = likely_factor(low_m, high_m, interval_m)
    is_higher_wrong = factor is None or (factor == FOOT_M and sheets[higher].unit_m == 1)
    return (higher == sheet) == is_higher_wrong


def _step_warning(
    sheets: Mapping[NtsSheet, SheetRim],
    sheet: NtsSheet,
    step_sides: list[_StepSide],
    groups: Mapping[NtsSheet, set[NtsSheet]],
    is_sure: bool,
) -> Finding:
    def name(each: NtsSheet) -> str:
        file = Path(sheets[each].path)
        return str(each) if NtsSheet.numbered(file.stem) else f"{each} ({file.name})"

    own = sheets[sheet]
    worst = max(step_sides, key=lambda each: abs(each.excess_m))
    own_m = np.concatenate([each.own_m for each in step_sides])
    other_m = np.concatenate([each.other_m for each in step_sides])
    factor = likely_factor(own_m, other_m, max(own.interval_m, sheets[worst.other].interval_m))
    mistake = describe_mistake(
        factor, float(np.median(own_m - other_m)), own.unit_m, own.interval_m
    )
    steps = " and ".join(
        f"{abs(each.excess_m):.0f} m {'above' if each.excess_m > 0 else 'below'} {name(each.other)}"
        for each in step_sides
    )
    cause = f"{name(sheet)} lies {steps} where they meet. Most likely it {mistake}"
    if not is_sure:
        cause += f", unless the fault is in {name(worst.other)}"
    for each in (sheet, worst.other):
        agreeing = groups[each] - {each}
        if 0 < len(agreeing) <= _MAX_NAMED and agreeing.isdisjoint((sheet, worst.other)):
            cause += f". {name(each)} agrees with {', '.join(map(name, sorted(agreeing)))}"
    remedy = "Check its heights against the map."
    if factor in (FOOT_M, 1 / FOOT_M):
        remedy = f"If so, begin {sheet} with {unit_title(1 if factor == FOOT_M else FOOT_M)}."
    lat, lon = worst.step.lat, worst.step.lon
    return Finding.warning("sheet-step", cause, remedy, path=own.path, lat=lat, lon=lon)


def _warn_of_broken_lines(edge: _Edge) -> Iterator[Finding]:
    """Warn of grid lines that skip several contours on their way into the next sheet.

    Each is blamed on the sheet in which the line stops further from the edge.
    """
    if not edge.is_parallel:
        return
    samples = edge.samples
    is_cliff = samples["inset_m"].sum(axis=0) <= _CLIFF_WIDTH_M
    intervals = np.where(is_cliff, _MAX_CLIFF_INTERVALS, _MAX_SKIPPED_INTERVALS)
    rises_m = np.abs(np.diff(samples["height_m"], axis=0)[0])
    is_broken = rises_m > np.maximum(intervals * edge.interval_m, _MIN_MISMATCH_M)
    further_from_edge = samples["inset_m"].argmax(axis=0)
    for which in (0, 1):
        if (broken := np.flatnonzero(is_broken & (further_from_edge == which))).size:
            worst = broken[rises_m[broken].argmax()]
            sample = samples[which, worst]
            cause = (
                f"NS LINE {format_km(int(sample['key']))} ends {sample['inset_m'] / 1000:.1f} km"
                f" from the edge of {edge.sheets[which]}, and goes on in {edge.sheets[1 - which]}"
                f" with a step of {rises_m[worst]:.0f} m"
            )
            if others := samples["key"][which, broken[broken != worst]].tolist():
                listed = ", ".join(map(format_km, others[: 2 * _MAX_NAMED]))
                cause += f". So do {counted(len(others), 'other line')}, such as {listed}"
            remedy = "In one of the two sheets, entries are missing or heights are wrong."
            yield _unfinished_line_warning(cause, remedy, edge.rims[which], sample)


def _warn_of_empty_edge(edge: _Edge) -> Iterator[Finding]:
    """Warn where one sheet's lines have no entries, and the next shows that the ground varies."""
    heights_m = edge.samples["height_m"]
    for which, other in ((0, 1), (1, 0)):
        is_empty = np.isnan(heights_m[which]) & np.isfinite(heights_m[other])
        if np.count_nonzero(is_empty) < MIN_SAMPLES:
            continue
        relief_m = np.ptp(np.percentile(heights_m[other, is_empty], [10, 90]))
        if relief_m >= max(_MIN_RELIEF_M, _MIN_RELIEF_INTERVALS * edge.interval_m):
            cause = (
                f"the lines of {edge.sheets[which]} have no entries where it meets"
                f" {edge.sheets[other]}, whose ground rises and falls {relief_m:.0f} m"
                " along that edge"
            )
            remedy = "Scale them, or add NO DATA to each."
            first = edge.samples[which, is_empty][0]
            yield _unfinished_line_warning(cause, remedy, edge.rims[which], first)


def _unfinished_line_warning(cause: str, remedy: str, sheet: SheetRim, sample: np.void) -> Finding:
    lat, lon = round(float(sample["lat"]), 5), round(float(sample["lon"]), 5)
    line = int(sample["line"])
    return Finding.warning(
        "unfinished-line", cause, remedy, path=sheet.path, place=line, lat=lat, lon=lon
    )
