"""The order in which tracks across the map meet the lines, and the interval that this shows."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines, find_crossings
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError, UsageError

_TRACK_COUNT = 1000  # This many tracks are spread along the map's longer side.
# A step between lines is common if it occurs at least this share as often as the commonest does.
_MIN_STEP_FREQUENCY = 0.05
# A track is cut at a gap this many times the median, since the ground there may be unmapped.
_MAX_GAP_RATIO = 30


@dataclass(frozen=True, eq=False)
class TrackCrossings:
    """Every crossing of a line by a track, in order along each track.

    The arrays give each crossing's track, and its line's segment, number and level.
    """

    tracks: Ints
    segments: Ints
    line_ids: Ints
    heights_m: Floats

    @classmethod
    def of(cls, lines: Lines, cells: Cells) -> Self:
        grid = cells.resized(cells.side * max(cells.shape) / _TRACK_COUNT)
        west_east, north_south = find_crossings(lines, grid)
        tracks = np.concatenate([west_east.tracks, north_south.tracks + grid.shape[0]])
        segments = np.concatenate([west_east.segments, north_south.segments])
        gaps = np.diff(np.concatenate([west_east.along, north_south.along]), prepend=0)
        continues = np.diff(tracks, prepend=-1) == 0
        if continues.any():
            continues &= gaps <= _MAX_GAP_RATIO * np.median(gaps[continues])
        return cls(
            np.cumsum(~continues), segments, lines.line_ids[segments], lines.heights_m[segments]
        )

    def rise_m(self, ahead: int) -> Floats:
        """Measure the rise from each crossing to the one `ahead` places on. NaN past the track."""
        rise_m = np.roll(self.heights_m, -ahead) - self.heights_m
        return np.where(self._is_on_same_track(ahead), rise_m, np.nan)

    def has_no_neighbour(self, ahead: int) -> Bools:
        """Mark the crossings whose track, `ahead` places on, has ended or meets the same line."""
        return np.asarray(
            ~self._is_on_same_track(ahead) | (np.roll(self.line_ids, -ahead) == self.line_ids)
        )

    def _is_on_same_track(self, ahead: int) -> Bools:
        other = np.arange(len(self.tracks)) + ahead
        clipped = other.clip(0, len(other) - 1)
        return np.asarray((other == clipped) & (self.tracks[clipped] == self.tracks))


def choose_interval_m(given_m: float | None, crossings: TrackCrossings, spots: Floats) -> float:
    """Take the interval given, or else the largest step common between neighbouring lines."""
    if given_m is not None and not 0 < given_m < math.inf:
        raise UsageError(f"an interval of {given_m:g} m makes no sense", "Give a positive one.")
    levels_m = np.unique(np.concatenate([crossings.heights_m, spots[:, 2]]))
    levels_m = levels_m[np.isfinite(levels_m)]
    if len(levels_m) < 2:
        raise DataError(
            "the lines have only one height, so nothing tells uphill from down",
            "Check that the heights come from the right field, or add a spot height.",
            code="too-few-heights",
        )
    if given_m:
        return given_m
    rise_m = crossings.rise_m(1).round(4)
    is_step = np.abs(rise_m) > 0
    # A steady step is the same on both sides of a line, which is seldom so if its label is wrong.
    is_steady = is_step & (rise_m == -crossings.rise_m(-1).round(4))
    for is_counted, share in ((is_steady, _MIN_STEP_FREQUENCY), (is_step, 1)):
        steps_m, counts = np.unique(np.abs(rise_m[is_counted]), return_counts=True)
        if len(steps_m):
            return float(steps_m[counts >= share * counts.max()].max())
    return float(np.diff(levels_m).max())
