"""What each correction did to a build: the nodes that it changed, or that it changed none."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from pipelines.build.plan import Plan, relative_name
from pipelines.build.receipts import Receipt
from pipelines.mosaic.mosaic import MosaicWindow, ReplacedNodes, corrected_m
from pipelines.recipe.reading import Recipe
from pipelines.sources.base import NO_ORIGIN
from pipelines.store.outdata import round_half_up
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding, marked_known
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.sources.correction import Corrections, PlacedCorrection

# What a correction did in one output file. Its outcome in the whole build is the first listed.
_UNLIKELY, _CHANGED, _STRAY, _SAME, _NO_HEIGHT, _HIDDEN = _OUTCOMES = (
    "unlikely",
    "changed",
    "stray",
    "same",
    "no height",
    "hidden",
)
_WHY_UNUSED = {
    _SAME: "the sources under it already give that",
    _NO_HEIGHT: "the sources under it have no height there",
    _HIDDEN: "a later correction or source replaces it",
}
_FAULTS_OF_MANY = {
    "unlikely-correction": "are far from the ground round them",
    "stray-correction": "are off the ground",
    "unused-correction": "change nothing",
}
_MOST_WARNINGS = 10  # of one kind about one file
_LIKELY_STEP_M = 200  # from the ground round a correction, beyond that ground's own relief


def trace_corrections(
    laid: MosaicWindow, names: list[str], outcomes: dict[str, str]
) -> list[ReplacedNodes]:
    """Find the corrections that stand in a block of pages, and note each one's outcome.

    The nodes are numbered anew, without the block's last row and column.
    """
    if not laid.replaced or laid.code_origins is None:
        return []
    rows, columns = laid.codes.shape
    # Going backward, these are each node's origins just after the correction at hand.
    height_origins, code_origins = laid.height_origins.flatten(), laid.code_origins.flatten()
    is_height_final, is_code_final = np.zeros((2, rows * columns), bool)
    standing, uncorrected_m = [], laid.heights_m.copy()
    for each in reversed(laid.replaced):
        uncorrected_m.put(each.nodes, each.heights_m)
    for each in reversed(laid.replaced):
        correction, nodes = each.correction, each.nodes
        has_height = (height_origins[nodes] == each.origin) & correction.changes_height
        if correction.action != "set":
            has_height &= ~np.isnan(each.heights_m)
        has_code = (code_origins[nodes] == each.origin) & bool(correction.surface)
        height_origins[nodes[has_height]] = each.height_origins[has_height]
        code_origins[nodes[has_code]] = each.code_origins[has_code]
        new_m = corrected_m(correction, each.heights_m)
        is_raised = has_height & (round_half_up(new_m) != round_half_up(each.heights_m))
        is_recoded = has_code & (each.codes != correction.surface)
        shows = is_raised & ~is_height_final[nodes] | is_recoded & ~is_code_final[nodes]
        is_height_final[nodes[is_raised]] |= correction.action != "add"
        is_code_final[nodes[is_recoded]] = True
        y, x = np.divmod(nodes, columns)
        if not (is_own := (y < rows - 1) & (x < columns - 1)).any():
            continue
        is_kept = is_own & (has_height | has_code)
        is_ground = (each.height_origins != NO_ORIGIN) | np.isfinite(each.heights_m)
        is_leap = shows & is_own & is_raised & np.isfinite(new_m)
        is_leap &= ~(np.abs(new_m - each.heights_m) <= _LIKELY_STEP_M)  # a filled void is one too
        if is_leap.any() and _stands_out(new_m[is_leap], nodes, uncorrected_m):
            outcome = _UNLIKELY
        elif (shows & is_own).any():
            outcome = _CHANGED if (is_ground | (each.codes > 0))[is_own].any() else _STRAY
        elif correction.action != "set" and np.isnan(each.heights_m[is_own]).all():
            outcome = _NO_HEIGHT
        else:
            outcome = _SAME if (is_kept & ~is_raised & ~is_recoded).any() else _HIDDEN
        _note(outcomes, f"{names[each.origin]}:{correction.place}", outcome)
        if is_kept.any():
            arrays = (array[is_kept] for array in (y * (columns - 1) + x, *each[3:]))
            standing.append(ReplacedNodes(correction, each.origin, *arrays))
    return standing[::-1]


def _stands_out(new_m: Floats, nodes: Ints, ground_m: Floats) -> bool:
    """Tell whether new heights all lie far above, or far below, the nodes that border theirs."""
    y, x = np.divmod(nodes, ground_m.shape[1])
    steps_y, steps_x = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    near = np.ravel_multi_index((y + steps_y, x + steps_x), ground_m.shape, mode="clip")
    border_m = ground_m.take(np.setdiff1d(near, nodes))
    if not (border_m := border_m[np.isfinite(border_m)]).size:
        return False
    gap_m = max(new_m.min() - border_m.max(), border_m.min() - new_m.max())
    return bool(gap_m > _LIKELY_STEP_M + np.ptp(border_m))


def _note(outcomes: dict[str, str], label: str, outcome: str) -> None:
    outcomes[label] = min(outcome, outcomes.get(label, outcome), key=_OUTCOMES.index)


def correction_warnings(recipe: Recipe, plan: Plan, receipts: Iterable[Receipt]) -> list[Finding]:
    """Warn of each correction that changes nothing, is unlikely, or lies off all the ground."""
    outcomes: dict[str, str] = {}
    for receipt in receipts:
        for label, outcome in receipt.tally.corrections.items():
            _note(outcomes, label, outcome)
    warnings = []
    for number, options in enumerate(recipe.sources):
        if options.kind == "correction":
            by_kind = defaultdict(list)
            for each in cast("Corrections", plan.mosaic.sources[number]).placed:
                name = relative_name(each.file, recipe.folder)
                if found := _warning(each, name, outcomes.get(f"{name}:{each.correction.place}")):
                    by_kind[name, found.code].append(found)
            for own in by_kind.values():
                warnings += marked_known(_first_few(own), options.known)
    return warnings


def _warning(placed: "PlacedCorrection", name: str, outcome: str | None) -> Finding | None:
    if outcome == _CHANGED:
        return None
    code = "stray-correction" if outcome == _STRAY else "unused-correction"
    remedy = "Check its place and its value, or take it out."
    if outcome == _STRAY:
        cause = "was made where no source has any ground"
    elif outcome == _UNLIKELY:
        code = "unlikely-correction"
        remedy = "Check its place, its unit and its action."
        cause = "gives a height far from those of the ground round it"
    elif outcome:
        cause = f"changes nothing: {_WHY_UNUSED[outcome]}"
    elif placed.windows and not placed.is_point:
        cause = "changes nothing: its polygon holds no node of the build, and they are 500 m apart"
    else:
        cause = "changes nothing: it lies outside the area"
    point = placed.shape.representative_point()
    lat, lon = round(point.y, 5), round(point.x, 5)
    cause = f"the correction at {lat}, {lon} {cause}"
    place = placed.correction.place
    return Finding.warning(code, cause, remedy, path=name, place=place, lat=lat, lon=lon)


def _first_few(warnings: list[Finding]) -> Iterator[Finding]:
    yield from warnings[:_MOST_WARNINGS]
    if rest := warnings[_MOST_WARNINGS:]:
        cause = f"has {counted(len(rest), 'more correction')} that {_FAULTS_OF_MANY[rest[0].code]}"
        yield Finding.warning(rest[0].code, cause, path=rest[0].path)
