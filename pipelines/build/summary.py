"""The summary of a build, gathered from its receipts and its sources' findings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pipelines.build.agreement import assess_agreement
from pipelines.build.gate.figures import Changes, GateVerdict, SourceAgreement, SourceShift
from pipelines.build.plan import Plan, Unit
from pipelines.build.receipts import Receipt, Tally
from pipelines.build.short_names import path_shortener
from pipelines.recipe.reading import Recipe
from pipelines.runtime.remote import relative_name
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
    """The numbers of heights and of surface codes that the data base has from one source."""

    kind: str
    path: str
    heights: int = 0
    codes: int = 0


@dataclass
class BuildSummary(WithWarnings):
    """What `build` did or, after a dry run, what it would do.

    Attributes
    ----------
    output : str
        The data base's folder.
    layout, datum : str
        Its layout and horizontal datum, as the recipe names them.
    is_dry_run : bool
        Whether the build was only planned.
    files : list of str
        The names of all the data files.
    written, removed : list of str
        The data files whose bytes changed, and those that were deleted.
    reasons : dict of str to str
        Why each file that was out of date had to be computed.
    resumed : list of str
        The files that were taken over from an interrupted or held build.
    size_bytes : int
        The total size of the data files.
    nodes, coded_nodes : int
        The numbers of nodes that have a height, and that have a surface code.
    voids : int
        The number of nodes that lie in a source's void and have no height.
    clamped : int
        The number of heights outside the range that a page can store. They were clamped or left
        unknown, as the recipe's `out_of_range` says.
    lowest_m, highest_m : float or None
        The extreme heights in metres, before any clamping.
    sources : list of SourceShare
        How many heights and codes each source gave.
    by_file : dict of str to dict
        The counts `nodes`, `coded_nodes`, `voids` and `clamped` for each file.
    stray_files : list of str
        The files in the sources' folders that were not taken as sources.
    skipped_sources : list of str
        The error of each bad file that `on_error = "skip"` left out.
    seam_count : int
        The number of shared edges at which two tiles disagree.
    worst_seams : list of Seam
        The 20 worst of those edges.
    suspects : list of Suspect
        The hand-scaled values that seem wrong.
    warnings : list of str
        The text of the findings that are warnings or suspects.
    seconds : float
        The time taken.
    report : str
        The path of the HTML report.
    changes : Changes or None
        The differences from the data base that was published before, if any file differs.
    gate : GateVerdict or None
        The gate's verdict, if the recipe has a `[gate]` or the build would undo a rollback.
    credits : list of str
        The credits that the data sets' licences ask for.
    findings : list of Finding
        Every warning, suspect, seam, skipped source, stray file and rule that held the build.
    new_findings : list of Finding
        The warnings, suspects, seams and skipped sources that the published build lacked.
    release : int or None
        The number of the published release, if a history is kept.
    is_new_release : bool
        Whether this build made that release.
    history_bytes : int
        The size of the history.
    agreement : list of SourceAgreement
        How each source, and each of its files, differs from the ground under it.
    shifts : list of SourceShift
        What was added to the heights of each source that has a `shift_m`.
    exports, exports_written : list of str
        The files of the `[[export]]` tables, and those of them whose bytes changed.

    Examples
    --------
    >>> summary = build("sample/recipe.toml", dry_run=True)
    >>> summary.layout, summary.removed, summary.is_held
    ('imw', [], False)
    """

    output: str
    layout: str
    datum: str
    is_dry_run: bool = False
    files: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    resumed: list[str] = field(default_factory=list)
    size_bytes: int = 0
    nodes: int = 0
    coded_nodes: int = 0
    voids: int = 0
    clamped: int = 0
    lowest_m: float | None = None
    highest_m: float | None = None
    sources: list[SourceShare] = field(default_factory=list)
    by_file: dict[str, dict[str, int]] = field(default_factory=dict)
    stray_files: list[str] = field(default_factory=list)
    skipped_sources: list[str] = field(default_factory=list)
    seam_count: int = 0
    worst_seams: list[Seam] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    report: str = ""
    changes: Changes | None = None
    gate: GateVerdict | None = None
    credits: list[str] = field(default_factory=list)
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
        """Give the summary as `terrain build --json` prints it.

        Returns
        -------
        dict
            The attributes as plain values, with `area_km2` and `held`.
        """
        return {
            # `asdict` is slow to copy thousands of findings, so they are left out of it.
            **asdict(replace(self, findings=[], new_findings=[])),
            "area_km2": self.area_km2,
            "held": self.is_held,
            "findings": findings_json(self.findings),
            "new_findings": findings_json(self.new_findings),
        }

    def headlines(self) -> list[tuple[str, str]]:
        """Give the main figures as the command prints them.

        Returns
        -------
        list of (str, str)
            A label and a value for each line.
        """
        new_count = sum(each.is_warning for each in self.new_findings)
        known_count = sum(each.is_known for each in self.findings)
        skipped_count = len(self.skipped_sources)
        lines = {
            "output": f"{self.output} ({self.layout}, {self.datum})",
            "files": self._files_text(),
            "coverage": (
                f"{self.area_km2:,.0f} km2: {counted(self.nodes, 'height')},"
                f" {counted(self.coded_nodes, 'code')}"
            ),
            "heights": self._heights_text(),
            "voids": counted(self.voids, "node"),
            "clamped": counted(self.clamped, "height"),
            "seams": self._seams_text(),
            "exports": self._exports_text(),
            "release": self._release_text(),
            "shifted": "; ".join(map(str, self.shifts)),
            "changes": str(self.changes or ""),
            "checkpoints": str(self.gate.checkpoints or "") if self.gate else "",
            "gate": _OUTCOMES[self.gate.outcome] if self.gate else "",
            "TO REMOVE" if self.is_held else "REMOVED": " ".join(self.removed),
            "stray files": f"{len(self.stray_files):,} skipped" if self.stray_files else "",
            "BAD SOURCES": f"{skipped_count:,} left out" if skipped_count else "",
            "warnings": f"{len(self.warnings):,}" + (f" ({new_count:,} new)" if new_count else ""),
            "known": f"{known_count:,} more in the report" if known_count else "",
            "time": f"{self.seconds:.1f} s",
            "report": self.report,
        }
        return [(label, text) for label, text in lines.items() if text]

    def _files_text(self) -> str:
        count, written, removed = len(self.files), len(self.written), len(self.removed)
        whole = f"{count}, {self.size_bytes / 1e6:,.1f} MB"
        if self.is_held:
            return f"{whole}: {written} to write, {removed} to remove, if accepted"
        return f"{whole}: {written} written, {count - written} unchanged, {removed} removed"

    def _heights_text(self) -> str:
        if self.lowest_m is None:
            return ""
        return f"{self.lowest_m:,.0f} to {self.highest_m:,.0f} m in the sources"

    def _seams_text(self) -> str:
        known = sum(each.is_known and each.code == "seam" for each in self.findings)
        if not self.worst_seams or self.seam_count <= known:
            return ""
        worst = self.worst_seams[0]
        between = f"{worst.worst_m:,.0f} m between {worst.first} and {worst.second}"
        return f"{self.seam_count - known:,} shared edges disagree, at worst by {between}"

    def _exports_text(self) -> str:
        if not self.exports:
            return ""
        verb = "to write, if accepted" if self.is_held else "written"
        return f"{counted(len(self.exports), 'file')}: {len(self.exports_written):,} {verb}"

    def _release_text(self) -> str:
        if not self.release:
            return ""
        release = str(self.release) if self.is_new_release else f"{self.release}, as before"
        return f"{release}; the history takes {self.history_bytes / 1e6:,.1f} MB"


class HeldError(DataError):
    """The gate held a build back, so nothing was published.

    It takes the parameters of `TerrainError`.

    Attributes
    ----------
    summary : BuildSummary
        What the build would have published. Its `hold_reasons` are the rules that were broken.

    Examples
    --------
    >>> try:
    ...     reasons = build("sample/recipe.toml", workers=Workers(1)).hold_reasons
    ... except HeldError as error:
    ...     reasons = error.summary.hold_reasons
    >>> reasons
    []
    """

    code = "held"

    summary: BuildSummary

    @classmethod
    def of_build(cls, summary: BuildSummary) -> "HeldError":
        """Make the error for a held build.

        Parameters
        ----------
        summary : BuildSummary
            The held build's summary.

        Returns
        -------
        HeldError
            An error that names the broken rules and the report.
        """
        broken = "; and ".join(summary.hold_reasons)
        error = cls(
            f"the gate held this build, so nothing was published: {broken}",
            f"See {summary.report}. Mend the sources, or publish it as it is with --accept.",
        )
        error.summary = summary
        return error


def source_path_shortener(recipe: Recipe) -> Callable[[str], str]:
    """Make a function that shortens the paths in a text, as reports give them."""
    from_source = path_shortener(source.for_the_record() for source in recipe.sources)
    return lambda text: from_source(relative_name(text, recipe.folder))


def summarise(
    recipe: Recipe, context: SourceContext, plan: Plan, receipts: Mapping[str, Receipt]
) -> BuildSummary:
    """Sum up the receipts. A dry run has them only for the files that are current."""

    def found(severity: Severity) -> list[Finding]:
        return [finding for finding in context.findings if finding.severity == severity]

    shorten = source_path_shortener(recipe)
    records = [source.for_the_record() for source in recipe.sources]
    strays, suspects = renamed(shorten, found("stray")), renamed(shorten, found("suspect"))
    summary = BuildSummary(
        output=str(recipe.output),
        layout=recipe.settings.layout,
        datum=recipe.settings.datum,
        reasons={name: shorten(reason) for name, reason in plan.reasons.items()},
        sources=[SourceShare(record["kind"], _source_label(record)) for record in records],
        credits=list(dict.fromkeys(record["credit"] for record in records if "credit" in record)),
        stray_files=[stray.path or "" for stray in strays],
        skipped_sources=[shorten(str(error)) for error in context.errors],
        seam_count=len(context.seams),
        worst_seams=_worst_seams(context, shorten),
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
    range_warnings = _range_warnings(
        [receipt.tally for receipt in receipts.values()], summary, rule
    )
    agreement = assess_agreement(recipe, plan, receipts, shorten)
    summary.agreement, summary.shifts = agreement.sources, agreement.shifts
    findings = [
        *agreement.findings,
        # Heights that do not fit are counted for the whole build, so any source may know of them.
        *marked_known(range_warnings, {code for source in recipe.sources for code in source.known}),
        *dict.fromkeys(renamed(shorten, warnings)),
        *(_unused_source_warnings(recipe, context.recipe_path, summary) if is_whole else ()),
        *suspects,
        *renamed(shorten, [*found("note"), *(error.finding for error in context.errors)]),
        *strays,
    ]
    return with_findings(summary, findings)


def _worst_seams(context: SourceContext, shorten: Callable[[str], str]) -> list[Seam]:
    """Pick the worst seams, putting last those that the recipe lists as known."""
    notes = (each for each in context.findings if each.severity == "note")
    known = {(each.path, each.lat, each.lon) for each in notes if each.is_known}
    seams = sorted(context.seams, key=lambda s: ((s.first, s.lat, s.lon) in known, -s.worst_m))
    return [
        Seam(shorten(seam.first), shorten(seam.second), seam.worst_m, seam.lat, seam.lon)
        for seam in seams[:_WORST_SEAMS]
    ]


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


def _unused_source_warnings(recipe: Recipe, path: Path, summary: BuildSummary) -> list[Finding]:
    """Name the sources that changed nothing, but not one that is there to fill gaps in others."""
    if not (summary.nodes or summary.coded_nodes) or not path.is_file():
        return []  # A fill's nodes are credited to the recipe's file, so they need that file.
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
        if source.kind != "correction"  # Each unused correction has its own warning.
    ]


def _source_label(record: Mapping[str, Any]) -> str:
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
        # `lowest_m` is rounded to 0.1 m, so it may be 0.05 m too high before the half is added.
        offset_m = -math.floor(summary.lowest_m + 0.45)
        warnings.append(
            Finding.warning(
                "clamped",
                f"{count:,} heights below {floor_m} m, down to {summary.lowest_m:.0f} m, were"
                f" {fate}; elevation_offset = {offset_m} would keep them",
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
