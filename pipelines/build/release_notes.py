"""What a build records of a release, and what it makes of an earlier rollback."""

from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.build.gate.figures import GateVerdict
from pipelines.build.plan import Plan, relative_name
from pipelines.build.receipts import origins_name, read_receipt
from pipelines.build.summary import BuildSummary
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.reading import Recipe
from pipelines.runtime.publish import Publication
from pipelines.runtime.remote import NOTE_SUFFIX, name_of_mirrored, redacted
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import Release
from terrain_io.raster.stand_in import read_stand_in
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding

_NAMES_SHOWN = 5


def source_checksums(recipe: Recipe, context: SourceContext, plan: Plan) -> dict[str, str | None]:
    """List each source file's SHA-256; None for a remote file that was fetched only in part."""
    files = {file for unit in plan.units for part in unit.parts for file in part.mosaic.files}
    checksums: dict[str, str | None] = {}
    for file in sorted(files):
        if not file.endswith(NOTE_SUFFIX):
            is_partial = name_of_mirrored(file) and read_stand_in(Path(file))
            sha256 = None if is_partial else context.cache.ledger.stamp(file).sha256
            checksums[relative_name(file, recipe.folder)] = sha256
    return checksums


def release_notes(recipe: Recipe, summary: BuildSummary, sources: dict[str, str | None]) -> Release:
    return Release(
        made_by="convert" if recipe.is_conversion else "build",
        recipe=None if recipe.is_conversion else _recipe_tables(recipe),
        changes=asdict(summary.changes) if summary.changes else {},
        gate=asdict(summary.gate) if summary.gate else None,
        sources=sources,
    )


def _recipe_tables(recipe: Recipe) -> dict[str, Any]:
    tables = {"name": recipe.name, **recipe.settings.model_dump(mode="json", exclude_none=True)}
    tables["source"] = [source.for_the_record() for source in recipe.sources]
    if recipe.gate:
        tables["gate"] = recipe.gate.model_dump(mode="json", exclude_defaults=True)
    if recipe.exports:
        dump = partial(ExportOptions.model_dump, mode="json", by_alias=True, exclude_defaults=True)
        tables["export"] = list(map(dump, recipe.exports))
    return {key: redacted(value) for key, value in tables.items()}


def origin_files(
    publication: Publication, fresh: Collection[str], staged: Manifest, manifest: Manifest
) -> dict[str, Path]:
    """Find the maps of sources for a manifest: the `staged` one, or the one that it replaces."""
    folder, found = publication.folder, {}
    for name, record in manifest.files.items():
        if manifest is staged:
            found[name] = (publication.staging if name in fresh else folder) / origins_name(name)
        elif (receipt := read_receipt(folder, name)) and receipt.records.get(name) == record:
            found[name] = folder / origins_name(name)
    return {name: path for name, path in found.items() if path.is_file()}


def is_withdrawn(manifest: Manifest, last: Release | None) -> bool:
    """Tell whether this is the very data that a rollback withdrew."""
    return bool(last and {manifest.data_sha256, manifest.lattice_sha256} & set(last.withdrawn))


def withdrawn_verdict(verdict: GateVerdict | None, last: Release, accept: bool) -> GateVerdict:
    rule = f"it would publish again what a rollback withdrew{_reason(last)}"
    broken, checkpoints = (verdict.broken, verdict.checkpoints) if verdict else ([], None)
    return GateVerdict("accepted" if accept else "held", [rule, *broken], checkpoints)


def withdrawn_warnings(manifest: Manifest, last: Release | None) -> list[Finding]:
    """Warn if the sources have changed since a rollback, but not for each file it withdrew."""
    withdrawn = set(last.withdrawn if last else ())
    names = [name for name, sha256 in manifest.checksums.items() if sha256 in withdrawn]
    if not (last and names):
        return []
    cause = f"is published again just as it was when a rollback withdrew it{_reason(last)}"
    remedy = "If it is still wrong, mend its sources or roll back again."
    return [Finding.warning("withdrawn-data", cause, remedy, path=first_few(names, _NAMES_SHOWN))]


def _reason(last: Release) -> str:
    return f" (release {last.number}: {last.reason})" if last.restores else ""
