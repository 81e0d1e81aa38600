"""Checking hand-scaled files: CHECK or XCHECK, and then the search for mis-scaled lines."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from pipelines.handscaled.check_heights import check_heights
from pipelines.handscaled.check_surface import check_surface
from pipelines.handscaled.discover import SheetFile, discover
from pipelines.handscaled.handout import Entries
from pipelines.handscaled.ridges import find_ridges
from pipelines.runtime.finder import Finder
from pipelines.runtime.workers import Workers
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.errors import FormatError, RecipeError, StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding, Suspect, findings_json
from terrain_io.support.text import read_text
from terrain_io.support.units import metres_per
from terrain_io.typed.nsline import Gap
from terrain_io.typed.sheet_text import MAX_SHEET_BYTES, Problems
from terrain_io.typed.surface import SurfaceRecord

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


@dataclass(frozen=True)
class CheckedFile:
    findings: list[Finding]
    entries: Entries  # for a surface file, with codes in place of heights
    interval: int = 0
    gaps: list[Gap] = field(default_factory=list)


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
    - `unit` is that of the heights, "ft" or "m", and `datum` that of the maps.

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
    discovery = discover(
        list({file.path: file for file in found}.values()),
        None if catalogue is None else Path(catalogue),
        None if sheet is None else NtsSheet.parse(sheet),
    )
    for finding in discovery.findings:
        total.add(finding)
    if not discovery.files and total.ok:
        remedy = "Their names look like 41H-13 and X41H-13."
        total.add(Finding("empty-source", "error", "no hand-scaled sheet was found", remedy))
    total.files = [file.path for file in discovery.files]
    checked = (workers or Workers()).map(
        "check", check, discovery.files, batch_size=FILES_PER_BATCH
    )
    for finding in chain.from_iterable(checked):
        total.add(finding)
    return total


def check_file(file: SheetFile, datum: Datum, unit_m: float) -> CheckedFile:
    """Read one file, once: what is wrong with it, and what it holds."""
    try:
        return _check_text(file, read_text(file.path, MAX_SHEET_BYTES), datum, unit_m)
    except FormatError as error:
        return CheckedFile([error.finding], _letters([]))


def _check_text(file: SheetFile, text: str, datum: Datum, unit_m: float) -> CheckedFile:
    frame, problems = SheetFrame(file.sheet, datum), Problems(file.path)
    if file.is_surface:
        records = check_surface(text, frame, problems)
        return CheckedFile(_in_order(problems, []), _letters([] if problems.errors else records))
    checked = check_heights(text, frame, unit_m, problems)
    lines = checked.lines
    entries = Entries(lines.eastings_m[lines.tracks], lines.northings_m, lines.heights)
    suspects = find_ridges(checked, frame, unit_m, file.path)
    return CheckedFile(_in_order(problems, suspects), entries, checked.interval, checked.gaps)


def sheet_unit_m(unit: str) -> float:
    unit_m = metres_per(unit)
    if unit_m is None or not 0.3 < unit_m <= 1:
        raise UsageError(f"{unit!r} is not the unit of a map's contours", 'Use "ft" or "m".')
    return unit_m


def _check_only(datum: Datum, unit_m: float, file: SheetFile) -> list[Finding]:
    return check_file(file, datum, unit_m).findings


def _in_order(problems: Problems, suspects: list[Finding]) -> list[Finding]:
    return [*sorted([*problems.errors, *problems.warnings], key=_file_and_line), *suspects]


def _file_and_line(problem: TerrainError | Finding) -> tuple[str, int]:
    return problem.path or "", problem.place if isinstance(problem.place, int) else 0


def _as_json(problem: TerrainError) -> dict[str, object]:
    return {"path": problem.path, "line": problem.place, "message": problem.finding.message}


def _letters(records: list[SurfaceRecord]) -> Entries:
    counts = [len(record.codes) for record in records]
    starts_m = np.array([(r.easting_m, r.northing_m) for r in records], int).reshape(-1, 2)
    eastings_m, first_northings_m = starts_m.repeat(counts, axis=0).T
    steps = np.concatenate([np.zeros(0, int), *map(np.arange, counts)])
    codes = np.concatenate([np.zeros(0, int), *(record.codes for record in records)])
    return Entries(eastings_m, first_northings_m + steps * SPACING_M, codes)
