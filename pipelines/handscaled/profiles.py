"""A sheet's grid lines as height profiles, for the checks that compare one line with another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.typed.nsline import Gap, NsLines, in_gaps

NO_TRACK = -1

# The tracks are laid end to end at this spacing, which is more than any northing, so that one call
# of `np.interp` serves them all.
_TRACK_OFFSET_M = 1e8


@dataclass(frozen=True)
class Profiles:
    """The grid lines of one sheet, which can be sampled at any northing.

    A track is the index of a heading in `lines`. Sampled heights are in metres, whatever the file's
    unit.
    """

    lines: NsLines
    frame: SheetFrame
    unit_m: float
    interval_m: float
    gaps: Sequence[Gap]

    @cached_property
    def starts(self) -> Ints:
        """The index of each track's first entry, and then the number of entries."""
        return self.lines.tracks.searchsorted(np.arange(len(self.lines.eastings_m) + 1))

    @cached_property
    def is_empty(self) -> Bools:
        """Whether each track has no entry at all."""
        return np.diff(self.starts) < 1

    @cached_property
    def ends_m(self) -> Floats:
        """The northings of each track's first and last entry, as [end, track], or NaN if empty."""
        ends_m = np.full((2, len(self.is_empty)), np.nan)
        indices = np.stack([self.starts[:-1], self.starts[1:] - 1])
        ends_m[:, ~self.is_empty] = self.lines.northings_m[indices[:, ~self.is_empty]]
        return ends_m

    def tracks_at(self, eastings_m: ArrayLike) -> Ints:
        """Find the track at each easting, or NO_TRACK."""
        columns = np.asarray(eastings_m, int) // SPACING_M - self._first_column
        return np.asarray(self._track_by_column.take(columns, mode="clip"))

    def is_typed(self, tracks: Ints, northings_m: ArrayLike) -> Bools:
        """Mark the places that have a heading, and lie in no gap."""
        is_in_gap = in_gaps(self.lines.eastings_m[tracks], np.asarray(northings_m), self.gaps)
        return np.asarray((tracks != NO_TRACK) & ~is_in_gap)

    def heights_m(self, tracks: Ints, northings_m: ArrayLike) -> Floats:
        """Interpolate along tracks, which are taken to be level beyond their end entries.

        The height is NaN on an empty track, in a gap, and where there is no track.
        """
        is_typed = self.is_typed(tracks, northings_m)
        if not self.lines.heights.size:
            return np.full(is_typed.shape, np.nan)
        distances_m = tracks * _TRACK_OFFSET_M + np.clip(northings_m, *self.ends_m[:, tracks])
        heights = np.interp(distances_m, self._entry_distances_m, self.lines.heights)
        # Where several entries share a northing, numpy takes the last, but the south end needs
        # the first.
        firsts = self.lines.heights.take(self.starts[tracks], mode="clip")
        heights = np.where(northings_m <= self.ends_m[0, tracks], firsts, heights)
        return np.where(is_typed & np.isfinite(distances_m), heights * self.unit_m, np.nan)

    @cached_property
    def _entry_distances_m(self) -> Floats:
        """The distance of each entry along all the tracks laid end to end."""
        return self.lines.tracks * _TRACK_OFFSET_M + self.lines.northings_m

    @property
    def _first_column(self) -> int:
        return self.frame.window.x0 - 1

    @cached_property
    def _track_by_column(self) -> Ints:
        """The track at each column of nodes, with a column of NO_TRACK added on each side."""
        tracks = np.full(self.frame.window.shape[1] + 2, NO_TRACK)
        columns = self.lines.eastings_m // SPACING_M - self._first_column
        is_inside = (columns > 0) & (columns < len(tracks) - 1)
        tracks[columns[is_inside]] = np.flatnonzero(is_inside)
        return tracks
