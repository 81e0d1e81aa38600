"""Parse and format NS-line files, which list the contours along a sheet's north-south grid lines.

    NS LINE 22.5         a heading, with the grid line's easting in kilometres
    0775 67.5            an entry: a contour's height, and its northing
    NO DATA 70.0 75.5    a gap, which could not be scaled (our extension)
    # CONFIRMED          says that the grid line is right, however odd it looks (our extension)

To keep the two kinds of line apart, the code calls a grid line with its entries a "track", and
keeps "line" for a line number in the file.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cached_property
from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Bools, Floats, Ints, groups_and_ranks
from terrain_io.support.tables import match_number
from terrain_io.typed.sheet_text import (
    MAX_LINE_LENGTH,
    MAX_RECORDS,
    Problems,
    check_record_limit,
    format_km,
    number_remedy,
    parse_km,
    split_fields,
    to_full_metres,
)

# A heading that is in error has this easting.
UNREADABLE = -1
CONFIRMED = "# CONFIRMED"

# The first group is a run of tidy entries, which numpy reads in one call for speed. The second is
# one line of any other kind.
_CHUNK = re.compile(
    r"((?:[ \t]*+\d{1,5}+[ \t]++\d{1,4}+\.\d{1,3}+[ \t]*+\n)++)|([^\n]*)\n+", re.ASCII
)
_HEADING = re.compile(r"N[ ./-]*S[ ._-]*LINE[ :=]*(.*)")
_ANY_HEADING = re.compile(
    r"""(?im)^[ \t"',;|]*N[ ./-]*S[ \t"',;|._-]*LINE[ \t"',;|:=]*\d[\d.,]*[ \t"',;|]*(#.*)?$"""
)
_CONFIRMED = re.compile(r"(?i)\s*confirmed\W*")
_HEIGHT = re.compile(r"[+-]?\d{1,6}(\.0*)?", re.ASCII)
# Words that difflib finds this similar to NS LINE are a misspelt heading. A lower ratio would catch
# worse misspellings, but also some titles.
_MIN_HEADING_SIMILARITY = 0.65


class Gap(NamedTuple):
    """A stretch of one grid line whose heights are unknown."""

    easting_m: int
    south_m: int
    north_m: int


def in_gaps(eastings_m: Ints, northings_m: Floats, gaps: Iterable[Gap]) -> Bools:
    """Mark the places that lie in a gap. The eastings and northings broadcast together."""
    is_inside = np.zeros(np.broadcast(eastings_m, northings_m).shape, bool)
    for gap in gaps:
        if (is_on_line := eastings_m == gap.easting_m).any():
            is_inside |= is_on_line & (northings_m >= gap.south_m) & (northings_m <= gap.north_m)
    return is_inside


@dataclass(frozen=True)
class NsLines:
    """The contents of an NS-line file in the order typed, in full UTM coordinates.

    Attributes
    ----------
    eastings_m, heading_lines : ndarray
        The easting and the line number of each heading. A track is an index into these.
    tracks, heights, northings_m, entry_lines : ndarray
        The track, height, northing and line number of each entry. Heights are in the file's unit.
    gaps : dict
        Each NO DATA stretch, by line number.
    title : dict
        The words and remarks above the first entry, by line number.
    remarks : dict
        The remarks below the first entry, by line number.
    """

    eastings_m: Ints
    heading_lines: Ints
    tracks: Ints
    heights: Ints
    northings_m: Ints
    entry_lines: Ints
    gaps: dict[int, Gap]
    title: dict[int, str]
    remarks: dict[int, str]

    @cached_property
    def rises(self) -> Ints:
        """The rise from each entry to the next, or 0 across a gap or to another track.

        The entries of each track must be in order.
        """
        is_joined = np.diff(self.tracks) == 0
        for line, gap in self.gaps.items():
            entries = self.entries_of(self.track_at(line))
            middle_m = (gap.south_m + gap.north_m) // 2
            after = entries.start + self.northings_m[entries].searchsorted(middle_m)
            is_joined[max(after - 1, 0) : after] = False
        rises: Ints = np.diff(self.heights) * is_joined
        return rises

    def entries_of(self, track: int) -> slice:
        """Find the slice of the entries that belong to a track."""
        return slice(*self.tracks.searchsorted([track, track + 1]))

    def track_at(self, line: int) -> int:
        """Find the track that a line of the file belongs to, or -1 above the first heading."""
        return int(self.heading_lines.searchsorted(line, "right")) - 1

    @cached_property
    def confirmed_tracks(self) -> set[int]:
        """The tracks that somebody has compared with the map, and marked as right."""
        remarks = (self.title | self.remarks).items()
        return {self.track_at(n) for n, text in remarks if _CONFIRMED.fullmatch(text)} - {-1}


def parse_nslines(text: str, centre_m: tuple[float, float], problems: Problems) -> NsLines:
    """Parse an NS-line file, adding what cannot be read to `problems`.

    `centre_m` is the sheet's centre, which supplies the coordinates' hundreds of kilometres.
    """
    parser = _Parser(problems)
    line = 1
    for chunk in _CHUNK.finditer(text + "\n"):
        tidy_entries, other_line = chunk.groups()
        if tidy_entries:
            parser.add_entries(line, np.fromstring(tidy_entries, sep=" ").reshape(-1, 2))
        else:
            parser.read_line(line, other_line[:MAX_LINE_LENGTH])
        if problems.is_full:
            break
        check_record_limit(len(parser.headings) + len(parser.gaps), line, problems)
        line += chunk[0].count("\n")
    if not parser.headings and not problems.errors:
        problems.syntax_error(
            None, "has no NS LINE heading", "Begin each grid line like NS LINE 22.5."
        )
    return parser.finish(*centre_m)


def has_heading(text: str) -> bool:
    """Tell whether some text of unknown purpose looks like an NS-line file."""
    return bool(_ANY_HEADING.search(text))


def format_track(
    easting_m: float, heights: Ints, northings_m: Floats, gaps: Iterable[Gap] = ()
) -> str:
    """Format one grid line's heading and entries."""
    lines = [f"NS LINE {format_km(easting_m)}"]
    lines += [f"NO DATA {format_km(gap.south_m)} {format_km(gap.north_m)}" for gap in gaps]
    entries = zip(heights.tolist(), northings_m.tolist(), strict=True)
    lines += [f"{height:04d} {format_km(northing_m)}" for height, northing_m in entries]
    return "\n".join(lines) + "\n"


def _parse_height(text: str) -> float | None:
    return match_number(text, _HEIGHT)


@dataclass
class _Parser:
    """Gathers a file's parts as they are read, with coordinates still in typed kilometres."""

    problems: Problems
    # Each heading is its line number, and its easting or UNREADABLE.
    headings: list[tuple[int, float]] = field(default_factory=list)
    # Each run is its first line number, and a row of height and northing for each of its entries.
    runs: list[tuple[int, Floats]] = field(default_factory=list)
    # Each gap is its line number, its track, and its southern and northern ends.
    gaps: list[tuple[int, int, float, float]] = field(default_factory=list)
    title: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)

    def add_entries(self, line: int, pairs: Floats) -> None:
        if not self.headings:
            self._bad_heading(line, "this entry has no NS LINE heading above it", "Add one.")
        self.runs.append((line, pairs))

    def read_line(self, line: int, content: str) -> None:
        if fields := split_fields(content):
            self._read_fields(line, fields)
        words = content.partition("#")[2] if self.headings else content
        if words and len(self.title) + len(self.remarks) < MAX_RECORDS:
            (self.remarks if self.runs else self.title)[line] = words

    def _read_fields(self, line: int, fields: list[str]) -> None:
        text = " ".join(fields)
        heading = _HEADING.match(text)
        # Above the first heading, a line with a word, a sheet number or no digit is a title.
        is_title = not self.headings and re.search(r"[A-Z]{2}|\d[A-P][ /-]?\d|^\D*$", text)
        # A title like "NS LINES OF 41H-13" begins as a heading does, but goes on in words.
        goes_on_in_words = heading and re.search(r"[A-Z]{3}|^S\b", heading[1])
        if heading and not (is_title and goes_on_in_words):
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
        eastings_m = np.where(typed_km < 0, UNREADABLE, to_full_metres(typed_km, centre_x_m))
        pairs = np.concatenate([np.empty((0, 2)), *(pairs for _, pairs in self.runs)])
        counts = np.array([len(pairs) for _, pairs in self.runs], int)
        runs, ranks = groups_and_ranks(counts)
        entry_lines = np.array([line for line, _ in self.runs], int)[runs] + ranks
        gaps = {
            line: Gap(int(eastings_m[track]), *to_full_metres(ends_km, centre_y_m).tolist())
            for line, track, *ends_km in self.gaps
        }
        return NsLines(
            eastings_m=eastings_m,
            heading_lines=heading_lines.astype(int),
            tracks=heading_lines.searchsorted(entry_lines, "right") - 1,
            heights=pairs[:, 0].astype(np.int32),
            northings_m=to_full_metres(pairs[:, 1], centre_y_m),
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
        self.problems.syntax_error(line, cause, remedy)
        self.headings.append((line, UNREADABLE))

    def _read_gap(self, line: int, fields: list[str]) -> None:
        match [parse_km(each) for each in fields]:
            case [float(south_km), float(north_km)]:
                self.gaps.append((line, len(self.headings) - 1, south_km, north_km))
            case _:
                remedy = "Write it like NO DATA 70.0 75.5."
                self.problems.syntax_error(line, "NO DATA needs two northings", remedy)

    def _read_entry(self, line: int, fields: list[str]) -> None:
        if len(fields) != 2:
            cause = f"{' '.join(fields)[:40]!r} is not a height and a northing"
            self.problems.syntax_error(line, cause, _entry_remedy(fields))
            return
        height, northing_km = _parse_height(fields[0]), parse_km(fields[1])
        if re.fullmatch(r"[1-9]\d\d", fields[1]):
            remedy = f"Did you mean {fields[1][:2]}.{fields[1][2]} (a dropped point)?"
            self.problems.syntax_error(
                line, f"the northing {fields[1]} has no decimal point", remedy
            )
            return
        if height is None:
            is_swapped = parse_km(fields[0]) is not None and fields[1].isdigit()
            remedy = "Put the height first." if is_swapped else "Write it like 0775."
            cause = f"the height {fields[0][:40]!r} is not a whole number"
            self.problems.syntax_error(line, cause, number_remedy(fields[0], _parse_height, remedy))
        if northing_km is None:
            remedy = number_remedy(fields[1], parse_km, "Write it like 67.5.")
            self.problems.syntax_error(
                line, f"the northing {fields[1][:40]!r} is not a number", remedy
            )
        if height is not None and northing_km is not None:
            self.add_entries(line, np.array([[height, northing_km]]))


def _resembles_heading(fields: list[str]) -> bool:
    """Tell whether some fields are a misspelt NS LINE and an easting."""
    words = "".join(fields[:-1])
    if not 3 < len(words) < 9 or parse_km(fields[-1]) is None:
        return False
    return SequenceMatcher(None, words, "NSLINE").ratio() >= _MIN_HEADING_SIMILARITY


def _entry_remedy(fields: list[str]) -> str:
    """Suggest a remedy for an entry that does not have two fields."""
    joined = "".join(fields)
    if found := re.fullmatch(r"(\d{4})(\d\d)\.?(\d)", joined):
        return "Did you mean {} {}.{}?".format(*found.groups())
    return "Write one entry a line, like 0775 67.5, and begin any remark with #."
