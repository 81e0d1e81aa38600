"""MAKIMAGE: a terrain's extent as strips a quarter of a degree tall."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Bools, Floats, Ints, true_runs
from terrain_io.terrain.base import KnownPosts

STRIP_DEG = 0.25

_BINS_PER_DEGREE = 100
_BINS = 360 * _BINS_PER_DEGREE
_STRIPS = round(180 / STRIP_DEG)
_PIECE_POSTS = 16


@dataclass(frozen=True)
class CoverageStrip:
    """WGS84 degrees. Every height lies in a strip, but a strip need not be full of them."""

    south: float
    north: float
    west: float
    east: float


def strips_of(blocks: Iterable[KnownPosts]) -> list[CoverageStrip]:
    """List the strips from south to north, and from west to east."""
    changes = np.zeros((_STRIPS, _BINS + 1), np.int32)  # +1 where a piece starts, -1 after it
    for block in blocks:
        if block.is_known.any():
            _mark(changes, *_pieces(*block))
    strips = []
    for index in np.flatnonzero(changes.any(axis=1)).tolist():
        is_covered = np.cumsum(changes[index]) > 0
        edges = true_runs(is_covered) - _BINS // 2
        south = index * STRIP_DEG - 90
        for west, east in (edges / _BINS_PER_DEGREE).tolist():
            strips.append(CoverageStrip(south, south + STRIP_DEG, west, east))
    return strips


def _pieces(is_known: Bools, lat: Floats, lon: Floats) -> Pair:
    """Find [end, piece] latitudes and longitudes of short runs of known posts along the rows."""
    is_joined = is_known[:, :-1] & is_known[:, 1:]
    is_inner = np.zeros(is_known.shape, bool)
    is_inner[:, 1:-1] = is_joined[:, :-1] & is_joined[:, 1:]
    is_inner[:, ::_PIECE_POSTS] = False
    row, column = np.nonzero(is_known & ~is_inner)
    is_linked = np.pad(is_joined, ((0, 0), (0, 1)))[row, column]
    ends = np.stack([column, np.where(is_linked, np.roll(column, -1), column)])
    return lat[row, ends], lon[row, ends]


def _mark(changes: Ints, lat: Floats, lon: Floats) -> None:
    strips = ((lat + 90) / STRIP_DEG).astype(int)
    first = np.floor((lon.min(axis=0) + 180) * _BINS_PER_DEGREE).astype(int)
    stop = np.floor((lon.max(axis=0) + 180) * _BINS_PER_DEGREE).astype(int) + 1
    for turn in {0, _BINS * (first.min() < 0), -_BINS * (stop.max() > _BINS)}:  # past 180 degrees
        for bins, change in ((first, 1), (stop, -1)):
            at = strips * (_BINS + 1) + np.clip(bins + turn, 0, _BINS)
            np.add.at(changes.reshape(-1), at.ravel(), np.int32(change))
