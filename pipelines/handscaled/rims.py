"""A sheet's rim: its heights along its four edges, which is all that its neighbours must see."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipelines.handscaled.profiles import Profiles
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import HEIGHT_DEG

Rim: TypeAlias = NDArray[np.void]
RIM_SAMPLE = np.dtype(
    [
        ("side", "u1"),
        ("key", "i4"),  # equal in the two sheets' samples of one place: an easting, or a count
        ("lat", "f4"),
        ("lon", "f4"),
        ("height_m", "f4"),  # of the scaled ground nearest to the edge; NaN if the line is bare
        ("inset_m", "f4"),  # how far that ground is from the edge
        ("slope", "f4"),  # its rise per metre towards the edge
        ("line", "i4"),  # in the file
    ]
)
SAMPLES_PER_MERIDIAN = 56  # about one every 500 m

_READING_ERROR_M = 100
_SLOPE_RUN_M = 3 * _READING_ERROR_M  # a shorter run gives a noisy slope


class Side(IntEnum):
    SOUTH = 0
    NORTH = 1
    WEST = 2
    EAST = 3


def rim_of(profiles: Profiles) -> Rim:
    """Sample a sheet's edges. What is unknown, by NO DATA or otherwise, has no sample."""
    parts = [_along_parallel(profiles, side) for side in (Side.SOUTH, Side.NORTH)]
    parts += [_along_meridian(profiles, side) for side in (Side.WEST, Side.EAST)]
    return np.concatenate(parts)


def _along_parallel(profiles: Profiles, side: Side) -> Rim:
    """Sample each grid line where it leaves the sheet; it goes on in the next."""
    lines, frame, outward = profiles.lines, profiles.frame, 1 if side == Side.NORTH else -1
    tracks = profiles.tracks_at(lines.eastings_m)
    edges_m = frame.northing_limits_m(lines.eastings_m)[side]
    ends_m = profiles.ends_m[side]
    ends_m = np.where(outward * (ends_m - edges_m) > _READING_ERROR_M, edges_m, ends_m)
    rim = np.zeros(len(tracks), RIM_SAMPLE)
    rim["side"], rim["key"], rim["line"] = side, lines.eastings_m, lines.heading_lines
    rim["lon"], rim["lat"] = frame.datum.unproject(frame.sheet.zone, lines.eastings_m, edges_m)
    rim["height_m"], rim["inset_m"] = profiles.heights_m(tracks, ends_m), abs(edges_m - ends_m)
    behind_m = profiles.heights_m(tracks, ends_m - outward * _SLOPE_RUN_M)
    rim["slope"] = np.nan_to_num(rim["height_m"] - behind_m) / _SLOPE_RUN_M
    outermost = profiles.starts[1:] - 1 if side == Side.NORTH else profiles.starts[:-1]
    rim["line"][~profiles.is_bare] = lines.entry_lines[outermost[~profiles.is_bare]]
    is_known = (rim["lon"] >= frame.sheet.west) & (rim["lon"] <= frame.sheet.east)
    for gap in profiles.gaps:
        is_further_out = outward * np.array([gap.south_m, gap.north_m]).mean() < outward * ends_m
        is_known &= (lines.eastings_m != gap.easting_m) | is_further_out
    return rim[is_known & profiles.is_typed(tracks, edges_m)]


def _along_meridian(profiles: Profiles, side: Side) -> Rim:
    """Sample the outermost two grid lines at fixed latitudes, so that zones make no difference."""
    frame, outward = profiles.frame, 1 if side == Side.EAST else -1
    rim = np.zeros(SAMPLES_PER_MERIDIAN, RIM_SAMPLE)
    rim["side"], rim["key"] = side, np.arange(len(rim))
    lat = frame.sheet.south + (rim["key"] + 0.5) * HEIGHT_DEG / len(rim)
    lon = np.full(len(rim), frame.sheet.east if side == Side.EAST else frame.sheet.west)
    edges_m, northings_m = frame.datum.project(frame.sheet.zone, lon, lat)
    outermost_m = outward * np.floor(outward * edges_m.round(2) / SPACING_M) * SPACING_M
    eastings_m = outermost_m - outward * SPACING_M * np.arange(3)[:, None]
    tracks = profiles.tracks_at(eastings_m)
    heights_m = profiles.heights_m(tracks, northings_m)
    # The line nearest to an edge may have been left to the next sheet, or hardly enter this one.
    outer, each = np.isnan(heights_m[0]).astype(int), np.arange(len(rim))
    rim["lat"], rim["lon"] = lat, lon
    rim["height_m"], rim["inset_m"] = heights_m[outer, each], abs(edges_m - eastings_m[outer, each])
    rim["slope"] = np.nan_to_num(rim["height_m"] - heights_m[outer + 1, each]) / SPACING_M
    rim["line"] = profiles.lines.heading_lines[tracks[outer, each]]
    return rim[profiles.is_typed(tracks[outer, each], northings_m)]
