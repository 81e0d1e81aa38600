"""NSGRID and SURFACE: compute a sheet's heights and surface codes at the data base's nodes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from pipelines.handscaled.handout import Entries, TaggedRecords, local_origin_m, unpack_records
from pipelines.handscaled.tracks import TrackMethod, along_track
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.positions import node_positions
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Bools, Codes, Floats, Ints
from terrain_io.typed.nsline import Gap, in_gaps

# The margin round a sheet allows for the datum shift, and for letters typed just past the edge.
_MARGIN_NODES = 3


@dataclass(frozen=True)
class SheetNodes:
    """The data base's nodes round one sheet, and where they lie on the sheet's own grid.

    `is_own` marks the nodes that lie inside the sheet, which are those that it gives heights to.
    """

    window: Window
    eastings_m: Floats
    northings_m: Floats
    is_own: Bools


def node_window(frame: SheetFrame) -> Window:
    """Find the window of every node that the sheet can give a value to."""
    return frame.window.padded(_MARGIN_NODES)


def nodes_of(frame: SheetFrame, datum: Datum) -> SheetNodes:
    """Find where the nodes of a data base on `datum` lie on the sheet's own grid."""
    window = node_window(frame)
    if datum.is_nad27 == frame.datum.is_nad27:
        eastings_m, northings_m = np.meshgrid(window.eastings_m, window.northings_m)
        lon, lat = frame.datum.unproject(window.zone, eastings_m, northings_m)
    else:
        lon, lat = node_positions(window, datum, frame.datum.geographic_crs)
        eastings_m, northings_m = frame.datum.project(window.zone, lon, lat)
    return SheetNodes(window, eastings_m, northings_m, frame.contains(lon, lat))


def nsgrid(
    frame: SheetFrame,
    records: TaggedRecords,
    nodes: SheetNodes,
    gaps: Mapping[NtsSheet, Sequence[Gap]],
    method: TrackMethod = "linear",
    interval: float = 0,
) -> Floats:
    """Interpolate heights over `nodes.window`, in the sheet's unit.

    A node that is unknown, or is on another sheet, is NaN. `records` must be sorted, and `gaps`
    must have a key for each sheet that was handed out.

    If the data base is on another datum, a node lies between two grid lines. Each is read at the
    node's northing, and the two are blended. Where one is unknown, the nearer alone counts.
    """
    entries = unpack_records(records, local_origin_m(frame))
    all_gaps = list(chain.from_iterable(gaps.values()))
    x_m, y_m = nodes.eastings_m[nodes.is_own], nodes.northings_m[nodes.is_own]
    west_m = np.floor(x_m / SPACING_M).astype(int) * SPACING_M
    east_weight = (x_m - west_m) / SPACING_M
    if east_weight.any():
        lines_m = np.stack([west_m, west_m + SPACING_M])
        y_m = np.broadcast_to(y_m, lines_m.shape)
        on_lines = _interpolate_lines(
            entries, all_gaps, lines_m.ravel(), y_m.ravel(), method, interval
        )
        on_lines = np.where(_is_scaled(frame, lines_m, y_m, gaps), on_lines.reshape(2, -1), np.nan)
        nearer = np.where(east_weight > 0.5, on_lines[1], on_lines[0])
        blended = on_lines[0] + east_weight * (on_lines[1] - on_lines[0])
        values = np.where(np.isnan(blended), nearer, blended)
    else:
        values = _interpolate_lines(entries, all_gaps, west_m, y_m, method, interval)
        values[in_gaps(west_m, y_m, gaps[frame.sheet])] = np.nan
    heights = np.full(nodes.window.shape, np.nan)
    heights[nodes.is_own] = values
    return heights


def surface(letters: Entries, nodes: SheetNodes) -> Codes:
    """Give each node of `nodes.window` the code of the nearest letter, or 0 if there is none.

    `letters` holds a code in place of each height.
    """
    window = nodes.window.padded(_MARGIN_NODES)
    codes = np.zeros(window.shape, np.uint8)
    rows, columns = letters.northings_m // SPACING_M, letters.eastings_m // SPACING_M
    codes[rows - window.y0, columns - window.x0] = letters.heights
    rows = np.round(nodes.northings_m / SPACING_M).astype(int)
    columns = np.round(nodes.eastings_m / SPACING_M).astype(int)
    return codes[rows - window.y0, columns - window.x0]


def _interpolate_lines(
    entries: Entries,
    gaps: Iterable[Gap],
    eastings_m: Ints,
    northings_m: Floats,
    method: TrackMethod,
    interval: float,
) -> Floats:
    """Interpolate at points on grid lines, never using an entry on the far side of a gap."""
    gaps_by_line = defaultdict(list)
    for gap in gaps:
        gaps_by_line[gap.easting_m].append(gap)
    order = np.argsort(eastings_m, kind="stable")
    lines_m, starts = np.unique(eastings_m[order], return_index=True)
    firsts, stops = entries.eastings_m.searchsorted([lines_m, lines_m + 1])
    positions_m, heights = entries.northings_m.astype(float), entries.heights.astype(float)
    values = np.empty(len(order))
    lines = zip(lines_m.tolist(), np.split(order, starts[1:]), firsts, stops, strict=True)
    for line_m, points, first, stop in lines:
        line_positions_m, line_heights = positions_m[first:stop], heights[first:stop]
        cuts_m = [-np.inf, *_gap_middles_m(gaps_by_line[line_m], line_positions_m), np.inf]
        for south_m, north_m in pairwise(cuts_m):
            section = slice(
                line_positions_m.searchsorted(south_m),
                line_positions_m.searchsorted(north_m, "right"),
            )
            # A section fills every point north of its start. The next one overwrites its own share.
            at = points[northings_m[points] >= south_m]
            values[at] = along_track(
                method, line_positions_m[section], line_heights[section], northings_m[at], interval
            )
    return values


def _gap_middles_m(gaps: Sequence[Gap], positions_m: Floats) -> list[float]:
    """Find the middles of a line's gaps, except those that another sheet has entries in."""
    return sorted(
        (gap.south_m + gap.north_m) / 2
        for gap in gaps
        if not ((positions_m > gap.south_m) & (positions_m < gap.north_m)).any()
    )


def _is_scaled(
    frame: SheetFrame, eastings_m: Ints, northings_m: Floats, gaps: Mapping[NtsSheet, Sequence[Gap]]
) -> Bools:
    """Mark the places that were scaled. A line beside a node may lie on a missing sheet."""
    lon, lat = frame.datum.unproject(frame.sheet.zone, eastings_m, northings_m)
    is_scaled = np.zeros(eastings_m.shape, bool)
    for sheet, sheet_gaps in gaps.items():
        is_on_sheet = SheetFrame(sheet, frame.datum).contains(lon, lat)
        is_scaled |= is_on_sheet & ~in_gaps(eastings_m, northings_m, sheet_gaps)
    return is_scaled
