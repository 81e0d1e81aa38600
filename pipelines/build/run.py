"""The one list of steps, from a recipe to a published data base."""

import logging
import time
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from pipelines.build.adjustments import load_sources
from pipelines.build.agreement import recorded_adjustments
from pipelines.build.exports import Exports
from pipelines.build.gate_step import Gate, Judgement
from pipelines.build.guards import (
    check_plan,
    claim_output,
)
from pipelines.build.kept_stages import keeping_stages
from pipelines.build.plan import Plan, make_plan
from pipelines.build.receipts import (
    RECEIPTS_FOLDER,
    Receipt,
    origins_name,
    receipt_name,
)
from pipelines.build.release_notes import (
    is_withdrawn,
    origin_files,
    release_notes,
    source_checksums,
    withdrawn_verdict,
    withdrawn_warnings,
)
from pipelines.build.report.write import (
    HELD_HTML,
    HELD_JSON,
    HTML_REPORT,
    Report,
    report_state,
    save_held_report,
    stage_report,
)
from pipelines.build.source_losses import source_losses
from pipelines.build.staging import resume_staged, stage_units
from pipelines.build.summary import BuildSummary, HeldError, summarise
from pipelines.recipe.reading import Recipe, load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.ledger import LEDGER_NAME, Ledger
from pipelines.runtime.processes import sharing_worker_pools
from pipelines.runtime.publish import Publication, publishing, publishing_dry_run
from pipelines.runtime.remote import naming_urls_in_errors
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from pipelines.sources.context import SourceContext
from pipelines.store.commit import commit_database, dropped_files, staged_database, verify_staged
from pipelines.store.releasing import StagedRelease, stage_release
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History
from terrain_io.support.errors import DataError, StrPath
from terrain_io.support.findings import Finding, warning_texts, with_findings

_CACHE = "cache"

_log = logging.getLogger(__name__)


@naming_urls_in_errors()
def build(
    recipe: StrPath | Recipe,
    *,
    workers: Workers | None = None,
    full: bool = False,
    dry_run: bool = False,
    overwrite: bool = False,
    keep_stages: StrPath | None = None,
    step: StepRunner = run_directly,
    accept: bool = False,
) -> BuildSummary:
    """Bring a recipe's data base up to date, computing only the files whose sources changed.

    The new files are verified before any is published, so a build that fails changes nothing.

    Parameters
    ----------
    recipe : path or Recipe
        The recipe's TOML file, or the result of `load_recipe`.
    workers : Workers, optional
        Where the work runs. The default is one local worker for each core.
    full : bool, default False
        Whether to compute every file, even if its sources have not changed.
    dry_run : bool, default False
        Whether only to plan. The summary's `reasons` and `removed` then say what a build would do.
    overwrite : bool, default False
        Whether to replace a data base that no build made.
    keep_stages : path, optional
        A folder in which to save the intermediate files of hand-scaled sheets.
    step : callable, optional
        Runs each step, as ``step(name, function)``. The default calls the function directly.
    accept : bool, default False
        Whether to publish a build that the gate would hold.

    Returns
    -------
    BuildSummary
        What was built, with the findings.

    Raises
    ------
    HeldError
        If the build breaks a rule of the recipe's `[gate]`, or would undo a rollback. Its staged
        files are kept, so a run with `accept` need not compute them again.
    OutputError
        If it would replace a source, or files that no build made.
    TerrainError
        If the recipe or a source is bad.

    Examples
    --------
    >>> summary = build("sample/recipe.toml", workers=Workers(1))
    >>> sorted(summary.files)
    ['NJ16', 'NM09', 'NM10']
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    state = recipe.output / STATE_FOLDER
    has_history = recipe.settings.keep_releases != 0 and not recipe.is_conversion
    ledger = Ledger(None if full else state / LEDGER_NAME, with_sha256=has_history)
    cache = Cache(state / _CACHE, ledger)
    context = replace(recipe.context(cache), workers=workers or Workers(), step=step)
    if dry_run:
        with sharing_worker_pools():
            return _dry_run(recipe, context, full, overwrite)
    stages = None if keep_stages is None else Path(keep_stages).absolute()
    with publishing(recipe.output) as publication, sharing_worker_pools(), cache.blaming_changes():
        return _Build(recipe, context, publication, full, overwrite, accept, stages).run()


@dataclass
class _Build:
    recipe: Recipe
    context: SourceContext
    publication: Publication
    full: bool
    overwrite: bool
    accept: bool
    stages_folder: Path | None
    resumed: list[str] = field(default_factory=list)
    started_s: float = field(default_factory=time.perf_counter)

    def run(self) -> BuildSummary:
        recipe, context, step = self.recipe, self.context, self.context.step
        previous = claim_output(context.output, self.overwrite)
        if self.full:
            context.cache.clear()
        gate, exports = Gate.of(recipe, context), Exports.of(recipe, context)
        with keeping_stages(context, self.stages_folder):
            sources = load_sources(recipe, context)
        plan = step("PLAN", partial(make_plan, recipe, context, sources, full=self.full))
        check_plan(recipe, context, plan, previous, self.overwrite)
        _log.info("files to compute: %d of %d", len(plan.reasons), len(plan.units))
        fresh = self._compute(plan)
        receipts = plan.published | fresh
        manifest = _manifest(recipe, plan, receipts)
        summary = summarise(recipe, context, plan, receipts)
        summary.resumed = self.resumed
        for name, reason in summary.reasons.items():
            _log.debug("%s was computed: %s", name, reason)
        staged = [name for receipt in fresh.values() for name in receipt.records]
        step("VERIFY", partial(verify_staged, self.publication, manifest, staged, context.workers))
        self.publication.keeps_staged = not recipe.is_conversion
        database = staged_database(self.publication, manifest, staged)
        staged += [name(unit) for unit in fresh for name in (origins_name, receipt_name)]
        summary.written = self.publication.differing(n for n in staged if n in manifest.files)
        exported = exports.stage(self.publication, plan.mosaic, database, previous, self.overwrite)
        manifest = replace(manifest, exports=exported.records)
        staged += exported.staged
        summary.exports, summary.exports_written = list(exported.records), exported.staged
        summary.findings += exported.findings
        summary.removed = dropped_files(context.output, manifest, previous)
        made_by = "convert" if recipe.is_conversion else "build"
        marks = {"state": report_state(manifest, summary, made_by), "made_by": made_by}
        marks |= {"gate_key": gate.key} if gate.key else {}
        losses = source_losses(recipe, plan, previous, summary)
        last = History(LocalFolder(context.output)).last
        is_held_back = is_withdrawn(manifest, last) and not recipe.is_conversion
        losses += [] if is_held_back else withdrawn_warnings(manifest, last)
        judge = partial(
            gate.run, plan, database, previous, summary, losses, marks["state"], self.accept
        )
        judgement = Judgement() if recipe.is_conversion else step("GATE", judge)
        if last and is_held_back:
            judgement.verdict = withdrawn_verdict(judgement.verdict, last, self.accept)
        self._conclude(summary, judgement)
        has_history = context.cache.ledger.with_sha256
        checksums = source_checksums(recipe, context, plan) if has_history else {}
        report = Report(summary, database, judgement.comparison, marks)
        # All that needs room is written before the commit, so that a full disk changes nothing.
        context.cache.save(self.publication.state / LEDGER_NAME)
        if summary.is_held:
            step("HOLD", partial(self._hold, report))
        release = self._stage_release(summary, manifest, previous, fresh, checksums)
        staged += step("REPORT", partial(stage_report, self.publication, report))
        outdated = [*self._outdated_receipts(plan), HELD_HTML, HELD_JSON]
        commit = partial(commit_database, self.publication, manifest, previous, staged, outdated)
        step("PUBLISH", partial(commit, release=release))
        context.cache.drop_unused()
        return summary

    def _stage_release(
        self,
        summary: BuildSummary,
        manifest: Manifest,
        previous: Manifest | None,
        fresh: dict[str, Receipt],
        checksums: dict[str, str | None],
    ) -> StagedRelease:
        release = stage_release(
            self.publication,
            manifest,
            previous,
            release_notes(self.recipe, summary, checksums),
            keep=self.recipe.settings.keep_releases,
            origins=partial(origin_files, self.publication, fresh, manifest),
        )
        summary.release, summary.is_new_release = release.number, release.is_new
        summary.history_bytes = release.size_bytes(self.publication)
        summary.findings += release.findings
        summary.new_findings += release.findings
        summary.warnings = warning_texts(summary.findings)
        return release

    def _conclude(self, summary: BuildSummary, judgement: Judgement) -> None:
        summary.changes = judgement.comparison.changes if judgement.comparison else None
        summary.gate = judgement.verdict
        summary.findings[:0] = judgement.findings
        summary.new_findings = judgement.new_findings
        if summary.gate and summary.is_held:
            summary.findings[:0] = [Finding("held", "error", rule) for rule in summary.gate.broken]
        summary.warnings = warning_texts(summary.findings)
        summary.seconds = round(time.perf_counter() - self.started_s, 2)
        summary.report = str(self.context.output / (HELD_HTML if summary.is_held else HTML_REPORT))

    def _compute(self, plan: Plan) -> dict[str, Receipt]:
        staging, context = self.publication.staging, self.context
        due = [unit for unit in plan.units if unit.name in plan.reasons]
        left = resume_staged(staging, due, context.cache.ledger)
        self.resumed = list(left)
        due = [unit for unit in due if unit.name not in left]
        return left | stage_units(staging, due, context.workers, context.step)

    def _hold(self, report: Report) -> NoReturn:
        save_held_report(self.context.output, report)
        raise HeldError.of_build(report.summary)

    def _outdated_receipts(self, plan: Plan) -> list[str]:
        names = {unit.name for unit in plan.units}
        paths = (self.publication.folder / RECEIPTS_FOLDER).glob("*")
        return [f"{RECEIPTS_FOLDER}/{path.name}" for path in paths if path.stem not in names]


def _dry_run(recipe: Recipe, context: SourceContext, full: bool, overwrite: bool) -> BuildSummary:
    with (
        publishing_dry_run(context.output),
        context.cache.scratch_copy(empty=full) as context.cache,
    ):
        previous = claim_output(context.output, overwrite)
        Gate.of(recipe, context).rehearse()
        exports = Exports.of(recipe, context)
        plan = make_plan(recipe, context, load_sources(recipe, context), full=full)
        check_plan(recipe, context, plan, previous, overwrite)
        exports_due = exports.reasons(plan.mosaic)
    if not plan.reasons:
        _manifest(recipe, plan, plan.published)  # refuses a data base with nothing in it
    summary = summarise(recipe, context, plan, plan.published)
    planned = {unit.name for unit in plan.units}
    summary.removed = [
        n for n in (previous.files if previous else ()) if n.split(".")[0] not in planned
    ]
    summary.reasons |= exports_due
    summary.is_dry_run = True
    losses = source_losses(recipe, plan, previous, summary)
    return with_findings(summary, [*losses, *summary.findings])


def _manifest(recipe: Recipe, plan: Plan, receipts: dict[str, Receipt]) -> Manifest:
    files = {
        name: record for receipt in receipts.values() for name, record in receipt.records.items()
    }
    if not files:
        inputs = list(
            dict.fromkeys(name for receipt in receipts.values() for name in receipt.inputs)
        )
        raise DataError(
            "no node of the 500 m lattice gets a value from the sources, so nothing was changed",
            "They are all voids, or lie between the nodes, outside the area or beyond 84 degrees.",
            path=", ".join(inputs[:3]) or None,
            code="empty-source",
        )
    sources = [source.for_the_record() for source in recipe.sources]
    provenance: dict[str, object] = {
        "made_by": "build",
        "out_of_range": recipe.settings.out_of_range,
        "sources": sources,
        **recorded_adjustments(recipe, plan.mosaic),
    }
    if recipe.settings.area:
        provenance["area"] = recipe.settings.area
    return Manifest(
        recipe.settings.layout, recipe.datum, recipe.settings.elevation_offset, files, provenance
    )
