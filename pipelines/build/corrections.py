"""Finding what each correction did to a build, and warning of those that seem mistaken."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from pipelines.build.plan import Plan
from pipelines.build.receipts import Receipt
from pipelines.mosaic.mosaic import MosaicWindow, ReplacedNodes, corrected_m
from pipelines.recipe.reading import Recipe
from pipelines.runtime.remote import relative_name
from pipelines.sources.base import NO_ORIGIN
from pipelines.store.outdata import round_half_up
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding, marked_known
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.sources.correction import Corrections, PlacedCorrection

# These are the outcomes that a correction can have in one output file.
_UNLIKELY = "unlikely"  # It gives a height far from the ground round it.
_CHANGED = "changed"
_STRAY = "stray"  # It changes nodes that no source covers.
_SAME = "same"
_NO_HEIGHT = "no height"
_HIDDEN = "hidden"
# If its outcome differs between files, the one that comes first here counts.
_OUTCOMES = _UNLIKELY, _CHANGED, _STRAY, _SAME, _NO_HEIGHT, _HIDDEN
_WHY_UNUSED = {
    _SAME: "the sources under it already give that",
    _NO_HEIGHT: "the sources under it have no height there",
    _HIDDEN: "a later correction or source replaces it",
}
_PLURAL_CAUSES = {
    "unlikely-correction": "are far from the ground round them",
    "stray-correction": "are off the ground",
    "unused-correction": "change nothing",
}
_MAX_WARNINGS = 10  # One file gets at most this many warnings with one code.
# A correction may differ this much from the ground round it, beyond that ground's own relief.
_MAX_LIKELY_STEP_M = 200


def trace_corrections(
    block: MosaicWindow, names: list[str], outcomes: dict[str, str]
) -> list[ReplacedNodes]:
    """Find the corrections that survive in a block of pages, and fill in their `outcomes`.

    `names` are those of the block's files. The nodes that are returned are numbered without the
    block's last row and column, which it does not own.
    """
    if not block.replaced or block.code_origins is None:
        return []
    rows, columns = block.codes.shape
    # The corrections are undone from last to first. At each turn, these arrays hold the origins as
    # they were just after that correction, and mark the nodes that a later one has overwritten.
    height_origins, code_origins = block.height_origins.flatten(), block.code_origins.flatten()
    is_height_final, is_code_final = np.zeros((2, rows * columns), bool)
    uncorrected_m = block.heights_m.copy()
    for each in reversed(block.replaced):
        uncorrected_m.put(each.nodes, each.heights_m)
    surviving = []
    for each in reversed(block.replaced):
        correction, nodes = each.correction, each.nodes
        gives_height = (height_origins[nodes] == each.origin) & correction.changes_height
        if correction.action != "set":
            gives_height &= ~np.isnan(each.heights_m)
        gives_code = (code_origins[nodes] == each.origin) & bool(correction.surface)
        height_origins[nodes[gives_height]] = each.height_origins[gives_height]
        code_origins[nodes[gives_code]] = each.code_origins[gives_code]

        new_m = corrected_m(correction, each.heights_m)
        is_height_changed = gives_height & (round_half_up(new_m) != round_half_up(each.heights_m))
        is_recoded = gives_code & (each.codes != correction.surface)
        is_visible = (
            is_height_changed & ~is_height_final[nodes] | is_recoded & ~is_code_final[nodes]
        )
        is_height_final[nodes[is_height_changed]] |= correction.action != "add"
        is_code_final[nodes[is_recoded]] = True

        y, x = np.divmod(nodes, columns)
        if not (is_own := (y < rows - 1) & (x < columns - 1)).any():
            continue
        is_kept = is_own & (gives_height | gives_code)
        is_ground = (each.height_origins != NO_ORIGIN) | np.isfinite(each.heights_m)
        is_large_step = is_visible & is_own & is_height_changed & np.isfinite(new_m)
        # The comparison is negated so that filling a void, which is NaN, counts as a large step.
        is_large_step &= ~(np.abs(new_m - each.heights_m) <= _MAX_LIKELY_STEP_M)
        if is_large_step.any() and _stands_out(new_m[is_large_step], nodes, uncorrected_m):
            outcome = _UNLIKELY
        elif (is_visible & is_own).any():
            outcome = _CHANGED if (is_ground | (each.codes > 0))[is_own].any() else _STRAY
        elif correction.action != "set" and np.isnan(each.heights_m[is_own]).all():
            outcome = _NO_HEIGHT
        else:
            outcome = _SAME if (is_kept & ~is_height_changed & ~is_recoded).any() else _HIDDEN
        _record_outcome(outcomes, f"{names[each.origin]}:{correction.place}", outcome)
        if is_kept.any():
            surviving.append(
                each._replace(
                    nodes=(y * (columns - 1) + x)[is_kept],
                    heights_m=each.heights_m[is_kept],
                    height_origins=each.height_origins[is_kept],
                    codes=each.codes[is_kept],
                    code_origins=each.code_origins[is_kept],
                )
            )
    return surviving[::-1]


def _stands_out(new_m: Floats, nodes: Ints, ground_m: Floats) -> bool:
    """Tell whether new heights all lie far above, or far below, the nodes that border theirs."""
    y, x = np.divmod(nodes, ground_m.shape[1])
    steps_y, steps_x = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    near = np.ravel_multi_index((y + steps_y, x + steps_x), ground_m.shape, mode="clip")
    border_m = ground_m.take(np.setdiff1d(near, nodes))
    if not (border_m := border_m[np.isfinite(border_m)]).size:
        return False
    gap_m = max(new_m.min() - border_m.max(), border_m.min() - new_m.max())
    return bool(gap_m > _MAX_LIKELY_STEP_M + np.ptp(border_m))


def _record_outcome(outcomes: dict[str, str], label: str, outcome: str) -> None:
    outcomes[label] = min(outcome, outcomes.get(label, outcome), key=_OUTCOMES.index)


def correction_warnings(recipe: Recipe, plan: Plan, receipts: Iterable[Receipt]) -> list[Finding]:
    """Warn of each correction that changes nothing, is unlikely, or lies off all the ground."""
    outcomes: dict[str, str] = {}
    for receipt in receipts:
        for label, outcome in receipt.tally.corrections.items():
            _record_outcome(outcomes, label, outcome)
    warnings = []
    for number, options in enumerate(recipe.sources):
        if options.kind == "correction":
            by_file_and_code = defaultdict(list)
            for each in cast("Corrections", plan.mosaic.sources[number]).placed:
                name = relative_name(each.file, recipe.folder)
                if found := _warning(each, name, outcomes.get(f"{name}:{each.correction.place}")):
                    by_file_and_code[name, found.code].append(found)
            for own in by_file_and_code.values():
                warnings += marked_known(_abridged(own), options.known)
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


def _abridged(warnings: list[Finding]) -> Iterator[Finding]:
    yield from warnings[:_MAX_WARNINGS]
    if rest := warnings[_MAX_WARNINGS:]:
        cause = f"has {counted(len(rest), 'more correction')} that {_PLURAL_CAUSES[rest[0].code]}"
        yield Finding.warning(rest[0].code, cause, path=rest[0].path)
