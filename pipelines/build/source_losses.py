"""Warning when a source gives less than it did in the published data base.

Comparing the two data bases shows no loss if an earlier source fills the gap, so the sources'
files and shares are compared here.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pipelines.build.gate.figures import area_text
from pipelines.build.plan import Plan
from pipelines.build.receipts import Receipt, read_receipts
from pipelines.build.report.write import read_report
from pipelines.build.short_names import local_roots
from pipelines.build.summary import BuildSummary, source_path_shortener
from pipelines.recipe.reading import Recipe
from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import NOTE_SUFFIX, is_url
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.releases import History
from terrain_io.support.findings import Finding, marked_known, renamed

_MIN_NODES_LOST = 100  # This is 25 km2. Mending a void, or a line of a sheet, moves fewer.


def source_losses(
    recipe: Recipe, plan: Plan, previous: Manifest | None, summary: BuildSummary
) -> list[Finding]:
    """Warn of each file that the published data base was made from, and that this build lacks.

    Ground can also go from inside a file, as when an archive loses a member. That shows as a source
    that gives fewer nodes their value. What the recipe itself no longer asks for is not a loss.
    """
    if previous is None:
        return []
    # The trip through JSON makes tuples into lists, as they are in terrain.json.
    records = json.loads(json.dumps([source.for_the_record() for source in recipe.sources]))
    before: Any = previous.provenance.get("sources") or []
    area = json.loads(json.dumps(recipe.settings.area or None))
    is_same_recipe = (before, previous.provenance.get("area")) == (records, area)
    receipts = read_receipts(recipe.output, known=plan.published)
    # After a rollback or an update, the receipts and the report describe other data.
    current = [each for each in receipts if each.records.items() <= previous.files.items()]
    dropped = _dropped_inputs(recipe, plan, previous, current)
    losses = list(_lost_file_warnings(recipe, dropped, before, is_same_recipe, summary))
    is_comparable = (
        is_same_recipe and previous.datum.name == recipe.datum.name and current == receipts
    )
    if is_comparable and not (losses or summary.skipped_sources or summary.is_dry_run):
        losses += _lost_ground_warnings(recipe, summary)
    return renamed(source_path_shortener(recipe), losses)


def _dropped_inputs(
    recipe: Recipe, plan: Plan, previous: Manifest, receipts: list[Receipt]
) -> dict[str, str | None]:
    """Map each file that is no longer read to a new file with the same bytes, if there is one.

    The receipts name the files that were read. Where some are lacking, the release's record does.
    """
    old: dict[str, str | None] = {n: digest for r in receipts for n, digest in r.inputs.items()}
    new = {name: digest for unit in plan.units for name, digest in unit.inputs.items()}
    added = {digest: name for name, digest in new.items() if name not in old}
    if previous.files.keys() - {name for each in receipts for name in each.records}:
        history = History(LocalFolder(recipe.output))
        last = None if history.unrecorded else history.last
        released = history.with_sources(last).sources if last else {}
        if released.keys() - new.keys():
            for name in new.keys() - released.keys():
                if (recipe.folder / name).is_file():
                    added[FileRecord.of_file(recipe.folder / name).sha256] = name
            old = released | old
    return {name: added.get(old[name] or "") for name in sorted(old.keys() - new.keys())}


def _lost_file_warnings(
    recipe: Recipe,
    dropped: dict[str, str | None],
    sources_before: list[Mapping[str, Any]],
    is_same_recipe: bool,
    summary: BuildSummary,
) -> Iterator[Finding]:
    shorten = source_path_shortener(recipe)
    strays = set(summary.stray_files)

    def roots(record: Mapping[str, Any]) -> list[Path]:
        return [resolve_path(recipe.folder, str(root)) for root in local_roots(record)]

    roots_before = [root for record in sources_before for root in roots(record)]
    roots_now = [(source, roots(source.for_the_record())) for source in recipe.sources]
    for name, new_name in dropped.items():
        path = recipe.folder / name
        owners = [source for source, own in roots_now if any(map(path.is_relative_to, own))]
        if name.endswith(NOTE_SUFFIX):
            continue
        if is_url(name):
            fate = "is no longer among its server's files" if is_same_recipe else None
            owners = list(recipe.sources)
        elif shorten(name) in strays:
            fate = "is no longer taken as a source"
        elif path.exists() or (not owners and any(map(path.is_relative_to, roots_before))):
            fate = None  # The recipe has stopped asking for it.
        else:
            fate = "is gone"
        if fate and new_name:
            # A sheet or a tile may be placed by its name, so a new name can move its ground.
            is_renamed = _stem(new_name) != _stem(name)
            fate = f"is now named {new_name}" if is_renamed and summary.written else None
        if fate:
            loss = Finding.warning(
                "vanished-source",
                f"{fate}, and the published data base was made from it",
                "Put it back, unless that was meant: its ground now has other values, or none.",
                path=name,
            )
            yield from marked_known([loss], {code for source in owners for code in source.known})


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.casefold()


def _lost_ground_warnings(recipe: Recipe, summary: BuildSummary) -> Iterator[Finding]:
    """Warn of each source that has lost nodes to the sources before it."""
    published = read_report(recipe.output).get("sources", [])
    if len(published) != len(summary.sources):
        return
    for values in ("heights", "codes"):
        filled_in = 0  # This counts the nodes that the earlier sources have gained.
        for index, (old, new) in enumerate(zip(published, summary.sources, strict=True)):
            gain = getattr(new, values) - old[values]
            if (lost := min(-gain, filled_in)) >= _MIN_NODES_LOST:
                loss = Finding.warning(
                    "shrunken-source",
                    f"gives {area_text(lost)} less of {values} than in the published data base,"
                    " and an earlier source fills in",
                    "Look for a file that was cut short, or an archive or list that lost a member.",
                    path=new.path or f"source {index + 1}",
                )
                yield from marked_known([loss], recipe.sources[index].known)
            filled_in += gain
