"""Holding each sheet against its neighbours, along every edge that they share."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipelines.handscaled.check_unit import unit_title
from pipelines.handscaled.rims import Rim, Side
from pipelines.handscaled.steps import LEAST_SAMPLES, describe_slip, likely_factor, stepped_part
from terrain_io.geo.nts import NtsSheet
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding
from terrain_io.support.units import FOOT_M
from terrain_io.support.wording import counted
from terrain_io.typed.sheet_text import map_km

_MOST_INTERVALS_SKIPPED = 2.2  # a contour on the edge itself is easily missed by both sheets
_MOST_INTERVALS_ON_A_CLIFF = 5.2  # a map may draw only every fifth contour there
_CLIFF_WIDTH_M = 200
_LEAST_MISMATCH_M = 45
_LEAST_RELIEF_M, _LEAST_RELIEF_INTERVALS = 45, 3  # beside a sheet's bare lines
_MOST_NAMED = 4


@dataclass(frozen=True)
class SheetRim:
    """What is known of a sheet when it is held against the others."""

    path: str
    rim: Rim
    unit_m: float
    interval_m: float
    unit_query: Finding | None = None  # to be raised unless a neighbour bears its unit out


@dataclass(frozen=True, slots=True)
class EdgeStep:
    """How two sheets meet.

    Attributes
    ----------
    first, second : str
        The files of the southern or western sheet, and of the other.
    step_m : float
        The median height of the second above the first at the edge. If only half of the edge has
        a step, it is the median over that half.
    is_significant : bool
        Whether the step is more than the contour interval and the roughness there explain.
    lat, lon : float
        The middle of that edge or half, in degrees on the sheets' datum.
    """

    first: str
    second: str
    step_m: float
    is_significant: bool
    lat: float
    lon: float


class _Contact(NamedTuple):
    """One sheet's view of a step: its own heights at the edge, and its neighbour's."""

    other: NtsSheet
    own_m: Floats
    other_m: Floats
    step: EdgeStep

    @property
    def excess_m(self) -> float:
        return float(np.median(self.own_m - self.other_m))


def compare_edges(
    sheets: Mapping[NtsSheet, SheetRim], judged: Collection[NtsSheet]
) -> tuple[list[EdgeStep], list[Finding]]:
    """Measure the step at each edge of the `judged` sheets, and warn of those that do not meet.

    The rest of `sheets` serve as neighbours.
    """
    steps: list[EdgeStep] = []
    findings: list[Finding] = []
    contacts: dict[NtsSheet, list[_Contact]] = defaultdict(list)
    groups = {sheet: {sheet} for sheet in sheets}  # of the sheets that agree with each other
    for first, second, samples in _shared_edges(sheets):
        pair = sheets[first], sheets[second]
        interval_m = max(each.interval_m for each in pair)
        is_judged = first in judged or second in judged
        if is_judged:
            findings += _bare_edges((first, second), pair, samples, interval_m)
        samples = samples[:, np.isfinite(samples["height_m"]).all(axis=0)]
        if samples.shape[1] < LEAST_SAMPLES:
            continue
        heights_m = _at_the_edge(samples, interval_m)
        part = stepped_part(heights_m[1] - heights_m[0], interval_m)
        first_m, second_m = heights_m[:, part or slice(None)]
        lat, lon = (round(float(samples[0, part or ...][k].mean()), 5) for k in ("lat", "lon"))
        step_m = round(float(np.median(second_m - first_m)), 1)
        step = EdgeStep(pair[0].path, pair[1].path, step_m, part is not None, lat, lon)
        if part is None:
            _join(groups, first, second)
        if is_judged:
            steps.append(step)
            if part is None:
                findings += _broken_lines((first, second), pair, samples, interval_m)
            else:
                contacts[first].append(_Contact(second, first_m, second_m, step))
                contacts[second].append(_Contact(first, second_m, first_m, step))
    findings += _blame(sheets, contacts, groups)
    for sheet in sorted(judged):
        # Sheets that agree bear out a unit only if one of them has no such doubt.
        is_in_doubt = sheet not in contacts and sheets[sheet].unit_query
        if is_in_doubt and all(sheets[other].unit_query for other in groups[sheet]):
            findings.append(is_in_doubt)
    return steps, findings


def _shared_edges(sheets: Mapping[NtsSheet, SheetRim]) -> Iterator[tuple[NtsSheet, NtsSheet, Rim]]:
    """Yield each sheet with one north or east of it, and their samples as [sheet, place]."""
    for first in sorted(sheets):
        for second, near, far in (
            (NtsSheet.at(first.north, first.west), Side.NORTH, Side.SOUTH),
            (NtsSheet.at(first.south, first.east), Side.EAST, Side.WEST),
        ):
            if second and second in sheets:
                own, other = sheets[first].rim, sheets[second].rim
                own, other = own[own["side"] == near], other[other["side"] == far]
                _, here, there = np.intersect1d(own["key"], other["key"], return_indices=True)
                yield first, second, np.stack([own[here], other[there]])


def _at_the_edge(samples: Rim, interval_m: float) -> Floats:
    """Carry both sheets' slopes on to half-way between their scaled ground."""
    rises_m = samples["slope"] * samples["inset_m"].mean(axis=0)
    if samples["side"][0, 0] == Side.NORTH:  # a line crosses no contour after its last entry
        rises_m = rises_m.clip(-interval_m / 2, interval_m / 2)
    heights_m: Floats = (samples["height_m"] + rises_m).astype(float)
    return heights_m


def _join(groups: dict[NtsSheet, set[NtsSheet]], first: NtsSheet, second: NtsSheet) -> None:
    smaller, larger = sorted((groups[first], groups[second]), key=len)
    if smaller is not larger:
        larger |= smaller
        groups.update(dict.fromkeys(smaller, larger))


def _blame(
    sheets: Mapping[NtsSheet, SheetRim],
    contacts: Mapping[NtsSheet, list[_Contact]],
    groups: Mapping[NtsSheet, set[NtsSheet]],
) -> Iterator[Finding]:
    """Report each step once, on the sheet that is likelier to be wrong."""

    def suspicion(sheet: NtsSheet) -> tuple[object, ...]:
        is_doubted = sheets[sheet].unit_query is not None
        return is_doubted, -len(groups[sheet]), len(contacts[sheet])

    for sheet, own in sorted(contacts.items()):
        blamed = [
            each
            for each in own
            if (suspicion(sheet), _tie_break(sheets, sheet, each))
            > (suspicion(each.other), not _tie_break(sheets, sheet, each))
        ]
        if blamed:
            is_sure = any(suspicion(sheet) > suspicion(each.other) for each in blamed)
            yield _describe(sheets, sheet, blamed, groups, is_sure)


def _tie_break(sheets: Mapping[NtsSheet, SheetRim], sheet: NtsSheet, contact: _Contact) -> bool:
    """Choose one of two sheets. A slip of unit can only raise one that is read as metres."""
    higher = sheet if contact.excess_m > 0 else contact.other
    interval_m = max(sheets[sheet].interval_m, sheets[contact.other].interval_m)
    low_m, high_m = sorted((contact.own_m, contact.other_m), key=np.median)
    factor = likely_factor(low_m, high_m, interval_m)
    is_higher_wrong = factor is None or (factor == FOOT_M and sheets[higher].unit_m == 1)
    return (higher == sheet) == is_higher_wrong


def _describe(
    sheets: Mapping[NtsSheet, SheetRim],
    sheet: NtsSheet,
    contacts: list[_Contact],
    groups: Mapping[NtsSheet, set[NtsSheet]],
    is_sure: bool,
) -> Finding:
    def name(each: NtsSheet) -> str:
        file = Path(sheets[each].path)
        return str(each) if NtsSheet.numbered(file.stem) else f"{each} ({file.name})"

    own, worst = sheets[sheet], max(contacts, key=lambda each: abs(each.excess_m))
    own_m = np.concatenate([each.own_m for each in contacts])
    other_m = np.concatenate([each.other_m for each in contacts])
    factor = likely_factor(own_m, other_m, max(own.interval_m, sheets[worst.other].interval_m))
    slip = describe_slip(factor, float(np.median(own_m - other_m)), own.unit_m, own.interval_m)
    steps = " and ".join(
        f"{abs(each.excess_m):.0f} m {'above' if each.excess_m > 0 else 'below'} {name(each.other)}"
        for each in contacts
    )
    cause = f"{name(sheet)} lies {steps} where they meet. Most likely it {slip}"
    if not is_sure:
        cause += f", unless the fault is in {name(worst.other)}"
    for each in (sheet, worst.other):
        mates = groups[each] - {each}
        if 0 < len(mates) <= _MOST_NAMED and mates.isdisjoint((sheet, worst.other)):
            cause += f". {name(each)} agrees with {', '.join(map(name, sorted(mates)))}"
    remedy = "Check its heights against the map."
    if factor in (FOOT_M, 1 / FOOT_M):
        remedy = f"If so, begin {sheet} with {unit_title(1 if factor == FOOT_M else FOOT_M)}."
    lat, lon = worst.step.lat, worst.step.lon
    return Finding.warning("sheet-step", cause, remedy, path=own.path, lat=lat, lon=lon)


def _broken_lines(
    names: tuple[NtsSheet, NtsSheet],
    pair: tuple[SheetRim, SheetRim],
    samples: Rim,
    interval_m: float,
) -> Iterator[Finding]:
    """Warn of grid lines that skip several contours on their way into the next sheet."""
    if samples["side"][0, 0] != Side.NORTH:
        return
    is_cliff = samples["inset_m"].sum(axis=0) <= _CLIFF_WIDTH_M
    intervals = np.where(is_cliff, _MOST_INTERVALS_ON_A_CLIFF, _MOST_INTERVALS_SKIPPED)
    rises_m = np.abs(np.diff(samples["height_m"], axis=0)[0])
    is_broken = rises_m > np.maximum(intervals * interval_m, _LEAST_MISMATCH_M)
    further = samples["inset_m"].argmax(axis=0)
    for own in (0, 1):
        if (broken := np.flatnonzero(is_broken & (further == own))).size:
            worst = broken[rises_m[broken].argmax()]
            sample = samples[own, worst]
            cause = (
                f"NS LINE {map_km(int(sample['key']))} ends {sample['inset_m'] / 1000:.1f} km from"
                f" the edge of {names[own]}, and goes on in {names[1 - own]} with a step of"
                f" {rises_m[worst]:.0f} m"
            )
            if others := samples["key"][own, broken[broken != worst]].tolist():
                listed = ", ".join(map(map_km, others[: 2 * _MOST_NAMED]))
                cause += f". So do {counted(len(others), 'other line')}, such as {listed}"
            remedy = "In one of the two sheets, entries are missing or heights are wrong."
            yield _at_sample("unfinished-line", cause, remedy, pair[own], sample)


def _bare_edges(
    names: tuple[NtsSheet, NtsSheet],
    pair: tuple[SheetRim, SheetRim],
    samples: Rim,
    interval_m: float,
) -> Iterator[Finding]:
    """Warn where one sheet's lines have no entries, and the next shows that the ground varies."""
    for own in (0, 1):
        is_bare = np.isnan(samples["height_m"][own]) & np.isfinite(samples["height_m"][1 - own])
        if np.count_nonzero(is_bare) >= LEAST_SAMPLES:
            relief_m = np.ptp(np.percentile(samples["height_m"][1 - own, is_bare], [10, 90]))
            if relief_m >= max(_LEAST_RELIEF_M, _LEAST_RELIEF_INTERVALS * interval_m):
                cause = (
                    f"the lines of {names[own]} have no entries where it meets {names[1 - own]},"
                    f" whose ground rises and falls {relief_m:.0f} m along that edge"
                )
                remedy = "Scale them, or add NO DATA to each."
                first = samples[own, is_bare][0]
                yield _at_sample("unfinished-line", cause, remedy, pair[own], first)


def _at_sample(code: str, cause: str, remedy: str, sheet: SheetRim, sample: np.void) -> Finding:
    lat, lon = round(float(sample["lat"]), 5), round(float(sample["lon"]), 5)
    line = int(sample["line"])
    return Finding.warning(code, cause, remedy, path=sheet.path, place=line, lat=lat, lon=lon)
