"""GATE: compare what is staged with what is published, and apply the recipe's rules."""

from dataclasses import dataclass, field
from pathlib import Path

from pipelines.build.gate.compare import Comparison, compare
from pipelines.build.gate.figures import GateVerdict
from pipelines.build.recipe import Recipe
from pipelines.build.report.write import HELD_JSON, read_report
from pipelines.runtime.ledger import fingerprint
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.manifest import Manifest


@dataclass
class Judgement:
    comparison: Comparison | None = None
    verdict: GateVerdict | None = None
    warnings: list[str] = field(default_factory=list)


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

    def run(
        self, staged: Database, previous: Manifest | None, nodes: int, state: str, accept: bool
    ) -> Judgement:
        """Judge the staged data base, of which `state` is the digest that its report will have."""
        rules, output, result = self.recipe.gate, self.context.output, Judgement()
        if previous:
            result.comparison = compare(staged, previous, nodes, self.context.workers)
        comparison = result.comparison
        if not rules and not comparison:
            return result
        if previous and not comparison and self._has_let_through(state):
            return Judgement(verdict=GateVerdict("unchanged"))
        from pipelines.build.gate.judge import change_warnings, judge, measure_accuracy

        result.warnings += change_warnings(comparison) if comparison else []
        accuracy = None
        if self.checkpoints:
            replaced = comparison.published if comparison else None
            accuracy, warnings = measure_accuracy(self.checkpoints, staged, replaced)
            result.warnings += warnings
        if rules:
            changes = comparison.changes if comparison else None
            result.verdict = judge(rules, changes, accuracy, accept)
            if result.verdict.outcome == "accepted":
                result.warnings += [f"accepted: {rule}" for rule in result.verdict.broken]
                if read_report(output, HELD_JSON).get("state", state) != state:
                    result.warnings.append("this is not the build that was held: it has changed")
        return result

    def _has_let_through(self, state: str) -> bool:
        """Tell whether this very data base was published under these very rules."""
        last = read_report(self.context.output)
        return (last.get("gate_key"), last.get("state")) == (self.key, state)
