"""Joining what each output file found of its sources: where they agree, and what was done."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipelines.build.corrections import correction_warnings
from pipelines.build.gate.agreement import FileAgreement, SourceAgreement, SourceShift
from pipelines.build.plan import Plan
from pipelines.build.receipts import Receipt
from pipelines.mosaic.diagnosis import diagnose_overlaps
from pipelines.mosaic.mosaic import Mosaic
from pipelines.mosaic.overlap import Overlap, pool_overlaps
from pipelines.recipe.reading import Recipe
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding, marked_known, renamed
from terrain_io.support.wording import counted

_MOST_WARNINGS = 5  # of one kind about one source


@dataclass
class Agreement:
    sources: list[SourceAgreement] = field(default_factory=list)
    shifts: list[SourceShift] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def assess_agreement(
    recipe: Recipe, plan: Plan, receipts: Mapping[str, Receipt], short: Callable[[str], str]
) -> Agreement:
    """Compare each source with those under it. `short` shortens the paths in a text.

    A dry run may lack some receipts, and then says nothing that would need them.
    """
    found = Agreement(shifts=shifts_of(plan.mosaic))
    if not all(unit.name in receipts for unit in plan.units):
        return found
    by_pair: dict[tuple[int, int], list[Overlap]] = defaultdict(list)
    for unit in plan.units:
        for fields in receipts[unit.name].tally.overlaps:
            names: dict[str, Any] = {key: short(fields[key]) for key in ("file", "under_file")}
            each = Overlap(**fields | names)
            pair = unit.source_numbers[each.source], unit.source_numbers[each.under_source]
            by_pair[pair].append(each)
    for (number, under), overlaps in sorted(by_pair.items()):
        files, warnings = _judge_source(overlaps, f"source {number + 1}")
        found.sources.append(
            SourceAgreement(number + 1, under + 1, *pool_overlaps(overlaps), files)
        )
        found.findings += marked_known(warnings, recipe.sources[number].known)
    found.findings += renamed(short, correction_warnings(recipe, plan, receipts.values()))
    return found


def _judge_source(
    overlaps: Sequence[Overlap], name: str
) -> tuple[list[FileAgreement], list[Finding]]:
    """Judge each file; and then the whole, whose files may each be too small to tell."""
    by_file, whole = defaultdict(list), pool_overlaps(overlaps)
    for each in overlaps:
        by_file[each.file].append(each)
    files, warnings = [], {}
    for file, own in by_file.items():
        largest, difference = max(own, key=lambda each: each.nodes), pool_overlaps(own)
        if warning := diagnose_overlaps(own, difference, whole, file):
            warnings[file] = warning
        files.append(
            FileAgreement(
                file=file,
                under_file=largest.under_file,
                lat=largest.lat,
                lon=largest.lon,
                finding=warning.code if warning else None,
                **difference._asdict(),
            )
        )
    files.sort(key=lambda each: (each.finding is None, -abs(each.median_m), each.file))
    found = [warnings[each.file] for each in files if each.finding]
    if (
        not found
        and len(files) > 1
        and (warning := diagnose_overlaps(overlaps, whole, whole, name))
    ):
        found.append(warning)
    return files, list(_first_few(found, name))


def _first_few(warnings: Sequence[Finding], source: str) -> Iterator[Finding]:
    for code in dict.fromkeys(each.code for each in warnings):
        own = [each for each in warnings if each.code == code]
        yield from own[:_MOST_WARNINGS]
        if rest := [str(each.path) for each in own[_MOST_WARNINGS:]]:
            cause = f"has {counted(len(rest), 'more file')} like those: {first_few(rest, 3)}"
            yield Finding.warning(code, cause, "The report lists them.", path=source)


def shifts_of(mosaic: Mosaic) -> list[SourceShift]:
    return [
        SourceShift(number + 1, each.shift_m, True, each.fitted_nodes, each.fitted_spread_m)
        if each.fitted_nodes
        else SourceShift(number + 1, each.shift_m, False)
        for number, each in mosaic.adjustments.items()
        if each.fitted_nodes or each.shift_m
    ]


def recorded_adjustments(recipe: Recipe, mosaic: Mosaic) -> dict[str, Any]:
    """Give terrain.json the vertical datum, the grids' checksums and the fitted shifts, if any."""
    grids = {name: sha for each in mosaic.adjustments.values() for name, sha in each.grids.items()}
    record = {
        "vertical_datum": recipe.settings.vertical_datum,
        "grids": {name: {"sha256": grids[name]} for name in sorted(grids)},
        "fitted_shifts": [
            {"source": each.source, "shift_m": each.shift_m, "nodes": each.nodes}
            for each in shifts_of(mosaic)
            if each.is_fitted
        ],
    }
    return {key: value for key, value in record.items() if value}
