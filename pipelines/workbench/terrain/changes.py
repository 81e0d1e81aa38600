"""Summarise what changed between two releases of a data base, and draw it as map tiles."""

import math
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
from PIL import ImageColor

from pipelines.build.gate.compare import ChangeMarks, compare_releases
from pipelines.build.gate.figures import Changes, area_text
from pipelines.build.report.overview import CHANGE_LEGEND
from pipelines.runtime.workers import Workers
from pipelines.workbench.encoding import TILE_PX, encode_png
from pipelines.workbench.terrain.explorer import Explorer
from pipelines.workbench.terrain.tiles import pixel_m, tile_pixels
from terrain_io.geo.lattice import SPACING_M, ZONE_WIDTH_DEG, central_meridian, wrap_longitude
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import UsageError
from terrain_io.support.wording import counted

# Nodes are drawn in blocks at least this wide, so one change shows even on a map of a country.
_MIN_BLOCK_PX = 6
# A UTM zone's nodes reach less far than this past its boundary meridians.
_ZONE_OVERLAP_DEG = 0.5
_PALETTE = np.array(
    [(0, 0, 0, 0), *(ImageColor.getcolor(colour, "RGBA") for _, colour in CHANGE_LEGEND)], np.uint8
)


class ReleaseChanges:
    """The comparison of a release with an older one."""

    def __init__(self, new: Explorer, old: Explorer) -> None:
        if not (new.database and old.database):
            raise UsageError("only a data base has releases to compare")
        self._comparison = compare_releases(new.database, old.database, Workers(1))
        self._centre_lat = new.regions[0].centre[0]
        self._marks_by_zone = cache(self._group_marks)

    def describe(self) -> dict[str, Any]:
        """Return the summary, the legend and the largest changes, ready for JSON."""
        changes = self._comparison.changes
        return {
            "summary": _summary(changes),
            "colours": dict(CHANGE_LEGEND),
            "largest": [
                {"text": f"{node.old_m:,.0f} to {node.new_m:,.0f} m in {node.sheet}", **vars(node)}
                for node in changes.worst
            ],
        }

    def draw(self, zoom: int, x: int, y: int) -> bytes:
        """Draw a PNG tile, in which each block of nodes has the colour of its greatest change."""
        lat, lon = tile_pixels(zoom, x, y, margin_px=0)
        # One size of block serves a whole zoom, so that its tiles match.
        block_nodes = _MIN_BLOCK_PX * pixel_m(zoom, self._centre_lat) / SPACING_M
        block_deg = _MIN_BLOCK_PX * 360 / (TILE_PX * 2**zoom)
        reach_deg = ZONE_WIDTH_DEG / 2 + _ZONE_OVERLAP_DEG + 2 * block_deg
        greatest = np.zeros(lat.shape, np.uint8)
        for zone, sheets in self._marks_by_zone(math.ceil(block_nodes)).items():
            is_near = abs(wrap_longitude(lon - central_meridian(zone))) <= reach_deg
            if is_near.any():
                marks = _marks_at(sheets, lat[is_near], lon[is_near])
                greatest[is_near] = np.maximum(greatest[is_near], marks)
        return encode_png(_PALETTE[greatest])

    def _group_marks(self, block_nodes: int) -> dict[int, list[ChangeMarks]]:
        """Merge the marks into blocks of this many nodes a side, and group them by UTM zone."""
        by_zone = defaultdict(list)
        for marks in self._comparison.marks:
            by_zone[marks.window.zone].append(marks.coarser(block_nodes))
        return by_zone


def _marks_at(sheets: list[ChangeMarks], lat: Floats, lon: Floats) -> Codes:
    """Look up WGS84 points in the marks of one zone's sheets."""
    datum, zone = sheets[0].datum, sheets[0].window.zone
    x, y = np.rint(np.divide(datum.project(zone, *datum.from_wgs84(lon, lat)), SPACING_M))
    greatest = np.zeros(lat.shape, np.uint8)
    for marks in sheets:
        window, size, (height, width) = marks.window, marks.block_nodes, marks.blocks.shape
        rows, columns = (y - window.y0) / size, (x - window.x0) / size
        is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        in_sheet = marks.blocks[rows[is_inside].astype(int), columns[is_inside].astype(int)]
        greatest[is_inside] = np.maximum(greatest[is_inside], in_sheet)
    return greatest


def _summary(changes: Changes) -> str:
    heights = f"{counted(changes.changed, 'height')} changed, by up to {changes.largest_m:,.0f} m"
    parts = [
        (changes.changed, heights),
        (changes.recoded, f"{counted(changes.recoded, 'surface code')} changed"),
        (changes.gained, f"{area_text(changes.gained)} gained"),
        (changes.lost, f"{area_text(changes.lost)} lost"),
        (changes.is_interpolated, "the datums differ, and that alone changes heights"),
    ]
    return "; ".join(text for count, text in parts if count) or "no height or surface code changed"
