"""All that can be told of one hand-scaled file by itself."""

from dataclasses import dataclass, field

import numpy as np

from pipelines.handscaled.check_heights import check_heights
from pipelines.handscaled.check_lines import check_inner_steps, check_repeats, is_near
from pipelines.handscaled.check_surface import check_surface
from pipelines.handscaled.discover import SheetFile
from pipelines.handscaled.edges import SheetRim
from pipelines.handscaled.handout import Entries
from pipelines.handscaled.ridges import find_ridges
from pipelines.handscaled.rims import rim_of
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import Gap, has_heading
from terrain_io.typed.sheet_file import read_sheet_text
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.surface import SurfaceRecord, has_record

_CONFIRMABLE = ("height-jump", "repeated-line", "ridge", "sheet-step")


@dataclass(frozen=True)
class CheckedFile:
    findings: list[Finding]
    entries: Entries  # for a surface file, with codes in place of heights
    interval: int = 0
    gaps: list[Gap] = field(default_factory=list)
    unscaled: list[Gap] = field(default_factory=list)  # those of the gaps that were inferred
    rim: SheetRim | None = None  # only of a file of heights that has no error


def check_file(file: SheetFile, datum: Datum, unit_m: float) -> CheckedFile:
    """Read one file, once: what is wrong with it, and what it holds."""
    try:
        text, warnings = read_sheet_text(file.path, has_record if file.is_surface else has_heading)
        frame, problems = SheetFrame(file.sheet, datum), Problems(file.path, warnings=warnings)
        if not file.is_surface:
            return check_ns_lines(text, frame, unit_m, problems)
        records = check_surface(text, frame, problems)
        return CheckedFile(_in_order(problems), _letters([] if problems.errors else records))
    except FormatError as error:
        return CheckedFile([error.finding], _letters([]))


def check_ns_lines(text: str, frame: SheetFrame, unit_m: float, problems: Problems) -> CheckedFile:
    checked = check_heights(text, frame, unit_m, problems)
    lines, profiles = checked.lines, checked.profiles(frame)
    suspects = find_ridges(checked, frame, problems.path)

    def track_of(finding: Finding) -> int:
        return lines.track_at(finding.place) if isinstance(finding.place, int) else -1

    rim = None
    if not problems.errors:
        check_repeats(profiles, problems)
        stepped = check_inner_steps(profiles, list(map(track_of, suspects)), problems)
        suspects = [each for each in suspects if not is_near(track_of(each), stepped)]
        rim = SheetRim(
            path=problems.path,
            rim=rim_of(profiles),
            unit_m=checked.unit_m,
            interval_m=profiles.interval_m,
            unit_query=checked.unit_query,
        )
    findings = [
        each
        for each in (*_in_order(problems), *suspects)
        if each.severity == "error"
        or each.code not in _CONFIRMABLE
        or track_of(each) not in lines.confirmed_tracks
    ]
    entries = Entries(lines.eastings_m[lines.tracks], lines.northings_m, lines.heights)
    return CheckedFile(findings, entries, checked.interval, checked.gaps, checked.unscaled, rim)


def _in_order(problems: Problems) -> list[Finding]:
    findings = [*problems.errors, *problems.warnings]
    return sorted(findings, key=lambda each: each.place if isinstance(each.place, int) else 0)


def _letters(records: list[SurfaceRecord]) -> Entries:
    counts = [len(record.codes) for record in records]
    starts_m = np.array([(r.easting_m, r.northing_m) for r in records], int).reshape(-1, 2)
    eastings_m, first_northings_m = starts_m.repeat(counts, axis=0).T
    steps = np.concatenate([np.zeros(0, int), *map(np.arange, counts)])
    codes = np.concatenate([np.zeros(0, int), *(record.codes for record in records)])
    return Entries(eastings_m, first_northings_m + steps * SPACING_M, codes)
