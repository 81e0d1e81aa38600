"""EXPORT: the recipe's `[[export]]` tables, converted and staged to be published with the build."""

import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyproj

from pipelines.build.plan import relative_name
from pipelines.convert.formats import FORMATS
from pipelines.convert.request import ConvertOptions, Request
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.publish import Publication
from pipelines.runtime.steps import run_directly
from pipelines.sources.context import SourceContext
from terrain_io.geo.lattice import SPACING_M
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import EXPORTS_FOLDER, FileRecord, Manifest
from terrain_io.support.errors import OutputError, RecipeError, TerrainError, UsageError
from terrain_io.support.findings import Finding, marked_known
from terrain_io.support.writer import remove, rename, same_files, same_place

_SCRATCH = f"{STATE_FOLDER}/exporting"
_KEYS = {"to_crs": "crs", "as_float": "float", "elevation_offset_m": "elevation_offset"}


@dataclass
class StagedExports:
    records: dict[str, dict[str, Any]] = field(default_factory=dict)  # for terrain.json
    staged: list[str] = field(default_factory=list)  # the files that differ from the published
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class _ExportReceipt:
    """What the ledger keeps of an export, so that an unchanged one costs no work."""

    records: dict[str, dict[str, Any]]
    digests: dict[str, str | None]  # of the same files, by the ledger's quicker hash
    findings: list[Finding]
    cached_files: list[str]  # these and the results are kept for the next change to its sources
    cached_results: list[str]


@dataclass(frozen=True)
class Exports:
    recipe: Recipe
    context: SourceContext
    requests: dict[str, Request]  # by a path such as exports/city.tif

    @classmethod
    def of(cls, recipe: Recipe, context: SourceContext) -> "Exports":
        """Check the tables against their formats, so that a slip is refused before any work."""
        requests = {
            f"{EXPORTS_FOLDER}/{table.path}": _request(recipe, context, table)
            for table in recipe.exports
        }
        return cls(recipe, context, requests)

    def reasons(self, mosaic: Mosaic) -> dict[str, str]:
        """Say why each export that is out of date is so."""
        reasons = {}
        for name, key in self._keys(mosaic).items():
            if not (receipt := self._recall(key)):
                reasons[name] = "it is new, or its options or the sources have changed"
            elif self._may_read_other_files(name):
                reasons[name] = "its posts are so wide that they may take in files beyond the area"
            elif not all(self._lies_in(self.context.output, receipt, n) for n in receipt.records):
                reasons[name] = "it is not published as it was last made"
        return reasons

    def stage(
        self,
        publication: Publication,
        mosaic: Mosaic,
        database: Database,
        previous: Manifest | None,
        overwrite: bool,
    ) -> StagedExports:
        """Make each export that is out of date. `database` is the one that is about to be."""
        done = StagedExports()
        known = {code for source in self.recipe.sources for code in source.known}
        for name, key in self._keys(mosaic).items():
            receipt = None if self._may_read_other_files(name) else self._recall(key)
            folders = publication.folder, publication.staging
            if not receipt or not all(
                any(self._lies_in(folder, receipt, file) for folder in folders)
                for file in receipt.records
            ):
                make = partial(self._make, name, publication.staging, database)
                receipt = self.context.step(f"EXPORT {name.partition('/')[2]}", make)
                self.context.cache.ledger.remember(key, json.dumps(asdict(receipt)))
            done.records |= receipt.records
            done.staged += [
                file for file in receipt.records if not self._lies_in(folders[0], receipt, file)
            ]
            done.findings += marked_known(receipt.findings, known)
        self._spare_other_files(done.staged, mosaic, previous, overwrite)
        return done

    def _may_read_other_files(self, name: str) -> bool:
        """Tell whether it may read files that the data base does not, and so its key lacks."""
        has_area = self.recipe.settings.area or any(each.area for each in self.recipe.sources)
        return bool(has_area) and (self.requests[name].options.resolution_m or 0) > SPACING_M

    def _keys(self, mosaic: Mosaic) -> dict[str, str]:
        if not self.requests:
            return {}
        recipe, context = self.recipe, self.context

        def contents(files: Sequence[str]) -> list[tuple[str, str]]:
            return [
                (relative_name(f, recipe.folder), context.cache.ledger.digest(f)) for f in files
            ]

        inputs = fingerprint(
            recipe.name,  # an exported data base records it
            recipe.values_key,
            context.datum_key,
            [contents(source.files) for source in mosaic.sources.values()],
            mosaic.figures,
            pyproj.proj_version_str,
        )
        return {
            name: fingerprint(
                name,
                request.to,
                request.options,
                contents(
                    context.clip.narrowed(request.options.area, None, context.finder.file).files
                ),
                inputs,
            )
            for name, request in self.requests.items()
        }

    def _recall(self, key: str) -> _ExportReceipt | None:
        cache = self.context.cache
        if not (text := cache.ledger.recall(key)):
            return None
        saved = json.loads(text)
        receipt = _ExportReceipt(**saved | {"findings": [Finding(**f) for f in saved["findings"]]})
        cache.used_names.update(receipt.cached_files)
        for result in receipt.cached_results:
            cache.ledger.recall(result)
        return receipt

    def _lies_in(self, folder: Path, receipt: _ExportReceipt, name: str) -> bool:
        return self.context.cache.ledger.digest_output(folder / name) == receipt.digests[name]

    def _make(self, name: str, staging: Path, database: Database) -> _ExportReceipt:
        from pipelines.convert.detection import Input  # slow to import, and most builds need none
        from pipelines.convert.run import write_format

        recipe, ledger = self.recipe, self.context.cache.ledger
        cache = replace(self.context.cache, used_names=set())
        request = replace(self.requests[name], cache=cache, findings=[])
        # Formats on the lattice are copied from the data base, so that the two cannot differ.
        own = None if request.options.asks_for_lattice and request.to != "nsline" else database
        source = Input("recipe", request.source, [], recipe=recipe, database=own, is_checked=True)
        shutil.rmtree(request.scratch, ignore_errors=True)
        try:
            with ledger.noting_results() as results:
                write_format(request, source)
            records = dict(_move_to_staging(request.scratch / EXPORTS_FOLDER, staging))
        except TerrainError as error:
            if error.path in (None, str(request.source), str(request.destination)):
                error.path = name
            raise
        finally:
            shutil.rmtree(request.scratch, ignore_errors=True)
            self.context.cache.used_names |= cache.used_names
        return _ExportReceipt(
            records=records,
            digests={file: ledger.digest_output(staging / file) for file in records},
            # What is doubtful in a source's files, the build says itself.
            findings=[
                replace(each, path=name)
                for each in dict.fromkeys(request.findings)
                if each.path in (None, str(request.source))
            ],
            cached_files=sorted(cache.used_names),
            cached_results=sorted(results | cache.used_names),
        )

    def _spare_other_files(
        self,
        staged: Sequence[str],
        mosaic: Mosaic,
        previous: Manifest | None,
        overwrite: bool,
    ) -> None:
        output, ours = self.context.output, previous.exports if previous else {}
        paths = [output / name for name in {*staged, *ours}]
        for path, _ in same_files(paths, mosaic.files):
            raise same_place(path)
        for name in staged:
            if name not in ours and not overwrite and (output / name).exists():
                raise OutputError(
                    "already exists, and this build did not make it",
                    "Move it, or pass --overwrite to replace it.",
                    path=output / name,
                    code="output-exists",
                )


def _request(recipe: Recipe, context: SourceContext, table: ExportOptions) -> Request:
    from pipelines.convert.arguments import choose_format, inapplicable_option  # slow to import

    def refusal(cause: str, remedy: str) -> RecipeError:
        return RecipeError(f"export {table.path}: {cause}", remedy, path=context.recipe_path)

    scratch = context.output / _SCRATCH
    destination = scratch / EXPORTS_FOLDER / table.path
    try:
        to = choose_format(table.to, destination)
    except UsageError as error:
        remedy = f"Set `to` to one of {', '.join(FORMATS)}, with a path that suits it."
        raise refusal(error.cause, remedy) from None
    request = Request(
        source=context.recipe_path,
        destination=destination,
        to=to,
        overwrite=True,
        options=ConvertOptions(
            datum=table.datum,
            elevation_offset_m=table.elevation_offset,
            unit=table.unit,
            to_crs=table.crs,
            resolution_m=table.resolution_m,
            level=table.level,
            sheets=table.sheets,
            interval=table.interval,
            area=table.area,
            bands=table.bands,
            as_float=table.as_float,
        ),
        workers=context.workers,
        step=run_directly,
        scratch=scratch,
        cache=context.cache,
    )
    if idle := inapplicable_option(request, "recipe"):
        key = _KEYS.get(idle.name, idle.name)
        raise refusal(
            f"`{key}` does not apply here", f"It is for {idle.purpose.replace('--to ', '')}."
        )
    return request


def _move_to_staging(folder: Path, staging: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Move the files of an export, and give each one's name and entry in terrain.json."""
    for path in sorted(folder.rglob("*")):
        if path.is_file() and STATE_FOLDER not in path.relative_to(folder).parts:
            name = path.relative_to(folder.parent).as_posix()
            file = FileRecord.of_file(path)
            record = {"sha256": file.sha256, "size_bytes": file.size_bytes}
            # A held or failed build may have staged a folder here, or a file where a folder goes.
            for stale in (staging / name, *filter(Path.is_file, (staging / name).parents)):
                remove(stale)
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            rename(path, staging / name)
            yield name, record
