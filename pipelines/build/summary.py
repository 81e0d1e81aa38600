"""What a build did, in figures."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pipelines.build.agreement import assess_agreement
from pipelines.build.gate.agreement import SourceAgreement, SourceShift
from pipelines.build.gate.figures import Changes, GateVerdict
from pipelines.build.plan import Plan, Unit, relative_name
from pipelines.build.receipts import Receipt, Tally
from pipelines.build.short_names import shortener
from pipelines.recipe.reading import Recipe
from pipelines.sources.base import Seam
from pipelines.sources.context import SourceContext
from pipelines.store.outdata import HeightRule
from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.support.errors import DataError
from terrain_io.support.findings import (
    Finding,
    Severity,
    Suspect,
    WithWarnings,
    findings_json,
    marked_known,
    renamed,
    with_findings,
)
from terrain_io.support.wording import counted

_WORST_SEAMS = 20
_OUTCOMES = {
    "passed": "passed",
    "unchanged": "nothing new to judge",
    "held": "HELD: nothing was published",
    "accepted": "ACCEPTED, though a rule is broken",
}


@dataclass
class SourceShare:
    """How many nodes one source had the last word on."""

    kind: str
    path: str
    heights: int = 0
    codes: int = 0


@dataclass
class BuildSummary(WithWarnings):
    """What `build` did to the data base at `output`, with its `layout` and `datum`.

    - `files` are all its data files, of `size_bytes` in all. `written` are those whose bytes
      changed, `removed` those that went, and `resumed` those that an interrupted build had
      computed.
    - `reasons` says why each file was computed again or, if `is_dry_run`, why it would be.
    - `nodes` have a height, `coded_nodes` a surface code, and `voids` lie in a source's void.
      `clamped` heights did not fit. `by_file` has counts for each file, and `sources` for each
      source.
    - `lowest_m` and `highest_m` are the sources' extremes, or None.
    - `stray_files` were passed over, and `skipped_sources` left out as bad, each with its error.
    - `seam_count` shared edges of tiles disagree, the `worst_seams` most. `suspects` seem wrong,
      and `warnings` is the text of those and of the other doubts.
    - `findings` has the warnings, suspects, seams, skipped sources, stray files and the rules that
      held the build, each with its code. `new_findings` are the warnings, suspects, seams and
      skipped sources that the published build lacked.
    - `changes` are against the published data base, if a file differs. `gate` is the verdict of the
      recipe's `[gate]`, if it has one.
    - `release` is the number of the published release, or None if no history is kept, and
      `is_new_release` whether this build made it. The history takes `history_bytes`.
    - `agreement` compares each source, and each of its files, with the ground under it. `shifts`
      are what was added to each source that has a `shift_m`.
    - `exports` are the files of its `[[export]]` tables, and `exports_written` those whose bytes
      changed.
    - `credits` are those that the data sets' licences ask for, `seconds` is the time taken, and
      `report` the path of the HTML report.
    """

    output: str
    layout: str
    datum: str
    is_dry_run: bool = False
    files: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)  # those whose bytes changed
    removed: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)  # why each file was computed again
    resumed: list[str] = field(default_factory=list)  # computed by a build that was interrupted
    size_bytes: int = 0
    nodes: int = 0  # that have a height
    coded_nodes: int = 0
    voids: int = 0
    clamped: int = 0  # heights that did not fit; with out_of_range = "nodata", left unknown
    lowest_m: float | None = None
    highest_m: float | None = None
    sources: list[SourceShare] = field(default_factory=list)
    by_file: dict[str, dict[str, int]] = field(default_factory=dict)
    stray_files: list[str] = field(default_factory=list)
    skipped_sources: list[str] = field(default_factory=list)  # bad ones, each with its error
    seam_count: int = 0
    worst_seams: list[Seam] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    report: str = ""  # the HTML page
    changes: Changes | None = None  # against the published data base, if a file of it differs
    gate: GateVerdict | None = None  # if the recipe has a [gate]
    credits: list[str] = field(default_factory=list)  # that the data sets' licences ask for
    findings: list[Finding] = field(default_factory=list)
    new_findings: list[Finding] = field(default_factory=list)
    release: int | None = None
    is_new_release: bool = False
    history_bytes: int = 0
    agreement: list[SourceAgreement] = field(default_factory=list)
    shifts: list[SourceShift] = field(default_factory=list)
    exports: list[str] = field(default_factory=list)
    exports_written: list[str] = field(default_factory=list)

    @property
    def is_held(self) -> bool:
        """Whether the gate held it back. `written` and `removed` are then what it would do."""
        return self.gate is not None and self.gate.outcome == "held"

    @property
    def hold_reasons(self) -> list[str]:
        """Why the gate held it, and whether what stays published is damaged; else empty."""
        damage = [each.cause for each in self.findings if each.code == "damaged-publication"]
        return [*self.gate.broken, *damage] if self.gate and self.is_held else []

    @property
    def area_km2(self) -> float:
        """The area that has heights. Nodes in the overlap between two zones count in both."""
        return self.nodes * NODE_AREA_KM2

    def as_json(self) -> dict[str, Any]:
        """Give it as `terrain build --json` does."""
        return {
            **asdict(self),
            "area_km2": self.area_km2,
            "held": self.is_held,
            "findings": findings_json(self.findings),
            "new_findings": findings_json(self.new_findings),
        }

    def headlines(self) -> list[tuple[str, str]]:
        """Give labels and values, for a person."""
        unchanged = len(self.files) - len(self.written)
        changes = f"{len(self.written)} written, {unchanged} unchanged, {len(self.removed)} removed"
        if self.is_held:
            changes = f"{len(self.written)} to write, {len(self.removed)} to remove, if accepted"
        lines = [
            ("output", f"{self.output} ({self.layout}, {self.datum})"),
            ("files", f"{len(self.files)}, {self.size_bytes / 1e6:,.1f} MB: {changes}"),
            (
                "coverage",
                f"{self.area_km2:,.0f} km2: {self.nodes:,} heights, {self.coded_nodes:,} codes",
            ),
            ("voids", f"{self.voids:,} nodes"),
            ("clamped", f"{self.clamped:,} heights"),
        ]
        if self.lowest_m is not None:
            lines.insert(
                3, ("heights", f"{self.lowest_m:,.0f} to {self.highest_m:,.0f} m in the sources")
            )
        known = [each for each in self.findings if each.is_known]
        seam_count = self.seam_count - sum(each.code == "seam" for each in known)
        if self.worst_seams and seam_count > 0:
            worst = self.worst_seams[0]
            between = f"{worst.worst_m:,.0f} m between {worst.first} and {worst.second}"
            lines.append(("seams", f"{seam_count:,} shared edges disagree, at worst by {between}"))
        new_count = sum(each.is_warning for each in self.new_findings)
        release = f"{self.release}{'' if self.is_new_release else ', as before'}"
        room = f"the history takes {self.history_bytes / 1e6:,.1f} MB"
        verb = "to write, if accepted" if self.is_held else "written"
        exports = f"{counted(len(self.exports), 'file')}: {len(self.exports_written):,} {verb}"
        counts = {
            "exports": exports if self.exports else "",
            "release": f"{release}; {room}" if self.release else "",
            "shifted": "; ".join(map(str, self.shifts)),
            "changes": str(self.changes or ""),
            "checkpoints": str(self.gate.checkpoints or "") if self.gate else "",
            "gate": _OUTCOMES[self.gate.outcome] if self.gate else "",
            "TO REMOVE" if self.is_held else "REMOVED": " ".join(self.removed),
            "stray files": f"{len(self.stray_files):,} skipped" if self.stray_files else "",
            "BAD SOURCES": f"{len(self.skipped_sources):,} left out"
            if self.skipped_sources
            else "",
            "warnings": f"{len(self.warnings):,}" + (f" ({new_count:,} new)" if new_count else ""),
            "known": f"{len(known):,} more in the report" if known else "",
            "time": f"{self.seconds:.1f} s",
            "report": self.report,
        }
        return lines + [(label, value) for label, value in counts.items() if value]


class HeldError(DataError):
    """A build that broke a rule of its recipe's `[gate]`. `summary` has the figures."""

    code = "held"

    summary: BuildSummary

    @classmethod
    def of_build(cls, summary: BuildSummary) -> "HeldError":
        """Make the error for the held build that `summary` describes."""
        broken = "; and ".join(summary.hold_reasons)
        error = cls(
            f"the gate held this build, so nothing was published: {broken}",
            f"See {summary.report}. Mend the sources, or publish it as it is with --accept.",
        )
        error.summary = summary
        return error


def naming_sources(recipe: Recipe) -> Callable[[str], str]:
    """Make a function that shortens the paths in a text, as reports give them."""
    from_source = shortener(source.for_the_record() for source in recipe.sources)
    return lambda text: from_source(relative_name(text, recipe.folder))


def summarise(
    recipe: Recipe, context: SourceContext, plan: Plan, receipts: Mapping[str, Receipt]
) -> BuildSummary:
    def found(severity: Severity) -> list[Finding]:
        return [finding for finding in context.findings if finding.severity == severity]

    short = naming_sources(recipe)
    known = {(each.path, each.lat, each.lon) for each in found("note") if each.is_known}
    seams = sorted(context.seams, key=lambda s: ((s.first, s.lat, s.lon) in known, -s.worst_m))
    del seams[_WORST_SEAMS:]
    records = [source.for_the_record() for source in recipe.sources]
    strays, suspects = renamed(short, found("stray")), renamed(short, found("suspect"))
    summary = BuildSummary(
        str(recipe.output),
        recipe.settings.layout,
        recipe.settings.datum,
        reasons={name: short(reason) for name, reason in plan.reasons.items()},
        sources=[SourceShare(record["kind"], _written_place(record)) for record in records],
        credits=list(dict.fromkeys(record["credit"] for record in records if "credit" in record)),
        stray_files=[stray.path or "" for stray in strays],
        skipped_sources=[short(str(error)) for error in context.errors],
        seam_count=len(context.seams),
        worst_seams=[Seam(short(s.first), short(s.second), s.worst_m, s.lat, s.lon) for s in seams],
        suspects=list(map(Suspect.of, suspects)),
    )
    warnings = found("warning")
    for unit in plan.units:
        if receipt := receipts.get(unit.name):
            _add_file(summary, unit.name, receipt)
            warnings += _marking_known(recipe, unit, receipt.findings)
            for place, number in enumerate(unit.source_numbers):
                summary.sources[number].heights += receipt.tally.heights_by_source[place]
                summary.sources[number].codes += receipt.tally.codes_by_source[place]
    rule = HeightRule(recipe.settings.elevation_offset, recipe.settings.out_of_range)
    is_whole = all(unit.name in receipts for unit in plan.units)
    misfits = _range_warnings([receipt.tally for receipt in receipts.values()], summary, rule)
    agreement = assess_agreement(recipe, plan, receipts, short)
    summary.agreement, summary.shifts = agreement.sources, agreement.shifts
    findings = [
        *agreement.findings,
        # Heights that do not fit are counted for the whole build, so any source may know of them.
        *marked_known(misfits, {code for source in recipe.sources for code in source.known}),
        *dict.fromkeys(renamed(short, warnings)),
        *(_unused_sources(recipe, context.recipe_path, summary) if is_whole else ()),
        *suspects,
        *renamed(short, [*found("note"), *(error.finding for error in context.errors)]),
        *strays,
    ]
    return with_findings(summary, findings)


def _marking_known(recipe: Recipe, unit: Unit, findings: list[Finding]) -> list[Finding]:
    """Apply each source's `known` to what was found in its files while they were sampled."""
    for part in unit.parts:
        for place, source in part.sources:
            if findings and (known := recipe.sources[unit.source_numbers[place]].known):
                names = (*source.files, *(relative_name(f, recipe.folder) for f in source.files))
                findings = [
                    replace(each, is_known=True)
                    if each.code in known and (each.path or "").startswith(names)
                    else each
                    for each in findings
                ]
    return findings


def _unused_sources(recipe: Recipe, path: Path, summary: BuildSummary) -> list[Finding]:
    """Name the sources that changed nothing, but not one that is there to fill gaps in others."""
    if not (summary.nodes or summary.coded_nodes) or not path.is_file():
        return []  # with no file of its own, a fill's nodes are not counted
    is_used = [bool(share.heights or share.codes) for share in summary.sources]
    return [
        Finding(
            "unused-source",
            "warning",
            f"source {index + 1} ({source.kind}) gives no node its height or code",
            "Nodes are 500 m apart. Check where it lies, and that no later source covers it.",
            path=path.name,
            is_known="unused-source" in source.known,
        )
        for index, source in enumerate(recipe.sources)
        if not is_used[index] and (source.kind == "fill" or source.area or not any(is_used[index:]))
        if source.kind != "correction"  # each of which is warned of by itself
    ]


def _written_place(record: Mapping[str, Any]) -> str:
    path = record.get("path")
    others = [record[key] for key in ("dataset", "stac", "collection", "asset") if key in record]
    return ", ".join(path) if isinstance(path, list) else path or " ".join(others)


def _add_file(summary: BuildSummary, name: str, receipt: Receipt) -> None:
    tally = receipt.tally
    summary.files += receipt.records
    summary.size_bytes += sum(record.size_bytes for record in receipt.records.values())
    summary.nodes += tally.heights
    summary.coded_nodes += tally.codes
    summary.voids += tally.voids
    summary.clamped += tally.too_low + tally.too_high
    if tally.lowest_m is not None and tally.highest_m is not None:
        known = [m for m in (summary.lowest_m, summary.highest_m) if m is not None]
        summary.lowest_m = round(min([tally.lowest_m, *known]), 1)
        summary.highest_m = round(max([tally.highest_m, *known]), 1)
    if receipt.records or tally.voids:
        summary.by_file[name] = {
            "nodes": tally.heights,
            "coded_nodes": tally.codes,
            "voids": tally.voids,
            "clamped": tally.too_low + tally.too_high,
        }


def _range_warnings(tallies: list[Tally], summary: BuildSummary, rule: HeightRule) -> list[Finding]:
    fate = "left unknown" if rule.out_of_range == "nodata" else "clamped"
    floor_m, ceiling_m = rule.limits_m
    warnings = []
    if (count := sum(tally.too_low for tally in tallies)) and summary.lowest_m is not None:
        warnings.append(
            Finding.warning(
                "clamped",
                f"{count:,} heights below {floor_m} m, down to {summary.lowest_m:.0f} m, were"
                f" {fate}; elevation_offset = {-int((summary.lowest_m + 0.45) // 1)} would keep"
                " them",
            )
        )
    if (count := sum(tally.too_high for tally in tallies)) and summary.highest_m is not None:
        warnings.append(
            Finding.warning(
                "clamped",
                f"{count:,} heights above {ceiling_m} m, up to {summary.highest_m:.0f} m, were"
                f" {fate}; if they are in feet set `unit`, else a negative elevation_offset would"
                " keep them",
            )
        )
    return warnings
