"""The GATE step: comparing what is staged with what is published, and deciding on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipelines.build.gate.compare import Comparison, compare, damaged_files, not_compared
from pipelines.build.gate.figures import Accuracy, GateVerdict
from pipelines.build.gate.new_findings import needs_review, new_findings
from pipelines.build.gate.rules import apply_rules, change_warnings, holding_findings
from pipelines.build.gate.withdrawn import is_withdrawn, withdrawn_verdict, withdrawn_warnings
from pipelines.build.plan import Plan
from pipelines.build.report.write import HELD_JSON, read_report
from pipelines.build.source_losses import source_losses
from pipelines.build.summary import BuildSummary, source_path_shortener
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding, renamed, warning_texts
from terrain_io.support.wording import plural

_NAMES_SHOWN = 5


@dataclass
class GateResult:
    comparison: Comparison | None = None  # It is None if no data file differs.
    verdict: GateVerdict | None = None  # It is None if there was no rule to apply.
    findings: list[Finding] = field(default_factory=list)  # These are the gate's own.
    new_findings: list[Finding] = field(default_factory=list)  # These are from the whole build.

    def add_to(self, summary: BuildSummary) -> None:
        """Enter the result in the summary. The gate's findings go first."""
        summary.changes = self.comparison.changes if self.comparison else None
        summary.gate = self.verdict
        broken = self.verdict.broken if self.verdict and summary.is_held else []
        errors = [Finding("held", "error", rule) for rule in broken]
        summary.findings = [*errors, *self.findings, *summary.findings]
        summary.new_findings = self.new_findings
        summary.warnings = warning_texts(summary.findings)


@dataclass(frozen=True)
class Gate:
    """The gate of one build. With no `[gate]` in the recipe, it still compares and warns."""

    recipe: Recipe
    context: SourceContext
    previous: Manifest | None
    accept: bool
    checkpoints: Path | None = None
    key: str | None = None  # This fingerprint covers the rules and the table of checkpoints.

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        context: SourceContext,
        previous: Manifest | None,
        *,
        accept: bool = False,
    ) -> "Gate":
        """Find the checkpoints, so that a wrong path is refused before any work is done."""
        if not (rules := recipe.gate):
            return cls(recipe, context, previous, accept)
        table = context.finder.file(rules.checkpoints) if rules.checkpoints else None
        digest = table and context.cache.ledger.digest(str(table))
        key = fingerprint(rules.model_dump(exclude={"checkpoints"}), digest)
        return cls(recipe, context, previous, accept, checkpoints=table, key=key)

    def check_checkpoints(self) -> None:
        """Make a dry run refuse a table of checkpoints that the real run could not read."""
        if self.checkpoints:
            from pipelines.build.checkpoints import check_table  # It is slow to import.

            check_table(self.checkpoints)

    def run(
        self, plan: Plan, staged: Database, manifest: Manifest, summary: BuildSummary, state: str
    ) -> GateResult:
        """Decide on the staged data base. `state` is the `report_state` of its report."""
        last_release = History(LocalFolder(self.context.output)).last
        undoes_rollback = is_withdrawn(manifest, last_release)
        warnings = source_losses(self.recipe, plan, self.previous, summary)
        if not undoes_rollback:
            warnings += withdrawn_warnings(manifest, last_release)
        result = self._assess(plan, staged, summary, warnings, state)
        if last_release and undoes_rollback:
            result.verdict = withdrawn_verdict(result.verdict, last_release, self.accept)
        return result

    def _assess(
        self,
        plan: Plan,
        staged: Database,
        summary: BuildSummary,
        warnings: list[Finding],
        state: str,
    ) -> GateResult:
        """Measure the changes and the checkpoints, and apply the recipe's rules to them.

        `warnings` are about this very change, so they are new even if the last build had them too.
        """
        comparison = self._compare(staged, summary)
        last_report = read_report(self.context.output) if self.previous else {}
        # In a repeat, the same data files have already been through the same rules.
        is_repeat = bool(self.key) and not comparison and last_report.get("gate_key") == self.key
        if is_repeat and last_report.get("state") == state and not warnings:
            return GateResult(verdict=GateVerdict("unchanged"))

        if comparison:
            warnings = [*warnings, *change_warnings(comparison)]
        accuracy, checkpoint_warnings = self._measure_checkpoints(plan, staged, comparison, summary)
        new = [
            *filter(needs_review, warnings),
            *new_findings([*checkpoint_warnings, *summary.findings], last_report),
        ]
        result = GateResult(comparison, findings=warnings + checkpoint_warnings, new_findings=new)
        if not (rules := self.recipe.gate):
            return result

        holding = holding_findings(rules, [*result.findings, *summary.findings], new)
        # An earlier --accept stands while the files, the rules and the findings are as they were.
        was_accepted = (last_report.get("gate") or {}).get("outcome") == "accepted"
        is_still_accepted = was_accepted and is_repeat and set(holding).isdisjoint(new)
        shorten = source_path_shortener(self.recipe)
        result.verdict = apply_rules(
            rules,
            changes=comparison.changes if comparison else None,
            accuracy=accuracy,
            agreement=summary.agreement,
            edge_steps=[
                replace(step, first=shorten(step.first), second=shorten(step.second))
                for step in plan.mosaic.edge_steps
            ],
            holding=holding,
            accept=self.accept or is_still_accepted,
        )
        if result.verdict.outcome == "accepted":
            result.findings += self._acceptance_warnings(result.verdict, state)
        elif result.verdict.outcome == "held" and self.previous:
            result.findings = [*self._damage_warnings(self.previous), *result.findings]
        return result

    def _compare(self, staged: Database, summary: BuildSummary) -> Comparison | None:
        output, workers = self.context.output, self.context.workers
        if self.previous:
            return compare(staged, self.previous, summary.nodes, summary.coded_nodes, workers)
        # With no terrain.json, nothing says what the files that would be replaced hold.
        unlisted = [name for name in summary.written if (output / name).exists()]
        return not_compared(output, unlisted) if self.recipe.gate and unlisted else None

    def _measure_checkpoints(
        self, plan: Plan, staged: Database, comparison: Comparison | None, summary: BuildSummary
    ) -> tuple[Accuracy | None, list[Finding]]:
        if not self.checkpoints:
            return None, []
        from pipelines.build.checkpoints import measure_accuracy  # It is slow to import.

        replaced = comparison.published if comparison else None
        accuracy, warnings = measure_accuracy(
            self.checkpoints, staged, replaced, plan, summary.sources
        )
        return accuracy, renamed(source_path_shortener(self.recipe), warnings)

    def _acceptance_warnings(self, verdict: GateVerdict, state: str) -> Iterator[Finding]:
        for rule in verdict.broken:
            yield Finding.warning("accepted", f"accepted: {rule}")
        if read_report(self.context.output, HELD_JSON).get("state", state) != state:
            cause = "this is not the build that was held: it has changed"
            yield Finding.warning("held-build-changed", cause)

    def _damage_warnings(self, previous: Manifest) -> Iterator[Finding]:
        """Warn if the published files, which a hold leaves in place, are not fit to be used."""
        if damaged := damaged_files(self.context.output, previous, self.context.workers):
            yield Finding.warning(
                "damaged-publication",
                f"the published data base is damaged too: {first_few(damaged, _NAMES_SHOWN)}"
                f" {plural(len(damaged), 'is', 'are')} missing or altered",
                "Only a build that is published restores it.",
            )
