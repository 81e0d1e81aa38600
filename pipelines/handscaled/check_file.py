"""Run every check that needs only one hand-scaled file."""

from dataclasses import dataclass, field

import numpy as np

from pipelines.handscaled.check_across_lines import check_inner_steps, check_repeats, is_near
from pipelines.handscaled.check_heights import check_heights
from pipelines.handscaled.check_surface import check_surface
from pipelines.handscaled.discover import SheetFile
from pipelines.handscaled.edges import SheetRim
from pipelines.handscaled.handout import Entries
from pipelines.handscaled.ridges import find_ridges
from pipelines.handscaled.rims import sample_rim
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import groups_and_ranks
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import Gap, has_heading
from terrain_io.typed.sheet_file import read_sheet_text
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.surface import SurfaceRecord, has_record

# These warnings say only that a grid line looks odd, so `# CONFIRMED` silences them.
_CONFIRMABLE_CODES = ("height-jump", "repeated-line", "ridge", "sheet-step")


@dataclass(frozen=True)
class CheckedFile:
    """What is wrong with one file, and what it holds.

    Attributes
    ----------
    findings : list of Finding
        Its errors, warnings and suspects.
    entries : Entries
        Its heights or, for a surface file, its codes in their place.
    interval : int
        Its contour interval in its own unit, or 0 if it shows none.
    gaps : list of Gap
        Every stretch whose heights are unknown.
    unscaled : list of Gap
        Those of the gaps that were inferred from the ground round them.
    rim : SheetRim or None
        Its heights along its edges, if it is a file of heights with no error.
    """

    findings: list[Finding]
    entries: Entries
    interval: int = 0
    gaps: list[Gap] = field(default_factory=list)
    unscaled: list[Gap] = field(default_factory=list)
    rim: SheetRim | None = None


def check_file(file: SheetFile, datum: Datum, unit_m: float) -> CheckedFile:
    """Read and check one file. `unit_m` is the unit of its heights, unless it states another."""
    try:
        text, warnings = read_sheet_text(file.path, has_record if file.is_surface else has_heading)
        frame = SheetFrame(file.sheet, datum)
        problems = Problems(file.path, warnings=warnings)
        if not file.is_surface:
            return check_ns_lines(text, frame, unit_m, problems)
        records = check_surface(text, frame, problems)
        letters = _letters_as_entries([] if problems.errors else records)
        return CheckedFile(_sorted_by_line(problems), letters)
    except FormatError as error:
        return CheckedFile([error.finding], _letters_as_entries([]))


def check_ns_lines(text: str, frame: SheetFrame, unit_m: float, problems: Problems) -> CheckedFile:
    """Check the text of an NS-line file: first each grid line, and then one against another."""
    checked = check_heights(text, frame, unit_m, problems)
    lines, profiles = checked.lines, checked.profiles(frame)
    suspects = find_ridges(checked, frame, problems.path)

    def track_of(finding: Finding) -> int:
        return lines.track_at(finding.place) if isinstance(finding.place, int) else -1

    rim = None
    if not problems.errors:
        check_repeats(profiles, problems)
        step_tracks = check_inner_steps(profiles, list(map(track_of, suspects)), problems)
        # A step makes the lines beside it look like ridges, and has its own warning already.
        suspects = [each for each in suspects if not is_near(track_of(each), step_tracks)]
        rim = SheetRim(
            path=problems.path,
            rim=sample_rim(profiles),
            unit_m=checked.unit_m,
            interval_m=profiles.interval_m,
            unit_query=checked.unit_query,
        )
    findings = [
        each
        for each in (*_sorted_by_line(problems), *suspects)
        if each.severity == "error"
        or each.code not in _CONFIRMABLE_CODES
        or track_of(each) not in lines.confirmed_tracks
    ]
    entries = Entries(lines.eastings_m[lines.tracks], lines.northings_m, lines.heights)
    return CheckedFile(
        findings=findings,
        entries=entries,
        interval=checked.interval,
        gaps=checked.gaps,
        unscaled=checked.unscaled,
        rim=rim,
    )


def _sorted_by_line(problems: Problems) -> list[Finding]:
    findings = [*problems.errors, *problems.warnings]
    return sorted(findings, key=lambda each: each.place if isinstance(each.place, int) else 0)


def _letters_as_entries(records: list[SurfaceRecord]) -> Entries:
    """Make an entry for each surface letter, with its code in place of a height."""
    counts = np.array([len(record.codes) for record in records], int)
    owners, steps = groups_and_ranks(counts)
    eastings_m = np.array([record.easting_m for record in records], int)[owners]
    first_northings_m = np.array([record.northing_m for record in records], int)[owners]
    codes = np.concatenate([np.zeros(0, int), *(record.codes for record in records)])
    return Entries(eastings_m, first_northings_m + steps * SPACING_M, codes)
