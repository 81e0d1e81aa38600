"""The one list of steps, from a recipe to a published data base.

A build plans, computes, verifies, exports, passes the gate and publishes: see `_Build.run`. Until
the last step, every new file is only *staged*, in a hidden folder of the output.
"""

import logging
import time
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from pipelines.build.adjustments import changed_grid_warnings, recorded_adjustments
from pipelines.build.exports import Exports
from pipelines.build.gate_step import Gate
from pipelines.build.guards import check_plan, claim_output
from pipelines.build.kept_stages import keeping_stages
from pipelines.build.plan import Plan, make_plan
from pipelines.build.receipts import RECEIPTS_FOLDER, Receipt, origins_name, receipt_name
from pipelines.build.release_notes import origin_files, release_notes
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
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.reading import Recipe, load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.ledger import LEDGER_NAME, Ledger
from pipelines.runtime.processes import sharing_worker_pools
from pipelines.runtime.publish import Publication, publishing, publishing_dry_run
from pipelines.runtime.remote import naming_urls_in_errors
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from pipelines.sources.context import SourceContext
from pipelines.store.commit import (
    commit_database,
    dropped_files,
    refuse_release_name,
    staged_database,
    verify_staged,
)
from pipelines.store.releasing import StagedRelease, stage_release
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import DataError, StrPath
from terrain_io.support.findings import warning_texts, with_findings

_CACHE_FOLDER = "cache"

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
    refuse_release_name(recipe.output)
    state = recipe.output / STATE_FOLDER
    has_history = recipe.settings.keep_releases != 0
    ledger = Ledger(None if full else state / LEDGER_NAME, with_sha256=has_history)
    cache = Cache(state / _CACHE_FOLDER, ledger)
    context = replace(recipe.context(cache), workers=workers or Workers(), step=step)
    if dry_run:
        with sharing_worker_pools():
            return _dry_run(recipe, context, full, overwrite)
    stages_folder = None if keep_stages is None else Path(keep_stages).absolute()
    with publishing(recipe.output) as publication, sharing_worker_pools(), cache.blaming_changes():
        return _Build(
            recipe=recipe,
            context=context,
            publication=publication,
            full=full,
            overwrite=overwrite,
            accept=accept,
            stages_folder=stages_folder,
        ).run()


@dataclass
class _Candidate:
    """The data base that a build would publish: its staged files, among those that are current."""

    plan: Plan
    manifest: Manifest
    database: Database
    summary: BuildSummary
    computed_units: list[str]
    staged_names: list[str]  # The commit moves these files from the staging folder.


@dataclass(kw_only=True)
class _Build:
    recipe: Recipe
    context: SourceContext
    publication: Publication
    full: bool
    overwrite: bool
    accept: bool
    stages_folder: Path | None
    previous: Manifest | None = field(init=False)  # It describes what is published now.
    started_s: float = field(default_factory=time.perf_counter)

    def run(self) -> BuildSummary:
        # Whatever can be refused without reading a source is refused first.
        self.previous = claim_output(self.context.output, self.overwrite)
        if self.full:
            self.context.cache.clear()
        gate = Gate.of(self.recipe, self.context, self.previous, accept=self.accept)
        exports = Exports.of(self.recipe, self.context)

        plan = self._plan()
        candidate = self._compute(plan)
        self._verify(candidate)
        self._export(candidate, exports)
        report = self._pass_gate(candidate, gate)
        self._publish(candidate, report)
        return candidate.summary

    def _plan(self) -> Plan:
        """Load the sources, and find the output files that are out of date."""
        recipe, context = self.recipe, self.context
        with keeping_stages(context, self.stages_folder):
            mosaic = _load_sources(recipe, context)
        plan = context.step("PLAN", partial(make_plan, recipe, context, mosaic, full=self.full))
        check_plan(recipe, context, plan, self.previous, self.overwrite)
        _log.info("files to compute: %d of %d", len(plan.reasons), len(plan.units))
        return plan

    def _compute(self, plan: Plan) -> _Candidate:
        """Stage each file that is out of date, unless an earlier run has left it staged."""
        staging, context = self.publication.staging, self.context
        due = [unit for unit in plan.units if unit.name in plan.reasons]
        resumed = resume_staged(staging, due, context.cache.ledger)
        due = [unit for unit in due if unit.name not in resumed]
        computed = resumed | stage_units(staging, due, context.workers, context.step)

        receipts = plan.published | computed
        manifest = _manifest(self.recipe, plan, receipts)
        summary = summarise(self.recipe, context, plan, receipts)
        summary.resumed = list(resumed)
        for name, reason in summary.reasons.items():
            _log.debug("%s was computed: %s", name, reason)
        data_files = [name for receipt in computed.values() for name in receipt.records]
        summary.written = self.publication.differing(data_files)
        receipt_files = [
            name for unit in computed for name in (origins_name(unit), receipt_name(unit))
        ]
        return _Candidate(
            plan=plan,
            manifest=manifest,
            database=staged_database(self.publication, manifest, data_files),
            summary=summary,
            computed_units=list(computed),
            staged_names=data_files + receipt_files,
        )

    def _verify(self, candidate: _Candidate) -> None:
        """Check the staged data files. Once they pass, they are worth keeping after a failure."""
        names, workers = set(candidate.staged_names), self.context.workers
        verify = partial(verify_staged, self.publication, candidate.manifest, names, workers)
        self.context.step("VERIFY", verify)
        self.publication.keeps_staged = True

    def _export(self, candidate: _Candidate, exports: Exports) -> None:
        """Stage the exports that are out of date, which completes the manifest."""
        exported = exports.stage(
            self.publication,
            candidate.plan.mosaic,
            candidate.database,
            self.previous,
            self.overwrite,
        )
        candidate.manifest = replace(candidate.manifest, exports=exported.records)
        candidate.staged_names += exported.staged
        summary = candidate.summary
        summary.exports = list(exported.records)
        summary.exports_written = exported.staged
        summary.findings += exported.findings
        summary.removed = dropped_files(self.context.output, candidate.manifest, self.previous)

    def _pass_gate(self, candidate: _Candidate, gate: Gate) -> Report:
        """Compare the candidate with the published data base. Raises `HeldError` if it is held."""
        context, summary, manifest = self.context, candidate.summary, candidate.manifest
        made_by = "convert" if self.recipe.is_conversion else "build"
        state = report_state(manifest, summary, made_by)
        run_gate = partial(gate.run, candidate.plan, candidate.database, manifest, summary, state)
        result = context.step("GATE", run_gate)
        result.add_to(summary)
        summary.seconds = round(time.perf_counter() - self.started_s, 2)
        summary.report = str(context.output / (HELD_HTML if summary.is_held else HTML_REPORT))
        report = Report(
            summary=summary,
            database=candidate.database,
            comparison=result.comparison,
            state=state,
            made_by=made_by,
            gate_key=gate.key,
        )
        # The ledger serves a held build too. It is saved before the commit, like all else that
        # needs room, so that a full disk changes nothing.
        context.cache.save(self.publication.state / LEDGER_NAME)
        if summary.is_held:
            context.step("HOLD", partial(self._hold, report))
        return report

    def _hold(self, report: Report) -> NoReturn:
        save_held_report(self.context.output, report)
        raise HeldError.of_build(report.summary)

    def _publish(self, candidate: _Candidate, report: Report) -> None:
        """Stage the release's record and the report, and commit everything at once."""
        release = self._stage_release(candidate)
        report_files = self.context.step("REPORT", partial(stage_report, self.publication, report))
        commit = partial(
            commit_database,
            self.publication,
            candidate.manifest,
            self.previous,
            staged=candidate.staged_names + report_files,
            removals=[*self._outdated_receipts(candidate.plan), HELD_HTML, HELD_JSON],
            release=release,
        )
        self.context.step("PUBLISH", commit)
        self.context.cache.drop_unused()

    def _stage_release(self, candidate: _Candidate) -> StagedRelease:
        summary, manifest = candidate.summary, candidate.manifest
        release = stage_release(
            self.publication,
            manifest,
            self.previous,
            release_notes(self.recipe, candidate.plan, summary, self.context.cache.ledger),
            keep=self.recipe.settings.keep_releases,
            origins=partial(origin_files, self.publication, candidate.computed_units, manifest),
        )
        summary.release = release.number
        summary.is_new_release = release.is_new
        summary.history_bytes = release.size_bytes(self.publication)
        summary.findings += release.findings
        summary.new_findings += release.findings
        summary.warnings = warning_texts(summary.findings)
        return release

    def _outdated_receipts(self, plan: Plan) -> list[str]:
        names = {unit.name for unit in plan.units}
        paths = (self.publication.folder / RECEIPTS_FOLDER).glob("*")
        return [f"{RECEIPTS_FOLDER}/{path.name}" for path in paths if path.stem not in names]


def _load_sources(recipe: Recipe, context: SourceContext) -> Mosaic:
    mosaic = recipe.load(context, context.target)
    context.findings += changed_grid_warnings(recipe, mosaic)
    return mosaic


def _dry_run(recipe: Recipe, context: SourceContext, full: bool, overwrite: bool) -> BuildSummary:
    """Plan a build and apply its guards, in a scratch copy of the cache."""
    with (
        publishing_dry_run(context.output),
        context.cache.scratch_copy(empty=full) as context.cache,
    ):
        previous = claim_output(context.output, overwrite)
        Gate.of(recipe, context, previous).check_checkpoints()
        exports = Exports.of(recipe, context)
        plan = make_plan(recipe, context, _load_sources(recipe, context), full=full)
        check_plan(recipe, context, plan, previous, overwrite)
        exports_due = exports.reasons(plan.mosaic)
    if not plan.reasons:
        _manifest(recipe, plan, plan.published)  # This refuses a data base with nothing in it.
    summary = summarise(recipe, context, plan, plan.published)
    planned = {unit.name for unit in plan.units}
    if previous:
        summary.removed = [name for name in previous.files if name.split(".")[0] not in planned]
        summary.removed += exports.dropped(previous)
    summary.reasons |= exports_due
    summary.is_dry_run = True
    losses = source_losses(recipe, plan, previous, summary)
    return with_findings(summary, [*losses, *summary.findings])


def _manifest(recipe: Recipe, plan: Plan, receipts: dict[str, Receipt]) -> Manifest:
    files = {
        name: record for receipt in receipts.values() for name, record in receipt.records.items()
    }
    if not files:
        inputs = {name: None for receipt in receipts.values() for name in receipt.inputs}
        raise DataError(
            "no node of the 500 m lattice gets a value from the sources, so nothing was changed",
            "They are all voids, or lie between the nodes, outside the area or beyond 84 degrees.",
            path=", ".join(list(inputs)[:3]) or None,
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
        layout=recipe.settings.layout,
        datum=recipe.datum,
        elevation_offset_m=recipe.settings.elevation_offset,
        files=files,
        provenance=provenance,
    )
