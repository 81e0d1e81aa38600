"""Checking hand-scaled files: CHECK or XCHECK, and then the search for mis-scaled lines."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.handscaled.check_heights import check_heights
from pipelines.handscaled.check_surface import check_surface
from pipelines.handscaled.discover import SheetFile, discover
from pipelines.handscaled.handout import Entries
from pipelines.handscaled.ridges import find_ridges
from pipelines.runtime.finder import find_files
from pipelines.runtime.findings import Suspect
from pipelines.runtime.workers import Workers
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.errors import FormatError, RecipeError, StrPath, TerrainError, UsageError
from terrain_io.support.text import read_text
from terrain_io.support.units import metres_per
from terrain_io.typed.nsline import Gap
from terrain_io.typed.sheet_text import MAX_SHEET_BYTES, Problems
from terrain_io.typed.surface import SurfaceRecord

FILES_A_BATCH = 16


@dataclass
class CheckResult:
    """Each finding reads as `FILE:LINE: message`. Only errors stop a build."""

    files: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)
    warnings: list[TerrainError] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)  # lines that seem mis-scaled
    stray_files: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.errors

    def problems(self) -> list[TerrainError]:
        """Everything, by file and line. What is no error begins with "warning:"."""
        doubts = [
            TerrainError(
                f"warning: {doubt.cause}", doubt.remedy, path=doubt.path, place=doubt.place
            )
            for doubt in self.warnings
        ] + [
            TerrainError(f"warning: {suspect.message}", path=suspect.path, place=suspect.line)
            for suspect in self.suspects
        ]
        return sorted([*self.errors, *doubts], key=_file_and_line)

    def as_json(self) -> dict[str, object]:
        return {
            "ok": self.ok,
            "files": self.files,
            "errors": list(map(_as_json, self.errors)),
            "warnings": list(map(_as_json, self.warnings)),
            "suspects": list(map(asdict, self.suspects)),
            "stray_files": self.stray_files,
        }


@dataclass(frozen=True)
class CheckedFile:
    result: CheckResult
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
    """List every problem in these NS-line and surface files, or folders of them.

    `sheet` is the number of a file whose name does not tell it.
    """
    check = partial(_check_only, Datum(datum), sheet_unit_m(unit))
    total, found = CheckResult(), []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            found += find_files(Path(), str(path), Path(os.devnull))
        except RecipeError as error:
            total.errors.append(FormatError(error.cause, "Check the path.", path=path))
    discovery = discover(
        list({file.path: file for file in found}.values()),
        None if catalogue is None else Path(catalogue),
        None if sheet is None else NtsSheet.parse(sheet),
    )
    total.errors += discovery.errors
    total.stray_files = discovery.strays
    if not discovery.files and total.ok:
        remedy = "Their names look like 41H-13 and X41H-13."
        total.errors.append(FormatError("no hand-scaled sheet was found", remedy))
    workers = workers or Workers()
    for result in workers.map("check", check, discovery.files, batch_size=FILES_A_BATCH):
        total.files += result.files
        total.errors += result.errors
        total.warnings += result.warnings
        total.suspects += result.suspects
    return total


def check_file(file: SheetFile, datum: Datum, unit_m: float) -> CheckedFile:
    """Read one file, once: what is wrong with it, and what it holds."""
    try:
        return _check_text(file, read_text(file.path, MAX_SHEET_BYTES), datum, unit_m)
    except FormatError as error:
        return CheckedFile(CheckResult([file.path], [error]), _letters([]))


def _check_text(file: SheetFile, text: str, datum: Datum, unit_m: float) -> CheckedFile:
    frame, problems = SheetFrame(file.sheet, datum), Problems(file.path)
    if file.is_surface:
        records = check_surface(text, frame, problems)
        return CheckedFile(_result(problems, []), _letters([] if problems.errors else records))
    checked = check_heights(text, frame, unit_m, problems)
    lines = checked.lines
    entries = Entries(lines.eastings_m[lines.tracks], lines.northings_m, lines.heights)
    suspects = find_ridges(checked, frame, unit_m, file.path)
    return CheckedFile(_result(problems, suspects), entries, checked.interval, checked.gaps)


def sheet_unit_m(unit: str) -> float:
    unit_m = metres_per(unit)
    if unit_m is None or not 0.3 < unit_m <= 1:
        raise UsageError(f"{unit!r} is not the unit of a map's contours", 'Use "ft" or "m".')
    return unit_m


def _check_only(datum: Datum, unit_m: float, file: SheetFile) -> CheckResult:
    return check_file(file, datum, unit_m).result


def _result(problems: Problems, suspects: list[Suspect]) -> CheckResult:
    errors = sorted(problems.errors, key=_file_and_line)
    warnings = sorted(problems.warnings, key=_file_and_line)
    return CheckResult([problems.path], [*errors], [*warnings], suspects)


def _file_and_line(problem: TerrainError) -> tuple[str, int]:
    return problem.path or "", problem.place if isinstance(problem.place, int) else 0


def _as_json(problem: TerrainError) -> dict[str, object]:
    message = str(TerrainError(problem.cause, problem.remedy))
    return {"path": problem.path, "line": problem.place, "message": message}


def _letters(records: list[SurfaceRecord]) -> Entries:
    counts = [len(record.codes) for record in records]
    starts_m = np.array([(r.easting_m, r.northing_m) for r in records], int).reshape(-1, 2)
    eastings_m, first_northings_m = starts_m.repeat(counts, axis=0).T
    steps = np.concatenate([np.zeros(0, int), *map(np.arange, counts)])
    codes = np.concatenate([np.zeros(0, int), *(record.codes for record in records)])
    return Entries(eastings_m, first_northings_m + steps * SPACING_M, codes)
