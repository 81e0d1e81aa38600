"""GATE: compare what is staged with what is published, and apply the recipe's rules."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipelines.build.gate.compare import Comparison, compare, not_compared
from pipelines.build.gate.figures import GateVerdict
from pipelines.build.recipe import Recipe
from pipelines.build.report.write import HELD_JSON, read_report
from pipelines.build.summary import BuildSummary
from pipelines.runtime.ledger import fingerprint
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import TerrainError, each_error
from terrain_io.support.findings import Finding


@dataclass
class Judgement:
    comparison: Comparison | None = None
    verdict: GateVerdict | None = None
    findings: list[Finding] = field(default_factory=list)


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
        staged: Database,
        previous: Manifest | None,
        summary: BuildSummary,
        state: str,
        accept: bool,
    ) -> Judgement:
        """Judge the staged data base, of which `state` is the digest that its report will have."""
        rules, output, result = self.recipe.gate, self.context.output, Judgement()
        if previous:
            result.comparison = compare(staged, previous, summary.nodes, self.context.workers)
        elif rules and (unlisted := [name for name in summary.written if (output / name).exists()]):
            result.comparison = not_compared(output, unlisted)  # nothing says what they hold
        comparison = result.comparison
        if not rules and not comparison:
            return result
        if previous and not comparison and (last := self._last_report()):
            if last.get("state") == state:
                return Judgement(verdict=GateVerdict("unchanged"))
            # Only its warnings are new, which is no reason to ask for --accept again.
            accept = accept or (last.get("gate") or {}).get("outcome") == "accepted"
        from pipelines.build.gate.judge import change_warnings, judge, measure_accuracy

        result.findings += change_warnings(comparison) if comparison else []
        accuracy = None
        if self.checkpoints:
            replaced = comparison.published if comparison else None
            accuracy, warnings = measure_accuracy(self.checkpoints, staged, replaced)
            result.findings += warnings
        if rules:
            changes = comparison.changes if comparison else None
            result.verdict = judge(rules, changes, accuracy, accept)
            if result.verdict.outcome == "accepted":
                result.findings += [
                    Finding.warning("accepted", f"accepted: {rule}")
                    for rule in result.verdict.broken
                ]
                if read_report(output, HELD_JSON).get("state", state) != state:
                    result.findings.append(
                        Finding.warning(
                            "held-build-changed",
                            "this is not the build that was held: it has changed",
                        )
                    )
        return result

    def _last_report(self) -> dict[str, Any]:
        """Read the published report; empty unless it was made under these very rules."""
        last = read_report(self.context.output)
        return last if last.get("gate_key") == self.key else {}
