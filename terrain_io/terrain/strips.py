"""Describing a terrain's extent as strips a quarter of a degree tall.

This does the job of the 1982 program MAKIMAGE.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Bools, Floats, Ints, true_runs
from terrain_io.terrain.base import KnownPosts

STRIP_DEG = 0.25

_BINS_PER_DEGREE = 100  # The ends of a strip are rounded outward to 0.01 degree of longitude.
_BIN_COUNT = 360 * _BINS_PER_DEGREE
_STRIP_COUNT = round(180 / STRIP_DEG)
_SEGMENT_POSTS = 16  # A row of posts curves in latitude, so it is followed in short segments.


@dataclass(frozen=True)
class CoverageStrip:
    """A box in WGS84 degrees. Every height lies in a strip, but a strip may also hold voids."""

    south: float
    north: float
    west: float
    east: float


def strips_of(blocks: Iterable[KnownPosts]) -> list[CoverageStrip]:
    """List the strips from south to north, and from west to east."""
    # A segment adds 1 at its first bin and -1 after its last, so a running sum counts the cover.
    changes = np.zeros((_STRIP_COUNT, _BIN_COUNT + 1), np.int32)
    for block in blocks:
        if block.is_known.any():
            _add_segments(changes, *_segments(*block))
    strips = []
    for index in np.flatnonzero(changes.any(axis=1)).tolist():
        is_covered = np.cumsum(changes[index]) > 0
        edges = true_runs(is_covered) - _BIN_COUNT // 2
        south = index * STRIP_DEG - 90
        for west, east in (edges / _BINS_PER_DEGREE).tolist():
            strips.append(CoverageStrip(south, south + STRIP_DEG, west, east))
    return strips


def _segments(is_known: Bools, lat: Floats, lon: Floats) -> Pair:
    """Cut each row's known posts into segments. Returns their (lat, lon) as [end, segment]."""
    is_joined = is_known[:, :-1] & is_known[:, 1:]
    # An inner post has known posts on both sides, so a segment can pass through it.
    is_inner = np.zeros(is_known.shape, bool)
    is_inner[:, 1:-1] = is_joined[:, :-1] & is_joined[:, 1:]
    is_inner[:, ::_SEGMENT_POSTS] = False
    row, column = np.nonzero(is_known & ~is_inner)
    # Each post that is left starts a segment. It ends at the next such post if the two are joined.
    is_linked = np.pad(is_joined, ((0, 0), (0, 1)))[row, column]
    ends = np.stack([column, np.where(is_linked, np.roll(column, -1), column)])
    return lat[row, ends], lon[row, ends]


def _add_segments(changes: Ints, lat: Floats, lon: Floats) -> None:
    """Record each segment's range of longitudes in the strips that hold its two ends."""
    strips = ((lat + 90) / STRIP_DEG).astype(int)
    first = np.floor((lon.min(axis=0) + 180) * _BINS_PER_DEGREE).astype(int)
    stop = np.floor((lon.max(axis=0) + 180) * _BINS_PER_DEGREE).astype(int) + 1
    # Whatever lies past 180 degrees is added again, one whole turn back.
    turns = [0]
    if first.min() < 0:
        turns.append(_BIN_COUNT)
    if stop.max() > _BIN_COUNT:
        turns.append(-_BIN_COUNT)
    for turn in turns:
        for bins, change in ((first, 1), (stop, -1)):
            at = strips * (_BIN_COUNT + 1) + np.clip(bins + turn, 0, _BIN_COUNT)
            np.add.at(changes.reshape(-1), at.ravel(), np.int32(change))
