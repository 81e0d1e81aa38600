"""Assessing how well each source agrees with the ground under it, over the whole build.

Each output file's receipt holds the overlaps that were measured in it, and they are pooled here.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipelines.build.adjustments import source_shifts
from pipelines.build.corrections import correction_warnings
from pipelines.build.gate.figures import FileAgreement, SourceAgreement, SourceShift
from pipelines.build.plan import Plan
from pipelines.build.receipts import Receipt
from pipelines.mosaic.diagnosis import diagnose_overlaps
from pipelines.mosaic.overlap import Overlap, pool_overlaps
from pipelines.recipe.reading import Recipe
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding, marked_known, renamed
from terrain_io.support.wording import counted

_MAX_WARNINGS = 5  # One source gets at most this many warnings with one code.


@dataclass
class Agreement:
    sources: list[SourceAgreement] = field(default_factory=list)
    shifts: list[SourceShift] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def assess_agreement(
    recipe: Recipe, plan: Plan, receipts: Mapping[str, Receipt], shorten: Callable[[str], str]
) -> Agreement:
    """Compare each source with those under it. `shorten` shortens the paths in a text.

    A dry run may lack some receipts, and then says nothing that would need them.
    """
    agreement = Agreement(shifts=source_shifts(plan.mosaic))
    if not all(unit.name in receipts for unit in plan.units):
        return agreement
    by_source_pair: dict[tuple[int, int], list[Overlap]] = defaultdict(list)
    for unit in plan.units:
        for fields in receipts[unit.name].tally.overlaps:
            names: dict[str, Any] = {key: shorten(fields[key]) for key in ("file", "under_file")}
            overlap = Overlap(**fields | names)
            pair = unit.source_numbers[overlap.source], unit.source_numbers[overlap.under_source]
            by_source_pair[pair].append(overlap)
    for (number, under), overlaps in sorted(by_source_pair.items()):
        files, warnings = _diagnose_source(overlaps, f"source {number + 1}")
        agreement.sources.append(
            SourceAgreement(
                source=number + 1,
                under_source=under + 1,
                files=files,
                **pool_overlaps(overlaps)._asdict(),
            )
        )
        agreement.findings += marked_known(warnings, recipe.sources[number].known)
    agreement.findings += renamed(shorten, correction_warnings(recipe, plan, receipts.values()))
    return agreement


def _diagnose_source(
    overlaps: Sequence[Overlap], name: str
) -> tuple[list[FileAgreement], list[Finding]]:
    """Diagnose each file, and then the whole source, since its files may be too small to tell."""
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
    if not found and len(files) > 1:
        warning = diagnose_overlaps(overlaps, whole, whole, name)
        found = [warning] if warning else []
    return files, list(_abridged(found, name))


def _abridged(warnings: Sequence[Finding], source: str) -> Iterator[Finding]:
    """Keep the first few warnings of each code, and sum up the rest in one more."""
    for code in dict.fromkeys(each.code for each in warnings):
        own = [each for each in warnings if each.code == code]
        yield from own[:_MAX_WARNINGS]
        if rest := [str(each.path) for each in own[_MAX_WARNINGS:]]:
            cause = f"has {counted(len(rest), 'more file')} like those: {first_few(rest, 3)}"
            yield Finding.warning(code, cause, "The report lists them.", path=source)
