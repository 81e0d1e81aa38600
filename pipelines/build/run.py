"""The one list of steps, from a recipe to a published data base."""

import os
import shutil
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.build.compute import compute_unit
from pipelines.build.guards import claim_output, refuse_emptied_folders, respect_other_files
from pipelines.build.plan import Plan, make_plan
from pipelines.build.receipts import (
    RECEIPTS_FOLDER,
    Receipt,
    is_intact,
    origins_name,
    read_receipt,
    receipt_name,
)
from pipelines.build.recipe import Recipe, load_recipe
from pipelines.build.report.write import HTML_REPORT, write_report
from pipelines.build.summary import BuildSummary, summarise
from pipelines.runtime.cache import Ledger
from pipelines.runtime.findings import Findings
from pipelines.runtime.publish import STATE_FOLDER, Publication, publishing
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.store.commit import commit_database, verify_staged
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import DataError, ErrorList, StrPath, TerrainError, raise_any

_LEDGER, _CACHE = "ledger.json", "cache"


def build(
    recipe: StrPath | Recipe,
    *,
    workers: Workers | None = None,
    full: bool = False,
    dry_run: bool = False,
    overwrite: bool = False,
    keep_stages: StrPath | None = None,
    step: StepRunner = run_directly,
) -> BuildSummary:
    """Bring the recipe's output up to date, computing only the files whose sources changed.

    `full` computes them all. `dry_run` writes nothing, and gives only `reasons` and `removed`.
    `overwrite` allows replacing a data base that no build made.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    state = recipe.output / STATE_FOLDER
    context = SourceContext(
        recipe,
        state / _CACHE,
        Ledger(None if full else state / _LEDGER),
        workers or Workers(),
        step,
        None if keep_stages is None or dry_run else Path(keep_stages).absolute(),
    )
    if dry_run:
        return _rehearse(context, full, overwrite)
    with publishing(recipe.output) as publication:
        return _Build(context, publication, full, overwrite).run()


@dataclass
class _Build:
    context: SourceContext
    publication: Publication
    full: bool
    overwrite: bool
    resumed: list[str] = field(default_factory=list)
    started_s: float = field(default_factory=time.perf_counter)

    def run(self) -> BuildSummary:
        context, step = self.context, self.context.step
        previous = claim_output(context.recipe.output, self.overwrite)
        if self.full:
            shutil.rmtree(context.cache_folder, ignore_errors=True)
        sources = step("READ SOURCES", partial(_load_sources, context))
        plan = step("PLAN", partial(make_plan, context, sources, full=self.full))
        respect_other_files(context, plan, previous, self.overwrite)
        refuse_emptied_folders(context.recipe, plan)
        fresh = step("OUTDATA, REPLICATE", partial(self._compute, plan))
        receipts = plan.published | fresh
        manifest = _manifest(context.recipe, receipts)
        summary = summarise(context, plan, receipts)
        summary.resumed = self.resumed
        staged = [name for receipt in fresh.values() for name in receipt.records]
        step("VERIFY", partial(verify_staged, self.publication, manifest, staged, context.workers))
        staged += [name(unit) for unit in fresh for name in (origins_name, receipt_name)]
        outdated = self._outdated_receipts(plan)
        summary.written, summary.removed = step(
            "PUBLISH",
            partial(commit_database, self.publication, manifest, previous, staged, outdated),
        )
        self._tidy()
        summary.seconds = round(time.perf_counter() - self.started_s, 2)
        summary.report = str(context.recipe.output / HTML_REPORT)
        step("REPORT", partial(write_report, self.publication, manifest, summary))
        return summary

    def _compute(self, plan: Plan) -> dict[str, Receipt]:
        staging = self.publication.staging
        due = [unit for unit in plan.units if unit.name in plan.reasons]
        receipts = {}
        for unit in due:
            left = read_receipt(staging, unit.name)
            if left and left.key == unit.key and is_intact(left, staging, Ledger()):
                receipts[unit.name] = left
        self.resumed = list(receipts)
        due = [unit for unit in due if unit.name not in receipts]
        computed = self.context.workers.map("build", partial(compute_unit, staging), due)
        return receipts | {unit.name: receipt for unit, receipt in zip(due, computed, strict=True)}

    def _outdated_receipts(self, plan: Plan) -> list[str]:
        names = {unit.name for unit in plan.units}
        paths = (self.publication.folder / RECEIPTS_FOLDER).glob("*")
        return [f"{RECEIPTS_FOLDER}/{path.name}" for path in paths if path.stem not in names]

    def _tidy(self) -> None:
        self.context.ledger.save(self.publication.state / _LEDGER)
        for path in self.context.cache_folder.glob("*"):
            if path.name not in self.context.used_cache_names:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _rehearse(context: SourceContext, full: bool, overwrite: bool) -> BuildSummary:
    previous = claim_output(context.recipe.output, overwrite)
    with TemporaryDirectory() as scratch:
        if context.cache_folder.is_dir() and not full:
            shutil.copytree(
                context.cache_folder, scratch, copy_function=os.symlink, dirs_exist_ok=True
            )
        context.cache_folder = Path(scratch)
        plan = make_plan(context, _load_sources(context), full=full)
    respect_other_files(context, plan, previous, overwrite)
    summary = summarise(context, plan, plan.published)
    planned = {unit.name for unit in plan.units}
    summary.removed = [
        n for n in (previous.files if previous else ()) if n.split(".")[0] not in planned
    ]
    summary.is_dry_run = True
    return summary


def _load_sources(context: SourceContext) -> list[Source]:
    """Every source is tried, so that one run lists every bad file."""
    context.findings = Findings()  # a retry starts afresh
    sources, fatal = [], []
    for number, options in enumerate(context.recipe.sources, 1):
        errors_before = len(context.findings.errors)
        try:
            sources.append(options.load(context))
        except TerrainError as error:
            fatal += error.errors if isinstance(error, ErrorList) else [error]
            continue
        is_wholly_bad = len(context.findings.errors) > errors_before and not sources[-1].windows()
        if is_wholly_bad and context.recipe.settings.on_error == "skip":
            fatal.append(DataError(f"source {number} has no good file left, so it is not skipped"))
    errors = [*context.findings.errors, *fatal]
    if fatal or (errors and context.recipe.settings.on_error == "fail"):
        raise_any(errors, f"the sources have {len(errors)} problems, so nothing was changed:")
    return sources


def _manifest(recipe: Recipe, receipts: dict[str, Receipt]) -> Manifest:
    files = {
        name: record for receipt in receipts.values() for name, record in receipt.records.items()
    }
    if not files:
        inputs = list(
            dict.fromkeys(name for receipt in receipts.values() for name in receipt.inputs)
        )
        raise DataError(
            "no node of the 500 m lattice gets a value from the sources, so nothing was changed",
            "They are all voids, lie between the nodes, or lie beyond 84 degrees.",
            path=", ".join(inputs[:3]) or None,
        )
    sources = [source.for_the_record() for source in recipe.sources]
    provenance = {
        "made_by": "build",
        "out_of_range": recipe.settings.out_of_range,
        "sources": sources,
    }
    return Manifest(
        recipe.settings.layout, recipe.datum, recipe.settings.elevation_offset, files, provenance
    )
