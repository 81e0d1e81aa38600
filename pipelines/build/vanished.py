"""Noticing that a source gives less than it did. The gate sees no loss if another fills in."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pipelines.build.gate.figures import area_text
from pipelines.build.plan import Plan
from pipelines.build.receipts import RECEIPTS_FOLDER, read_receipt
from pipelines.build.recipe import Recipe
from pipelines.build.report.write import read_report
from pipelines.build.short_names import local_roots
from pipelines.build.summary import BuildSummary, naming_sources
from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import NOTE_SUFFIX, is_url
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.findings import Finding, marked_known, renamed

_LEAST_NODES_LOST = 100  # 25 km2; mending a line of a sheet or a void moves fewer


def source_losses(
    recipe: Recipe, plan: Plan, previous: Manifest | None, summary: BuildSummary
) -> list[Finding]:
    """Warn of each file that the published data base was made from, and that this build lacks.

    Ground can also go from inside a file, as when an archive loses a member. That shows as a source
    that has the last word on fewer nodes. What the recipe itself no longer asks for is no loss.
    """
    if previous is None:
        return []
    records = json.loads(json.dumps([source.for_the_record() for source in recipe.sources]))
    before: Any = previous.provenance.get("sources") or []
    area = json.loads(json.dumps(recipe.settings.area or None))
    is_same_recipe = (before, previous.provenance.get("area")) == (records, area)
    losses = list(_vanished_files(recipe, plan, before, is_same_recipe, summary))
    is_comparable = is_same_recipe and previous.datum.name == recipe.datum.name
    if is_comparable and not (losses or summary.skipped_sources or summary.is_dry_run):
        losses += _shrunken_sources(recipe, summary)
    return renamed(naming_sources(recipe), losses)


def _vanished_files(
    recipe: Recipe,
    plan: Plan,
    sources_before: list[Mapping[str, Any]],
    is_same_recipe: bool,
    summary: BuildSummary,
) -> Iterator[Finding]:
    saved = (recipe.output / RECEIPTS_FOLDER).glob("*.json")
    receipts = [plan.published.get(p.stem) or read_receipt(recipe.output, p.stem) for p in saved]
    old = {name: digest for each in receipts if each for name, digest in each.inputs.items()}
    new = {name: digest for unit in plan.units for name, digest in unit.inputs.items()}
    added_by_digest = {digest: name for name, digest in new.items() if name not in old}
    short, strays = naming_sources(recipe), set(summary.stray_files)

    def roots(record: Mapping[str, Any]) -> list[Path]:
        return [resolve_path(recipe.folder, str(root)) for root in local_roots(record)]

    roots_before = [root for record in sources_before for root in roots(record)]
    roots_now = [(source, roots(source.for_the_record())) for source in recipe.sources]
    for name in sorted(old.keys() - new.keys()):
        path, successor = recipe.folder / name, added_by_digest.get(old[name])
        owners = [source for source, own in roots_now if any(map(path.is_relative_to, own))]
        if name.endswith(NOTE_SUFFIX):
            continue
        if is_url(name):
            fate = "is no longer among its server's files" if is_same_recipe else None
            owners = list(recipe.sources)
        elif short(name) in strays:
            fate = "is no longer taken as a source"
        elif path.exists() or (not owners and any(map(path.is_relative_to, roots_before))):
            fate = None
        else:
            fate = "is gone"
        if fate and successor:
            # A sheet or a tile may be placed by its name, so a new name can move its ground.
            is_renamed = _stem(successor) != _stem(name)
            fate = f"is now named {successor}" if is_renamed and summary.written else None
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


def _shrunken_sources(recipe: Recipe, summary: BuildSummary) -> Iterator[Finding]:
    published = read_report(recipe.output).get("sources", [])
    if len(published) != len(summary.sources):
        return
    for values in ("heights", "codes"):
        filled_in = 0  # the nodes that the earlier sources have gained
        for index, (old, new) in enumerate(zip(published, summary.sources, strict=True)):
            gain = getattr(new, values) - old[values]
            if (lost := min(-gain, filled_in)) >= _LEAST_NODES_LOST:
                loss = Finding.warning(
                    "shrunken-source",
                    f"gives {area_text(lost)} less of {values} than in the published data base,"
                    " and an earlier source fills in",
                    "Look for a file that was cut short, or an archive or list that lost a member.",
                    path=new.path or f"source {index + 1}",
                )
                yield from marked_known([loss], recipe.sources[index].known)
            filled_in += gain
