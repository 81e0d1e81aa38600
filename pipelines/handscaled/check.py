"""Check hand-scaled files: each by itself, and then each sheet against its neighbours."""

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
from terrain_io.support.findings import Finding, Suspect, findings_json, with_prefix
from terrain_io.support.units import metres_per

# One file is little work, so several are sent to a worker at a time.
FILES_PER_BATCH = 16


@dataclass
class CheckResult:
    """What `check_sheets` found in some hand-scaled files.

    Attributes
    ----------
    files : list of str
        The files that were checked.
    errors : list of TerrainError
        The problems that would stop a build. Each prints as `FILE:LINE: message`.
    warnings : list of TerrainError
        The problems that would not stop a build.
    suspects : list
        The stretches of grid line that seem mis-scaled, which do not stop a build either. Each has
        a `path`, `line` and `message`, and a `lat` and `lon` in WGS84 degrees.
    stray_files : list of str
        The files that were passed over because they are not sheets.
    findings : list of Finding
        All of those problems and stray files, with their codes.

    Examples
    --------
    >>> result = check_sheets("sample/sheets")
    >>> result.ok, result.errors
    (True, [])
    """

    files: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)
    warnings: list[TerrainError] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    stray_files: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether there are no errors."""
        return not self.errors

    def problems(self) -> list[TerrainError]:
        """List the errors, warnings and suspects together.

        Returns
        -------
        list of TerrainError
            The problems in order of file and line. Those that are not errors begin with "warning:".
        """
        doubts = [each.finding for each in self.warnings]
        doubts += [
            Finding.warning("ridge", each.message, path=each.path, place=each.line)
            for each in self.suspects
        ]
        warnings = map(TerrainError.of, with_prefix("warning: ", doubts))
        return sorted([*self.errors, *warnings], key=_file_and_line)

    def add(self, finding: Finding) -> None:
        """Record a finding.

        Parameters
        ----------
        finding : Finding
            The finding, which is added both to `findings` and to the list for its severity.
        """
        self.findings.append(finding)
        if finding.severity == "stray":
            self.stray_files.append(finding.path or "")
        elif finding.severity == "suspect":
            self.suspects.append(Suspect.of(finding))
        elif finding.severity == "error":
            self.errors.append(FormatError.of(finding))
        else:
            self.warnings.append(FormatError.of(finding))

    def as_json(self) -> dict[str, object]:
        """Convert the result to the object that `terrain check --json` prints.

        Returns
        -------
        dict
            The value of `ok` and of each attribute, under its name.
        """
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
    """List every problem in some NS-line and surface files.

    Each sheet is also compared with its neighbours, among these files or in its own folder. A fault
    in a file is reported in the result, and is not raised.

    Parameters
    ----------
    paths : str, Path or iterable of them
        The files, or folders of them.
    catalogue : str or Path, optional
        A list that gives the numbers of the sheets whose files go by name. By default, a MAPSN,
        MAPSA or MAPSM file beside them is used.
    sheet : str, optional
        The sheet's number, such as "41H-13", for a file whose name does not tell it.
    unit : {"ft", "m"}, default "ft"
        The unit of the heights, in a sheet whose title states none.
    datum : {"NAD27", "NAD83", "WGS84"}, default "NAD27"
        The datum of the maps.
    workers : Workers, optional
        The workers that check the files in parallel.

    Returns
    -------
    CheckResult
        The errors, warnings and suspect lines.

    Raises
    ------
    UsageError
        If `sheet`, `unit` or `datum` is not valid, or if `sheet` is given for two files of one
        kind.
    TerrainError
        If the catalogue cannot be read.

    Examples
    --------
    >>> check_sheets("sample/sheets").ok
    True
    """
    check = partial(_findings_and_rim, Datum(datum), sheet_unit_m(unit))
    result = CheckResult()
    found = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            found += Finder().files([str(path)])
        except RecipeError as error:
            result.add(Finding(error.code, "error", error.cause, "Check the path.", path=str(path)))
    catalogue_path = None if catalogue is None else Path(catalogue)
    discovery = discover(
        list({file.path: file for file in found}.values()),
        catalogue_path,
        None if sheet is None else NtsSheet.parse(sheet),
    )
    for finding in discovery.findings:
        result.add(finding)
    if not discovery.files and result.ok:
        remedy = "Their names look like 41H-13 and X41H-13."
        result.add(Finding("empty-source", "error", "no hand-scaled sheet was found", remedy))
    result.files = [file.path for file in discovery.files]
    files = [*discovery.files, *neighbours_beside(discovery.files, catalogue_path)]
    checked = (workers or Workers()).map("check", check, files, batch_size=FILES_PER_BATCH)
    rims = {file.sheet: rim for file, (_, rim) in zip(files, checked, strict=True) if rim}
    requested = {file.sheet for file in discovery.files if not file.is_surface} & rims.keys()
    # The neighbours come last, and their own faults were not asked for.
    file_findings = [each for findings, _ in checked[: len(discovery.files)] for each in findings]
    _, edge_findings = compare_edges(rims, requested)
    for finding in (*file_findings, *edge_findings):
        result.add(finding)
    return result


def sheet_unit_m(unit: str) -> float:
    """Return the length in metres of a sheet's unit, which must be a foot or a metre."""
    unit_m = metres_per(unit)
    if unit_m is None or not 0.3 < unit_m <= 1:
        raise UsageError(f"{unit!r} is not the unit of a map's contours", 'Use "ft" or "m".')
    return unit_m


def _findings_and_rim(
    datum: Datum, unit_m: float, file: SheetFile
) -> tuple[list[Finding], SheetRim | None]:
    """Check a file in a worker, and send back only what `check_sheets` needs."""
    checked = check_file(file, datum, unit_m)
    return checked.findings, checked.rim


def _file_and_line(problem: TerrainError) -> tuple[str, int]:
    return problem.path or "", problem.place if isinstance(problem.place, int) else 0


def _as_json(problem: TerrainError) -> dict[str, object]:
    return {"path": problem.path, "line": problem.place, "message": problem.finding.message}
