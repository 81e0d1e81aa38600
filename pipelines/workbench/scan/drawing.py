"""Prepare what the scan page draws: tiles of the image, the traced lines, and a shaded preview.

The image and the lines are cut into pieces, so that the page need draw only what is in view.
"""

import uuid
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from affine import Affine
from PIL import Image

from pipelines.contours.scan.place import from_transform
from pipelines.contours.scan.sheet import Scan
from pipelines.contours.scan.trace.network import Network
from pipelines.views.shading import shaded_relief
from pipelines.workbench.encoding import TILE_PX, encode_png
from terrain_io.exchange.images import read_image
from terrain_io.support.errors import StrPath

_MAX_PIECE_POINTS = 128
_SIMPLIFY_TOLERANCE_PX = 0.3
_PREVIEW_SIDE_CELLS = 450
_PREVIEW_SIDE_PX = 900
# A scan that has no control points yet is previewed as if it lay here, with 5 m pixels.
_PLACEHOLDER_TRANSFORM = Affine.translation(500_000, 5_000_000) @ Affine.scale(5, -5)
_PLACEHOLDER_CRS = "EPSG:32618"


class Pyramid:
    """An image pyramid. Zoom 0 is the scan itself, and each zoom below halves its size."""

    def __init__(self, image: StrPath) -> None:
        self._levels = [Image.fromarray(read_image(image))]
        self.size = self._levels[0].size
        while max(self._levels[-1].size) > TILE_PX:
            self._levels.append(self._levels[-1].reduce(2))
        self.min_zoom = 1 - len(self._levels)

    def tile(self, zoom: int, x: int, y: int) -> bytes:
        """Cut out one tile as a PNG, which is transparent beyond the sheet."""
        tile = Image.new("RGBA", (TILE_PX, TILE_PX))
        level = self._levels[-zoom]
        left, top = x * TILE_PX, y * TILE_PX
        if 0 <= left < level.width and 0 <= top < level.height:
            right, bottom = min(left + TILE_PX, level.width), min(top + TILE_PX, level.height)
            tile.paste(level.crop((left, top, right, bottom)))
        return encode_png(tile)


@lru_cache(1)
def line_pieces(network: Network) -> dict[str, Any]:
    """Cut the lines into short pieces for JSON, each wholly on ink or wholly bridging a gap.

    `lines`, `bridges` and `counts` have an entry for each piece: its line, whether it is a bridge,
    and its number of points. `points` has all their x and y in one flat list, and `ends` has the
    loose ends of the lines. `version` changes whenever the lines may have changed.
    """
    lines = network.lines
    is_bridge, indexes = np.isnan(lines.weights), np.arange(len(lines.points))
    is_piece_start = (indexes - lines.firsts[lines.owners]) % _MAX_PIECE_POINTS == 0
    is_piece_start |= np.diff(is_bridge, prepend=False)
    starts = np.flatnonzero(is_piece_start)
    stops = np.append(starts[1:], len(indexes))
    # Each piece runs on to the first point of the next.
    points = np.insert(indexes, stops, lines.along(stops - 1, 1))
    pieces = np.repeat(np.arange(len(starts)), stops - starts + 1)
    shapes = shapely.linestrings(lines.points[points], indices=pieces)
    shapes = shapely.simplify(shapes, _SIMPLIFY_TOLERANCE_PX, preserve_topology=False)
    is_open = lines.chords > 2 * network.strokes.width_px
    ends = np.concatenate([lines.firsts[is_open], lines.lasts[is_open]])
    return {
        "version": uuid.uuid4().hex,
        "lines": lines.owners[starts].tolist(),
        "bridges": is_bridge[starts].tolist(),
        "counts": shapely.get_num_points(shapes).tolist(),
        "points": shapely.get_coordinates(shapes).astype(float).round(1).ravel().tolist(),
        "ends": lines.points[ends].astype(float).round(1).tolist(),
    }


def shaded_preview(scan: Scan) -> bytes:
    """Shade the surface that the labels give so far, as a PNG to lay over the scan."""
    size = scan.network.strokes.size
    placement = scan.georeference or from_transform(_PLACEHOLDER_TRANSFORM, _PLACEHOLDER_CRS, size)
    cell_m = max(size) * placement.pixel_m / _PREVIEW_SIDE_CELLS
    dem = (scan if scan.georeference else replace(scan, georeference=placement)).dem(cell_m)
    relief = np.pad(shaded_relief(dem.heights_m, None, cell_m), ((1, 1), (1, 1), (0, 0)))

    # The relief lies on the map's grid, so it is resampled back to the scan's pixels.
    counts = [max(round(side * _PREVIEW_SIDE_PX / max(size)), 1) for side in size]
    axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(counts, size, strict=True)]
    places = placement.to_map(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    columns, rows = np.floor(~dem.transform @ tuple(places.T)).astype(int) + 1
    pixels = relief[rows.clip(0, relief.shape[0] - 1), columns.clip(0, relief.shape[1] - 1)]
    return encode_png(pixels.reshape(counts[1], counts[0], 4))
