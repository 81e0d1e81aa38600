"""What a build records of a release in the history: its recipe, changes and sources."""

from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.build.plan import Plan
from pipelines.build.receipts import origins_name, read_receipt
from pipelines.build.summary import BuildSummary
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import Ledger
from pipelines.runtime.publish import Publication
from pipelines.runtime.remote import NOTE_SUFFIX, name_of_mirrored, redacted, relative_name
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import Release
from terrain_io.raster.stand_in import read_stand_in


def release_notes(recipe: Recipe, plan: Plan, summary: BuildSummary, ledger: Ledger) -> Release:
    return Release(
        made_by="build",
        recipe=_recipe_tables(recipe),
        changes=asdict(summary.changes) if summary.changes else {},
        gate=asdict(summary.gate) if summary.gate else None,
        sources=_source_checksums(recipe, plan, ledger) if ledger.with_sha256 else {},
    )


def _source_checksums(recipe: Recipe, plan: Plan, ledger: Ledger) -> dict[str, str | None]:
    """List each source file's SHA-256; None for a remote file that was fetched only in part."""
    files = {file for unit in plan.units for file in unit.files}
    checksums: dict[str, str | None] = {}
    for file in sorted(files):
        if not file.endswith(NOTE_SUFFIX):
            is_partial = name_of_mirrored(file) and read_stand_in(Path(file))
            sha256 = None if is_partial else ledger.sha256(file)
            checksums[relative_name(file, recipe.folder)] = sha256
    return checksums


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
    publication: Publication, computed_units: Collection[str], staged: Manifest, manifest: Manifest
) -> dict[str, Path]:
    """Find the file of origins that goes with each data file of `manifest`.

    That manifest is either the `staged` one, or the published one that it replaces.
    """
    folder, found = publication.folder, {}
    for name, record in manifest.files.items():
        if manifest is staged:
            home = publication.staging if name in computed_units else folder
            found[name] = home / origins_name(name)
        elif (receipt := read_receipt(folder, name)) and receipt.records.get(name) == record:
            found[name] = folder / origins_name(name)
    return {name: path for name, path in found.items() if path.is_file()}
