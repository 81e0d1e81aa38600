"""Sample a sheet's rim: its heights along its four edges, to compare with its neighbours'.

A rim is a structured array of samples, with these fields:

    side        the `Side` of the sheet
    key         what matches it to the neighbour's sample: an easting, or an index up a meridian
    lat, lon    its place on the edge, in degrees on the sheet's datum
    height_m    the height of the scaled ground nearest to the edge, or NaN if the line is empty
    inset_m     how far that ground is from the edge
    slope       that ground's rise per metre towards the edge
    line        the line of the file that it comes from
"""

from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipelines.handscaled.profiles import Profiles
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import HEIGHT_DEG
from terrain_io.typed.sheet_text import READING_ERROR_M

Rim: TypeAlias = NDArray[np.void]
_SAMPLE_DTYPE = np.dtype(
    [
        ("side", "u1"),
        ("key", "i4"),
        ("lat", "f4"),
        ("lon", "f4"),
        ("height_m", "f4"),
        ("inset_m", "f4"),
        ("slope", "f4"),
        ("line", "i4"),
    ]
)
# This puts a sample about every 500 m up the side of a sheet.
_SAMPLES_PER_MERIDIAN = 56
# Over a shorter run than this, the error in reading northings would make a slope noisy.
_SLOPE_RUN_M = 3 * READING_ERROR_M


class Side(IntEnum):
    """A side of a sheet. SOUTH and NORTH also index any array of (southern, northern) values."""

    SOUTH = 0
    NORTH = 1
    WEST = 2
    EAST = 3


def sample_rim(profiles: Profiles) -> Rim:
    """Sample a sheet's four edges. Ground that is unknown, by NO DATA or otherwise, is left out."""
    parts = [_along_parallel(profiles, side) for side in (Side.SOUTH, Side.NORTH)]
    parts += [_along_meridian(profiles, side) for side in (Side.WEST, Side.EAST)]
    return np.concatenate(parts)


def _along_parallel(profiles: Profiles, side: Side) -> Rim:
    """Sample each grid line where it leaves the sheet to the south or the north."""
    lines, frame = profiles.lines, profiles.frame
    outward = 1 if side == Side.NORTH else -1
    tracks = profiles.tracks_at(lines.eastings_m)
    edges_m = frame.northing_limits_m(lines.eastings_m)[side]
    ends_m = profiles.ends_m[side]
    # A line that was scaled past the edge is sampled on the edge.
    ends_m = np.where(outward * (ends_m - edges_m) > READING_ERROR_M, edges_m, ends_m)
    rim = np.zeros(len(tracks), _SAMPLE_DTYPE)
    rim["side"], rim["key"], rim["line"] = side, lines.eastings_m, lines.heading_lines
    rim["lon"], rim["lat"] = frame.datum.unproject(frame.sheet.zone, lines.eastings_m, edges_m)
    rim["height_m"] = profiles.heights_m(tracks, ends_m)
    rim["inset_m"] = abs(edges_m - ends_m)
    behind_m = profiles.heights_m(tracks, ends_m - outward * _SLOPE_RUN_M)
    rim["slope"] = np.nan_to_num(rim["height_m"] - behind_m) / _SLOPE_RUN_M
    outermost = profiles.starts[1:] - 1 if side == Side.NORTH else profiles.starts[:-1]
    rim["line"][~profiles.is_empty] = lines.entry_lines[outermost[~profiles.is_empty]]
    is_known = (rim["lon"] >= frame.sheet.west) & (rim["lon"] <= frame.sheet.east)
    # A line with a gap between its last entry and the edge says nothing about the edge.
    for gap in profiles.gaps:
        is_further_in = outward * np.array([gap.south_m, gap.north_m]).mean() < outward * ends_m
        is_known &= (lines.eastings_m != gap.easting_m) | is_further_in
    return rim[is_known & profiles.is_typed(tracks, edges_m)]


def _along_meridian(profiles: Profiles, side: Side) -> Rim:
    """Sample the outermost grid lines at fixed latitudes, which sheets in two zones can share."""
    frame = profiles.frame
    outward = 1 if side == Side.EAST else -1
    rim = np.zeros(_SAMPLES_PER_MERIDIAN, _SAMPLE_DTYPE)
    rim["side"], rim["key"] = side, np.arange(len(rim))
    lat = frame.sheet.south + (rim["key"] + 0.5) * HEIGHT_DEG / len(rim)
    lon = np.full(len(rim), frame.sheet.east if side == Side.EAST else frame.sheet.west)
    edges_m, northings_m = frame.datum.project(frame.sheet.zone, lon, lat)
    outermost_m = outward * np.floor(outward * edges_m.round(2) / SPACING_M) * SPACING_M
    # The three outermost grid lines are sampled, as [line, sample].
    eastings_m = outermost_m - outward * SPACING_M * np.arange(3)[:, None]
    tracks = profiles.tracks_at(eastings_m)
    heights_m = profiles.heights_m(tracks, northings_m)
    # The line nearest to an edge may have been left to the next sheet, or hardly enter this one.
    outer = np.where(np.isnan(heights_m[0]), 1, 0)
    sample = np.arange(len(rim))
    rim["lat"], rim["lon"] = lat, lon
    rim["height_m"] = heights_m[outer, sample]
    rim["inset_m"] = abs(edges_m - eastings_m[outer, sample])
    rim["slope"] = np.nan_to_num(rim["height_m"] - heights_m[outer + 1, sample]) / SPACING_M
    rim["line"] = profiles.lines.heading_lines[tracks[outer, sample]]
    return rim[profiles.is_typed(tracks[outer, sample], northings_m)]
