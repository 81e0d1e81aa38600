"""The lines that tracks across the map meet, and the contour interval that they show."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines, crossings
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError, UsageError

_TRACKS = 1000  # across the longer side
_COMMON_SHARE = 0.05  # of the commonest step
_LONGEST_GAP = 30  # times the usual one; lines further apart may have unmapped ground between


@dataclass(frozen=True, eq=False)
class TrackCrossings:
    """The lines that tracks cross, in order along each track."""

    tracks: Ints
    segments: Ints
    owners: Ints
    heights_m: Floats

    @classmethod
    def of(cls, lines: Lines, cells: Cells) -> Self:
        grid = cells.resized(cells.side * max(cells.shape) / _TRACKS)
        west_east, north_south = crossings(lines, grid)
        tracks = np.concatenate([west_east.tracks, north_south.tracks + grid.shape[0]])
        segments = np.concatenate([west_east.segments, north_south.segments])
        gaps = np.diff(np.concatenate([west_east.along, north_south.along]), prepend=0)
        goes_on = np.diff(tracks, prepend=-1) == 0
        if goes_on.any():
            goes_on &= gaps <= _LONGEST_GAP * np.median(gaps[goes_on])
        return cls(np.cumsum(~goes_on), segments, lines.owners[segments], lines.heights_m[segments])

    def rise_m(self, ahead: int) -> Floats:
        """Measure the rise from each line to the one `ahead` of it; NaN past the track's end."""
        rise_m = np.roll(self.heights_m, -ahead) - self.heights_m
        return np.where(self._goes_on(ahead), rise_m, np.nan)

    def has_no_other(self, ahead: int) -> Bools:
        """Tell whether the track ends there, or meets the same line again."""
        return np.asarray(~self._goes_on(ahead) | (np.roll(self.owners, -ahead) == self.owners))

    def _goes_on(self, ahead: int) -> Bools:
        there = np.arange(len(self.tracks)) + ahead
        within = there.clip(0, len(there) - 1)
        return np.asarray((there == within) & (self.tracks[within] == self.tracks))


def choose_interval_m(given_m: float | None, met: TrackCrossings, spots: Floats) -> float:
    """Take the interval given, or else the largest step common between neighbouring lines."""
    if given_m is not None and not 0 < given_m < math.inf:
        raise UsageError(f"an interval of {given_m:g} m makes no sense", "Give a positive one.")
    levels_m = np.unique(np.concatenate([met.heights_m, spots[:, 2]]))
    levels_m = levels_m[np.isfinite(levels_m)]
    if len(levels_m) < 2:
        raise DataError(
            "the lines have only one height, so nothing tells uphill from down",
            "Check that the heights come from the right field, or add a spot height.",
            code="too-few-heights",
        )
    if given_m:
        return given_m
    rise_m = met.rise_m(1).round(4)
    is_step = np.abs(rise_m) > 0
    is_steady = is_step & (rise_m == -met.rise_m(-1).round(4))  # which a wrong label seldom is
    for counted, share in ((is_steady, _COMMON_SHARE), (is_step, 1)):
        steps_m, counts = np.unique(np.abs(rise_m[counted]), return_counts=True)
        if len(steps_m):
            return float(steps_m[counts >= share * counts.max()].max())
    return float(np.diff(levels_m).max())
