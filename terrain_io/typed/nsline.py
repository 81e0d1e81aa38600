"""NS-line files: the contours met along each north-south grid line of one sheet.

NS LINE 22.5         the line's easting in kilometres
0775 67.5            a contour's height, and its northing
NO DATA 70.0 75.5    a stretch that could not be scaled (our extension)
# CONFIRMED          the line is right, however odd it looks (our extension)
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cached_property
from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.tables import match_number
from terrain_io.typed.sheet_text import (
    MAX_LINE_LENGTH,
    MAX_RECORDS,
    Problems,
    full_metres,
    map_km,
    number_remedy,
    parse_km,
    refuse_too_many,
    split_fields,
)

UNREADABLE = -1  # the easting of a heading that is in error
CONFIRMED = "# CONFIRMED"

# Runs of tidy entries, which numpy reads in one go, or else one line of any kind.
_CHUNK = re.compile(
    r"((?:[ \t]*+\d{1,5}+[ \t]++\d{1,4}+\.\d{1,3}+[ \t]*+\n)++)|([^\n]*)\n+", re.ASCII
)
_HEADING = re.compile(r"N[ ./-]*S[ ._-]*LINE[ :=]*(.*)")
_ANY_HEADING = re.compile(
    r"""(?im)^[ \t"',;|]*N[ ./-]*S[ \t"',;|._-]*LINE[ \t"',;|:=]*\d[\d.,]*[ \t"',;|]*(#.*)?$"""
)
_CONFIRMED = re.compile(r"(?i)\s*confirmed\W*")
_HEIGHT = re.compile(r"[+-]?\d{1,6}(\.0*)?", re.ASCII)
_MIN_LIKENESS = 0.65  # lower catches worse misspellings of NS LINE, and some titles too


class Gap(NamedTuple):
    """A stretch of one grid line whose heights are unknown."""

    easting_m: int
    south_m: int
    north_m: int


@dataclass(frozen=True)
class NsLines:
    """A file as typed, in whole coordinates. `*_lines` are line numbers in the file."""

    eastings_m: Ints  # of each heading
    heading_lines: Ints
    tracks: Ints  # of each entry: the index of its heading
    heights: Ints
    northings_m: Ints
    entry_lines: Ints
    gaps: dict[int, Gap]  # by line number
    title: dict[int, str]  # by line number: all the words and remarks above the first entry
    remarks: dict[int, str]  # by line number: those below it

    @cached_property
    def rises(self) -> Ints:
        """From each entry to the next; 0 across a gap or to another line. They must be in order."""
        is_joined = np.diff(self.tracks) == 0
        for line, gap in self.gaps.items():
            own = self.entries_of(self.track_at(line))
            after = own.start + self.northings_m[own].searchsorted((gap.south_m + gap.north_m) // 2)
            is_joined[max(after - 1, 0) : after] = False
        rises: Ints = np.diff(self.heights) * is_joined
        return rises

    def entries_of(self, track: int) -> slice:
        return slice(*self.tracks.searchsorted([track, track + 1]))

    def track_at(self, line: int) -> int:
        """Find the index of the heading that a line of the file is under; -1 above the first."""
        return int(self.heading_lines.searchsorted(line, "right")) - 1

    @cached_property
    def confirmed_tracks(self) -> set[int]:
        """The grid lines that somebody has compared with the map, and found right."""
        remarks = (self.title | self.remarks).items()
        return {self.track_at(n) for n, text in remarks if _CONFIRMED.fullmatch(text)} - {-1}


def parse_nslines(text: str, centre_m: tuple[float, float], problems: Problems) -> NsLines:
    """Read what can be read, and tell `problems` of the rest. `centre_m` is the sheet's."""
    parser = _Parser(problems)
    line = 1
    for chunk in _CHUNK.finditer(text + "\n"):
        count = chunk[0].count("\n")
        if chunk[1]:
            pairs = np.fromstring(chunk[1], sep=" ").reshape(-1, 2)
            parser.add_entries(line, pairs)
        else:
            parser.read_line(line, chunk[2][:MAX_LINE_LENGTH])
        if problems.is_full:
            break
        refuse_too_many(len(parser.headings) + len(parser.gaps), line, problems)
        line += count
    if not parser.headings and not problems.errors:
        problems.error(
            "sheet-syntax",
            None,
            "has no NS LINE heading",
            "Begin each grid line like NS LINE 22.5.",
        )
    return parser.finish(*centre_m)


def has_heading(text: str) -> bool:
    """Tell whether some text of unknown purpose looks like an NS-line file."""
    return bool(_ANY_HEADING.search(text))


def format_track(
    easting_m: float, heights: Ints, northings_m: Floats, gaps: Iterable[Gap] = ()
) -> str:
    """Format one grid line's heading and entries."""
    lines = [f"NS LINE {map_km(easting_m)}"]
    lines += [f"NO DATA {map_km(gap.south_m)} {map_km(gap.north_m)}" for gap in gaps]
    entries = zip(heights.tolist(), northings_m.tolist(), strict=True)
    lines += [f"{height:04d} {map_km(northing_m)}" for height, northing_m in entries]
    return "\n".join(lines) + "\n"


def _parse_height(text: str) -> float | None:
    return match_number(text, _HEIGHT)


@dataclass
class _Parser:
    problems: Problems
    headings: list[tuple[int, float]] = field(default_factory=list)  # line, km or UNREADABLE
    runs: list[tuple[int, Floats]] = field(default_factory=list)  # first line, [entry, 2]
    gaps: list[tuple[int, int, float, float]] = field(default_factory=list)
    title: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)

    def add_entries(self, line: int, pairs: Floats) -> None:
        if not self.headings:
            self._bad_heading(line, "this entry has no NS LINE heading above it", "Add one.")
        self.runs.append((line, pairs))

    def read_line(self, line: int, typed: str) -> None:
        if fields := split_fields(typed):
            self._read_fields(line, fields)
        words = typed.partition("#")[2] if self.headings else typed
        if words and len(self.title) + len(self.remarks) < MAX_RECORDS:
            (self.remarks if self.runs else self.title)[line] = words

    def _read_fields(self, line: int, fields: list[str]) -> None:
        text = " ".join(fields)
        heading = _HEADING.match(text)
        is_title = not self.headings and re.search(r"[A-Z]{2}|\d[A-P][ /-]?\d|^\D*$", text)
        if heading and not (is_title and re.search(r"[A-Z]{3}|^S\b", heading[1])):
            self._read_heading(line, heading[1])
        elif _resembles_heading(fields):
            remedy = f"Did you mean NS LINE {fields[-1]}?"
            self._bad_heading(line, f"{text[:40]!r} is not a heading", remedy)
        elif fields[:2] == ["NO", "DATA"] and self.headings:
            self._read_gap(line, fields[2:])
        elif self.headings or (not is_title and len(fields) == 2 and "." in fields[1]):
            self._read_entry(line, fields)

    def finish(self, centre_x_m: float, centre_y_m: float) -> NsLines:
        heading_lines, typed_km = np.reshape(self.headings, (-1, 2)).T
        eastings_m = np.where(typed_km < 0, UNREADABLE, full_metres(typed_km, centre_x_m))
        pairs = np.concatenate([np.empty((0, 2)), *(pairs for _, pairs in self.runs)])
        counts = np.array([len(pairs) for _, pairs in self.runs], int)
        shifts = np.array([line for line, _ in self.runs], int) - (np.cumsum(counts) - counts)
        entry_lines = np.arange(len(pairs)) + np.repeat(shifts, counts)
        gaps = {
            line: Gap(int(eastings_m[track]), *full_metres(ends_km, centre_y_m).tolist())
            for line, track, *ends_km in self.gaps
        }
        return NsLines(
            eastings_m=eastings_m,
            heading_lines=heading_lines.astype(int),
            tracks=heading_lines.searchsorted(entry_lines, "right") - 1,
            heights=pairs[:, 0].astype(np.int32),
            northings_m=full_metres(pairs[:, 1], centre_y_m),
            entry_lines=entry_lines,
            gaps=gaps,
            title=self.title,
            remarks=self.remarks,
        )

    def _read_heading(self, line: int, easting: str) -> None:
        if (easting_km := parse_km(easting)) is None:
            remedy = number_remedy(easting, parse_km, "Write it like NS LINE 22.5.")
            self._bad_heading(line, f"the easting {easting[:40]!r} is not a number", remedy)
        else:
            self.headings.append((line, easting_km))

    def _bad_heading(self, line: int, cause: str, remedy: str) -> None:
        """Report a bad heading. It still begins a grid line, so entries below are not blamed."""
        self.problems.error("sheet-syntax", line, cause, remedy)
        self.headings.append((line, UNREADABLE))

    def _read_gap(self, line: int, fields: list[str]) -> None:
        match [parse_km(each) for each in fields]:
            case [float(south_km), float(north_km)]:
                self.gaps.append((line, len(self.headings) - 1, south_km, north_km))
            case _:
                remedy = "Write it like NO DATA 70.0 75.5."
                self.problems.error("sheet-syntax", line, "NO DATA needs two northings", remedy)

    def _read_entry(self, line: int, fields: list[str]) -> None:
        if len(fields) != 2:
            cause = f"{' '.join(fields)[:40]!r} is not a height and a northing"
            self.problems.error("sheet-syntax", line, cause, _shape_remedy(fields))
            return
        height, northing_km = _parse_height(fields[0]), parse_km(fields[1])
        if re.fullmatch(r"[1-9]\d\d", fields[1]):
            remedy = f"Did you mean {fields[1][:2]}.{fields[1][2]} (a dropped point)?"
            self.problems.error(
                "sheet-syntax", line, f"the northing {fields[1]} has no decimal point", remedy
            )
            return
        if height is None:
            is_swapped = parse_km(fields[0]) is not None and fields[1].isdigit()
            remedy = "Put the height first." if is_swapped else "Write it like 0775."
            cause = f"the height {fields[0][:40]!r} is not a whole number"
            self.problems.error(
                "sheet-syntax", line, cause, number_remedy(fields[0], _parse_height, remedy)
            )
        if northing_km is None:
            remedy = number_remedy(fields[1], parse_km, "Write it like 67.5.")
            self.problems.error(
                "sheet-syntax", line, f"the northing {fields[1][:40]!r} is not a number", remedy
            )
        if height is not None and northing_km is not None:
            self.add_entries(line, np.array([[height, northing_km]]))


def _resembles_heading(fields: list[str]) -> bool:
    words = "".join(fields[:-1])
    if not 3 < len(words) < 9 or parse_km(fields[-1]) is None:
        return False
    return SequenceMatcher(None, words, "NSLINE").ratio() >= _MIN_LIKENESS


def _shape_remedy(fields: list[str]) -> str:
    joined = "".join(fields)
    if found := re.fullmatch(r"(\d{4})(\d\d)\.?(\d)", joined):
        return "Did you mean {} {}.{}?".format(*found.groups())
    return "Write one entry a line, like 0775 67.5, and begin any remark with #."
