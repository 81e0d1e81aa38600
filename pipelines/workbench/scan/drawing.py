"""A scan's pixels and lines, cut up so that a page draws only what is in view, and a preview.

The preview is the surface that the labels give so far, shaded, to lay over the scan.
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
from pipelines.workbench.files import TILE_PX, png_of
from terrain_io.exchange.images import read_image
from terrain_io.support.errors import StrPath

_PIECE_POINTS = 128
_TOLERANCE_PX = 0.3
_CELLS_ACROSS = 450
_PIXELS_ACROSS = 900
_ANY_PLACE = Affine(5, 0, 500_000, 0, -5, 5_000_000), "EPSG:32618"


class Pyramid:
    """Zoom 0 is the scan itself, and each zoom below it is half the size."""

    def __init__(self, image: StrPath) -> None:
        self._levels = [Image.fromarray(read_image(image))]
        self.size = self._levels[0].size
        while max(self._levels[-1].size) > TILE_PX:
            self._levels.append(self._levels[-1].reduce(2))
        self.least_zoom = 1 - len(self._levels)

    def tile(self, zoom: int, x: int, y: int) -> bytes:
        """Cut out a tile, which is clear beyond the sheet."""
        tile = Image.new("RGBA", (TILE_PX, TILE_PX))
        level = self._levels[-zoom]
        left, top = x * TILE_PX, y * TILE_PX
        if 0 <= left < level.width and 0 <= top < level.height:
            right, bottom = min(left + TILE_PX, level.width), min(top + TILE_PX, level.height)
            tile.paste(level.crop((left, top, right, bottom)))
        return png_of(tile)


@lru_cache(1)
def line_pieces(network: Network) -> dict[str, Any]:
    """Cut the lines in short pieces, each wholly on ink or wholly across a gap.

    `version` differs whenever the lines may.
    """
    lines = network.lines
    is_bridge, every = np.isnan(lines.weights), np.arange(len(lines.points))
    begins = (every - lines.firsts[lines.owners]) % _PIECE_POINTS == 0
    begins |= np.diff(is_bridge, prepend=False)
    starts = np.flatnonzero(begins)
    stops = np.append(starts[1:], len(every))
    # Each piece runs on to the first point of the next.
    points = np.insert(every, stops, lines.along(stops - 1, 1))
    pieces = np.repeat(np.arange(len(starts)), stops - starts + 1)
    shapes = shapely.linestrings(lines.points[points], indices=pieces)
    shapes = shapely.simplify(shapes, _TOLERANCE_PX, preserve_topology=False)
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
    """Shade the surface so far, as a PNG with the scan's outline. It needs no control points."""
    size = scan.network.strokes.size
    placement = scan.georeference or from_transform(*_ANY_PLACE, size)
    cell_m = max(size) * placement.pixel_m / _CELLS_ACROSS
    dem = (scan if scan.georeference else replace(scan, georeference=placement)).dem(cell_m)
    relief = np.pad(shaded_relief(dem.heights_m, None, cell_m), ((1, 1), (1, 1), (0, 0)))

    counts = [max(round(side * _PIXELS_ACROSS / max(size)), 1) for side in size]
    axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(counts, size, strict=True)]
    places = placement.to_map(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    columns, rows = np.floor(~dem.transform @ tuple(places.T)).astype(int) + 1
    pixels = relief[rows.clip(0, relief.shape[0] - 1), columns.clip(0, relief.shape[1] - 1)]
    return png_of(pixels.reshape(counts[1], counts[0], 4))
