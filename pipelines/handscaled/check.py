"""Checking hand-scaled files: each by itself, and then each sheet against its neighbours."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

from pipelines.handscaled.check_file import check_file
from pipelines.handscaled.discover import SheetFile, discover, neighbours_beside
from pipelines.handscaled.edges import SheetRim, compare_edges
from pipelines.runtime.finder import Finder
from pipelines.runtime.workers import Workers
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.nts import NtsSheet
from terrain_io.support.errors import FormatError, RecipeError, StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding, Suspect, findings_json
from terrain_io.support.units import metres_per

FILES_PER_BATCH = 16


@dataclass
class CheckResult:
    """What `check_sheets` found. Each finding reads as `FILE:LINE: message`.

    `files` were checked, and `stray_files` passed over. Only `errors` stop a build; `warnings` do
    not, nor do `suspects`, the lines that seem mis-scaled. `findings` holds them all, with codes.
    """

    files: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)
    warnings: list[TerrainError] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)  # lines that seem mis-scaled
    stray_files: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether there are no errors."""
        return not self.errors

    def problems(self) -> list[TerrainError]:
        """List everything by file and line. What is no error begins with "warning:"."""
        warnings = [
            TerrainError(
                f"warning: {each.cause}",
                each.remedy,
                path=each.path,
                place=each.place,
                code=each.code,
            )
            for each in self.warnings
        ] + [
            TerrainError(
                f"warning: {suspect.message}", path=suspect.path, place=suspect.line, code="ridge"
            )
            for suspect in self.suspects
        ]
        return sorted([*self.errors, *warnings], key=_file_and_line)

    def add(self, finding: Finding) -> None:
        """Put `finding` in `findings`, and in the list for its severity."""
        self.findings.append(finding)
        if finding.severity == "stray":
            self.stray_files.append(finding.path or "")
        elif finding.severity == "suspect":
            self.suspects.append(Suspect.of(finding))
        else:
            kept = self.errors if finding.severity == "error" else self.warnings
            kept.append(FormatError.of(finding))

    def as_json(self) -> dict[str, object]:
        """Give it as `terrain check --json` does."""
        return {
            "ok": self.ok,
            "files": self.files,
            "errors": list(map(_as_json, self.errors)),
            "warnings": list(map(_as_json, self.warnings)),
            "suspects": list(map(asdict, self.suspects)),
            "stray_files": self.stray_files,
            "findings": findings_json(self.findings),
        }


def check_sheets(
    paths: StrPath | Iterable[StrPath],
    *,
    catalogue: StrPath | None = None,
    sheet: str | None = None,
    unit: str = "ft",
    datum: DatumName = "NAD27",
    workers: Workers | None = None,
) -> CheckResult:
    """List every problem in NS-line and surface files, as a `CheckResult`.

    - `paths` are files, or folders of them.
    - `catalogue` is a file that gives the numbers of sheets that go by name. `sheet` is the number
      of a file whose name does not tell it.
    - `unit` is that of the heights, "ft" or "m", in a sheet whose title states none. `datum` is
      that of the maps.

    Each sheet is also held against its neighbours, among these files or in its own folder.

    Example:

        >>> check_sheets("sample/sheets").ok
        True
    """
    check = partial(_check_only, Datum(datum), sheet_unit_m(unit))
    total, found = CheckResult(), []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            found += Finder().files([str(path)])
        except RecipeError as error:
            total.add(Finding(error.code, "error", error.cause, "Check the path.", str(path)))
    names = None if catalogue is None else Path(catalogue)
    discovery = discover(
        list({file.path: file for file in found}.values()),
        names,
        None if sheet is None else NtsSheet.parse(sheet),
    )
    for finding in discovery.findings:
        total.add(finding)
    if not discovery.files and total.ok:
        remedy = "Their names look like 41H-13 and X41H-13."
        total.add(Finding("empty-source", "error", "no hand-scaled sheet was found", remedy))
    total.files = [file.path for file in discovery.files]
    files = [*discovery.files, *neighbours_beside(discovery.files, names)]
    checked = (workers or Workers()).map("check", check, files, batch_size=FILES_PER_BATCH)
    rims = {file.sheet: rim for file, (_, rim) in zip(files, checked, strict=True) if rim}
    judged = {file.sheet for file in discovery.files if not file.is_surface} & rims.keys()
    own = [finding for findings, _ in checked[: len(discovery.files)] for finding in findings]
    for finding in (*own, *compare_edges(rims, judged)[1]):
        total.add(finding)
    return total


def sheet_unit_m(unit: str) -> float:
    unit_m = metres_per(unit)
    if unit_m is None or not 0.3 < unit_m <= 1:
        raise UsageError(f"{unit!r} is not the unit of a map's contours", 'Use "ft" or "m".')
    return unit_m


def _check_only(
    datum: Datum, unit_m: float, file: SheetFile
) -> tuple[list[Finding], SheetRim | None]:
    checked = check_file(file, datum, unit_m)
    return checked.findings, checked.rim


def _file_and_line(problem: TerrainError) -> tuple[str, int]:
    return problem.path or "", problem.place if isinstance(problem.place, int) else 0


def _as_json(problem: TerrainError) -> dict[str, object]:
    return {"path": problem.path, "line": problem.place, "message": problem.finding.message}
