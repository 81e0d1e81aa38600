"""The EXPORT steps: converting the recipe's `[[export]]` tables, and staging their files.

Each export has a key, which covers its options and its sources. The ledger keeps a receipt under
that key, so an export is made again only when its key changes or its files are damaged.
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyproj

from pipelines.convert.formats import FORMATS
from pipelines.convert.request import ConvertOptions, Request
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.publish import Publication
from pipelines.runtime.remote import relative_name
from pipelines.runtime.steps import run_directly
from pipelines.sources.context import SourceContext
from terrain_io.geo.crs import WGS84
from terrain_io.geo.targets import GridTarget
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import EXPORTS_FOLDER, FileRecord, Manifest
from terrain_io.support.errors import OutputError, RecipeError, TerrainError, UsageError
from terrain_io.support.findings import Finding, marked_known
from terrain_io.support.writer import remove, rename, same_files, same_place

if TYPE_CHECKING:
    from pipelines.convert.detection import Input

_SCRATCH = f"{STATE_FOLDER}/exporting"
_DEGREE_CELL_FORMATS = ("dted", "hgt")
_WIDEST_CELL_SPACING_M = 1000  # The posts of DTED level 0 are a little closer than this.
# These fields of `ConvertOptions` have other names in a recipe.
_RECIPE_KEYS = {"to_crs": "crs", "as_float": "float", "elevation_offset_m": "elevation_offset"}


@dataclass
class StagedExports:
    records: dict[str, dict[str, Any]] = field(default_factory=dict)  # These go in terrain.json.
    staged: list[str] = field(default_factory=list)  # These files differ from the published ones.
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class _ExportReceipt:
    """What the ledger keeps of an export, so that an unchanged one costs no work."""

    records: dict[str, dict[str, Any]]
    digests: dict[str, str | None]  # The ledger's hash is quicker to check than a SHA-256.
    findings: list[Finding]
    # The cache must keep these while the export is unchanged, to quicken its next change.
    cached_files: list[str]
    cached_results: list[str]


@dataclass(frozen=True)
class Exports:
    recipe: Recipe
    context: SourceContext
    requests: dict[str, Request]  # Each key is a path such as exports/city.tif.

    @classmethod
    def of(cls, recipe: Recipe, context: SourceContext) -> "Exports":
        """Check the tables against their formats, so that a mistake is refused before any work."""
        requests = {
            f"{EXPORTS_FOLDER}/{table.path}": _request(recipe, context, table)
            for table in recipe.exports
        }
        return cls(recipe, context, requests)

    def reasons(self, mosaic: Mosaic) -> dict[str, str]:
        """Give the reason why each export is out of date, for a dry run."""
        reasons = {}
        for name, key in self._keys(mosaic).items():
            if not (receipt := self._recall(key)):
                reasons[name] = "it is new, or its options or the sources have changed"
            elif not all(
                self._is_intact_in(self.context.output, receipt, n) for n in receipt.records
            ):
                reasons[name] = "it is not published as it was last made"
        return reasons

    def dropped(self, previous: Manifest) -> list[str]:
        """List the published files that belong to no table any longer, for a dry run."""

        def is_wanted(file: str) -> bool:
            # A DTE set is three files, of which its table names only the .TDD.
            return any(
                Path(file).is_relative_to(name)
                or (
                    request.to == "dte" and Path(file).with_suffix("") == Path(name).with_suffix("")
                )
                for name, request in self.requests.items()
            )

        files = sorted(file for file in previous.exports if not is_wanted(file))
        return [file for file in files if (self.context.output / file).exists()]

    def stage(
        self,
        publication: Publication,
        mosaic: Mosaic,
        database: Database,
        previous: Manifest | None,
        overwrite: bool,
    ) -> StagedExports:
        """Make each export that is out of date. `database` is the one that is being built."""
        result = StagedExports()
        known = {code for source in self.recipe.sources for code in source.known}
        for name, key in self._keys(mosaic).items():
            receipt = self._recall(key)
            if not (receipt and self._is_published_or_staged(receipt, publication)):
                make = partial(self._make, name, publication.staging, database)
                receipt = self.context.step(f"EXPORT {name.partition('/')[2]}", make)
                self.context.cache.ledger.remember(key, json.dumps(asdict(receipt)))
            result.records |= receipt.records
            result.staged += [
                file
                for file in receipt.records
                if not self._is_intact_in(publication.folder, receipt, file)
            ]
            result.findings += marked_known(receipt.findings, known)
        self._refuse_to_replace_others(result.staged, mosaic, previous, overwrite)
        return result

    def _keys(self, mosaic: Mosaic) -> dict[str, str]:
        """Fingerprint all that decides each export's bytes. `mosaic` is the data base's."""
        if not self.requests:
            return {}
        recipe, context = self.recipe, self.context
        shared = fingerprint(
            recipe.name,  # An exported data base records the recipe's name.
            recipe.values_key,
            context.datum_key,
            self._mosaic_key(mosaic),
            pyproj.proj_version_str,
        )
        keys = {}
        for name, request in self.requests.items():
            clip = context.clip.narrowed(request.options.area, None, context.finder.file)
            own_mosaic = self._own_mosaic(name)
            own_key = own_mosaic and self._mosaic_key(own_mosaic)
            keys[name] = fingerprint(
                name, request.to, request.options, self._digests(clip.files), shared, own_key
            )
        return keys

    def _own_mosaic(self, name: str) -> Mosaic | None:
        """Load an export's sources on its own grid, if it may read files that the lattice does not.

        With an `area`, the data base's mosaic has only the files that reach its nodes. Another grid
        may reach more, by wider pixels or beyond 84 degrees.
        """
        recipe, request = self.recipe, self.requests[name]
        has_area = recipe.settings.area or any(each.area for each in recipe.sources)
        is_off_lattice = request.options.is_regridded or request.to in _DEGREE_CELL_FORMATS
        if not (has_area and is_off_lattice):
            return None
        # These are slow to import, and most builds need none of them.
        from pipelines.convert.grids import open_one_grid
        from pipelines.convert.mosaics import read_mosaic

        request, source = replace(request, findings=[]), self._input(request, None)
        with _naming_export_in_errors(name, request):
            if request.options.is_regridded:
                return open_one_grid(request, source, in_metres=request.to == "dte").mosaic
            target = GridTarget.spaced(recipe.datum, WGS84, _WIDEST_CELL_SPACING_M)
            return read_mosaic(request, source, target)

    def _mosaic_key(self, mosaic: Mosaic) -> object:
        return [self._digests(source.files) for source in mosaic.sources.values()], mosaic.figures

    def _digests(self, files: Sequence[str]) -> list[tuple[str, str]]:
        ledger = self.context.cache.ledger
        return [(relative_name(file, self.recipe.folder), ledger.digest(file)) for file in files]

    def _input(self, request: Request, database: Database | None) -> "Input":
        from pipelines.convert.detection import Input  # It is slow to import.

        return Input(
            "recipe", request.source, [], recipe=self.recipe, database=database, is_checked=True
        )

    def _is_published_or_staged(self, receipt: _ExportReceipt, publication: Publication) -> bool:
        return all(
            self._is_intact_in(publication.folder, receipt, file)
            or self._is_intact_in(publication.staging, receipt, file)
            for file in receipt.records
        )

    def _recall(self, key: str) -> _ExportReceipt | None:
        """Return the receipt with this key, if any, and keep its entries in the cache."""
        cache = self.context.cache
        if not (text := cache.ledger.recall(key)):
            return None
        saved = json.loads(text)
        receipt = _ExportReceipt(**saved | {"findings": [Finding(**f) for f in saved["findings"]]})
        cache.used_names.update(receipt.cached_files)
        for result in receipt.cached_results:
            cache.ledger.recall(result)
        return receipt

    def _is_intact_in(self, folder: Path, receipt: _ExportReceipt, name: str) -> bool:
        return self.context.cache.ledger.digest_output(folder / name) == receipt.digests[name]

    def _make(self, name: str, staging: Path, database: Database) -> _ExportReceipt:
        from pipelines.convert.run import write_format  # It is slow to import.

        ledger = self.context.cache.ledger
        cache = replace(self.context.cache, used_names=set())
        request = replace(self.requests[name], cache=cache, findings=[])
        # Formats on the lattice are copied from the data base, so that the two cannot differ.
        has_other_lattice = request.options.asks_for_lattice and request.to != "nsline"
        source = self._input(request, None if has_other_lattice else database)
        shutil.rmtree(request.scratch, ignore_errors=True)
        try:
            with _naming_export_in_errors(name, request), ledger.noting_results() as results:
                write_format(request, source)
            records = dict(_move_to_staging(request.scratch / EXPORTS_FOLDER, staging))
        finally:
            shutil.rmtree(request.scratch, ignore_errors=True)
            self.context.cache.used_names |= cache.used_names
        return _ExportReceipt(
            records=records,
            digests={file: ledger.digest_output(staging / file) for file in records},
            # Findings about the sources' files are left out, as the build has them already.
            findings=[
                replace(each, path=name)
                for each in dict.fromkeys(request.findings)
                if each.path in (None, str(request.source))
            ],
            cached_files=sorted(cache.used_names),
            cached_results=sorted(results | cache.used_names),
        )

    def _refuse_to_replace_others(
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


@contextmanager
def _naming_export_in_errors(name: str, request: Request) -> Iterator[None]:
    try:
        yield
    except TerrainError as error:
        if error.path in (None, str(request.source), str(request.destination)):
            error.path = name
        raise


def _request(recipe: Recipe, context: SourceContext, table: ExportOptions) -> Request:
    # It is slow to import.
    from pipelines.convert.arguments import choose_format, inapplicable_option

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
    if option := inapplicable_option(request, "recipe"):
        key = _RECIPE_KEYS.get(option.name, option.name)
        raise refusal(
            f"`{key}` does not apply here", f"It is for {option.purpose.replace('--to ', '')}."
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
