"""GATE: compare what is staged with what is published, and apply the recipe's rules."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from pipelines.build.gate.compare import Comparison, compare, damaged_files, not_compared
from pipelines.build.gate.figures import GateVerdict
from pipelines.build.gate.new_findings import needs_review, new_findings
from pipelines.build.plan import Plan
from pipelines.build.report.write import HELD_JSON, read_report
from pipelines.build.summary import BuildSummary, source_path_shortener
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import TerrainError, each_error, first_few
from terrain_io.support.findings import Finding, renamed
from terrain_io.support.wording import plural

_NAMES_SHOWN = 5


@dataclass
class Judgement:
    comparison: Comparison | None = None
    verdict: GateVerdict | None = None
    findings: list[Finding] = field(default_factory=list)
    new_findings: list[Finding] = field(default_factory=list)  # of the whole build


@dataclass(frozen=True)
class Gate:
    recipe: Recipe
    context: SourceContext
    checkpoints: Path | None
    key: str  # of the rules and the checkpoints; empty without a [gate]

    @classmethod
    def of(cls, recipe: Recipe, context: SourceContext) -> "Gate":
        """Find the checkpoints, so that a wrong path is refused before any work is done."""
        if not (rules := recipe.gate):
            return cls(recipe, context, None, "")
        table = context.finder.file(rules.checkpoints) if rules.checkpoints else None
        digest = table and context.cache.ledger.digest(str(table))
        key = fingerprint(rules.model_dump(exclude={"checkpoints"}), digest)
        return cls(recipe, context, table, key)

    def rehearse(self) -> None:
        """Refuse a table of checkpoints that the real run could not read."""
        from terrain_io.typed.checkpoints import read_checkpoints

        try:
            if self.checkpoints:
                read_checkpoints(self.checkpoints)
        except TerrainError as error:
            if all(each.code != "needs-terrain" for each in each_error(error)):
                raise

    def run(
        self,
        plan: Plan,
        staged: Database,
        previous: Manifest | None,
        summary: BuildSummary,
        losses: list[Finding],
        state: str,
        accept: bool,
    ) -> Judgement:
        """Judge the staged data base, of which `state` is the digest that its report will have.

        `losses` are the warnings of what the sources have lost since the published build.
        """
        rules, output = self.recipe.gate, self.context.output
        comparison = self._compare(staged, previous, summary)
        last = read_report(output) if previous else {}
        is_judged_before = bool(rules) and not comparison and last.get("gate_key") == self.key
        if is_judged_before and last.get("state") == state and not losses:
            return Judgement(verdict=GateVerdict("unchanged"))
        if not rules and not comparison:
            new = [*filter(needs_review, losses), *new_findings(summary.findings, last)]
            return Judgement(findings=losses, new_findings=new)
        from pipelines.build.checkpoints import accuracy_by_source
        from pipelines.build.gate import rules as judge

        short = source_path_shortener(self.recipe)
        events = [*losses, *(judge.change_warnings(comparison) if comparison else ())]
        accuracy, doubts = None, list[Finding]()
        if self.checkpoints:
            replaced = comparison.published if comparison else None
            by_source = partial(accuracy_by_source, plan, staged, summary.sources)
            accuracy, doubts = judge.measure_accuracy(self.checkpoints, staged, replaced, by_source)
            doubts = renamed(short, doubts)
        # What is said of this very change is new, even if the last change had the same words.
        new = [*filter(needs_review, events), *new_findings([*doubts, *summary.findings], last)]
        result = Judgement(comparison, None, [*events, *doubts], new)
        if not rules:
            return result
        holding = judge.holding_findings(rules, [*result.findings, *summary.findings], new)
        if is_judged_before and set(holding).isdisjoint(new):
            # The files and the rules are as they were, so an earlier --accept still stands.
            accept = accept or (last.get("gate") or {}).get("outcome") == "accepted"
        changes = comparison.changes if comparison else None
        steps = [
            replace(step, first=short(step.first), second=short(step.second))
            for step in plan.mosaic.edge_steps
        ]
        biases = list(judge.broken_by_biases(rules, summary.agreement, steps))
        result.verdict = judge.judge(rules, changes, accuracy, holding, biases, accept)
        if result.verdict.outcome == "accepted":
            result.findings += self._acceptance_warnings(result.verdict, state)
        elif result.verdict.outcome == "held" and previous:
            result.findings[:0] = self._damage_warnings(previous)
        return result

    def _compare(
        self, staged: Database, previous: Manifest | None, summary: BuildSummary
    ) -> Comparison | None:
        output, workers = self.context.output, self.context.workers
        if previous:
            return compare(staged, previous, summary.nodes, summary.coded_nodes, workers)
        unlisted = [name for name in summary.written if (output / name).exists()]
        # With no terrain.json, nothing says what the files that would be replaced hold.
        return not_compared(output, unlisted) if self.recipe.gate and unlisted else None

    def _acceptance_warnings(self, verdict: GateVerdict, state: str) -> Iterator[Finding]:
        for rule in verdict.broken:
            yield Finding.warning("accepted", f"accepted: {rule}")
        if read_report(self.context.output, HELD_JSON).get("state", state) != state:
            cause = "this is not the build that was held: it has changed"
            yield Finding.warning("held-build-changed", cause)

    def _damage_warnings(self, previous: Manifest) -> Iterator[Finding]:
        """Say so if the files that a hold leaves in place are not fit to be used."""
        if damaged := damaged_files(self.context.output, previous, self.context.workers):
            yield Finding.warning(
                "damaged-publication",
                f"the published data base is damaged too: {first_few(damaged, _NAMES_SHOWN)}"
                f" {plural(len(damaged), 'is', 'are')} missing or altered",
                "Only a build that is published restores it.",
            )
